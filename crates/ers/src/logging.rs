//! The log of a node or key manager, on standard error.

use clap::ValueEnum;
use tracing::Level;

use crate::output::Output;

#[derive(Clone, Copy, ValueEnum)]
enum Verbosity {
    Error,
    Warn,
    Info,
    Debug,
}

#[derive(clap::Args)]
pub(crate) struct Logging {
    /// The least that is logged; with --json each line is a JSON object [default: info]
    #[arg(long, env = "ERS_LOG", value_name = "LEVEL")]
    log: Option<Verbosity>,
}

impl Logging {
    pub(crate) fn level(&self, out: &Output) -> Level {
        match self.log {
            Some(Verbosity::Error) => Level::ERROR,
            Some(Verbosity::Warn) => Level::WARN,
            None if out.is_quiet() => Level::WARN,
            Some(Verbosity::Info) | None => Level::INFO,
            Some(Verbosity::Debug) => Level::DEBUG,
        }
    }

    pub(crate) fn start(&self, out: &Output) {
        let log = tracing_subscriber::fmt()
            .with_writer(std::io::stderr)
            .with_max_level(self.level(out));
        let log = log.with_target(false).log_internal_errors(false);
        // This fails only if a log has been started already.
        _ = if out.is_json() {
            log.json().flatten_event(true).try_init()
        } else {
            log.try_init()
        };
    }
}
