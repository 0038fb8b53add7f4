//! Lanes in plain integer arithmetic.

#[cfg(test)]
pub(super) mod emulated;

use std::array;

use super::lanes::{Lanes, Packing, Window};
use super::{Job, Target};

/// The backend for any processor whose multiplier takes constant time.
pub(super) struct Portable;

impl Target for Portable {
    type One = Soft<1>;
    type Many = Soft<1>;
}

/// Not inlined, so that callers on the other backends do not carry its stack frame.
#[inline(never)]
pub(super) fn run<T: Target, J: Job>(job: J) -> J::Output {
    job.run::<T>()
}

/// A carry-less product from integer products, with no branch or table.
///
/// Factors that keep every fourth bit leave three spare bits for each column's carries. That is
/// enough for 15 terms, so the top four bits of `a` are multiplied apart.
#[inline(never)]
fn clmul(a: u64, b: u64) -> u128 {
    const COMB: u128 = u128::MAX / 15;
    let teeth = |value: u64, phase: usize| u128::from(value & (COMB as u64) << phase);
    let (top, rest) = (u128::from(a & 15 << 60), a & u64::MAX >> 4);
    (0..4).fold(0, |product, phase| {
        let columns = (0..4).fold(0, |sum, i| {
            sum ^ (teeth(rest, i) * teeth(b, (4 + phase - i) % 4))
        });
        product ^ columns & COMB << phase ^ (top * teeth(b, phase))
    })
}

#[derive(Clone, Copy)]
pub(super) struct Soft<const N: usize>([u128; N]);

impl<const N: usize> Soft<N> {
    fn zip(self, other: Self, combine: impl Fn(u128, u128) -> u128) -> Self {
        Self(array::from_fn(|lane| combine(self.0[lane], other.0[lane])))
    }
}

impl<const N: usize> Lanes for Soft<N> {
    const BYTES: usize = 16 * N;

    fn splat(value: u128) -> Self {
        Self([value; N])
    }

    fn load(bytes: &[u8]) -> Self {
        Self(array::from_fn(|lane| {
            u128::from_le_bytes(bytes.as_chunks().0[lane])
        }))
    }

    fn store(self, bytes: &mut [u8]) {
        bytes[..Self::BYTES].copy_from_slice(self.0.map(u128::to_le_bytes).as_flattened());
    }

    fn xor(self, other: Self) -> Self {
        self.zip(other, |a, b| a ^ b)
    }

    fn and(self, other: Self) -> Self {
        self.zip(other, |a, b| a & b)
    }

    fn lows(self, other: Self) -> Self {
        self.zip(other, |a, b| b << 64 | u128::from(a as u64))
    }

    fn highs(self, other: Self) -> Self {
        self.zip(other, |a, b| b >> 64 << 64 | a >> 64)
    }

    fn mul_lows(self, other: Self) -> Self {
        self.zip(other, |a, b| clmul(a as u64, b as u64))
    }

    fn mul_highs(self, other: Self) -> Self {
        self.zip(other, |a, b| clmul((a >> 64) as u64, (b >> 64) as u64))
    }

    fn mul_high_low(self, other: Self) -> Self {
        self.zip(other, |a, b| clmul((a >> 64) as u64, b as u64))
    }

    fn packed_dot(window: &Window, packing: &Packing, index: usize, keys: Self) -> Self {
        let word = |at| {
            let bytes = &window[packing.offset(2 * N * index + at)..];
            u128::from(u64::from_le_bytes(bytes.as_chunks().0[0]))
        };
        let words = Self(array::from_fn(|lane| {
            word(2 * lane + 1) << 64 | word(2 * lane)
        }));
        packing.select(words, index).dot(keys)
    }
}
