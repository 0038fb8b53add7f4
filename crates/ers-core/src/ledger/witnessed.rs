//! The mark on an entry whose verdict this node has from other members.

use serde::{Deserialize, Serialize};

use crate::Name;

/// In `meta`, before the key of each row that has the mark. It tells that without reading the row.
const PREFIX: &[u8] = b"witnessed:";

/// On whose word a node has an entry that it did not decide itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Witnessed {
    /// The members that vouched for it. The signer is among them if it gave its word.
    pub by: Vec<Name>,
    /// Whether the signer's word was needed, and the operator did without it.
    pub waived: bool,
    /// The members whom the witnesses did not know to have been members at the time.
    pub(crate) later: Vec<Name>,
    /// Whether this node wrote the entry when it signed, and has only the verdict from witnesses.
    pub(crate) signed_here: bool,
}

impl Witnessed {
    pub(crate) fn key(slot_key: &[u8]) -> Vec<u8> {
        [PREFIX, slot_key].concat()
    }
}
