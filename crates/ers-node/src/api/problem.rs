//! What holds a link back, for programs.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The kind of a link's problem.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ProblemCode {
    /// The peer cannot be reached.
    NoConnection,
    /// The peer is the end that dials, and has not.
    NotDialled,
    /// The peer has another roster, or another certificate than its entry.
    RostersDiffer,
    /// The two ends did not get the same key.
    KeysDiffer,
    /// One end dropped the connection for another reason.
    Dropped,
    /// A document from the peer waits for space on this node's disk.
    DiskFull,
    /// The ends are drawing an epoch's key.
    Keying,
    /// The key manager's host name does not resolve.
    KeyUnknownHost,
    /// There is no route to the key manager.
    KeyNoRoute,
    /// The key manager's host refuses the connection.
    KeyConnectionRefused,
    /// The key manager is connected, and does not answer in time.
    KeySlow,
    /// This node refuses the key manager's certificate or TLS.
    KeyTlsUntrusted,
    /// The key manager refuses this node's credentials or TLS.
    KeyTlsRefused,
    /// The key manager does not authorise this site.
    KeyUnauthorized,
    /// The key manager does not know the peer's SAE.
    KeyUnknownSae,
    /// The key source has no key for now.
    KeyDry,
    /// The key source fails in another way.
    KeySource,
    /// A code that a later release has added.
    #[serde(other)]
    Other,
}
