//! The stuck slots of each lane: their budget, their rows on the disk, and their turns to be woken.
//!
//! A stuck slot leaves its lane's window for good, and counts against the lane's budget instead.
//! It is parked: all that is known of it moves to the disk, and any message about it wakes it
//! again. Nothing here ever ends a slot that has a vote, since a receiver that says it lacks the
//! slot may be lying, and may yet give its share.

use std::{
    collections::{BTreeMap, VecDeque},
    mem::discriminant,
};

use super::{
    admission::{Admission, SetAside},
    instance::Instance,
    saved_votes::SavedVotes,
};
use crate::{
    Context, Disk, Fallible, Lane, Links, MemberId, MemberSet, Rows, SlotId,
    engine::{body::Load, records::StuckSlot},
    message::Message,
    store::Table,
};

const STUCK: Rows<StuckSlot> = Rows::new(Table::Meta);

/// The bytes that a lane's stuck slots may take on the disk, in windows of documents.
const BUDGET_WINDOWS: u64 = 4;

/// The most messages from one peer that wait for their slots to be woken.
const MAX_DEFERRED: usize = 16_384;

type Deferred = Vec<(MemberId, Message)>;

#[derive(Default)]
struct StuckLane {
    /// What all its stuck slots take.
    slots: usize,
    bytes: u64,
    /// Whether a slot that has stopped found no room here, and so stays in the window.
    full: bool,
    /// The stuck slots that are in memory for now.
    awake: BTreeMap<SlotId, Load>,
    deferred: BTreeMap<SlotId, Deferred>,
    /// Their slots, and others to wake, in turn.
    queue: VecDeque<SlotId>,
    /// For each peer that is to be sent the stuck slots again, where to go on.
    cursors: BTreeMap<MemberId, SlotId>,
    /// The slot in the queue that is there for those.
    cursor_slot: Option<SlotId>,
    /// When it last had its turn to wake a slot, as a count of all turns.
    turn: u64,
}

impl StuckLane {
    fn awake_load(&self) -> Load {
        self.awake.values().copied().sum()
    }
}

/// A parked slot whose turn has come.
pub(super) struct Woken {
    pub(super) slot: SlotId,
    pub(super) messages: Deferred,
}

#[derive(Default)]
pub(super) struct Stuck {
    lanes: BTreeMap<Lane, StuckLane>,
    deferred: BTreeMap<MemberId, usize>,
    turns: u64,
}

impl Stuck {
    /// Counts the stuck slots. What an earlier run had heard of them is resent in any case, so only
    /// this node's own votes and their bodies stay.
    pub(super) fn open(cx: &Context, disk: &mut Disk) -> Fallible<Self> {
        let (mut stuck, mut rows) = (Self::default(), STUCK.scan(StuckSlot::PREFIX));
        while let Some((slot, mut row)) = rows.next_alone(disk)? {
            let voted = SavedVotes::payloads(disk, slot)?;
            // An earlier release knows no stuck slots, and may have decided this one.
            let decided = disk
                .row(&slot.name(&cx.roster))?
                .and_then(|row| row.entry.payload);
            for id in row.payloads.drain(..) {
                if !voted.contains(&id) && decided != Some(id) {
                    disk.forget(id)?;
                }
            }
            if voted.is_empty() {
                STUCK.delete(disk, StuckSlot::key(slot))?;
                continue;
            }
            if !std::mem::take(&mut row.state).is_empty() {
                STUCK.put(disk, StuckSlot::key(slot), &row)?;
            }
            let lane = stuck.lanes.entry(slot.lane).or_default();
            (lane.slots, lane.bytes) = (lane.slots + 1, lane.bytes + row.bytes);
        }
        Ok(stuck)
    }

    pub(super) fn is_awake(&self, slot: SlotId) -> bool {
        self.lanes
            .get(&slot.lane)
            .is_some_and(|lane| lane.awake.contains_key(&slot))
    }

