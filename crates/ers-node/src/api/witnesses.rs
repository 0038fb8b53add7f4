//! Asking the other members: syncs, audits, and their word on one file.

use ers_core::Name;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

/// How to sync.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct SyncOptions {
    /// The signers, with commas between them, whose signatures are taken as `valid` without their
    /// own word. More than t lying receivers can then forge those.
    #[serde(default, with = "commas", skip_serializing_if = "Vec::is_empty")]
    #[param(value_type = Option<String>)]
    pub waive: Vec<Name>,
    /// The members, with commas between them, that are not asked.
    #[serde(default, with = "commas", skip_serializing_if = "Vec::is_empty")]
    #[param(value_type = Option<String>)]
    pub without: Vec<Name>,
}

/// How to audit.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct AuditOptions {
    /// Whether damaged documents are fetched again.
    #[serde(default)]
    #[param(required = false)]
    pub repair: bool,
    /// The members, with commas between them, that are not asked.
    #[serde(default, with = "commas", skip_serializing_if = "Vec::is_empty")]
    #[param(value_type = Option<String>)]
    pub without: Vec<Name>,
}

/// How to put a file to the other members.
#[derive(Clone, Debug, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct AskOptions {
    /// The member that is expected to have signed.
    #[param(value_type = String, pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$", example = "p0")]
    pub signer: Name,
    /// The seconds to wait for their answers, 30 unless given.
    /// A duration such as `2m` is read too.
    #[serde(default, deserialize_with = "ers_core::duration::field::timeout")]
    #[param(minimum = 0, maximum = 86400)]
    pub timeout: Option<f64>,
    /// Whether to do without the signer's own word. More than t lying receivers can then forge.
    #[serde(default)]
    #[param(required = false)]
    pub waive: bool,
}

impl AskOptions {
    /// Expects a signature by `signer`.
    pub fn new(signer: Name) -> Self {
        Self {
            signer,
            timeout: None,
            waive: false,
        }
    }
}

/// On whose word a verdict stands that the node did not reach itself.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Witnesses {
    /// The members that vouched for it. It is empty for the node's own verdicts.
    #[serde(default)]
    #[schema(value_type = Vec<String>)]
    pub witnessed_by: Vec<Name>,
    /// Whether the signer's word was needed, and the operator did without it.
    #[serde(default)]
    pub signer_waived: bool,
}

impl Witnesses {
    pub(crate) fn of(entry: &ers_core::ledger::Entry) -> Self {
        entry.witnessed().map_or_else(Self::default, |mark| Self {
            witnessed_by: mark.by.clone(),
            signer_waived: mark.waived,
        })
    }

    /// The same for a sentence, unless there are none.
    pub fn in_words(&self) -> Option<String> {
        let names = Vec::from_iter(self.witnessed_by.iter().map(Name::as_str));
        let waived = if self.signer_waived {
            ", without the signer's word"
        } else {
            ""
        };
        (!names.is_empty()).then(|| format!("witnessed by {}{waived}", names.join(", ")))
    }
}

/// Which of the two a survey is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SurveyKind {
    /// It fetches what the node lacks.
    Sync,
    /// It compares.
    Audit,
    /// A kind that a later release has added.
    #[serde(other)]
    Other,
}

/// What a survey has come to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SurveyState {
    /// It is under way.
    Running,
    /// The node has all that the others can vouch for, or in an audit all agree.
    Complete,
    /// There may be more to get or to compare. The advice says how.
    Incomplete,
    /// The ledgers differ, or a document is damaged.
    Differences,
    /// It was stopped.
    Stopped,
    /// A state that a later release has added.
    #[serde(other)]
    Other,
}

/// What is the matter with one slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FindingKind {
    /// Too few members have the same entry.
    Unvouched,
    /// The receivers vouch for `valid`, but the signer does not.
    NeedsSigner,
    /// The verdict was taken, but too few members vouch for any copy of the documents.
    UnvouchedDocuments,
    /// There is no room for the documents.
    NoRoom,
    /// The members have another verdict, header or signature.
    Conflict,
    /// The members have other documents.
    OtherDocuments,
    /// The members have a verdict that this node lacks.
    LackedHere,
    /// The members lack this node's verdict.
    LackedThere,
    /// The documents have changed on this node's disk.
    Damaged,
    /// They had, and a good copy has taken their place.
    Repaired,
    /// This node cannot read its own entry.
    Unreadable,
    /// A kind that a later release has added.
    #[serde(other)]
    Other,
}

/// One slot that needs attention.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Finding {
    /// The slot. Calls that have shared one go by its name.
    pub slot: String,
    /// What is the matter.
    pub kind: FindingKind,
    /// The members that it concerns.
    #[schema(value_type = Vec<String>)]
    pub members: Vec<Name>,
    /// The same in words.
    pub detail: String,
}

/// A sync or an audit.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Survey {
    /// How many the node has started since it started itself, this one included.
    pub number: u64,
    /// Which of the two it is.
    pub kind: SurveyKind,
    /// What it has come to.
    pub state: SurveyState,
    /// About how many entries it has gone through.
    pub done: u64,
    /// About how many there are.
    pub total: u64,
    /// The verdicts that it has added to the ledger.
    pub verdicts: u64,
    /// Those of them that came without documents.
    pub without_documents: u64,
    /// The documents' bytes that it has fetched, or in an audit read.
    pub bytes: u64,
    /// The members that were left out, or did not answer.
    #[schema(value_type = Vec<String>)]
    pub silent: Vec<Name>,
    /// The members that keep entries from this one, as far as they know that it joined later.
    #[schema(value_type = Vec<String>)]
    pub withholding: Vec<Name>,
    /// How many findings there are.
    pub found: u64,
    /// Once it has ended, the first thousand of each kind. The node's status leaves them out.
    pub findings: Vec<Finding>,
    /// What the operator can do about them.
    pub advice: Vec<String>,
}

/// A list of names in a query string.
mod commas {
    use ers_core::Name;
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub(super) fn serialize<S: Serializer>(names: &[Name], to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&Vec::from_iter(names.iter().map(Name::as_str)).join(","))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Name>, D::Error> {
        let text = String::deserialize(from)?;
        let names = text.split(',').filter(|name| !name.is_empty());
        names
            .map(|name| name.parse().map_err(D::Error::custom))
            .collect()
    }
}
