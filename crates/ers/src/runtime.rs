//! The asynchronous runtime under a command.

pub(crate) use ersd::runtime::{Daemon, Threads, block_on, prepare, stop_signal};

use crate::{Result, output::Exit};

/// Runs a command that Ctrl-C may cut short. It is then dropped, which removes its temporary files.
pub(crate) fn interruptible(
    threads: Threads,
    command: impl Future<Output = Result<Exit>>,
) -> Result<Exit> {
    block_on(threads, async {
        let stop = stop_signal()?;
        tokio::select! {
            result = command => result,
            () = stop => Ok(Exit::Interrupted),
        }
    })
}
