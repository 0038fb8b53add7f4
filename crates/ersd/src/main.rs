//! The `ersd` program.

use std::process::ExitCode;

use clap::Parser;

/// It keeps large buffers on huge pages and aligned, so documents go to the disk without a copy.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    ersd::cli::Cli::parse().run()
}
