//! Step 2.2 over the link: the signer hands signed documents over to their presenter, a window at
//! a time, until it hears a verdict.

use std::collections::BTreeMap;

use crate::{
    Connection, Context, Digest, Disk, Fallible, Lane, Links, MemberId, MemberSet, Rows, SlotId,
    engine::{
        body::{Body, Load},
        jobs::{Jobs, Order, Purpose},
    },
    message::{Message, Role},
    store::{PayloadId, Table},
};

const QUEUE: Rows<PayloadId> = Rows::new(Table::Handing);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// The presenter may have the body, and asks if it does not.
    Offered,
    Digesting,
    Sent,
}

struct InFlight {
    body: Body,
    load: Load,
    stage: Stage,
}

#[derive(Default)]
pub(crate) struct HandOver {
    window: BTreeMap<SlotId, InFlight>,
    /// The presenters for which the store may hold more than the window.
    backlog: MemberSet,
    /// Whether a window may have got room.
    dirty: bool,
}

impl HandOver {
    pub(crate) fn in_flight(&self) -> usize {
        self.window.len()
    }

    pub(crate) fn is_queued(&self, disk: &mut Disk, slot: SlotId) -> Fallible<bool> {
        QUEUE.has(disk, slot.key())
    }

    /// Queues a new signature. If its window has room, it goes with [`Self::on_digested`].
    pub(crate) fn start(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        slot: SlotId,
        body: Body,
        kept: PayloadId,
    ) -> Fallible {
        if self.backlog.contains(slot.lane.presenter) || !self.load(slot.lane).leaves_room(cx, 1) {
            self.backlog.insert(slot.lane.presenter);
            self.dirty = true;
        } else {
            self.admit(slot, body, Stage::Digesting);
        }
        QUEUE.put(disk, slot.key(), &kept)
    }

    pub(crate) fn on_digested(
        &mut self,
        cx: &Context,
        links: &mut Links,
        slot: SlotId,
        digest: Option<(Connection, Digest)>,
    ) {
        let presenter = slot.lane.presenter;
        let Some(flight) = self.at_stage(slot, Stage::Digesting) else {
            return;
        };
        let parcel;
        (flight.stage, parcel) = match digest.filter(|(on, _)| links[presenter].carries(*on)) {
            Some((_, digest)) => (Stage::Sent, flight.body.parcel(Role::Hand, digest)),
            None => (Stage::Offered, Message::Offer(slot).into()),
        };
        links.send(cx, presenter, parcel);
    }

    pub(crate) fn on_want(&mut self, links: &Links, jobs: &mut Jobs, slot: SlotId) {
        if let Some(flight) = self.at_stage(slot, Stage::Offered) {
            flight.stage = Stage::Digesting;
            let presenter = MemberSet::from_iter([slot.lane.presenter]);
            let order = Order::new(&flight.body.payload, []).digests(links, presenter);
            jobs.start(Purpose::HandOver(slot), order);
        }
    }

    /// Offers again what a presenter may have lost or set aside.
    pub(crate) fn retransmit(&mut self, cx: &Context, links: &mut Links, presenter: MemberId) {
        for (&slot, flight) in self.window.range_mut(cx.lane_to(presenter).slots()) {
            if flight.stage != Stage::Digesting {
                flight.stage = Stage::Offered;
                links.send(cx, presenter, Message::Offer(slot));
            }
        }
        self.backlog.insert(presenter);
        self.dirty = true;
    }

    /// Takes a signature out of the queue, and says whether it was in the window.
    pub(crate) fn stop(&mut self, cx: &Context, disk: &mut Disk, slot: SlotId) -> Fallible<bool> {
        let Some(kept) = QUEUE.get(disk, slot.key())? else {
            return Ok(false);
        };
        if !cx.settings.archive {
            disk.forget(kept)?;
        }
        QUEUE.delete(disk, slot.key())?;
        let in_window = self.window.remove(&slot).is_some();
        self.dirty |= in_window;
        Ok(in_window)
    }

