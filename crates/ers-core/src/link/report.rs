//! What a link tells about itself.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// What a link has spent since the node started, over both directions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyUsage {
    /// All key that came from the source, used or not.
    pub drawn_bits: u64,
    /// Used to start epochs.
    pub setup_bits: u64,
    /// Used for the tags of frames.
    pub tag_bits: u64,
    /// Used to encrypt fingerprints.
    pub fingerprint_bits: u64,
    /// Used for slots, spare ones too.
    pub slot_bits: u64,
    /// Frames sent, each with one tag.
    pub frames_sent: u64,
    /// Messages sent in those frames.
    pub messages_sent: u64,
}

impl KeyUsage {
    /// All key that was used.
    pub fn used_bits(&self) -> u64 {
        self.setup_bits + self.tag_bits + self.fingerprint_bits + self.slot_bits
    }
}

/// A key source gave no key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyFailure {
    /// The cause and its remedy, safe to print.
    pub cause: String,
    /// Whether the source works and has only run out.
    pub dry: bool,
    /// How long to wait before asking again.
    pub retry_after: Duration,
}

impl KeyFailure {
    /// A failure with these fields.
    pub fn new(cause: impl Into<String>, dry: bool, retry_after: Duration) -> Self {
        Self {
            cause: cause.into(),
            dry,
            retry_after,
        }
    }
}

/// Why a connection ended.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Closure {
    /// The transport lost it.
    #[error("the connection was lost")]
    Lost,
    /// The peer speaks another version of the wire format.
    #[error("the peer speaks version {0} of the link protocol; run the same release on both nodes")]
    Version(u8),
    /// The peer has another roster.
    #[error("the rosters differ: {}", .0.join("; "))]
    RosterDiffers(Vec<String>),
    /// A record was out of place or could not be read.
    #[error("the peer sent a record that is malformed or out of place")]
    Malformed,
    /// The peer's confirmation of the epoch failed.
    #[error("the two ends got different keys for the same key IDs, or the handshake was altered")]
    BadConfirmation,
    /// A frame's tag failed.
    #[error("a frame had a bad tag: it was altered, or the two ends got different keys")]
    BadTag,
    /// The peer named a key that this node has used before.
    #[error("the peer named a key ID that was used before")]
    RepeatedKeyId,
    /// Announced keys could not be fetched.
    #[error("keys that the peer drew could not be fetched: {0}")]
    Fetch(String),
    /// No pad was left to announce more.
    #[error("the link ran out of pads")]
    OutOfPads,
    /// The peer does not take messages as fast as they come.
    #[error("too many messages wait for the peer")]
    Backlog,
    /// This node found that it lacks a slot, which under version 1 only a new epoch can say.
    #[error("this node has lost slots of the peer's, and starts a new epoch to tell it")]
    SlotsLost,
}

impl Closure {
    pub(super) fn wrong_keys() -> Self {
        Self::Fetch("the key source returned other keys than were asked for".to_owned())
    }
}

/// How far a link has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LinkState {
    /// There is no connection.
    Down,
    /// The ends are agreeing on an epoch's key.
    Keying,
    /// Both ends have shown that they got the same key, so frames can flow.
    Up,
}

/// A link at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkStatus {
    /// How far it has come.
    pub state: LinkState,
    /// What it has spent.
    pub usage: KeyUsage,
    /// The key in its pools, ready for use.
    pub reserve_bits: u64,
    /// The epochs that it has started.
    pub epochs: u64,
    /// The bad tags that it has met.
    pub bad_tags: u64,
    /// Why the last draw failed, unless one has succeeded since.
    pub key_failure: Option<KeyFailure>,
    /// Why the last connection ended, while the link is not up.
    pub closure: Option<Closure>,
    /// By how many seconds the peer's calendar is ahead of this node's, while the link is up under a
    /// roster of version 2.
    pub clock_offset: Option<i64>,
}
