//! Step 2.2 over the link: the signer hands signed documents over to their presenter, a window at
//! a time. A signature stays in the queue on the disk until it has a verdict, and leaves the window
//! then or once it is stuck.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};

use super::Kind;
use crate::{
    Connection, Context, Digest, Disk, Fallible, Links, MemberId, MemberSet, Rows, SlotId,
    engine::{
        body::{Body, Load},
        jobs::{Jobs, Order, Purpose},
    },
    message::{Message, Role},
    store::{PayloadId, Table},
};

const QUEUE: Rows<PayloadId> = Rows::new(Table::Handing);

/// What is under way to one presenter.
#[derive(Default)]
struct Outgoing {
    /// Each with its body until that has been digested and sent.
    window: BTreeMap<SlotId, (Load, Option<Body>)>,
    /// The signatures to send once the window has room: in turn, and as a set.
    waiting: VecDeque<SlotId>,
    wanted: BTreeSet<SlotId>,
    /// When a body was last sent or decided.
    moved_at: Duration,
    /// How many have left the window by standing still since the last verdict. Beyond the
    /// presenter's budget of stuck slots, more would only be turned away.
    timed_out: usize,
    /// The slots of calls in the window, which have gone ahead of the queue.
    ahead: BTreeSet<SlotId>,
    /// How many more the queue may send while one of those is there. The presenter takes slots in
    /// the order of their names, so an older queue would else overtake them for as long as it lasts.
    overtakes: usize,
}

impl Outgoing {
    fn load(&self) -> Load {
        self.window.values().map(|(load, _)| *load).sum()
    }

    /// Whether the queue may add to a window that holds this `load`. Where receivers take slots
    /// slowly, a whole window would only wait at the presenter, and others behind it.
    fn has_room(&self, cx: &Context, load: Load) -> bool {
        let slow = !cx.settings.signer_interval.is_zero();
        let queued = self.window.len().saturating_sub(self.ahead.len());
        load.leaves_room(cx, 1) && !(slow && queued >= cx.settings.signer_burst.max(1) as usize)
    }

    /// Forgets the slots of calls that have left the window, and gives the queue its turn after them.
    fn note_departures(&mut self, cx: &Context) {
        let before = self.ahead.len();
        self.ahead.retain(|slot| self.window.contains_key(slot));
        if self.ahead.len() < before {
            let slow = !cx.settings.signer_interval.is_zero();
            self.overtakes = if slow {
                1
            } else {
                cx.parameters().window().div_ceil(8)
            };
        }
    }

    /// The next of the queue, if it is its turn.
    fn pop(&mut self) -> Option<SlotId> {
        let next = *self.waiting.front()?;
        if self.ahead.last().is_some_and(|&ahead| next < ahead) {
            self.overtakes = self.overtakes.checked_sub(1)?;
        }
        self.wanted.remove(&next);
        self.waiting.pop_front()
    }

    fn enqueue(&mut self, slot: SlotId) {
        if !self.window.contains_key(&slot) && self.wanted.insert(slot) {
            self.waiting.push_back(slot);
        }
    }
}

#[derive(Default)]
pub(crate) struct HandOver(BTreeMap<MemberId, Outgoing>);

impl HandOver {
    pub(crate) fn in_flight(&self) -> usize {
        self.0.values().map(|lane| lane.window.len()).sum()
    }

    /// What is in each presenter's window, and when that last moved.
    pub(crate) fn windows(&self) -> impl Iterator<Item = (MemberId, (Load, Duration))> {
        (self.0.iter()).map(|(&presenter, lane)| (presenter, (lane.load(), lane.moved_at)))
    }

    pub(crate) fn is_queued(&self, disk: &mut Disk, slot: SlotId) -> Fallible<bool> {
        QUEUE.has(disk, slot.key())
    }

    /// Queues a new signature. If its window has room, it goes with [`Self::on_digested`]. So does a
    /// slot of calls while the presenter has room, since those have waited before they were signed.
    pub(crate) fn start(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        slot: SlotId,
        (body, kind): (Body, Kind),
        kept: PayloadId,
    ) -> Fallible {
        let lane = self.lane(slot);
        lane.note_departures(cx);
        let ahead = kind == Kind::Calls && lane.load().leaves_room(cx, 2);
        if ahead || (lane.waiting.is_empty() && lane.has_room(cx, lane.load())) {
            lane.ahead.extend(ahead.then_some(slot));
            lane.window.insert(slot, (body.load(), Some(body)));
        } else {
            lane.enqueue(slot);
        }
        QUEUE.put(disk, slot.key(), &kept)
    }

