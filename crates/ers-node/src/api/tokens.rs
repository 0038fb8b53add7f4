//! Tokens for applications, and what each may do.

use std::{fmt, str::FromStr};

use ers_core::{Name, text::Escaped};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use utoipa::{IntoParams, ToSchema};
use zeroize::Zeroizing;

/// A right that a token can have. Only `admin` includes another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Scope {
    /// To read the metrics.
    Metrics,
    /// To read the node's state, its ledger and its documents.
    Read,
    /// To verify and present signatures.
    Verify,
    /// To sign as the member, and to await the verdicts on those signatures.
    Sign,
    /// To do everything, also to prune and to make tokens.
    Admin,
    /// A scope that a later release has added.
    #[serde(other)]
    Other,
}

impl Scope {
    /// The scopes that this release can give.
    pub const ALL: &[Self] = &[
        Self::Metrics,
        Self::Read,
        Self::Verify,
        Self::Sign,
        Self::Admin,
    ];

    /// Its name in requests and on the command line.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Metrics => "metrics",
            Self::Read => "read",
            Self::Verify => "verify",
            Self::Sign => "sign",
            Self::Admin => "admin",
            Self::Other => "other",
        }
    }

    /// The names of `scopes`, with `separator` between them.
    pub fn join(scopes: &[Self], separator: &str) -> String {
        Vec::from_iter(scopes.iter().map(|scope| scope.as_str())).join(separator)
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for Scope {
    type Err = crate::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let known = Self::ALL
            .iter()
            .find(|scope| scope.as_str().eq_ignore_ascii_case(text));
        known.copied().ok_or_else(|| {
            let (text, all) = (Escaped::short(text), Self::join(Self::ALL, ", "));
            crate::Error::bad_request(
                format_args!("\"{text}\" is not one of the scopes {all}"),
                "separate several with commas",
            )
        })
    }
}

/// The token to make.
#[derive(Clone, Debug, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct TokenOptions {
    /// Its name, by which this node's ledger shows what it has had signed. A later token of the same
    /// name finds its idempotency keys.
    #[param(value_type = String, pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$", example = "billing")]
    pub name: Name,
    /// Its scopes, separated by commas.
    #[serde(serialize_with = "join_scopes", deserialize_with = "split_scopes")]
    #[param(
        value_type = String,
        pattern = "^(metrics|read|verify|sign|admin)(,(metrics|read|verify|sign|admin))*$",
        example = "sign,read"
    )]
    pub scopes: Vec<Scope>,
    /// The seconds after which it expires. Without this it lasts until it is revoked.
    /// A duration such as `12h` is read too.
    #[serde(
        default,
        deserialize_with = "ers_core::duration::field::optional_seconds"
    )]
    #[param(minimum = 1)]
    pub expires_in: Option<u64>,
}

impl TokenOptions {
    /// A token that does not expire.
    pub fn new(name: Name, scopes: impl IntoIterator<Item = Scope>) -> Self {
        Self {
            name,
            scopes: scopes.into_iter().collect(),
            expires_in: None,
        }
    }
}

fn join_scopes<S: Serializer>(scopes: &[Scope], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&Scope::join(scopes, ","))
}

fn split_scopes<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Scope>, D::Error> {
    let text = String::deserialize(deserializer)?;
    let scopes: Result<_, _> = text.split(',').map(str::parse).collect();
    scopes.map_err(de::Error::custom)
}

/// All that a node can tell of a token.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct TokenInfo {
    /// Its name.
    #[schema(value_type = String)]
    pub name: Name,
    /// What it may do.
    pub scopes: Vec<Scope>,
    /// When it was made.
    #[schema(format = DateTime)]
    pub created: String,
    /// Until when it works, unless that is until it is revoked.
    #[schema(format = DateTime)]
    pub expires: Option<String>,
    /// Whether that time has passed, by the node's clock.
    pub expired: bool,
}

/// A token that has just been made. The node cannot show it again.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct CreatedToken {
    /// What to send as `Authorization: Bearer`.
    #[schema(value_type = String)]
    pub token: Zeroizing<String>,
    /// Its name, scopes and expiry.
    #[serde(flatten)]
    pub info: TokenInfo,
}

impl fmt::Debug for CreatedToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CreatedToken({:?})", self.info)
    }
}

/// A node's tokens, apart from that in its token file.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct TokenList {
    /// The tokens, by name.
    pub tokens: Vec<TokenInfo>,
}

/// What the token of a request may do.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Rights {
    /// Its name. That of the token file has none.
    #[schema(value_type = Option<String>)]
    pub name: Option<Name>,
    /// Its scopes, with those that `admin` includes.
    pub scopes: Vec<Scope>,
    /// Until when it works, unless that is until it is revoked.
    #[schema(format = DateTime)]
    pub expires: Option<String>,
}
