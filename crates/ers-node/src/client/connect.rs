//! The client's connections to its node.

use std::{
    fmt::Display,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use ers_keys::tls::{self, Pin, PinnedServer};
use hyper::{Response, body::Incoming, client::conn::http1, header};
use hyper_util::rt::TokioIo;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};
use tokio_rustls::TlsConnector;

use super::{
    unsendable,
    upload::{Outgoing, RequestBody},
};
use crate::{Config, Error, ErrorCode};

pub(super) const UNRESPONSIVE: Duration = Duration::from_secs(30);
/// An idle connection is used again only well before the node would close it.
const REUSE_WITHIN: Duration = Duration::from_secs(10);

type Connection = http1::SendRequest<RequestBody>;

pub(super) struct Endpoint {
    address: SocketAddr,
    tls: Option<TlsConnector>,
    idle: Mutex<Vec<(Connection, Instant)>>,
}

impl Endpoint {
    pub(super) fn new(address: SocketAddr, tls: Option<TlsConnector>) -> Self {
        Self {
            address,
            tls,
            idle: Mutex::default(),
        }
    }

    /// The API of a configuration. With TLS, the very certificate that it names is pinned.
    pub(super) fn of(config: &Config) -> Result<Self, Error> {
        let (api, mut address) = (&config.file().api, config.file().api.listen);
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        let Some(certificate) = &api.certificate else {
            return Ok(Self::new(address, None));
        };
        let pin = tls::load_certificates(&config.resolve(certificate))?
            .first()
            .map_or(Pin([0; 32]), |leaf| Pin::of(leaf));
        let builder = rustls::ClientConfig::builder_with_provider(tls::provider())
            .with_safe_default_protocol_versions();
        let builder = builder
            .map_err(unsendable)?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(PinnedServer::new(pin)));
        Ok(Self::new(
            address,
            Some(Arc::new(builder.with_no_client_auth()).into()),
        ))
    }

    pub(super) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(super) fn url(&self) -> String {
        format!(
            "{}://{}",
            if self.tls.is_some() { "https" } else { "http" },
            self.address
        )
    }

    pub(super) fn unreachable(&self, cause: impl Display) -> Error {
        let message = format_args!(
            "the node at {} is not running or cannot be reached: {cause}",
            self.address
        );
        Error::new(
            ErrorCode::Unavailable,
            message,
            "start it with `ers node`, or a whole local network with `ers up`",
        )
    }

    pub(super) async fn send(
        &self,
        request: hyper::http::request::Builder,
        body: Outgoing,
    ) -> Result<(Response<Incoming>, Connection), Error> {
        let Outgoing {
            content_type,
            body,
            failure,
        } = body;
        let request = request
            .header(header::CONTENT_TYPE, content_type)
            .body(body)
            .map_err(unsendable)?;
        let mut connection = self.connection().await?;
        match connection.send_request(request).await {
            Ok(response) => Ok((response, connection)),
            Err(error) => Err(failure
                .get()
                .cloned()
                .unwrap_or_else(|| self.unreachable(error))),
        }
    }

    pub(super) fn reuse(&self, connection: Connection) {
        self.idle
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push((connection, Instant::now()));
    }

    async fn connection(&self) -> Result<Connection, Error> {
        let pop = || {
            self.idle
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .pop()
        };
        while let Some((mut connection, since)) = pop() {
            if since.elapsed() < REUSE_WITHIN && connection.ready().await.is_ok() {
                return Ok(connection);
            }
        }
        let connect = async {
            let tcp = TcpStream::connect(self.address).await?;
            tcp.set_nodelay(true)?;
            match &self.tls {
                Some(tls) => speak_http(tls.connect(self.address.ip().into(), tcp).await?).await,
                None => speak_http(tcp).await,
            }
        };
        let connection = tokio::time::timeout(UNRESPONSIVE, connect)
            .await
            .map_err(|error| self.unreachable(error))?;
        connection.map_err(|error| self.unreachable(error))
    }
}

async fn speak_http(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
) -> std::io::Result<Connection> {
    let (sender, connection) = http1::handshake(TokioIo::new(stream))
        .await
        .map_err(std::io::Error::other)?;
    tokio::spawn(connection);
    Ok(sender)
}
