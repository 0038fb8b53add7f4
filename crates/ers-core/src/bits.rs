//! Strings of bits, public and secret. Bit i is bit i mod 8 of byte i / 8.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize, Serializer};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::text::ParseError;

/// A string of bits that is or will be public, written as its length, `/` and its bytes in
/// hexadecimal. Comparison takes a time that depends on the length alone.
#[derive(Clone, Default, Eq, Serialize, Deserialize)]
#[serde(try_from = "(u32, Vec<u8>)")]
pub struct Bits(
    u32,
    #[serde(serialize_with = "crate::codec::as_bytes")] Zeroizing<Vec<u8>>,
);

fn malformed() -> ParseError {
    ParseError::new("expected a number of bits, '/' and that many bits in hexadecimal")
}

impl Bits {
    /// A string of `len` zeros.
    pub fn zeros(len: u32) -> Self {
        Self(len, Zeroizing::new(vec![0; len.div_ceil(8) as usize]))
    }

    /// The low `len` bits of `value`, at most 128.
    pub fn from_word(value: u128, len: u32) -> Self {
        Self::from_words(&[value], len)
    }

    /// The low `width` bits of each word, at most 128, one word after the other.
    pub fn from_words(words: &[u128], width: u32) -> Self {
        let mut bits = Self::zeros(words.len() as u32 * width);
        for (&word, index) in words.iter().zip(0..) {
            bits.xor_word(index * width, width, word);
        }
        bits
    }

    /// The number of bits.
    pub fn len(&self) -> u32 {
        self.0
    }

    /// Whether there are no bits.
    pub fn is_empty(&self) -> bool {
        self.0 == 0
    }

    /// The `width` bits from `offset` on, at most 128. Bits past the end read as zero.
    pub fn word(&self, offset: u32, width: u32) -> u128 {
        read_word(&self.1, offset as usize, width)
    }

    /// The string cut into words of `width` bits.
    pub(crate) fn words(&self, width: u32) -> Zeroizing<Vec<u128>> {
        Zeroizing::new(
            (0..self.0.div_ceil(width))
                .map(|i| self.word(i * width, width))
                .collect(),
        )
    }

    /// The `len` bits from `offset` on. Bits past the end read as zero.
    pub fn slice(&self, offset: u32, len: u32) -> Self {
        Self::read(&self.1, offset as usize, len)
    }

    /// This string followed by `other`.
    #[must_use]
    pub fn concat(&self, other: &Self) -> Self {
        Self::join([self, other])
    }

    /// The parts, one after the other.
    pub(crate) fn join<'a>(parts: impl IntoIterator<Item = &'a Self> + Copy) -> Self {
        let mut joined = Self::zeros(parts.into_iter().map(Self::len).sum());
        let mut end = 0;
        for part in parts {
            for offset in (0..part.0).step_by(128) {
                joined.xor_word(end + offset, 128, part.word(offset, 128));
            }
            end += part.0;
        }
        joined
    }

    /// The XOR with `other`, which is cut or filled with zeros to this string's length.
    #[must_use]
    pub fn xor(&self, other: &Self) -> Self {
        let mut sum = other.slice(0, self.0);
        sum.1
            .iter_mut()
            .zip(self.1.iter())
            .for_each(|(a, b)| *a ^= b);
        sum
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.1
    }

    /// Copies `len` bits out of `bytes`.
    pub(crate) fn read(bytes: &[u8], offset: usize, len: u32) -> Self {
        let mut bits = Self::zeros(len);
        for (chunk, index) in bits.1.chunks_mut(16).zip(0u32..) {
            let word = read_word(
                bytes,
                offset + index as usize * 128,
                (len - index * 128).min(128),
            );
            chunk.copy_from_slice(&word.to_le_bytes()[..chunk.len()]);
        }
        bits
    }

    fn xor_word(&mut self, offset: u32, width: u32, word: u128) {
        let (word, shift) = (word & mask(width), offset % 8);
        let spill = word.checked_shr(128 - shift).unwrap_or(0) as u8;
        let bytes = (word << shift).to_le_bytes().into_iter().chain([spill]);
        self.1
            .iter_mut()
            .skip(offset as usize / 8)
            .zip(bytes)
            .for_each(|(a, b)| *a ^= b);
    }
}

/// The same as 128 [`Bits`], also in its encoding, but without memory of its own. A shared slot
/// has thousands.
#[derive(Clone, Eq, Deserialize)]
#[serde(try_from = "Bits")]
pub(crate) struct Word(Zeroizing<[u8; 16]>);

impl Word {
    pub(crate) fn new(value: u128) -> Self {
        Self(Zeroizing::new(value.to_le_bytes()))
    }
}

impl TryFrom<Bits> for Word {
    type Error = ParseError;

    fn try_from(bits: Bits) -> Result<Self, ParseError> {
        let word = (bits.len() == u128::BITS).then(|| Self::new(bits.word(0, u128::BITS)));
        word.ok_or_else(malformed)
    }
}

impl Serialize for Word {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Bits<'a>(
            u32,
            #[serde(serialize_with = "crate::codec::as_bytes")] &'a [u8],
        );
        Bits(u128::BITS, &self.0[..]).serialize(serializer)
    }
}

impl PartialEq for Word {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&*other.0).into()
    }
}

impl fmt::Debug for Word {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Bits(128)")
    }
}

/// The word whose low `width` bits are set.
pub(crate) fn mask(width: u32) -> u128 {
    u128::MAX.checked_shr(128 - width).unwrap_or(0)
}

fn read_word(bytes: &[u8], offset: usize, width: u32) -> u128 {
    let rest = bytes.get(offset / 8..).unwrap_or_default();
    let (mut low, shift) = ([0; 16], offset as u32 % 8);
    let count = rest.len().min(16);
    low[..count].copy_from_slice(&rest[..count]);
    let spill = u128::from(rest.get(16).copied().unwrap_or(0)).checked_shl(128 - shift);
    (u128::from_le_bytes(low) >> shift | spill.unwrap_or(0)) & mask(width)
}

impl TryFrom<(u32, Vec<u8>)> for Bits {
    type Error = ParseError;

    fn try_from((len, bytes): (u32, Vec<u8>)) -> Result<Self, ParseError> {
        let bytes = Zeroizing::new(bytes);
        let exact =
            bytes.len() == len.div_ceil(8) as usize && read_word(&bytes, len as usize, 8) == 0;
        if exact {
            Ok(Self(len, bytes))
        } else {
            Err(malformed())
        }
    }
}

impl PartialEq for Bits {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0 && bool::from(self.1.ct_eq(&other.1))
    }
}

impl fmt::Display for Bits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.0, hex::encode(&*self.1))
    }
}

/// Shares are `Bits` before they are public, so the value stays out of debug output.
impl fmt::Debug for Bits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Bits({})", self.0)
    }
}

impl FromStr for Bits {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let (len, digits) = text.split_once('/').ok_or_else(malformed)?;
        let len: u32 = len.parse().map_err(|_| malformed())?;
        (len, hex::decode(digits).map_err(|_| malformed())?).try_into()
    }
}
