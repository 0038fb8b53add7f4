//! The engine's stored records. Their layout is the store's format.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    Bits, Envelope, Fingerprint, MemberId, MemberSet, Name, SlotId, SlotName, Timestamp,
    protocol::{
        policy::Part,
        receiver::Saved,
        secret::{CheckKey, Share},
    },
    store::{PayloadId, Value},
};

/// In `slots`: what a receiver holds of a slot.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct StoredSlot {
    pub(crate) part: Part,
    /// The presenter's key for the delivery tag.
    pub(crate) delivery_key: CheckKey,
    pub(crate) expires: Timestamp,
}

impl StoredSlot {
    /// Until when it gets a first ECHO. The signer's date counts too, since this node's calendar
    /// may have been behind at the deal.
    pub(crate) fn expiry(&self, envelope: &Envelope) -> Timestamp {
        self.expires.max(envelope.header.expires)
    }
}

/// A body for which this node has voted.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct KeptBody {
    pub(crate) envelope: Arc<Envelope>,
    pub(crate) fingerprints: Arc<[Fingerprint]>,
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

/// In `meta`, under a prefix and the slot: a slot that has left its lane's window.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct StuckSlot {
    /// What its bodies take.
    pub(crate) bytes: u64,
    /// Their documents, also those for which this node has not voted.
    pub(crate) payloads: Vec<PayloadId>,
    /// What it has heard and sent. Only the run that wrote this reads it, so it is no format.
    pub(crate) state: Value,
}

impl StuckSlot {
    pub(crate) const PREFIX: &[u8] = b"stuck:";

    pub(crate) fn key(slot: SlotId) -> Vec<u8> {
        [Self::PREFIX, &slot.key()].concat()
    }
}

/// In `meta`, before a slot of `awaiting`: the store was restored, and may have missed its verdict.
pub(crate) const RESTORED_PREFIX: &[u8] = b"restored:";

/// In `meta`: for each member, the ledger's last sequence number before it is known to have joined.
pub(crate) const JOINED: &[u8] = b"joined";
pub(crate) type Joined = BTreeMap<Name, u64>;

/// In `meta`, before a slot of `void`: this node had voted on it, so others may have decided it.
pub(crate) const VOIDED_PREFIX: &[u8] = b"voided:";

pub(crate) fn voided_key(name: &SlotName) -> Vec<u8> {
    [VOIDED_PREFIX, &name.key()].concat()
}
