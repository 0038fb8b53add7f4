//! The HTTP API: its listener and its routes.

mod access;
mod body;
mod connections;
mod console;
mod export;
mod fingerprints;
mod guard;
mod ledger;
mod linger;
mod metrics;
mod openapi;
mod reload;
mod reply;
mod routes;
mod signing;
mod status;
mod tls;
mod tokens;
mod upload;
mod vitals;
mod witnesses;

use std::{convert::Infallible, io, net::SocketAddr, sync::Arc, time::Duration};

use axum::{Router, response::IntoResponse};
use hyper::{
    Request,
    body::Incoming,
    header::{self, HeaderValue},
    server::conn::http1,
    service::{Service as _, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpSocket},
    sync::watch,
    task::JoinSet,
    time::timeout,
};

pub(crate) use self::tls::ApiTls;
use self::{
    connections::{Connection, Connections},
    guard::Guard,
};
use crate::{Config, Error, accept::accept_next, service::Service};

/// The listening queue takes all callers at once, since one that finds it full loses a second.
const BACKLOG: u32 = 4096;
/// How long a connection may take over its TLS handshake, or be without a request.
const IDLE: Duration = Duration::from_secs(30);

type Shared = axum::extract::State<Arc<Service>>;

/// A bound port that does not answer yet.
pub(crate) struct Listener {
    tcp: TcpListener,
    address: SocketAddr,
    tls: Option<Arc<ApiTls>>,
    guard: Guard,
    connections: Arc<Connections>,
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4(),
        SocketAddr::V6(_) => TcpSocket::new_v6(),
    }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

impl Listener {
    pub(crate) async fn bind(config: &Config, tls: Option<Arc<ApiTls>>) -> Result<Self, Error> {
        let api = &config.file().api;
        let guard = Guard::new(api);
        let failed = |error| {
            Error::io(
                format_args!("cannot serve the API on {}", api.listen),
                &error,
            )
        };
        let tcp = listen(api.listen).map_err(failed)?;
        Ok(Self {
            address: tcp.local_addr().map_err(failed)?,
            tcp,
            tls,
            guard,
            connections: Connections::for_process(config.roster().members().len()),
        })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(crate) fn serve(self, service: Arc<Service>) -> Server {
        let (
            Self {
                tcp,
                address,
                tls,
                guard,
                connections,
            },
            (stop, mut stopped),
        ) = (self, watch::channel(()));
        let guard = Arc::new(guard);
        let (router, mut task) = (routes::all().into_router(service.clone()), JoinSet::new());
        let mut history = JoinSet::new();
        history.spawn(async move {
            tokio::join!(service.keep_history(), service.vitals.keep_counting());
        });
        task.spawn(async move {
            let mut tasks = JoinSet::new();
            loop {
                let next = async { (accept_next(&tcp).await.0, connections.admit().await) };
                let (stream, connection) = tokio::select! {
                    next = next => next,
                    _ = stopped.changed() => break,
                };
                while tasks.try_join_next().is_some() {}
                let (tls, stopped) = (tls.as_ref().map(|tls| tls.acceptor()), stopped.clone());
                let api = (guard.clone(), router.clone());
                tasks.spawn(async move {
                    let serve = async {
                        match tls {
                            None => serve_connection(stream, &connection, api, stopped).await,
                            Some(tls) => {
                                if let Ok(Ok(stream)) =
                                    timeout(IDLE, Box::pin(tls.accept(stream))).await
                                {
                                    Box::pin(serve_connection(stream, &connection, api, stopped))
                                        .await;
                                }
                            }
                        }
                    };
                    tokio::select! {
                        () = serve => {}
                        () = connection.evicted() => {}
                    }
                });
            }
            drop(tcp);
            while tasks.join_next().await.is_some() {}
        });
        Server {
            address,
            stop,
            task,
            _history: history,
        }
    }
}

async fn serve_connection(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    connection: &Arc<Connection>,
    (guard, router): (Arc<Guard>, Router),
    mut stopped: watch::Receiver<()>,
) {
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE)
        .max_buf_size(connection.buffer_bytes());
    let router = TowerToHyperService::new(router);
    let service = service_fn(|mut request: Request<Incoming>| {
        let keep = connection.on_request();
        request.extensions_mut().insert(connection.clone());
        // What every request needs is done here, since each layer of a router costs more than this.
        let request = linger::linger(request);
        let routed =
            guard::require_own_origin(&guard, request.headers()).map(|()| router.call(request));
        async move {
            let mut response = guard::restrict(match routed {
                Ok(routed) => routed.await?,
                Err(error) => error.into_response(),
            });
            if !keep {
                let close = HeaderValue::from_static("close");
                response.headers_mut().insert(header::CONNECTION, close);
            }
            Ok::<_, Infallible>(response)
        }
    });
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
    tokio::select! {
        _ = &mut connection => return,
        _ = stopped.changed() => connection.as_mut().graceful_shutdown(),
    }
    // An error here is the client's own, and it has been told what can be told.
    _ = connection.await;
}

/// The running API. Dropping it closes every connection.
pub(crate) struct Server {
    address: SocketAddr,
    stop: watch::Sender<()>,
    task: JoinSet<()>,
    _history: JoinSet<()>,
}

impl Server {
    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Takes no more requests, and waits for those under way.
    pub(crate) async fn finish(&mut self) {
        self.stop.send_replace(());
        self.task.join_next().await;
    }
}
