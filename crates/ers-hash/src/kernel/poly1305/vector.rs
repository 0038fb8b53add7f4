//! Poly1305 with one block in each 64-bit element of a vector.
//!
//! A *step* sums eight vectors of blocks, each times its own power of r, and carries once. Each
//! power is kept multiplied by the weight of every limb, already reduced. So a block needs no
//! reduction, no padding bit, and only as many limbs as its 128 bits fill.

use std::hint::black_box;
use std::marker::PhantomData;

use zeroize::Zeroize;

use super::{padded, serial};
use crate::kernel::PREFETCH_BYTES;
use crate::residue::{MASK_42, MASK_44, Residue};

/// The vectors of blocks in a step. Their 32 products of 58 bits leave room in 64.
const STEP: usize = 8;
const MASK_26: u64 = (1 << 26) - 1;

/// A vector of at most eight 64-bit integers.
pub(in crate::kernel) trait Words: Copy {
    const COUNT: usize;

    fn splat(value: u64) -> Self;
    /// Takes the first `COUNT` values.
    fn from_array(values: [u64; 8]) -> Self;
    fn to_array(self) -> [u64; 8];
    /// The low and the high words of `COUNT` blocks. The first half of the blocks goes to the even
    /// elements, and the second half to the odd ones.
    fn load_blocks(bytes: &[u8]) -> [Self; 2];
    fn add(self, other: Self) -> Self;
    fn mask(self, mask: u64) -> Self;
    fn shl(self, bits: u32) -> Self;
    fn shr(self, bits: u32) -> Self;
    /// The products of the low 32 bits.
    fn mul_32(self, other: Self) -> Self;
    /// Hints that the memory at `distance` from the start of `bytes` will be read.
    fn prefetch(bytes: &[u8], distance: isize);
}

/// Multiplication of the low 52 bits, as in AVX-512 IFMA.
pub(in crate::kernel) trait Mul52: Words {
    /// Adds the low 52 bits of the products.
    fn add_low_52(self, a: Self, b: Self) -> Self;
    /// Adds the high 52 bits of the products.
    fn add_high_52(self, a: Self, b: Self) -> Self;
}

/// A way to cut blocks into `PIECES` and residues into `LIMBS` that suits a multiplier.
pub(in crate::kernel) trait Radix<const PIECES: usize, const LIMBS: usize> {
    type Words: Words;
    /// Products that have been summed but not carried.
    type Sum: Copy;
    const PIECE_BITS: u32;
    const LIMB_BITS: u32;

    /// Cuts a carried residue.
    fn limbs(value: Residue) -> [u64; LIMBS];
    fn residue(limbs: [u64; LIMBS]) -> Residue;
    /// Cuts blocks. Bits that the multiplier ignores may stay set.
    fn pieces(blocks: [Self::Words; 2]) -> [Self::Words; PIECES];
    fn start(value: &[u64; LIMBS]) -> Self::Sum;
    fn add_product(sum: &mut Self::Sum, factor: Self::Words, key: &[u64; LIMBS]);
    fn carry(sum: Self::Sum) -> [Self::Words; LIMBS];
}

/// Absorbs at least one whole block into `sum`.
#[inline(always)]
pub(in crate::kernel) fn absorb<R, const PIECES: usize, const LIMBS: usize>(
    r: Residue,
    sum: Residue,
    blocks: &[u8],
) -> Residue
where
    R: Radix<PIECES, LIMBS>,
{
    let count = R::Words::COUNT;
    let width = 16 * count;
    let mut powers = [Residue::ONE; STEP + 1];
    powers[1] = r.pow(count);
    for index in 2..=STEP {
        powers[index] = powers[index / 2] * powers[index - index / 2];
    }
    let mut keys = [[[0; LIMBS]; PIECES]; STEP];
    for (key, &power) in keys.iter_mut().rev().zip(&powers) {
        *key = weighted(power, R::PIECE_BITS, R::limbs);
    }

    // The sum so far and the first block count as the last element of an earlier vector.
    let first = R::limbs((sum + padded(&blocks.as_chunks().0[0])) * Residue::ONE);
    let mut sums = [R::Words::splat(0); LIMBS];
    for (sum, limb) in sums.iter_mut().zip(first) {
        let mut values = [0; 8];
        values[count - 1] = limb;
        *sum = Words::from_array(values);
    }
    let mut rest = &blocks[16..];
    while rest.len() >= width {
        // Whole steps, then one short step.
        let vectors = STEP.min(rest.len() / width);
        let mut stride: [_; LIMBS] = weighted(powers[vectors], R::LIMB_BITS, R::limbs);
        let weights = powers[..vectors]
            .iter()
            .fold(Residue::ZERO, |sum, &power| sum + power);
        let mut pads = R::limbs(weights * Residue::PAD);
        let steps = rest.chunks_exact(vectors * width);
        rest = steps.remainder();
        for step in steps {
            let mut sum = R::start(&pads);
            for (bytes, key) in step.chunks_exact(width).zip(&keys[STEP - vectors..]) {
                for line in bytes.as_chunks::<64>().0 {
                    R::Words::prefetch(line, PREFETCH_BYTES);
                }
                let pieces = R::pieces(Words::load_blocks(bytes));
                for (&piece, key) in pieces.iter().zip(key) {
                    R::add_product(&mut sum, piece, key);
                }
            }
            // Last, so that nothing above waits for the previous step's carries.
            // Left to see that these factors are small, LLVM drops their masks, and then multiplies
            // all 64 bits with three instructions instead of one.
            let (limbs, stride) = (black_box(&sums), black_box(&stride));
            for (&limb, key) in limbs.iter().zip(stride) {
                R::add_product(&mut sum, limb, key);
            }
            sums = R::carry(sum);
        }
        stride.zeroize();
        pads.zeroize();
    }
    powers.zeroize();
    keys.zeroize();

    let mut elements = [[0; 8]; LIMBS];
    for (element, sum) in elements.iter_mut().zip(sums) {
        *element = sum.to_array();
    }
    let in_order = (0..count).step_by(2).chain((1..count).step_by(2));
    let sum = in_order.fold(Residue::ZERO, |sum, at| {
        (sum + R::residue(elements.map(|limb| limb[at]))) * r
    });
    serial(r, sum, rest)
}

