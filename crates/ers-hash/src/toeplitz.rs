//! LFSR-Toeplitz hashing.

use std::fmt;

use zeroize::ZeroizeOnDrop;

use crate::ring::low_bits;
use crate::{Backend, Error, Irreducible, kernel};

/// The almost XOR universal family AXU(b).
///
/// A shift register with the given polynomial and state puts out bits `s_0, s_1, ...`. Tag bit j
/// is the XOR of `m_i * s_(i+j)` over the message's bits and a closing 1. For messages of n bits,
/// the closing one included, epsilon is `n * 2^(1-b)`. The tag still needs a pad.
#[derive(Clone, ZeroizeOnDrop)]
pub struct Toeplitz {
    #[zeroize(skip)]
    backend: Backend,
    polynomial: Irreducible,
    state: u128,
    /// The message so far, as a polynomial modulo the register's.
    remainder: u128,
    /// The power of x at which the latest slice began.
    weight: u128,
    /// That slice's length. The weight moves past it only when it must.
    latest_bytes: usize,
}

impl Toeplitz {
    /// Starts a message. Bit i of `state` is `s_i`.
    ///
    /// # Errors
    /// If the state is zero, or has more bits than the polynomial's degree.
    pub fn new(polynomial: &Irreducible, state: u128) -> Result<Self, Error> {
        Self::on(Backend::active(), polynomial, state)
    }

    pub(crate) fn on(
        backend: Backend,
        polynomial: &Irreducible,
        state: u128,
    ) -> Result<Self, Error> {
        let bits = polynomial.degree();
        if state > low_bits(bits) {
            return Err(Error::TooWide {
                what: "the state",
                bits,
            });
        }
        if state == 0 {
            return Err(Error::ZeroState);
        }
        Ok(Self {
            backend,
            polynomial: polynomial.clone(),
            state,
            remainder: 0,
            weight: 1,
            latest_bytes: 0,
        })
    }

    /// Appends bytes to the message.
    pub fn update(&mut self, bytes: &[u8]) {
        self.advance();
        let ring = &self.polynomial.ring;
        let part = kernel::remainder(self.backend, ring, bytes);
        self.remainder ^= kernel::mul(self.backend, ring, part, self.weight);
        self.latest_bytes = bytes.len();
    }

    /// Appends the closing bit and returns the tag.
    pub fn finish(mut self) -> u128 {
        self.advance();
        kernel::project(
            self.backend,
            &self.polynomial.ring,
            self.remainder ^ self.weight,
            self.state,
        )
    }

    fn advance(&mut self) {
        if self.latest_bytes > 0 {
            let ring = &self.polynomial.ring;
            self.weight = kernel::shift(self.backend, ring, self.weight, self.latest_bytes);
        }
    }
}

impl fmt::Debug for Toeplitz {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Toeplitz")
            .field("polynomial", &self.polynomial)
            .finish_non_exhaustive()
    }
}
