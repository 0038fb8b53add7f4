//! The asynchronous runtime under a command, and the process's limits.

use std::{num::NonZero, thread};

use ers_node::{Error, ErrorCode};
use rustix::process::{self, Resource, Rlimit, getrlimit, setrlimit};
use tokio::{runtime::Builder, signal::unix::SignalKind};

pub use crate::signals::Signals;
use crate::{Result, signals::listen};

/// How many threads run tasks.
#[derive(Clone, Copy)]
pub enum Threads {
    One,
    /// Half the cores. The engine and the hashing have threads of their own.
    Half,
    All,
}

/// Readies the process for the limits and settings that it was started under.
pub fn prepare() -> Result<()> {
    ers_hash::Backend::from_env().map_err(|error| {
        let hint = "unset ERS_HASH_BACKEND to let ers choose";
        Error::new(ErrorCode::BadRequest, error, hint)
    })?;
    raise_file_limit();
    // Unless SIGXFSZ is handled, a write past the limit on file size kills the process instead of
    // failing. The handler outlives its listener and this runtime.
    block_on(Threads::One, async {
        listen(SignalKind::from_raw(process::Signal::XFSZ.as_raw())).map(drop)
    })
}

/// A node has a connection for each member and caller, which the usual soft limit does not allow for.
fn raise_file_limit() {
    /// The most that macOS grants, although it calls its hard limit infinite.
    const MODEST: u64 = 10_240;
    let limit = getrlimit(Resource::Nofile);
    let raise = |current| setrlimit(Resource::Nofile, Rlimit { current, ..limit });
    if raise(limit.maximum).is_err() && limit.current.is_some_and(|files| files < MODEST) {
        _ = raise(Some(MODEST));
    }
}

/// Runs a command to its end.
pub fn block_on<T>(threads: Threads, command: impl Future<Output = Result<T>>) -> Result<T> {
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    let mut builder = match threads {
        Threads::Half if cores >= 4 => {
            let mut builder = Builder::new_multi_thread();
            builder.worker_threads((cores / 2).min(8));
            builder
        }
        Threads::One | Threads::Half => Builder::new_current_thread(),
        Threads::All => Builder::new_multi_thread(),
    };
    let runtime = builder
        .enable_all()
        .build()
        .map_err(|error| Error::io("cannot start threads", &error))?;
    let result = runtime.block_on(command);
    // A read of standard input cannot be cancelled, and must not keep the process alive.
    runtime.shutdown_background();
    result
}

/// Completes at Ctrl-C, SIGTERM or the loss of the terminal. It listens from the moment of the call.
pub fn stop_signal() -> Result<impl Future<Output = ()> + use<>> {
    Ok(Signals::listen()?.stop.at_any_hang_up().wait())
}

/// The options of a command that serves until it is stopped.
#[derive(clap::Args)]
pub struct Daemon {
    #[command(flatten)]
    pub log: crate::logging::Logging,
    /// Stop when standard input closes, as it does when the parent process ends in any way.
    #[arg(long, hide = true)]
    supervised: bool,
}

impl Daemon {
    /// Completes when a daemon that cannot reload is to stop.
    pub fn stop(&self) -> Result<impl Future<Output = ()> + use<>> {
        Ok(self.signals()?.stop.at_any_hang_up().wait())
    }

    /// The orders for one that can.
    pub fn signals(&self) -> Result<Signals> {
        let mut signals = Signals::listen()?;
        if self.supervised {
            signals.stop.with_standard_input();
        }
        Ok(signals)
    }
}
