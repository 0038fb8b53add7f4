//! What needs an operator's attention, apart from the links.

use ers_core::Name;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The stuck signatures of one signer and presenter.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct StuckLane {
    /// The signer.
    #[schema(value_type = String)]
    pub signer: Name,
    /// The presenter.
    #[schema(value_type = String)]
    pub presenter: Name,
    /// How many are stuck.
    pub signatures: u64,
    /// Whether no more may be, so that new ones wait.
    pub full: bool,
}

/// Documents that have changed on the node's own disk, or could not be read.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Damage {
    /// How often the node has found that.
    pub found: u64,
    /// How often it has got a good copy again.
    pub repaired: u64,
    /// The signatures for which it still seeks one.
    pub unrepaired: u64,
    /// The slots of the last 100 that it found, repaired or not, the newest last.
    pub latest: Vec<String>,
}

/// What a [`Notice`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Topic {
    /// A lane has stuck signatures.
    Stuck,
    /// The node has not heard yet which names are taken.
    TakenNames,
    /// Documents have changed on the node's disk.
    Damage,
    /// A member's clock differs from the others'.
    Clock,
    /// Something needs a later version of the roster.
    RosterVersion,
    /// The limit on first votes does not fit a link's key rate.
    KeyRate,
    /// A reload was refused, or has left a change for the next start.
    Reload,
    /// The node keeps a previous certificate or address.
    Moving,
    /// New documents wait, for a disk that is at its reserve or for a full quota.
    Space,
    /// A signature has been undecided for long, or a lane's window is clogged.
    Undecided,
    /// A peer is far behind.
    Backlog,
    /// A key file is nearly used up.
    KeyFile,
    /// The disk is nearly full.
    Disk,
    /// A certificate expires soon, or has expired.
    Certificate,
    /// A topic that a later release has added.
    #[serde(other)]
    Other,
}

/// Something that the operator should know, in words.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Notice {
    /// What it is about.
    pub topic: Topic,
    /// Whether it is a failure, and not only a warning.
    pub failure: bool,
    /// What is the matter.
    pub detail: String,
    /// What to do about it.
    pub remedy: String,
}
