//! Protocol 1, by Yin et al., in which Charlie verifies whatever Bob found.

use ers_hash::Irreducible;

use super::bits::Bits;
use super::channel::{Kind, Message};
use super::hashing::{polynomial_of, sign_once, verify_once};
use super::network::{Links, Network, Party};
use super::{Random, SIGNER, verdict_of};
use crate::{Verdict, lemmas};

pub(crate) const BOB: usize = 1;
pub(crate) const CHARLIE: usize = 2;

/// Alice, with her key X_A for one signature.
pub(crate) struct Signer {
    key: Bits,
}

impl Signer {
    /// Step 2. The polynomial must be fresh for every signature (Lemma III.3).
    pub(crate) fn sign(self, document: &[u8], polynomial: &Irreducible) -> Message {
        let signature = sign_once(&self.key, polynomial, document);
        Message::new(SIGNER, BOB, Kind::Signed, Bits::pair(document, &signature))
    }
}

/// Bob or Charlie.
pub(crate) struct Receiver {
    rank: usize,
    share: Bits,
    pair: Option<Bits>,
    /// X_A, once the other receiver has revealed its share.
    key: Option<Bits>,
    verdict: Option<Verdict>,
}

/// Step 1: Alice's key is the XOR of the keys that she shares with Bob and with Charlie.
pub(crate) fn distribute(
    lengths: &lemmas::Yin,
    random: &mut Random,
) -> (Signer, Network<Receiver>) {
    let key_bits = 3 * lengths.b_h as usize;
    let mut links = Links::new(2, lengths.b_auth as usize, random);
    let mut key = links.end(SIGNER, BOB).draw(key_bits);
    key.xor(&links.end(SIGNER, CHARLIE).draw(key_bits));
    let receivers = [BOB, CHARLIE].map(|rank| Receiver {
        rank,
        share: links.end(rank, SIGNER).draw(key_bits),
        pair: None,
        key: None,
        verdict: None,
    });
    (Signer { key }, Network::new(links, receivers.into()))
}

impl Receiver {
    /// The polynomial that Alice used, which verifying has shown to this receiver.
    pub(crate) fn learned_polynomial(&self) -> Option<Irreducible> {
        let (_, signature) = self.pair.as_ref()?.split_pair(self.signature_bits())?;
        polynomial_of(self.key.as_ref()?, &signature)
    }

    fn signature_bits(&self) -> usize {
        self.share.len() / 3 * 2
    }

    fn combine(&mut self, mut other_share: Bits) {
        other_share.xor(&self.share);
        self.key = Some(other_share);
    }

    fn verify(&mut self) -> Option<bool> {
        let (document, signature) = self.pair.as_ref()?.split_pair(self.signature_bits())?;
        let accepted = verify_once(self.key.as_ref()?, &signature, document);
        self.verdict = Some(verdict_of(accepted));
        Some(accepted)
    }

    fn step(&mut self, Message { kind, mut body, .. }: Message) -> Option<Message> {
        match (self.rank, kind) {
            // Step 3: the pair and X_B travel as one message, as Table II counts them.
            (BOB, Kind::Signed) if self.pair.is_none() => {
                self.pair = Some(body.clone());
                body.append(&self.share);
                Some(Message::new(BOB, CHARLIE, Kind::Forward, body))
            }
            (CHARLIE, Kind::Forward) if self.pair.is_none() => {
                let signature_bits = self.signature_bits();
                let (document, rest) = body.split_pair(signature_bits + self.share.len())?;
                self.pair = Some(Bits::pair(document, &rest.part(0, signature_bits)));
                self.combine(rest.part(signature_bits, self.share.len()));
                Some(Message::new(CHARLIE, BOB, Kind::Key, self.share.clone()))
            }
            (BOB, Kind::Key) if body.len() == self.share.len() => {
                self.combine(body);
                let mut v_b = Bits::default();
                v_b.push(1, u128::from(!self.verify()?));
                Some(Message::new(BOB, CHARLIE, Kind::Verdict, v_b))
            }
            // Step 4.
            (CHARLIE, Kind::Verdict) => {
                self.verify();
                None
            }
            _ => None,
        }
    }
}

impl Party for Receiver {
    fn handle(&mut self, message: Message) -> Vec<Message> {
        self.step(message).into_iter().collect()
    }

    fn verdict(&self) -> Option<Verdict> {
        self.verdict
    }
}
