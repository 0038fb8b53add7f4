//! A delay for the links of a network on this machine.

use std::{
    io,
    net::{SocketAddr, TcpListener},
    thread,
    time::Duration,
};

use bytes::BytesMut;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    runtime,
    sync::{Semaphore, mpsc, oneshot},
    time::{Instant, sleep, sleep_until},
};

/// The most that is on its way in one direction of a link: 10 Gbit/s for 25 ms.
const UNDER_WAY_BYTES: usize = 32 << 20;
const READ_BYTES: usize = 256 << 10;

/// Passes connections on, with a delay each way. It has a thread of its own, so that the
/// program's other work adds nothing to the delay. Dropping it closes every connection.
pub(super) struct Relay {
    _stop: oneshot::Sender<()>,
}

impl Relay {
    /// What a listener accepts goes to the address beside it.
    pub(super) fn start(
        routes: Vec<(TcpListener, SocketAddr)>,
        delay: Duration,
    ) -> io::Result<Self> {
        let (stop, stopped) = oneshot::channel();
        for (listener, _) in &routes {
            listener.set_nonblocking(true)?;
        }
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        for (listener, target) in routes {
            runtime.spawn(serve(listener, target, delay));
        }
        thread::Builder::new().spawn(move || _ = runtime.block_on(stopped))?;
        Ok(Self { _stop: stop })
    }
}

async fn serve(listener: TcpListener, target: SocketAddr, delay: Duration) -> io::Result<()> {
    let listener = tokio::net::TcpListener::from_std(listener)?;
    loop {
        match listener.accept().await {
            Ok((near, _)) => _ = tokio::spawn(join(near, target, delay)),
            // The node that dialled tries again.
            Err(_) => sleep(Duration::from_millis(100)).await,
        }
    }
}

async fn join(mut near: TcpStream, target: SocketAddr, delay: Duration) -> io::Result<()> {
    let mut far = TcpStream::connect(target).await?;
    near.set_nodelay(true).and(far.set_nodelay(true))?;
    let ((from_near, to_near), (from_far, to_far)) = (near.split(), far.split());
    tokio::try_join!(
        carry(from_near, to_far, delay),
        carry(from_far, to_near, delay)
    )
    .map(drop)
}

/// Writes each piece `delay` after it was read, and reads on meanwhile.
async fn carry(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    delay: Duration,
) -> io::Result<()> {
    let room = &Semaphore::new(UNDER_WAY_BYTES);
    let (sender, mut under_way) = mpsc::unbounded_channel();
    let read = async move {
        let mut buffer = BytesMut::new();
        loop {
            if buffer.capacity() < READ_BYTES / 4 {
                buffer.reserve(READ_BYTES);
            }
            let count = from.read_buf(&mut buffer).await?;
            if count == 0 {
                return Ok(());
            }
            let due = Instant::now() + delay;
            let held = room.acquire_many(count as u32).await;
            _ = sender.send((due, buffer.split(), held));
        }
    };
    let write = async {
        while let Some((due, piece, _held)) = under_way.recv().await {
            sleep_until(due).await;
            to.write_all(&piece).await?;
        }
        to.shutdown().await
    };
    tokio::try_join!(read, write).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn many_pieces_arrive_whole_after_one_delay() {
        let (delay, started) = (Duration::from_millis(25), Instant::now());
        let sent: Vec<u8> = (0..3_000_000u32).map(|n| (n % 251) as u8).collect();
        let mut received = Vec::new();
        carry(&sent[..], &mut received, delay).await.unwrap();
        assert_eq!(started.elapsed(), delay);
        assert!(received == sent);
    }
}
