//! The inner loops, and their dispatch to an instruction set.
//!
//! Each algorithm is written once, in safe code, as a [`Job`] that is generic over the vector
//! types of a [`Target`]. Everything that touches a vector is `#[inline(always)]` and uses no
//! closure, so that it is compiled inside the entry point that enables the instructions.

#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
#[allow(unsafe_code)]
mod aarch64;
mod horner;
#[allow(unsafe_code)]
mod isa;
mod lanes;
mod modular;
mod poly1305;
mod powers;
mod runs;
mod soft;
mod toeplitz;
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86;

pub(crate) use horner::Horner;
pub(crate) use isa::Isa;
pub(crate) use modular::{mul, pow};
pub(crate) use poly1305::poly1305;
pub(crate) use toeplitz::{project, remainder, shift};

use crate::residue::Residue;
use lanes::Lanes;

/// How far ahead of a kernel memory is requested. Hardware prefetchers stop at each page's end.
const PREFETCH_BYTES: isize = 4096;

/// The vector types of one backend.
trait Target {
    /// One lane, for chains of dependent products.
    type One: Lanes;
    /// As many lanes as one instruction multiplies.
    type Many: Lanes;

    /// Absorbs whole Poly1305 blocks.
    #[inline(always)]
    fn poly1305(r: Residue, sum: Residue, blocks: &[u8]) -> Residue {
        poly1305::serial(r, sum, blocks)
    }
}

/// A computation that any backend can do.
trait Job {
    type Output;

    /// Whether AVX-512 helps even without VPCLMULQDQ. Such processors lower their clock for
    /// 512-bit instructions, which the compiler would also use just to clear a buffer.
    #[cfg(target_arch = "x86_64")]
    fn gains_from_avx512(&self) -> bool {
        false
    }

    fn run<T: Target>(self) -> Self::Output;
}
