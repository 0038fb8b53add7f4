//! The `ers` command line.

mod cli;
mod commands;
mod files;
mod local;
mod output;
mod runtime;
mod selection;
mod tally;
mod units;
mod verdict;
mod vitals;

use std::process::ExitCode;

use clap::Parser;
use ers_node::{Error, ErrorCode};

use crate::cli::{Cli, Context};

/// It keeps large buffers on huge pages and aligned, so documents go to the disk without a copy.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Result<T, E = Error> = std::result::Result<T, E>;

/// An error in how the command was called.
fn usage(message: impl std::fmt::Display, hint: impl std::fmt::Display) -> Error {
    Error::new(ErrorCode::BadRequest, message, hint)
}

fn main() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => return cli::report(&error).into(),
    };
    let context = Context::new(&cli);
    let exit = commands::run(cli.command, &context);
    context.out.finish(exit).into()
}
