//! A member played by the test: a real engine with real certificates and keys, on whose links the
//! test can say anything. It dials nobody, so only the roster's last member gets all its links.

use std::{
    collections::HashMap,
    io,
    sync::Arc,
    thread::{self, JoinHandle},
    time::{Duration, Instant, SystemTime},
};

use ers_core::{
    Connection, Engine, KeyFailure, MemberId, Now, Output, Payload, Settings, Timestamp,
    testnet::{MemoryStore, SeededEntropy},
};
use ers_keys::{
    KeyError,
    tls::{Pin, PinnedClients},
};
use ers_node::Config;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::{mpsc, oneshot, watch},
    time::timeout,
};
use tokio_rustls::{TlsAcceptor, server::TlsStream};

use crate::common::Net;

const QUEUE: usize = 4096;
const PING_AFTER: Duration = Duration::from_secs(15);

type Unit = (Vec<u8>, Vec<Payload>);

/// The puppet's chance to change or add to what waits for one peer.
pub(crate) struct Turn<'a> {
    pub(crate) engine: &'a mut Engine,
    pub(crate) peer: MemberId,
    /// Whether the connection has taken all that was sent.
    pub(crate) drained: bool,
    /// Whether the puppet reads its connections.
    pub(crate) reading: &'a watch::Sender<bool>,
}

/// Runs until it is dropped.
pub(crate) struct Puppet(Option<(oneshot::Sender<()>, JoinHandle<()>)>);

impl Puppet {
    /// Starts the rest of the network, and waits until all links are up.
    pub(crate) fn join(net: &mut Net, conduct: impl FnMut(Turn<'_>) + Send + 'static) -> Self {
        let mut honest = net.members.clone();
        let puppet = Self::start(net, &honest.pop().unwrap(), conduct);
        net.start("kms");
        honest.iter().for_each(|member| net.start(member));
        honest.iter().for_each(|member| net.await_ready(member));
        puppet
    }

    /// Plays one member, and starts nothing else.
    pub(crate) fn start(
        net: &Net,
        member: &str,
        conduct: impl FnMut(Turn<'_>) + Send + 'static,
    ) -> Self {
        let config = Config::load(&net.path(format!("net/{member}/node.toml"))).unwrap();
        let (stop, stopped) = oneshot::channel();
        let thread = thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build();
            runtime.unwrap().block_on(async {
                tokio::select! {
                    () = play(config, conduct) => {}
                    _ = stopped => {}
                }
            });
        });
        Self(Some((stop, thread)))
    }
}

impl Drop for Puppet {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            assert!(
                thread.join().is_ok() || thread::panicking(),
                "the puppet failed"
            );
        }
    }
}

