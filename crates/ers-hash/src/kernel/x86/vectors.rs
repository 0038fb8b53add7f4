//! Vectors of 128, 256 and 512 bits.

use std::arch::x86_64::*;
use std::mem::transmute;

use crate::kernel::lanes::{LINE, Lanes, Packing, Window};
use crate::kernel::poly1305::vector::{Mul52, Words};

/// Evaluates intrinsics that take no pointer.
macro_rules! simd {
    ($($intrinsics:tt)+) => {
        // SAFETY: these methods run only inside an entry point that has enabled their
        // instructions, as the parent module explains.
        unsafe { $($intrinsics)+ }
    };
}

#[derive(Clone, Copy)]
pub(super) struct Xmm(__m128i);
#[derive(Clone, Copy)]
pub(super) struct Ymm(__m256i);
#[derive(Clone, Copy)]
pub(super) struct Zmm(__m512i);

#[inline(always)]
fn prefetch(bytes: &[u8], distance: isize) {
    // SAFETY: every x86-64 processor has the instruction, and it faults on no address.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(bytes.as_ptr().wrapping_offset(distance).cast()) }
}

/// The methods of [`Lanes`] that differ between widths only in an intrinsic's name.
macro_rules! lanes {
    ($xor:ident, $and:ident, $lows:ident, $highs:ident, $clmul:ident) => {
        const BYTES: usize = size_of::<Self>();

        #[inline(always)]
        fn load(bytes: &[u8]) -> Self {
            let source = bytes[..Self::BYTES].as_ptr().cast::<Self>();
            // SAFETY: the slice is as long as the vector, and any bits are a valid vector.
            unsafe { source.read_unaligned() }
        }

        #[inline(always)]
        fn store(self, bytes: &mut [u8]) {
            let target = bytes[..Self::BYTES].as_mut_ptr().cast::<Self>();
            // SAFETY: the slice is as long as the vector, which has no padding.
            unsafe { target.write_unaligned(self) }
        }

        #[inline(always)]
        fn prefetch(bytes: &[u8], distance: isize) {
            prefetch(bytes, distance);
        }

        binary! {
            xor = $xor, and = $and, lows = $lows, highs = $highs,
            mul_lows = $clmul::<0x00>, mul_highs = $clmul::<0x11>, mul_high_low = $clmul::<0x01>
        }
    };
}

macro_rules! binary {
    ($($method:ident = $intrinsic:expr),+) => {$(
        #[inline(always)]
        fn $method(self, other: Self) -> Self {
            Self(simd!($intrinsic(self.0, other.0)))
        }
    )+};
}

impl Lanes for Xmm {
    const UNROLL_PACKED: bool = true;

    lanes!(
        _mm_xor_si128,
        _mm_and_si128,
        _mm_unpacklo_epi64,
        _mm_unpackhi_epi64,
        _mm_clmulepi64_si128
    );

    #[inline(always)]
    fn splat(value: u128) -> Self {
        Self(simd!(_mm_set_epi64x((value >> 64) as i64, value as i64)))
    }
}

impl Lanes for Ymm {
    lanes!(
        _mm256_xor_si256,
        _mm256_and_si256,
        _mm256_unpacklo_epi64,
        _mm256_unpackhi_epi64,
        _mm256_clmulepi64_epi128
    );

    #[inline(always)]
    fn splat(value: u128) -> Self {
        Self(simd!(_mm256_broadcastsi128_si256(Xmm::splat(value).0)))
    }

    /// AVX2 shuffles bytes only within a lane, so each lane is loaded from its own offset.
    #[inline(always)]
    fn packed_dot(window: &Window, packing: &Packing, index: usize, keys: Self) -> Self {
        let offset = |block| packing.offset(4 * index + block);
        let (low, high) = (
            Xmm::load(&window[offset(0)..]),
            Xmm::load(&window[offset(2)..]),
        );
        let starts = [
            0,
            offset(1) - offset(0),
            0,
            offset(3) - offset(2),
            0,
            0,
            0,
            0,
        ];
        let order = Self::from_array(starts.map(word_at));
        let lanes = simd!(_mm256_set_m128i(high.0, low.0));
        let words = Self(simd!(_mm256_shuffle_epi8(lanes, order.0)));
        packing.select(words, index).dot(keys)
    }
}

