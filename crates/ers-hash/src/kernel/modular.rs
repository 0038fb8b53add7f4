//! Products modulo a polynomial, by Barrett reduction.

use super::lanes::Lanes;
use super::{Job, Target, isa};
use crate::Backend;
use crate::ring::{Ring, low_bits};

/// The product of two residues.
#[inline]
pub(crate) fn mul(backend: Backend, ring: &Ring, a: u128, b: u128) -> u128 {
    struct Mul<'a>(&'a Ring, u128, u128);
    impl Job for Mul<'_> {
        type Output = u128;

        #[inline(always)]
        fn run<T: Target>(self) -> u128 {
            let Self(ring, a, b) = self;
            let modulus = Modulus::<T::One>::new(ring);
            let product = modulus.mul(Lanes::splat(a << ring.slack()), Lanes::splat(b));
            modulus.get(product) >> ring.slack()
        }
    }
    isa::run(backend, Mul(ring, a, b))
}

/// The power of a residue, in a time that depends on the exponent only.
pub(crate) fn pow(backend: Backend, ring: &Ring, base: u128, exponent: u128) -> u128 {
    struct Pow<'a>(&'a Ring, u128, u128);
    impl Job for Pow<'_> {
        type Output = u128;

        #[inline(always)]
        fn run<T: Target>(self) -> u128 {
            let Self(ring, base, exponent) = self;
            let modulus = Modulus::<T::One>::new(ring);
            modulus.residue(modulus.scale(Lanes::splat(1), Lanes::splat(base), exponent))
        }
    }
    isa::run(backend, Pow(ring, base, exponent))
}

/// Arithmetic modulo a [`Ring`]'s aligned polynomial, on one value in each lane.
///
/// A narrow value is a lane's low word, and its high word means nothing.
#[derive(Clone, Copy)]
pub(super) struct Modulus<V> {
    narrow: bool,
    slack: u32,
    /// Also the value of x to the word size.
    pub(super) tail: V,
    pub(super) reciprocal: V,
}

impl<V: Lanes> Modulus<V> {
    #[inline(always)]
    pub(super) fn new(ring: &Ring) -> Self {
        Self {
            narrow: ring.is_narrow(),
            slack: ring.slack(),
            tail: V::splat(ring.tail),
            reciprocal: V::splat(ring.reciprocal),
        }
    }

    #[inline(always)]
    pub(super) fn mul(self, a: V, b: V) -> V {
        if self.narrow {
            self.reduce_narrow(a.mul_lows(b))
        } else {
            self.reduce_wide(wide_product(a, b))
        }
    }

    /// Reduces a whole lane to its low word.
    #[inline(always)]
    pub(super) fn reduce_narrow(self, product: V) -> V {
        let quotient = product.xor(product.mul_high_low(self.reciprocal));
        product.xor(quotient.mul_high_low(self.tail))
    }

    #[inline(always)]
    pub(super) fn reduce_wide(self, [low, high]: [V; 2]) -> V {
        let quotient = high.xor(wide_product(high, self.reciprocal)[1]);
        low.xor(wide_product(quotient, self.tail)[0])
    }

    /// The part of the unreduced product that lies above the word size.
    #[inline(always)]
    pub(super) fn overflow(self, a: V, b: V) -> V {
        if self.narrow {
            a.mul_lows(b).highs(V::zero())
        } else {
            wide_product(a, b)[1]
        }
    }

    /// `value * base^exponent`. From the lowest bit up, the squarings do not wait for the products.
    #[inline(always)]
    pub(super) fn scale(self, mut value: V, mut base: V, mut exponent: u128) -> V {
        while exponent > 0 {
            if exponent & 1 == 1 {
                value = self.mul(value, base);
            }
            base = self.mul(base, base);
            exponent >>= 1;
        }
        value
    }

    /// The value in a vector of one lane.
    #[inline(always)]
    pub(super) fn get(self, value: V) -> u128 {
        value.sum() & low_bits(if self.narrow { 64 } else { 128 })
    }

    /// The value in a vector of one lane, modulo the ring's own polynomial.
    #[inline(always)]
    pub(super) fn residue(self, value: V) -> u128 {
        if self.slack == 0 {
            return self.get(value);
        }
        self.get(self.mul(value, V::splat(1 << self.slack))) >> self.slack
    }
}

/// The low and high halves of the product of whole lanes.
#[inline(always)]
fn wide_product<V: Lanes>(a: V, b: V) -> [V; 2] {
    let cross = a.mul_high_low(b).xor(b.mul_high_low(a));
    [
        a.mul_lows(b).xor(V::zero().lows(cross)),
        a.mul_highs(b).xor(cross.highs(V::zero())),
    ]
}