    pub(super) fn is_parked(&self, disk: &mut Disk, slot: SlotId) -> Fallible<bool> {
        let some = self
            .lanes
            .get(&slot.lane)
            .is_some_and(|lane| lane.slots > 0);
        Ok(some && !self.is_awake(slot) && STUCK.has(disk, StuckSlot::key(slot))?)
    }

    /// Each lane with stuck slots: their number, and whether its budget is full.
    pub(super) fn lanes(&self) -> impl Iterator<Item = (Lane, usize, bool)> {
        let lanes = self
            .lanes
            .iter()
            .filter(|(_, stuck)| stuck.slots > 0 || stuck.full);
        lanes.map(|(&lane, stuck)| (lane, stuck.slots, stuck.full))
    }

    /// What each lane's stuck slots take on the disk.
    pub(super) fn bytes(&self) -> impl Iterator<Item = (Lane, u64)> {
        self.lanes.iter().map(|(&lane, stuck)| (lane, stuck.bytes))
    }

    pub(super) fn is_full(&self, lane: Lane) -> bool {
        self.lanes.get(&lane).is_some_and(|stuck| stuck.full)
    }

    /// Whether the lane's stuck slots may take more bytes.
    pub(super) fn has_room(&self, cx: &Context, lane: Lane) -> bool {
        let bytes = self.lanes.get(&lane).map_or(0, |stuck| stuck.bytes);
        bytes < BUDGET_WINDOWS * Load::window_bytes(cx)
    }

    /// Whether slots wait to be woken in this lane, or in any.
    pub(super) fn is_crowded(&self, lane: Option<Lane>) -> bool {
        let waits = |stuck: &StuckLane| !stuck.queue.is_empty() || !stuck.cursors.is_empty();
        match lane {
            Some(lane) => self.lanes.get(&lane).is_some_and(waits),
            None => self.lanes.values().any(waits),
        }
    }

    /// Moves an instance to the disk, unless it is newly stuck and the budget is full.
    pub(super) fn park(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &Links,
        slot: SlotId,
        instance: &mut Instance,
    ) -> Fallible<bool> {
        let room = self.has_room(cx, slot.lane);
        let lane = self.lanes.entry(slot.lane).or_default();
        if lane.awake.remove(&slot).is_some() {
            let before = STUCK.get(disk, StuckSlot::key(slot))?;
            lane.bytes -= before.map_or(0, |row| row.bytes);
        } else if lane.slots < cx.settings.max_stuck_slots && room {
            (lane.slots, lane.full) = (lane.slots + 1, false);
        } else {
            lane.full = true;
            return Ok(false);
        }
        let row = instance.freeze(cx, disk, links)?;
        lane.bytes += row.bytes;
        STUCK.put(disk, StuckSlot::key(slot), &row).map(|()| true)
    }

    /// A parked instance, to look at.
    pub(super) fn peek(
        cx: &Context,
        disk: &mut Disk,
        links: &Links,
        slot: SlotId,
    ) -> Fallible<Option<Box<Instance>>> {
        let row = STUCK.get(disk, StuckSlot::key(slot))?;
        row.map(|row| Instance::restore(cx, disk, links, slot, &row.state))
            .transpose()
    }

    /// The first parked slot from `from` on, in that lane.
    pub(super) fn next_parked(&self, disk: &mut Disk, from: SlotId) -> Fallible<Option<SlotId>> {
        let mut rows = STUCK.scan([StuckSlot::PREFIX, &from.lane.key()].concat());
        rows.seek(StuckSlot::key(from));
        while let Some((slot, _)) = rows.next_alone(disk)? {
            if !self.is_awake(slot) {
                return Ok(Some(slot));
            }
        }
        Ok(None)
    }

    /// At most a window of a lane's stuck slots is in memory at a time, and only so many large
    /// envelopes of one signer or presenter.
    pub(super) fn can_wake(&self, cx: &Context, lane: Lane) -> bool {
        let awake = self.lanes.get(&lane).map(StuckLane::awake_load);
        let loads = self
            .lanes
            .iter()
            .map(|(&lane, stuck)| (lane, stuck.awake_load()));
        awake.unwrap_or_default().leaves_room(cx, 1)
            && Admission::has_room_for_excess(cx, (lane, 1), loads)
    }

