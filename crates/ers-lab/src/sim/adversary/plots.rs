//! What a dishonest presenter does with a slot, and how its accomplices back it up.

use std::sync::Arc;

use ers_core::{
    Bits, Envelope, MemberId, MemberSet, Payload, Policy,
    testnet::{Lane, Message, Packing, Parcel, Role, SlotId, opening_for, tag_under},
};
use rand::Rng;

use super::{Dealing, collision::collide, lowest_flipped};
use crate::sim::{
    marks::Mark, media::bytes_of, report::Checked, scenario::pick, users::STRAY, wires::flipped,
    world::World,
};

pub(super) type Body = (Arc<Envelope>, Payload);

#[derive(Clone)]
enum Trick {
    None,
    /// The misled get this body.
    OtherBody(Body),
    /// The misled get an opening that differs in its lowest bit, as a crooked deal's does.
    OtherOpening,
    /// The misled get a body that is signed under an invented key, and that key's opening.
    Forgery(Body, Bits),
    /// The presenter sends so many more messages.
    Halfway(usize),
}

pub(super) struct Plot {
    body: Body,
    trick: Trick,
    misled: MemberSet,
    /// Who gets no READY from the liars, so that it falls behind the others.
    shunned: MemberSet,
    /// Who does not get the presenter's SEND.
    skipped: MemberSet,
}

