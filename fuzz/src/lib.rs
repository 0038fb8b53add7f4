//! The properties that the seeded parser tests of `ers-core` check, for the fuzzer to check too.

#[path = "../../crates/ers-core/tests/parsers/targets/mod.rs"]
mod targets;

pub use targets::*;
