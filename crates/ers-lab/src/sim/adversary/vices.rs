//! What a dishonest member does on its own, in any slot.

use ers_core::{
    Bits, MemberId, MemberSet, RunId, Timestamp, Verdict,
    testnet::{Message, Parcel, Role, SlotId, SlotRange},
};
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::lowest_flipped;
use crate::sim::{
    agenda::Answer,
    marks::Mark,
    scenario::{Scenario, pick},
    world::World,
};

/// The chances are per message.
#[derive(Clone, Copy)]
pub(super) struct Vices {
    /// How often it starts before it stays down.
    pub(super) lives: u32,
    /// The messages that it sends before it falls silent toward `ignored`.
    words: u32,
    ignored: MemberSet,
    lie: f64,
    double_vote: f64,
    last_word: f64,
    babble: f64,
    /// The messages out of turn that it has left, since each may draw an answer.
    babbles: u32,
    flood: bool,
}

impl Vices {
    pub(super) fn draw(scenario: &Scenario, liar: MemberId, random: &mut ChaCha8Rng) -> Self {
        let ids = scenario.roster.ids();
        // A liar that leads a plot, or backs one, mostly keeps its own vices out of the way.
        let plotting = !scenario.is_honest(scenario.requests[0].1.presenter)
            || scenario.requests[0].1.signer == liar;
        let scale = if plotting { 0.25 } else { 1.0 };
        let mut chance = |on: f64| match random.random_bool(on * scale) {
            true => pick(random, &[0.1, 0.5, 1.0]),
            false => 0.0,
        };
        let (lie, double_vote, last_word, babble) =
            (chance(0.5), chance(0.3), chance(0.3), chance(0.4));
        let (silent, share) = (random.random_bool(0.4 * scale), pick(random, &[0.5, 1.0]));
        let words = scenario.requests.len() * ids.len() * 6;
        Self {
            lives: match random.random_bool(0.15 * scale) {
                true => random.random_range(0..2),
                false => u32::MAX,
            },
            words: random.random_range(0..words as u32),
            ignored: ids
                .iter()
                .filter(|_| silent && random.random_bool(share))
                .collect(),
            lie,
            double_vote,
            last_word,
            babble,
            babbles: 30,
            flood: random.random_bool(0.04 * scale),
        }
    }
}

