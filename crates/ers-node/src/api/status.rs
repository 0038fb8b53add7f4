//! A node's state. Counts run from the node's start.

use ers_core::{LinkState, Name};
use serde::{Deserialize, Serialize};
use utoipa::{
    ToSchema,
    openapi::{ObjectBuilder, Type},
};

use super::{
    Certificate, Damage, DiskSpace, KeyFile, Moving, Notice, OldestUndecided, ProblemCode,
    RateLimit, Reloads, SignatureInfo, StuckLane, Waiting, Window,
};

/// A node at one moment.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Status {
    /// The member that the node is.
    #[schema(value_type = String)]
    pub member: Name,
    /// The network.
    #[schema(value_type = String)]
    pub network: Name,
    /// The program's version.
    pub version: String,
    /// The seconds since the node started.
    pub uptime_seconds: u64,
    /// The most memory that its process has had resident, where the system tells.
    pub peak_memory_bytes: Option<u64>,
    /// Whether all its links are up.
    pub ready: bool,
    /// The roster's version.
    #[serde(default = "first_version")]
    pub roster_version: u32,
    /// The roster's policy.
    pub policy: String,
    /// The roster's hash family.
    pub hash: String,
    /// The instructions with which the node hashes.
    pub hash_backend: String,
    /// The error bound for each signature and each attempt.
    pub epsilon: f64,
    /// The lengths and limits that follow from the roster.
    pub lengths: Lengths,
    /// The key used over all links.
    pub key_bits_used: u64,
    /// The link to each other member, in roster order.
    pub links: Vec<Link>,
    /// The limit in force on the slots that it votes for. The first release does not tell it.
    pub rate_limit: Option<RateLimit>,
    /// The verdicts given.
    pub verdicts: VerdictCounts,
    /// The sequence number of the newest ledger entry, or zero.
    pub ledger_sequence: u64,
    /// Up to 10 stuck signatures that the node has signed or voted on, and then those that it is
    /// deciding as a receiver: 100 in all at most.
    pub pending: Vec<Pending>,
    /// The requests to sign that wait for a slot.
    #[serde(default)]
    pub waiting_requests: usize,
    /// The lanes that have stuck signatures.
    #[serde(default)]
    pub stuck_lanes: Vec<StuckLane>,
    /// The oldest signature that was sent or presented and is undecided here, if there is one.
    pub oldest_undecided: Option<OldestUndecided>,
    /// The lanes that have anything in their window. All others use none of it.
    #[serde(default)]
    pub windows: Vec<Window>,
    /// The space on its disk, if the system tells.
    pub disk: Option<DiskSpace>,
    /// The certificates that are checked by date. Pinned ones, as those of the links, are not.
    #[serde(default)]
    pub certificates: Vec<Certificate>,
    /// What has changed on the node's own disk.
    #[serde(default)]
    pub damage: Damage,
    /// The room for documents.
    #[serde(default)]
    pub archive: super::Archive,
    /// All that needs the operator's attention apart from the links, in words and with remedies.
    #[serde(default)]
    pub notices: Vec<Notice>,
    /// How its reloads have ended.
    #[serde(default)]
    pub reloads: Reloads,
    /// Set while it keeps a previous certificate or address.
    pub moving: Option<Moving>,
    /// The members whose lists of taken names it awaits. Until there are none, it counts among the t.
    #[serde(default)]
    #[schema(value_type = Vec<String>)]
    pub unheard: Vec<Name>,
    /// Its latest sync or audit.
    pub survey: Option<super::Survey>,
    /// The members that have misbehaved.
    pub faults: Vec<FaultReport>,
    /// Set under the forgeable `paper` policy.
    pub warning: Option<String>,
}

/// A node of the first release knows no other, and does not name it.
fn first_version() -> u32 {
    1
}

