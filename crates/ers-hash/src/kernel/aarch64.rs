//! The aarch64 backend.
//!
//! The vector type and its target cannot be named outside this module, and here they appear only
//! in [`run`], which enables their instructions. That is why their methods can be safe.

use std::arch::aarch64::*;
use std::arch::is_aarch64_feature_detected;

use super::lanes::Lanes;
use super::{Job, Target};

/// Evaluates intrinsics that take no pointer.
macro_rules! simd {
    ($($intrinsics:tt)+) => {
        // SAFETY: these methods run only inside `run`, which has enabled their instructions.
        unsafe { $($intrinsics)+ }
    };
}

/// Rust's `aes` feature includes PMULL.
pub(super) fn is_detected() -> bool {
    is_aarch64_feature_detected!("neon") && is_aarch64_feature_detected!("aes")
}

#[target_feature(enable = "neon,aes")]
pub(super) fn run<J: Job>(job: J) -> J::Output {
    job.run::<Pmull>()
}

struct Pmull;

impl Target for Pmull {
    type One = Neon;
    type Many = Neon;
}

#[derive(Clone, Copy)]
struct Neon(uint64x2_t);

impl Lanes for Neon {
    const BYTES: usize = 16;

    #[inline(always)]
    fn splat(value: u128) -> Self {
        let (low, high) = (value as u64, (value >> 64) as u64);
        Self(simd!(vcombine_u64(vcreate_u64(low), vcreate_u64(high))))
    }

    #[inline(always)]
    fn load(bytes: &[u8]) -> Self {
        let source = bytes[..16].as_ptr();
        // SAFETY: the slice is as long as the vector, and `run` has enabled NEON.
        Self(unsafe { vreinterpretq_u64_u8(vld1q_u8(source)) })
    }

    #[inline(always)]
    fn store(self, bytes: &mut [u8]) {
        let target = bytes[..16].as_mut_ptr();
        // SAFETY: the slice is as long as the vector, and `run` has enabled NEON.
        unsafe { vst1q_u8(target, vreinterpretq_u8_u64(self.0)) }
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        Self(simd!(veorq_u64(self.0, other.0)))
    }

    #[inline(always)]
    fn and(self, other: Self) -> Self {
        Self(simd!(vandq_u64(self.0, other.0)))
    }

    #[inline(always)]
    fn lows(self, other: Self) -> Self {
        Self(simd!(vzip1q_u64(self.0, other.0)))
    }

    #[inline(always)]
    fn highs(self, other: Self) -> Self {
        Self(simd!(vzip2q_u64(self.0, other.0)))
    }

    #[inline(always)]
    fn mul_lows(self, other: Self) -> Self {
        Self(simd!(pmull(self.0, other.0)))
    }

    #[inline(always)]
    fn mul_highs(self, other: Self) -> Self {
        Self(simd!(pmull2(self.0, other.0)))
    }

    #[inline(always)]
    fn mul_high_low(self, other: Self) -> Self {
        self.mul_highs(other.lows(other))
    }
}

// These two intrinsics are inlined only into a function that itself names their features.

#[inline]
#[target_feature(enable = "neon,aes")]
fn pmull(a: uint64x2_t, b: uint64x2_t) -> uint64x2_t {
    vreinterpretq_u64_p128(vmull_p64(vgetq_lane_u64::<0>(a), vgetq_lane_u64::<0>(b)))
}

#[inline]
#[target_feature(enable = "neon,aes")]
fn pmull2(a: uint64x2_t, b: uint64x2_t) -> uint64x2_t {
    let (a, b) = (vreinterpretq_p64_u64(a), vreinterpretq_p64_u64(b));
    vreinterpretq_u64_p128(vmull_high_p64(a, b))
}
