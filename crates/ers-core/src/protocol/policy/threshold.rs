//! The `threshold` policy: X_s is shared word by word with polynomials of degree t.
//!
//! An opening is the t + 1 coefficients from the lowest up, each as long as a share, so no
//! opening of the right length has a higher degree.

use std::collections::BTreeMap;

use ers_hash::Field;
use zeroize::Zeroizing;

use super::{Deal, OneTime, Quorums, Rank, Share, polynomial, tolerated};
use crate::Bits;

#[derive(Clone, Debug)]
pub(crate) struct Threshold {
    pub(super) field: Field,
    pub(super) receivers: u32,
    secret_bits: u32,
    words: u32,
}

impl Threshold {
    /// Few wide words make for little arithmetic. Eight bits give every rank a point of its own.
    pub(crate) fn new(receivers: u32, secret_bits: u32) -> Option<Self> {
        let words = secret_bits.div_ceil(64);
        let field = Field::new(secret_bits.div_ceil(words).max(8)).ok()?;
        Some(Self {
            field,
            receivers,
            secret_bits,
            words,
        })
    }

    fn coefficients(&self) -> usize {
        tolerated(self.receivers as usize) + 1
    }

    pub(super) fn share_bits(&self) -> u32 {
        self.words * self.field.degree()
    }

    pub(crate) fn opening_bits(&self) -> u32 {
        self.coefficients() as u32 * self.share_bits()
    }

    /// X_s and each receiver's share, from [`Self::opening_bits`] random bits.
    pub(super) fn deal(&self, random: OneTime) -> Deal {
        let polynomial = random.spend();
        let share = |rank| Share(self.share_at(&polynomial, Rank(rank as u8)));
        Deal {
            key: OneTime::new(self.secret(&polynomial)),
            seals: Vec::new(),
            shares: (1..=self.receivers).map(share).collect(),
        }
    }

    pub(super) fn secret(&self, opening: &Bits) -> Bits {
        opening.slice(0, self.secret_bits)
    }

    pub(super) fn share_at(&self, opening: &Bits, rank: Rank) -> Bits {
        let width = self.field.degree();
        let mut share = Zeroizing::new(vec![0; self.words as usize]);
        for coefficient in opening.words(width).chunks(self.words as usize).rev() {
            for (word, term) in share.iter_mut().zip(coefficient) {
                *word = self.field.mul(*word, rank.0.into()) ^ term;
            }
        }
        Bits::from_words(&share, width)
    }

    /// The polynomial that agrees with an echo quorum of `shares`, and the ranks off it.
    pub(super) fn decode(&self, shares: &BTreeMap<Rank, Bits>) -> Option<(Bits, Vec<Rank>)> {
        let (width, count) = (self.field.degree(), self.coefficients());
        let quorum = Quorums::new(self.receivers as usize).echo;
        if shares.len() < quorum {
            return None;
        }
        // If a quorum agrees, the errors are few enough to decode: N - quorum <= quorum - t - 1.
        let points: Vec<u128> = shares.keys().map(|rank| rank.0.into()).collect();
        let decoder = polynomial::Decoder::new(self.field, points);
        let mut words = vec![0; count * self.words as usize];
        for word in 0..self.words {
            let values: Vec<u128> = shares
                .values()
                .map(|share| share.word(word * width, width))
                .collect();
            for (power, coefficient) in decoder.decode(&values, count)?.into_iter().enumerate() {
                words[power * self.words as usize + word as usize] = coefficient;
            }
        }
        let opening = Bits::from_words(&words, width);
        let wrong: Vec<Rank> = shares
            .iter()
            .filter(|&(&rank, share)| self.share_at(&opening, rank) != *share)
            .map(|(&rank, _)| rank)
            .collect();
        (shares.len() - wrong.len() >= quorum).then_some((opening, wrong))
    }
}
