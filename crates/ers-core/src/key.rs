//! Shared key as a key source hands it over.

use std::fmt;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::text::ParseError;

/// The name under which both ends of a link know one key: 1 to 128 visible ASCII characters.
///
/// Some key managers derive the ID from the key, so `Debug` hides it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct KeyId(String);

impl KeyId {
    /// The ID as its key source spelled it.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The form in which a used ID is remembered: its letters and digits, in lower case.
    /// A key manager may accept several spellings of one UUID, and each must count as a repeat.
    pub fn canonical(&self) -> Vec<u8> {
        let id = self.0.to_ascii_lowercase();
        let id = id.strip_prefix("urn:uuid:").unwrap_or(&id);
        id.bytes().filter(u8::is_ascii_alphanumeric).collect()
    }
}

impl TryFrom<String> for KeyId {
    type Error = ParseError;

    fn try_from(id: String) -> Result<Self, ParseError> {
        let fits = (1..=128).contains(&id.len()) && id.bytes().all(|b| b.is_ascii_graphic());
        if fits {
            Ok(Self(id))
        } else {
            Err(ParseError::new(
                "a key ID must be 1 to 128 visible ASCII characters",
            ))
        }
    }
}

impl fmt::Debug for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("KeyId(..)")
    }
}

/// What the end that drew a key tells the other end, so that it can fetch the same key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyTicket {
    /// The key's name.
    pub id: KeyId,
    /// The key's length in bytes.
    pub bytes: u32,
}

/// One key shared with one peer. It is wiped when dropped and cannot be cloned.
pub struct Key {
    id: KeyId,
    bytes: Zeroizing<Vec<u8>>,
}

impl Key {
    /// Wraps key bytes that a source has just handed out.
    pub fn new(id: KeyId, bytes: Zeroizing<Vec<u8>>) -> Self {
        Self { id, bytes }
    }

    /// The key's name.
    pub fn id(&self) -> &KeyId {
        &self.id
    }

    /// The secret bytes.
    pub fn expose(&self) -> &[u8] {
        &self.bytes
    }

    /// The ticket with which the peer fetches this key.
    pub fn ticket(&self) -> KeyTicket {
        KeyTicket {
            id: self.id.clone(),
            bytes: u32::try_from(self.bytes.len()).unwrap_or(u32::MAX),
        }
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({} bytes)", self.bytes.len())
    }
}

/// How much key a link asks its source for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Demand {
    /// Less than this is of no use.
    pub least_bytes: u32,
    /// The link wants this much. A source with fixed key sizes may round it up.
    pub most_bytes: u32,
}

/// The most keys that one draw may return, and so the most tickets in one announcement.
pub const MAX_KEYS_PER_DRAW: usize = 1024;

/// The most key bytes that one draw may return.
pub const MAX_BYTES_PER_DRAW: u32 = 1 << 20;