    /// Sends a body. If its digest is for an epoch that has ended, it is only offered.
    pub(crate) fn on_digested(
        &mut self,
        cx: &Context,
        links: &mut Links,
        slot: SlotId,
        digest: Option<(Connection, Digest)>,
    ) {
        let (presenter, lane) = (slot.lane.presenter, self.lane(slot));
        let Some(body) = lane.window.get_mut(&slot).and_then(|(_, body)| body.take()) else {
            return;
        };
        if let Some((_, digest)) = digest.filter(|(on, _)| links[presenter].carries(*on)) {
            links.send(cx, presenter, body.parcel(Role::Hand, digest));
            lane.moved_at = cx.now.steady;
        } else {
            lane.window.remove(&slot);
            links.send(cx, presenter, Message::Offer(slot));
        }
    }

    pub(crate) fn on_want(&mut self, disk: &mut Disk, slot: SlotId) -> Fallible {
        if self.is_queued(disk, slot)? {
            self.lane(slot).enqueue(slot);
        }
        Ok(())
    }

    /// Offers a presenter the whole queue, since it may have lost or set aside any of it.
    pub(crate) fn retransmit(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &mut Links,
        presenter: MemberId,
    ) -> Fallible {
        let (lane, mut queue) = (
            self.0.entry(presenter).or_default(),
            QUEUE.scan(cx.lane_to(presenter).key()),
        );
        lane.window.retain(|_, (_, unsent)| unsent.is_some());
        while let Some((slot, _)) = queue.next(disk)? {
            if !lane.window.contains_key(&slot) && !lane.wanted.contains(&slot) {
                links.send(cx, presenter, Message::Offer(slot));
            }
        }
        Ok(())
    }

    /// Frees a signature's place in the window, and says whether it had one.
    pub(crate) fn leave_window(&mut self, slot: SlotId) -> bool {
        self.lane(slot).window.remove(&slot).is_some()
    }

    /// Takes a signature out of the queue, and says whether it was there.
    pub(crate) fn stop(&mut self, cx: &Context, disk: &mut Disk, slot: SlotId) -> Fallible<bool> {
        let Some(kept) = QUEUE.get(disk, slot.key())? else {
            return Ok(false);
        };
        if !cx.settings.archive {
            disk.forget_documents(&slot.name(&cx.roster), kept)?;
        }
        self.lane(slot).timed_out = 0;
        if self.leave_window(slot) {
            self.lane(slot).moved_at = cx.now.steady;
        }
        QUEUE.delete(disk, slot.key()).map(|()| true)
    }

    /// A queued signature's documents have been repaired, and now lie here.
    pub(crate) fn on_repaired(
        &mut self,
        disk: &mut Disk,
        slot: SlotId,
        kept: PayloadId,
    ) -> Fallible {
        if self.is_queued(disk, slot)? {
            QUEUE.put(disk, slot.key(), &kept)?;
        }
        Ok(())
    }

    /// Fills the windows from the disk. One in which nothing has moved for a while is emptied first.
    pub(crate) fn advance(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &Links,
        jobs: &mut Jobs,
    ) -> Fallible {
        for (&presenter, lane) in &mut self.0 {
            if lane.waiting.is_empty() || !links[presenter].is_up() {
                continue;
            }
            let mut load = lane.load();
            let patient = lane.timed_out >= cx.settings.max_stuck_slots;
            if cx.is_due(lane.moved_at + load.stall_after(cx))
                && !patient
                && !links.is_short_of_key(cx)
            {
                let before = lane.window.len();
                lane.window.retain(|_, (_, unsent)| unsent.is_some());
                lane.timed_out += before - lane.window.len();
                load = lane.load();
            }
            lane.note_departures(cx);
            while lane.has_room(cx, load)
                && let Some(slot) = lane.pop()
            {
                if let Some(kept) = QUEUE.get(disk, slot.key())?
                    && let Some(entry) = disk.entry(&slot.name(&cx.roster))?
                {
                    let payload =
                        disk.documents(kept, &entry.envelope, &entry.fingerprints.into())?;
                    let order =
                        Order::new(&payload, []).digests(links, MemberSet::from_iter([presenter]));
                    jobs.start(Purpose::HandOver(slot), order);
                    let body = Body {
                        envelope: entry.envelope,
                        payload,
                    };
                    load += body.load();
                    lane.window.insert(slot, (body.load(), Some(body)));
                }
            }
            if !lane.waiting.is_empty() && !patient {
                let (stall, now) = (load.stall_after(cx), cx.now.steady);
                cx.wake_at(
                    Some(lane.moved_at + stall)
                        .filter(|&at| now < at)
                        .unwrap_or(now + stall),
                );
            }
        }
        Ok(())
    }

