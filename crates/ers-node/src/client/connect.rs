//! The client's connections to its node.

use std::{
    fmt::Display,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use ers_keys::{
    pool::{self, Pool},
    tls::{self, Pin, PinnedServer},
};
use hyper::{Response, body::Incoming, header};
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

pub(super) type Connection = pool::Connection<RequestBody>;

/// A connection to the node, with or without TLS.
pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub(super) struct Endpoint {
    address: SocketAddr,
    tls: Option<TlsConnector>,
    pool: Pool<RequestBody>,
}

impl Endpoint {
    pub(super) fn new(address: SocketAddr, tls: Option<TlsConnector>) -> Self {
        Self {
            address,
            tls,
            pool: Pool::new(REUSE_WITHIN),
        }
    }

    /// The API of a configuration. With TLS, the very certificate that it names is pinned.
    pub(super) fn of(config: &Config) -> Result<Self, Error> {
        Self::trusting(config, None)
    }

    /// The same, which also accepts the certificate that the node has noted as the one it shows.
    pub(super) fn before_reload(config: &Config) -> Result<Self, Error> {
        let noted = std::fs::read_to_string(config.api_pin_path());
        Self::trusting(config, noted.ok().and_then(|pin| pin.parse().ok()))
    }

    fn trusting(config: &Config, also: Option<Pin>) -> Result<Self, Error> {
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
            .with_custom_certificate_verifier(Arc::new(PinnedServer::new(pin).or(also)));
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
        let sent = self.connection().await?.send(request).await;
        sent.map_err(|error| {
            let failure = failure.get().cloned();
            failure.unwrap_or_else(|| self.unreachable(error))
        })
    }

    pub(super) fn reuse(&self, connection: Connection) {
        self.pool.keep(connection);
    }

    async fn connection(&self) -> Result<Connection, Error> {
        if let Some(kept) = self.pool.take().await {
            return Ok(kept);
        }
        let connection = Connection::over(self.dial().await?).await;
        connection.map_err(|error| self.unreachable(error))
    }

    pub(super) async fn dial(&self) -> Result<Box<dyn Stream>, Error> {
        let connect = async {
            let tcp = TcpStream::connect(self.address).await?;
            tcp.set_nodelay(true)?;
            std::io::Result::<Box<dyn Stream>>::Ok(match &self.tls {
                Some(tls) => Box::new(tls.connect(self.address.ip().into(), tcp).await?),
                None => Box::new(tcp),
            })
        };
        let connection = tokio::time::timeout(UNRESPONSIVE, connect)
            .await
            .map_err(|error| self.unreachable(error))?;
        connection.map_err(|error| self.unreachable(error))
    }
}
