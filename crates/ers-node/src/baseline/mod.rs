//! What the disk and the loopback interface cost without the protocol, for benchmarks to stand
//! beside. This module is not a stable API.

mod delivery;

use std::{
    io::{self, Read, Write},
    net::{Ipv4Addr, TcpListener, TcpStream},
    os::unix::fs::FileExt,
    path::Path,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use ers_core::Payload;
use ers_keys::tls::{self, PinnedClients, PinnedServer};
use futures_util::TryStreamExt;
use futures_util::future::BoxFuture;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, BufReader},
    task::JoinSet,
};
use tokio_rustls::{TlsAcceptor, TlsConnector, client, server};

pub use self::delivery::delivery_rate;
pub use crate::client::caller::{Call, Caller};
use crate::{
    spool::{FilePayload, SharedFile, Spool, pieces},
    transport::{SEND_BUFFER_BYTES, read_buffer_bytes},
};

const SAMPLES: usize = 41;
const PAGE_BYTES: usize = 4096;

fn median(mut sample: impl FnMut(u64) -> io::Result<()>) -> io::Result<Duration> {
    let timed = |index| {
        let started = Instant::now();
        sample(index).map(|()| started.elapsed())
    };
    let mut times = (0..SAMPLES as u64)
        .map(timed)
        .collect::<io::Result<Vec<_>>>()?;
    times.sort_unstable();
    Ok(times[SAMPLES / 2])
}

/// The time that one signature cannot do without, if each sync and hop had the machine to itself.
///
/// Nine commits follow each other: the signature, SEND, ECHO, READY, the delivery, the opening,
/// its ECHO, its READY and the verdict. The first three wait for the document to be synced. Ten
/// hops lie between the client's request and its answer, and the first three carry the document.
pub fn latency_floor(dir: &Path, document_bytes: usize) -> io::Result<Duration> {
    let (file, document) = (tempfile::tempfile_in(dir)?, vec![1; document_bytes.max(1)]);
    let write = |bytes: &[u8], offset| {
        file.write_all_at(bytes, offset)
            .and_then(|()| file.sync_data())
    };
    let keep = median(|index| write(&document, index * document.len() as u64))?;
    let commit = median(|_| write(&[2; PAGE_BYTES], 0))?;
    let hop = round_trip(&[0])? / 2;
    let carry = round_trip(&document)?.saturating_sub(hop);
    Ok(9 * commit + 3 * keep + 7 * hop + 3 * carry)
}

/// Sends `message` to another thread over plain TCP, and waits for one byte in return.
fn round_trip(message: &[u8]) -> io::Result<Duration> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let mut near = TcpStream::connect(listener.local_addr()?)?;
    let (mut far, _) = listener.accept()?;
    near.set_nodelay(true).and(far.set_nodelay(true))?;
    let mut received = vec![0; message.len()];
    thread::spawn(move || {
        while far
            .read_exact(&mut received)
            .and_then(|()| far.write_all(&[0]))
            .is_ok()
        {}
    });
    median(|_| {
        near.write_all(message)
            .and_then(|()| near.read_exact(&mut [0]))
    })
}

type Sending = client::TlsStream<tokio::net::TcpStream>;
type Receiving = server::TlsStream<BufReader<tokio::net::TcpStream>>;

/// A connection to each of so many receivers, with the links' TLS and buffers.
async fn tls_pairs(receivers: usize) -> io::Result<Vec<(Sending, Receiving)>> {
    let identity = tls::self_signed("baseline")
        .and_then(|pem| pem.identity())
        .map_err(io::Error::other)?;
    let acceptor = TlsAcceptor::from(Arc::new(
        identity.server_config(Arc::new(PinnedClients::new([identity.pin()]))),
    ));
    let connector = TlsConnector::from(Arc::new(
        identity.client_config(Arc::new(PinnedServer::new(identity.pin()))),
    ));
    let listener = tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;

    let mut pairs = Vec::new();
    for _ in 0..receivers {
        let near = tokio::net::TcpStream::connect(listener.local_addr()?).await?;
        let far =
            BufReader::with_capacity(read_buffer_bytes(receivers + 1), listener.accept().await?.0);
        near.set_nodelay(true)?;
        pairs.push(tokio::try_join!(
            connector.connect(Ipv4Addr::LOCALHOST.into(), near),
            acceptor.accept(far)
        )?);
    }
    for (near, _) in &mut pairs {
        near.get_mut().1.set_buffer_limit(Some(SEND_BUFFER_BYTES));
    }
    Ok(pairs)
}

/// The time to send `file` to so many receivers at once, over the links' TLS and into spools
/// under `dir`, until each has it on its disk.
pub async fn transfer(dir: &Path, file: &Path, receivers: usize) -> io::Result<Duration> {
    boxed_transfer(dir, file, receivers).await
}

/// Behind a box it is compiled here, and so optimised like the node that it is compared with.
#[inline(never)]
fn boxed_transfer<'a>(
    dir: &'a Path,
    file: &'a Path,
    receivers: usize,
) -> BoxFuture<'a, io::Result<Duration>> {
    Box::pin(time_transfer(dir, file, receivers))
}

async fn time_transfer(dir: &Path, file: &Path, receivers: usize) -> io::Result<Duration> {
    let dir = dir.join("baseline");
    let (length, spool) = (file.metadata()?.len(), Spool::open(&dir)?);
    let payload = Payload::new(FilePayload {
        file: SharedFile::new(file.to_owned(), false),
        offset: 0,
        length,
        spooled: false,
    });
    let pairs = tls_pairs(receivers).await?;
    let (started, mut tasks) = (Instant::now(), JoinSet::new());
    for (mut near, mut far) in pairs {
        let (payload, mut writer) = (payload.clone(), spool.writer(length, true));
        let send = tokio::spawn(async move {
            let mut pieces = pieces(payload, 0..length);
            while let Some(piece) = pieces.try_next().await? {
                near.write_all(&piece).await?;
            }
            near.shutdown().await.map(|()| near)
        });
        tasks.spawn(async move {
            while far.read_buf(&mut writer.buffer).await? > 0 {
                writer.spill().await?;
            }
            Ok::<_, io::Error>((writer.finish().await?, send.await??))
        });
    }
    // Deleting the copies takes time too. It belongs neither here nor to what is timed next.
    let copies = tasks.join_all().await;
    let elapsed = started.elapsed();
    std::fs::remove_dir_all(dir)?;
    copies
        .into_iter()
        .try_for_each(|copy| copy.map(drop))
        .map(|()| elapsed)
}
