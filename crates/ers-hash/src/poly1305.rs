//! Poly1305 as in RFC 8439.

use std::fmt;

use zeroize::Zeroize;

use crate::pending::Pending;
use crate::residue::Residue;
use crate::{Backend, kernel};

const CLAMP: u128 = 0x0fff_fffc_0fff_fffc_0fff_fffc_0fff_ffff;

/// Poly1305, with the two halves of its key apart, so that `r` can stay while `s` is fresh.
#[derive(Clone)]
pub struct Poly1305 {
    backend: Backend,
    r: Residue,
    sum: Residue,
    pending: Pending<16>,
}

impl Poly1305 {
    pub(crate) const UNIT: usize = 16;

    /// Starts a message. `r` is the key's first 16 bytes, little-endian, and is clamped here.
    pub fn new(r: u128) -> Self {
        Self::on(Backend::active(), r)
    }

    pub(crate) fn on(backend: Backend, r: u128) -> Self {
        Self {
            backend,
            r: Residue::new(r & CLAMP),
            sum: Residue::ZERO,
            pending: Pending::new(),
        }
    }

    /// Appends bytes to the message.
    pub fn update(&mut self, bytes: &[u8]) {
        self.pending.feed(Self::UNIT, bytes, |blocks| {
            self.sum = kernel::poly1305(self.backend, self.r, self.sum, blocks);
        });
    }

    /// Returns the tag under the pad `s`, the key's last 16 bytes. Both are little-endian.
    pub fn finish(mut self, s: u128) -> u128 {
        let rest = self.pending.bytes();
        if !rest.is_empty() {
            let block = rest
                .iter()
                .rfold(1, |block, &byte| block << 8 | u128::from(byte));
            self.sum = (self.sum + Residue::new(block)) * self.r;
        }
        self.sum.low_128().wrapping_add(s)
    }

    pub(crate) fn missing(&self) -> usize {
        self.pending.missing(Self::UNIT)
    }

    /// A hasher for a later segment of the same message.
    pub(crate) fn fork(&self) -> Self {
        Self {
            sum: Residue::ZERO,
            pending: Pending::new(),
            ..*self
        }
    }

    /// Continues from a boundary between blocks with the `len` bytes that `fork` has read.
    pub(crate) fn join(&mut self, fork: &Self, len: usize) {
        self.sum = (self.sum * self.r.pow(len / Self::UNIT) + fork.sum) * Residue::ONE;
        self.pending = fork.pending.clone();
    }
}

impl Drop for Poly1305 {
    fn drop(&mut self) {
        self.r.zeroize();
        self.sum.zeroize();
    }
}

impl fmt::Debug for Poly1305 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Poly1305").finish_non_exhaustive()
    }
}
