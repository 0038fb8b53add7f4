//! A few kept-alive HTTPS connections to one key manager. No proxy, and no redirects.

use std::{
    error::Error,
    io,
    pin::pin,
    sync::{
        Mutex,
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
use rustls::pki_types::ServerName;
use tokio::{
    net::{TcpStream, lookup_host},
    sync::{Semaphore, SemaphorePermit},
    time::timeout,
};
use zeroize::Zeroizing;

use super::{Access, access::Connector, failure::Stage};
use crate::{
    Expiries, KeyError,
    pool::{self, Pool},
    sync::lock,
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
    tls: Connector,
    timeout: Duration,
    turns: Semaphore,
    replies: AtomicU64,
    /// Where the requests that hold the connections are stuck, for those that queue behind them.
    latest_stage: Mutex<Stage>,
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
            tls: access.proof.connector()?,
            timeout: access.timeout,
            turns: Semaphore::new(CONNECTIONS),
            replies: AtomicU64::new(0),
            latest_stage: Mutex::new(Stage::Exchange),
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

    pub(super) fn expiries(&self) -> Expiries {
        match &self.tls {
            Connector::Certificates { own, trusted, .. } => Expiries {
                client: own.clone(),
                manager: trusted.expiry(),
            },
            Connector::PreSharedKey(_) => Expiries::default(),
        }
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
        let mut stage = Stage::Exchange;
        let reply = timeout(self.timeout, self.exchange(request, &mut stage)).await;
        reply.map_err(|_| stage.timed_out(self.endpoint(), self.timeout))?
    }

    /// Notes how far a request has come.
    fn reach(&self, stage: &mut Stage, reached: Stage) {
        (*stage, *lock(&self.latest_stage)) = (reached, reached);
    }

    /// Queues for a connection, for as long as the requests ahead keep getting replies.
    async fn turn(&self) -> Result<SemaphorePermit<'_>, KeyError> {
        let mut turn = pin!(self.turns.acquire());
        loop {
            let replies = self.replies.load(Relaxed);
            match timeout(self.timeout, &mut turn).await {
                Ok(Ok(turn)) => return Ok(turn),
                Err(_) if self.replies.load(Relaxed) != replies => {}
                _ => {
                    let stage = *lock(&self.latest_stage);
                    return Err(stage.timed_out(self.endpoint(), self.timeout));
                }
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

    async fn exchange(
        &self,
        request: Request<Full<Bytes>>,
        stage: &mut Stage,
    ) -> Result<Reply, KeyError> {
        // The server may have closed a kept connection. Asking again can at worst waste key.
        if let Some(kept) = self.pool.take().await
            && let Ok((response, connection)) = kept.send(request.clone()).await
        {
            return self.finish(connection, response).await;
        }
        let connected = self.connect(stage).await;
        let connection = connected.map_err(|e| self.failed(*stage, &e))?;
        let sent = connection.send(request).await;
        let (response, connection) = sent.map_err(|e| self.failed(*stage, &e))?;
        self.finish(connection, response).await
    }

    async fn connect(&self, stage: &mut Stage) -> io::Result<Connection> {
        let Address { name, port, .. } = &self.address;
        self.reach(stage, Stage::Resolving);
        let addresses: Vec<_> = lookup_host((&*name.to_str(), *port)).await?.collect();
        self.reach(stage, Stage::Dialling);
        let tcp = TcpStream::connect(&addresses[..]).await?;
        tcp.set_nodelay(true)?;
        self.reach(stage, Stage::Handshake);
        let connection = match &self.tls {
            Connector::Certificates { tls, .. } => {
                Connection::over(tls.connect(name.clone(), tcp).await?).await
            }
            Connector::PreSharedKey(tls) => Connection::over(tls.connect(name, tcp).await?).await,
        };
        self.reach(stage, Stage::Exchange);
        connection.map_err(io::Error::other)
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
                .map_err(|e| self.failed(Stage::Exchange, &e))?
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

    fn failed(&self, stage: Stage, error: &(dyn Error + 'static)) -> KeyError {
        stage.failed(self.endpoint(), error)
    }
}
