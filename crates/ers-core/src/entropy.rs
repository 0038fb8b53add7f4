//! Randomness as the caller passes it in.

use std::io;

use zeroize::Zeroizing;

use crate::{Bits, protocol::secret::OneTime};

/// A source of true randomness, for what a node must choose by itself: its private fingerprint
/// key, the names of its runs, and a signer's polynomial under the `threshold` policy.
pub trait Entropy: Send {
    /// Fills `bytes`.
    fn fill(&mut self, bytes: &mut [u8]) -> io::Result<()>;
}

impl dyn Entropy + '_ {
    pub(crate) fn bits(&mut self, len: u32) -> io::Result<Bits> {
        let mut bytes = Zeroizing::new(vec![0; len.div_ceil(8) as usize]);
        self.fill(&mut bytes)?;
        Ok(Bits::read(&bytes, 0, len))
    }

    pub(crate) fn secret(&mut self, len: u32) -> io::Result<OneTime> {
        self.bits(len).map(OneTime::new)
    }

    pub(crate) fn id(&mut self) -> io::Result<u64> {
        let mut bytes = [0; 8];
        self.fill(&mut bytes)?;
        Ok(u64::from_le_bytes(bytes))
    }
}
