//! Noticing key IDs that give their keys away to an observer with unlimited computation.

use std::{fmt, sync::OnceLock};

use base64::{Engine, engine::general_purpose::STANDARD};
use ers_core::key::Key;
use md5::{Digest, Md5};
use ring::digest;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

/// The bytes at the start of a UUID that its version leaves alone. A random ID matches one of the
/// few dozen candidates with a chance below 2⁻⁴².
const COMPARED: usize = 6;

/// What a key manager may make an ID from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Derivation {
    Sha1,
    Sha256,
    Md5,
    /// The key as it is.
    Copy,
}

impl Derivation {
    pub(crate) fn apply(self, bytes: &[u8]) -> Zeroizing<Vec<u8>> {
        let with = |algorithm| digest::digest(algorithm, bytes).as_ref().to_vec();
        Zeroizing::new(match self {
            Self::Sha1 => with(&digest::SHA1_FOR_LEGACY_USE_ONLY),
            Self::Sha256 => with(&digest::SHA256),
            Self::Md5 => Md5::digest(bytes).to_vec(),
            Self::Copy => bytes.to_vec(),
        })
    }

    /// How a key's ID follows from the key, or from the key as a reply spells it, if it does.
    fn of(key: &Key) -> Option<Self> {
        let mut start = [0; COMPARED];
        hex::decode_to_slice(key.id().canonical().get(..2 * COMPARED)?, &mut start).ok()?;
        let texts = [STANDARD.encode(key.expose()), hex::encode(key.expose())].map(Zeroizing::new);
        let spellings = [key.expose(), texts[0].as_bytes(), texts[1].as_bytes()];
        [Self::Sha1, Self::Sha256, Self::Md5, Self::Copy]
            .into_iter()
            .find(|way| spellings.iter().any(|key| begins(&way.apply(key), start)))
    }
}

/// Whether `start` is how `value` begins when it is printed as it is, as a little-endian UUID, or
/// as one little-endian number of 128 bits.
fn begins(value: &[u8], start: [u8; COMPARED]) -> bool {
    const ORDERS: [[usize; COMPARED]; 3] = [
        [0, 1, 2, 3, 4, 5],
        [3, 2, 1, 0, 5, 4],
        [15, 14, 13, 12, 11, 10],
    ];
    ORDERS.iter().any(|order| {
        order.iter().all(|&place| place < value.len())
            && order.map(|place| value[place])[..].ct_eq(&start).into()
    })
}

impl fmt::Display for Derivation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Sha1 => "the SHA-1 of the key",
            Self::Sha256 => "the SHA-256 of the key",
            Self::Md5 => "the MD5 of the key",
            Self::Copy => "the key itself",
        })
    }
}

/// What the first key from one key manager showed.
#[derive(Default)]
pub(super) struct Watch(OnceLock<Option<Derivation>>);

impl Watch {
    /// Returns the warning, if this key is the first and earns one.
    pub(super) fn inspect(&self, key: &Key) -> Option<String> {
        let first = self.0.get().is_none() && self.0.set(Derivation::of(key)).is_ok();
        first.then(|| self.warning()).flatten()
    }

    pub(super) fn warning(&self) -> Option<String> {
        let derivation = (*self.0.get()?)?;
        Some(format!(
            "the key manager makes each key ID from {derivation}, so only TLS hides the keys: \
             ask its vendor for random IDs"
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::{Derivation::*, *};

    fn key(id: &str, bytes: &[u8]) -> Key {
        Key::new(id.to_owned().try_into().unwrap(), bytes.to_vec().into())
    }

    /// The IDs are those that Python's `uuid` makes of the digests of "abc".
    #[test]
    fn each_hash_is_noticed_in_each_byte_order() {
        for (id, expected) in [
            ("a9993e36-4706-816a-ba3e-25717850c26c", Some(Sha1)),
            ("363e99a9-0647-4a81-ba3e-25717850c26c", Some(Sha1)),
            ("6cc25078-7125-3eba-6a81-0647363e99a9", Some(Sha1)),
            ("ba7816bf-8f01-cfea-4141-40de5dae2223", Some(Sha256)),
            ("bf1678ba-018f-4acf-8141-40de5dae2223", Some(Sha256)),
            ("2322ae5d-de40-4141-eacf-018fbf1678ba", Some(Sha256)),
            ("90015098-3cd2-4fb0-d696-3f7d28e17f72", Some(Md5)),
            ("98500190-d23c-404f-9696-3f7d28e17f72", Some(Md5)),
            ("727fe128-7d3f-96d6-b04f-d23c98500190", Some(Md5)),
            // Of "YWJj", its base64.
            ("35d95694-d3f1-6021-5db2-93c7899daa59", Some(Sha256)),
            ("bc490419-7d60-487f-adc1-4ddcc177c139", None),
            ("00000000-0000-4000-8000-000000000001", None),
            ("7", None),
        ] {
            assert_eq!(Derivation::of(&key(id, b"abc")), expected, "{id}");
        }
        assert_eq!(
            Derivation::of(&key("616263646566", b"abcdefgh")),
            Some(Copy)
        );
    }

    #[test]
    fn the_warning_comes_once_and_is_remembered() {
        let (watch, key) = (Watch::default(), key("a9993e364706", b"abc"));
        assert_eq!(watch.warning(), None);
        assert!(watch.inspect(&key).unwrap().contains("SHA-1"));
        assert_eq!(watch.inspect(&key), None);
        assert!(watch.warning().is_some());
    }
}
