//! Bit strings, least significant bit first, as the hash families read them.

use std::sync::Arc;

use rand::Rng;

use super::Random;

/// A string of bits. Clones share their bytes until one of them changes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Bits {
    bytes: Arc<Vec<u8>>,
    len: usize,
}

impl Bits {
    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        Self {
            bytes: Arc::new(bytes.to_vec()),
            len: 8 * bytes.len(),
        }
    }

    pub(crate) fn random(len: usize, random: &mut Random) -> Self {
        let mut bytes = vec![0u8; len.div_ceil(8)];
        random.fill(&mut bytes[..]);
        if let Some(last) = bytes.last_mut() {
            *last &= 0xff >> (len.wrapping_neg() % 8);
        }
        Self {
            bytes: Arc::new(bytes),
            len,
        }
    }

    pub(crate) fn zeros(len: usize) -> Self {
        Self {
            bytes: Arc::new(vec![0; len.div_ceil(8)]),
            len,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The bits, filled up with zeros to whole bytes.
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The number in the `width` bits from `start`, for a width from 1 to 128.
    pub(crate) fn get(&self, start: usize, width: usize) -> u128 {
        let bytes = &self.bytes[start / 8..(start + width).div_ceil(8)];
        let mut value = u128::from(bytes[0]) >> (start % 8);
        for (index, &byte) in bytes.iter().enumerate().skip(1) {
            value |= u128::from(byte) << (8 * index - start % 8);
        }
        value & (u128::MAX >> (128 - width))
    }

    /// XORs a number of `width` bits into the bits from `start`.
    pub(crate) fn flip(&mut self, start: usize, width: usize, value: u128) {
        let bytes = &mut Arc::make_mut(&mut self.bytes)[start / 8..(start + width).div_ceil(8)];
        bytes[0] ^= (value << (start % 8)) as u8;
        for (index, byte) in bytes.iter_mut().enumerate().skip(1) {
            *byte ^= (value >> (8 * index - start % 8)) as u8;
        }
    }

    /// Overwrites the `width` bits from `start`.
    pub(crate) fn set(&mut self, start: usize, width: usize, value: u128) {
        self.flip(start, width, self.get(start, width) ^ value);
    }

    pub(crate) fn push(&mut self, width: usize, value: u128) {
        self.len += width;
        Arc::make_mut(&mut self.bytes).resize(self.len.div_ceil(8), 0);
        self.flip(self.len - width, width, value);
    }

    /// Appends the `len` bits of `other` from `start`.
    pub(crate) fn append_part(&mut self, other: &Self, start: usize, len: usize) {
        for offset in (0..len).step_by(128) {
            let width = (len - offset).min(128);
            self.push(width, other.get(start + offset, width));
        }
    }

    pub(crate) fn append(&mut self, other: &Self) {
        self.append_part(other, 0, other.len);
    }

    pub(crate) fn part(&self, start: usize, len: usize) -> Self {
        let mut part = Self::default();
        part.append_part(self, start, len);
        part
    }

    /// XORs a string that is no longer than this one into its first bits.
    pub(crate) fn xor(&mut self, other: &Self) {
        for (byte, mask) in Arc::make_mut(&mut self.bytes).iter_mut().zip(other.bytes()) {
            *byte ^= mask;
        }
    }

    /// A document followed by its signature, as every protocol sends them.
    pub(crate) fn pair(document: &[u8], signature: &Self) -> Self {
        let bytes = [document, signature.bytes()].concat();
        Self {
            bytes: Arc::new(bytes),
            len: 8 * document.len() + signature.len,
        }
    }

    /// The inverse of [`Bits::pair`], if the length allows a signature of this many bits.
    pub(crate) fn split_pair(&self, signature_bits: usize) -> Option<(&[u8], Self)> {
        let document_bits = self
            .len
            .checked_sub(signature_bits)
            .filter(|bits| bits % 8 == 0)?;
        let (document, signature) = self.bytes.split_at(document_bits / 8);
        let signature = Self {
            bytes: Arc::new(signature.to_vec()),
            len: signature_bits,
        };
        Some((document, signature))
    }
}

/// The whole bits that a position among `count` takes.
pub(crate) fn position_bits(count: usize) -> usize {
    count.next_power_of_two().ilog2() as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_every_width_come_back_at_every_offset() {
        let value = |width: usize| 0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835_u128 >> (128 - width);
        let mut bits = Bits::default();
        (1..=128)
            .chain([1, 128])
            .for_each(|width| bits.push(width, value(width)));
        let mut start = 0;
        for width in (1..=128).chain([1, 128]) {
            assert_eq!(bits.get(start, width), value(width), "width {width}");
            start += width;
        }
        assert_eq!(bits.part(3, 700).get(200, 128), bits.get(203, 128));
    }

    #[test]
    fn a_pair_splits_only_at_a_byte() {
        let mut signature = Bits::default();
        signature.push(11, 0x5a5);
        let pair = Bits::pair(b"text", &signature);
        assert_eq!(pair.split_pair(11), Some((&b"text"[..], signature)));
        assert_eq!(pair.split_pair(12), None);
        assert_eq!(pair.split_pair(99), None);
    }
}
