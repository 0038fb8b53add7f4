//! What travels with the documents: the signed header, the signature and the delivery tag.

use serde::{Deserialize, Serialize};

use crate::{Name, Roster, RosterVersion, SlotName, Timestamp, bits::Bits, codec};

/// The most documents under one signature.
pub const MAX_DOCUMENTS: usize = 10_000;
/// The most bytes in a document's name.
pub const MAX_NAME_BYTES: usize = 1024;
/// The most bytes in a comment.
pub const MAX_COMMENT_BYTES: usize = 2048;

/// In memory each document has a name, a length and a fingerprint of its own.
pub(crate) const DOCUMENT_OVERHEAD: usize = 128;

/// A document's name and length.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Document {
    /// The name as the signer gave it: any bytes. Show it through [`crate::text::Escaped`].
    #[serde(serialize_with = "codec::as_bytes")]
    pub name: Vec<u8>,
    /// The length in bytes.
    pub length: u64,
}

/// What is signed besides the documents' bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    /// The network on which it was signed.
    pub network: Name,
    /// The slot, which names the signer and the presenter.
    pub slot: SlotName,
    /// When it was signed, by the signer's clock.
    pub time: Timestamp,
    /// Until when it can be presented, by the signer's clock.
    pub expires: Timestamp,
    /// The signer's comment. Show it through [`crate::text::Escaped`].
    pub comment: String,
    /// The documents, in the order in which their bytes follow each other.
    pub documents: Vec<Document>,
}

impl Header {
    /// The documents' lengths added up, or `u64::MAX` if that is more.
    pub fn payload_bytes(&self) -> u64 {
        total_length(&self.documents)
    }

    /// The bytes that are hashed before the documents. The encoding is injective, says where it
    /// ends and holds every length, so header and documents together are injective too.
    pub(crate) fn encode(&self) -> Vec<u8> {
        codec::encode(&(b"ers\x01", self))
    }
}

fn total_length(documents: &[Document]) -> u64 {
    documents
        .iter()
        .fold(0, |sum: u64, document| sum.saturating_add(document.length))
}

/// The content of a signature file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Envelope {
    /// The signed header.
    pub header: Header,
    /// The signature proper: the tag, which the `paper` policy follows with the masked hash key.
    pub signature: Bits,
    /// The tag with which the presenter tells a wrong file before it opens the slot. It is empty
    /// under the `paper` policy.
    pub delivery_tag: Bits,
}

/// Why a roster does not allow some documents or an envelope.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unfit {
    /// There are no documents, or too many.
    #[error("a signature covers 1 to {MAX_DOCUMENTS} documents")]
    DocumentCount,
    /// The documents are too long.
    #[error("the documents have {bytes} bytes, and the roster allows {limit} under one signature")]
    TooLarge {
        /// Their length.
        bytes: u64,
        /// The roster's `max_document_bytes`.
        limit: u64,
    },
    /// A name or the comment is too long.
    #[error("a name may have {MAX_NAME_BYTES} bytes and a comment {MAX_COMMENT_BYTES}")]
    TextTooLong,
    /// Names and comment together are too long.
    #[error("the names and the comment do not fit a header of {limit} bytes")]
    HeaderTooLarge {
        /// The most bytes in a header.
        limit: u64,
    },
    /// The bytes given are not as many as the header says.
    #[error("the documents do not have the lengths that the header gives")]
    WrongLength,
    /// The signature was made on another network.
    #[error("the signature was made on the network {0}")]
    OtherNetwork(Name),
    /// The slot's parties, or the lengths of the tags, belong to another roster.
    #[error("the signature was not made under this roster")]
    OtherRoster,
}

/// Room in a header for everything but the comment and the documents.
pub(crate) const FIXED_HEADER_BYTES: u64 = 256;

impl Roster {
    /// Checks that `documents` and `comment` can be signed, before any key is spent on them.
    pub fn admit(&self, documents: &[Document], comment: &str) -> Result<(), Unfit> {
        if !(1..=MAX_DOCUMENTS).contains(&documents.len()) {
            return Err(Unfit::DocumentCount);
        }
        if comment.len() > MAX_COMMENT_BYTES
            || documents.iter().any(|d| d.name.len() > MAX_NAME_BYTES)
        {
            return Err(Unfit::TextTooLong);
        }
        self.admit_sizes(documents, comment)
    }

    fn admit_sizes(&self, documents: &[Document], comment: &str) -> Result<(), Unfit> {
        let (bytes, limit) = (total_length(documents), self.terms().max_document_bytes);
        if bytes > limit {
            return Err(Unfit::TooLarge { bytes, limit });
        }
        let limit = self.parameters().max_header_bytes();
        if FIXED_HEADER_BYTES + codec::size(&(comment, documents)) as u64 > limit {
            return Err(Unfit::HeaderTooLarge { limit });
        }
        Ok(())
    }
}

impl Envelope {
    /// About the memory that it takes beyond its encoding, with its documents' fingerprints.
    pub(crate) fn overhead(&self) -> usize {
        DOCUMENT_OVERHEAD * self.header.documents.len()
    }

    /// Checks that the envelope and `payload_bytes` of documents can be presented under `roster`.
    /// Every member comes to the same answer.
    pub(crate) fn check(
        &self,
        roster: &Roster,
        payload_bytes: u64,
    ) -> Result<crate::SlotId, Unfit> {
        let (header, parameters) = (&self.header, roster.parameters());
        if header.network != *roster.network() {
            return Err(Unfit::OtherNetwork(header.network.clone()));
        }
        if header.is_shared() && roster.version() >= RosterVersion::V2 {
            header.calls().ok_or(Unfit::DocumentCount)?;
            roster.admit_sizes(&header.documents, &header.comment)?;
        } else if header.time <= Timestamp::MAX {
            roster.admit(&header.documents, &header.comment)?;
        } else {
            return Err(Unfit::OtherRoster);
        }
        if header.payload_bytes() != payload_bytes {
            return Err(Unfit::WrongLength);
        }
        let fits = self.signature.len() == parameters.signature_bits()
            && self.delivery_tag.len() == parameters.delivery_tag_bits()
            && header.expires <= Timestamp::MAX;
        header
            .slot
            .id(roster)
            .filter(|_| fits)
            .ok_or(Unfit::OtherRoster)
    }
}
