//! Where each message, each job's result and each change of a link goes.

use super::{
    Engine,
    body::Body,
    jobs::{Purpose, Results},
    receiving::{Arrival, Decided, Presenter},
    signing::Signing,
};
use crate::{
    Bits, Closure, Disk, Event, Fallible, Fault, Lane, MemberId, Refusal, RequestId, SlotId,
    Verdict,
    link::{Change, Env},
    message::{Message, Parcel, Role, SlotRange},
};

/// A member's part in a lane.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Party {
    Signer,
    Presenter,
    Other,
}

impl Party {
    fn of(member: MemberId, lane: Lane) -> Self {
        match member {
            _ if member == lane.signer => Self::Signer,
            _ if member == lane.presenter => Self::Presenter,
            _ => Self::Other,
        }
    }
}

impl Engine {
    /// The table of who may send what to whom.
    pub(super) fn on_message(&mut self, from: MemberId, parcel: Parcel) -> Fallible {
        use Party::{Other, Presenter, Signer};
        let (cx, disk, links) = (&self.cx, &mut self.disk, &mut self.links);
        let Some(slot) = parcel.subject(&cx.roster) else {
            self.out.blame(from, Fault::Malformed);
            return Ok(());
        };
        let lane = slot.lane;
        match (
            Party::of(from, lane),
            Party::of(cx.me, lane),
            parcel.message,
        ) {
            (_, _, Message::Resend(_)) => self.catch_up.on_resend(from, lane),
            (Presenter | Other, _, Message::More(_)) => self.catch_up.on_more(cx, from, lane),
            (_, Presenter | Other, Message::Done(_)) => {
                if self
                    .decided
                    .on_done(cx, disk, &mut self.instances, from, slot)?
                {
                    self.catch_up.on_progress(from, lane);
                }
            }

            (Signer, _, Message::Deal(range, dealt)) => self.on_deal(range, &dealt)?,
            (Signer, _, Message::Release(range)) => self.slots.on_release(disk, range)?,
            (Signer, Presenter, Message::Offer(_)) => self.on_offer(slot)?,
            (_, Signer, Message::Stored(range)) => self.dealer.on_stored(disk, from, range)?,
            (_, Signer, Message::Full(range)) => self.dealer.on_full(cx, links, from, range),
            (_, Signer, Message::Verdict(_, verdict)) => self.on_report(from, slot, verdict)?,
            (Presenter, Signer, Message::Want(_)) => {
                self.hand_over.on_want(links, &mut self.jobs, slot)
            }
            (Presenter, Signer, Message::Declined(_)) => self.stop_hand_over(slot)?,

            (sender, me, Message::Body(role, envelope)) => {
                let allowed = match role {
                    Role::Hand => (sender, me) == (Signer, Presenter),
                    Role::Send => (sender, me) == (Presenter, Other),
                    Role::Fetched => sender == Other && me != Signer,
                    Role::Echo | Role::Ready => {
                        cx.scheme().votes_in_full() && sender != Signer && me != Signer
                    }
                };
                let Some((payload, digest)) = parcel.payload.filter(|_| allowed) else {
                    self.out.blame(from, Fault::OutOfRole);
                    return Ok(());
                };
                let (source, digest) = (from, Some((links[from].connection(), digest)));
                let body = Body { envelope, payload };
                self.on_body(
                    Arrival {
                        slot,
                        body,
                        source,
                        role,
                        digest,
                    },
                    None,
                )?;
            }

            (Presenter | Other, Presenter | Other, Message::Want(_)) => {
                self.decided.on_want(cx, &mut self.instances, from, slot);
            }
            (Presenter, Other, message @ (Message::Offer(_) | Message::Open(..)))
            | (Other, Presenter, message @ Message::Share(..))
            | (
                Presenter | Other,
                Presenter | Other,
                message @ (Message::Echo(..)
                | Message::Ready(..)
                | Message::EchoOpening(..)
                | Message::ReadyOpening(..)),
            ) => self.on_vote(from, slot, message)?,
            _ => self.out.blame(from, Fault::OutOfRole),
        }
        Ok(())
    }

