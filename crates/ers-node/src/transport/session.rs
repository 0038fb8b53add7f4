//! One connection: its bytes in both directions, and the back-pressure on them.

use std::{
    io,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
    time::Duration,
};

use ers_core::{Connection, Digest, DigestHasher, MemberId, Payload};
use futures_util::TryStreamExt;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    sync::{Semaphore, mpsc},
    time::{sleep, timeout},
};

use super::{SEND_BUFFER_BYTES, Stream, Traffic, Transport, framing::Head, intake::Intake};
use crate::{
    api::ProblemCode,
    driver::Handle,
    problem::Problem,
    spool::{CHUNK_BYTES, MemoryPayload, checked_pieces},
    turns::{Keeper, ONE_SIDED, Seat},
};

/// A connection that has been silent this long says that it is alive.
const PING_AFTER: Duration = Duration::from_secs(15);
/// One from which nothing has come for this long is dead.
const DEAD_AFTER: Duration = Duration::from_secs(60);
/// With this many records unwritten, the engine holds its messages back.
const MAX_UNWRITTEN: usize = 4;
/// The work that one peer may have waiting for the engine, in bytes of records. It keeps a peer
/// that floods from taking more than its turn.
const BACKLOG: u32 = 256 << 10;

type Unit = (Vec<u8>, Vec<Payload>);

#[derive(Default)]
struct Shared {
    hasher: OnceLock<DigestHasher>,
    unwritten: AtomicUsize,
    congested: AtomicBool,
    /// Set if this end takes turns at its key manager.
    seat: Option<Seat>,
}

/// The engine's end of a connection. Dropping it closes the connection after what is queued.
pub(crate) struct Wire {
    units: mpsc::UnboundedSender<Unit>,
    shared: Arc<Shared>,
}

impl Wire {
    /// Queues a record, and says whether the connection is congested now.
    pub(crate) fn send(&self, record: Vec<u8>, payloads: Vec<Payload>) -> bool {
        let congested = self.shared.unwritten.fetch_add(1, Ordering::SeqCst) >= MAX_UNWRITTEN;
        // Set before the unit is queued, so that the writer sees it when it has written that unit.
        self.shared.congested.fetch_or(congested, Ordering::SeqCst);
        _ = self.units.send((record, payloads));
        congested
    }

    pub(crate) fn seat(&self) -> Option<Seat> {
        self.shared.seat.clone()
    }

    pub(crate) fn set_hasher(&self, hasher: DigestHasher) {
        _ = self.shared.hasher.set(hasher);
    }
}

/// Tells the engine when the session ends, however it ends.
struct Session<'a> {
    transport: &'a Transport,
    connection: Connection,
    shared: Arc<Shared>,
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        let connection = self.connection;
        self.transport
            .driver
            .act(move |driver| driver.on_disconnected(connection));
    }
}

impl Transport {
    pub(super) async fn session(&self, peer: MemberId, mut stream: Stream) -> io::Result<()> {
        match &mut stream {
            Stream::Client(tls) => tls.get_mut().1.set_buffer_limit(Some(SEND_BUFFER_BYTES)),
            Stream::Server(tls) => tls.get_mut().1.set_buffer_limit(Some(SEND_BUFFER_BYTES)),
        }
        let (seat, keeper) = match self.turns.get(&peer) {
            Some(turns) => Some(turns.join(peer, self.me < peer).await),
            None => None,
        }
        .unzip();
        let shared = Arc::new(Shared {
            seat,
            ..Shared::default()
        });
        let (units, queue) = mpsc::unbounded_channel();
        let turns = take_turns(keeper, &units);
        let wire = Wire {
            units,
            shared: shared.clone(),
        };
        let connection = self
            .driver
            .call(move |driver| driver.on_connected(peer, wire))
            .await
            .map_err(io::Error::other)?;
        let session = Session {
            transport: self,
            connection,
            shared,
        };
        let (mut reader, mut writer) = tokio::io::split(stream);
        let closed = tokio::select! {
            ended = session.read(&mut reader) => return ended,
            ended = session.write(&mut writer, queue) => ended,
            ended = turns => ended,
        };
        // Closing with unread bytes would reset the connection, and the peer could lose the last
        // records, which tell it why. An error in them, such as a TLS alert, is the better cause.
        let drained = timeout(
            Duration::from_secs(1),
            tokio::io::copy(&mut reader, &mut tokio::io::sink()),
        )
        .await;
        closed.or_else(|error| drained.ok().and_then(Result::err).map_or(Err(error), Err))
    }
}

/// Queues the opening of an end that takes turns, and returns the endless work of taking them.
fn take_turns(
    keeper: Option<Keeper>,
    units: &mpsc::UnboundedSender<Unit>,
) -> impl Future<Output = io::Result<()>> + use<> {
    // Only the engine's end keeps the connection open.
    let units = units.downgrade();
    let ping = move || _ = units.upgrade().map(|units| units.send(Unit::default()));
    if keeper.is_some() {
        (0..Keeper::OPENING).for_each(|_| ping());
    }
    async move {
        match keeper {
            Some(keeper) => keeper.run(ping).await,
            None => std::future::pending().await,
        }
    }
}

