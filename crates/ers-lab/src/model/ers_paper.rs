//! Protocol 4 as published, with the links and the one tag a message that Table II counts.

use std::collections::BTreeSet;

use ers_core::MemberId;
use ers_core::testnet::{Broadcast, Quorums};
use ers_hash::Asu;

use super::bits::Bits;
use super::channel::{Kind, Message, Round};
use super::hashing::asu_tag;
use super::network::{Links, Network, Party};
use super::{Random, SIGNER, fork, verdict_of};
use crate::{Verdict, lemmas};

pub(crate) const PRESENTER: usize = 1;

pub(crate) struct Signer {
    family: Asu,
    /// X_s, the XOR of the keys that it shares with the receivers.
    mask: Bits,
    random: Random,
}

impl Signer {
    /// Steps 2.1 and 2.2.
    pub(crate) fn sign(mut self, document: &[u8]) -> Message {
        let mut key = Bits::random(self.mask.len(), &mut self.random);
        let mut signature = Bits::default();
        signature.push(
            self.family.tag_bits() as usize,
            asu_tag(self.family, &key, 0, document),
        );
        key.xor(&self.mask);
        signature.append(&key);
        Message::new(
            SIGNER,
            PRESENTER,
            Kind::Signed,
            Bits::pair(document, &signature),
        )
    }
}

pub(crate) struct Receiver {
    family: Asu,
    rank: usize,
    receivers: usize,
    /// X_i. At the presenter, the XOR of the keys of `collected`.
    share: Bits,
    collected: BTreeSet<usize>,
    /// By round.
    broadcasts: [Broadcast<Bits>; 2],
    delivered: [Option<Bits>; 2],
    verdict: Option<Verdict>,
}

/// Step 1.
pub(crate) fn distribute(
    lengths: &lemmas::ErsPaper,
    family: Asu,
    random: &mut Random,
) -> (Signer, Network<Receiver>) {
    let (count, y) = (lengths.receivers, family.key_bits() as usize);
    let mut links = Links::new(count, lengths.b_auth as usize, random);
    let mut mask = Bits::zeros(y);
    let mut receivers = Vec::new();
    for rank in 1..=count {
        mask.xor(&links.end(SIGNER, rank).draw(y));
        receivers.push(Receiver {
            family,
            rank,
            receivers: count,
            share: links.end(rank, SIGNER).draw(y),
            collected: BTreeSet::new(),
            broadcasts: [(); 2].map(|()| Broadcast::new(member(rank), Quorums::new(count))),
            delivered: [None, None],
            verdict: None,
        });
    }
    let signer = Signer {
        family,
        mask,
        random: fork(random),
    };
    (signer, Network::new(links, receivers))
}

fn member(rank: usize) -> MemberId {
    MemberId(rank as u8)
}

impl Receiver {
    fn to_all(&self, kind: Kind, body: &Bits) -> Vec<Message> {
        let message = |to| Message::new(self.rank, to, kind, body.clone());
        (1..=self.receivers).map(message).collect()
    }

    /// Protocol 6, after a vote has been counted.
    fn advance(&mut self, round: Round) -> Vec<Message> {
        let broadcast = &mut self.broadcasts[round as usize];
        let was_ready = broadcast.readied().is_some();
        if !broadcast.step(()) {
            return Vec::new();
        }
        let ready = broadcast.readied().filter(|_| !was_ready).cloned();
        let delivered = broadcast.delivered().cloned();
        let mut messages = ready.map_or(Vec::new(), |body| self.to_all(Kind::Ready(round), &body));
        messages.extend(delivered.and_then(|body| self.deliver(round, body)));
        messages
    }

    /// Step 2.4 after the first broadcast, and step 2.6 after both.
    fn deliver(&mut self, round: Round, body: Bits) -> Option<Message> {
        if self.delivered[round as usize].is_some() {
            return None;
        }
        self.delivered[round as usize] = Some(body);
        if let [Some(pair), Some(opening)] = &self.delivered {
            self.verdict = Some(verdict_of(self.accepts(pair, opening)));
        }
        (round == Round::Pair)
            .then(|| Message::new(self.rank, PRESENTER, Kind::Key, self.share.clone()))
    }

    fn accepts(&self, pair: &Bits, opening: &Bits) -> bool {
        let (b_h, y) = (self.family.tag_bits() as usize, self.share.len());
        pair.split_pair(b_h + y)
            .is_some_and(|(document, signature)| {
                let mut key = signature.part(b_h, y);
                key.xor(opening);
                asu_tag(self.family, &key, 0, document) == signature.get(0, b_h)
            })
    }

    /// Step 2.5. The presenter's own key is in `share` from the start.
    fn collect(&mut self, from: usize, key: &Bits) -> Vec<Message> {
        if !self.collected.insert(from) {
            return Vec::new();
        }
        if from != PRESENTER {
            self.share.xor(key);
        }
        if self.collected.len() < self.receivers {
            return Vec::new();
        }
        self.to_all(Kind::Send(Round::Opening), &self.share)
    }
}

impl Party for Receiver {
    fn handle(
        &mut self,
        Message {
            from, kind, body, ..
        }: Message,
    ) -> Vec<Message> {
        let presenting = self.rank == PRESENTER;
        match kind {
            // Step 2.3.
            Kind::Signed if presenting => self.to_all(Kind::Send(Round::Pair), &body),
            Kind::Key if presenting => self.collect(from, &body),
            // With one other receiver there is nobody to equivocate between.
            Kind::Send(round) if from == PRESENTER && self.receivers == 2 => {
                self.deliver(round, body).into_iter().collect()
            }
            Kind::Send(round) if from == PRESENTER => {
                match self.broadcasts[round as usize].echo(body.clone(), ()) {
                    true => self.to_all(Kind::Echo(round), &body),
                    false => Vec::new(),
                }
            }
            Kind::Echo(round) => {
                let counted = self.broadcasts[round as usize].on_echo(member(from), body);
                counted.map_or(Vec::new(), |()| self.advance(round))
            }
            Kind::Ready(round) => {
                let counted = self.broadcasts[round as usize].on_ready(member(from), body);
                counted.map_or(Vec::new(), |()| self.advance(round))
            }
            _ => Vec::new(),
        }
    }

    fn verdict(&self) -> Option<Verdict> {
        self.verdict
    }
}
