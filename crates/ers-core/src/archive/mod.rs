//! The documents of the ledger's entries, and how they are dropped.

mod kept;
mod pruning;

pub(crate) use self::kept::Kept;
pub use self::pruning::{NoRoomToMove, Pruned, prune, prune_one};
