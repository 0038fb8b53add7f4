//! Telling a service manager how the node is, as sd_notify(3) describes.
//!
//! The `sd-notify` crate knows no abstract sockets, and blocks on a full one.

#[cfg(target_os = "linux")]
use std::os::linux::net::SocketAddrExt;
use std::{
    convert::Infallible,
    env,
    ffi::OsStr,
    io,
    os::unix::net::{SocketAddr, UnixDatagram},
    time::Duration,
};

/// The service manager that started this process, if one asks to be told anything.
pub(crate) struct Supervisor {
    socket: Option<(UnixDatagram, SocketAddr)>,
    /// How long it waits for a sign of life before it kills the process.
    watchdog: Option<Duration>,
}

impl Supervisor {
    pub(crate) fn from_env() -> Self {
        let number = |name| env::var(name).ok()?.parse::<u64>().ok();
        let socket = env::var_os("NOTIFY_SOCKET").and_then(|name| {
            open(&name)
                .inspect_err(|error| tracing::warn!(%error, "NOTIFY_SOCKET cannot be used"))
                .ok()
        });
        let for_us = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(std::process::id()));
        let watchdog = number("WATCHDOG_USEC").filter(|&micros| micros > 0 && for_us);
        Self {
            socket,
            watchdog: watchdog.map(Duration::from_micros),
        }
    }

    /// Sends one line, such as `READY=1`. A manager that does not listen never holds the node up.
    pub(crate) fn tell(&self, state: &str) {
        if let Some((socket, address)) = &self.socket
            && let Err(error) = socket.send_to_addr(state.as_bytes(), address)
        {
            tracing::warn!(%error, state, "the service manager cannot be told");
        }
    }

    /// Sends a sign of life each time that `answers` says yes, so a stuck engine gets none sent.
    pub(crate) async fn feed_watchdog(&self, answers: impl AsyncFn() -> bool) -> Infallible {
        let Some(limit) = self.watchdog else {
            return std::future::pending().await;
        };
        loop {
            if answers().await {
                self.tell("WATCHDOG=1");
            }
            tokio::time::sleep(limit / 4).await;
        }
    }
}

fn open(name: &OsStr) -> io::Result<(UnixDatagram, SocketAddr)> {
    let address = match name.as_encoded_bytes() {
        #[cfg(target_os = "linux")]
        [b'@', rest @ ..] => SocketAddr::from_abstract_name(rest)?,
        _ => SocketAddr::from_pathname(name)?,
    };
    let socket = UnixDatagram::unbound()?;
    socket.set_nonblocking(true)?;
    Ok((socket, address))
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use tokio::sync::Notify;

    use super::*;

    #[tokio::test]
    async fn the_watchdog_is_fed_only_while_the_engine_answers() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("notify");
        let manager = UnixDatagram::bind(&path).unwrap();
        let supervisor = Supervisor {
            socket: Some(open(path.as_os_str()).unwrap()),
            watchdog: Some(Duration::from_millis(4)),
        };
        let (asked, stuck) = (Cell::new(0), Notify::new());
        let answers = async || match asked.replace(asked.get() + 1) {
            0 | 1 => true,
            2 => false,
            _ => {
                stuck.notify_one();
                std::future::pending().await
            }
        };
        tokio::select! {
            never = supervisor.feed_watchdog(answers) => match never {},
            () = stuck.notified() => {}
        }
        manager.set_nonblocking(true).unwrap();
        let signs = std::iter::from_fn(|| manager.recv(&mut [0; 64]).ok());
        assert_eq!(signs.count(), 2);
    }
}
