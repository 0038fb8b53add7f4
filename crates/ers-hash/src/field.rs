//! The fields GF(2^m).

use crate::ring::{Ring, low_bits};
use crate::{Backend, Error, kernel};

/// For each degree from 1, the smallest irreducible polynomial without its leading term.
const MODULI: [u16; 128] = [
    0x0, 0x3, 0x3, 0x3, 0x5, 0x3, 0x3, 0x1b, 0x3, 0x9, 0x5, 0x9, 0x1b, 0x21, 0x3, 0x2b, 0x9, 0x9,
    0x27, 0x9, 0x5, 0x3, 0x21, 0x1b, 0x9, 0x1b, 0x27, 0x3, 0x5, 0x3, 0x9, 0x8d, 0x4b, 0x1b, 0x5,
    0x35, 0x3f, 0x63, 0x11, 0x39, 0x9, 0x27, 0x59, 0x21, 0x1b, 0x3, 0x21, 0x2d, 0x71, 0x1d, 0x4b,
    0x9, 0x47, 0x7d, 0x47, 0x95, 0x11, 0x63, 0x7b, 0x3, 0x27, 0x69, 0x3, 0x1b, 0x1b, 0x9, 0x27,
    0xa3, 0x65, 0x2b, 0x2b, 0x5f, 0x1d, 0x47, 0x4b, 0x35, 0x65, 0x5f, 0x1d, 0xaf, 0x11, 0xd7, 0x95,
    0x21, 0x107, 0x65, 0xa3, 0x3f, 0x69, 0x2d, 0xed, 0x65, 0x5, 0x63, 0x77, 0x6f, 0x41, 0x99, 0x4b,
    0x65, 0xc3, 0x69, 0xbd, 0x1b, 0x11, 0x63, 0xaf, 0x53, 0x35, 0x53, 0x95, 0x39, 0x2d, 0x2d, 0xaf,
    0x17, 0x27, 0x65, 0x101, 0x1b, 0x123, 0x47, 0x5, 0x7d, 0xaf, 0x95, 0x3, 0x87,
];

static RINGS: [Ring; 128] = {
    let mut rings = [Ring::new(1, 0); 128];
    let mut index = 0;
    while index < rings.len() {
        rings[index] = Ring::new(index as u32 + 1, MODULI[index] as u128);
        index += 1;
    }
    rings
};

/// GF(2^m): binary polynomials modulo the numerically smallest irreducible one of degree m.
///
/// Elements are the low m bits of a `u128`, and higher bits of an argument are ignored. Addition
/// is XOR.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Field {
    degree: u8,
}

impl Field {
    /// The field with `2^degree` elements.
    ///
    /// # Errors
    /// If `degree` is not in 1 to 128.
    pub const fn new(degree: u32) -> Result<Self, Error> {
        match degree {
            1..=128 => Ok(Self {
                degree: degree as u8,
            }),
            _ => Err(Error::Degree(degree)),
        }
    }

    /// The number of bits in an element.
    pub const fn degree(&self) -> u32 {
        self.degree as u32
    }

    /// The element with every bit set.
    pub const fn mask(&self) -> u128 {
        low_bits(self.degree())
    }

    /// The modulus without its leading term `x^degree`.
    pub const fn modulus(&self) -> u128 {
        MODULI[self.degree as usize - 1] as u128
    }

    /// The product, in constant time.
    pub fn mul(&self, a: u128, b: u128) -> u128 {
        let mask = self.mask();
        kernel::mul(Backend::active(), self.ring(), a & mask, b & mask)
    }

    /// The inverse, or 0 for 0, in constant time.
    pub fn invert(&self, a: u128) -> u128 {
        // The exponent is 2^m - 2, except in GF(2), where that would turn 0 into 1.
        let exponent = (self.mask() - 1).max(1);
        kernel::pow(Backend::active(), self.ring(), a & self.mask(), exponent)
    }

    pub(crate) fn ring(&self) -> &'static Ring {
        &RINGS[usize::from(self.degree) - 1]
    }
}
