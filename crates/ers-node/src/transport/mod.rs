//! One TCP connection to each peer, inside mutual TLS with the roster's pins. Of each pair, the
//! member that stands first in the roster dials, and keeps dialling.

mod framing;
mod session;

use std::{
    collections::{HashMap, VecDeque},
    io,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, AtomicU64},
    },
    time::Duration,
};

use ers_core::{Address, MemberId, Roster, text::Escaped};
use ers_keys::tls::{Identity, Pin, PinnedClients, PinnedServer};
use rustls::pki_types::ServerName;
use tokio::{
    io::BufReader,
    net::{TcpListener, TcpStream},
    sync::mpsc,
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

pub(crate) use self::session::Wire;
use crate::{
    accept::accept_next, api::ProblemCode, driver::Handle, problem::Problem, spool::Spool,
    turns::Turns,
};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(20);
/// The most connections that have not shown a certificate yet. The oldest makes way for a new one.
const MAX_HANDSHAKES: usize = 512;
const FIRST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// What TLS may hold that the socket has not taken.
pub(crate) const SEND_BUFFER_BYTES: usize = 256 << 10;

/// Large reads save system calls, but a large network cannot afford them on every link.
pub(crate) fn read_buffer_bytes(members: usize) -> usize {
    ((1 << 20) / members).clamp(4 << 10, 256 << 10)
}

type Stream = TlsStream<BufReader<TcpStream>>;

/// What the transport knows about one peer.
#[derive(Default)]
pub(crate) struct Traffic {
    pub(crate) bytes_sent: AtomicU64,
    pub(crate) bytes_received: AtomicU64,
    /// Whether this end takes turns and the peer, when it was last heard, did not.
    pub(crate) turns_one_sided: AtomicBool,
    problem: Mutex<Option<Problem>>,
}

impl Traffic {
    /// Why there is no connection, or why it is held up.
    pub(crate) fn problem(&self) -> Option<Problem> {
        self.problem
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// Says whether the problem is a new one.
    fn set_problem(&self, problem: Option<Problem>) -> bool {
        let old = std::mem::replace(
            &mut *self.problem.lock().unwrap_or_else(PoisonError::into_inner),
            problem.clone(),
        );
        old != problem
    }
}

pub(crate) struct Transport {
    pub(crate) roster: Arc<Roster>,
    pub(crate) me: MemberId,
    pub(crate) identity: Identity,
    pub(crate) driver: Handle,
    pub(crate) spool: Arc<Spool>,
    pub(crate) traffic: Arc<[Traffic]>,
    pub(crate) turns: HashMap<MemberId, Arc<Turns>>,
}

impl Transport {
    /// Keeps a connection to every peer until the future is dropped.
    pub(crate) async fn run(self, listener: TcpListener) {
        let (this, mut tasks, mut callers) = (Arc::new(self), JoinSet::new(), Vec::new());
        for peer in this.roster.ids().without(this.me).iter() {
            if peer > this.me {
                tasks.spawn(this.clone().dial(peer));
            } else {
                let (sender, streams) = mpsc::channel(1);
                callers.push((this.pin(peer), sender));
                tasks.spawn(this.clone().answer(peer, streams));
            }
        }
        this.accept(listener, callers.into()).await;
    }

    fn pin(&self, member: MemberId) -> Pin {
        self.roster.members()[member.index()].certificate.into()
    }

    fn buffer_bytes(&self) -> usize {
        read_buffer_bytes(self.roster.members().len())
    }

    async fn dial(self: Arc<Self>, peer: MemberId) {
        let mut config = self
            .identity
            .client_config(Arc::new(PinnedServer::new(self.pin(peer))));
        config.resumption = rustls::client::Resumption::disabled();
        let (connector, member) = (
            TlsConnector::from(Arc::new(config)),
            &self.roster.members()[peer.index()],
        );
        let mut pause = FIRST_PAUSE;
        loop {
            let connect = async {
                let tcp = TcpStream::connect(member.address.as_str()).await?;
                tcp.set_nodelay(true)?;
                let name = ServerName::from(tcp.peer_addr()?.ip());
                connector
                    .connect(name, BufReader::with_capacity(self.buffer_bytes(), tcp))
                    .await
            };
            let started = tokio::time::Instant::now();
            let error = match timeout(HANDSHAKE_TIMEOUT, connect).await {
                Ok(Ok(stream)) => self.session(peer, stream.into()).await.err(),
                Ok(Err(error)) => Some(error),
                Err(elapsed) => Some(elapsed.into()),
            };
            self.note(peer, error);
            pause = if started.elapsed() > LONGEST_PAUSE {
                FIRST_PAUSE
            } else {
                (2 * pause).min(LONGEST_PAUSE)
            };
            sleep(pause).await;
        }
    }

    /// Serves a peer's connections. A new one replaces the old, which the peer has given up.
    async fn answer(self: Arc<Self>, peer: MemberId, mut streams: mpsc::Receiver<Stream>) {
        self.traffic[peer.index()].set_problem(Some(Problem::new(
            ProblemCode::NotDialled,
            "it has not connected; it is the end that dials",
        )));
        let mut next = streams.recv().await;
        while let Some(stream) = next {
            next = tokio::select! {
                ended = self.session(peer, stream) => {
                    self.note(peer, ended.err());
                    streams.recv().await
                }
                replacement = streams.recv() => {
                    sleep(FIRST_PAUSE).await;
                    replacement
                }
            };
        }
    }

    fn note(&self, peer: MemberId, error: Option<io::Error>) {
        let member = &self.roster.members()[peer.index()];
        let problem = error.map(|error| diagnose(&error, &member.address));
        if self.traffic[peer.index()].set_problem(problem.clone())
            && let Some(problem) = problem
        {
            tracing::info!(peer = %member.name, problem = problem.text, "no connection");
        }
    }

    /// Hands each member's connection to its task. A stranger never gets past TLS, so it never
    /// reaches the engine and spends no key.
    async fn accept(&self, listener: TcpListener, callers: Arc<[(Pin, mpsc::Sender<Stream>)]>) {
        let mut config = self.identity.server_config(Arc::new(PinnedClients::new(
            callers.iter().map(|(pin, _)| *pin),
        )));
        config.send_tls13_tickets = 0;
        let acceptor = TlsAcceptor::from(Arc::new(config));
        let (mut handshakes, mut by_age) =
            (JoinSet::new(), VecDeque::<tokio::task::AbortHandle>::new());
        let mut refused: u64 = 0;
        loop {
            let (tcp, address) = accept_next(&listener).await;
            while let Some(ended) = handshakes.try_join_next() {
                if let Ok(Err(address)) = ended {
                    refused += 1;
                    if refused.is_power_of_two() {
                        tracing::warn!(%address, count = refused, "refused a caller that showed no certificate of the roster");
                    }
                }
            }
            by_age.retain(|handshake| !handshake.is_finished());
            if by_age.len() >= MAX_HANDSHAKES {
                by_age.pop_front().inspect(|oldest| oldest.abort());
            }
            let (handshake, callers) = (
                acceptor.accept(BufReader::with_capacity(self.buffer_bytes(), tcp)),
                callers.clone(),
            );
            by_age.push_back(handshakes.spawn(async move {
                let stream = timeout(HANDSHAKE_TIMEOUT, handshake)
                    .await
                    .ok()
                    .and_then(Result::ok)
                    .ok_or(address)?;
                let shown = stream
                    .get_ref()
                    .1
                    .peer_certificates()
                    .and_then(<[_]>::first)
                    .map(|leaf| Pin::of(leaf));
                let (_, sender) = callers
                    .iter()
                    .find(|(pin, _)| Some(*pin) == shown)
                    .ok_or(address)?;
                sender.send(stream.into()).await.map_err(|_| address)
            }));
        }
    }
}

/// Why a connection with the peer at `address` failed.
fn diagnose(error: &io::Error, address: &Address) -> Problem {
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::AlertReceived(_)) => Problem::new(
            ProblemCode::RostersDiffer,
            "it refuses this node's certificate: the rosters differ in this member's entry",
        ),
        Some(rustls::Error::InvalidCertificate(_) | rustls::Error::Other(_)) => Problem::new(
            ProblemCode::RostersDiffer,
            format_args!(
                "the certificate at {address} is not the one in its entry: the rosters differ, \
                 or another program has the port"
            ),
        ),
        _ if error.kind() == io::ErrorKind::UnexpectedEof => {
            Problem::new(ProblemCode::Dropped, "it closed the connection")
        }
        _ => Problem::new(
            ProblemCode::NoConnection,
            format_args!(
                "no connection with {address}: {}",
                Escaped::new(&error.to_string())
            ),
        ),
    }
}
