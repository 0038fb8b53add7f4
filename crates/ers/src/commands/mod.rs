//! The commands, one module each.

mod backup;
mod bench;
mod completions;
mod console;
mod demo;
mod doctor;
mod export;
mod get;
mod identity;
mod init;
mod inspect;
mod keygen;
mod kms;
mod lab;
mod log;
mod man;
mod node;
mod plan;
mod prune;
mod reload;
mod restore;
mod roster;
mod sign;
mod site;
mod status;
mod survey;
mod token;
mod up;
mod verify;

pub(crate) use self::status::await_ready;
use crate::{Result, cli::Context, output::Exit, runtime};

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
    /// Write entries with their documents into a directory, for an archive or an auditor
    Export(export::Args),
    /// Explain a signature file, without a node
    Inspect(inspect::Args),
    /// Show a node's links and key; exit 0 if all links are up
    Status(status::Args),
    /// Print the address of a node's web console, with a token that expires
    Console(console::Args),
    /// Create, list and revoke the tokens of a node's applications
    Token(token::Args),
    /// Write a network that runs on this machine
    Init(init::Args),
    /// Run all of a network that `init` wrote
    Up(up::Args),
    /// Run one node
    Node(node::Args),
    /// Run the simulated key manager, whose keys are not quantum keys
    Kms(kms::Args),
    /// Make a site's key, certificate, configuration and public member entry
    Identity(identity::Args),
    /// Assemble, show, compare and adopt rosters
    Roster(roster::Args),
    /// Renew this site's certificate or move its address, while the others go on
    Site(site::Args),
    /// Make the running node read its configuration, roster and credentials again
    Reload,
    /// Make a pair of pre-shared key files, for two sites with no QKD link
    Keygen(keygen::Args),
    /// Check a site step by step, and say how to mend each failure; exit 1 if there is one
    Doctor(doctor::Args),
    /// Copy a node's store and documents
    Backup(backup::Args),
    /// Put a backup in place of a stopped node's store
    Restore(restore::Args),
    /// Fetch the verdicts and documents that this node lacks from the other members
    Sync(survey::SyncArgs),
    /// Compare this ledger with the others', and check every stored document
    Audit(survey::AuditArgs),
    /// Drop old documents, and keep their verdicts
    Prune(prune::Args),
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
    runtime::prepare()?;
    match command {
        Command::Bench(args) => bench::run(args, context),
        Command::Demo(args) => demo::run(args, context),
        Command::Sign(args) => sign::run(args, context),
        Command::Verify(args) => verify::run(args, context),
        Command::Log(args) => log::run(args, context),
        Command::Get(args) => get::run(args, context),
        Command::Export(args) => export::run(args, context),
        Command::Inspect(args) => inspect::run(args, context),
        Command::Console(args) => console::run(args, context),
        Command::Token(args) => token::run(args, context),
        Command::Status(args) => status::run(args, context),
        Command::Init(args) => init::run(args, context),
        Command::Up(args) => up::run(args, context),
        Command::Node(args) => node::run(args, context),
        Command::Kms(args) => kms::run(args, context),
        Command::Identity(args) => identity::run(args, context),
        Command::Roster(args) => roster::run(args, context),
        Command::Site(args) => site::run(args, context),
        Command::Reload => reload::run(context),
        Command::Keygen(args) => keygen::run(args, context),
        Command::Doctor(args) => doctor::run(args, context),
        Command::Backup(args) => backup::run(args, context),
        Command::Restore(args) => restore::run(args, context),
        Command::Prune(args) => prune::run(args, context),
        Command::Sync(args) => survey::sync(args, context),
        Command::Audit(args) => survey::audit(args, context),
        Command::Plan(args) => plan::run(args, context),
        Command::Lab(args) => lab::run(args, context),
        Command::Completions(args) => completions::run(args, context),
        Command::Man(args) => man::run(args, context),
    }
}
