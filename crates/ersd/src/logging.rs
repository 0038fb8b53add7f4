//! The log of a node or key manager, on standard error.

use std::sync::OnceLock;

use clap::ValueEnum;
use ers_node::LogLevel;
use tracing::{Level, level_filters::LevelFilter};
use tracing_subscriber::{Registry, fmt, prelude::*, reload};

/// The process's one log, once it has been started.
static LOG: OnceLock<Log> = OnceLock::new();

struct Log {
    filter: reload::Handle<LevelFilter, Registry>,
    /// The level that the command line or the environment asked for.
    chosen: Option<Level>,
}

/// Follows a change of `log` in a node's configuration. That is newer than any option, and so wins.
pub fn set_level(level: Option<LogLevel>) {
    if let Some(log) = LOG.get() {
        let level = level.map(Level::from).or(log.chosen);
        _ = log.filter.reload(level.unwrap_or(Level::INFO));
    }
}

/// Takes `log` from the configuration with which a node starts, unless an option has set the level.
pub fn set_first_level(level: Option<LogLevel>) {
    if level.is_some() && LOG.get().is_some_and(|log| log.chosen.is_none()) {
        set_level(level);
    }
}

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
    /// The least that is logged; with --json each line is a JSON object [default: a node's `log`, or info]
    #[arg(long, env = "ERS_LOG", value_name = "LEVEL", ignore_case = true)]
    log: Option<Verbosity>,
}

impl Logging {
    /// The level that the options ask for, if they do.
    pub fn chosen(&self, style: Style) -> Option<Level> {
        match self.log {
            Some(Verbosity::Error) => Some(Level::ERROR),
            Some(Verbosity::Warn) => Some(Level::WARN),
            Some(Verbosity::Info) => Some(Level::INFO),
            Some(Verbosity::Debug) => Some(Level::DEBUG),
            None => style.quiet.then_some(Level::WARN),
        }
    }

    pub fn start(&self, style: Style) {
        let chosen = self.chosen(style);
        let (level, filter) = reload::Layer::new(LevelFilter::from(chosen.unwrap_or(Level::INFO)));
        let lines = fmt::layer().with_writer(std::io::stderr);
        let lines = lines.with_target(false).log_internal_errors(false);
        let log = tracing_subscriber::registry().with(level);
        // This fails only if a log has been started already.
        _ = if style.json {
            log.with(lines.json().flatten_event(true)).try_init()
        } else {
            log.with(lines).try_init()
        };
        _ = LOG.set(Log { filter, chosen });
    }
}
