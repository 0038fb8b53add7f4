//! Changes to a running node: reloads, and the move to a new certificate or address.

use ers_core::Name;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Error;

/// What a reload did.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Reloaded {
    /// Each change that is in force now, in words.
    pub changed: Vec<String>,
    /// Each setting that the files have and the node takes only when it starts, in words.
    pub needs_restart: Vec<String>,
}

/// How the node's reloads have ended.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Reloads {
    /// Those that succeeded.
    pub succeeded: u64,
    /// Those that were refused, and so changed nothing.
    pub refused: u64,
    /// Why the latest was refused, if it was.
    pub error: Option<Error>,
    /// What the latest that succeeded did.
    #[serde(flatten)]
    pub latest: Reloaded,
}

/// Who still needs the certificates and addresses that a node keeps as `previous`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Moving {
    /// The peers whose links rest on one of them.
    #[schema(value_type = Vec<String>)]
    pub behind: Vec<Name>,
    /// The peers whose links are not up, and which so may need them.
    #[schema(value_type = Vec<String>)]
    pub unknown: Vec<Name>,
}

impl Moving {
    /// Whether every link is up without them.
    pub fn is_complete(&self) -> bool {
        self.behind.is_empty() && self.unknown.is_empty()
    }
}
