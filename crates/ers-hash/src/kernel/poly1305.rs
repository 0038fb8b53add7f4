//! Poly1305, block by block or on integer vectors.

#[cfg(any(target_arch = "x86_64", test))]
pub(super) mod vector;

use super::{Job, Target, isa};
use crate::Backend;
use crate::residue::Residue;

/// Below this, computing the powers of r takes longer than vectors save.
const MIN_VECTOR_BYTES: usize = 1024;

/// Absorbs whole blocks into `sum`.
pub(crate) fn poly1305(backend: Backend, r: Residue, sum: Residue, blocks: &[u8]) -> Residue {
    struct Absorb<'a>(Residue, Residue, &'a [u8]);
    impl Job for Absorb<'_> {
        type Output = Residue;

        #[cfg(target_arch = "x86_64")]
        fn gains_from_avx512(&self) -> bool {
            true
        }

        #[inline(always)]
        fn run<T: Target>(self) -> Residue {
            T::poly1305(self.0, self.1, self.2)
        }
    }
    if blocks.len() < MIN_VECTOR_BYTES {
        return serial(r, sum, blocks);
    }
    isa::run(backend, Absorb(r, sum, blocks))
}

pub(super) fn serial(r: Residue, sum: Residue, blocks: &[u8]) -> Residue {
    let blocks = blocks.as_chunks().0.iter();
    blocks.fold(sum, |sum, block| (sum + padded(block)) * r)
}

#[inline(always)]
fn padded(block: &[u8; 16]) -> Residue {
    Residue::new(u128::from_le_bytes(*block)) + Residue::PAD
}
