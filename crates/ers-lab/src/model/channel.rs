//! One party's ends of its links: shared key, one-time pads, and Wegman-Carter tags (Protocol 5).

use ers_hash::{Irreducible, Toeplitz};

use super::Random;
use super::bits::Bits;

/// Which of Protocol 4's two broadcasts a message belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Round {
    Pair,
    Opening,
}

/// What a message is. This alone decides how it is protected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The signer's document and signature, on a public channel.
    Signed,
    /// Protocol 3's hash functions from the signer: secret, but not authenticated.
    Deal,
    /// Key blocks or hash functions that one receiver hands to another, in secret.
    Exchange,
    /// Their positions, in secret.
    Positions,
    /// A document and signature that a receiver passes on.
    Forward,
    /// A receiver's notice that it rejected the signature.
    Rejected,
    /// A receiver's key, revealed.
    Key,
    /// A verdict or a ballot.
    Verdict,
    /// A document and signature put to Protocol 3's majority vote.
    Dispute,
    Send(Round),
    Echo(Round),
    Ready(Round),
}

impl Kind {
    fn is_secret(self) -> bool {
        matches!(self, Self::Deal | Self::Exchange | Self::Positions)
    }

    /// The byte that the tag covers, for the kinds that have a tag.
    fn code(self) -> Option<u8> {
        Some(match self {
            Self::Signed | Self::Deal => return None,
            Self::Exchange => 0,
            Self::Positions => 1,
            Self::Forward => 2,
            Self::Rejected => 3,
            Self::Key => 4,
            Self::Verdict => 5,
            Self::Dispute => 6,
            Self::Send(round) => 8 + round as u8,
            Self::Echo(round) => 10 + round as u8,
            Self::Ready(round) => 12 + round as u8,
        })
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Message {
    pub(crate) from: usize,
    pub(crate) to: usize,
    pub(crate) kind: Kind,
    pub(crate) body: Bits,
}

impl Message {
    pub(crate) fn new(from: usize, to: usize, kind: Kind, body: Bits) -> Self {
        Self {
            from,
            to,
            kind,
            body,
        }
    }
}

/// A tag did not match. In the paper that aborts the protocol for everyone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Abort;

/// One end of a link. Both ends hold the same key stream and draw from it in the same order.
pub(crate) struct Link {
    stream: Random,
    tag_bits: usize,
    /// The recycled hash function, drawn when the first message needs it.
    hash: Option<Toeplitz>,
    drawn: u64,
    discarded: u64,
}

impl Link {
    pub(crate) fn new(stream: Random, tag_bits: usize) -> Self {
        Self {
            stream,
            tag_bits,
            hash: None,
            drawn: 0,
            discarded: 0,
        }
    }

    /// The next bits of shared key.
    pub(crate) fn draw(&mut self, bits: usize) -> Bits {
        self.drawn += bits as u64;
        Bits::random(bits, &mut self.stream)
    }

    pub(crate) fn drawn(&self) -> u64 {
        self.drawn
    }

    /// How many of the drawn bits named no polynomial or no state, and were replaced.
    pub(crate) fn discarded(&self) -> u64 {
        self.discarded
    }

    /// Encrypts the message if it is secret, and returns its tag if it needs one.
    pub(crate) fn seal(&mut self, message: &mut Message) -> Option<u128> {
        self.apply_pad(message);
        self.tag(message)
    }

    /// Checks the tag and decrypts.
    pub(crate) fn open(&mut self, message: &mut Message, tag: Option<u128>) -> Result<(), Abort> {
        let sealed = message.clone();
        self.apply_pad(message);
        if self.tag(&sealed) == tag {
            Ok(())
        } else {
            Err(Abort)
        }
    }

    fn apply_pad(&mut self, message: &mut Message) {
        if message.kind.is_secret() {
            let pad = self.draw(message.body.len());
            message.body.xor(&pad);
        }
    }

    fn tag(&mut self, message: &Message) -> Option<u128> {
        let code = message.kind.code()?;
        let function = self.hash.take().unwrap_or_else(|| self.draw_function());
        let mut hash = self.hash.insert(function).clone();
        hash.update(message.body.bytes());
        hash.update(&[code]);
        Some(hash.finish() ^ self.draw_word())
    }

    fn draw_word(&mut self) -> u128 {
        self.draw(self.tag_bits).get(0, self.tag_bits)
    }

    fn draw_function(&mut self) -> Toeplitz {
        let degree = self.tag_bits as u32;
        let polynomial = self.draw_until(|bits| Irreducible::from_shared_bits(degree, bits));
        self.draw_until(|state| Toeplitz::new(&polynomial, state).ok())
    }

    fn draw_until<T>(&mut self, make: impl Fn(u128) -> Option<T>) -> T {
        loop {
            match make(self.draw_word()) {
                Some(made) => return made,
                None => self.discarded += self.tag_bits as u64,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    fn ends() -> [Link; 2] {
        [(); 2].map(|()| Link::new(Random::seed_from_u64(7), 48))
    }

    #[test]
    fn a_secret_crosses_encrypted_and_costs_both_ends_the_same() {
        let [mut near, mut far] = ends();
        let secret = Bits::from_bytes(b"five!");
        for sent in 1..=3 {
            let mut message = Message::new(1, 2, Kind::Exchange, secret.clone());
            let tag = near.seal(&mut message);
            assert_ne!(message.body, secret);
            far.open(&mut message, tag).unwrap();
            assert_eq!(message.body, secret);
            let expected = (2 + sent) * 48 + sent * 40;
            assert_eq!((near.drawn(), far.drawn()), (expected, expected));
        }
    }

    #[test]
    fn a_changed_body_or_kind_aborts() {
        let changes: [fn(&mut Message); 3] = [
            |message| message.body.flip(3, 1, 1),
            |message| message.kind = Kind::Dispute,
            |message| message.kind = Kind::Signed,
        ];
        for change in changes {
            let [mut near, mut far] = ends();
            let mut message = Message::new(1, 2, Kind::Forward, Bits::from_bytes(b"pair"));
            let tag = near.seal(&mut message);
            change(&mut message);
            assert_eq!(far.open(&mut message, tag), Err(Abort));
        }
    }
}
