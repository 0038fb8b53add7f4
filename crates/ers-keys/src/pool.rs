//! Kept-alive HTTP/1.1 connections to one server, for the clients of key managers and of nodes.
//!
//! `hyper-util` has a pool too, but it dials while it waits for a kept connection, so it cannot
//! keep to the few connections that a key manager allows.

use std::{
    error::Error,
    sync::Mutex,
    time::{Duration, Instant},
};

use hyper::{
    Request, Response,
    body::{Body, Incoming},
    client::conn::http1,
};
use hyper_util::rt::TokioIo;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    task::JoinHandle,
};

use crate::sync::lock;

/// One connection, for requests with bodies of type `B`.
pub struct Connection<B> {
    sender: http1::SendRequest<B>,
    driver: JoinHandle<hyper::Result<()>>,
}

impl<B> Connection<B>
where
    B: Body<Data: Send, Error: Into<Box<dyn Error + Send + Sync>>> + Send + 'static,
{
    /// Starts to speak HTTP over a stream.
    pub async fn over(
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    ) -> hyper::Result<Self> {
        let (sender, driver) = http1::handshake(TokioIo::new(stream)).await?;
        let driver = tokio::spawn(driver);
        Ok(Self { sender, driver })
    }

    /// Sends a request. The connection may be kept once the response's body has been read.
    pub async fn send(self, request: Request<B>) -> hyper::Result<(Response<Incoming>, Self)> {
        let Self { mut sender, driver } = self;
        let sent = async {
            sender.ready().await?;
            sender.send_request(request).await
        };
        match sent.await {
            Ok(response) => Ok((response, Self { sender, driver })),
            // Only the driver knows why it ended before the request. In TLS 1.3 that is how a
            // refused certificate shows.
            Err(error) if error.is_closed() || error.is_canceled() => {
                drop(sender);
                Err(driver.await.ok().and_then(Result::err).unwrap_or(error))
            }
            Err(error) => Err(error),
        }
    }
}

/// The connections that are idle.
pub struct Pool<B> {
    idle: Mutex<Vec<(Connection<B>, Instant)>>,
    keep_for: Duration,
}

impl<B> Pool<B> {
    /// A pool that gives a connection up once it has been idle for `keep_for`.
    pub fn new(keep_for: Duration) -> Self {
        let idle = Mutex::default();
        Self { idle, keep_for }
    }

    /// The newest connection that still seems open.
    pub async fn take(&self) -> Option<Connection<B>> {
        loop {
            let (mut connection, since) = lock(&self.idle).pop()?;
            if since.elapsed() < self.keep_for && connection.sender.ready().await.is_ok() {
                return Some(connection);
            }
        }
    }

    /// Keeps a connection whose last response has been read.
    pub fn keep(&self, connection: Connection<B>) {
        lock(&self.idle).push((connection, Instant::now()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_a_fresh_and_open_connection_comes_back() {
        for (keep_for, open, expected) in [
            (Duration::MAX, true, true),
            (Duration::MAX, false, false),
            (Duration::ZERO, true, false),
        ] {
            let (near, far) = tokio::io::duplex(64);
            let _far = open.then_some(far);
            let pool = Pool::<String>::new(keep_for);
            let connection = Connection::over(near).await.unwrap();
            while !open && !connection.driver.is_finished() {
                tokio::task::yield_now().await;
            }
            pool.keep(connection);
            assert_eq!(pool.take().await.is_some(), expected);
            assert!(pool.take().await.is_none());
        }
    }
}
