//! The `ersd` program, which runs one ERS node, and what `ers` shares with it.
//!
//! This library serves those two programs and is no stable API. To run a node inside another
//! program, use `ers_node::Node`.

#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod logging;
#[doc(hidden)]
pub mod runtime;
mod serve;
mod signals;
mod supervisor;

#[doc(hidden)]
pub use self::serve::serve;

type Result<T> = std::result::Result<T, ers_node::Error>;
