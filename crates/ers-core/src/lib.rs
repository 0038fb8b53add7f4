//! The ERS signature protocol as state machines without input or output.

pub mod key;