/// `value` times 1, `2^bits`, `2^(2 * bits)` and so on, each cut into limbs.
#[inline(always)]
fn weighted<const N: usize, L>(
    mut value: Residue,
    bits: u32,
    limbs: impl Fn(Residue) -> L,
) -> [L; N] {
    std::array::from_fn(|index| {
        if index > 0 {
            value = value * Residue::new(1 << bits);
        }
        limbs(value)
    })
}

/// Four pieces of 32 bits times five limbs of 26: 20 multiplications a block.
pub(in crate::kernel) struct Radix26<W>(PhantomData<W>);

impl<W: Words> Radix<4, 5> for Radix26<W> {
    type Words = W;
    type Sum = [W; 5];
    const PIECE_BITS: u32 = 32;
    const LIMB_BITS: u32 = 26;

    #[inline(always)]
    fn limbs(Residue([a, b, c]): Residue) -> [u64; 5] {
        [
            a & MASK_26,
            (a >> 26) + ((b & 0xff) << 18),
            b >> 8 & MASK_26,
            (b >> 34) + ((c & 0xffff) << 10),
            c >> 16,
        ]
    }

    #[inline(always)]
    fn residue([a, b, c, d, e]: [u64; 5]) -> Residue {
        Residue::carry([a + (b << 26), (c << 8) + (d << 34), e << 16].map(u128::from))
    }

    #[inline(always)]
    fn pieces([low, high]: [W; 2]) -> [W; 4] {
        [low, low.shr(32), high, high.shr(32)]
    }

    #[inline(always)]
    fn start(&[a, b, c, d, e]: &[u64; 5]) -> [W; 5] {
        [
            W::splat(a),
            W::splat(b),
            W::splat(c),
            W::splat(d),
            W::splat(e),
        ]
    }

    #[inline(always)]
    fn add_product(sum: &mut [W; 5], factor: W, key: &[u64; 5]) {
        for (sum, &limb) in sum.iter_mut().zip(key) {
            *sum = sum.add(factor.mul_32(W::splat(limb)));
        }
    }

    #[inline(always)]
    fn carry(mut sum: [W; 5]) -> [W; 5] {
        // Two interleaved chains, which leave every limb below 2^27.
        for from in [0, 3, 1, 4, 2, 0, 3] {
            let excess = sum[from].shr(26);
            let excess = if from == 4 {
                times_five(excess)
            } else {
                excess
            };
            sum[from] = sum[from].mask(MASK_26);
            sum[(from + 1) % 5] = sum[(from + 1) % 5].add(excess);
        }
        sum
    }
}

/// Three pieces of 52 bits times three limbs of 44: 18 fused multiplications a block.
pub(in crate::kernel) struct Radix44<W>(PhantomData<W>);

impl<W: Mul52> Radix<3, 3> for Radix44<W> {
    type Words = W;
    /// The low and the high 52 bits of the products, apart.
    type Sum = [[W; 3]; 2];
    const PIECE_BITS: u32 = 52;
    const LIMB_BITS: u32 = 44;

    #[inline(always)]
    fn limbs(value: Residue) -> [u64; 3] {
        value.0
    }

    #[inline(always)]
    fn residue(limbs: [u64; 3]) -> Residue {
        Residue(limbs)
    }

    #[inline(always)]
    fn pieces([low, high]: [W; 2]) -> [W; 3] {
        [low, low.shr(52).add(high.shl(12)), high.shr(40)]
    }

    #[inline(always)]
    fn start(&[a, b, c]: &[u64; 3]) -> Self::Sum {
        [[W::splat(a), W::splat(b), W::splat(c)], [W::splat(0); 3]]
    }

    #[inline(always)]
    fn add_product([low, high]: &mut Self::Sum, factor: W, key: &[u64; 3]) {
        for (index, &limb) in key.iter().enumerate() {
            low[index] = low[index].add_low_52(factor, W::splat(limb));
            high[index] = high[index].add_high_52(factor, W::splat(limb));
        }
    }

    #[inline(always)]
    fn carry([low, high]: Self::Sum) -> [W; 3] {
        // A high part weighs 2^52 times its limb: 2^8 times the next, or 2^10 times 2^130.
        // With 27 products, low parts are below 2^57 and high parts below 2^49.
        let c = low[2].add(high[1].shl(8));
        let a = low[0].add(times_five(c.shr(42).add(high[2].shl(10))));
        let b = low[1].add(high[0].shl(8)).add(a.shr(44));
        [
            a.mask(MASK_44),
            b.mask(MASK_44),
            c.mask(MASK_42).add(b.shr(44)),
        ]
    }
}

/// What passes 2^130 comes round multiplied by 5.
#[inline(always)]
fn times_five<W: Words>(value: W) -> W {
    value.add(value.shl(2))
}
