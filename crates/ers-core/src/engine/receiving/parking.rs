//! Moving instances between the memory and the disk: which have stopped, and which are to be woken.

use std::time::Duration;

use super::{
    Instance, Instances,
    admission::SetAside,
    awaited::waits_for,
    bodies::Arrival,
    saved_votes::SavedVotes,
    stuck::{Stuck, Woken},
};
use crate::{
    Context, Disk, Event, Fallible, Lane, Links, MemberId, MemberSet, Outputs, SlotId,
    message::{Message, Role, SlotRange},
};

pub(crate) struct Parking {
    stuck: Stuck,
    /// When to look for instances that have stopped.
    next_check: Option<Duration>,
}

impl Parking {
    /// Also returns the instances of the undecided slots that are not parked.
    pub(crate) fn open(
        cx: &Context,
        disk: &mut Disk,
        links: &Links,
    ) -> Fallible<(Self, Instances)> {
        let voted = SavedVotes::slots(cx, disk)?;
        let (stuck, mut instances) = (Stuck::open(cx, disk)?, Instances::default());
        for slot in voted {
            if !stuck.is_parked(disk, slot)? {
                instances.insert(Instance::restore(cx, disk, links, slot, &[])?);
            }
        }
        instances.touch_all();
        Ok((
            Self {
                stuck,
                next_check: None,
            },
            instances,
        ))
    }

    pub(crate) fn is_parked(&self, disk: &mut Disk, slot: SlotId) -> Fallible<bool> {
        self.stuck.is_parked(disk, slot)
    }

    /// Whether a slot is parked with its part.
    pub(crate) fn has_part(&self, disk: &mut Disk, slot: SlotId) -> Fallible<bool> {
        Ok(self.is_parked(disk, slot)? && SavedVotes::has_part(disk, slot)?)
    }

    pub(crate) fn has_room(&self, cx: &Context, lane: Lane) -> bool {
        self.stuck.has_room(cx, lane)
    }

    pub(crate) fn is_full(&self, lane: Lane) -> bool {
        self.stuck.is_full(lane)
    }

    /// Each lane with stuck slots: their number, and whether its budget is full.
    pub(crate) fn lanes(&self) -> impl Iterator<Item = (Lane, usize, bool)> {
        self.stuck.lanes()
    }

    /// What each lane's stuck slots take on the disk.
    pub(crate) fn bytes(&self) -> impl Iterator<Item = (Lane, u64)> {
        self.stuck.bytes()
    }

    /// The first parked slot from `from` on in that lane, to look at.
    pub(crate) fn peek(
        &self,
        cx: &Context,
        disk: &mut Disk,
        links: &Links,
        from: SlotId,
    ) -> Fallible<Option<Box<Instance>>> {
        let next = self.stuck.next_parked(disk, from)?;
        next.map_or(Ok(None), |slot| Stuck::peek(cx, disk, links, slot))
    }

    /// Whether a body is a vote that its parked slot has counted. To wake the slot for it would take
    /// the turn of the next one, and again each time that the voter resends the lane.
    pub(crate) fn has_counted(
        &self,
        cx: &Context,
        disk: &mut Disk,
        links: &Links,
        arrival: &Arrival,
    ) -> Fallible<bool> {
        let is_vote = matches!(arrival.role, Role::Echo | Role::Ready);
        if !is_vote || !self.is_parked(disk, arrival.slot)? {
            return Ok(false);
        }
        let parked = Stuck::peek(cx, disk, links, arrival.slot)?;
        Ok(parked.is_some_and(|instance| instance.has_counted(arrival)))
    }

    /// Keeps a message about a parked slot until that is woken.
    pub(crate) fn defer(
        &mut self,
        from: MemberId,
        slot: SlotId,
        message: Message,
    ) -> Result<(), SetAside> {
        self.stuck.defer(from, slot, message)
    }

    /// Whether a parked slot may be woken at once. If not, it is woken in its turn.
    pub(crate) fn claim_turn(&mut self, cx: &Context, slot: SlotId) -> bool {
        let room = self.stuck.can_wake(cx, slot.lane);
        if !room {
            self.stuck.request(slot);
        }
        room
    }

    /// Brings a slot back into memory if it is parked.
    pub(crate) fn wake(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &Links,
        instances: &mut Instances,
        slot: SlotId,
    ) -> Fallible {
        if self.is_parked(disk, slot)?
            && let Some(instance) = self.stuck.wake(cx, disk, links, slot)?
        {
            instances.insert(instance);
        }
        Ok(())
    }

    /// Parks the instances that have stopped, and wakes those whose turn has come.
    pub(crate) fn swap(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &mut Links,
        out: &mut Outputs,
        instances: &mut Instances,
    ) -> Fallible {
        self.next_check = self
            .next_check
            .into_iter()
            .chain(instances.take_next_check())
            .min();
        if self.next_check.is_some_and(|at| cx.is_due(at)) || self.stuck.is_crowded(None) {
            self.park(cx, disk, links, out, instances)?;
        }
        while let Some(Woken { slot, messages }) = self.stuck.next(cx, disk)? {
            self.wake(cx, disk, links, instances, slot)?;
            if let Some(instance) = instances.touch(slot) {
                for (from, message) in messages {
                    instance.on_vote(cx, links, out, from, message);
                }
            }
        }
        self.next_check.into_iter().for_each(|at| cx.wake_at(at));
        Ok(())
    }