    /// Brings a parked instance back into memory.
    pub(super) fn wake(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &Links,
        slot: SlotId,
    ) -> Fallible<Option<Box<Instance>>> {
        let Some(mut instance) = Self::peek(cx, disk, links, slot)? else {
            return Ok(None);
        };
        let lane = self.lanes.entry(slot.lane).or_default();
        instance.set_stuck();
        lane.awake.insert(slot, instance.bodies().total_load());
        for (&peer, _) in lane.cursors.iter().filter(|(_, next)| **next <= slot) {
            instance.on_resend(peer);
        }
        Ok(Some(instance))
    }

    /// Has a parked slot woken in its turn.
    pub(super) fn request(&mut self, slot: SlotId) -> &mut Deferred {
        let lane = self.lanes.entry(slot.lane).or_default();
        lane.deferred.entry(slot).or_insert_with(|| {
            lane.queue.push_back(slot);
            Vec::new()
        })
    }

    /// Keeps a message for then. A second one of its kind from the same peer adds nothing.
    pub(super) fn defer(
        &mut self,
        from: MemberId,
        slot: SlotId,
        message: Message,
    ) -> Result<(), SetAside> {
        if self.deferred.get(&from) >= Some(&MAX_DEFERRED) {
            return Err(SetAside);
        }
        let (kind, deferred) = (discriminant(&message), self.request(slot));
        if !deferred
            .iter()
            .any(|(peer, other)| (*peer, discriminant(other)) == (from, kind))
        {
            deferred.push((from, message));
            *self.deferred.entry(from).or_default() += 1;
        }
        Ok(())
    }

    /// Has every stuck slot of one lane, or of all, woken and sent to `peer` again.
    pub(super) fn retransmit(&mut self, peer: MemberId, only: Option<Lane>) {
        for (lane, stuck) in &mut self.lanes {
            if stuck.slots > 0 && only.is_none_or(|only| only == *lane) {
                stuck.cursors.insert(peer, *lane.slots().start());
                stuck.cursor_slot = None;
            }
        }
    }

    /// Link fingerprints mean nothing in the next epoch, and the peer resends the rest.
    pub(super) fn on_link_down(&mut self, peer: MemberId) {
        for lane in self.lanes.values_mut() {
            lane.cursors.remove(&peer);
            lane.deferred
                .values_mut()
                .for_each(|all| all.retain(|(from, _)| *from != peer));
        }
        self.deferred.remove(&peer);
    }

    /// The next slot to wake, in the lane that has waited longest of those with room for it.
    pub(super) fn next(&mut self, cx: &Context, disk: &mut Disk) -> Fallible<Option<Woken>> {
        let crowded = self
            .lanes
            .keys()
            .copied()
            .filter(|&lane| self.is_crowded(Some(lane)));
        let mut crowded: Vec<Lane> = crowded.collect();
        crowded.sort_by_key(|lane| self.lanes.get(lane).map(|stuck| stuck.turn));
        for lane in crowded {
            if !self.can_wake(cx, lane) {
                continue;
            }
            self.advance_cursors(disk, lane)?;
            let stuck = self.lanes.entry(lane).or_default();
            if let Some(slot) = stuck.queue.pop_front() {
                self.turns += 1;
                stuck.turn = self.turns;
                let messages = stuck.deferred.remove(&slot).unwrap_or_default();
                for (from, _) in &messages {
                    *self.deferred.entry(*from).or_default() -= 1;
                }
                return Ok(Some(Woken { slot, messages }));
            }
        }
        Ok(None)
    }

