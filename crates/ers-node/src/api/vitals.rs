//! What can fall behind, fill up or run out while all links are up.

use ers_core::Name;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The signature that has waited longest for its verdict, of those that were sent or presented.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct OldestUndecided {
    /// Its signer.
    #[schema(value_type = String)]
    pub signer: Name,
    /// Its presenter.
    #[schema(value_type = String)]
    pub presenter: Name,
    /// The seconds since this node signed it or got it.
    pub age_seconds: u64,
}

/// What is in the window of one signer and presenter. Stuck signatures have left it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Window {
    /// The signer.
    #[schema(value_type = String)]
    pub signer: Name,
    /// The presenter.
    #[schema(value_type = String)]
    pub presenter: Name,
    /// The slots in it.
    pub slots: u64,
    /// The share that they take of its slots or its bytes, whichever is more. From 1 on, the next
    /// signature waits. A receiver holds up to two windows.
    pub used: f64,
    /// The seconds for which none of them has got further.
    pub still_seconds: u64,
    /// Whether it is full, and has stood still for five minutes.
    pub clogged: bool,
}

/// What is left of a link's key file. Each end draws from a half of its own, and the link stops
/// when either half is used up.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct KeyFile {
    /// The key in the half that has less.
    pub left_bits: u64,
    /// The key that a half had at first.
    pub size_bits: u64,
}

/// The file system of the node's data directory.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct DiskSpace {
    /// What an ordinary user can still write.
    pub free_bytes: u64,
    /// Its size.
    pub size_bytes: u64,
}

/// What a [`Certificate`] is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CertificateRole {
    /// The node shows it to the callers of its API.
    Api,
    /// The node shows it to a key manager.
    KeyClient,
    /// A key manager shows it to the node, which checks it through an authority.
    KeyManager,
    /// A role that a later release has added.
    #[serde(other)]
    Other,
}

impl CertificateRole {
    /// Its name in JSON and in the metrics.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Api => "api",
            Self::KeyClient => "key_client",
            Self::KeyManager => "key_manager",
            Self::Other => "other",
        }
    }

    /// The certificate, for a sentence.
    pub fn in_words(self) -> &'static str {
        match self {
            Self::Api => "the API's certificate",
            Self::KeyClient => "this site's certificate for its key manager",
            Self::KeyManager => "the key manager's certificate",
            Self::Other => "a certificate",
        }
    }
}

/// A certificate that is checked by date. Of a chain it is the one that expires first.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Certificate {
    /// What it is for.
    pub role: CertificateRole,
    /// Whom it names.
    pub subject: String,
    /// The peers whose links get their key through it.
    #[schema(value_type = Vec<String>)]
    pub peers: Vec<Name>,
    /// When it expires.
    #[schema(format = DateTime)]
    pub expires: String,
    /// The days until then, by the node's clock. Below zero it has expired.
    pub days_left: f64,
}

impl std::fmt::Display for Certificate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (role, subject, expires) = (self.role.in_words(), &self.subject, &self.expires);
        write!(f, "{role} ({subject}) ")?;
        match self.days_left as u64 {
            _ if self.days_left < 0.0 => write!(f, "expired at {expires}"),
            0 => write!(f, "expires within a day, at {expires}"),
            1 => write!(f, "expires in 1 day, at {expires}"),
            days => write!(f, "expires in {days} days, at {expires}"),
        }
    }
}

impl std::fmt::Display for DiskSpace {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [free, size] = [self.free_bytes, self.size_bytes].map(|bytes| match bytes >> 30 {
            0 => format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20)),
            _ => format!("{:.1} GiB", bytes as f64 / f64::from(1 << 30)),
        });
        write!(f, "{free} free of {size}")
    }
}

impl std::fmt::Display for Window {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let percent = (100.0 * self.used).ceil();
        write!(
            f,
            "{} to {} uses {percent}% of its window",
            self.signer, self.presenter
        )
    }
}
