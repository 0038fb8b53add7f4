//! A whole network on the loopback interface, with a simulated key manager.
//!
//! The command line and the tests use what is public here. It may change in any release.

mod blueprint;
pub(crate) mod network;
pub mod ports;
mod stage;

pub use self::blueprint::Blueprint;
