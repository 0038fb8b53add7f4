//! Signing and verifying.

use std::fmt;

use ers_core::{Envelope, Name};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{SignatureInfo, Witnesses};
use crate::{Error, ErrorCode};

/// How to sign. `To` is [`Name`], or `Option<Name>` where the node may pick the presenter.
#[derive(Clone, Debug, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct SignOptions<To = Name> {
    /// The member that is to present the signature. With `send` it may be left out, and the node
    /// picks one that is up.
    #[param(value_type = Option<String>, required = false, nullable = false, pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$", example = "p1")]
    pub to: To,
    /// The document's name, of at most 1,024 bytes, unless a form gives one.
    #[param(max_length = 1024)]
    pub name: Option<String>,
    /// A comment to sign with the documents, of at most 2,048 bytes.
    #[param(max_length = 2048)]
    pub comment: Option<String>,
    /// Whether the node hands the documents to the presenter, which starts the verification.
    #[serde(default)]
    #[param(required = false)]
    pub send: bool,
    /// With `send`, whether the answer waits for the verdict. It does unless this is false.
    pub wait: Option<bool>,
    /// With `send`, whether the call may share a slot with others, which saves most of its key. It
    /// does unless this or `wait` is false; with `wait=false`, only if this is true. A call that has
    /// shared cannot be presented by hand. Under a roster of version 1 no call shares.
    // The first release refuses a parameter that it does not know.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub share: Option<bool>,
    /// The seconds to wait for a slot and the verdict, 30 unless given.
    /// A duration such as `2m` is read too.
    #[serde(default, deserialize_with = "ers_core::duration::field::timeout")]
    #[param(minimum = 0, maximum = 86400)]
    pub timeout: Option<f64>,
    /// Sent as the `Idempotency-Key` header. A retry with the same key gets the same signature.
    #[serde(skip)]
    pub idempotency_key: Option<String>,
}

impl SignOptions {
    /// Signs for the presenter `to`, without sending.
    pub fn new(to: Name) -> Self {
        Self::without_sending(to)
    }
}

impl SignOptions<Option<Name>> {
    /// Signs and sends, to a presenter that the node picks among those that are up.
    pub fn to_any() -> Self {
        Self {
            send: true,
            ..Self::without_sending(None)
        }
    }
}

impl<To> SignOptions<To> {
    fn without_sending(to: To) -> Self {
        Self {
            to,
            name: None,
            comment: None,
            send: false,
            wait: None,
            share: None,
            timeout: None,
            idempotency_key: None,
        }
    }
}

/// How to verify.
#[derive(Clone, Debug, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct VerifyOptions {
    /// The member that is expected to have signed.
    #[param(value_type = String, pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$", example = "p0")]
    pub signer: Name,
    /// The seconds to wait for the verdict, 30 unless given.
    /// A duration such as `2m` is read too.
    #[serde(default, deserialize_with = "ers_core::duration::field::timeout")]
    #[param(minimum = 0, maximum = 86400)]
    pub timeout: Option<f64>,
    /// Whether the verdict is `invalid` unless every signed document is given.
    // The first release refuses a parameter that it does not know.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[param(required = false)]
    pub all: bool,
    /// Whether it is `invalid` unless they are all given, each under its signed name, as for a tree.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[param(required = false)]
    pub exact: bool,
}

impl VerifyOptions {
    /// Expects a signature by `signer`.
    pub fn new(signer: Name) -> Self {
        Self {
            signer,
            timeout: None,
            all: false,
            exact: false,
        }
    }
}

/// A new signature.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Signed {
    /// The text of the signature file.
    pub signature: String,
    /// What it says.
    pub info: SignatureInfo,
    /// The verdict, if the signature was sent and the request waited for it.
    pub outcome: Option<Outcome>,
    /// Set under the forgeable `paper` policy.
    pub warning: Option<String>,
}

impl Signed {
    /// The signature in the form that [`Client::verify`](crate::Client::verify) takes.
    pub fn envelope(&self) -> Result<Envelope, Error> {
        let hint = "run the same release as the node";
        Envelope::parse(self.signature.as_bytes())
            .map_err(|error| Error::new(ErrorCode::BadSignature, error, hint))
    }
}

