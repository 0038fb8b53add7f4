//! Polynomial evaluation, the part of ASU that reads the message.

use std::fmt;

use zeroize::Zeroize;

use crate::kernel::{self, Horner};
use crate::pending::Pending;
use crate::{Backend, Field};

/// Evaluates a message at the secret point `k1`.
///
/// The message and a closing 1 bit are cut into field elements. The accumulator starts at 1 and
/// becomes `accumulator * k1 + block` for each. It is no tag yet, and reveals `k1`: pass it to
/// [`Asu::tag`](crate::Asu::tag).
///
/// Short messages need no set-up and no allocation. Longer ones get a table of powers of `k1`
/// that grows with the square root of their length, to about 6 KiB.
#[derive(Clone)]
pub struct PolyHash {
    horner: Horner,
    pending: Pending<128>,
}

impl PolyHash {
    /// Starts a message. Bits of `k1` beyond the field's degree are ignored.
    pub fn new(field: Field, k1: u128) -> Self {
        Self::on(Backend::active(), field, k1)
    }

    pub(crate) fn on(backend: Backend, field: Field, k1: u128) -> Self {
        Self {
            horner: Horner::new(backend, field, k1 & field.mask(), 1),
            pending: Pending::new(),
        }
    }

    /// Appends bytes to the message.
    pub fn update(&mut self, bytes: &[u8]) {
        let unit = self.unit();
        self.pending
            .feed(unit, bytes, |groups| self.horner.absorb(groups));
    }

    /// Appends the closing bit and returns the accumulator.
    pub fn finish(mut self) -> u128 {
        self.horner.close(self.pending.bytes())
    }

    /// The bytes in a group of eight blocks, which begins and ends on a byte at any degree.
    pub(crate) fn unit(&self) -> usize {
        self.horner.field.degree() as usize
    }

    pub(crate) fn missing(&self) -> usize {
        self.pending.missing(self.unit())
    }

    /// A hasher for a later segment of the same message.
    pub(crate) fn fork(&self) -> Self {
        let Horner {
            backend,
            field,
            key,
            ..
        } = self.horner;
        Self {
            horner: Horner::new(backend, field, key, 0),
            pending: Pending::new(),
        }
    }

    /// Continues from a boundary between units with the `len` bytes that `fork` has read.
    pub(crate) fn join(&mut self, fork: &Self, len: usize) {
        let Horner {
            backend,
            field,
            key,
            sum,
            ..
        } = self.horner;
        let blocks = 8 * (len / self.unit()) as u128;
        let mut weight = kernel::pow(backend, field.ring(), key, blocks);
        self.horner.sum = kernel::mul(backend, field.ring(), sum, weight) ^ fork.horner.sum;
        self.pending = fork.pending.clone();
        weight.zeroize();
    }
}

impl fmt::Debug for PolyHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PolyHash")
            .field("field", &self.horner.field)
            .finish_non_exhaustive()
    }
}
