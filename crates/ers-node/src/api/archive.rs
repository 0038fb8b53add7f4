//! The room that documents have on a node's disk.

use ers_core::Name;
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
    /// Each signer that has documents here, or a quota.
    pub signers: Vec<SignerUsage>,
    /// The last entry of the ledger that those figures include.
    pub counted_through: u64,
}

/// The documents that a node keeps under one signer's name.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct SignerUsage {
    /// The signer.
    #[schema(value_type = String)]
    pub signer: Name,
    /// The bytes of those that are `valid`.
    pub valid_bytes: u64,
    /// The bytes of those that are `invalid`. Each counts only for its own presenter.
    pub invalid_bytes: u64,
    /// Its quota, if it has one.
    pub quota_bytes: Option<u64>,
}
