//! Binary polynomials modulo any polynomial of degree 1 to 128.

use zeroize::Zeroize;

/// The constants for Barrett reduction by a polynomial P.
///
/// Kernels compute in words of 64 bits up to degree 64 (*narrow*) and of 128 bits above (*wide*).
/// They reduce by P times `x^slack`, whose degree is the word size, so that one routine serves
/// every degree. A residue shifted up by `slack` is *aligned*. An aligned residue times any word
/// is aligned again.
#[derive(Clone, Copy, Zeroize)]
pub(crate) struct Ring {
    pub(crate) degree: u32,
    /// P without its leading term, aligned.
    pub(crate) tail: u128,
    /// `x^(2 * word)` divided by the aligned P, without its leading term.
    pub(crate) reciprocal: u128,
}

impl Ring {
    /// The ring modulo `x^degree + low`.
    pub(crate) const fn new(degree: u32, low: u128) -> Self {
        let word = word_bits(degree);
        let tail = low << (128 - degree);
        let (mut remainder, mut reciprocal, mut step) = (tail, 0, 0);
        while step < word {
            let bit = remainder >> 127;
            reciprocal = reciprocal << 1 | bit;
            remainder = remainder << 1 ^ tail & bit.wrapping_neg();
            step += 1;
        }
        Self {
            degree,
            tail: tail >> (128 - word),
            reciprocal,
        }
    }

    pub(crate) const fn is_narrow(&self) -> bool {
        self.degree <= 64
    }

    pub(crate) const fn word_bits(&self) -> u32 {
        word_bits(self.degree)
    }

    pub(crate) const fn slack(&self) -> u32 {
        self.word_bits() - self.degree
    }

    /// P without its leading term.
    pub(crate) const fn low(&self) -> u128 {
        self.tail >> self.slack()
    }

    /// The residue of `x`, which is not `x` itself at degree 1.
    pub(crate) const fn x(&self) -> u128 {
        if self.degree == 1 { self.low() } else { 2 }
    }
}

const fn word_bits(degree: u32) -> u32 {
    if degree <= 64 { 64 } else { 128 }
}

/// The lowest `bits` bits, for 1 to 128 of them.
pub(crate) const fn low_bits(bits: u32) -> u128 {
    u128::MAX >> (128 - bits)
}
