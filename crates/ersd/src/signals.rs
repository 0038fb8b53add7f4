//! The signals that stop a process or make it reload.
//!
//! SIGHUP means both "reload" and "your terminal is gone". Only the terminal can tell which.

use std::{
    fs::File,
    io::{self, IsTerminal},
    thread,
};

use ers_node::Error;
use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    sync::oneshot,
};

use crate::Result;

pub(crate) fn listen(kind: SignalKind) -> Result<Signal> {
    signal(kind).map_err(|error| Error::io("cannot listen for signals", &error))
}

/// How this process stands to a terminal.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Terminal {
    /// It logs there. Under `nohup` it does not, and a hang-up is then no reason to stop.
    logs: bool,
    /// It belongs to one, which ends when the login's shell does.
    controls: bool,
}

impl Terminal {
    fn now() -> Self {
        let logs = io::stderr().is_terminal();
        let controls = logs && File::open("/dev/tty").is_ok();
        Self { logs, controls }
    }

    fn is_lost(self) -> bool {
        self.logs && self != Self::now()
    }
}

/// What a daemon is told.
pub struct Signals {
    /// When to stop.
    pub stop: Stop,
    /// When to read its files again.
    pub reloads: Reloads,
}

impl Signals {
    /// It listens from the moment of the call.
    pub fn listen() -> Result<Self> {
        let terminal = Terminal::now();
        let stop = Stop {
            interrupt: listen(SignalKind::interrupt())?,
            terminate: listen(SignalKind::terminate())?,
            hang_up: listen(SignalKind::hangup())?,
            terminal,
            any_hang_up: false,
            orphaned: None,
        };
        let reloads = Reloads(listen(SignalKind::hangup())?, terminal);
        Ok(Self { stop, reloads })
    }
}

/// Ctrl-C, SIGTERM and the loss of the terminal.
pub struct Stop {
    interrupt: Signal,
    terminate: Signal,
    hang_up: Signal,
    terminal: Terminal,
    any_hang_up: bool,
    orphaned: Option<oneshot::Receiver<()>>,
}

impl Stop {
    /// For a command that has nothing to reload: on a terminal, every SIGHUP stops it.
    pub(crate) fn at_any_hang_up(mut self) -> Self {
        self.any_hang_up = self.terminal.logs;
        self
    }

    /// The end of standard input counts too.
    pub(crate) fn with_standard_input(&mut self) {
        let (closed, orphaned) = oneshot::channel();
        self.orphaned = Some(orphaned);
        thread::spawn(move || {
            _ = io::copy(&mut io::stdin(), &mut io::sink());
            drop(closed);
        });
    }

    /// Completes when it is time to stop.
    pub async fn wait(mut self) {
        loop {
            let orphaned = async { Some(self.orphaned.as_mut()?.await) };
            tokio::select! {
                _ = self.interrupt.recv() => return,
                _ = self.terminate.recv() => return,
                Some(_) = orphaned => return,
                _ = self.hang_up.recv() => if self.any_hang_up || self.terminal.is_lost() {
                    return;
                },
            }
        }
    }
}

/// Every other SIGHUP.
pub struct Reloads(Signal, Terminal);

impl Reloads {
    /// Completes when one has come since the last call.
    pub async fn next(&mut self) {
        while self.0.recv().await.is_some() {
            if !self.1.is_lost() {
                return;
            }
        }
        std::future::pending().await
    }
}