/// What follows from the roster.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Lengths {
    /// The length of the signature proper.
    pub signature_bits: u32,
    /// The length of the delivery tag.
    pub delivery_tag_bits: u32,
    /// The length of a frame's tag.
    pub link_tag_bits: u32,
    /// The length of an opening.
    pub opening_bits: u32,
    /// The most bytes under one signature.
    pub max_document_bytes: u64,
    /// The dishonest receivers that agreement tolerates.
    pub tolerated: usize,
}

/// The core's type knows nothing of OpenAPI.
fn link_state_schema() -> ObjectBuilder {
    let states = [LinkState::Down, LinkState::Keying, LinkState::Up];
    ObjectBuilder::new()
        .schema_type(Type::String)
        .description(Some("How far the link has come."))
        .enum_values(Some(states.map(|state| serde_json::json!(state))))
}

/// The link to one peer. Key is counted over both directions, so both ends count the same.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Link {
    /// The peer.
    #[schema(value_type = String)]
    pub peer: Name,
    /// How far the link has come.
    #[schema(schema_with = link_state_schema)]
    pub state: LinkState,
    /// Why it is not up, or what holds it back.
    pub problem: Option<String>,
    /// The kind of that problem.
    pub problem_code: Option<ProblemCode>,
    /// What to do about it. The problem of a key source also ends with this.
    pub remedy: Option<String>,
    /// What is wrong with its key source but does not stop it, each with its remedy.
    #[serde(default)]
    pub warnings: Vec<String>,
    /// Where its key comes from.
    pub key_source: String,
    /// Whether that source had no key when it was last asked.
    pub dry: bool,
    /// The bits a second that it makes, as the node's configuration states.
    pub stated_key_rate: Option<u64>,
    /// The bits a second that it gave when it last kept running dry, if that was within an hour.
    pub measured_key_rate: Option<u64>,
    /// By how many seconds the peer's clock is ahead of this node's. It is known while the link is
    /// up under a roster of version 2.
    pub clock_offset_seconds: Option<i64>,
    /// The slots that this node keeps for the peer: decided ones that it has not acknowledged, and
    /// this node's own that were sent for it to present and have no verdict. An idle link has a few.
    #[serde(default)]
    pub backlog: u64,
    /// What is left of its key file, if it has one.
    pub key_file: Option<KeyFile>,
    /// The key that has been drawn and is ready for use.
    pub reserve_bits: u64,
    /// All key that came from the source, used or not.
    pub key_bits_drawn: u64,
    /// All key that was used: the sum of the next four.
    pub key_bits_used: u64,
    /// Used to start epochs.
    pub setup_bits: u64,
    /// Used for slots, spare ones too.
    pub slot_bits: u64,
    /// Used for the tags of frames.
    pub tag_bits: u64,
    /// Used to encrypt fingerprints.
    pub fingerprint_bits: u64,
    /// The epochs started.
    pub epochs: u64,
    /// The bad tags met.
    pub bad_tags: u64,
    /// The frames sent, each with one tag.
    pub frames_sent: u64,
    /// The messages in those frames.
    pub messages_sent: u64,
    /// The bytes sent, before TLS.
    pub bytes_sent: u64,
    /// The bytes received, after TLS.
    pub bytes_received: u64,
}

/// Verdicts by kind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct VerdictCounts {
    /// The `valid` ones.
    pub valid: u64,
    /// The `invalid` ones.
    pub invalid: u64,
}

/// A signature that has been presented and is not decided.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Pending {
    /// What the presenter claims it says.
    pub info: SignatureInfo,
    /// Who is awaited.
    #[serde(flatten)]
    pub waiting: Waiting,
}

/// Something that a member did wrong, as its authenticated messages show.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct FaultReport {
    /// The member.
    #[schema(value_type = String)]
    pub member: Name,
    /// What it did.
    pub fault: String,
    /// Whether no one else can be to blame.
    pub proven: bool,
    /// How often.
    pub count: u64,
}
