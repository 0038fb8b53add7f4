//! The client's connections to its node.

use std::{
    fmt::Display,
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use ers_keys::{
    pool::{self, Pool},
    tls::{self, Pin, PinnedServer},
};
use hyper::{Response, body::Incoming, header};
use rustls::{client::danger::ServerCertVerifier, pki_types::ServerName};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};
use tokio_rustls::TlsConnector;

use super::{
    remote::refused_certificate,
    unsendable,
    upload::{Outgoing, RequestBody},
};
use crate::{Config, Error, ErrorCode, http::ApiTls};

pub(super) const UNRESPONSIVE: Duration = Duration::from_secs(30);
/// An idle connection is used again only well before the node would close it.
const REUSE_WITHIN: Duration = Duration::from_secs(10);

pub(super) type Connection = pool::Connection<RequestBody>;

/// A connection to the node, with or without TLS.
pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// How the other end shows that it is the node.
pub(super) enum Proof {
    /// It is on this machine.
    Loopback,
    Tls(TlsConnector),
    /// It shows the certificate that is in force in this very process.
    Own(Arc<ApiTls>),
}

impl Proof {
    pub(super) fn by(verifier: Arc<dyn ServerCertVerifier>) -> Result<Self, Error> {
        connector(verifier).map(Self::Tls).map_err(unsendable)
    }
}

fn connector(verifier: Arc<dyn ServerCertVerifier>) -> Result<TlsConnector, rustls::Error> {
    let config = rustls::ClientConfig::builder_with_provider(tls::provider())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(verifier)
        .with_no_client_auth();
    Ok(Arc::new(config).into())
}

/// How the client came by its node, which decides what to advise when that does not answer.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Site,
    Embedded,
    Url,
}

pub(super) struct Endpoint {
    host: ServerName<'static>,
    /// The host and port, as a URL has them.
    authority: String,
    proof: Proof,
    origin: Origin,
    pool: Pool<RequestBody>,
}

impl Endpoint {
    pub(super) fn new(host: ServerName<'static>, port: u16, proof: Proof, origin: Origin) -> Self {
        let authority = match host.to_str() {
            version_6 if version_6.contains(':') => format!("[{version_6}]:{port}"),
            other => format!("{other}:{port}"),
        };
        Self {
            host,
            authority,
            proof,
            origin,
            pool: Pool::new(REUSE_WITHIN),
        }
    }

    /// A node of this machine that listens at `address`.
    fn listening(mut address: SocketAddr, proof: Proof, origin: Origin) -> Self {
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        Self {
            // It keeps the zone of a link-local address.
            authority: address.to_string(),
            ..Self::new(address.ip().into(), address.port(), proof, origin)
        }
    }

    pub(super) fn plain(address: SocketAddr) -> Self {
        Self::listening(address, Proof::Loopback, Origin::Site)
    }

    pub(super) fn embedded(address: SocketAddr, tls: Option<Arc<ApiTls>>) -> Self {
        let proof = tls.map_or(Proof::Loopback, Proof::Own);
        Self::listening(address, proof, Origin::Embedded)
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
        let api = &config.file().api;
        let Some(certificate) = &api.certificate else {
            return Ok(Self::plain(api.listen));
        };
        let pin = tls::load_certificates(&config.resolve(certificate))?
            .first()
            .map_or(Pin([0; 32]), |leaf| Pin::of(leaf));
        let proof = Proof::by(Arc::new(PinnedServer::new(pin).or(also)))?;
        Ok(Self::listening(api.listen, proof, Origin::Site))
    }

    pub(super) fn authority(&self) -> &str {
        &self.authority
    }

    pub(super) fn url(&self) -> String {
        let scheme = match self.proof {
            Proof::Loopback => "http",
            Proof::Tls(_) | Proof::Own(_) => "https",
        };
        format!("{scheme}://{}", self.authority)
    }

    pub(super) fn unreachable(&self, cause: impl Display) -> Error {
        let message = format_args!(
            "the node at {} is not running or cannot be reached: {cause}",
            self.authority
        );
        let hint = match self.origin {
            Origin::Site => "start it with `ers node`, or a whole local network with `ers up`",
            Origin::Embedded => "keep the node or its local network for as long as its client",
            Origin::Url => "check the URL, and `listen` and `certificate` in the node's [api]",
        };
        Error::new(ErrorCode::Unavailable, message, hint)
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
        let connection = tokio::time::timeout(UNRESPONSIVE, self.connect())
            .await
            .map_err(|error| self.unreachable(error))?;
        connection.map_err(|error| {
            let refused = refused_certificate(&self.authority, &error);
            let refused = refused.filter(|_| self.origin == Origin::Url);
            refused.unwrap_or_else(|| self.unreachable(error))
        })
    }

    async fn connect(&self) -> io::Result<Box<dyn Stream>> {
        let tcp = TcpStream::connect(&self.authority).await?;
        tcp.set_nodelay(true)?;
        let tls = match &self.proof {
            Proof::Loopback if tcp.peer_addr()?.ip().is_loopback() => return Ok(Box::new(tcp)),
            Proof::Loopback => return Err(io::Error::other("its name leads to another machine")),
            Proof::Tls(tls) => tls.clone(),
            Proof::Own(api) => {
                connector(Arc::new(PinnedServer::new(api.pin()))).map_err(io::Error::other)?
            }
        };
        Ok(Box::new(tls.connect(self.host.clone(), tcp).await?))
    }
}
