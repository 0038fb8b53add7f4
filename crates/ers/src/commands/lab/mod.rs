//! `ers lab`: the research tools.

mod attack;
mod figures;
mod run;
mod simulate;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use ers_lab::Protocol;
use ers_node::{Error, ErrorCode};

use crate::{Result, cli::Context, output::Exit, usage};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    tool: Tool,
}

#[derive(clap::Subcommand)]
enum Tool {
    /// Sign a file under any of the paper's protocols, and count the key
    Run(run::Args),
    /// Mount an attack and count its successes, or list the attacks
    Attack(attack::Args),
    /// Run the engine among simulated faults and liars; exits 1 on any violation
    Simulate(simulate::Args),
    /// Write the paper's figures as SVG and CSV
    Figures(figures::Args),
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    match args.tool {
        Tool::Run(args) => run::run(args, context),
        Tool::Attack(args) => attack::run(args, context),
        Tool::Simulate(args) => simulate::run(args, context),
        Tool::Figures(args) => figures::run(args, context),
    }
}

/// Parses a protocol's name, and lists the names in the help.
pub(super) fn protocol_names() -> impl TypedValueParser<Value = Protocol> {
    PossibleValuesParser::new(Protocol::ALL.iter().map(|protocol| protocol.name()))
        .try_map(|name| name.parse::<Protocol>())
}

/// The lab's error as the command line reports it.
pub(super) fn refusal(error: ers_lab::Error) -> Error {
    match &error {
        ers_lab::Error::Network(_) => Error::new(ErrorCode::Other, &error, error.hint()),
        _ => usage(&error, error.hint()),
    }
}
