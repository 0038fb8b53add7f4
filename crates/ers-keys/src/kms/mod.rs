//! A simulated key manager that serves ETSI GS QKD 014 and SKIP over mutual TLS.
//!
//! One process plays the key managers of all sites. Its keys come from the operating system's
//! randomness, so it is for trials and tests only.

mod config;
mod etsi;
mod gate;
mod partners;
mod provision;
mod quirk;
mod routes;
mod skip;
mod store;

use std::{
    convert::Infallible, future::Future, net::SocketAddr, path::Path, sync::Arc, time::Duration,
};

pub use config::KmsConfig;
use gate::Gate;
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
pub use provision::provision;
pub use quirk::Quirk;
use store::Store;
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream},
    task::JoinSet,
    time::timeout,
};

use crate::KeyError;

/// What every user of the simulator must be told.
pub const NOTICE: &str =
    "simulated key manager: its keys come from the operating system and are not quantum keys";

const HANDSHAKE_TIME: Duration = Duration::from_secs(30);
const IDLE_TIME: Duration = Duration::from_secs(300);

/// A simulated key manager that is listening.
pub struct Kms {
    listener: TcpListener,
    address: SocketAddr,
    gate: Arc<Gate>,
    store: Arc<Store>,
}

impl Kms {
    /// Checks `config`, loads its certificate relative to `base_dir`, and starts listening.
    pub async fn bind(config: KmsConfig, base_dir: &Path) -> Result<Self, KeyError> {
        config.check()?;
        let gate = Arc::new(Gate::new(&config, base_dir)?);
        let failed = |error| {
            KeyError::config(
                format!(
                    "the key manager cannot listen on {}: {error}",
                    config.listen
                ),
                "stop what uses that port, or change `listen`",
            )
        };
        let listener = listen(config.listen).map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        Ok(Self {
            listener,
            address,
            gate,
            store: Arc::new(Store::new(config)),
        })
    }

    /// Where it listens, with the real port if the configuration said 0.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `shutdown` completes. Then it closes every connection and forgets every key.
    pub async fn serve(self, shutdown: impl Future<Output = ()>) {
        tracing::warn!("{NOTICE}");
        let mut shutdown = std::pin::pin!(shutdown);
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                () = &mut shutdown => break,
                Some(_) = connections.join_next() => {}
                accepted = self.listener.accept() => match accepted {
                    Ok((tcp, _)) => {
                        self.answer(tcp, &mut connections);
                    }
                    Err(error) => {
                        tracing::warn!("the key manager cannot accept a connection: {error}");
                        tokio::time::sleep(Duration::from_millis(100)).await;
                    }
                },
            }
        }
        connections.shutdown().await;
    }

    /// Apart from the generic [`Self::serve`], so that the server is compiled once, in this crate.
    #[inline(never)]
    fn answer(&self, tcp: TcpStream, connections: &mut JoinSet<Option<()>>) {
        connections.spawn(converse(tcp, self.gate.clone(), self.store.clone()));
    }
}

/// Listens with room for every node of a large network to connect at once.
fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(1024)
}

/// Serves one connection, as the SAE that its credentials identify.
async fn converse(tcp: TcpStream, gate: Arc<Gate>, store: Arc<Store>) -> Option<()> {
    tcp.set_nodelay(true).ok()?;
    let (stream, caller) = timeout(HANDSHAKE_TIME, gate.admit(tcp, &store))
        .await
        .ok()??;
    let service = service_fn(|request| async {
        Ok::<_, Infallible>(routes::answer(&store, caller, request).await)
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE_TIME);
    http.serve_connection(TokioIo::new(stream), service)
        .await
        .ok()
}