/// A node's answer on a signature. `valid` and `invalid` are final; `undecided` is not.
///
/// Only the final two are ever agreed on or stored, so `ers_core::Verdict` has no third.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// The signer signed these documents.
    Valid,
    /// The signature is not the signer's for these documents.
    Invalid,
    /// The node has no verdict yet.
    Undecided,
}

impl From<Option<ers_core::Verdict>> for Verdict {
    fn from(verdict: Option<ers_core::Verdict>) -> Self {
        match verdict {
            Some(ers_core::Verdict::Valid) => Self::Valid,
            Some(ers_core::Verdict::Invalid) => Self::Invalid,
            None => Self::Undecided,
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Valid => "valid",
            Self::Invalid => "invalid",
            Self::Undecided => "undecided",
        })
    }
}

/// Why a verdict is not `valid`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    /// The signature names another signer.
    WrongSigner,
    /// The documents or the signature file are not the ones that were signed. The signature is
    /// not spoiled, and the right ones can still be `valid`.
    Mismatch,
    /// The receivers found that what the presenter showed them was not signed.
    Rejected,
    /// Some members are awaited.
    Waiting,
    /// This node will never have a verdict for the slot.
    Void,
    /// All signed documents were required, and fewer were given.
    // Numbered so that `Other`, which serde wants last, keeps its value.
    Incomplete = 6,
    /// The node has the verdict from witnesses but not the documents, so only they can check a file.
    AskOthers = 7,
    /// The other members were asked, and too few vouch for any answer.
    Unvouched = 8,
    /// A reason that a later release has added.
    #[serde(other)]
    Other = 5,
}

/// What an undecided signature waits for.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Waiting {
    /// The members that are awaited. A restored signer that cannot learn a verdict names those to ask.
    #[schema(value_type = Vec<String>)]
    pub awaited: Vec<Name>,
    /// The peers on whose links this node has run out of key.
    #[schema(value_type = Vec<String>)]
    pub dry_links: Vec<Name>,
    /// Whether it has stood still for some seconds. The signer can sign again, and this signature
    /// may still become `valid`.
    #[serde(default)]
    pub stuck: bool,
    /// The cause in words, unless the verdict is `valid`.
    pub detail: Option<String>,
}

/// How much of what was signed a `valid` verdict has checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Coverage {
    /// The files that were given. Each is a different one of the signed documents.
    pub checked: usize,
    /// The documents under the signature.
    pub signed: usize,
    /// Whether those are all of them.
    pub complete: bool,
}

impl Coverage {
    pub(crate) fn new(checked: usize, signed: usize) -> Self {
        Self {
            checked,
            signed,
            complete: checked == signed,
        }
    }
}

/// The files that make a verdict `invalid`. Their names have U+FFFD for bytes that are not UTF-8,
/// and may be another party's text. A file without a name is `document N`, counted from 1.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Differences {
    /// The given files that are not the document that was signed under their name.
    pub differing: Vec<String>,
    /// The signed documents that no file stands for, unless a part of them was asked about.
    pub missing: Vec<String>,
    /// The given files that stand for no signed document.
    pub extra: Vec<String>,
    /// False if the node knows only names and lengths, as before the verdict. More may then differ.
    pub contents_compared: bool,
}

impl Differences {
    /// Whether it names no file.
    pub fn is_empty(&self) -> bool {
        self.differing.is_empty() && self.missing.is_empty() && self.extra.is_empty()
    }
}

/// A verdict with its grounds.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Outcome {
    /// The verdict.
    pub verdict: Verdict,
    /// Why it is not `valid`.
    pub reason: Option<Reason>,
    /// Who is awaited, and the cause in words.
    #[serde(flatten)]
    pub waiting: Waiting,
    /// What the signature says. Only a `valid` verdict vouches for it.
    pub info: Option<SignatureInfo>,
    /// Set when files were given to verify, and are `valid`.
    pub coverage: Option<Coverage>,
    /// Present when files are `invalid`, and the node can tell which are at fault.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub differences: Option<Differences>,
    /// On whose word it stands.
    #[serde(flatten)]
    pub witnesses: Witnesses,
    /// Set under the forgeable `paper` policy.
    pub warning: Option<String>,
}

impl Outcome {
    /// Whether the verdict is `valid`. Neither `invalid` nor `undecided` is.
    #[must_use]
    pub fn is_valid(&self) -> bool {
        self.verdict == Verdict::Valid
    }
}