async fn play(config: Config, mut conduct: impl FnMut(Turn<'_>)) {
    let (roster, started) = (config.roster().clone(), Instant::now());
    let now = || Now {
        steady: started.elapsed(),
        wall: Timestamp(SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs()),
    };
    let me = config.member(&config.file().member).unwrap();
    let (store, entropy) = (
        Box::new(MemoryStore::default()),
        Box::new(SeededEntropy::new(1)),
    );
    let mut engine = Engine::open(
        roster.clone(),
        me,
        Settings::default(),
        store,
        entropy,
        now(),
    )
    .unwrap();
    let sources = config.key_sources().unwrap();
    let failure =
        |error: KeyError| KeyFailure::new(error.to_string(), error.is_dry(), error.retry_after());

    let reading = watch::Sender::new(true);
    let listener = TcpListener::bind(roster.members()[me.index()].address.as_str())
        .await
        .unwrap();
    let pins: Vec<_> = roster
        .members()
        .iter()
        .map(|member| Pin(member.certificate.0))
        .collect();
    let tls = config
        .identity()
        .unwrap()
        .server_config(Arc::new(PinnedClients::new(pins.clone())));
    let acceptor = TlsAcceptor::from(Arc::new(tls));
    let ((arrive, mut arrivals), mut wires) = (mpsc::unbounded_channel(), HashMap::new());
    loop {
        engine.set_time(now());
        tokio::select! {
            accepted = listener.accept() => {
                let (tcp, _) = accepted.unwrap();
                tcp.set_nodelay(true).unwrap();
                let Ok(stream) = acceptor.accept(tcp).await else { continue };
                let shown = ers_keys::tls::Pin::of(&stream.get_ref().1.peer_certificates().unwrap()[0]);
                let peer = roster.ids().iter().find(|id| pins[id.index()] == shown).unwrap();
                let (connection, (wire, units)) = (engine.on_connected(peer).unwrap(), mpsc::channel(QUEUE));
                wires.insert(peer, (connection, wire));
                tokio::spawn(carry(stream, connection, units, arrive.clone(), reading.subscribe()));
            }
            Some((connection, (record, payloads))) = arrivals.recv() => {
                let digested = |payload| Some((Payload::clone(&payload), engine.link_digest(connection.peer(), &payload)?));
                let payloads = payloads.into_iter().filter_map(digested).collect();
                engine.on_record(connection, &record, payloads).unwrap();
            }
            () = tokio::time::sleep(Duration::from_millis(5)) => {}
        }
        while let jobs = engine.advance().unwrap()
            && !jobs.is_empty()
        {
            jobs.into_iter()
                .for_each(|job| engine.on_hashed(job.run().unwrap()).unwrap());
        }
        for (&peer, (_, wire)) in &wires {
            if engine.link_hasher(peer).is_some() {
                conduct(Turn {
                    engine: &mut engine,
                    peer,
                    drained: wire.capacity() == QUEUE,
                    reading: &reading,
                });
            }
        }
        for output in engine.flush().unwrap() {
            match output {
                Output::Transmit {
                    connection,
                    record,
                    payloads,
                } => {
                    if let Some((_, wire)) = wires
                        .get(&connection.peer())
                        .filter(|(c, _)| *c == connection)
                    {
                        _ = wire.send((record, payloads)).await;
                    }
                }
                Output::Close { connection } => wires.retain(|_, (c, _)| *c != connection),
                Output::Draw { connection, demand } => {
                    let keys = sources[connection.peer().index()].1.draw(demand).await;
                    engine.on_drawn(connection, keys.map_err(failure)).unwrap();
                }
                Output::Fetch {
                    connection,
                    tickets,
                } => {
                    let keys = sources[connection.peer().index()].1.fetch(&tickets).await;
                    engine
                        .on_fetched(connection, keys.map_err(failure))
                        .unwrap();
                }
                _ => {}
            }
        }
    }
}

/// Moves units both ways until either end closes.
async fn carry(
    stream: TlsStream<TcpStream>,
    connection: Connection,
    mut units: mpsc::Receiver<Unit>,
    arrive: mpsc::UnboundedSender<(Connection, Unit)>,
    mut reading: watch::Receiver<bool>,
) {
    let (mut reader, mut writer) = tokio::io::split(stream);
    let read = async {
        while reading.wait_for(|&reads| reads).await.is_ok()
            && let Ok(unit) = read_unit(&mut reader).await
        {
            if !unit.0.is_empty() {
                _ = arrive.send((connection, unit));
            }
        }
    };
    let write = async {
        // An empty unit keeps an idle connection alive.
        while let Some(unit) = timeout(PING_AFTER, units.recv())
            .await
            .unwrap_or(Some(Unit::default()))
            && writer.write_all(&encode(&unit)).await.is_ok()
            && writer.flush().await.is_ok()
        {}
    };
    tokio::select! {
        () = read => {}
        () = write => {}
    }
}

fn encode((record, payloads): &Unit) -> Vec<u8> {
    let mut bytes = (record.len() as u32).to_be_bytes().to_vec();
    bytes.push(payloads.len() as u8);
    bytes.extend(
        payloads
            .iter()
            .flat_map(|payload| payload.length().to_be_bytes()),
    );
    bytes.extend_from_slice(record);
    for payload in payloads {
        bytes.extend_from_slice(payload.source::<Vec<u8>>().unwrap());
    }
    bytes
}

async fn read_unit(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Unit> {
    let mut parts = vec![vec![0; stream.read_u32().await? as usize]];
    for _ in 0..stream.read_u8().await? {
        parts.push(vec![0; stream.read_u64().await? as usize]);
    }
    for part in &mut parts {
        stream.read_exact(part).await?;
    }
    Ok((
        parts.remove(0),
        parts.into_iter().map(Payload::new).collect(),
    ))
}
