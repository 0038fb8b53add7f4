//! The inner loops.
#![allow(unsafe_code)]
use crate::{Backend, Field, residue::Residue, ring::Ring};
use zeroize::Zeroize;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Isa {
    #[cfg(target_arch = "x86_64")]
    Pclmul,
    Portable,
}
impl Isa {
    pub(crate) const ALL: &[Self] = &[
        #[cfg(target_arch = "x86_64")]
        Self::Pclmul,
        Self::Portable,
    ];
    pub(crate) fn name(self) -> &'static str {
        if self == Self::Portable {
            "portable"
        } else {
            "pclmul"
        }
    }
    pub(crate) fn is_detected(self) -> bool {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Pclmul => is_x86_feature_detected!("pclmulqdq"),
            Self::Portable => true,
        }
    }
}
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "pclmulqdq")]
fn pclmul(a: u64, b: u64) -> u128 {
    use std::arch::x86_64::*;
    let product =
        _mm_clmulepi64_si128::<0>(_mm_cvtsi64_si128(a as i64), _mm_cvtsi64_si128(b as i64));
    // SAFETY: both types are 16 plain bytes.
    unsafe { std::mem::transmute(product) }
}
fn clmul(backend: Backend, a: u128, b: u128) -> u128 {
    match backend.isa() {
        // SAFETY: a backend exists only if its instructions were detected.
        #[cfg(target_arch = "x86_64")]
        Isa::Pclmul => unsafe { pclmul(a as u64, b as u64) },
        Isa::Portable => (0..64).fold(0, |sum, i| {
            sum ^ (u128::from(a as u64) << i) & (b >> i & 1).wrapping_neg()
        }),
    }
}
pub(crate) fn mul(backend: Backend, ring: &Ring, a: u128, b: u128) -> u128 {
    let product = |a: u128, b: u128| {
        let low = clmul(backend, a, b);
        if ring.is_narrow() {
            return (low & u128::from(u64::MAX), low >> 64);
        }
        let middle = clmul(backend, a >> 64, b) ^ clmul(backend, a, b >> 64);
        (
            low ^ middle << 64,
            clmul(backend, a >> 64, b >> 64) ^ middle >> 64,
        )
    };
    let (low, high) = product(a << ring.slack(), b);
    (low ^ product(high ^ product(high, ring.reciprocal).1, ring.tail).0) >> ring.slack()
}
pub(crate) fn pow(backend: Backend, ring: &Ring, base: u128, exponent: u128) -> u128 {
    (0..128 - exponent.leading_zeros())
        .rev()
        .fold(1, |power, bit| {
            let square = mul(backend, ring, power, power);
            if exponent >> bit & 1 == 1 {
                mul(backend, ring, square, base)
            } else {
                square
            }
        })
}
pub(crate) fn remainder(backend: Backend, ring: &Ring, bytes: &[u8]) -> u128 {
    bytes.iter().rfold(0, |sum, &byte| {
        mul(backend, ring, sum, 256) ^ mul(backend, ring, 1, byte.into())
    })
}
pub(crate) fn project(backend: Backend, ring: &Ring, mut remainder: u128, state: u128) -> u128 {
    (0..ring.degree).fold(0, |tag, j| {
        let bit = (remainder & state).count_ones() & 1;
        remainder = mul(backend, ring, remainder, 2);
        tag | u128::from(bit) << j
    })
}
pub(crate) fn poly1305(_: Backend, r: Residue, sum: Residue, blocks: &[u8]) -> Residue {
    blocks.as_chunks().0.iter().fold(sum, |sum, &block| {
        (sum + Residue::new(u128::from_le_bytes(block)) + Residue::PAD) * r
    })
}
#[derive(Clone)]
pub(crate) struct Horner {
    pub(crate) backend: Backend,
    pub(crate) field: Field,
    pub(crate) key: u128,
    pub(crate) sum: u128,
}
impl Horner {
    pub(crate) fn new(backend: Backend, field: Field, key: u128, sum: u128) -> Self {
        Self {
            backend,
            field,
            key,
            sum,
        }
    }
    fn blocks(&mut self, bytes: &[u8], count: usize) {
        let mut padded = [0; 160];
        padded[..bytes.len()].copy_from_slice(bytes);
        padded[bytes.len()] = 1;
        for bit in (0..count).map(|index| index * self.field.degree() as usize) {
            let word = |at: usize| u128::from_le_bytes(padded[at..].as_chunks().0[0]);
            let block = word(bit / 8) >> (bit % 8) | word(bit / 8 + 1) << (8 - bit % 8);
            self.sum = mul(self.backend, self.field.ring(), self.sum, self.key)
                ^ block & self.field.mask();
        }
    }
    pub(crate) fn absorb(&mut self, groups: &[u8]) {
        for group in groups.chunks(self.field.degree() as usize) {
            self.blocks(group, 8);
        }
    }
    pub(crate) fn close(&mut self, rest: &[u8]) -> u128 {
        self.blocks(rest, 8 * rest.len() / self.field.degree() as usize + 1);
        self.sum
    }
}
impl Drop for Horner {
    fn drop(&mut self) {
        self.key.zeroize();
        self.sum.zeroize();
    }
}
