//! The options that every command shares.

use std::{
    path::{Path, PathBuf},
    sync::OnceLock,
};

use clap::Parser;
use ers_node::{Client, Config, Error, ErrorCode};

use crate::{
    Result,
    commands::Command,
    output::{Exit, Output},
};

/// Digital signatures for quantum key distribution networks that hold against unbounded computing
/// power
#[derive(Parser)]
#[command(
    name = "ers",
    version,
    max_term_width = 100,
    after_help = "Start with `ers demo`. `sign --send` and `verify` exit 0 for valid, 1 for invalid, \
                  2 for an error and 3 for undecided."
)]
pub(crate) struct Cli {
    /// The node's configuration [default: ~/.config/ers/node.toml, or else /etc/ers/node.toml]
    #[arg(long, global = true, env = "ERS_CONFIG", value_name = "FILE", help_heading = GLOBAL)]
    config: Option<PathBuf>,
    /// Print one JSON object on standard output
    #[arg(long, global = true, help_heading = GLOBAL)]
    json: bool,
    /// Print only errors, warnings and the data that was asked for
    #[arg(short, long, global = true, help_heading = GLOBAL)]
    quiet: bool,
    #[command(subcommand)]
    pub(crate) command: Command,
}

const GLOBAL: &str = "Global options";

/// What a command gets besides its own arguments.
pub(crate) struct Context {
    pub(crate) out: Output,
    config: Option<PathBuf>,
    found: OnceLock<Result<PathBuf>>,
}

impl Context {
    pub(crate) fn new(cli: &Cli) -> Self {
        Self {
            out: Output::new(cli.json, cli.quiet),
            config: cli.config.clone(),
            found: OnceLock::new(),
        }
    }

    /// The configuration that `--config` or `ERS_CONFIG` names.
    pub(crate) fn named_config(&self) -> Option<&Path> {
        self.config.as_deref()
    }

    /// The node's configuration: the one that is named, or else the one that is found.
    pub(crate) fn config_path(&self) -> Result<&Path> {
        let found = || self.found.get_or_init(Config::find).as_deref();
        (self.named_config()).map_or_else(|| found().map_err(Error::clone), Ok)
    }

    pub(crate) fn config(&self) -> Result<Config> {
        let config = Config::load(self.config_path()?)?;
        for warning in config.warnings() {
            self.out.warn(warning);
        }
        Ok(config)
    }

    pub(crate) fn client(&self) -> Result<Client> {
        Client::new(&self.config()?)
    }
}

/// Prints the help or the fault that the parser came to.
pub(crate) fn report(error: &clap::Error) -> Exit {
    // A closed pipe is the only way in which this can fail.
    _ = error.print();
    if !error.use_stderr() {
        return Exit::Success;
    }
    if std::env::args_os().any(|argument| argument == "--json") {
        let text = error.to_string();
        let cause = text
            .split("\n\n")
            .next()
            .unwrap_or_default()
            .trim_start_matches("error: ");
        let cause = cause.split_whitespace().collect::<Vec<_>>().join(" ");
        Output::new(true, true).json_error(&Error::new(
            ErrorCode::BadRequest,
            cause,
            "see `ers --help`",
        ));
    }
    Exit::Error
}
