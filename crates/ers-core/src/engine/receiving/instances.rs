//! The slots that this node has in memory as a receiver, and which of them have something to do.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    slice,
    time::Duration,
};

use ers_hash::Hasher;

use super::{
    admission::{Admission, SetAside},
    bodies::Arrival,
    instance::Instance,
    names,
    stored_slots::StoredSlots,
    taken::Taken,
};
use crate::{
    Context, Disk, Fallible, Header, Lane, Links, MemberId, MemberSet, Outputs, SlotId, SlotName,
    archive::quota::Quotas,
    engine::{
        body::Load,
        jobs::{Jobs, Order, Purpose, Results},
        records::{StoredSlot, Unacknowledged},
    },
    message::{Message, Role},
    protocol::receiver::Input,
};

#[derive(Default)]
pub(crate) struct Instances {
    all: BTreeMap<SlotId, Box<Instance>>,
    /// Those with something new to act on.
    dirty: BTreeSet<SlotId>,
    /// Those that wait for a body, and so for the alarm.
    fetching: BTreeSet<SlotId>,
    /// Those that wait for the window or the rate limit before their first ECHO.
    echo_queue: BTreeSet<SlotId>,
    admission: Admission,
    /// When the first of those that were advanced since the last look counts as stuck.
    next_check: Option<Duration>,
    /// The signers whose slots this node has newly found missing.
    lost_slots_of: MemberSet,
}

impl Instances {
    pub(crate) fn get(&self, slot: SlotId) -> Option<&Instance> {
        self.all.get(&slot).map(Box::as_ref)
    }

