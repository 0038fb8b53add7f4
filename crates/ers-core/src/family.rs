//! The two hash families behind one interface.

use ers_hash::{Asu, Hasher, Poly1305, PolyHash};

use crate::Bits;

/// A hash family at fixed lengths. A key is a hash key, which may be kept, and then a pad,
/// which is used once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    Asu(Asu),
    Poly1305,
}

impl Family {
    pub(crate) fn tag_bits(self) -> u32 {
        match self {
            Self::Asu(asu) => asu.tag_bits(),
            Self::Poly1305 => 128,
        }
    }

    /// The width of the evaluation point, and of a digest.
    pub(crate) fn point_bits(self) -> u32 {
        match self {
            Self::Asu(asu) => asu.field().degree(),
            Self::Poly1305 => 128,
        }
    }

    /// The key without its pad.
    pub(crate) fn hash_key_bits(self) -> u32 {
        match self {
            Self::Asu(_) => 2 * self.point_bits(),
            Self::Poly1305 => 128,
        }
    }

    pub(crate) fn key_bits(self) -> u32 {
        self.hash_key_bits() + self.tag_bits()
    }

    /// Starts a hash at the point with which `key` begins.
    pub(crate) fn hasher(self, key: &Bits) -> Hasher {
        let point = key.word(0, self.point_bits());
        match self {
            Self::Asu(asu) => Hasher::Poly(PolyHash::new(asu.field(), point)),
            Self::Poly1305 => Hasher::Poly1305(Poly1305::new(point)),
        }
    }

    /// The tag before its pad, which is as secret as the hash key.
    pub(crate) fn compress(self, hasher: Hasher, key: &Bits) -> Bits {
        let (digest, width) = (hasher.finish(), self.point_bits());
        let value = match self {
            Self::Asu(asu) => asu.tag(digest, key.word(width, width), 0),
            Self::Poly1305 => digest,
        };
        Bits::from_word(value, self.tag_bits())
    }

    /// The tag under a whole one-time key.
    pub(crate) fn tag(self, hasher: Hasher, key: &Bits) -> Bits {
        let pad = key.slice(self.hash_key_bits(), self.tag_bits());
        self.add_pad(&self.compress(hasher, key), &pad)
    }

    pub(crate) fn add_pad(self, value: &Bits, pad: &Bits) -> Bits {
        match self {
            Self::Asu(_) => value.xor(pad),
            // Poly1305's bound is on differences modulo 2^128, so its pad is added, not XORed.
            Self::Poly1305 => {
                Bits::from_word(value.word(0, 128).wrapping_add(pad.word(0, 128)), 128)
            }
        }
    }

    /// The chance that two messages of at most `bytes` collide at a random point.
    pub(crate) fn collision_bound(self, bytes: u64) -> f64 {
        match self {
            Self::Asu(asu) => polynomial_bound(asu.field().degree(), bytes),
            Self::Poly1305 => 8.0 * bytes.div_ceil(16) as f64 * two_to_minus(106),
        }
    }

    /// The chance that one forgery of a tag over at most `bytes` succeeds.
    pub(crate) fn forgery_bound(self, bytes: u64) -> f64 {
        let guess = match self {
            Self::Asu(asu) => two_to_minus(asu.tag_bits()),
            Self::Poly1305 => 0.0,
        };
        self.collision_bound(bytes) + guess
    }
}

/// The blocks of `width` bits that `bytes` and the closing bit fill.
pub(crate) fn blocks(width: u32, bytes: u64) -> u64 {
    (8 * bytes + 1).div_ceil(u64::from(width))
}

/// n / 2^m: two polynomials of degree n agree at n points at most.
pub(crate) fn polynomial_bound(width: u32, bytes: u64) -> f64 {
    blocks(width, bytes) as f64 * two_to_minus(width)
}

/// 2^-n, built from its bits so that every platform derives the same lengths.
pub(crate) fn two_to_minus(n: u32) -> f64 {
    f64::from_bits(u64::from(1023 - n) << 52)
}
