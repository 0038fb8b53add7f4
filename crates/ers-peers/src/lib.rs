//! Benchmarks of ERS against other libraries. Without the feature `peers`, this crate is empty.
//!
//! | `cargo bench -p ers-peers --features peers --bench ...` | measures |
//! |---|---|
//! | `ratios` | each hash kernel against its peer, interleaved, as one table |
//! | `kernels` | the same kernels and peers under criterion |
//! | `network` | a whole network against ML-DSA-65, mere delivery and the first release, in turns |
#![cfg(feature = "peers")]

pub mod contenders;
mod mldsa;

pub use mldsa::{MldsaRate, mldsa_rate};
