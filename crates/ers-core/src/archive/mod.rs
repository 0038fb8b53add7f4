//! The documents of the ledger's entries, how much they take, and how they are dropped.

mod ages;
mod kept;
mod pruning;
pub(crate) mod quota;
mod retention;
pub(crate) mod usage;
mod walk;

pub use self::pruning::{NoRoomToMove, Pruned, prune, prune_one};
pub use self::usage::{Usage, recount};
pub(crate) use self::{kept::Kept, retention::Retention};
