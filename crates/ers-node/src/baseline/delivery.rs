//! Documents that are only delivered and synced at every node, as fast as that goes.
//!
//! They take a signature's way: over plain TCP to the signer, over the links' TLS to the presenter,
//! and from there to each other receiver. They flow as one stream, with no header, hash or vote.
//! A node passes them on before it has synced them, writes them past the page cache without a copy,
//! and syncs all that has gathered at once.

use std::{
    fs::File,
    io::{self, IoSlice, Write},
    net::Ipv4Addr,
    ops::Range,
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::{
        mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
        watch,
    },
    task::JoinSet,
};

use super::{PAGE_BYTES, tls_pairs};

const BLOCK_BYTES: usize = 512 << 10;
/// Each node may hold about as much as a real one has in memory.
const BLOCKS: usize = 96;

/// A piece of the stream, which gives its buffer back when all are done with it.
struct Block {
    buffer: Vec<u8>,
    free: UnboundedSender<Vec<u8>>,
}

/// The part of a buffer that a direct write can take.
fn aligned(buffer: &[u8]) -> Range<usize> {
    let start = buffer.as_ptr().addr().wrapping_neg() % PAGE_BYTES;
    start..start + BLOCK_BYTES
}

impl Block {
    fn bytes(&self) -> &[u8] {
        &self.buffer[aligned(&self.buffer)]
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        _ = self.free.send(std::mem::take(&mut self.buffer));
    }
}

/// The tasks of all nodes, and how many bytes each has synced.
#[derive(Default)]
struct Nodes {
    tasks: JoinSet<io::Result<()>>,
    synced: Vec<watch::Receiver<u64>>,
}

impl Nodes {
    fn add(
        &mut self,
        dir: &Path,
        from: impl AsyncRead + Unpin + Send + 'static,
        to: Vec<impl AsyncWrite + Unpin + Send + 'static>,
    ) -> io::Result<()> {
        let (file, (count, synced)) = (tempfile::tempfile_in(dir)?, watch::channel(0));
        let (disk, blocks) = unbounded_channel();
        self.tasks
            .spawn_blocking(move || keep(file, blocks, &count));
        self.synced.push(synced);
        let mut takers = vec![disk];
        for peer in to {
            let (link, blocks) = unbounded_channel();
            self.tasks.spawn(send(peer, blocks));
            takers.push(link);
        }
        self.tasks.spawn(receive(from, takers));
        Ok(())
    }

    /// The bytes that every node has synced after `span`.
    async fn synced_after(&mut self, span: Duration) -> io::Result<u64> {
        if let Ok(Some(ended)) = tokio::time::timeout(span, self.tasks.join_next()).await {
            ended??;
            return Err(io::Error::other("a node has stopped"));
        }
        let synced = self.synced.iter().map(|count| *count.borrow());
        Ok(synced.min().unwrap_or(0))
    }
}

async fn receive(
    mut from: impl AsyncRead + Unpin,
    takers: Vec<UnboundedSender<Arc<Block>>>,
) -> io::Result<()> {
    let (free, mut buffers) = unbounded_channel();
    (0..BLOCKS).for_each(|_| _ = free.send(vec![0; BLOCK_BYTES + PAGE_BYTES]));
    while let Some(mut buffer) = buffers.recv().await {
        let (part, free) = (aligned(&buffer), free.clone());
        from.read_exact(&mut buffer[part]).await?;
        let block = Arc::new(Block { buffer, free });
        takers.iter().for_each(|to| _ = to.send(block.clone()));
    }
    Ok(())
}

async fn send(
    mut to: impl AsyncWrite + Unpin,
    mut blocks: UnboundedReceiver<Arc<Block>>,
) -> io::Result<()> {
    while let Some(block) = blocks.recv().await {
        to.write_all(block.bytes()).await?;
        to.flush().await?;
    }
    Ok(())
}

fn keep(
    mut file: File,
    mut blocks: UnboundedReceiver<Arc<Block>>,
    synced: &watch::Sender<u64>,
) -> io::Result<()> {
    // A file system that refuses this is written through the cache, as by a node.
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fcntl_setfl(&file, rustix::fs::OFlags::DIRECT);
    let mut batch = Vec::new();
    // The other half of the blocks fills meanwhile.
    while blocks.blocking_recv_many(&mut batch, BLOCKS / 2) > 0 {
        let mut slices = Vec::from_iter(batch.iter().map(|block| IoSlice::new(block.bytes())));
        let mut rest = &mut slices[..];
        while !rest.is_empty() {
            match file.write_vectored(rest)? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                count => IoSlice::advance_slices(&mut rest, count),
            }
        }
        file.sync_data()?;
        synced.send_modify(|bytes| *bytes += (batch.len() * BLOCK_BYTES) as u64);
        batch.clear();
    }
    Ok(())
}

/// The bytes a second that reach the disks of a signer and all its receivers, in files under `dir`.
/// It measures for `span`, after a fifth of that to warm up.
pub async fn delivery_rate(dir: &Path, receivers: usize, span: Duration) -> io::Result<f64> {
    boxed_rate(dir, receivers, span).await
}

/// Behind a box it is compiled here, and so optimised like the node that it is compared with.
#[inline(never)]
fn boxed_rate(dir: &Path, receivers: usize, span: Duration) -> BoxFuture<'_, io::Result<f64>> {
    Box::pin(measure_rate(dir, receivers, span))
}

async fn measure_rate(dir: &Path, receivers: usize, span: Duration) -> io::Result<f64> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let mut caller = TcpStream::connect(listener.local_addr()?).await?;
    let (mut near, far): (Vec<_>, Vec<_>) = tls_pairs(receivers).await?.into_iter().unzip();
    let mut nodes = Nodes::default();
    let mut onward = near.split_off(1);
    nodes.add(dir, listener.accept().await?.0, near)?;
    for from in far {
        // The first is the presenter.
        nodes.add(dir, from, std::mem::take(&mut onward))?;
    }
    nodes.tasks.spawn(async move {
        let documents = vec![b'e'; BLOCK_BYTES];
        loop {
            caller.write_all(&documents).await?;
        }
    });
    let (before, started) = (nodes.synced_after(span / 5).await?, Instant::now());
    let mut after = nodes.synced_after(span).await?;
    while after == before {
        after = nodes.synced_after(Duration::from_millis(10)).await?;
    }
    let rate = (after - before) as f64 / started.elapsed().as_secs_f64();
    nodes.tasks.shutdown().await;
    Ok(rate)
}
