//! Irreducible polynomials: testing one, and drawing one from shared bits.

use std::fmt;

use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};
use zeroize::{ZeroizeOnDrop, Zeroizing};

use crate::ring::{Ring, low_bits};
use crate::{Backend, Error, Field, kernel};

/// An irreducible binary polynomial of degree 1 to 128, treated as a secret.
#[derive(Clone, ZeroizeOnDrop)]
pub struct Irreducible {
    pub(crate) ring: Ring,
}

impl Irreducible {
    /// Tests `x^degree + coefficients`. The time taken reveals only the degree and the outcome.
    ///
    /// # Errors
    /// If the degree is not in 1 to 128, the coefficients reach `x^degree`, or there is a factor.
    pub fn new(degree: u32, coefficients: u128) -> Result<Self, Error> {
        if coefficients > Field::new(degree)?.mask() {
            return Err(Error::TooWide {
                what: "the polynomial's lower part",
                bits: degree,
            });
        }
        let candidate = Self {
            ring: Ring::new(degree, coefficients),
        };
        bool::from(is_field(&candidate.ring))
            .then_some(candidate)
            .ok_or(Error::Reducible)
    }

    /// The minimal polynomial of the low `degree` bits of `bits`, as an element of that [`Field`].
    ///
    /// Uniform bits give a uniform irreducible polynomial. `None` means that the element lies in a
    /// smaller field, so fresh bits must be drawn, or that `degree` is not in 1 to 128. The time
    /// taken reveals only the degree and the outcome.
    pub fn from_shared_bits(degree: u32, bits: u128) -> Option<Self> {
        let field = Field::new(degree).ok()?;
        // The constant terms of the element's powers obey the recurrence of its minimal
        // polynomial, and no shorter one, since that is irreducible and the first term is 1.
        let mut power = Zeroizing::new(1);
        let terms = (0..2 * degree).map(|_| {
            let term = *power & 1;
            *power = field.mul(*power, bits);
            term
        });
        let (length, taps) = shortest_recurrence(terms);
        (length == degree).then(|| Self {
            ring: Ring::new(degree, taps.reverse_bits() >> (128 - degree)),
        })
    }

    /// The degree, which is the length of a tag.
    pub fn degree(&self) -> u32 {
        self.ring.degree
    }

    /// The coefficients below the leading one.
    pub fn coefficients(&self) -> u128 {
        self.ring.low()
    }
}

impl fmt::Debug for Irreducible {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Irreducible")
            .field("degree", &self.degree())
            .finish_non_exhaustive()
    }
}

/// Rabin's test: the modulus divides `x^(2^n) - x`, and shares no factor with `x^(2^d) - x` for
/// any proper divisor d of its degree n.
fn is_field(ring: &Ring) -> Choice {
    let backend = Backend::active();
    let mut frobenius = Zeroizing::new(ring.x());
    let mut product = Zeroizing::new(1);
    for d in 1..=ring.degree {
        *frobenius = kernel::mul(backend, ring, *frobenius, *frobenius);
        if d < ring.degree && ring.degree.is_multiple_of(d) {
            *product = kernel::mul(backend, ring, *product, *frobenius ^ ring.x());
        }
    }
    // Given the first condition, the ring is a product of subfields of GF(2^n), whose units are
    // the roots of y^(2^n - 1) = 1. That replaces Euclid's algorithm, whose time would leak.
    let unit = kernel::pow(backend, ring, *product, low_bits(ring.degree));
    frobenius.ct_eq(&ring.x()) & unit.ct_eq(&1)
}

/// Berlekamp-Massey without branches, for a recurrence of at most 128 terms.
///
/// Returns its length and its taps: bit i says whether the term i + 1 places back counts.
fn shortest_recurrence(terms: impl Iterator<Item = u128>) -> (u32, u128) {
    // Both polynomials are kept divided by x, without a constant term, to fit 128 bits.
    let (mut length, mut taps, mut correction, mut history) = (0u32, 0u128, 1u128, 0u128);
    for (index, term) in (0u32..).zip(terms) {
        let wrong = Choice::from((term as u8 ^ (taps & history).count_ones() as u8) & 1);
        let too_short = Choice::from(((2 * length).wrapping_sub(index + 1) >> 31) as u8);
        let corrected = taps ^ correction;
        correction <<= 1;
        correction.conditional_assign(&(taps << 1 | 1), wrong & too_short);
        length.conditional_assign(&(index + 1 - length), wrong & too_short);
        taps.conditional_assign(&corrected, wrong);
        history = history << 1 | term;
    }
    (length, taps)
}