    fn on_deal(&mut self, range: SlotRange, dealt: &Bits) -> Fallible {
        let (cx, instances, catch_up) = (&self.cx, &self.instances, &self.catch_up);
        let is_taken = |disk: &mut Disk, slot| {
            let voted = instances
                .get(slot)
                .is_some_and(|i| i.receiver().part().is_some());
            Ok(voted || Decided::has_ended(cx, disk, instances, catch_up, slot)?)
        };
        let outbox = (&mut self.links, &mut self.out);
        if !self
            .slots
            .on_deal(cx, &mut self.disk, outbox, (range, dealt), is_taken)?
        {
            let mut env = Env::new(cx, &mut self.disk, &mut self.out);
            self.links[range.first.lane.signer].close(&mut env, Closure::Malformed);
        }
        self.instances.on_dealt(range);
        Ok(())
    }

    fn on_offer(&mut self, slot: SlotId) -> Fallible {
        let presenter = Presenter {
            cx: &self.cx,
            slots: &self.slots,
            catch_up: &self.catch_up,
            instances: &mut self.instances,
        };
        if let Some(answer) = presenter.answer_offer(&mut self.disk, slot)? {
            self.links.send(&self.cx, slot.lane.signer, answer);
        }
        Ok(())
    }

    /// A body has come from a peer, or with a `request` from this node's user.
    pub(super) fn on_body(&mut self, arrival: Arrival, request: Option<RequestId>) -> Fallible {
        let (cx, disk, links, jobs) = (&self.cx, &mut self.disk, &self.links, &mut self.jobs);
        let (slot, source, instances) = (arrival.slot, arrival.source, &mut self.instances);
        if arrival.role == Role::Hand {
            let (slots, catch_up) = (&self.slots, &self.catch_up);
            let presenter = Presenter {
                cx,
                slots,
                catch_up,
                instances,
            };
            if let Some(answer) = presenter.begin(disk, links, jobs, arrival, request)? {
                self.answer_presentation(slot, request, answer);
            }
        } else if !Decided::has_ended(cx, disk, instances, &self.catch_up, slot)?
            && instances
                .on_body(cx, links, jobs, &mut self.out, arrival)
                .is_err()
        {
            self.catch_up.set_aside(cx, source, slot.lane);
        }
        Ok(())
    }

    /// Answers this node's user, or else the signer.
    fn answer_presentation(
        &mut self,
        slot: SlotId,
        to: Option<RequestId>,
        answer: Result<(), Refusal>,
    ) {
        let signer = slot.lane.signer;
        match (to, answer) {
            (Some(request), answer) => self.out.emit(Event::Presented(request, answer)),
            (None, Ok(())) => {}
            (None, Err(Refusal::Busy)) => self.catch_up.set_aside(&self.cx, signer, slot.lane),
            (None, Err(refusal)) => {
                if refusal == Refusal::Mismatch {
                    self.out.blame(signer, Fault::BadDelivery);
                }
                self.links.send(&self.cx, signer, Message::Declined(slot));
            }
        }
    }

    fn on_vote(&mut self, from: MemberId, slot: SlotId, message: Message) -> Fallible {
        let (cx, links, instances) = (&self.cx, &mut self.links, &mut self.instances);
        if Decided::has_ended(cx, &mut self.disk, instances, &self.catch_up, slot)? {
            // A member that has decided ends with one of these, and waits for our answer.
            if matches!(message, Message::ReadyOpening(..) | Message::Open(..)) {
                self.catch_up.acknowledge(cx, links, from, slot);
            }
        } else if instances
            .on_vote(cx, links, &mut self.out, (from, slot), message)
            .is_err()
        {
            self.catch_up.set_aside(cx, from, slot.lane);
        }
        Ok(())
    }

    /// A slot has ended at this receiver.
    pub(super) fn on_ended(&mut self, slot: SlotId) -> Fallible {
        let (cx, others) = (&self.cx, self.cx.peers().without(slot.lane.signer));
        if let Some(instance) = self.instances.get_mut(slot) {
            self.out
                .emit(Decided::record(cx, &mut self.disk, instance, slot)?);
            self.catch_up.on_ended(cx, &mut self.links, slot, others);
        }
        Ok(())
    }

    fn on_report(&mut self, from: MemberId, slot: SlotId, verdict: Verdict) -> Fallible {
        let open = !self.catch_up.has_just_ended(slot)
            && (self.reports.awaits(&mut self.disk, slot)? || self.dealer.has_spare(slot));
        if !open {
            self.catch_up
                .acknowledge(&self.cx, &mut self.links, from, slot);
            return Ok(());
        }
        if self.reports.record(from, slot, verdict).is_err() {
            self.out.blame(from, Fault::DoubleVote);
        }
        self.count_reports(slot)
    }

