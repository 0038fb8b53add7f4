//! The almost strongly universal family.

use crate::ring::low_bits;
use crate::{Error, Field};

/// The family ASU(b, sigma), with tags of b bits over GF(2^(b + sigma)).
///
/// A key is two field elements `k1` and `k2`, and a pad `k3` of b bits. Hash the message with
/// [`PolyHash`](crate::PolyHash) under `k1`, then call [`tag`](Self::tag). Nothing here limits the
/// message's length: check it against [`epsilon`](Self::epsilon).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Asu {
    field: Field,
    tag_bits: u32,
}

impl Asu {
    /// The family with tags of `tag_bits` bits, meant for up to `2^sigma` blocks.
    ///
    /// # Errors
    /// If `tag_bits` is 0, or the two add up to more than 128.
    pub fn new(tag_bits: u32, sigma: u32) -> Result<Self, Error> {
        match Field::new(tag_bits.saturating_add(sigma)) {
            Ok(field) if tag_bits > 0 => Ok(Self { field, tag_bits }),
            _ => Err(Error::AsuParameters { tag_bits, sigma }),
        }
    }

    /// The field of `k1`, `k2` and the message blocks.
    pub const fn field(&self) -> Field {
        self.field
    }

    /// The length b of a tag.
    pub const fn tag_bits(&self) -> u32 {
        self.tag_bits
    }

    /// By how many bits a field element is longer than a tag.
    pub const fn sigma(&self) -> u32 {
        self.field.degree() - self.tag_bits
    }

    /// The length of a whole key, 3b + 2 sigma.
    pub const fn key_bits(&self) -> u32 {
        2 * self.field.degree() + self.tag_bits
    }

    /// The low b bits of `accumulator * k2 + k3`, in constant time.
    pub fn tag(&self, accumulator: u128, k2: u128, k3: u128) -> u128 {
        (self.field.mul(accumulator, k2) ^ k3) & low_bits(self.tag_bits)
    }

    /// How many blocks a message of this many bytes fills, with its closing bit.
    pub const fn blocks(&self, message_bytes: u64) -> u128 {
        8 * message_bytes as u128 / self.field.degree() as u128 + 1
    }

    /// The bound n/2^m + 2^-b on forging a tag, where no message has more than `message_bytes`
    /// bytes, which are n blocks. It is at most 2^(1-b) up to `2^sigma` blocks.
    pub fn epsilon(&self, message_bytes: u64) -> f64 {
        let half_to = |bits: u32| 0.5f64.powi(bits as i32);
        self.blocks(message_bytes) as f64 * half_to(self.field.degree()) + half_to(self.tag_bits)
    }
}
