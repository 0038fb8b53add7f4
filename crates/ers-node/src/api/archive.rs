//! The room that documents have on a node's disk.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The documents that a node keeps, and its room for more.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Archive {
    /// The free space that is kept for votes, verdicts and pruning.
    pub reserve_bytes: u64,
    /// What new documents may take before they wait.
    pub room_bytes: u64,
}