impl Session<'_> {
    fn driver(&self) -> &Handle {
        &self.transport.driver
    }

    fn traffic(&self) -> &Traffic {
        &self.transport.traffic[self.connection.peer().index()]
    }

    async fn read(&self, stream: &mut (impl AsyncRead + Unpin)) -> io::Result<()> {
        let (connection, limit) = (
            self.connection,
            self.transport.roster.terms().max_document_bytes,
        );
        let backlog = Arc::new(Semaphore::new(BACKLOG as usize));
        loop {
            let head = timeout(DEAD_AFTER, Head::read(stream, limit)).await??;
            self.traffic().set_problem(None);
            if head.is_pulse() {
                continue;
            }
            let mut payloads = Vec::new();
            for &length in &head.lengths {
                payloads.push(self.read_payload(stream, length).await?);
            }
            self.traffic()
                .bytes_received
                .fetch_add(head.unit_bytes(), Ordering::Relaxed);
            self.note_turns(head.record.is_empty());
            if head.record.is_empty() {
                continue;
            }
            let document_bytes: u64 = head.lengths.iter().sum();
            let weight = 1024 + head.record.len() as u64 + document_bytes / 128;
            let turn = backlog
                .clone()
                .acquire_many_owned(weight.min(BACKLOG.into()) as u32)
                .await
                .map_err(io::Error::other)?;
            self.driver().bring(document_bytes, move |driver| {
                let _turn = turn;
                driver.engine.on_record(connection, &head.record, payloads)
            });
        }
    }

    fn note_turns(&self, keep_alive: bool) {
        let Some(seat) = &self.shared.seat else {
            return;
        };
        seat.hear(keep_alive);
        let (one_sided, noted) = (seat.peer_ignores_turns(), &self.traffic().turns_one_sided);
        if !keep_alive && !noted.swap(one_sided, Ordering::Relaxed) && one_sided {
            let peer = self.transport.roster.name(self.connection.peer());
            tracing::warn!(%peer, "{ONE_SIDED}");
        }
    }

    /// Streams a payload to the spool, and hashes it for the tag that follows.
    async fn read_payload(
        &self,
        stream: &mut (impl AsyncRead + Unpin),
        length: u64,
    ) -> io::Result<(Payload, Digest)> {
        let mut hasher = self
            .shared
            .hasher
            .get()
            .cloned()
            .ok_or(io::ErrorKind::InvalidData)?;
        let (mut intake, mut rest) = (Intake::new(&self.transport.spool, length), length);
        while rest > 0 {
            let (start, buffer) = (intake.buffer().len(), intake.buffer());
            read_piece(stream, rest, buffer).await?;
            hasher.update(&buffer[start..]);
            rest -= (buffer.len() - start) as u64;
            if rest > 0 {
                intake.go_on().await?;
                self.note_streaming();
            }
        }
        let payload = intake.finish().await?;
        if payload.is_declined() {
            self.traffic().set_problem(Some(Problem::new(
                ProblemCode::DiskFull,
                "a document from it waits for free space on this node's disk",
            )));
        }
        Ok((payload, hasher.finish()))
    }

    fn note_streaming(&self) {
        let connection = self.connection;
        self.driver().act(move |driver| {
            driver.engine.on_streaming(connection);
            Ok(())
        });
    }

    async fn write(
        &self,
        stream: &mut (impl AsyncWrite + Unpin),
        mut queue: mpsc::UnboundedReceiver<Unit>,
    ) -> io::Result<()> {
        loop {
            let (record, payloads) = match timeout(PING_AFTER, queue.recv()).await {
                Ok(Some(unit)) => unit,
                Ok(None) => return stream.shutdown().await,
                Err(_) => match &self.shared.seat {
                    // A keep-alive would pass the token, which can wait behind a long document.
                    Some(seat) if seat.peer_takes_turns() => {
                        (Vec::new(), vec![Payload::new(Vec::new())])
                    }
                    Some(seat) if !seat.peer_ignores_turns() => continue,
                    _ => Unit::default(),
                },
            };
            // The engine has closed the link, and a peer that does not read must not hold it open.
            let abandoned = async {
                while !queue.is_closed() {
                    sleep(Duration::from_secs(1)).await;
                }
                sleep(Duration::from_secs(1)).await;
            };
            tokio::select! {
                biased;
                written = self.write_unit(stream, &record, &payloads) => written?,
                () = abandoned => return Ok(()),
            }
            let drained =
                !record.is_empty() && self.shared.unwritten.fetch_sub(1, Ordering::SeqCst) == 1;
            if drained && self.shared.congested.swap(false, Ordering::SeqCst) {
                let connection = self.connection;
                self.driver().act(move |driver| {
                    driver.engine.set_congested(connection, false);
                    Ok(())
                });
            }
        }
    }

    async fn write_unit(
        &self,
        stream: &mut (impl AsyncWrite + Unpin),
        record: &[u8],
        payloads: &[Payload],
    ) -> io::Result<()> {
        let head = Head::encode(record, payloads);
        // Counted first, so that the count is never behind what the peer has acted on.
        let bytes =
            head.len() as u64 + payloads.iter().map(|payload| payload.length()).sum::<u64>();
        self.traffic()
            .bytes_sent
            .fetch_add(bytes, Ordering::Relaxed);
        stream.write_all(&head).await?;
        for payload in payloads {
            if let Some(memory) = payload.source::<MemoryPayload>() {
                stream.write_all(&memory.bytes).await?;
                continue;
            }
            // A changed document ends the connection, since the peer would take it for a bad tag.
            // The engine finds the damage itself when it hashes for the next epoch.
            let mut pieces = checked_pieces(payload.clone(), 0, 0..payload.length());
            while let Some(piece) = pieces.try_next().await? {
                stream.write_all(&piece).await?;
            }
        }
        stream.flush().await
    }
}

/// Appends the next piece of a payload, of which `rest` bytes are still to come.
async fn read_piece(
    stream: &mut (impl AsyncRead + Unpin),
    rest: u64,
    buffer: &mut Vec<u8>,
) -> io::Result<()> {
    let mut piece = stream.take(rest.min(CHUNK_BYTES as u64));
    while piece.limit() > 0 {
        if timeout(DEAD_AFTER, piece.read_buf(buffer)).await?? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests;
