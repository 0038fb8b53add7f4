//! LFSR-Toeplitz hashing as a polynomial remainder and a linear map of it.
//!
//! A slice's last byte has the highest degree, so it is folded from its end, like a CRC backwards.

use super::lanes::{KeyPair, LINE, Lanes, WideSum};
use super::modular::Modulus;
use super::{Job, PREFETCH_BYTES, Target, isa};
use crate::Backend;
use crate::ring::{Ring, low_bits};

/// The narrow sums that are folded side by side, to hide the multiplier's latency.
const STREAMS: usize = 8;
/// The pairs of vectors that a wide sum takes in between folds.
const PAIRS: usize = 8;

/// The bytes, as a polynomial, modulo the ring's.
pub(crate) fn remainder(backend: Backend, ring: &Ring, bytes: &[u8]) -> u128 {
    struct Remainder<'a>(&'a Ring, &'a [u8]);
    impl Job for Remainder<'_> {
        type Output = u128;

        #[inline(always)]
        fn run<T: Target>(self) -> u128 {
            let Self(ring, bytes) = self;
            let modulus = Modulus::new(ring);
            modulus.residue(if ring.is_narrow() {
                narrow::<T>(modulus, bytes)
            } else {
                wide::<T>(ring, bytes)
            })
        }
    }
    isa::run(backend, Remainder(ring, bytes))
}

/// The residue of `value * x^(8 * bytes)`.
pub(crate) fn shift(backend: Backend, ring: &Ring, value: u128, bytes: usize) -> u128 {
    struct Shift<'a>(&'a Ring, u128, usize);
    impl Job for Shift<'_> {
        type Output = u128;

        #[inline(always)]
        fn run<T: Target>(self) -> u128 {
            let Self(ring, value, bytes) = self;
            let modulus = Modulus::<T::One>::new(ring);
            let word = ring.word_bits() as usize / 8;
            let value = modulus.mul(Lanes::splat(value), Lanes::splat(1 << (8 * (bytes % word))));
            modulus.residue(modulus.scale(value, modulus.tail, (bytes / word) as u128))
        }
    }
    isa::run(backend, Shift(ring, value, bytes))
}

/// The tag of a message with this remainder.
///
/// The register's output is the expansion of some fraction u/P in powers of 1/x. The tag is the
/// start of that of `(u * remainder mod P)/P`, so the register never needs to be stepped.
pub(crate) fn project(backend: Backend, ring: &Ring, remainder: u128, state: u128) -> u128 {
    struct Project<'a>(&'a Ring, u128, u128);
    impl Job for Project<'_> {
        type Output = u128;

        #[inline(always)]
        fn run<T: Target>(self) -> u128 {
            let Self(ring, remainder, state) = self;
            let modulus = Modulus::<T::One>::new(ring);
            let (mask, unused) = (low_bits(ring.degree), 128 - ring.word_bits());
            let output = T::One::splat(state.reverse_bits() >> unused);
            let numerator = output.xor(modulus.overflow(output, modulus.tail));
            let numerator = numerator.and(Lanes::splat(mask << ring.slack()));
            let numerator = modulus.mul(numerator, Lanes::splat(remainder));
            let tag = numerator.xor(modulus.overflow(numerator, modulus.reciprocal));
            (modulus.get(tag) << unused).reverse_bits() & mask
        }
    }
    isa::run(backend, Project(ring, remainder, state))
}

/// Reduces word by word.
#[inline(always)]
fn serial<V: Lanes, const WORD: usize>(modulus: Modulus<V>, bytes: &[u8]) -> V {
    let widen = |word: &[u8]| {
        let mut lane = [0; 16];
        lane[..word.len()].copy_from_slice(word);
        u128::from_le_bytes(lane)
    };
    let (words, top) = bytes.as_chunks::<WORD>();
    let mut sum = V::splat(widen(top));
    for word in words.iter().rev() {
        let word = V::splat(widen(word));
        sum = if WORD == 8 {
            modulus.reduce_narrow(word.lows(sum))
        } else {
            modulus.reduce_wide([word, sum])
        };
    }
    sum
}

