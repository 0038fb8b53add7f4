//! Answers that come piece by piece.

use std::sync::Arc;

use bytes::Bytes;
use ers_core::SlotName;
use http_body_util::BodyExt;
use hyper::body::Incoming;

use super::{
    Client,
    connect::{Connection, Endpoint},
};
use crate::{Error, api::LedgerEntry};

/// A document on its way from the node.
pub struct Download {
    body: Incoming,
    /// It serves the next request once the body has ended.
    connection: Option<Connection>,
    endpoint: Arc<Endpoint>,
    /// Whom to ask why it broke off, and about which slot.
    origin: Option<(Client, SlotName)>,
}

impl Download {
    pub(super) fn new(body: Incoming, connection: Connection, endpoint: Arc<Endpoint>) -> Self {
        Self {
            body,
            connection: Some(connection),
            endpoint,
            origin: None,
        }
    }

    pub(super) fn of_slot(self, client: Client, slot: SlotName) -> Self {
        Self {
            origin: Some((client, slot)),
            ..self
        }
    }

    /// The next piece, or `None` after the last. A download that breaks off is an error.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        let error = match self.body.frame().await.transpose() {
            Ok(Some(frame)) => return Ok(Some(frame.into_data().unwrap_or_default())),
            Ok(None) => {
                if let Some(connection) = self.connection.take() {
                    self.endpoint.reuse(connection);
                }
                return Ok(None);
            }
            Err(error) => self.endpoint.unreachable(error),
        };
        let Some((client, slot)) = &self.origin else {
            return Err(error);
        };
        // Once an answer has begun, the node can show damage or a token's end only by breaking it off.
        if let Ok(status) = client.status().await
            && status.damage.latest.contains(&slot.to_string())
        {
            return Err(Error::damaged_document());
        }
        Err(client.refusal().await.unwrap_or(error))
    }
}

/// The node's verdicts as it gives them.
pub struct Verdicts {
    client: Client,
    stream: Download,
    unread: Vec<u8>,
}

impl Verdicts {
    pub(super) fn new(client: Client, stream: Download) -> Self {
        Self {
            client,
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
            let Some(piece) = self.stream.next().await? else {
                let stopped = self.stream.endpoint.unreachable("it has stopped");
                return Err(self.client.refusal().await.unwrap_or(stopped));
            };
            self.unread.extend(&piece);
        }
    }
}
