//! A few kept-alive HTTPS connections to one key manager. No proxy, and no redirects.

use std::{
    error::Error,
    io,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::{
    Method, Request, Response, StatusCode, Uri,
    body::{Body, Incoming},
    header,
};
use rustls::{CertificateError, pki_types::ServerName};
use tokio::{
    net::TcpStream,
    sync::{Semaphore, SemaphorePermit},
    time::timeout,
};
use tokio_rustls::TlsConnector;
use zeroize::Zeroizing;

use super::Access;
use crate::{
    KeyError,
    error::printable,
    pool::{self, Pool},
};

const CONNECTIONS: usize = 4;
/// Room for the largest draw in hexadecimal, with its IDs and extensions.
const MOST_REPLY_BYTES: usize = 4 << 20;

type Connection = pool::Connection<Full<Bytes>>;

pub(super) struct Reply {
    pub(super) status: StatusCode,
    pub(super) body: Zeroizing<Vec<u8>>,
}

pub(super) struct Client {
    address: Address,
    tls: TlsConnector,
    timeout: Duration,
    turns: Semaphore,
    replies: AtomicU64,
    pool: Pool<Full<Bytes>>,
}

struct Address {
    name: ServerName<'static>,
    port: u16,
    authority: String,
    prefix: String,
}

impl Address {
    fn parse(endpoint: &str) -> Option<Self> {
        let uri: Uri = endpoint.parse().ok()?;
        let authority = uri.authority()?.as_str();
        if uri.scheme_str() != Some("https") || endpoint.contains(['@', '?', '#']) {
            return None;
        }
        let host = uri.host()?;
        let port = match authority.strip_prefix(host)? {
            "" => 443,
            _ => uri.port_u16()?,
        };
        // Vendors' manuals often give the URL with the ETSI routes' common start.
        let prefix = uri
            .path()
            .trim_end_matches('/')
            .trim_end_matches("/api/v1/keys");
        Some(Self {
            name: host.trim_matches(['[', ']']).to_owned().try_into().ok()?,
            port,
            authority: authority.to_owned(),
            prefix: prefix.to_owned(),
        })
    }
}

impl Client {
    pub(super) fn new(access: &Access) -> Result<Self, KeyError> {
        // The text is not quoted, as a mistaken URL may hold a password.
        let address = Address::parse(&access.endpoint).ok_or_else(|| {
            KeyError::config(
                "a key manager's `endpoint` is not a plain https URL",
                "write it as https://HOST:PORT, with no user name or query",
            )
        })?;
        Ok(Self {
            address,
            tls: Arc::new(access.tls()?).into(),
            timeout: access.timeout,
            turns: Semaphore::new(CONNECTIONS),
            replies: AtomicU64::new(0),
            pool: Pool::new(Duration::MAX),
        })
    }

    pub(super) fn endpoint(&self) -> String {
        format!(
            "https://{}{}",
            self.address.authority,
            self.address.prefix.escape_debug()
        )
    }

    pub(super) fn timeout(&self) -> Duration {
        self.timeout
    }

    /// POSTs `json` if there is any, and otherwise GETs.
    pub(super) async fn request(
        &self,
        route: &str,
        json: Option<String>,
    ) -> Result<Reply, KeyError> {
        let request = self.build(route, json)?;
        let _turn = self.turn().await?;
        let reply = timeout(self.timeout, self.exchange(request)).await;
        reply.map_err(|_| self.silent())?
    }

    /// Queues for a connection, for as long as the requests ahead keep getting replies.
    async fn turn(&self) -> Result<SemaphorePermit<'_>, KeyError> {
        let mut turn = pin!(self.turns.acquire());
        loop {
            let replies = self.replies.load(Relaxed);
            match timeout(self.timeout, &mut turn).await {
                Ok(Ok(turn)) => return Ok(turn),
                Err(_) if self.replies.load(Relaxed) != replies => {}
                _ => return Err(self.silent()),
            }
        }
    }

    fn build(&self, route: &str, json: Option<String>) -> Result<Request<Full<Bytes>>, KeyError> {
        let mut request = Request::builder()
            .uri(format!("{}{route}", self.address.prefix))
            .header(header::HOST, &self.address.authority)
            .header(header::ACCEPT, "application/json");
        if json.is_some() {
            request = request
                .method(Method::POST)
                .header(header::CONTENT_TYPE, "application/json");
        }
        request.body(json.unwrap_or_default().into()).map_err(|_| {
            KeyError::config(
                "the key manager's URL is too long",
                "check `endpoint` and the SAE IDs",
            )
        })
    }

    async fn exchange(&self, request: Request<Full<Bytes>>) -> Result<Reply, KeyError> {
        // The server may have closed a kept connection. Asking again can at worst waste key.
        if let Some(kept) = self.pool.take().await
            && let Ok((response, connection)) = kept.send(request.clone()).await
        {
            return self.finish(connection, response).await;
        }
        let sent = self.connect().await?.send(request).await;
        let (response, connection) = sent.map_err(|e| self.failed(&e))?;
        self.finish(connection, response).await
    }

    async fn connect(&self) -> Result<Connection, KeyError> {
        let Address { name, port, .. } = &self.address;
        let stream = async {
            let tcp = TcpStream::connect((&*name.to_str(), *port)).await?;
            tcp.set_nodelay(true)?;
            self.tls.connect(name.clone(), tcp).await
        };
        let stream = stream.await.map_err(|e| self.failed(&e))?;
        Connection::over(stream).await.map_err(|e| self.failed(&e))
    }

    async fn finish(
        &self,
        connection: Connection,
        response: Response<Incoming>,
    ) -> Result<Reply, KeyError> {
        let (head, mut incoming) = response.into_parts();
        let expected = incoming.size_hint().lower().min(MOST_REPLY_BYTES as u64);
        let mut body = Zeroizing::new(Vec::with_capacity(expected as usize));
        while let Some(frame) = incoming.frame().await {
            let data = frame
                .map_err(|e| self.failed(&e))?
                .into_data()
                .unwrap_or_default();
            if body.len() + data.len() > MOST_REPLY_BYTES {
                return Err(KeyError::BadReply("is larger than 4 MiB"));
            }
            body.extend_from_slice(&data);
        }
        self.pool.keep(connection);
        self.replies.fetch_add(1, Relaxed);
        Ok(Reply {
            status: head.status,
            body,
        })
    }

    fn silent(&self) -> KeyError {
        self.unreachable(format!("no answer within {:?}", self.timeout))
    }

    fn unreachable(&self, cause: String) -> KeyError {
        KeyError::Unreachable {
            endpoint: self.endpoint(),
            cause,
        }
    }

    /// Names the innermost cause, which tells a TLS refusal from a dead connection.
    fn failed(&self, mut error: &(dyn Error + 'static)) -> KeyError {
        loop {
            if let Some(tls) = error.downcast_ref() {
                let (cause, hint) = explain(tls);
                return KeyError::Tls {
                    endpoint: self.endpoint(),
                    cause,
                    hint,
                };
            }
            let wrapped = error.downcast_ref().and_then(io::Error::get_ref);
            match wrapped.map(|inner| inner as _).or(error.source()) {
                Some(inner) => error = inner,
                None => return self.unreachable(printable(&error.to_string(), &[])),
            }
        }
    }
}

fn explain(error: &rustls::Error) -> (String, &'static str) {
    use CertificateError::{
        ApplicationVerificationFailure, NotValidForName, NotValidForNameContext,
    };
    match error {
        rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. }) => (
            "its certificate does not name this host".to_owned(),
            "use a host name that the certificate lists, or replace `ca` with `server_pin`",
        ),
        rustls::Error::InvalidCertificate(ApplicationVerificationFailure) => (
            "its certificate is not the pinned one".to_owned(),
            "ask the key manager's operator for its certificate, and check `server_pin`",
        ),
        rustls::Error::InvalidCertificate(why) => (
            format!(
                "its certificate is not trusted ({})",
                printable(&why.to_string(), &[])
            ),
            "check `ca` and the clock, or replace `ca` with `server_pin`",
        ),
        rustls::Error::AlertReceived(alert) => (
            format!("it refused the connection ({alert:?})"),
            "check that the key manager knows this site's client certificate",
        ),
        _ => (
            printable(&error.to_string(), &[]),
            "check that `endpoint` is the key manager's port for TLS 1.2 or later",
        ),
    }
}
