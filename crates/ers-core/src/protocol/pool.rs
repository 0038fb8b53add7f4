//! A queue of shared key that both ends of a link take from in the same order.

use zeroize::{Zeroize, Zeroizing};

use super::secret::OneTime;
use crate::{Bits, key::Key};

#[derive(Default)]
pub(crate) struct Pool {
    bytes: Zeroizing<Vec<u8>>,
    /// The first bit not yet taken.
    offset: usize,
}

impl Pool {
    /// A pool of `key`, which has whole bytes.
    pub(crate) fn of(key: OneTime) -> Self {
        let mut pool = Self::default();
        pool.add(&[key.spend().as_bytes()]);
        pool
    }

    /// The bits that are left.
    pub(crate) fn bits(&self) -> u64 {
        (self.bytes.len() * 8 - self.offset) as u64
    }

    pub(crate) fn add_keys(&mut self, keys: Vec<Key>) {
        self.add(&keys.iter().map(Key::expose).collect::<Vec<_>>());
    }

    /// Appends into a new buffer, because a growing one would leave copies behind.
    fn add(&mut self, parts: &[&[u8]]) {
        let rest = &self.bytes[self.offset / 8..];
        let mut bytes =
            Vec::with_capacity(rest.len() + parts.iter().map(|part| part.len()).sum::<usize>());
        bytes.extend_from_slice(rest);
        parts.iter().for_each(|part| bytes.extend_from_slice(part));
        (self.bytes, self.offset) = (Zeroizing::new(bytes), self.offset % 8);
    }

    /// Takes the next `len` bits, and wipes them here.
    pub(crate) fn take(&mut self, len: u32) -> Option<OneTime> {
        if self.bits() < u64::from(len) {
            return None;
        }
        let secret = OneTime::new(Bits::read(&self.bytes, self.offset, len));
        let end = self.offset + len as usize;
        self.bytes[self.offset / 8..end / 8].zeroize();
        if let Some(partial) = self.bytes.get_mut(end / 8) {
            *partial &= 0xff << (end % 8);
        }
        self.offset = end;
        Some(secret)
    }
}