    fn count_reports(&mut self, slot: SlotId) -> Fallible {
        let Some((reporters, entry)) = self.reports.count(&self.cx, &mut self.disk, slot)? else {
            return Ok(());
        };
        if let Some(entry) = entry {
            self.stop_hand_over(slot)?;
            self.dealer.on_decided(&self.cx, &mut self.disk, slot)?;
            self.out.emit(Event::Recorded(entry));
        } else {
            self.dealer.on_opened(&mut self.links, slot);
        }
        self.catch_up
            .on_ended(&self.cx, &mut self.links, slot, reporters);
        Ok(())
    }

    pub(super) fn stop_hand_over(&mut self, slot: SlotId) -> Fallible {
        if self.hand_over.stop(&self.cx, &mut self.disk, slot)? {
            self.catch_up.on_progress(slot.lane.presenter, slot.lane);
        }
        Ok(())
    }

    pub(super) fn on_result(&mut self, purpose: Purpose, mut hashed: Results) -> Fallible {
        let (cx, links, out) = (&self.cx, &mut self.links, &mut self.out);
        match purpose {
            Purpose::Sign(signing) => self.on_signed(signing, hashed)?,
            Purpose::Replay(replay) => out.emit(replay.answer(&hashed.fingerprints)),
            Purpose::HandOver(slot) => {
                self.hand_over
                    .on_digested(cx, links, slot, hashed.digests.pop())
            }
            Purpose::Present(arrival, presentation) => {
                let answer = presentation.check(cx, &arrival, &mut hashed);
                let passed = answer.is_ok().then_some(hashed);
                self.answer_presentation(arrival.slot, presentation.request, answer);
                self.instances
                    .end_arrival(&self.links, &mut self.out, arrival, passed);
            }
            Purpose::Arrival(arrival) => {
                self.instances
                    .end_arrival(links, out, arrival, Some(hashed))
            }
            Purpose::Digest(job) => self.instances.on_digested(links, job, hashed),
            Purpose::Verify(slot, key) => {
                if let Some(instance) = self.instances.touch(slot)
                    && instance.on_verified(cx, out, &key, hashed)?
                {
                    self.on_ended(slot)?;
                }
            }
        }
        Ok(())
    }

    fn on_signed(&mut self, signing: Signing, mut hashed: Results) -> Fallible {
        let (cx, disk, digest) = (&self.cx, &mut self.disk, hashed.digests.pop());
        let ((id, request), slot, entry) =
            signing.finish(cx, disk, hashed.hashers, hashed.fingerprints)?;
        self.reports.on_signed(disk, slot)?;
        if let Some(kept) = entry.payload {
            let (envelope, payload) = (entry.envelope.clone(), request.payload.clone());
            self.hand_over
                .start(cx, disk, slot, Body { envelope, payload }, kept)?;
            self.hand_over
                .on_digested(cx, &mut self.links, slot, digest);
        }
        self.out.emit(Event::Signed(id, Ok(entry.envelope.clone())));
        self.out.emit(Event::Recorded(entry));
        for (id, retry) in self.requests.take_retries(&request) {
            self.sign(id, retry)?;
        }
        self.count_reports(slot)
    }

    /// Acts on what has happened to the link to `peer`, and says whether anything has.
    pub(super) fn on_link_changes(&mut self, peer: MemberId) -> Fallible<bool> {
        let changes = self.links[peer].take_changes();
        for &change in &changes {
            match change {
                Change::Down => {
                    self.instances.on_link_down(peer);
                    self.decided.on_link_down(peer);
                    self.catch_up.on_link_down(peer);
                    self.dealer.on_link_down(&mut self.links, peer);
                }
                Change::Up { slots_lost } => {
                    self.retransmit(peer, None)?;
                    if slots_lost {
                        self.dealer.on_slots_lost(&mut self.links, peer);
                    }
                    self.dealer
                        .on_link_up(&self.cx, &mut self.disk, &mut self.links, peer)?;
                }
                Change::KeyArrived => self.dealer.on_key_arrived(),
            }
        }
        Ok(!changes.is_empty())
    }

    /// Sends again what the peer has not acknowledged, in one lane or in all.
    pub(super) fn retransmit(&mut self, peer: MemberId, lane: Option<Lane>) -> Fallible {
        let (cx, links, instances) = (&self.cx, &mut self.links, &mut self.instances);
        if lane.is_none_or(|lane| lane == cx.lane_to(peer)) {
            self.hand_over.retransmit(cx, links, peer);
        }
        instances.retransmit(peer, lane);
        self.decided
            .retransmit(cx, &mut self.disk, links, instances, (peer, lane))
    }
}