impl World<'_> {
    /// What a liar sends to an honest peer now, in place of `parcel`.
    pub(super) fn indulge(
        &mut self,
        liar: MemberId,
        peer: MemberId,
        parcel: Parcel,
    ) -> Vec<Parcel> {
        let Some(mut vices) = self.adversary.vices.get(&liar).copied() else {
            return vec![parcel];
        };
        if vices.words == 0 && vices.ignored.contains(peer) {
            self.marks.set(Mark::Silence);
            return Vec::new();
        }
        vices.words = vices.words.saturating_sub(1);
        let mut parcels = Vec::new();
        if let Some(slot) = parcel.message.slot(&self.scenario.roster) {
            if peer != slot.lane.signer
                && liar != slot.lane.signer
                && std::mem::take(&mut vices.flood)
            {
                parcels.extend(self.flood(slot));
            }
            if vices.babbles > 0 && self.random.random_bool(vices.babble) {
                vices.babbles -= 1;
                parcels.push(self.babble(slot).into());
            }
        }
        self.adversary.vices.insert(liar, vices);

        let lies = self.random.random_bool(vices.lie);
        let twice = self.random.random_bool(vices.double_vote);
        match (lies || twice)
            .then(|| self.falsify(liar, peer, &parcel))
            .flatten()
        {
            Some(lie) if twice => {
                self.marks.set(Mark::DoubleVote);
                parcels.extend(if lies { [lie, parcel] } else { [parcel, lie] });
            }
            Some(lie) => {
                self.marks.set(Mark::Lie);
                parcels.push(lie);
            }
            None => parcels.push(parcel),
        }
        if self.random.random_bool(vices.last_word) {
            self.marks.set(Mark::LastWord);
            let delay = self.long_delay();
            for parcel in parcels.drain(..) {
                self.order(liar, delay, Answer::Speak(peer, Box::new(parcel)));
            }
        }
        parcels
    }

    pub(in crate::sim) fn speak_late(&mut self, liar: MemberId, peer: MemberId, parcel: Parcel) {
        self.adversary
            .overdue
            .entry(liar)
            .or_default()
            .push((peer, parcel));
        self.input(liar);
    }

    /// Sends what was held back, past all rewriting.
    pub(super) fn send_overdue(&mut self, liar: MemberId) {
        for (peer, mut parcel) in self.adversary.overdue.remove(&liar).unwrap_or_default() {
            let engine = self.engine(liar);
            // The link may be in another epoch by now.
            if let Some((payload, digest)) = &mut parcel.payload
                && let Some(current) = engine.link_digest(peer, payload)
            {
                *digest = current;
            }
            engine.inject(peer, parcel);
        }
    }

    fn falsify(&mut self, liar: MemberId, peer: MemberId, parcel: &Parcel) -> Option<Parcel> {
        let mut message = parcel.message.clone();
        match &mut message {
            Message::Echo(_, bits)
            | Message::Ready(_, Some(bits))
            | Message::Share(_, bits)
            | Message::Open(_, bits)
            | Message::EchoOpening(_, bits)
            | Message::ReadyOpening(_, bits) => *bits = lowest_flipped(bits),
            Message::Ready(_, name) => {
                *name = Some(Bits::zeros(
                    self.scenario.roster.parameters().fingerprint_bits(),
                ));
            }
            Message::Verdict(_, verdict @ Verdict::Valid) => *verdict = Verdict::Invalid,
            Message::Verdict(_, verdict) => *verdict = Verdict::Valid,
            Message::Stored(range) if self.random.random_bool(0.2) => {
                message = Message::Full(*range)
            }
            Message::Body(Role::Fetched | Role::Echo | Role::Ready, _) => {
                return self.with_other_documents(liar, peer, parcel.clone());
            }
            _ => return None,
        }
        Some(message.into())
    }

    /// A body whose documents are swapped for a twin under the key of the link that it crosses.
    pub(super) fn with_other_documents(
        &mut self,
        liar: MemberId,
        peer: MemberId,
        parcel: Parcel,
    ) -> Option<Parcel> {
        let (Message::Body(role, envelope), Some((payload, _))) = (parcel.message, parcel.payload)
        else {
            return None;
        };
        let twin = self.colliding(liar, peer, &(envelope.clone(), payload));
        self.engine(liar).body_parcel(peer, role, envelope, twin)
    }

    /// Any short message about this slot or the next, whether or not it is the liar's to send.
    fn babble(&mut self, mut slot: SlotId) -> Message {
        self.marks.set(Mark::Babble);
        slot.counter += pick(&mut self.random, &[0, 0, 1]);
        let parameters = self.scenario.roster.parameters();
        let range = SlotRange {
            first: slot,
            count: pick(&mut self.random, &[0, 1, u64::MAX]),
        };
        let opening = Bits::zeros(parameters.opening_bits());
        match self.random.random_range(0..20) {
            0 => Message::Stored(range),
            1 => Message::Full(range),
            2 => Message::Release(range),
            3 => Message::Offer(slot),
            4 => Message::Want(slot),
            5 => Message::Declined(slot),
            6 => Message::Ready(slot, None),
            7 => Message::Share(slot, opening),
            8 => Message::Open(slot, opening),
            9 => Message::ReadyOpening(slot, opening),
            10 => Message::Verdict(
                slot,
                pick(&mut self.random, &[Verdict::Valid, Verdict::Invalid]),
            ),
            11 => Message::Done(slot),
            12 => Message::Resend(slot.lane),
            13 => Message::More(slot.lane),
            14 => Message::Lacks(slot),
            15 => Message::Stuck(slot, self.scenario.liars),
            16 => Message::Ask(slot),
            17 => Message::Clock(Timestamp(u64::MAX)),
            18 => Message::Taken(SlotId {
                counter: u64::MAX,
                ..slot
            }),
            _ => Message::Poke,
        }
    }

    /// More votes on invented slots than a peer keeps for one lane.
    fn flood(&mut self, slot: SlotId) -> impl Iterator<Item = Parcel> + use<> {
        self.marks.set(Mark::Flood);
        let (count, run) = (
            (9 * self.scenario.roster.parameters().window()
                + 3 * self.scenario.settings.max_stuck_slots) as u64,
            RunId(0),
        );
        (0..count).map(move |counter| {
            Message::Ready(
                SlotId {
                    run,
                    counter,
                    ..slot
                },
                None,
            )
            .into()
        })
    }
}
