//! One TCP connection to each peer, inside mutual TLS with the roster's pins. Of each pair, the
//! member that stands first in the roster dials, and keeps dialling.

mod endpoints;
mod framing;
mod intake;
mod ports;
mod session;

use std::{
    collections::{HashMap, VecDeque},
    io,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::Duration,
};

use ers_core::{Address, MemberId, Roster, text::Escaped};
use ers_keys::tls::Pin;
use rustls::{pki_types::ServerName, server::Acceptor};
use tokio::{
    io::BufReader,
    net::TcpStream,
    sync::{mpsc, watch},
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_rustls::{LazyConfigAcceptor, TlsStream};

use self::endpoints::{Footing, Way};
pub(crate) use self::{endpoints::Endpoints, ports::Ports, session::Wire};
use crate::{api::ProblemCode, driver::Handle, problem::Problem, spool::Spool, turns::Turns};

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
/// A connection that has passed TLS.
type Secured = (Stream, Footing);

/// What the transport knows about one peer.
#[derive(Default)]
pub(crate) struct Traffic {
    pub(crate) bytes_sent: AtomicU64,
    pub(crate) bytes_received: AtomicU64,
    /// Whether this end takes turns and the peer, when it was last heard, did not.
    pub(crate) turns_one_sided: AtomicBool,
    problem: Mutex<Option<Problem>>,
    footing: Mutex<Option<Footing>>,
}

impl Traffic {
    /// What the latest connection rests on.
    pub(crate) fn footing(&self) -> Option<Footing> {
        (self.footing.lock().unwrap_or_else(PoisonError::into_inner)).clone()
    }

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
    /// The addresses and pins in `roster` are those of the start, and these the ones in force.
    pub(crate) endpoints: watch::Receiver<Arc<Endpoints>>,
    pub(crate) driver: Handle,
    pub(crate) spool: Arc<Spool>,
    pub(crate) traffic: Arc<[Traffic]>,
    pub(crate) turns: HashMap<MemberId, Arc<Turns>>,
}

impl Transport {
    /// Keeps a connection to every peer until the future is dropped.
    pub(crate) async fn run(self, ports: Arc<Ports>) {
        let (this, mut tasks, mut callers) = (Arc::new(self), JoinSet::new(), Vec::new());
        for peer in this.roster.ids().without(this.me).iter() {
            if peer > this.me {
                tasks.spawn(this.clone().dial(peer));
            } else {
                let (sender, streams) = mpsc::channel(1);
                callers.push(sender);
                tasks.spawn(this.clone().answer(peer, streams));
            }
        }
        this.accept(&ports, callers.into()).await;
    }

    fn endpoints(&self) -> Arc<Endpoints> {
        self.endpoints.borrow().clone()
    }

    fn buffer_bytes(&self) -> usize {
        read_buffer_bytes(self.roster.members().len())
    }

    /// Does `work` until a reload takes away what the connection rests on. That is no error.
    async fn while_admitted(
        &self,
        (peer, footing): (MemberId, &Footing),
        work: impl Future<Output = io::Result<()>>,
    ) -> io::Result<()> {
        let mut endpoints = self.endpoints.clone();
        let withdrawn =
            async { (endpoints.wait_for(|now| !now.admits(peer, footing)).await).is_ok() };
        tokio::select! {
            biased;
            true = withdrawn => {
                let peer = self.roster.name(peer);
                tracing::info!(%peer, "a reload has removed this connection's certificate or address");
                Ok(())
            }
            ended = work => ended,
        }
    }

    async fn carry(&self, peer: MemberId, stream: Stream, footing: &Footing) -> io::Result<()> {
        let noted = &self.traffic[peer.index()].footing;
        *noted.lock().unwrap_or_else(PoisonError::into_inner) = Some(footing.clone());
        self.session(peer, stream).await
    }

    async fn dial(self: Arc<Self>, peer: MemberId) {
        let received = || (self.traffic[peer.index()].bytes_received).load(Ordering::Relaxed);
        // A peer does not say which of this node's certificates it pins, so each is tried in turn.
        let (mut pause, mut unheard, mut refusals) = (FIRST_PAUSE, 0, 0);
        loop {
            let endpoints = self.endpoints();
            let (connector, footing) = endpoints.client(peer, unheard);
            let connect = async {
                let tcp = TcpStream::connect(endpoints.member(peer).address.as_str()).await?;
                tcp.set_nodelay(true)?;
                let unnamed = ServerName::from(tcp.peer_addr()?.ip());
                let name = endpoints.server_name(peer).unwrap_or(unnamed);
                connector
                    .connect(name, BufReader::with_capacity(self.buffer_bytes(), tcp))
                    .await
            };
            let attempt = async {
                let stream = timeout(HANDSHAKE_TIMEOUT, connect).await??;
                self.carry(peer, stream.into(), &footing).await
            };
            let (started, before) = (tokio::time::Instant::now(), received());
            let error = self.while_admitted((peer, &footing), attempt).await.err();

            unheard = if received() == before { unheard + 1 } else { 0 };
            let refused = error.as_ref().is_some_and(is_refusal);
            refusals = if refused { refusals + 1 } else { 0 };
            if refused && refusals < endpoints.own_pins().len() {
                continue;
            }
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
    async fn answer(self: Arc<Self>, peer: MemberId, mut streams: mpsc::Receiver<Secured>) {
        let not_dialled = || {
            self.traffic[peer.index()].set_problem(Some(Problem::new(
                ProblemCode::NotDialled,
                "it has not connected; it is the end that dials",
            )))
        };
        not_dialled();
        let mut next = streams.recv().await;
        while let Some((stream, footing)) = next {
            let session = self.carry(peer, stream, &footing);
            next = tokio::select! {
                ended = self.while_admitted((peer, &footing), session) => {
                    match self.endpoints().admits(peer, &footing) {
                        true => self.note(peer, ended.err()),
                        false => _ = not_dialled(),
                    }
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
        let endpoints = self.endpoints();
        let member = endpoints.member(peer);
        let problem = error.map(|error| diagnose(&error, &member.address));
        if self.traffic[peer.index()].set_problem(problem.clone())
            && let Some(problem) = problem
        {
            tracing::info!(peer = %member.name, problem = problem.text, "no connection");
        }
    }

    /// Hands each member's connection to its task. A stranger never gets past TLS, so it never
    /// reaches the engine and spends no key. `callers` are the members before this one, in order.
    async fn accept(self: Arc<Self>, ports: &Ports, callers: Arc<[mpsc::Sender<Secured>]>) {
        let (mut handshakes, mut by_age) =
            (JoinSet::new(), VecDeque::<tokio::task::AbortHandle>::new());
        let mut refused: u64 = 0;
        loop {
            let (tcp, address) = ports.accept().await;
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
            let (this, callers) = (self.clone(), callers.clone());
            by_age.push_back(handshakes.spawn(async move {
                let identified = timeout(HANDSHAKE_TIMEOUT, this.identify(tcp)).await;
                let (peer, secured) = identified.ok().flatten().ok_or(address)?;
                (callers[peer.index()].send(secured).await).map_err(|_| address)
            }));
        }
    }

    /// Answers a caller's TLS handshake, and says which member it is.
    async fn identify(&self, tcp: TcpStream) -> Option<(MemberId, Secured)> {
        let tcp = BufReader::with_capacity(self.buffer_bytes(), tcp);
        let hello = LazyConfigAcceptor::new(Acceptor::default(), tcp)
            .await
            .ok()?;
        let name = hello.client_hello().server_name().map(str::to_owned);
        let (server, own) = self.endpoints().server(name.as_deref());
        let stream = hello.into_stream(server).await.ok()?;
        let peer = Pin::of(stream.get_ref().1.peer_certificates()?.first()?);
        // A reload may have come during the handshake.
        let caller = self.endpoints().caller(peer)?;
        let way = Way::Answered(name);
        Some((caller, (stream.into(), Footing { own, peer, way })))
    }
}

/// Whether the peer has refused the certificate that this node showed.
fn is_refusal(error: &io::Error) -> bool {
    let cause = error.get_ref().and_then(|inner| inner.downcast_ref());
    matches!(cause, Some(rustls::Error::AlertReceived(_)))
}

/// Why a connection with the peer at `address` failed.
fn diagnose(error: &io::Error, address: &Address) -> Problem {
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        _ if is_refusal(error) => Problem::new(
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