    /// Moves signatures from the store into windows that have room.
    pub(crate) fn advance(&mut self, cx: &Context, disk: &mut Disk, links: &mut Links) -> Fallible {
        if !std::mem::take(&mut self.dirty) {
            return Ok(());
        }
        for lane in self.backlog.iter().map(|presenter| cx.lane_to(presenter)) {
            let (mut load, mut queue) = (self.load(lane), QUEUE.scan(lane.key()));
            while load.leaves_room(cx, 1) {
                let Some((slot, kept)) = queue.next(disk)? else {
                    self.backlog.remove(lane.presenter);
                    break;
                };
                if self.window.contains_key(&slot) {
                    continue;
                }
                let envelope = disk
                    .entry(&slot.name(&cx.roster))?
                    .map(|entry| entry.envelope);
                let unexpired = envelope.filter(|envelope| cx.now.wall <= envelope.header.expires);
                if let Some((envelope, payload)) = unexpired.zip(disk.payload(kept)?) {
                    load += self.admit(slot, Body { envelope, payload }, Stage::Offered);
                    links.send(cx, lane.presenter, Message::Offer(slot));
                } else {
                    self.stop(cx, disk, slot)?;
                }
            }
        }
        Ok(())
    }

    /// The signatures in the window that can no longer be presented.
    pub(crate) fn expired(&self, cx: &Context) -> Vec<SlotId> {
        let expired = |flight: &InFlight| flight.body.envelope.header.expires < cx.now.wall;
        let slots = self.window.iter().filter(|(_, flight)| expired(flight));
        slots.map(|(&slot, _)| slot).collect()
    }

    fn admit(&mut self, slot: SlotId, body: Body, stage: Stage) -> Load {
        let load = body.load();
        self.window.insert(slot, InFlight { body, load, stage });
        load
    }

    fn load(&self, lane: Lane) -> Load {
        self.window.range(lane.slots()).map(|(_, f)| f.load).sum()
    }

    fn at_stage(&mut self, slot: SlotId, stage: Stage) -> Option<&mut InFlight> {
        self.window.get_mut(&slot).filter(|f| f.stage == stage)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{P, Site, slot},
    };

    fn queued(count: u64) -> (Site, HandOver) {
        let (mut site, mut hand_over) = (Site::new(Policy::Sealed, 0), HandOver::default());
        for slot in slot(0).range(count).slots() {
            let body = site.body(slot, b"yes");
            let kept = site.disk.keep(&body.payload).unwrap();
            site.disk
                .record(
                    &site.cx,
                    (body.envelope.clone(), Vec::new()),
                    Some(kept),
                    None,
                )
                .unwrap();
            hand_over
                .start(&site.cx, &mut site.disk, slot, body, kept)
                .unwrap();
            hand_over.on_digested(&site.cx, &mut site.links, slot, None);
        }
        (site, hand_over)
    }

    #[test]
    fn one_window_is_offered_and_each_verdict_lets_another_follow() {
        let (mut site, mut hand_over) = queued(130);
        hand_over
            .advance(&site.cx, &mut site.disk, &mut site.links)
            .unwrap();
        assert_eq!(site.sent(1).len(), 128);
        assert!(hand_over.stop(&site.cx, &mut site.disk, slot(5)).unwrap());
        hand_over
            .advance(&site.cx, &mut site.disk, &mut site.links)
            .unwrap();
        assert_eq!(site.sent(1), [Message::Offer(slot(128))]);
    }

    #[test]
    fn a_body_is_sent_once_for_each_offer() {
        let (mut site, mut hand_over) = queued(1);
        for _ in 0..2 {
            for _ in 0..2 {
                hand_over.on_want(&site.links, &mut site.jobs, slot(0));
                for (_, mut hashed) in site.hash() {
                    hand_over.on_digested(&site.cx, &mut site.links, slot(0), hashed.digests.pop());
                }
            }
            assert!(matches!(
                site.sent(1)[..],
                [Message::Offer(_), Message::Body(Role::Hand, _)]
            ));
            hand_over.retransmit(&site.cx, &mut site.links, P[1]);
        }
    }
}
