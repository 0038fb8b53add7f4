//! Protocol 3, by Amiri et al., with its verification levels and its majority vote.
//!
//! Receiver 1 gets the signature from the signer, and each receiver forwards it to the next.

use std::collections::BTreeMap;

use ers_hash::Asu;
use rand::seq::SliceRandom;

use super::bits::{Bits, position_bits};
use super::channel::{Kind, Message};
use super::hashing::asu_tag;
use super::network::{Links, Network, Party};
use super::{Random, SIGNER, fork, verdict_of};
use crate::{Verdict, lemmas};

/// What every party knows in advance.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scheme {
    pub(crate) parameters: lemmas::Amiri,
    pub(crate) family: Asu,
}

impl Scheme {
    pub(crate) fn receivers(&self) -> usize {
        self.parameters.receivers
    }

    pub(crate) fn k(&self) -> usize {
        self.parameters.k as usize
    }

    /// The Nk functions that the signer deals to each receiver.
    pub(crate) fn dealt(&self) -> usize {
        self.receivers() * self.k()
    }

    pub(crate) fn function_bits(&self) -> usize {
        self.family.key_bits() as usize
    }

    pub(crate) fn tag_bits(&self) -> usize {
        self.family.tag_bits() as usize
    }

    pub(crate) fn signature_bits(&self) -> usize {
        self.receivers() * self.dealt() * self.tag_bits()
    }

    /// Where the signature holds the tag of the function at `position` in the deal of `rank`.
    pub(crate) fn tag_start(&self, rank: usize, position: usize) -> usize {
        ((rank - 1) * self.dealt() + position) * self.tag_bits()
    }

    /// The tag of `document` under function number `index` of `functions`.
    pub(crate) fn tag(&self, functions: &Bits, index: usize, document: &[u8]) -> u128 {
        asu_tag(
            self.family,
            functions,
            index * self.function_bits(),
            document,
        )
    }

    /// Step 1.1, and the parties before any message. [`Signer::deal`] starts the distribution.
    pub(crate) fn parties(self, random: &mut Random) -> (Signer, Network<Receiver>) {
        let ranks = 1..=self.receivers();
        let deal_bits = self.dealt() * self.function_bits();
        let signer = Signer {
            scheme: self,
            deals: ranks
                .clone()
                .map(|_| Bits::random(deal_bits, random))
                .collect(),
        };
        let links = Links::new(self.receivers(), self.parameters.b_auth as usize, random);
        let receivers = ranks.map(|rank| Receiver {
            scheme: self,
            rank,
            random: fork(random),
            sets: vec![FunctionSet::default(); self.receivers()],
            checked: None,
            verdict: None,
            level: None,
            ballots: BTreeMap::new(),
        });
        (signer, Network::new(links, receivers.collect()))
    }
}

pub(crate) struct Signer {
    scheme: Scheme,
    /// The functions of each receiver.
    deals: Vec<Bits>,
}

impl Signer {
    /// Step 1.2.
    pub(crate) fn deal(&self) -> Vec<Message> {
        let message =
            |(rank, deal): (usize, &Bits)| Message::new(SIGNER, rank, Kind::Deal, deal.clone());
        (1..).zip(&self.deals).map(message).collect()
    }

    /// Step 2.1: the tags under all N²k functions.
    pub(crate) fn sign(self, document: &[u8]) -> Message {
        let mut signature = Bits::default();
        for deal in &self.deals {
            for index in 0..self.scheme.dealt() {
                signature.push(
                    self.scheme.tag_bits(),
                    self.scheme.tag(deal, index, document),
                );
            }
        }
        Message::new(SIGNER, 1, Kind::Signed, Bits::pair(document, &signature))
    }
}

/// The k functions that came from one receiver, and their positions in its deal.
#[derive(Clone, Default)]
struct FunctionSet {
    functions: Bits,
    positions: Bits,
}

pub(crate) struct Receiver {
    scheme: Scheme,
    rank: usize,
    random: Random,
    sets: Vec<FunctionSet>,
    /// The last pair that it checked and the level reached, so that a vote need not hash it again.
    checked: Option<(Bits, Option<i64>)>,
    verdict: Option<Verdict>,
    level: Option<i64>,
    ballots: BTreeMap<usize, bool>,
}

impl Receiver {
    /// The level at which it accepted the signature.
    pub(crate) fn level(&self) -> Option<i64> {
        self.level
    }

    /// Puts a pair to the majority vote.
    pub(crate) fn dispute(&self, pair: &Bits) -> Vec<Message> {
        self.to_ranks_from(1, Kind::Dispute, pair)
    }

