//! The `ers` command line.

fn main() {}
