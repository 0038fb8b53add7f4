//! A dishonest signer that packs slots by hand: with malformed indexes, in two ways at once, and
//! beside slots that have the names of their calls.

use ers_core::{
    MemberId, Payload, RunId,
    testnet::{Durable, HeldSlot, LooseCall, MALFORMATIONS, Packing, Role, SlotId, call_name},
};
use rand::Rng;

use super::plots::Body;
use crate::sim::{
    agenda::{Happening, MILLISECOND, SECOND, Time},
    checks::WATCHED_PLACES,
    marks::Mark,
    report::Checked,
    scenario::pick,
    world::World,
};

/// How often the signer asks for a slot before it goes on to the next.
const TRIES: u32 = 24;

/// One slot, and when it is to be shown.
struct Ploy {
    slot: SlotId,
    at: Time,
    /// For a slot with a call's name, whether it comes before the shared slot or after it.
    usurps: Option<Mark>,
    /// Two bodies, both well signed, and the attack that showing them is.
    signed: Option<([Body; 2], Option<Mark>)>,
}

#[derive(Default)]
pub(super) struct Packer {
    ploys: Vec<Ploy>,
    /// The ploy whose slot is being dealt, and how often that has been tried.
    next: usize,
    tries: u32,
}

impl World<'_> {
    pub(in crate::sim) fn plan_packing(&mut self) {
        let (scenario, random) = (self.scenario, &mut self.random);
        let ((first, lane), mut ploys) = (scenario.requests[0], Vec::new());
        let pivot = scenario.upgrade().unwrap_or(first);
        for run in (0..random.random_range(1..4)).map(RunId) {
            let counter = pick(random, &[0, 1, 999_999_999_999_999]);
            let slot = SlotId { lane, run, counter };
            let shared_at = pivot + pick(random, &[0, 1, 50, 900]) * MILLISECOND;
            let mut plan = |slot, at, usurps| {
                ploys.push(Ploy {
                    slot,
                    at,
                    usurps,
                    signed: None,
                });
            };
            plan(slot, shared_at, None);
            if random.random_bool(0.7) {
                let place = random.random_range(0..WATCHED_PLACES);
                let counter = call_name(&slot.name(&scenario.roster), place).counter;
                // Shortly before the move, some receivers have voted and others have not.
                let (at, mark) = match random.random_range(0..6) {
                    0..3 => (
                        pivot - random.random_range(1..6 * MILLISECOND),
                        Mark::NameBefore,
                    ),
                    3 => (0, Mark::NameBefore),
                    _ => (
                        shared_at + pick(random, &[1, 100 * MILLISECOND]),
                        Mark::NameAfter,
                    ),
                };
                plan(SlotId { counter, ..slot }, at, Some(mark));
            }
        }
        ploys.sort_by_key(|ploy| ploy.at);
        self.adversary.packer.ploys = ploys;
        self.agenda
            .at(10 * MILLISECOND, lane.signer, Happening::Pack);
    }

    /// Has the next ploy's slot dealt, and signs with it once the receivers have stored it.
    pub(in crate::sim) fn pack(&mut self, signer: MemberId) -> Checked {
        let Packer { ploys, next, tries } = &self.adversary.packer;
        let (index, mut tries) = (*next, *tries + 1);
        let Some(&Ploy { slot, at, .. }) = ploys.get(index) else {
            return Ok(());
        };
        let running = self.nodes[signer.index()].engine.is_some();
        if running && let Some(held) = self.input(signer).hold_slot(slot)? {
            let signed = self.sign_twice(&held);
            self.adversary.packer.ploys[index].signed = Some(signed);
            for at in [at, self.scenario.calm + SECOND] {
                self.agenda.at(at, signer, Happening::Show(index));
            }
            tries = TRIES;
        }
        let packer = &mut self.adversary.packer;
        (packer.next, packer.tries) = (index + usize::from(tries == TRIES), tries % TRIES);
        let pause = (2 * MILLISECOND) << (packer.tries / 2);
        self.agenda.after(pause, signer, Happening::Pack);
        Ok(())
    }

    fn sign_twice(&mut self, held: &HeldSlot) -> ([Body; 2], Option<Mark>) {
        let count = self.random.random_range(1..WATCHED_PLACES);
        let calls = Vec::from_iter((0..count).map(|_| self.invent_call()));
        // Only a plain body can be decided in a slot with a call's name.
        let packing = match held.name().shared_slot().is_some() && self.random.random_bool(0.9) {
            true => Packing::Plain(self.invent_call()),
            false => Packing::Shared(calls),
        };
        let sound = held.sign(&packing, |_| {});
        let (other, mark) = match (&packing, self.random.random_range(0..4)) {
            (Packing::Shared(_), 0) => {
                let spoil = pick(&mut self.random, &MALFORMATIONS);
                (held.sign(&packing, spoil), Some(Mark::BadIndex))
            }
            (_, 1 | 2) => {
                let (other, _) = self.repack(packing);
                (held.sign(&other, |_| {}), Some(Mark::TwoSplits))
            }
            _ => (sound.clone(), None),
        };
        let mut bodies = [sound, other].map(|(envelope, bytes)| (envelope, Payload::new(bytes)));
        bodies.rotate_left(self.random.random_range(0..2));
        (bodies, mark)
    }

    /// Hands one of a ploy's bodies over, and the other next time. A dishonest presenter shows both.
    pub(in crate::sim) fn show(&mut self, signer: MemberId, index: usize) {
        let ploy = &self.adversary.packer.ploys[index];
        let (slot, usurps, Some((bodies, mark))) = (ploy.slot, ploy.usurps, ploy.signed.clone())
        else {
            return;
        };
        let (presenter, (envelope, payload)) = (slot.lane.presenter, bodies[0].clone());
        let engine = self.nodes[signer.index()].engine.as_ref();
        let hand = engine.and_then(|e| e.body_parcel(presenter, Role::Hand, envelope, payload));
        let Some(hand) = hand else {
            let now = self.agenda.now();
            if now < self.scenario.calm {
                self.agenda.after(now / 4, signer, Happening::Show(index));
            }
            return;
        };
        self.speak_late(signer, presenter, hand);
        (usurps.into_iter().chain(mark)).for_each(|mark| self.marks.set(mark));
        if !self.scenario.is_honest(presenter) {
            self.present_both(slot, bodies);
        }
        if let Some((bodies, _)) = &mut self.adversary.packer.ploys[index].signed {
            bodies.reverse();
        }
    }

    /// Notes whether a member takes a vote on a call's name with it into version 2.
    pub(in crate::sim) fn note_half_votes(&mut self, member: MemberId) -> Checked {
        let (scenario, store) = (self.scenario, &self.nodes[member.index()].store);
        for ploy in &self.adversary.packer.ploys {
            let voted = Durable::read(store, &scenario.roster, ploy.slot)?.echoed;
            if ploy.usurps.is_some() && voted.is_some() && scenario.is_honest(member) {
                self.marks.set(Mark::NameHalfVoted);
            }
        }
        Ok(())
    }

    fn invent_call(&mut self) -> LooseCall {
        let bytes: [u8; 40] = std::array::from_fn(|_| self.random.random());
        // The comment is that of a request, and the bytes are not.
        LooseCall::new("0", &bytes[..self.random.random_range(32..=40)])
    }

    /// Something else for a slot to hold, and the attack that it is if a presenter shows it.
    pub(super) fn repack(&mut self, packing: Packing) -> (Packing, Mark) {
        let mut calls = match packing {
            Packing::Shared(calls) => calls,
            Packing::Plain(call) => {
                let mut calls = vec![call, self.invent_call()];
                calls.truncate(self.random.random_range(1..3));
                return (Packing::Shared(calls), Mark::SharedForPlain);
            }
        };
        let place = self.random.random_range(0..calls.len());
        let (next, several) = ((place + 1) % calls.len(), calls.len() > 1);
        match self.random.random_range(0..7) {
            0 | 1 => return (Packing::Plain(calls.remove(place)), Mark::PlainForShared),
            2 if several => calls.swap(place, next),
            3 if several => {
                // Each of two calls gets the other's documents.
                let comments = [next, place].map(|place| calls[place].comment.clone());
                calls.swap(place, next);
                [calls[next].comment, calls[place].comment] = comments;
            }
            4 if several => _ = calls.remove(place),
            5 if several => {
                let second = calls.remove(1);
                calls[0].absorb(second);
            }
            _ => calls.insert(place, self.invent_call()),
        }
        (Packing::Shared(calls), Mark::Repacked)
    }
}
