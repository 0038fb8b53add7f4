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
//!
//! The `testnet` feature adds the module `testnet` and hooks on [`Engine`] with which a member can
//! misbehave. They serve tests and research, and are not a stable API.

// These modules have types that only `testnet` exports.
#[cfg_attr(not(feature = "testnet"), allow(unreachable_pub))]
mod message;
#[cfg_attr(not(feature = "testnet"), allow(unreachable_pub))]
mod protocol;
#[cfg_attr(not(feature = "testnet"), allow(unreachable_pub))]
mod question;
#[cfg_attr(not(feature = "testnet"), allow(unreachable_pub))]
mod slot;

#[doc(hidden)]
pub mod any_case;
mod archive;
mod bits;
mod calls;
mod codec;
mod context;
mod disk;
pub mod duration;
mod engine;
mod entropy;
mod envelope;
mod family;
#[cfg(test)]
mod fixture;
mod interface;
pub mod key;
pub mod ledger;
mod link;
pub mod maintenance;
mod member;
mod parameters;
mod parts;
mod pasted;
mod payload;
mod requesters;
mod roster;
mod signature_file;
pub mod spelling;
pub mod store;
mod terms;
#[cfg(feature = "testnet")]
pub mod testnet;
pub mod text;
mod time;

pub use self::{
    bits::Bits,
    engine::{
        Census, Engine, Finding, Goal, HeldBack, Matter, Opinion, Outstanding, Progress, Shortage,
        Stage, Standing, StuckLane, SurveyReport, Undecided, WindowUse,
    },
    entropy::Entropy,
    envelope::{
        Document, Envelope, Header, MAX_COMMENT_BYTES, MAX_DOCUMENTS, MAX_NAME_BYTES, Unfit,
    },
    interface::{CannotAsk, Event, Fault, Output, Refusal, RequestId, Settings, SignRequest},
    ledger::Verdict,
    link::{
        Closure, Connection, KeyFailure, KeyUsage, LinkState, LinkStatus,
        wire::{MAX_RECORD_BYTES, payloads_fit},
    },
    maintenance::OpenError,
    member::{MemberId, MemberSet, Name},
    parameters::{ErrorBound, KeyCost, LinkCost, Parameters, ParametersError},
    payload::{
        Digest, DigestHasher, Fingerprint, FingerprintHasher, Hashed, Job, Payload, PayloadCheck,
        PayloadSource,
    },
    requesters::Requesters,
    roster::{Address, CertificatePin, Member, Roster, RosterError, RosterVersion},
    signature_file::MAX_SIGNATURE_FILE_BYTES,
    slot::{RunId, SlotName},
    terms::{HashFamily, Policy, Terms},
    time::{Now, Timestamp},
};
pub(crate) use self::{
    context::Context,
    disk::{Disk, Fallible, Rows},
    interface::Outputs,
    link::Links,
    slot::{Lane, SlotId},
};

/// Whether this build has the `testnet` feature, with the hooks that let a member misbehave.
pub const HAS_TEST_HOOKS: bool = cfg!(feature = "testnet");
