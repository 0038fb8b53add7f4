//! The records that cross a connection, and the limits on them.

use serde::{Deserialize, Serialize};

use crate::{Bits, MemberId, codec, key::KeyTicket, message::Message, parameters::MAX_FRAME_BYTES};

/// The first byte of every record.
const VERSION: u8 = 1;

/// The most bytes in a record.
pub const MAX_RECORD_BYTES: usize = MAX_FRAME_BYTES as usize;

/// The most bytes in a record of the handshake. Three of them fit one tag.
pub(super) const MAX_HANDSHAKE_BYTES: usize = 256 << 10;

/// The most messages in a frame.
pub(super) const MAX_MESSAGES: usize = 4096;

/// The most payloads that travel with one record.
const MAX_PAYLOADS: usize = 64;

/// The most bytes in the payloads of one record, unless there is only one.
const MAX_SHARED_PAYLOAD_BYTES: u64 = 8 << 20;

/// Whether payloads of these lengths may travel with one record. A transport checks this before
/// it reads them.
pub fn payloads_fit(lengths: &[u64], max_document_bytes: u64) -> bool {
    let total = lengths
        .iter()
        .fold(0, |sum: u64, &length| sum.saturating_add(length));
    lengths.len() <= MAX_PAYLOADS
        && lengths.iter().all(|&length| length <= max_document_bytes)
        && (lengths.len() == 1 || total <= MAX_SHARED_PAYLOAD_BYTES)
}

/// What one end says of itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hello {
    /// Who speaks.
    pub from: MemberId,
    /// This end's half of the epoch's name.
    pub nonce: u64,
    /// Changes when the node has voided its slots.
    pub incarnation: u64,
}

/// One record. Only [`Record::Frame`] and what [`Record::Confirm`] covers are authenticated.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Record {
    /// The first record, with the sender's whole roster.
    Greeting(Hello, Vec<u8>),
    /// The keys that the sender drew for the epoch.
    Tickets(Vec<KeyTicket>),
    /// The epoch's first tag, over both greetings and both lists of tickets.
    Confirm(Bits),
    /// Encoded messages and their tag.
    Frame(#[serde(serialize_with = "codec::as_bytes")] Vec<u8>, Bits),
    /// The sender has fetched the keys last announced to it. This only paces the announcer: both
    /// ends use announced keys in the same order whether it is true or not.
    Fetched,
}

/// Why bytes are no record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    /// They are of another version.
    Version(u8),
    /// They are malformed or too long.
    Malformed,
}

impl Record {
    /// The bytes on the wire.
    pub fn encode(&self) -> Vec<u8> {
        codec::encode(&(VERSION, self))
    }

    /// Reads a record.
    pub fn decode(bytes: &[u8]) -> Result<Self, Unreadable> {
        // Only a frame may be large. The check comes first because decoded lists outgrow their bytes.
        const FRAME: u8 = 3;
        let limit = if bytes.get(1) == Some(&FRAME) {
            MAX_RECORD_BYTES
        } else {
            MAX_HANDSHAKE_BYTES
        };
        match bytes.split_first() {
            Some((&VERSION, rest)) if bytes.len() <= limit => {
                codec::decode(rest).ok_or(Unreadable::Malformed)
            }
            Some((&VERSION, _)) | None => Err(Unreadable::Malformed),
            Some((&version, _)) => Err(Unreadable::Version(version)),
        }
    }
}

/// The content of a frame.
pub fn encode_messages<'a>(messages: impl IntoIterator<Item = &'a Message>) -> Vec<u8> {
    messages.into_iter().fold(Vec::new(), codec::append)
}

/// Reads the content of a frame.
pub fn decode_messages(mut content: &[u8]) -> Option<Vec<Message>> {
    let mut messages = Vec::new();
    while !content.is_empty() && messages.len() < MAX_MESSAGES {
        let (message, rest) = postcard::take_from_bytes(content).ok()?;
        messages.push(message);
        content = rest;
    }
    content.is_empty().then_some(messages)
}
