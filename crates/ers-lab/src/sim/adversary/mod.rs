//! The dishonest members. Each runs a real engine, whose messages the adversary rewrites before
//! they are tagged. The adversary knows all that any of them knows, and nothing else.

mod collision;
mod packer;
mod perjury;
mod plots;
mod vices;

use std::collections::BTreeMap;

use ers_core::{
    Bits, Connection, MemberId, MemberSet, Policy,
    testnet::{Message, Parcel, Role, SlotId},
};
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use self::{packer::Packer, perjury::Perjury, plots::Plot, vices::Vices};
use super::{
    marks::Mark,
    scenario::{Scenario, pick},
    world::World,
};

/// What a dishonest signer does to the misled receivers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Dealing {
    Fair,
    /// Seals or shares of a polynomial that differs in its lowest bit.
    Crooked,
    Withheld,
}

pub(super) struct Adversary {
    /// The honest members who are told the second of two stories.
    misled: MemberSet,
    dealing: Dealing,
    vices: BTreeMap<MemberId, Vices>,
    /// For each slot that a dishonest member presents.
    plots: BTreeMap<SlotId, Plot>,
    packer: Packer,
    perjury: Perjury,
    /// By member and peer, how many messages a flush has left waiting, which are not rewritten again.
    left: BTreeMap<(MemberId, MemberId), (Connection, usize)>,
    /// For each liar, the messages that it has held back long enough.
    overdue: BTreeMap<MemberId, Vec<(MemberId, Parcel)>>,
}

impl Adversary {
    pub(super) fn draw(scenario: &Scenario, random: &mut ChaCha8Rng) -> Self {
        let honest = scenario.roster.ids().minus(scenario.liars);
        let share = pick(random, &[0.25, 0.5, 0.5, 0.75]);
        let vices = scenario
            .liars
            .iter()
            .map(|liar| (liar, Vices::draw(scenario, liar, random)));
        Self {
            vices: vices.collect(),
            misled: honest
                .iter()
                .filter(|_| random.random_bool(share))
                .collect(),
            dealing: match random.random_range(0..10) {
                0..4 => Dealing::Fair,
                // A packer wants its slots decided.
                4..9 if scenario.has_packer() => Dealing::Fair,
                4..8 => Dealing::Crooked,
                _ => Dealing::Withheld,
            },
            plots: BTreeMap::new(),
            packer: Packer::default(),
            perjury: Perjury::draw(random),
            left: BTreeMap::new(),
            overdue: BTreeMap::new(),
        }
    }

    /// Whether a member that has started so many times stays down for good.
    pub(super) fn is_gone(&self, member: MemberId, starts: u32) -> bool {
        self.vices
            .get(&member)
            .is_some_and(|vices| starts >= vices.lives)
    }
}

impl World<'_> {
    /// Rewrites the messages of a member that is about to flush.
    pub(super) fn misbehave(&mut self, member: MemberId) {
        if self.scenario.is_honest(member) {
            return self.mend_shares(member);
        }
        for peer in self.scenario.roster.ids().minus(self.scenario.liars).iter() {
            for parcel in self.take_new(member, peer) {
                let Some(parcel) = self.deal(member, peer, parcel) else {
                    continue;
                };
                let parcel = self.perjure(member, peer, parcel);
                for parcel in self.follow_plot(member, peer, parcel) {
                    for parcel in self.indulge(member, peer, parcel) {
                        self.engine(member).put_back(peer, parcel);
                    }
                }
            }
        }
        self.send_overdue(member);
    }

    /// Takes the messages for `peer` that have come since the last flush.
    fn take_new(&mut self, member: MemberId, peer: MemberId) -> Vec<Parcel> {
        let left = self.adversary.left.get(&(member, peer));
        let left = left.filter(|(old, _)| self.wires.connection(member, peer) == Some(*old));
        let left = left.map_or(0, |&(_, count)| count);
        let engine = self.engine(member);
        if engine.outbox_len(peer) <= left {
            return Vec::new();
        }
        let mut parcels = engine.take_outbox(peer);
        parcels
            .drain(..left)
            .for_each(|parcel| engine.put_back(peer, parcel));
        parcels
    }

    /// Notes what a member's flush has left waiting on the links between liars and others.
    pub(super) fn note_flushed(&mut self, member: MemberId) {
        let (ids, liars) = (self.scenario.roster.ids(), self.scenario.liars);
        let peers = if liars.contains(member) {
            ids.minus(liars)
        } else {
            liars
        };
        for peer in peers.iter() {
            if let Some(connection) = self.wires.connection(member, peer) {
                let count = self.engine(member).outbox_len(peer);
                self.adversary
                    .left
                    .insert((member, peer), (connection, count));
            }
        }
    }

    fn deal(&mut self, member: MemberId, peer: MemberId, parcel: Parcel) -> Option<Parcel> {
        if !self.adversary.misled.contains(peer) {
            return Some(parcel);
        }
        match (&parcel.message, self.adversary.dealing) {
            (Message::Deal(range, seals), Dealing::Crooked) if !seals.is_empty() => {
                self.marks.set(Mark::BadDeal);
                let lowest = lowest_flipped(&Bits::zeros(seals.len() / range.count as u32));
                let error = (0..range.count).fold(Bits::default(), |all, _| all.concat(&lowest));
                Some(Message::Deal(*range, seals.xor(&error)).into())
            }
            (Message::Deal(..), Dealing::Withheld) if self.random.random_bool(0.7) => {
                self.marks.set(Mark::NoDeal);
                None
            }
            (Message::Body(Role::Hand, _), _) if self.random.random_bool(0.3) => {
                self.marks.set(Mark::BadHand);
                self.with_other_documents(member, peer, parcel)
            }
            _ => Some(parcel),
        }
    }

    /// A presenter in league with a crooked signer knows what is wrong with the shares that it
    /// gets. Its engine does not, so they are corrected on their way.
    fn mend_shares(&mut self, member: MemberId) {
        let (scenario, adversary) = (self.scenario, &self.adversary);
        if scenario.roster.terms().policy != Policy::Threshold
            || adversary.dealing != Dealing::Crooked
            || !adversary.misled.contains(member)
        {
            return;
        }
        for peer in scenario.liars.iter() {
            for mut parcel in self.take_new(member, peer) {
                if let Message::Share(slot, share) = &mut parcel.message
                    && !scenario.is_honest(slot.lane.signer)
                {
                    *share = lowest_flipped(share);
                }
                self.engine(member).put_back(peer, parcel);
            }
        }
    }
}

fn lowest_flipped(bits: &Bits) -> Bits {
    bits.xor(&Bits::from_word(1, 1))
}
