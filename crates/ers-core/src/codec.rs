//! The one binary encoding of messages and stored records.

use serde::{Deserialize, Serialize, Serializer, de::DeserializeOwned};

/// Encodes into a buffer of exactly the right size, so that no copy of a secret is left behind
/// by a growing vector.
pub(crate) fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    append(Vec::with_capacity(size(value)), value)
}

/// Encodes after `bytes`, which may grow. For a secret, use [`encode`].
pub(crate) fn append<T: Serialize + ?Sized>(bytes: Vec<u8>, value: &T) -> Vec<u8> {
    postcard::to_extend(value, bytes).expect("our types always encode")
}

pub(crate) fn size<T: Serialize + ?Sized>(value: &T) -> usize {
    postcard::serialize_with_flavor(value, postcard::ser_flavors::Size::default())
        .expect("our types always encode")
}

/// Decodes a value that fills `bytes` exactly.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    match postcard::take_from_bytes(bytes) {
        Ok((value, [])) => Some(value),
        _ => None,
    }
}

/// Decodes a value from the start of `bytes`, and returns what follows it.
pub(crate) fn decode_start<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Option<(T, &'a [u8])> {
    postcard::take_from_bytes(bytes).ok()
}

/// Writes bytes in one piece, where a list would be written byte by byte. The encoding is the same.
pub(crate) fn as_bytes<S: Serializer>(
    bytes: &impl AsRef<[u8]>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes.as_ref())
}
