//! The ERS signature protocol as state machines without socket, clock, disk or randomness of
//! their own.
//!
//! A [`Roster`] fixes the members and, through its [`Parameters`], every length. Each member runs
//! an [`Engine`] on a [`Store`](store::Store). A signature is an [`Envelope`], and verdicts stand
//! in the [`ledger`]. To run a node or call one, use the `ers-node` crate.
//!
//! ```
//! use ers_core::{Parameters, Terms};
//!
//! let parameters = Parameters::new(&Terms::default(), 4)?;
//! assert!(parameters.signature_bits() <= 64);
//! assert!(parameters.error_bound().total() <= 1e-10);
//! # Ok::<(), ers_core::ParametersError>(())
//! ```

mod bits;
pub mod bracha;
mod codec;
mod engine;
mod entropy;
mod env;
mod envelope;
mod family;
mod interface;
pub mod key;
pub mod ledger;
mod link;
pub mod maintenance;
mod member;
// These types are public for the test network's sake.
#[cfg_attr(not(feature = "testnet"), allow(unreachable_pub))]
mod message;
mod parameters;
mod payload;
mod policy;
mod roster;
mod signature_file;
mod slot;
pub mod store;
mod terms;
#[cfg(feature = "testnet")]
pub mod testnet;
pub mod text;
mod time;

pub use self::{
    bits::{Bits, InvalidBits},
    engine::{Engine, Progress, Stage, Standing},
    entropy::Entropy,
    envelope::{
        Document, Envelope, Header, MAX_COMMENT_BYTES, MAX_DOCUMENTS, MAX_NAME_BYTES, Unfit,
    },
    interface::{Event, Fault, Output, Refusal, RequestId, Settings, SignRequest},
    ledger::Verdict,
    link::{
        Closure, Connection, KeyFailure, KeyUsage, LinkState, LinkStatus,
        wire::{MAX_RECORD_BYTES, payloads_fit},
    },
    maintenance::OpenError,
    member::{InvalidName, MemberId, MemberSet, Name},
    parameters::{ErrorBound, KeyCost, LinkCost, Parameters, ParametersError},
    payload::{
        Digest, DigestHasher, Fingerprint, FingerprintHasher, Hashed, Job, Payload, PayloadSource,
    },
    roster::{Address, CertificatePin, Member, Roster, RosterError},
    signature_file::MAX_SIGNATURE_FILE_BYTES,
    slot::{InvalidSlotName, Lane, RunId, SlotId, SlotName},
    terms::{HashFamily, Policy, Terms},
    time::{InvalidTimestamp, Now, Timestamp},
};