    /// The queued signatures that have expired beyond doubt.
    pub(crate) fn expired(&self, cx: &Context, disk: &mut Disk) -> Fallible<Vec<SlotId>> {
        let (mut expired, mut queue) = (Vec::new(), QUEUE.scan([]));
        while let Some((slot, _)) = queue.next(disk)? {
            let entry = slot
                .lane
                .fits(&cx.roster)
                .then(|| disk.row(&slot.name(&cx.roster)));
            if entry
                .transpose()?
                .flatten()
                .is_none_or(|row| cx.has_surely_expired(row.entry.envelope.header.expires))
            {
                expired.push(slot);
            }
        }
        Ok(expired)
    }

    fn lane(&mut self, slot: SlotId) -> &mut Outgoing {
        self.0.entry(slot.lane.presenter).or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{P, Site, slot},
    };

    /// Sends what the window allows, and returns the counters of the bodies that have gone.
    fn run(site: &mut Site, hand_over: &mut HandOver) -> Vec<u64> {
        hand_over
            .advance(&site.cx, &mut site.disk, &site.links, &mut site.jobs)
            .unwrap();
        for (purpose, mut hashed) in site.hash() {
            let Purpose::HandOver(slot) = purpose else {
                unreachable!()
            };
            hand_over.on_digested(&site.cx, &mut site.links, slot, hashed.digests.pop());
        }
        let counter = |message| match message {
            Message::Body(Role::Hand, envelope) => Some(envelope.header.slot.counter),
            _ => None,
        };
        site.sent(1).into_iter().filter_map(counter).collect()
    }

    /// Signatures that the presenter has been offered, and has asked for.
    fn wanted(count: u64) -> (Site, HandOver) {
        let (mut site, mut hand_over) = (Site::new(Policy::Sealed, 0), HandOver::default());
        for slot in slot(0).range(count).slots() {
            let body = site.body(slot, b"yes");
            let kept = site.disk.keep(&body.payload).unwrap();
            let mut hasher = site.jobs.fingerprinter();
            hasher.update(b"yes");
            site.disk
                .record(
                    &site.cx,
                    (body.envelope.clone(), vec![hasher.finish()]),
                    Some(kept),
                    None,
                )
                .unwrap();
            hand_over
                .start(&site.cx, &mut site.disk, slot, (body, Kind::Alone), kept)
                .unwrap();
            hand_over.on_digested(&site.cx, &mut site.links, slot, None);
        }
        assert_eq!(site.sent(1).len() as u64, count);
        for slot in slot(0).range(count).slots() {
            hand_over.on_want(&mut site.disk, slot).unwrap();
        }
        (site, hand_over)
    }

    #[test]
    fn one_window_is_sent_and_each_verdict_lets_another_follow() {
        let (mut site, mut hand_over) = wanted(130);
        assert_eq!(run(&mut site, &mut hand_over).len(), 128);
        assert!(hand_over.stop(&site.cx, &mut site.disk, slot(5)).unwrap());
        assert_eq!(run(&mut site, &mut hand_over), [128]);
    }

    #[test]
    fn a_window_in_which_nothing_moves_is_emptied_and_its_signatures_stay_queued() {
        let (mut site, mut hand_over) = wanted(130);
        run(&mut site, &mut hand_over);
        assert_eq!(run(&mut site, &mut hand_over), []);
        site.cx.now.steady = site.cx.alarm.get().unwrap();
        assert_eq!(run(&mut site, &mut hand_over), [128, 129]);
        assert_eq!(site.store.rows(Table::Handing), 130);
    }

    #[test]
    fn no_more_windows_follow_than_the_presenter_can_have_stuck() {
        let (mut site, mut hand_over) = wanted(400);
        site.cx.settings.max_stuck_slots = 100;
        for sent in [128, 128, 0] {
            assert_eq!(run(&mut site, &mut hand_over).len(), sent);
            site.wait(60);
        }
    }

    #[test]
    fn a_body_is_sent_once_for_each_offer() {
        let (mut site, mut hand_over) = wanted(1);
        for _ in 0..2 {
            assert_eq!(run(&mut site, &mut hand_over), [0]);
            hand_over.on_want(&mut site.disk, slot(0)).unwrap();
            assert_eq!(run(&mut site, &mut hand_over), []);
            hand_over
                .retransmit(&site.cx, &mut site.disk, &mut site.links, P[1])
                .unwrap();
            assert_eq!(site.sent(1), [Message::Offer(slot(0))]);
            hand_over.on_want(&mut site.disk, slot(0)).unwrap();
        }
    }
}
