//! Cutting a stream into whole units.

use zeroize::zeroize_bytes;

/// The bytes, fewer than one unit of at most `N`, that a hasher has not absorbed yet.
#[derive(Clone)]
pub(crate) struct Pending<const N: usize> {
    buffer: [u8; N],
    len: usize,
}

impl<const N: usize> Pending<N> {
    pub(crate) const fn new() -> Self {
        Self {
            buffer: [0; N],
            len: 0,
        }
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.buffer[..self.len]
    }

    /// How many more bytes lead to a boundary between units.
    pub(crate) fn missing(&self, unit: usize) -> usize {
        (unit - self.len) % unit
    }

    /// Appends `bytes`, and passes on everything that forms whole units.
    pub(crate) fn feed(&mut self, unit: usize, mut bytes: &[u8], mut absorb: impl FnMut(&[u8])) {
        if self.len > 0 || bytes.len() < unit {
            let (head, rest) = bytes.split_at(bytes.len().min(unit - self.len));
            self.buffer[self.len..][..head.len()].copy_from_slice(head);
            self.len += head.len();
            if self.len < unit {
                return;
            }
            absorb(&self.buffer[..unit]);
            bytes = rest;
        }
        let (whole, rest) = bytes.split_at(bytes.len() - bytes.len() % unit);
        if !whole.is_empty() {
            absorb(whole);
        }
        self.buffer[..rest.len()].copy_from_slice(rest);
        self.len = rest.len();
    }
}

impl<const N: usize> Drop for Pending<N> {
    fn drop(&mut self) {
        zeroize_bytes(&mut self.buffer);
    }
}