    fn park(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &mut Links,
        out: &mut Outputs,
        instances: &mut Instances,
    ) -> Fallible {
        let (slow, later) = (
            links.is_short_of_key(cx),
            cx.now.steady + cx.settings.stuck_after,
        );
        let (mut parked, mut checks) = (Vec::new(), Vec::new());
        for (instance, awaits_own_echo) in instances.idle() {
            let (slot, again, receiver) =
                (instance.slot(), instance.is_stuck(), instance.receiver());
            // Bodies that only other receivers have brought stay charged to them.
            let started = again || receiver.proposed().is_some() || receiver.has_voted();
            let Some(stuck_at) = instance.stuck_at(cx).filter(|_| started) else {
                continue;
            };
            let in_the_way = again && self.stuck.is_crowded(Some(slot.lane));
            if !in_the_way && (!cx.is_due(stuck_at) || (slow && !again)) {
                checks.push(if cx.is_due(stuck_at) { later } else { stuck_at });
                continue;
            }
            // One that waits for this node's own ECHO is not stuck, unless a full lane is the cause.
            if awaits_own_echo {
                if self.stuck.is_full(slot.lane) {
                    instance.report_stuck(cx, links, MemberSet::default());
                }
                checks.push(later);
                continue;
            }
            let (_, awaited) = waits_for(cx, links, instance);
            // No member at all would mean a full lane.
            let named = Some(awaited).filter(|awaited| !awaited.is_empty());
            instance.report_stuck(cx, links, named.unwrap_or(cx.receivers(slot.lane)));
            if !self.stuck.park(cx, disk, links, slot, instance)? {
                checks.push(later);
                continue;
            }
            parked.push(slot);
            if !again {
                let slot = slot.name(&cx.roster);
                out.emit(Event::Stuck { slot, awaited });
            }
        }
        // The window has got room, which the next advance gives to those that wait.
        if !parked.is_empty() && instances.awaits_room() {
            cx.wake_at(cx.now.steady);
        }
        parked.into_iter().for_each(|slot| instances.remove(slot));
        self.next_check = checks.into_iter().min();
        Ok(())
    }

    /// Slots were dealt, whose instances may have waited for their parts.
    pub(crate) fn on_dealt(
        &mut self,
        disk: &mut Disk,
        instances: &mut Instances,
        range: SlotRange,
    ) -> Fallible {
        for slot in range.slots() {
            if instances.touch(slot).is_none() && self.is_parked(disk, slot)? {
                self.stuck.request(slot);
            }
        }
        Ok(())
    }

    /// A slot has ended, and no longer counts as stuck.
    pub(crate) fn on_ended(&mut self, disk: &mut Disk, slot: SlotId) -> Fallible {
        if self.stuck.is_awake(slot) {
            self.stuck.release(disk, slot)?;
        }
        Ok(())
    }

    /// Has every parked slot of one lane, or of all, woken in turn and sent to `peer` again.
    pub(crate) fn retransmit(&mut self, peer: MemberId, lane: Option<Lane>) {
        self.stuck.retransmit(peer, lane);
    }

    pub(crate) fn on_link_down(&mut self, peer: MemberId) {
        self.stuck.on_link_down(peer);
    }

    /// Drops the parked slots that got no vote of ours in a whole lifetime, and returns their voters.
    pub(crate) fn sweep(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &Links,
    ) -> Fallible<Vec<(Lane, MemberSet)>> {
        self.stuck.sweep(cx, disk, links)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        engine::receiving::StoredSlots,
        fixture::{LANE, P, Site, slot},
        protocol::receiver::{BodyId, Input},
    };

    #[test]
    fn a_slot_that_stands_still_is_parked_and_wakes_with_all_that_it_had_heard() {
        let (mut site, mut slots) = (Site::new(Policy::Sealed, 2), StoredSlots::default());
        let (mut parking, mut instances) =
            Parking::open(&site.cx, &mut site.disk, &site.links).unwrap();
        assert!(slots.deal(&mut site, slot(0).range(1)));
        instances.send(&mut site, &mut slots, slot(0)).unwrap();
        instances
            .touch(slot(0))
            .unwrap()
            .apply(&mut site.out, Input::Ready(P[3], BodyId(0)));
        instances.run(&mut site, &mut slots);
        site.sent(4);
        for (seconds, in_memory) in [(2, 1), (1, 0)] {
            site.wait(seconds);
            parking
                .swap(
                    &site.cx,
                    &mut site.disk,
                    &mut site.links,
                    &mut site.out,
                    &mut instances,
                )
                .unwrap();
            assert_eq!(instances.iter().len(), in_memory);
        }
        assert_eq!(parking.lanes().collect::<Vec<_>>(), [(LANE, 1, false)]);
        assert!(parking.has_part(&mut site.disk, slot(0)).unwrap());

        parking
            .defer(P[3], slot(0), Message::Done(slot(0)))
            .unwrap();
        parking
            .swap(
                &site.cx,
                &mut site.disk,
                &mut site.links,
                &mut site.out,
                &mut instances,
            )
            .unwrap();
        instances
            .touch(slot(0))
            .unwrap()
            .apply(&mut site.out, Input::Ready(P[1], BodyId(0)));
        instances.run(&mut site, &mut slots);
        // Two READYs make a third, and the ECHO is not sent again.
        assert_eq!(site.sent(4), [Message::Ready(slot(0), None)]);
    }
}
