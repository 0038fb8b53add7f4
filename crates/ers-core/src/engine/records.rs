//! The engine's stored records. Their layout is the store's format.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    Bits, Envelope, Fingerprint, MemberId, MemberSet, Timestamp,
    protocol::{
        policy::Part,
        receiver::Saved,
        secret::{CheckKey, Share},
    },
    store::PayloadId,
};

/// In `slots`: what a receiver holds of a slot.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct StoredSlot {
    pub(crate) part: Part,
    /// The presenter's key for the delivery tag.
    pub(crate) delivery_key: CheckKey,
    pub(crate) expires: Timestamp,
}

/// A body for which this node has voted.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct KeptBody {
    pub(crate) envelope: Arc<Envelope>,
    pub(crate) fingerprints: Vec<Fingerprint>,
    pub(crate) source: MemberId,
    pub(crate) payload: PayloadId,
}

/// In `votes`: everything that this node has bound itself to in an undecided slot. `P` is a
/// [`Part`] or a reference to one.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Votes<P = Part> {
    pub(crate) started: Timestamp,
    pub(crate) part: Option<P>,
    pub(crate) bodies: Vec<KeptBody>,
    /// Its votes on bodies are for positions in `bodies`.
    pub(crate) saved: Saved,
}

/// In `settling`: what a member that is behind needs, besides the ledger entry.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Unacknowledged {
    pub(crate) opening: Bits,
    pub(crate) payload: PayloadId,
    pub(crate) members: MemberSet,
}

/// In `runs`, under the run's slot 0: where the used slots of a lane end.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Run {
    pub(crate) first_unused: u64,
    /// When the last slot of the run that may still be unused expires.
    pub(crate) expires: Timestamp,
}

/// In `shares`, under the receiver and the slot: a share that is still to be dealt.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct KeptShare {
    pub(crate) share: Share,
    pub(crate) expires: Timestamp,
}
