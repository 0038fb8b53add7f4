//! The options and exit statuses of `ersd`.

use std::{
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
};

use ers_node::{Config, Error, ErrorCode, api::ErrorBody};

use crate::{
    Result,
    logging::Style,
    runtime::{self, Daemon},
    serve,
};

/// Starting again cannot help. The systemd unit names this status, which is also the parser's.
const NEEDS_OPERATOR: u8 = 2;
/// `EX_TEMPFAIL` of sysexits.h.
const MAY_PASS: u8 = 75;

const VERSION: &str = match ers_core::HAS_TEST_HOOKS {
    true => concat!(env!("CARGO_PKG_VERSION"), " (with test hooks)"),
    false => env!("CARGO_PKG_VERSION"),
};

/// Run one ERS node, with none of the code that lets a node misbehave in tests
#[derive(clap::Parser)]
#[command(
    name = "ersd",
    version = VERSION,
    max_term_width = 100,
    after_help = "SIGHUP makes it reload its files. It exits 0 when it is stopped, 2 for an error that needs an operator, and 75 for \
                  one that may pass. Use `ers` for everything else."
)]
pub struct Cli {
    /// The node's configuration [default: ~/.config/ers/node.toml, or else /etc/ers/node.toml]
    #[arg(long, env = "ERS_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Log JSON objects, and print one on standard output when the node has started
    #[arg(long)]
    json: bool,
    /// Log only errors and warnings
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    daemon: Daemon,
    /// Run although this build has test hooks, as it does in the workspace's tests.
    #[arg(long, hide = true)]
    allow_test_hooks: bool,
}

impl Cli {
    /// Runs the node until it is stopped or fails.
    pub fn run(self) -> ExitCode {
        let mut started = false;
        let Err(error) = self.serve(&mut started) else {
            return ExitCode::SUCCESS;
        };
        // A reader that has left changes nothing.
        _ = writeln!(io::stderr(), "error: {error}\nhint: {}", error.hint);
        let status = match error.needs_operator() {
            true => NEEDS_OPERATOR,
            false => MAY_PASS,
        };
        if !started {
            self.print(&serde_json::json!(ErrorBody { error }));
        }
        status.into()
    }

    fn serve(&self, started: &mut bool) -> Result<()> {
        if ers_core::HAS_TEST_HOOKS && !self.allow_test_hooks {
            return Err(Error::new(
                ErrorCode::Config,
                "this ersd has the hooks that let a node misbehave, since cargo built it together with the lab or the tests",
                "build it in a call of its own: `cargo build --release --package ersd`",
            ));
        }
        runtime::prepare()?;
        let config = Config::load(&self.config.clone().map_or_else(Config::find, Ok)?)?;
        self.daemon.log.start(Style {
            json: self.json,
            quiet: self.quiet,
        });
        serve(&config, &self.daemon, |report| {
            *started = true;
            self.print(report);
        })
    }

    fn print(&self, object: &serde_json::Value) {
        if self.json {
            _ = writeln!(io::stdout(), "{object}");
        }
    }
}
