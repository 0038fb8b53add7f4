//! The widest backends' shapes in software, so that their algorithms are tested on any processor.

use std::array;

use super::Soft;
use crate::kernel::Target;
use crate::kernel::poly1305::vector::{Mul52, Radix26, Radix44, Words, absorb};
use crate::residue::Residue;

pub(in crate::kernel) struct Width256;

impl Target for Width256 {
    type One = Soft<1>;
    type Many = Soft<2>;

    fn poly1305(r: Residue, sum: Residue, blocks: &[u8]) -> Residue {
        absorb::<Radix26<Checked<4>>, _, _>(r, sum, blocks)
    }
}

pub(in crate::kernel) struct Width512;

impl Target for Width512 {
    type One = Soft<1>;
    type Many = Soft<4>;

    fn poly1305(r: Residue, sum: Residue, blocks: &[u8]) -> Residue {
        absorb::<Radix44<Checked<8>>, _, _>(r, sum, blocks)
    }
}

/// Integer vectors that panic where a real one would silently overflow a sum.
#[derive(Clone, Copy)]
struct Checked<const N: usize>([u64; N]);

impl<const N: usize> Checked<N> {
    fn zip(self, other: Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        Self(array::from_fn(|at| combine(self.0[at], other.0[at])))
    }
}

impl<const N: usize> Words for Checked<N> {
    const COUNT: usize = N;

    fn splat(value: u64) -> Self {
        Self([value; N])
    }

    fn from_array(values: [u64; 8]) -> Self {
        Self(array::from_fn(|at| values[at]))
    }

    fn to_array(self) -> [u64; 8] {
        array::from_fn(|at| self.0[at % N])
    }

    fn load_blocks(bytes: &[u8]) -> [Self; 2] {
        let word =
            |block: usize, half: usize| u64::from_le_bytes(bytes.as_chunks().0[2 * block + half]);
        [0, 1].map(|half| Self(array::from_fn(|at| word(at / 2 + at % 2 * N / 2, half))))
    }

    fn add(self, other: Self) -> Self {
        self.zip(other, |a, b| a.checked_add(b).expect("a limb overflowed"))
    }

    fn mask(self, mask: u64) -> Self {
        Self(self.0.map(|value| value & mask))
    }

    fn shl(self, bits: u32) -> Self {
        Self(self.0.map(|value| value << bits))
    }

    fn shr(self, bits: u32) -> Self {
        Self(self.0.map(|value| value >> bits))
    }

    fn mul_32(self, other: Self) -> Self {
        self.zip(other, |a, b| u64::from(a as u32) * u64::from(b as u32))
    }

    fn prefetch(_: &[u8], _: isize) {}
}

const MASK_52: u64 = (1 << 52) - 1;

fn product_52(a: u64, b: u64) -> u128 {
    u128::from(a & MASK_52) * u128::from(b & MASK_52)
}

impl<const N: usize> Mul52 for Checked<N> {
    fn add_low_52(self, a: Self, b: Self) -> Self {
        self.add(a.zip(b, |a, b| product_52(a, b) as u64 & MASK_52))
    }

    fn add_high_52(self, a: Self, b: Self) -> Self {
        self.add(a.zip(b, |a, b| (product_52(a, b) >> 52) as u64))
    }
}