impl World<'_> {
    /// What a liar tells an honest peer in place of `parcel`.
    pub(super) fn follow_plot(
        &mut self,
        liar: MemberId,
        peer: MemberId,
        parcel: Parcel,
    ) -> Vec<Parcel> {
        let Some(slot) = parcel.message.slot(&self.scenario.roster) else {
            return vec![parcel];
        };
        if let (Message::Body(Role::Send, envelope), Some((payload, _))) =
            (&parcel.message, &parcel.payload)
            && !self.adversary.plots.contains_key(&slot)
        {
            let plot = self.hatch(liar, peer, slot, (envelope.clone(), payload.clone()));
            self.adversary.plots.insert(slot, plot);
        }
        let Some(plot) = self.adversary.plots.get_mut(&slot) else {
            return vec![parcel];
        };
        if let Trick::Halfway(left) = &mut plot.trick
            && liar == slot.lane.presenter
        {
            let Some(fewer) = left.checked_sub(1) else {
                self.marks.set(Mark::Halfway);
                return Vec::new();
            };
            *left = fewer;
        }
        let (shunned, skipped) = (plot.shunned.contains(peer), plot.skipped.contains(peer));
        let trick = if plot.misled.contains(peer) {
            plot.trick.clone()
        } else {
            Trick::None
        };
        let body = match &trick {
            Trick::OtherBody(body) | Trick::Forgery(body, _) => body.clone(),
            _ => plot.body.clone(),
        };
        let mut parcels = match &parcel.message {
            Message::Body(Role::Hand, _) => vec![parcel],
            Message::Body(..) | Message::Echo(..) | Message::Ready(..) => {
                let mut parcels = self
                    .vouch(liar, peer, slot, &parcel.message, body)
                    .unwrap_or_default();
                if let Trick::Forgery(_, opening) = &trick {
                    parcels.extend(open(liar, slot, opening));
                }
                parcels
            }
            Message::Open(_, opening)
            | Message::EchoOpening(_, opening)
            | Message::ReadyOpening(_, opening) => match trick {
                Trick::Forgery(..) => Vec::new(),
                Trick::OtherOpening => {
                    self.marks.set(Mark::TwoOpenings);
                    open(liar, slot, &lowest_flipped(opening))
                }
                _ => open(liar, slot, opening),
            },
            _ => vec![parcel],
        };
        parcels.retain(|parcel| match parcel.message {
            Message::Ready(..) | Message::Body(Role::Ready, _) | Message::ReadyOpening(..) => {
                !shunned
            }
            Message::Body(Role::Send, _) => !skipped,
            _ => true,
        });
        parcels
    }

    /// Every vote for a body at once, after the body itself if that was to be sent.
    fn vouch(
        &mut self,
        liar: MemberId,
        peer: MemberId,
        slot: SlotId,
        meant: &Message,
        (envelope, payload): Body,
    ) -> Option<Vec<Parcel>> {
        let whole = self.scenario.roster.terms().policy == Policy::Paper;
        let engine = self.engine(liar);
        let body = |role| engine.body_parcel(peer, role, envelope.clone(), payload.clone());
        let mut parcels = match meant {
            Message::Body(role @ (Role::Send | Role::Fetched), _) => vec![body(*role)?],
            _ => Vec::new(),
        };
        if whole {
            parcels.extend([body(Role::Echo)?, body(Role::Ready)?]);
        } else {
            let name = engine.link_fingerprint(peer, &envelope, &payload)?;
            parcels.push(Message::Echo(slot, name.clone()).into());
            parcels.push(Message::Ready(slot, Some(name)).into());
        }
        Some(parcels)
    }

    fn hatch(&mut self, presenter: MemberId, peer: MemberId, slot: SlotId, body: Body) -> Plot {
        let scenario = self.scenario;
        let honest = scenario
            .roster
            .ids()
            .minus(scenario.liars)
            .without(slot.lane.signer);
        let crooked =
            !scenario.is_honest(slot.lane.signer) && self.adversary.dealing == Dealing::Crooked;
        let mut misled = self.adversary.misled;
        let repacks = scenario.sharing.is_some() && self.random.random_bool(0.6);
        let trick = match self.random.random_range(0..12) {
            choice if repacks => {
                let other = self.repacked(&body);
                misled = pick(&mut self.random, &[misled, honest]);
                match choice {
                    0..3 => self.forge(slot, &other),
                    _ => Trick::OtherBody(other),
                }
            }
            0..8 if crooked => Trick::OtherOpening,
            0..8 if honest.len() == 1 => self.forge(slot, &body),
            0 => Trick::None,
            1 => Trick::OtherOpening,
            2 | 3 => self.forge(slot, &body),
            4 | 5 => Trick::Halfway(self.random.random_range(1..4 * honest.len().max(1))),
            6..9 => {
                // The collision is under the key of the link to one who gets the other body.
                let victim = misled.iter().find(|&m| honest.contains(m)).unwrap_or(peer);
                self.marks.set(Mark::TwoBodies);
                Trick::OtherBody((body.0.clone(), self.colliding(presenter, victim, &body)))
            }
            _ => {
                self.marks.set(Mark::TwoBodies);
                Trick::OtherBody(self.altered(&body))
            }
        };
        if matches!(trick, Trick::Forgery(..)) && (honest.len() == 1 || self.random.random()) {
            misled = honest;
        }
        self.plot(honest, body, trick, misled)
    }

    fn plot(&mut self, honest: MemberSet, body: Body, trick: Trick, misled: MemberSet) -> Plot {
        let mut some = || {
            let share = pick(&mut self.random, &[0.0, 0.0, 0.3, 0.7]);
            honest
                .iter()
                .filter(|_| self.random.random_bool(share))
                .collect()
        };
        Plot {
            body,
            trick,
            misled,
            shunned: some(),
            skipped: some(),
        }
    }

    /// The liars show the misled the second body and the others the first, whatever their own
    /// engines make of them.
    pub(super) fn present_both(&mut self, slot: SlotId, [body, other]: [Body; 2]) {
        let (liars, lane) = (self.scenario.liars, slot.lane);
        let honest = self.scenario.roster.ids().minus(liars);
        let (trick, misled) = (Trick::OtherBody(other), self.adversary.misled);
        let send = Message::Body(Role::Send, body.0.clone());
        let plot = self.plot(honest, body, trick, misled);
        self.adversary.plots.insert(slot, plot);
        for liar in liars.without(lane.signer).iter() {
            let meant = match liar == lane.presenter {
                true => send.clone(),
                false => Message::Ready(slot, None),
            };
            let running = self.nodes[liar.index()].engine.is_some();
            for peer in honest.iter().filter(|_| running) {
                for parcel in self.follow_plot(liar, peer, meant.clone().into()) {
                    self.speak_late(liar, peer, parcel);
                }
            }
        }
    }

    /// Other calls under the same signature.
    fn repacked(&mut self, (envelope, payload): &Body) -> Body {
        let packing = Packing::of(&envelope.header, &bytes_of(payload));
        let (packing, mark) = self.repack(packing.expect("an engine presents it"));
        self.marks.set(mark);
        let mut envelope = Envelope::clone(envelope);
        let bytes = packing.write(&mut envelope.header);
        (Arc::new(envelope), Payload::new(bytes))
    }

    fn altered(&mut self, (envelope, payload): &Body) -> Body {
        let (mut envelope, mut payload) = (Envelope::clone(envelope), payload.clone());
        match self.random.random_range(0..4) {
            0 => envelope.header.time.0 = envelope.header.time.0.wrapping_add(1),
            1 => envelope.signature = lowest_flipped(&envelope.signature),
            _ => payload = Payload::new(flipped(&bytes_of(&payload), &mut self.random)),
        }
        (Arc::new(envelope), payload)
    }

    /// Other documents, which have the same name on the liar's link to `peer` if that can be had.
    pub(super) fn colliding(
        &mut self,
        liar: MemberId,
        peer: MemberId,
        (envelope, payload): &Body,
    ) -> Payload {
        let family = self.scenario.roster.terms().hash;
        let engine = self.engine(liar);
        let point = engine.link_digest_key(peer);
        let Some(twin) = point.and_then(|point| collide(family, &point, &bytes_of(payload))) else {
            return Payload::new(flipped(&bytes_of(payload), &mut self.random));
        };
        let twin = Payload::new(twin);
        if engine.link_fingerprint(peer, envelope, &twin)
            == engine.link_fingerprint(peer, envelope, payload)
        {
            self.marks.set(Mark::Collision);
        }
        twin
    }

    fn forge(&mut self, slot: SlotId, (envelope, payload): &Body) -> Trick {
        let (scenario, parameters) = (self.scenario, self.scenario.roster.parameters());
        self.marks.set(Mark::Forgery);
        if scenario.liars.without(slot.lane.signer).len() == (parameters.receivers() - 1).max(2) {
            self.marks.set(Mark::ForgeryByAll);
        }
        let words: [u128; 4] = self.random.random();
        let key = Bits::from_words(&words, 128).slice(0, parameters.hash_key_bits());
        let bytes = flipped(&bytes_of(payload), &mut self.random);
        let mut forged = Envelope::clone(envelope);
        // Under `paper` a masked key of zeros follows the tag, so that the opening is the key.
        forged.signature = tag_under(parameters, &key, &forged.header, &bytes)
            .slice(0, parameters.signature_bits());
        let opening = opening_for(parameters, &Bits::zeros(parameters.opening_bits()), &key);
        Trick::Forgery((Arc::new(forged), Payload::new(bytes)), opening)
    }

    /// A dishonest presenter may present something in the slot after a signature's, which the
    /// signer has not used yet, and so learn its key.
    pub(in crate::sim) fn abuse_signature(&mut self, lane: Lane, envelope: &Envelope) -> Checked {
        let running = self.nodes[lane.presenter.index()].engine.is_some();
        if self.scenario.is_honest(lane.presenter) || !running || !self.random.random_bool(0.2) {
            return Ok(());
        }
        let mut invented = envelope.clone();
        invented.header.slot.counter += 1;
        let bytes = vec![0x80; invented.header.payload_bytes() as usize];
        if let Some(tag) = self.engine(lane.presenter).delivery_tag(&invented, &bytes) {
            self.marks.set(Mark::UnusedSlot);
            invented.delivery_tag = tag;
            self.input(lane.presenter)
                .present(STRAY, Arc::new(invented), Payload::new(bytes))?;
        }
        Ok(())
    }
}

/// Every vote for an opening at once.
fn open(liar: MemberId, slot: SlotId, opening: &Bits) -> Vec<Parcel> {
    let echo = if liar == slot.lane.presenter {
        Message::Open
    } else {
        Message::EchoOpening
    };
    [echo, Message::ReadyOpening]
        .map(|vote| vote(slot, opening.clone()).into())
        .into()
}
