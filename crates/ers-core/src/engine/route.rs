//! Where each message, each job's result and each change of a link goes.

use super::{
    Engine,
    body::{Body, Identity},
    jobs::{Purpose, Results},
    receiving::{Arrival, Decided, Presenter},
    signing::Signing,
    witness,
};
use crate::{
    Bits, Closure, Disk, Event, Fallible, Fault, Lane, MemberId, MemberSet, Payload, Refusal,
    RequestId, SlotId, Verdict,
    archive::quota::Quotas,
    link::{Change, Env},
    message::{MAX_DEAL, Message, Parcel, Role, SlotRange},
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
        if parcel.message.is_testimony() && cx.speaks_version_2() {
            self.witness
                .on_message((links, &mut self.jobs, &mut self.out), from, parcel);
            return Ok(());
        }
        let Some(slot) = parcel.subject(&cx.roster) else {
            self.out.blame(from, Fault::Malformed);
            return Ok(());
        };
        let lane = slot.lane;
        let parked = self.parking.is_parked(disk, slot)?;
        match (
            Party::of(from, lane),
            Party::of(cx.me, lane),
            parcel.message,
        ) {
            (_, _, Message::Resend(_)) => self.catch_up.on_resend(from, lane),
            (Presenter | Other, _, Message::More(_)) => self.catch_up.on_more(cx, from, lane),
            (Presenter | Other, _, Message::Short(_, why)) => self.shortages.hear(from, lane, why),
            (_, Presenter | Other, message @ Message::Done(_)) if parked => {
                self.defer(from, slot, message)
            }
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
            (Presenter, Signer, Message::Want(_)) => self.hand_over.on_want(disk, slot)?,
            (Presenter, Signer, Message::Declined(_)) => {
                if self.stop_hand_over(slot)? {
                    self.dealer.on_slot_lost(&mut self.links, from, slot);
                }
            }
            (Presenter, Signer, Message::Stuck(_, awaited)) => self.on_stuck(slot, awaited)?,
            (_, Signer, Message::Lacks(_)) => {
                if self.reports.awaits(disk, slot)? {
                    self.dealer.on_slot_lost(links, from, slot);
                }
            }
            (_, Signer, Message::Taken(_)) => {
                self.dealer
                    .on_taken(cx, (links, &mut *self.entropy), from, slot)?
            }
            (Signer, _, Message::Ask(_)) => {
                if let Some(verdict) = disk
                    .row(&slot.name(&cx.roster))?
                    .and_then(|row| row.entry.own_verdict())
                {
                    links.send(cx, from, Message::Verdict(slot, verdict));
                }
            }

            (sender, me, Message::Body(role, envelope)) => {
                let allowed = match role {
                    Role::Hand => (sender, me) == (Signer, Presenter),
                    Role::Send => sender == Presenter && (me == Other || cx.speaks_version_2()),
                    Role::Fetched => sender == Other && (me != Signer || cx.speaks_version_2()),
                    Role::Echo | Role::Ready => {
                        cx.scheme().votes_in_full() && sender != Signer && me != Signer
                    }
                };
                let Some((payload, digest)) = parcel.payload.filter(|_| allowed) else {
                    self.out.blame(from, Fault::OutOfRole);
                    return Ok(());
                };
                let (source, digest) = (from, Some((links[from].connection(), digest)));
                let payload = payload.unchecked();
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

            (sender, Presenter | Other, message @ Message::Want(_))
                if sender != Signer || cx.speaks_version_2() =>
            {
                match parked {
                    true => self.defer(from, slot, message),
                    false => self.decided.on_want(cx, &mut self.instances, from, slot),
                }
            }
            (Presenter, Other, message @ (Message::Offer(_) | Message::Open(..)))
            | (Other, Presenter, message @ Message::Share(..))
            | (
                Presenter | Other,
                Presenter | Other,
                message @ (Message::Echo(..)
                | Message::Ready(..)
                | Message::EchoOpening(..)
                | Message::ReadyOpening(..)
                | Message::Lacks(_)),
            ) => match parked {
                true => self.defer(from, slot, message),
                false => self.on_vote(from, slot, message)?,
            },
            _ => self.out.blame(from, Fault::OutOfRole),
        }
        Ok(())
    }

    fn on_deal(&mut self, range: SlotRange, dealt: &Bits) -> Fallible {
        let (cx, instances, catch_up) = (&self.cx, &self.instances, &self.catch_up);
        let is_taken = |disk: &mut Disk, slot| {
            let has_part = instances
                .get(slot)
                .is_some_and(|i| i.receiver().part().is_some());
            Ok(has_part
                || self.parking.has_part(disk, slot)?
                || Decided::has_ended(cx, disk, instances, catch_up, slot)?)
        };
        let outbox = (&mut self.links, &mut self.out);
        if !self
            .slots
            .on_deal(cx, &mut self.disk, outbox, (range, dealt), is_taken)?
        {
            let mut env = Env::new(cx, &mut self.disk, &mut self.out);
            self.links[range.first.lane.signer].close(&mut env, Closure::Malformed);
        }
        witness::warn_signer(cx, &mut self.disk, &mut self.links, range.first)?;
        self.parking.on_dealt(
            &mut self.disk,
            &mut self.instances,
            range.first.range(range.count.min(MAX_DEAL)),
        )
    }

    fn defer(&mut self, from: MemberId, slot: SlotId, message: Message) {
        if self.parking.defer(from, slot, message).is_err() {
            self.catch_up.set_aside(&self.cx, from, slot.lane);
        }
    }

    fn on_offer(&mut self, slot: SlotId) -> Fallible {
        let presenter = Presenter {
            cx: &self.cx,
            slots: &self.slots,
            catch_up: &self.catch_up,
            parking: &self.parking,
            instances: &mut self.instances,
        };
        match presenter.answer_offer(&mut self.disk, slot)? {
            Ok(Some(answer)) => self.links.send(&self.cx, slot.lane.signer, answer),
            Ok(None) => {}
            Err(_) => self
                .catch_up
                .set_aside(&self.cx, slot.lane.signer, slot.lane),
        }
        Ok(())
    }

    /// A body has come from a peer, or with a `request` from this node's user.
    pub(super) fn on_body(&mut self, arrival: Arrival, request: Option<RequestId>) -> Fallible {
        let (cx, disk, links, jobs) = (&self.cx, &mut self.disk, &self.links, &mut self.jobs);
        let (slot, source, instances) = (arrival.slot, arrival.source, &mut self.instances);
        if arrival.body.payload.is_declined() {
            if let Some(instance) = instances.touch(slot) {
                instance.on_declined(source);
            }
            let bytes = arrival.body.payload.length();
            self.shortages.on_declined(source, slot.lane, bytes);
            return Ok(());
        }
        if arrival.body.envelope.header.is_shared() {
            disk.bind_to_version_2(cx)?;
        }
        self.repairs.on_body(cx, jobs, source, slot, &arrival.body);
        if slot.lane.signer == cx.me {
            // A signer gets a body only for a repair.
        } else if arrival.role == Role::Hand {
            if request.is_none() && Quotas::are_set(cx) {
                let quotas = Quotas::read(cx, disk, self.parking.bytes())?;
                let (lane, bytes) = (slot.lane, arrival.body.payload.length());
                let handed = instances.handed_bytes(lane);
                if quotas.shortage(cx, lane, handed, bytes).is_some() {
                    self.shortages.postpone(lane, bytes);
                    return Ok(());
                }
            }
            let (slots, catch_up) = (&self.slots, &self.catch_up);
            let presenter = Presenter {
                cx,
                slots,
                catch_up,
                parking: &self.parking,
                instances,
            };
            if let Some(answer) = presenter.begin(disk, links, jobs, arrival, request)? {
                self.answer_presentation(slot, request, answer);
            }
        } else if !Decided::has_ended(cx, disk, instances, &self.catch_up, slot)? {
            if self.parking.has_counted(cx, disk, links, &arrival)? {
                return Ok(());
            }
            let awake = !self.parking.is_parked(disk, slot)? || self.parking.claim_turn(cx, slot);
            if awake {
                self.parking.wake(cx, disk, links, instances, slot)?;
            }
            let arrival = (arrival, self.parking.has_room(cx, slot.lane));
            if !awake
                || instances
                    .on_body(cx, links, jobs, &mut self.out, arrival)
                    .is_err()
            {
                self.catch_up.set_aside(cx, source, slot.lane);
            }
        } else if arrival.role == Role::Ready {
            self.answer_late_ready(source, slot)?;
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
            (None, Err(Refusal::Busy | Refusal::Damaged)) => {
                self.catch_up.set_aside(&self.cx, signer, slot.lane)
            }
            // This node's calendar may be wrong, so the signer is not told to give up.
            (None, Err(Refusal::Expired(_))) => {
                if self.cx.speaks_version_2() {
                    let me = MemberSet::from_iter([self.cx.me]);
                    self.links.send(&self.cx, signer, Message::Stuck(slot, me));
                }
            }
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
            } else if matches!(message, Message::Ready(..)) {
                self.answer_late_ready(from, slot)?;
            }
        } else if instances
            .on_vote(cx, links, &mut self.out, (from, slot), message)
            .is_err()
        {
            self.catch_up.set_aside(cx, from, slot.lane);
        }
        Ok(())
    }

    /// A receiver that is READY for a slot which is void here would wait for our share in vain.
    fn answer_late_ready(&mut self, from: MemberId, slot: SlotId) -> Fallible {
        if self.cx.speaks_version_2()
            && !self.catch_up.has_just_ended(slot)
            && Decided::is_void(&self.cx, &mut self.disk, slot)?
        {
            self.links.send(&self.cx, from, Message::Lacks(slot));
        }
        Ok(())
    }

    /// A slot has ended at this receiver.
    pub(super) fn on_ended(&mut self, slot: SlotId) -> Fallible {
        let (cx, others) = (&self.cx, self.cx.peers().without(slot.lane.signer));
        if let Some(instance) = self.instances.get_mut(slot) {
            let name = slot.name(&cx.roster);
            let witnessed = self
                .disk
                .is_witnessed(&name)?
                .then(|| self.disk.entry(&name));
            let witnessed = witnessed.transpose()?.flatten();
            match Decided::record(cx, &mut self.disk, instance, slot)? {
                Some(entry) => {
                    if witnessed.is_some_and(|witnessed| witnessed.contradicts(&entry)) {
                        self.out.emit(Event::Contradicted(name));
                    }
                    self.announcer.announce(&mut self.out, &entry);
                }
                None => self.out.emit(Event::Voided(name)),
            }
            self.catch_up.on_ended(cx, &mut self.links, slot, others);
        }
        self.repairs.stop(slot);
        self.parking.on_ended(&mut self.disk, slot)
    }

    fn on_stuck(&mut self, slot: SlotId, awaited: MemberSet) -> Fallible {
        let awaited = awaited.iter().filter(|&m| self.cx.roster.has(m)).collect();
        if self.reports.awaits(&mut self.disk, slot)? && self.reports.on_stuck(slot, awaited) {
            self.hand_over.leave_window(slot);
            self.flights.end(slot);
            let slot = slot.name(&self.cx.roster);
            self.out.emit(Event::Stuck { slot, awaited });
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
            for entry in entry.signatures() {
                self.out.emit(Event::Recorded(entry));
            }
        } else {
            self.dealer.on_opened(&mut self.links, slot);
        }
        self.catch_up
            .on_ended(&self.cx, &mut self.links, slot, reporters);
        Ok(())
    }

    /// Says whether the signature was still to be handed over.
    pub(super) fn stop_hand_over(&mut self, slot: SlotId) -> Fallible<bool> {
        self.flights.end(slot);
        let stopped = self.hand_over.stop(&self.cx, &mut self.disk, slot)?;
        if stopped {
            self.catch_up.on_progress(slot.lane.presenter, slot.lane);
        }
        Ok(stopped)
    }

    pub(super) fn on_result(&mut self, purpose: Purpose, mut hashed: Results) -> Fallible {
        let (cx, links, out) = (&self.cx, &mut self.links, &mut self.out);
        match purpose {
            Purpose::Sign(signing) if !signing.is_intact(&hashed) => self.on_unreadable(signing)?,
            Purpose::Sign(signing) => self.on_signed(signing, hashed)?,
            Purpose::Replay(replay) => {
                let (answer, copy) = replay.answer(&hashed);
                out.emit(answer);
                if let Some(copy) = copy {
                    self.repairs
                        .on_retry(cx, &mut self.disk, &mut self.jobs, copy)?;
                }
            }
            Purpose::HandOver(slot) if hashed.damaged => {
                self.hand_over.leave_window(slot);
                self.report_damage(&slot.name(&self.cx.roster))?;
            }
            Purpose::HandOver(slot) => {
                self.hand_over
                    .on_digested(cx, links, slot, hashed.digests.pop())
            }
            Purpose::Present(arrival, presentation) => {
                let answer = presentation.check(cx, &arrival, &mut hashed);
                self.answer_presentation(arrival.slot, presentation.request, answer.clone());
                self.on_arrived(arrival, answer.map(|()| hashed));
            }
            Purpose::Arrival(arrival) if arrival.is_intact(&hashed) => {
                self.on_arrived(arrival, Ok(hashed))
            }
            Purpose::Arrival(arrival) => {
                self.catch_up
                    .set_aside(cx, arrival.source, arrival.slot.lane);
                self.on_arrived(arrival, Err(Refusal::Damaged));
            }
            Purpose::Digest(job) => {
                let instance = self.instances.touch(job.slot);
                let damage =
                    instance.and_then(|instance| instance.on_digested(links, &job, hashed));
                self.on_damaged(job.slot, damage);
            }
            Purpose::Verify(slot, key) => {
                if let Some(instance) = self.instances.touch(slot) {
                    match instance.on_verified(cx, out, key, hashed) {
                        None if instance.has_ended() => self.on_ended(slot)?,
                        damage => self.on_damaged(slot, damage),
                    }
                }
            }
            Purpose::Repair(slot, copy) => {
                for repaired in self.repairs.on_hashed(slot, &hashed.fingerprints) {
                    self.on_repaired(&repaired, &copy)?;
                }
            }
            Purpose::Witness(purpose) => {
                for name in self
                    .witness
                    .on_hashed(cx, (&self.disk, links), purpose, hashed)
                {
                    self.report_damage(&name)?;
                }
            }
        }
        Ok(())
    }

    fn on_arrived(&mut self, arrival: Arrival, result: Result<Results, Refusal>) {
        if matches!(result, Err(Refusal::Damaged)) {
            self.out
                .emit(Event::Damaged(arrival.slot.name(&self.cx.roster)));
        }
        let with = (&self.cx, &self.disk, &self.links);
        self.instances
            .end_arrival(with, &mut self.out, arrival, result.ok());
    }

    pub(super) fn on_damaged(&mut self, slot: SlotId, damage: Option<Identity>) {
        if damage.is_some_and(|wanted| self.repairs.start(slot, wanted)) {
            self.out.emit(Event::Damaged(slot.name(&self.cx.roster)));
        }
    }

    pub(super) fn on_repaired(&mut self, of: &Identity, copy: &Payload) -> Fallible {
        let (cx, disk, name) = (&self.cx, &mut self.disk, of.envelope.header.slot.clone());
        let good = disk.checked(copy, &of.fingerprints);
        self.witness.on_repaired(&name);
        // An entry from an earlier roster is only in the ledger.
        let Some(slot) = name.id(&cx.roster) else {
            disk.replace_documents(&name, &of.fingerprints, &good)?;
            self.out.emit(Event::Repaired(name));
            return Ok(());
        };
        self.repairs.finish(slot, of);
        self.parking
            .wake(cx, disk, &self.links, &mut self.instances, slot)?;
        if let Some(instance) = self.instances.touch(slot) {
            instance.repair(cx, disk, of, &good)?;
        }
        if let Some(kept) = disk.replace_documents(&name, &of.fingerprints, &good)? {
            Decided::on_repaired(disk, slot, kept)?;
            self.hand_over.on_repaired(disk, slot, kept)?;
            for peer in self.links.reachable().iter() {
                self.retransmit(peer, Some(slot.lane))?;
            }
        }
        self.out.emit(Event::Repaired(name));
        Ok(())
    }

    /// Documents that were to be signed have changed on the way through this node's disk.
    fn on_unreadable(&mut self, signing: Signing) -> Fallible {
        let (slot, mut requests) = (signing.slot, signing.abandon());
        self.reports.on_abandoned(slot);
        self.flights.end(slot);
        for peer in self.cx.peers().iter() {
            self.links.piggyback(peer, Message::Release(slot.range(1)));
        }
        self.out.emit(Event::Damaged(slot.name(&self.cx.roster)));
        let alone = requests.len() == 1;
        let Some((id, request)) = requests.pop_if(|_| alone) else {
            self.dealer.expect_use(&self.cx, slot.lane.presenter, 0);
            self.requests.put_back(&self.cx, requests);
            return Ok(());
        };
        self.out.emit(Event::Signed(id, Err(Refusal::Damaged)));
        let retries = self.requests.take_retries(&request);
        retries
            .into_iter()
            .try_for_each(|(id, retry)| self.sign(id, retry))
    }

    fn on_signed(&mut self, signing: Signing, mut hashed: Results) -> Fallible {
        let (cx, disk, slot) = (&self.cx, &mut self.disk, signing.slot);
        let digest = hashed.digests.pop();
        let signed = signing.finish(cx, disk, hashed)?;
        self.reports.on_signed(disk, slot)?;
        if let Some((body, kept)) = signed.to_send {
            self.hand_over
                .start(cx, disk, slot, (body, signed.kind), kept)?;
            self.hand_over
                .on_digested(cx, &mut self.links, slot, digest);
        }
        for ((id, request), entry) in signed.answers {
            self.out.emit(Event::Signed(id, Ok(entry.envelope.clone())));
            self.out.emit(Event::Recorded(entry));
            for (id, retry) in self.requests.take_retries(&request) {
                self.sign(id, retry)?;
            }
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
                    self.parking.on_link_down(peer);
                    self.decided.on_link_down(peer);
                    self.catch_up.on_link_down(peer);
                    self.shortages.on_link_down(peer);
                    self.witness.on_link_down(peer);
                    self.dealer.on_link_down(&mut self.links, peer);
                }
                Change::Up { slots_lost } => {
                    self.retransmit(peer, None)?;
                    self.repairs.on_link_up(peer);
                    self.shortages.on_link_up(&self.cx, &mut self.links, peer);
                    witness::warn_again(&self.cx, &mut self.disk, &mut self.links, peer)?;
                    self.reports.on_link_up(&self.cx, &mut self.links, peer);
                    if slots_lost {
                        self.dealer.on_slots_lost(&mut self.links, peer);
                    }
                    self.dealer
                        .on_link_up(&self.cx, &mut self.disk, &mut self.links, peer)?;
                }
                Change::KeyArrived => self.dealer.on_key_arrived(),
            }
            if !matches!(change, Change::KeyArrived) {
                let stand_in = |presenter| self.links.reachable_from(presenter);
                for (presenter, ahead) in self.requests.redirect(&self.cx, stand_in) {
                    self.dealer.expect_use(&self.cx, presenter, ahead);
                }
            }
        }
        Ok(!changes.is_empty())
    }

    /// Sends again what the peer has not acknowledged, in one lane or in all.
    pub(super) fn retransmit(&mut self, peer: MemberId, lane: Option<Lane>) -> Fallible {
        let (cx, links, instances) = (&self.cx, &mut self.links, &mut self.instances);
        if lane.is_none_or(|lane| lane == cx.lane_to(peer)) {
            self.hand_over.retransmit(cx, &mut self.disk, links, peer)?;
        }
        instances.retransmit(peer, lane);
        self.parking.retransmit(peer, lane);
        self.decided
            .retransmit(cx, &mut self.disk, links, instances, (peer, lane))
    }
}