    /// Whether this node has a slot in memory that it has not decided.
    pub(crate) fn is_deciding(&self, cx: &Context, name: &SlotName) -> bool {
        let instance = name.id(&cx.roster).and_then(|slot| self.get(slot));
        instance.is_some_and(|instance| !instance.has_ended())
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = (SlotId, &Instance)> {
        self.all.iter().map(|(&slot, instance)| (slot, &**instance))
    }

    pub(crate) fn get_mut(&mut self, slot: SlotId) -> Option<&mut Instance> {
        self.all.get_mut(&slot).map(Box::as_mut)
    }

    /// An instance to change. It will be advanced.
    pub(crate) fn touch(&mut self, slot: SlotId) -> Option<&mut Instance> {
        let instance = self.all.get_mut(&slot)?;
        self.dirty.insert(slot);
        Some(instance)
    }

    fn entry(&mut self, cx: &Context, slot: SlotId) -> &mut Instance {
        let new = || Instance::new(cx, slot);
        self.all.entry(slot).or_insert_with(new)
    }

    /// The undecided instances of a lane that count against its window.
    fn in_window(&self, lane: Lane) -> impl Iterator<Item = &Instance> {
        let instances = self.all.range(lane.slots()).map(|(_, i)| &**i);
        instances.filter(|i| !i.has_ended() && !i.is_stuck())
    }

    fn charged_to(&self, lane: Lane, source: MemberId) -> Load {
        let loads = self.in_window(lane).map(|i| i.bodies().charged_to(source));
        loads.sum()
    }

    /// The documents' bytes that a lane's signer has in its window.
    pub(crate) fn handed_bytes(&self, lane: Lane) -> u64 {
        self.charged_to(lane, lane.signer).payload_bytes()
    }

    /// Whether `source` may add a body to the lane.
    pub(super) fn has_room(&self, cx: &Context, lane: Lane, source: MemberId) -> bool {
        Admission::has_room_for_body(cx, self.charged_to(lane, source))
    }

    /// The same for this very body, whose envelope may be large.
    pub(super) fn admits(&self, cx: &Context, arrival: &Arrival) -> bool {
        let lane = arrival.slot.lane;
        let mut load = self.charged_to(lane, arrival.source);
        if !Admission::has_room_for_body(cx, load) {
            return false;
        }
        load += arrival.body.load();
        // A body that is fetched may be needed to deliver, so no other lane holds it back.
        let proposes = matches!(arrival.role, Role::Hand | Role::Send);
        !proposes
            || load.excess(cx, 2) == 0
            || Admission::has_room_for_excess(cx, (lane, 2), self.proposed_loads())
    }

    /// What the signer and the presenter have brought into the window of each lane.
    fn proposed_loads(&self) -> BTreeMap<Lane, Load> {
        let mut loads: BTreeMap<Lane, Load> = BTreeMap::new();
        for (slot, instance) in self.iter() {
            if !instance.has_ended() && !instance.is_stuck() {
                let load = loads.entry(slot.lane).or_default();
                *load += instance.bodies().charged_to(slot.lane.signer);
                *load += instance.bodies().charged_to(slot.lane.presenter);
            }
        }
        loads
    }

    /// Takes a body from another receiver, for a slot that has not ended and is not parked.
    pub(crate) fn on_body(
        &mut self,
        cx: &Context,
        links: &Links,
        jobs: &mut Jobs,
        out: &mut Outputs,
        (arrival, budget_left): (Arrival, bool),
    ) -> Result<(), SetAside> {
        let (slot, source, role) = (arrival.slot, arrival.source, arrival.role);
        let needs = |instance: &Instance| instance.needs(out, &arrival);
        if !self.get(slot).map_or(role != Role::Fetched, needs) {
            return Ok(());
        }
        // A stuck slot still gets the body that it needs, but no more by way of votes.
        let admitted = match self.get(slot).is_some_and(Instance::is_stuck) {
            true => matches!(role, Role::Send | Role::Fetched) || budget_left,
            false => self.admits(cx, &arrival),
        };
        if matches!(role, Role::Send | Role::Fetched)
            && let Some(instance) = self.touch(slot)
        {
            instance.on_answer(source, admitted);
        }
        admitted.then_some(()).ok_or(SetAside)?;
        let order = self.begin_arrival(cx, links, &arrival, None);
        jobs.start(Purpose::Arrival(arrival), order);
        Ok(())
    }

    /// The one pass that serves every key known so far: the private fingerprints, the digests for
    /// the links to the other receivers, and any `hasher` besides.
    pub(super) fn begin_arrival(
        &mut self,
        cx: &Context,
        links: &Links,
        arrival: &Arrival,
        hasher: Option<Hasher>,
    ) -> Order {
        let (slot, body) = (arrival.slot, &arrival.body);
        let order = Order::new(&body.payload, hasher).fingerprints(&body.envelope.header.documents);
        // Most later bodies repeat the first, whose digests are known.
        let first = self.entry(cx, slot).begin_arrival(cx, arrival);
        let mut peers: MemberSet = cx.receivers(slot.lane).iter().filter(|_| first).collect();
        // The digest on the link that it came over shows whether a file has changed since.
        match body.payload.is_in_memory() {
            true => peers.remove(arrival.source),
            false => peers.insert(arrival.source),
        };
        order.digests(links, peers)
    }

    /// Takes the result of that pass, or `None` for a body that has failed it.
    pub(crate) fn end_arrival(
        &mut self,
        with: (&Context, &Disk, &Links),
        out: &mut Outputs,
        arrival: Arrival,
        passed: Option<Results>,
    ) {
        let slot = arrival.slot;
        let Some(instance) = self.touch(slot) else {
            return;
        };
        if passed.is_none() && arrival.role != Role::Hand {
            instance.on_answer(arrival.source, false);
        }
        instance.end_arrival(with, out, arrival, passed);
        if instance.bodies().count() > 0 {
            // The body is charged to its sender, so all votes on it are free.
            for peer in self.admission.early_voters(slot).iter() {
                self.admission.refund(peer, slot);
            }
        }
    }

    /// Takes what another receiver says about a slot that has not ended and is not parked.
    pub(crate) fn on_vote(
        &mut self,
        cx: &Context,
        links: &mut Links,
        out: &mut Outputs,
        (from, slot): (MemberId, SlotId),
        message: Message,
    ) -> Result<(), SetAside> {
        if self.get(slot).is_none_or(|i| i.bodies().count() == 0) {
            self.admission.charge(cx, from, slot)?;
        }
        self.entry(cx, slot).on_vote(cx, links, out, from, message);
        self.dirty.insert(slot);
        Ok(())
    }

    pub(super) fn insert(&mut self, instance: Box<Instance>) {
        self.all.insert(instance.slot(), instance);
    }

    pub(super) fn remove(&mut self, slot: SlotId) {
        self.all.remove(&slot);
    }

    pub(crate) fn touch_all(&mut self) {
        self.dirty.extend(self.all.keys());
    }

    /// Those with no work and no fetch under way, and whether each waits for this node's own ECHO.
    pub(super) fn idle(&mut self) -> impl Iterator<Item = (&mut Instance, bool)> {
        let busy = |slot: &SlotId| self.dirty.contains(slot) || self.fetching.contains(slot);
        let idle = self.all.iter_mut().filter(move |(slot, _)| !busy(slot));
        idle.map(|(slot, instance)| (&mut **instance, self.echo_queue.contains(slot)))
    }

    pub(crate) fn awaits_room(&self) -> bool {
        !self.echo_queue.is_empty()
    }

    pub(super) fn take_next_check(&mut self) -> Option<Duration> {
        self.next_check.take()
    }

    pub(crate) fn take_lost_slots(&mut self) -> MemberSet {
        std::mem::take(&mut self.lost_slots_of)
    }

    /// Time has passed, so a body that is being fetched may have stalled.
    pub(crate) fn on_tick(&mut self) {
        self.dirty.append(&mut self.fetching);
    }

    pub(crate) fn has_work(&self) -> bool {
        !self.dirty.is_empty()
    }

    pub(crate) fn next_dirty(&mut self) -> Option<SlotId> {
        self.dirty.pop_first()
    }

    /// Takes every step that an instance can take, and saves it. Says whether its slot has ended.
    pub(crate) fn advance(
        &mut self,
        cx: &Context,
        (disk, slots): (&mut Disk, &mut StoredSlots),
        (links, jobs, out): (&mut Links, &mut Jobs, &mut Outputs),
        slot: SlotId,
    ) -> Fallible<bool> {
        self.fetching.remove(&slot);
        let Some(instance) = self.all.get_mut(&slot).filter(|i| !i.has_ended()) else {
            return Ok(false);
        };
        if instance.agree_on_body(cx, links, jobs, out) {
            self.fetching.insert(slot);
        }
        let (receiver, mut lacking) = (instance.receiver(), false);
        // More than t ECHOs show that the slot was dealt.
        let dealt = receiver.body().echoes().voters().len() > cx.parameters().tolerated();
        if receiver.part().is_none() && (receiver.has_voted() || dealt) {
            match slots.get(disk, slot)? {
                // With the first vote the part moves out of the stored slots, and never expires.
                Some(stored) if receiver.has_voted() => {
                    instance.apply(out, Input::Part(stored.part));
                    slots.remove(disk, slot)?;
                }
                // A share that can be dealt again may only be late.
                stored => lacking = stored.is_none() && !cx.scheme().deals_again(),
            }
        }
        if instance.set_lacking(cx, lacking) {
            self.lost_slots_of.insert(slot.lane.signer);
        }
        if instance.awaits_echo() {
            self.echo_queue.insert(slot);
        }
        instance.agree_on_opening(cx, jobs, out);
        instance.save(cx, disk)?;
        if let Some(at) = instance.stuck_at(cx) {
            self.next_check = Some(self.next_check.map_or(at, |next| next.min(at)));
        }
        Ok(instance.has_ended())
    }

    /// Queues an instance's messages, and drops it if nothing in it is needed any more.
    pub(crate) fn transmit(
        &mut self,
        cx: &Context,
        links: &mut Links,
        jobs: &mut Jobs,
        slot: SlotId,
    ) {
        let Some(instance) = self.all.get_mut(&slot) else {
            return;
        };
        let all_sent = instance.transmit(cx, links, jobs);
        let vacant = instance.bodies().is_empty() && self.admission.early_voters(slot).is_empty();
        if vacant || (instance.has_ended() && all_sent) {
            self.all.remove(&slot);
        }
    }

    /// Casts the first ECHOs that the limits allow, for slots that are held and have not expired.
    /// This is the only vote that a local clock or limit can hold back.
    pub(crate) fn admit_echoes(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        slots: &mut StoredSlots,
        quotas: &mut Quotas,
        out: &mut Outputs,
    ) -> Fallible {
        self.echo_queue
            .retain(|slot| self.all.get(slot).is_some_and(|i| i.awaits_echo()));
        let queue = Vec::from_iter(self.echo_queue.iter().copied());
        let lanes = queue.chunk_by(|a, b| a.lane == b.lane).map(|queued| {
            let lane = queued[0].lane;
            let load: Load = self.in_window(lane).filter_map(Instance::echoed_load).sum();
            (lane, load, queued.iter())
        });
        // Lanes take turns, so that none can use up the rate of its signer.
        let mut turns = Vec::from_iter(lanes);
        turns.sort_by_key(|&(lane, ..)| self.admission.has_had_turn(lane));
        let mut turns = VecDeque::from(turns);
        while let Some((lane, mut load, mut queued)) = turns.pop_front() {
            if self.echo_next(cx, (disk, slots), quotas, out, &mut load, &mut queued)? {
                turns.push_back((lane, load, queued));
            }
        }
        Ok(())
    }

    /// Casts one first ECHO for the `queued` slots of a lane that has echoed `load`, if it can.
    fn echo_next(
        &mut self,
        cx: &Context,
        (disk, slots): (&mut Disk, &mut StoredSlots),
        quotas: &mut Quotas,
        out: &mut Outputs,
        load: &mut Load,
        queued: &mut slice::Iter<SlotId>,
    ) -> Fallible<bool> {
        for &slot in queued {
            let stuck = self.get(slot).is_some_and(Instance::is_stuck);
            let room = stuck || Admission::has_room_for_echo(cx, slot.lane, *load);
            let Some(instance) = self.all.get_mut(&slot).filter(|_| room) else {
                continue;
            };
            let proposed = instance
                .receiver()
                .proposed()
                .map(|id| instance.bodies().get(id));
            // A stuck slot's bytes count already. One slot that waits is enough to name the lane.
            let bytes = proposed
                .filter(|_| !stuck)
                .map_or(0, |b| b.payload.length());
            let shortage = quotas.shortage(cx, slot.lane, load.payload_bytes(), bytes);
            if shortage.is_some() && quotas.holds(slot.lane) {
                continue;
            }
            let unexpired = |s: &StoredSlot| {
                proposed.is_some_and(|body| cx.now.wall <= s.expiry(&body.envelope))
            };
            let stored = slots.get(disk, slot)?.filter(unexpired);
            if stored.is_none() && instance.receiver().part().is_none() {
                self.echo_queue.remove(&slot);
                continue;
            }
            if let Some(shortage) = shortage {
                quotas.hold(slot.lane, shortage);
                continue;
            }
            let header = proposed.map(|body| &body.envelope.header);
            if header.is_some_and(Header::is_shared) && !self.admission.allows_calls(cx, slot.lane)
            {
                continue;
            }
            // A further vote brings it back into the queue.
            if let Some(header) = header
                && !Taken::allow(cx, disk, header, instance.backers())?
            {
                self.echo_queue.remove(&slot);
                continue;
            }
            if !self.admission.take_echo(cx, slot.lane) {
                break;
            }
            if !header.map_or(Ok(true), |header| names::are_free(cx, disk, slot, header))? {
                self.echo_queue.remove(&slot);
                continue;
            }
            if let Some(calls) = header.and_then(Header::calls) {
                self.admission.count_calls(cx, slot.lane, calls.len());
            }
            if let Some(stored) = stored {
                instance.apply(out, Input::Part(stored.part));
                slots.remove(disk, slot)?;
            }
            instance.apply(out, Input::Admit);
            *load += instance
                .echoed_load()
                .filter(|_| !stuck)
                .unwrap_or_default();
            self.dirty.insert(slot);
            self.echo_queue.remove(&slot);
            return Ok(true);
        }
        Ok(false)
    }

    /// Makes room for what a peer will resend, in one lane or in all.
    pub(crate) fn expect_resend(&mut self, peer: MemberId, lane: Option<Lane>) {
        for (&slot, instance) in self.all.range_mut(Lane::slots_of(lane)) {
            instance.expect_resend(peer, self.admission.refund(peer, slot));
            self.dirty.insert(slot);
        }
    }

    pub(crate) fn on_link_down(&mut self, peer: MemberId) {
        self.expect_resend(peer, None);
        self.all
            .values_mut()
            .for_each(|instance| instance.on_link_down(peer));
    }

    /// Sends a peer the undecided slots again, in one lane or in all.
    pub(crate) fn retransmit(&mut self, peer: MemberId, lane: Option<Lane>) {
        for (&slot, instance) in self.all.range_mut(Lane::slots_of(lane)) {
            if !instance.has_ended() {
                instance.on_resend(peer);
                self.dirty.insert(slot);
            }
        }
    }

    /// Brings a decided slot back into memory, unless its documents are gone.
    pub(super) fn reload(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        slot: SlotId,
        row: Unacknowledged,
    ) -> Fallible<Option<&mut Instance>> {
        if !self.all.contains_key(&slot) {
            let instance = Instance::reload(cx, disk, slot, row)?;
            self.all.extend(instance.map(|instance| (slot, instance)));
        }
        Ok(self.touch(slot))
    }

    /// Drops bodies that got no vote of ours in a whole lifetime. Returns their voters, whose
    /// votes are set aside with them.
    pub(crate) fn sweep(&mut self, cx: &Context) -> Vec<(Lane, MemberSet)> {
        let mut voters = Vec::new();
        self.all.retain(|&slot, instance| {
            let stale = !instance.receiver().has_voted()
                && instance.stuck_at(cx).is_some()
                && !instance.is_stuck()
                && instance.is_older_than_a_lifetime(cx);
            voters.extend(stale.then(|| (slot.lane, instance.voters())));
            !stale
        });
        voters
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        engine::receiving::{Decided, Parking},
        fixture::{P, Site, slot},
        store::Table,
    };

    impl Instances {
        /// Takes the presenter's SEND for a slot, and all steps that follow from it.
        pub(in crate::engine) fn send(
            &mut self,
            site: &mut Site,
            slots: &mut StoredSlots,
            slot: SlotId,
        ) -> Result<(), SetAside> {
            let (body, source, role) = (site.body(slot, b"yes"), P[1], Role::Send);
            let arrival = Arrival {
                slot,
                body,
                source,
                role,
                digest: None,
            };
            self.on_body(
                &site.cx,
                &site.links,
                &mut site.jobs,
                &mut site.out,
                (arrival, true),
            )?;
            self.run(site, slots);
            Ok(())
        }

        pub(in crate::engine) fn run(&mut self, site: &mut Site, slots: &mut StoredSlots) {
            loop {
                let results = site.hash();
                let Site {
                    cx,
                    disk,
                    links,
                    jobs,
                    out,
                    ..
                } = site;
                let idle = results.is_empty() && !self.has_work();
                for (purpose, hashed) in results {
                    match purpose {
                        Purpose::Arrival(arrival) => {
                            self.end_arrival((cx, disk, links), out, arrival, Some(hashed))
                        }
                        Purpose::Digest(job) => {
                            _ = self
                                .touch(job.slot)
                                .unwrap()
                                .on_digested(links, &job, hashed)
                        }
                        Purpose::Verify(slot, key) => {
                            let instance = self.touch(slot).unwrap();
                            assert_eq!(instance.on_verified(cx, out, key, hashed), None);
                            let entry = Decided::record(cx, disk, instance, slot).unwrap();
                            out.emit(crate::Event::Recorded(entry.unwrap()));
                        }
                        _ => unreachable!(),
                    }
                }
                while let Some(slot) = self.next_dirty() {
                    self.advance(cx, (disk, slots), (links, jobs, out), slot)
                        .unwrap();
                    self.transmit(cx, links, jobs, slot);
                }
                self.admit_echoes(cx, disk, slots, &mut Quotas::default(), out)
                    .unwrap();
                if idle && !self.has_work() {
                    return;
                }
            }
        }
    }

    fn receiver(dealt: u64) -> (Site, StoredSlots, Instances) {
        let (mut site, mut slots) = (Site::new(Policy::Sealed, 2), StoredSlots::default());
        assert!(slots.deal(&mut site, slot(0).range(dealt)));
        (site, slots, Instances::default())
    }

    #[test]
    fn an_echo_is_durable_with_its_part_and_goes_again_after_a_crash() {
        let (mut site, mut slots, mut instances) = receiver(1);
        instances.send(&mut site, &mut slots, slot(0)).unwrap();
        let echo = site.sent(3);
        assert!(matches!(echo[..], [Message::Echo(..)]));
        site.disk.commit().unwrap();
        site.store.crash();
        assert_eq!(
            [Table::Slots, Table::Votes].map(|t| site.store.rows(t)),
            [0, 1]
        );
        Parking::open(&site.cx, &mut site.disk, &site.links)
            .unwrap()
            .1
            .run(&mut site, &mut slots);
        assert_eq!(site.sent(3), echo);
    }

    #[test]
    fn a_slot_that_has_expired_or_was_never_dealt_gets_no_echo() {
        let (mut site, mut slots, mut instances) = receiver(1);
        instances.send(&mut site, &mut slots, slot(1)).unwrap();
        let (body, source, role) = (site.body(slot(0), b"yes"), P[1], Role::Send);
        let late = Arrival {
            slot: slot(0),
            body,
            source,
            role,
            digest: None,
        };
        site.wait(site.cx.lifetime() + 1);
        instances
            .on_body(
                &site.cx,
                &site.links,
                &mut site.jobs,
                &mut site.out,
                (late, true),
            )
            .unwrap();
        instances.run(&mut site, &mut slots);
        assert_eq!(site.sent(3), []);
    }

    #[test]
    fn bodies_beyond_two_windows_are_set_aside_until_the_old_ones_are_swept() {
        let (mut site, mut slots, mut instances) = receiver(1);
        let held =
            (1..1000).take_while(|&n| instances.send(&mut site, &mut slots, slot(n)).is_ok());
        assert_eq!(held.count(), 2 * site.cx.parameters().window());
        site.wait(site.cx.lifetime() + 1);
        instances.sweep(&site.cx);
        assert_eq!(instances.iter().len(), 0);
    }

    #[test]
    fn early_votes_go_with_their_voters_epoch() {
        let (mut site, mut slots, mut instances) = receiver(1);
        let ready = Message::Ready(slot(0), None);
        instances
            .on_vote(
                &site.cx,
                &mut site.links,
                &mut site.out,
                (P[3], slot(0)),
                ready,
            )
            .unwrap();
        for left in [1, 0] {
            instances.run(&mut site, &mut slots);
            assert_eq!(instances.iter().len(), left);
            instances.on_link_down(P[3]);
        }
    }
}