    /// Keeps the next slot to retransmit in the queue. One turn serves all peers that wait for it.
    fn advance_cursors(&mut self, disk: &mut Disk, lane: Lane) -> Fallible {
        let stuck = self.lanes.entry(lane).or_default();
        if let Some(slot) = stuck.cursor_slot {
            if stuck.deferred.contains_key(&slot) {
                return Ok(());
            }
            stuck.cursors.retain(|_, next| {
                slot.successor()
                    .map(|after| *next = after.max(*next))
                    .is_some()
            });
        }
        let from = stuck.cursors.values().min().copied();
        let next = from.map_or(Ok(None), |from| self.next_parked(disk, from))?;
        next.map(|slot| self.request(slot));
        let stuck = self.lanes.entry(lane).or_default();
        stuck.cursor_slot = next;
        stuck.cursors.retain(|_, _| next.is_some());
        Ok(())
    }

    /// A stuck slot has ended, or is given up before it has a vote. Its documents are the caller's.
    pub(super) fn release(&mut self, disk: &mut Disk, slot: SlotId) -> Fallible {
        if let Some(row) = STUCK.get(disk, StuckSlot::key(slot))? {
            let lane = self.lanes.entry(slot.lane).or_default();
            (lane.slots, lane.bytes, lane.full) = (lane.slots - 1, lane.bytes - row.bytes, false);
            lane.awake.remove(&slot);
        }
        STUCK.delete(disk, StuckSlot::key(slot))
    }

    /// Drops the parked slots that got no vote of ours in a whole lifetime. Returns their lanes,
    /// with those who had voted on them.
    pub(super) fn sweep(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &Links,
    ) -> Fallible<Vec<(Lane, MemberSet)>> {
        let (mut voters, mut rows) = (Vec::new(), STUCK.scan(StuckSlot::PREFIX));
        while let Some((slot, row)) = rows.next_alone(disk)? {
            if !self.is_awake(slot)
                && SavedVotes::payloads(disk, slot)?.is_empty()
                && let Some(instance) = Self::peek(cx, disk, links, slot)?
                && instance.is_older_than_a_lifetime(cx)
            {
                row.payloads
                    .into_iter()
                    .try_for_each(|id| disk.forget(id))?;
                self.release(disk, slot)?;
                voters.push((slot.lane, instance.voters()));
            }
        }
        Ok(voters)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{LANE, P, Site, slot},
    };

    #[test]
    fn only_so_many_messages_of_one_peer_wait_for_parked_slots() {
        let (mut site, mut stuck) = (Site::new(Policy::Sealed, 2), Stuck::default());
        let defer = |stuck: &mut Stuck, peer, n| stuck.defer(peer, slot(n), Message::Want(slot(n)));
        let kept = (0..20_000).filter(|&n| defer(&mut stuck, P[3], n).is_ok());
        assert_eq!(kept.count(), 16_384);
        assert_eq!(defer(&mut stuck, P[4], 20_000), Ok(()));

        let woken = stuck.next(&site.cx, &mut site.disk).unwrap().unwrap();
        assert_eq!(woken.messages, [(P[3], Message::Want(slot(0)))]);
        assert_eq!(defer(&mut stuck, P[3], 20_000), Ok(()));
        assert_eq!(defer(&mut stuck, P[3], 20_001), Err(SetAside));
        stuck.on_link_down(P[3]);
        assert_eq!(defer(&mut stuck, P[3], 20_001), Ok(()));
    }

    #[test]
    fn lanes_take_turns_to_wake_their_slots() {
        let (mut site, mut stuck) = (Site::new(Policy::Sealed, 2), Stuck::default());
        let presenter = P[3];
        let other = Lane { presenter, ..LANE };
        for (lane, n) in [(LANE, 0), (LANE, 1), (other, 0), (other, 1)] {
            stuck.request(SlotId { lane, ..slot(n) });
        }
        let turns = std::iter::from_fn(|| stuck.next(&site.cx, &mut site.disk).unwrap());
        let lanes: Vec<_> = turns.map(|woken| woken.slot.lane).collect();
        assert_eq!(lanes, [LANE, other, LANE, other]);
    }
}