impl Lanes for Zmm {
    lanes!(
        _mm512_xor_si512,
        _mm512_and_si512,
        _mm512_unpacklo_epi64,
        _mm512_unpackhi_epi64,
        _mm512_clmulepi64_epi128
    );

    #[inline(always)]
    fn splat(value: u128) -> Self {
        Self(simd!(_mm512_broadcast_i32x4(Xmm::splat(value).0)))
    }

    #[inline(always)]
    fn packed_dot(window: &Window, packing: &Packing, index: usize, keys: Self) -> Self {
        let order = Self::from_array(std::array::from_fn(|block| word_at(packing.offset(block))));
        let line = Self::load(window);
        let words = Self(simd!(_mm512_permutexvar_epi8(order.0, line.0)));
        packing.select(words, index).dot(keys)
    }
}

/// The shuffle indices of eight bytes in a row.
#[inline(always)]
fn word_at(offset: usize) -> u64 {
    0x0706_0504_0302_0100 + 0x0101_0101_0101_0101 * offset as u64
}

macro_rules! words {
    ($vector:ty, $splat:ident, $add:ident, $mul:ident, $shl:ident, $shr:ident) => {
        impl Words for $vector {
            const COUNT: usize = size_of::<Self>() / 8;

            binary!(add = $add, mul_32 = $mul);

            #[inline(always)]
            fn splat(value: u64) -> Self {
                Self(simd!($splat(value as i64)))
            }

            #[inline(always)]
            fn from_array(values: [u64; 8]) -> Self {
                // SAFETY: both types are 64 plain bytes.
                Self::load(&unsafe { transmute::<[u64; 8], [u8; LINE]>(values) })
            }

            #[inline(always)]
            fn to_array(self) -> [u64; 8] {
                let mut bytes = [0; LINE];
                self.store(&mut bytes);
                // SAFETY: both types are 64 plain bytes.
                unsafe { transmute::<[u8; LINE], [u64; 8]>(bytes) }
            }

            #[inline(always)]
            fn load_blocks(bytes: &[u8]) -> [Self; 2] {
                let (first, second) = (Self::load(bytes), Self::load(&bytes[Self::BYTES..]));
                [first.lows(second), first.highs(second)]
            }

            #[inline(always)]
            fn mask(self, mask: u64) -> Self {
                self.and(Words::splat(mask))
            }

            #[inline(always)]
            fn shl(self, bits: u32) -> Self {
                Self(simd!($shl(self.0, _mm_cvtsi32_si128(bits as i32))))
            }

            #[inline(always)]
            fn shr(self, bits: u32) -> Self {
                Self(simd!($shr(self.0, _mm_cvtsi32_si128(bits as i32))))
            }

            #[inline(always)]
            fn prefetch(bytes: &[u8], distance: isize) {
                prefetch(bytes, distance);
            }
        }
    };
}

words!(
    Ymm,
    _mm256_set1_epi64x,
    _mm256_add_epi64,
    _mm256_mul_epu32,
    _mm256_sll_epi64,
    _mm256_srl_epi64
);
words!(
    Zmm,
    _mm512_set1_epi64,
    _mm512_add_epi64,
    _mm512_mul_epu32,
    _mm512_sll_epi64,
    _mm512_srl_epi64
);

impl Mul52 for Zmm {
    #[inline(always)]
    fn add_low_52(self, a: Self, b: Self) -> Self {
        Self(simd!(_mm512_madd52lo_epu64(self.0, a.0, b.0)))
    }

    #[inline(always)]
    fn add_high_52(self, a: Self, b: Self) -> Self {
        Self(simd!(_mm512_madd52hi_epu64(self.0, a.0, b.0)))
    }
}
