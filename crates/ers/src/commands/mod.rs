//! The commands, one module each.

mod bench;
mod completions;
mod demo;
mod get;
mod init;
mod inspect;
mod kms;
mod lab;
mod log;
mod man;
mod node;
mod plan;
mod sign;
mod status;
mod up;
mod verify;

pub(crate) use self::status::await_ready;
use crate::{Result, cli::Context, output::Exit};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Sign a file on a throw-away network, and show every verdict
    Demo(demo::Args),
    /// Sign files
    Sign(sign::Args),
    /// Verify files against their signature
    Verify(verify::Args),
    /// List the node's ledger, or follow it
    Log(log::Args),
    /// Fetch a document or a signature file from the node
    Get(get::Args),
    /// Explain a signature file, without a node
    Inspect(inspect::Args),
    /// Show a node's links and key; exit 0 if all links are up
    Status(status::Args),
    /// Write a network that runs on this machine
    Init(init::Args),
    /// Run all of a network that `init` wrote
    Up(up::Args),
    /// Run one node
    Node(node::Args),
    /// Run the simulated key manager, whose keys are not quantum keys
    Kms(kms::Args),
    /// Measure speed and key on a throw-away network, or on a deployed one
    Bench(bench::Args),
    /// Find a protocol's cheapest parameters, and the signature rate that links sustain
    Plan(plan::Args),
    /// Run, attack and compare the protocols of the paper
    Lab(lab::Args),
    /// Print a shell's completion script
    Completions(completions::Args),
    /// Write the manual pages
    Man(man::Args),
}

pub(crate) fn run(command: Command, context: &Context) -> Result<Exit> {
    match command {
        Command::Bench(args) => bench::run(args, context),
        Command::Demo(args) => demo::run(args, context),
        Command::Sign(args) => sign::run(args, context),
        Command::Verify(args) => verify::run(args, context),
        Command::Log(args) => log::run(args, context),
        Command::Get(args) => get::run(args, context),
        Command::Inspect(args) => inspect::run(args, context),
        Command::Status(args) => status::run(args, context),
        Command::Init(args) => init::run(args, context),
        Command::Up(args) => up::run(args, context),
        Command::Node(args) => node::run(args, context),
        Command::Kms(args) => kms::run(args, context),
        Command::Plan(args) => plan::run(args, context),
        Command::Lab(args) => lab::run(args, context),
        Command::Completions(args) => completions::run(args, context),
        Command::Man(args) => man::run(args, context),
    }
}
