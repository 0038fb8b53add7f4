//! Where an ERS node gets its key, and a simulated key manager to get it from.
//!
//! A [`KeySource`] serves one link. [`KeysConfig`] is the `[keys]` table of a node's
//! configuration and opens one source for each peer: an ETSI GS QKD 014 key manager, a SKIP key
//! provider or a pre-shared [key file](keyfile). [`kms`] is the simulated key manager, and
//! [`tls`] holds the certificate handling that the other crates share.

mod config;
mod error;
#[doc(hidden)]
pub mod files;
pub mod keyfile;
pub mod kms;
mod manager;
#[doc(hidden)]
pub mod pool;
mod source;
mod sync;
pub mod tls;

pub use config::{KeysConfig, SaeId, SourceConfig, SourceKind, SourceSnapshot};
pub use error::KeyError;
pub use source::{Expiries, KeyFuture, KeySource, Remainder, SourceStatus};
