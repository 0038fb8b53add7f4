//! Secrets, by what may be done with them. None is `Clone`, and all are wiped when dropped.
//! Outside [`super`] no method lends their bits. Those that must outlast a crash can be serialised,
//! which the engine does only for the store.

use ers_hash::Hasher;
use serde::{Deserialize, Serialize};

use crate::{Bits, family::Family};

/// Key for one use: a pad, the key of a slot, or the key of one tag. Each use consumes it.
///
/// ```
/// # use ers_core::{Bits, testnet::OneTime};
/// let pad = OneTime::new(Bits::from_word(0x5a, 8));
/// assert_eq!(pad.encrypt(&Bits::from_word(0x30f, 10)), Bits::from_word(0x55, 8));
/// ```
///
/// So a pad cannot be used again:
///
/// ```compile_fail,E0382
/// # use ers_core::{Bits, testnet::OneTime};
/// let pad = OneTime::new(Bits::from_word(0x5a, 8));
/// pad.encrypt(&Bits::from_word(0x0f, 8));
/// pad.encrypt(&Bits::from_word(0xf0, 8));
/// ```
#[derive(Debug, Default)]
pub struct OneTime(Bits);

impl OneTime {
    /// Takes charge of fresh key.
    pub fn new(bits: Bits) -> Self {
        Self(bits)
    }

    /// Encrypts or decrypts `text` with this as a one-time pad. What the pad is too short for is
    /// cut off, so nothing comes out in the clear.
    pub fn encrypt(self, text: &Bits) -> Bits {
        text.slice(0, text.len().min(self.0.len()))
            .xor(&self.spend())
    }

    /// The first `len` bits, and the rest.
    pub(crate) fn split(self, len: u32) -> (Self, Self) {
        let rest = self.0.slice(len, self.0.len().saturating_sub(len));
        (Self(self.0.slice(0, len)), Self(rest))
    }

    /// A key that is secret if either of the two is.
    pub(crate) fn xor(self, other: Self) -> Self {
        Self(self.encrypt(&other.spend()))
    }

    /// Starts the one hash that [`Self::tag`] ends.
    pub(super) fn hasher(&self, family: Family) -> Hasher {
        family.hasher(&self.0)
    }

    pub(super) fn tag(self, family: Family, hasher: Hasher) -> Bits {
        family.tag(hasher, &self.spend())
    }

    #[cfg(feature = "testnet")]
    pub(crate) fn expose(self) -> Bits {
        self.0
    }

    /// For a policy's arithmetic, whose results are secrets again.
    pub(super) fn spend(self) -> Bits {
        #[cfg(feature = "testnet")]
        crate::testnet::note_spent(&self.0);
        self.0
    }
}

/// A share of X_s. Its holder may send it any number of times, but only in two ways.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Share(pub(super) Bits);

impl Share {
    /// From the signer to its receiver, under a fresh pad each time.
    pub(crate) fn encrypt(&self, pad: OneTime) -> Bits {
        pad.encrypt(&self.0)
    }
}

/// A secret against which values are checked more than once: a seal, or the presenter's delivery
/// key. A check tells only whether it passed, and the error bound counts each as a try.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct CheckKey(Bits);

impl CheckKey {
    pub(crate) fn new(key: OneTime) -> Self {
        Self(key.0)
    }

    pub(super) fn hasher(&self, family: Family) -> Hasher {
        family.hasher(&self.0)
    }

    pub(super) fn check(&self, passes: impl FnOnce(&Bits) -> bool) -> bool {
        passes(&self.0)
    }

    #[cfg(feature = "testnet")]
    pub(crate) fn expose(&self) -> Bits {
        self.0.clone()
    }
}

/// A hash key that lasts: a link's for an epoch, or the node's private fingerprint key. Its hashes
/// are as secret as it is, and leave the node only under a pad.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct HashKey(Bits);

impl HashKey {
    pub(crate) fn new(key: OneTime) -> Self {
        Self(key.spend())
    }

    pub(crate) fn hasher(&self, family: Family) -> Hasher {
        family.hasher(&self.0)
    }

    /// The hash, cut to the length of a tag.
    pub(crate) fn compress(&self, family: Family, hasher: Hasher) -> Bits {
        family.compress(hasher, &self.0)
    }

    /// A Wegman-Carter tag.
    pub(crate) fn tag(&self, family: Family, hasher: Hasher, pad: OneTime) -> Bits {
        family.add_pad(&self.compress(family, hasher), &pad.spend())
    }

    #[cfg(feature = "testnet")]
    pub(crate) fn expose(&self) -> Bits {
        self.0.clone()
    }
}
