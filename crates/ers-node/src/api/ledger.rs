//! The ledger and its entries.

use ers_core::{Envelope, Name, Policy, ledger::Entry};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{FORGEABLE, Verdict, Witnesses};

/// One document under a signature.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct DocumentInfo {
    /// The signer's name for it, with U+FFFD for bytes that are not UTF-8. It is another party's
    /// text: escape it before showing it, and never use it as a path.
    pub name: String,
    /// Its length in bytes.
    pub length: u64,
}

/// What a signature file says.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct SignatureInfo {
    /// The slot, by which the ledger knows the signature.
    pub slot: String,
    /// The network.
    #[schema(value_type = String)]
    pub network: Name,
    /// The signer.
    #[schema(value_type = String)]
    pub signer: Name,
    /// The presenter.
    #[schema(value_type = String)]
    pub presenter: Name,
    /// When it was signed, by the signer's clock.
    #[schema(format = DateTime)]
    pub time: String,
    /// Until when it can be presented.
    #[schema(format = DateTime)]
    pub expires: String,
    /// The signer's comment. It is another party's text: escape it before showing it.
    pub comment: String,
    /// The documents.
    pub documents: Vec<DocumentInfo>,
    /// The length of the signature proper.
    pub signature_bits: u32,
    /// The length of the delivery tag.
    pub delivery_tag_bits: u32,
}

impl From<&Envelope> for SignatureInfo {
    fn from(envelope: &Envelope) -> Self {
        let header = &envelope.header;
        let documents = header.documents.iter();
        Self {
            slot: header.slot.to_string(),
            network: header.network.clone(),
            signer: header.slot.signer.clone(),
            presenter: header.slot.presenter.clone(),
            time: header.time.to_string(),
            expires: header.expires.to_string(),
            comment: header.comment.clone(),
            documents: documents
                .map(|d| DocumentInfo {
                    name: String::from_utf8_lossy(&d.name).into(),
                    length: d.length,
                })
                .collect(),
            signature_bits: envelope.signature.len(),
            delivery_tag_bits: envelope.delivery_tag.len(),
        }
    }
}

/// One signature that a node made or decided.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct LedgerEntry {
    /// Its place in this node's ledger. A signer's entry moves to the end when its verdict comes.
    pub sequence: u64,
    /// When it last changed, by this node's clock.
    #[schema(format = DateTime)]
    pub recorded: String,
    /// The verdict. Only a signer's own entry can be `undecided`.
    pub verdict: Verdict,
    /// On whose word it stands.
    #[serde(flatten)]
    pub witnesses: Witnesses,
    /// What the signature says. Only a `valid` verdict vouches for it.
    pub info: SignatureInfo,
    /// The text of the signature file.
    pub signature: String,
    /// Whether this node keeps the documents.
    pub archived: bool,
    /// The token that asked for the signature. Only the signer has it, and that of its token file
    /// has no name.
    #[schema(value_type = Option<String>)]
    pub token: Option<Name>,
    /// Set under the forgeable `paper` policy.
    pub warning: Option<String>,
}

impl LedgerEntry {
    pub(crate) fn new(entry: &Entry, archived: bool) -> Self {
        Self {
            sequence: entry.sequence,
            recorded: entry.recorded.to_string(),
            verdict: entry.verdict.into(),
            witnesses: Witnesses::of(entry),
            info: (&*entry.envelope).into(),
            signature: entry.envelope.to_text(),
            archived,
            token: None,
            warning: warning(entry.policy),
        }
    }
}

pub(crate) fn warning(policy: Policy) -> Option<String> {
    (policy == Policy::Paper).then(|| FORGEABLE.to_owned())
}

/// Which entries to list. Without `after`, the newest come first.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct LedgerQuery {
    /// List from the entry after this sequence number toward the newest.
    pub after: Option<u64>,
    /// List only entries before this sequence number.
    pub before: Option<u64>,
    /// The most entries to list, 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<u16>,
    /// Only those of this signer.
    #[param(value_type = Option<String>, pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
    pub signer: Option<Name>,
    /// Only those of this presenter.
    #[param(value_type = Option<String>, pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
    pub presenter: Option<Name>,
    /// Only those with this verdict.
    #[serde(default, deserialize_with = "ers_core::any_case::optional")]
    #[param(inline)]
    pub verdict: Option<Verdict>,
    /// Only those with this text in a document's name or the comment, however a system spells its
    /// accents and slashes.
    pub text: Option<String>,
    /// Whether `text` also matches in another case.
    // The first release refuses a parameter that it does not know.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[param(required = false)]
    pub ignore_case: bool,
    /// Only those recorded at or after this time, in seconds since 1970. A time such as
    /// `2026-01-31T12:00:00Z`, a day, and a duration ago such as `2h` are read too.
    #[serde(default, deserialize_with = "since")]
    pub since: Option<u64>,
    /// Only this node's own signatures for which the token of this name asked.
    #[param(value_type = Option<String>, pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
    pub token: Option<Name>,
}

fn since<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<u64>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Written {
        Seconds(u64),
        Text(String),
    }
    let seconds = |written| match written {
        Written::Seconds(seconds) => Ok(seconds),
        Written::Text(text) => (text.parse())
            .or_else(|_| crate::size::parse_time(&text).map(|time| time.0))
            .map_err(serde::de::Error::custom),
    };
    Option::deserialize(from)?.map(seconds).transpose()
}

/// A page of the ledger.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct LedgerPage {
    /// The entries. A page may have fewer than were asked for, or none, and still not be the last.
    pub entries: Vec<LedgerEntry>,
    /// The next page's `after` if this one had `after`, and else its `before`. Null at the end.
    pub next: Option<u64>,
}

/// Which documents to drop.
#[derive(Clone, Debug, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct PruneOptions {
    /// Those whose verdict is at least this many seconds old. A duration such as `30d` is read too.
    #[serde(deserialize_with = "ers_core::duration::field::seconds")]
    pub older_than: u64,
    /// Also those that a member has not acknowledged, which forfeits that member's catch-up.
    #[serde(default)]
    #[param(required = false)]
    pub force: bool,
}

impl PruneOptions {
    /// Drops what is at least `older_than` seconds old and no member still needs.
    pub fn new(older_than: u64) -> Self {
        Self {
            older_than,
            force: false,
        }
    }
}

/// What pruning did.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Pruned {
    /// The signatures whose documents were dropped.
    pub signatures: u64,
    /// The bytes of those documents.
    pub bytes: u64,
    /// The signatures whose documents stay because a member still needs them.
    pub held: u64,
}
