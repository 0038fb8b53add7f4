//! Integers modulo the prime 2^130 - 5.

use std::ops::{Add, Mul};

use zeroize::DefaultIsZeroes;

pub(crate) const MASK_44: u64 = (1 << 44) - 1;
pub(crate) const MASK_42: u64 = (1 << 42) - 1;

/// Three limbs of weight 1, 2^44 and 2^88.
///
/// A product, like the result of [`carry`](Self::carry), has limbs within a few bits' carry of
/// 44, 44 and 42 bits. Factors may have limbs of up to 48 bits, so a few sums need no carry.
#[derive(Clone, Copy, Default)]
pub(crate) struct Residue(pub(crate) [u64; 3]);

impl DefaultIsZeroes for Residue {}

impl Residue {
    pub(crate) const ZERO: Self = Self([0; 3]);
    pub(crate) const ONE: Self = Self([1, 0, 0]);
    /// 2^128, which Poly1305 adds to every whole block.
    pub(crate) const PAD: Self = Self([0, 0, 1 << 40]);

    #[inline(always)]
    pub(crate) const fn new(value: u128) -> Self {
        Self([
            value as u64 & MASK_44,
            (value >> 44) as u64 & MASK_44,
            (value >> 88) as u64,
        ])
    }

    /// Moves each limb's excess to the next, and the last one's to the first.
    #[inline(always)]
    pub(crate) fn carry([a, b, c]: [u128; 3]) -> Self {
        let b = b + u128::from((a >> 44) as u64);
        let c = c + u128::from((b >> 44) as u64);
        let a = (a as u64 & MASK_44) + 5 * (c >> 42) as u64;
        Self([
            a & MASK_44,
            (b as u64 & MASK_44) + (a >> 44),
            c as u64 & MASK_42,
        ])
    }

    /// The power, in a time that depends on the exponent only.
    pub(crate) fn pow(self, exponent: usize) -> Self {
        (0..usize::BITS - exponent.leading_zeros())
            .rev()
            .fold(Self::ONE, |power, bit| {
                let square = power * power;
                if exponent >> bit & 1 == 1 {
                    square * self
                } else {
                    square
                }
            })
    }

    /// The least non-negative residue, cut to 128 bits.
    pub(crate) fn low_128(self) -> u128 {
        let [a, b, c] = Self::carry(self.0.map(u128::from)).0;
        // The value is below twice the prime. If adding 5 reaches 2^130, subtract the prime once.
        let excess = (c + ((b + ((a + 5) >> 44)) >> 44)) >> 42;
        (u128::from(a + 5 * excess) + (u128::from(b) << 44)).wrapping_add(u128::from(c) << 88)
    }
}

impl Add for Residue {
    type Output = Self;

    #[inline(always)]
    fn add(self, Self([x, y, z]): Self) -> Self {
        let [a, b, c] = self.0;
        Self([a + x, b + y, c + z])
    }
}

impl Mul for Residue {
    type Output = Self;

    #[inline(always)]
    fn mul(self, Self([x, y, z]): Self) -> Self {
        let [a, b, c] = self.0.map(u128::from);
        // Terms of weight 2^132 and above come round multiplied by 2^132 mod p, which is 20.
        let [x, y, z, y20, z20] = [x, y, z, 20 * y, 20 * z].map(u128::from);
        Self::carry([
            a * x + b * z20 + c * y20,
            a * y + b * x + c * z20,
            a * z + b * y + c * x,
        ])
    }
}
