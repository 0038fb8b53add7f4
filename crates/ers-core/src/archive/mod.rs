//! The documents of the ledger's entries, how much they take, and how they are dropped.

mod kept;
mod pruning;
pub(crate) mod quota;
pub(crate) mod usage;
mod walk;

pub(crate) use self::kept::Kept;
pub use self::pruning::{NoRoomToMove, Pruned, prune, prune_one};
pub use self::usage::{Usage, recount};