    /// The outcome of the vote, once every ballot is in.
    pub(crate) fn majority_vote(&self) -> Option<Verdict> {
        let receivers = self.scheme.receivers();
        let in_favour = self.ballots.values().filter(|&&valid| valid).count();
        (self.ballots.len() == receivers).then(|| verdict_of(in_favour > receivers / 2))
    }

    fn to_ranks_from(&self, first: usize, kind: Kind, body: &Bits) -> Vec<Message> {
        let message = |to| Message::new(self.rank, to, kind, body.clone());
        (first..=self.scheme.receivers()).map(message).collect()
    }

    /// Step 1.3: split the deal at random into one set for each receiver, itself included.
    fn exchange(&mut self, deal: &Bits) -> Vec<Message> {
        let (dealt, y) = (self.scheme.dealt(), self.scheme.function_bits());
        if deal.len() != dealt * y {
            return Vec::new();
        }
        let mut order: Vec<usize> = (0..dealt).collect();
        order.shuffle(&mut self.random);
        let mut messages = Vec::new();
        for (to, positions) in (1..).zip(order.chunks(self.scheme.k())) {
            let mut set = FunctionSet::default();
            for &position in positions {
                set.functions.append_part(deal, position * y, y);
                set.positions.push(position_bits(dealt), position as u128);
            }
            messages.push(Message::new(self.rank, to, Kind::Exchange, set.functions));
            messages.push(Message::new(self.rank, to, Kind::Positions, set.positions));
        }
        messages
    }

    /// How many of the k functions from receiver `from` disagree with the signature.
    fn mismatches(&self, from: usize, document: &[u8], signature: &Bits) -> usize {
        let (scheme, set) = (&self.scheme, &self.sets[from - 1]);
        let (k, width) = (scheme.k(), position_bits(scheme.dealt()));
        if (set.functions.len(), set.positions.len()) != (k * scheme.function_bits(), k * width) {
            return k;
        }
        let differs = |&index: &usize| {
            let position = set.positions.get(index * width, width) as usize % scheme.dealt();
            let claimed = signature.get(scheme.tag_start(from, position), scheme.tag_bits());
            claimed != scheme.tag(&set.functions, index, document)
        };
        (0..k).filter(differs).count()
    }

    /// Step 2.2: the highest level, down to the vote's level -1, at which the pair verifies.
    fn highest_level(&self, pair: &Bits) -> Option<i64> {
        let (document, signature) = pair.split_pair(self.scheme.signature_bits())?;
        let counts: Vec<_> = (1..=self.scheme.receivers())
            .map(|from| self.mismatches(from, document, &signature) as u64)
            .collect();
        let rules = &self.scheme.parameters;
        (-1..=rules.l_max()).rev().find(|&level| {
            let passed = counts
                .iter()
                .filter(|&&count| count <= rules.tolerance(level));
            passed.count() as u64 >= rules.tests_needed(level)
        })
    }

    fn check(&mut self, pair: &Bits) -> Option<i64> {
        let level = match &self.checked {
            Some((known, level)) if known == pair => *level,
            _ => self.highest_level(pair),
        };
        self.checked = Some((pair.clone(), level));
        level
    }

    /// Step 2.3: forward an accepted pair to the next receiver, or warn all the remaining ones.
    fn decide(&mut self, pair: &Bits) -> Vec<Message> {
        self.level = self.check(pair).filter(|&level| level >= 0);
        self.verdict = Some(verdict_of(self.level.is_some()));
        if self.level.is_none() {
            return self.to_ranks_from(self.rank + 1, Kind::Rejected, &Bits::default());
        }
        let mut next = self.to_ranks_from(self.rank + 1, Kind::Forward, pair);
        next.truncate(1);
        next
    }
}

impl Party for Receiver {
    fn handle(
        &mut self,
        Message {
            from, kind, body, ..
        }: Message,
    ) -> Vec<Message> {
        let undecided = self.verdict.is_none();
        match kind {
            Kind::Deal => return self.exchange(&body),
            Kind::Signed | Kind::Forward if undecided => return self.decide(&body),
            Kind::Dispute => {
                let mut ballot = Bits::default();
                ballot.push(1, u128::from(self.check(&body).is_some()));
                return self.to_ranks_from(1, Kind::Verdict, &ballot);
            }
            _ if from == SIGNER => {}
            Kind::Exchange => self.sets[from - 1].functions = body,
            Kind::Positions => self.sets[from - 1].positions = body,
            Kind::Rejected if undecided => self.verdict = Some(Verdict::Invalid),
            Kind::Verdict => {
                self.ballots.entry(from).or_insert(body.bytes() == [1]);
            }
            _ => {}
        }
        Vec::new()
    }

    fn verdict(&self) -> Option<Verdict> {
        self.verdict
    }
}
