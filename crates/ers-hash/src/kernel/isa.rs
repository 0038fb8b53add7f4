//! The instruction sets, how each is detected, and the one place that enters their code.

#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
use super::aarch64;
#[cfg(target_arch = "x86_64")]
use super::x86;
use super::{Job, soft};
use crate::Backend;

/// An instruction set, which this processor need not have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Isa {
    #[cfg(target_arch = "x86_64")]
    X86(x86::Level),
    #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
    Pmull,
    Portable,
    /// The algorithms of the 256-bit backend on software lanes.
    #[cfg(test)]
    Emulated256,
    /// The algorithms of the 512-bit backend on software lanes.
    #[cfg(test)]
    Emulated512,
}

impl Isa {
    /// Fastest first.
    pub(crate) const ALL: &[Self] = &[
        #[cfg(target_arch = "x86_64")]
        Self::X86(x86::Level::Vpclmul512),
        #[cfg(target_arch = "x86_64")]
        Self::X86(x86::Level::Vpclmul256),
        #[cfg(target_arch = "x86_64")]
        Self::X86(x86::Level::Avx512),
        #[cfg(target_arch = "x86_64")]
        Self::X86(x86::Level::Avx2),
        #[cfg(target_arch = "x86_64")]
        Self::X86(x86::Level::Pclmul),
        #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
        Self::Pmull,
        Self::Portable,
        #[cfg(test)]
        Self::Emulated256,
        #[cfg(test)]
        Self::Emulated512,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::X86(level) => level.name(),
            #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
            Self::Pmull => "pmull",
            Self::Portable => "portable",
            #[cfg(test)]
            Self::Emulated256 => "emulated256",
            #[cfg(test)]
            Self::Emulated512 => "emulated512",
        }
    }

    pub(crate) fn is_detected(self) -> bool {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::X86(level) => level.is_detected(),
            #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
            Self::Pmull => aarch64::is_detected(),
            Self::Portable => true,
            #[cfg(test)]
            Self::Emulated256 | Self::Emulated512 => true,
        }
    }
}

#[inline]
pub(super) fn run<J: Job>(backend: Backend, job: J) -> J::Output {
    match backend.isa() {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a `Backend` is made only for an instruction set that `is_detected`.
        Isa::X86(level) => unsafe { level.run(job) },
        #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
        // SAFETY: as above.
        Isa::Pmull => unsafe { aarch64::run(job) },
        Isa::Portable => soft::run::<soft::Portable, J>(job),
        #[cfg(test)]
        Isa::Emulated256 => soft::run::<soft::emulated::Width256, J>(job),
        #[cfg(test)]
        Isa::Emulated512 => soft::run::<soft::emulated::Width512, J>(job),
    }
}
