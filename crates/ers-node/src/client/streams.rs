//! Answers that come piece by piece.

use std::sync::Arc;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::Incoming;

use super::connect::Endpoint;
use crate::{Error, api::LedgerEntry};

/// A document on its way from the node.
pub struct Download {
    body: Incoming,
    endpoint: Arc<Endpoint>,
}

impl Download {
    pub(super) fn new(body: Incoming, endpoint: Arc<Endpoint>) -> Self {
        Self { body, endpoint }
    }

    /// The next piece, or `None` after the last. A download that breaks off is an error.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        let frame = self
            .body
            .frame()
            .await
            .transpose()
            .map_err(|error| self.endpoint.unreachable(error))?;
        Ok(frame.map(|frame| frame.into_data().unwrap_or_default()))
    }
}

/// The node's verdicts as it gives them.
pub struct Verdicts {
    stream: Download,
    unread: Vec<u8>,
}

impl Verdicts {
    pub(super) fn new(stream: Download) -> Self {
        Self {
            stream,
            unread: Vec::new(),
        }
    }

    /// The next decided entry. If the node stops, follow again after the last sequence number.
    pub async fn next(&mut self) -> Result<LedgerEntry, Error> {
        loop {
            while let Some(end) = self.unread.iter().position(|&byte| byte == b'\n') {
                let line: Vec<u8> = self.unread.drain(..=end).collect();
                if let Some(data) = line.strip_prefix(b"data:") {
                    return serde_json::from_slice(data)
                        .map_err(|error| self.stream.endpoint.unreachable(error));
                }
            }
            let piece = self.stream.next().await?;
            self.unread
                .extend(&piece.ok_or_else(|| self.stream.endpoint.unreachable("it has stopped"))?);
        }
    }
}
