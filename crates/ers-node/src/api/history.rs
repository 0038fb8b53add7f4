//! Key reserve and spending over the recent past.

use ers_core::Name;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

/// Whose history to give.
#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct HistoryQuery {
    /// The peer whose link is meant. Without it, all links are added up.
    #[param(value_type = Option<String>, pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$", example = "p1")]
    pub(crate) peer: Option<Name>,
}

/// The last half hour, or the time since the node started.
#[derive(Serialize, ToSchema)]
pub(crate) struct History {
    /// One sample every two seconds, oldest first.
    pub(crate) samples: Vec<Sample>,
}

/// Key at one moment.
#[derive(Debug, PartialEq, Serialize, ToSchema)]
pub(crate) struct Sample {
    /// When it was taken, in milliseconds since the node started.
    pub(crate) uptime_ms: u64,
    /// The key that had been drawn and was ready for use.
    pub(crate) reserve_bits: u64,
    /// The key that had been used since the node started.
    pub(crate) key_bits_used: u64,
}
