//! How records and payloads lie in the stream.
//!
//! A unit is the record's length in four bytes, the number of payloads in one, each payload's
//! length in eight, the record, and the payloads. Numbers are big-endian. A unit with an empty
//! record shows that the connection is alive, and spends no key. Between ends that take turns at
//! their key managers it also passes the turn, so those show that they are alive by a pulse: an
//! empty record with one empty payload.

use std::io;

use ers_core::{MAX_RECORD_BYTES, Payload, payloads_fit};
use tokio::io::{AsyncRead, AsyncReadExt};

/// A unit without its payloads' bytes.
pub(super) struct Head {
    pub(super) record: Vec<u8>,
    pub(super) lengths: Vec<u64>,
}

impl Head {
    pub(super) fn encode(record: &[u8], payloads: &[Payload]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(5 + 8 * payloads.len() + record.len());
        bytes.extend((record.len() as u32).to_be_bytes());
        bytes.push(payloads.len() as u8);
        bytes.extend(
            payloads
                .iter()
                .flat_map(|payload| payload.length().to_be_bytes()),
        );
        bytes.extend(record);
        bytes
    }

    /// Reads a head, and refuses one that is over a limit before it takes memory for it.
    pub(super) async fn read(
        stream: &mut (impl AsyncRead + Unpin),
        max_document_bytes: u64,
    ) -> io::Result<Self> {
        let (length, count) = (stream.read_u32().await? as usize, stream.read_u8().await?);
        let mut lengths = Vec::new();
        for _ in 0..count {
            lengths.push(stream.read_u64().await?);
        }
        if length > MAX_RECORD_BYTES
            || !payloads_fit(&lengths, max_document_bytes)
            || (length == 0 && count > 0 && lengths != [0])
        {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "the peer sent a frame or document over the limit",
            ));
        }
        let mut record = vec![0; length];
        stream.read_exact(&mut record).await?;
        Ok(Self { record, lengths })
    }

    pub(super) fn is_pulse(&self) -> bool {
        self.record.is_empty() && !self.lengths.is_empty()
    }

    /// The length of the whole unit.
    pub(super) fn unit_bytes(&self) -> u64 {
        5 + self.record.len() as u64 + self.lengths.iter().map(|length| 8 + length).sum::<u64>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_head_over_a_limit_or_cut_short_is_refused() {
        let payloads = [Payload::new(vec![0; 3]), Payload::new(vec![0; 100])];
        let bytes = Head::encode(b"record", &payloads);
        let head = Head::read(&mut &bytes[..], 100).await.unwrap();
        assert_eq!(
            (&head.record[..], &head.lengths[..], head.unit_bytes()),
            (&b"record"[..], &[3, 100][..], 130)
        );

        assert!(Head::read(&mut &bytes[..], 99).await.is_err());
        assert!(
            Head::read(
                &mut &Head::encode(&vec![0; MAX_RECORD_BYTES + 1], &[])[..],
                100
            )
            .await
            .is_err()
        );
        for end in 0..bytes.len() {
            assert!(Head::read(&mut &bytes[..end], 100).await.is_err());
        }
    }
}
