//! The log of a node or key manager, on standard error.

use clap::ValueEnum;
use tracing::Level;

/// What the options `--json` and `--quiet` ask of the log.
#[derive(Clone, Copy)]
pub struct Style {
    /// Whether each line is a JSON object.
    pub json: bool,
    /// Whether only errors and warnings are logged, unless a level is given.
    pub quiet: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Verbosity {
    Error,
    Warn,
    Info,
    Debug,
}

#[derive(clap::Args)]
pub struct Logging {
    /// The least that is logged; with --json each line is a JSON object [default: info]
    #[arg(long, env = "ERS_LOG", value_name = "LEVEL")]
    log: Option<Verbosity>,
}

impl Logging {
    pub fn level(&self, style: Style) -> Level {
        match self.log {
            Some(Verbosity::Error) => Level::ERROR,
            Some(Verbosity::Warn) => Level::WARN,
            None if style.quiet => Level::WARN,
            Some(Verbosity::Info) | None => Level::INFO,
            Some(Verbosity::Debug) => Level::DEBUG,
        }
    }

    pub fn start(&self, style: Style) {
        let log = tracing_subscriber::fmt()
            .with_writer(std::io::stderr)
            .with_max_level(self.level(style));
        let log = log.with_target(false).log_internal_errors(false);
        // This fails only if a log has been started already.
        _ = if style.json {
            log.json().flatten_event(true).try_init()
        } else {
            log.try_init()
        };
    }
}