#[inline(always)]
fn narrow<T: Target>(modulus: Modulus<T::One>, bytes: &[u8]) -> T::One {
    let width = T::Many::BYTES;
    if bytes.len() < 2 * width {
        return serial::<_, 8>(modulus, bytes);
    }
    let near = modulus.scale(Lanes::splat(1), modulus.tail, width as u128 / 8);
    let far = modulus.scale(Lanes::splat(1), near, STREAMS as u128);
    let (near, far) = (
        narrow_stride::<T>(modulus, near),
        narrow_stride::<T>(modulus, far),
    );

    let chunks = bytes.chunks_exact(STREAMS * width);
    let mut top = [0; STREAMS * LINE];
    top[..chunks.remainder().len()].copy_from_slice(chunks.remainder());
    let mut sums = [T::Many::zero(); STREAMS];
    for (index, sum) in sums.iter_mut().enumerate() {
        *sum = Lanes::load(&top[index * width..]);
    }
    for chunk in chunks.rev() {
        prefetch_below::<T::Many>(chunk);
        for (index, sum) in sums.iter_mut().enumerate() {
            *sum = sum.dot(far).xor(Lanes::load(&chunk[index * width..]));
        }
    }
    let mut total = sums[STREAMS - 1];
    for &sum in sums[..STREAMS - 1].iter().rev() {
        total = total.dot(near).xor(sum);
    }
    let mut folded = [0; LINE];
    total.store(&mut folded);
    serial::<_, 8>(modulus, &folded[..width])
}

/// The factors that multiply both words of a lane by `power`.
#[inline(always)]
fn narrow_stride<T: Target>(modulus: Modulus<T::One>, power: T::One) -> T::Many {
    Lanes::splat(power.lows(modulus.mul(power, modulus.tail)).sum())
}

#[inline(always)]
fn wide<T: Target>(ring: &Ring, bytes: &[u8]) -> T::One {
    let modulus = Modulus::<T::One>::new(ring);
    let width = T::Many::BYTES;
    if bytes.len() < 2 * PAIRS * LINE {
        return serial::<_, 16>(modulus, bytes);
    }
    let step = modulus.scale(Lanes::splat(1), modulus.tail, width as u128 / 16);
    let mut keys = [KeyPair::<T::Many>::splat(0, 0); PAIRS];
    let mut power = T::One::splat(1);
    for pair in &mut keys {
        let next = modulus.mul(power, step);
        *pair = KeyPair::splat(power.sum(), next.sum());
        power = modulus.mul(next, step);
    }
    let stride = KeyPair::splat(power.sum(), modulus.mul(power, modulus.tail).sum());

    let chunks = bytes.chunks_exact(2 * PAIRS * width);
    let mut top = [0; 2 * PAIRS * LINE];
    top[..chunks.remainder().len()].copy_from_slice(chunks.remainder());
    let mut sum = wide_chunk(WideSum::new(Lanes::zero()), &top, &keys);
    for chunk in chunks.rev() {
        prefetch_below::<T::Many>(chunk);
        sum = wide_chunk(sum.fold(stride), chunk, &keys);
    }
    keys.fill(KeyPair::splat(0, 0));
    zeroize::optimization_barrier(&keys);
    let mut folded = [0; LINE];
    Modulus::<T::Many>::new(ring)
        .reduce_wide(sum.halves())
        .store(&mut folded);
    serial::<_, 16>(modulus, &folded[..width])
}

#[inline(always)]
fn wide_chunk<V: Lanes>(
    mut sum: WideSum<V>,
    chunk: &[u8],
    keys: &[KeyPair<V>; PAIRS],
) -> WideSum<V> {
    for (index, &pair) in keys.iter().enumerate() {
        sum.add(&chunk[2 * index * V::BYTES..], pair);
    }
    sum
}

#[inline(always)]
fn prefetch_below<V: Lanes>(chunk: &[u8]) {
    for line in chunk.as_chunks::<LINE>().0 {
        V::prefetch(line, -PREFETCH_BYTES);
    }
}
