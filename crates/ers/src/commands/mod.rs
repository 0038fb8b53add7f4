//! The commands, one module each.

mod demo;
mod init;
mod kms;
mod lab;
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
    /// Find a protocol's cheapest parameters, and the signature rate that links sustain
    Plan(plan::Args),
    /// Run, attack and compare the protocols of the paper
    Lab(lab::Args),
}

pub(crate) fn run(command: Command, context: &Context) -> Result<Exit> {
    match command {
        Command::Demo(args) => demo::run(args, context),
        Command::Sign(args) => sign::run(args, context),
        Command::Verify(args) => verify::run(args, context),
        Command::Status(args) => status::run(args, context),
        Command::Init(args) => init::run(args, context),
        Command::Up(args) => up::run(args, context),
        Command::Node(args) => node::run(args, context),
        Command::Kms(args) => kms::run(args, context),
        Command::Plan(args) => plan::run(args, context),
        Command::Lab(args) => lab::run(args, context),
    }
}
