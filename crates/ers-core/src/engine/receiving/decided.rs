//! Slots that have ended: their entries in the ledger, and their retransmission until every other
//! member has acknowledged them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::{Instance, Instances};
use crate::{
    Context, Disk, Fallible, Lane, Links, MemberId, Rows, SlotId, SlotName,
    engine::{
        body::Load,
        catch_up::CatchUp,
        records::{Unacknowledged, voided_key},
        witness::Membership,
    },
    ledger::Entry,
    message::Message,
    protocol::receiver::BodyId,
    store::{PayloadId, Table},
};

const UNACKNOWLEDGED: Rows<Unacknowledged> = Rows::new(Table::Settling);
const LEDGER: Rows<()> = Rows::new(Table::Ledger);
const VOID: Rows<()> = Rows::new(Table::Void);
const VOIDED_VOTES: Rows<()> = Rows::new(Table::Meta);

/// The most decided bodies that a peer may ask for in one epoch without acknowledging them.
const MAX_WANTED: usize = 16_384;

/// The decided bodies that one peer has asked for in this epoch and not acknowledged.
#[derive(Default)]
struct Wanted {
    slots: BTreeSet<SlotId>,
    /// Those that have not had their turn.
    queue: VecDeque<SlotId>,
}

/// The retransmission of decided slots to one peer, which takes large envelopes a few at a time.
#[derive(Default)]
struct Paced {
    /// Those that are in memory for it, with what each overshoots its window by.
    large: BTreeMap<SlotId, u64>,
    /// The lanes that wait until those are sent.
    postponed: VecDeque<Lane>,
}

impl Paced {
    fn has_room(&self, cx: &Context) -> bool {
        self.large.values().sum::<u64>() < Load::largest_envelope(cx)
    }
}

#[derive(Default)]
pub(crate) struct Decided {
    wanted: BTreeMap<MemberId, Wanted>,
    paced: BTreeMap<MemberId, Paced>,
}

impl Decided {
    /// Whether this node, as a receiver, has decided or voided the slot. It then never votes again.
    pub(crate) fn has_ended(
        cx: &Context,
        disk: &mut Disk,
        instances: &Instances,
        catch_up: &CatchUp,
        slot: SlotId,
    ) -> Fallible<bool> {
        if let Some(instance) = instances.get(slot) {
            return Ok(instance.has_ended());
        }
        if catch_up.has_just_ended(slot) {
            return Ok(true);
        }
        let name = slot.name(&cx.roster);
        Ok(has_decided(disk, &name)? || VOID.has(disk, name.key())?)
    }

    pub(crate) fn is_void(cx: &Context, disk: &mut Disk, slot: SlotId) -> Fallible<bool> {
        VOID.has(disk, slot.name(&cx.roster).key())
    }

    /// Whether a decided shared slot answers for this name, even if it has no call in that place.
    pub(crate) fn is_name_of_call(disk: &mut Disk, name: &SlotName) -> Fallible<bool> {
        Ok(name.shared_slot().is_some() && disk.is_decided_as_shared(name)?)
    }

    /// Replaces an ended instance's votes with its outcome, durably. Returns its entry, unless it is void.
    pub(crate) fn record(
        cx: &Context,
        disk: &mut Disk,
        instance: &mut Instance,
        slot: SlotId,
    ) -> Fallible<Option<Entry>> {
        let (name, mut decision) = (slot.name(&cx.roster), instance.end(cx, disk)?);
        // Only more than t liars can have a slot decided whose name is a call's. That verdict stands.
        if Self::is_name_of_call(disk, &name)?
            && let Some((_, body, _)) = decision.take()
        {
            disk.forget(body.payload)?;
        }
        let Some((verdict, body, unacknowledged)) = decision else {
            VOID.put(disk, name.key(), &())?;
            VOIDED_VOTES.put(disk, voided_key(&name), &())?;
            disk.require_sync();
            return Ok(None);
        };
        keep_while_needed(cx, disk, slot, &unacknowledged)?;
        let signed = (body.envelope, body.fingerprints.to_vec());
        disk.record(cx, signed, Some(body.payload), Some(verdict))
            .map(Some)
    }

    /// A peer needs nothing more about a slot. Says whether that has brought it further.
    pub(crate) fn on_done(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        instances: &mut Instances,
        peer: MemberId,
        slot: SlotId,
    ) -> Fallible<bool> {
        self.wanted.entry(peer).or_default().slots.remove(&slot);
        let mut instance = instances.get_mut(slot);
        instance.iter_mut().for_each(|i| i.on_done(peer));
        if instance.is_none_or(|instance| instance.has_ended())
            && let Some(mut row) = UNACKNOWLEDGED.get(disk, slot.key())?
            && row.members.remove(peer)
        {
            return keep_while_needed(cx, disk, slot, &row).map(|()| true);
        }
        Ok(false)
    }

    /// A receiver asks for a body.
    pub(crate) fn on_want(
        &mut self,
        cx: &Context,
        instances: &mut Instances,
        peer: MemberId,
        slot: SlotId,
    ) {
        let Wanted { slots, queue } = self.wanted.entry(peer).or_default();
        if instances
            .get(slot)
            .is_some_and(|instance| !instance.has_ended())
        {
            instances
                .touch(slot)
                .into_iter()
                .for_each(|i| i.on_want(cx, peer));
        } else if slots.len().max(queue.len()) < MAX_WANTED && slots.insert(slot) {
            queue.push_back(slot);
        }
    }

    /// Reloads decided bodies that were asked for, at most a window for each peer at a time, so
    /// that no peer can fill the memory or the engine's time with them.
    pub(crate) fn serve(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &mut Links,
        instances: &mut Instances,
    ) -> Fallible {
        for (&peer, wanted) in self.wanted.iter_mut().filter(|(_, w)| !w.queue.is_empty()) {
            let serving = instances
                .iter()
                .filter(|(_, instance)| instance.serves(peer));
            let mut load: Load = serving.map(|(_, i)| i.bodies().load(BodyId(0))).sum();
            while load.leaves_room(cx, 1)
                && let Some(slot) = wanted.queue.pop_front()
            {
                if let Some(row) = servable(cx, disk, peer, slot)?
                    && let Some(instance) = instances.reload(cx, disk, slot, row)?
                {
                    instance.on_want(cx, peer);
                    load += instance.bodies().load(BodyId(0));
                    cx.wake_at(cx.now.steady);
                } else {
                    wanted.slots.remove(&slot);
                    // A peer whose copy is damaged cannot send the votes that we would acknowledge.
                    if peer != slot.lane.signer && has_decided(disk, &slot.name(&cx.roster))? {
                        links.send(cx, peer, Message::Done(slot));
                    }
                }
            }
        }
        Ok(())
    }

    /// Sends a peer again the first window of what it has not acknowledged, in one lane or in each.
    pub(crate) fn retransmit(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &mut Links,
        instances: &mut Instances,
        (peer, lane): (MemberId, Option<Lane>),
    ) -> Fallible {
        let wanted = &mut self.wanted.entry(peer).or_default().slots;
        wanted.retain(|slot| lane.is_some_and(|lane| lane != slot.lane));
        let mut rows = UNACKNOWLEDGED.scan(lane.map_or_else(Vec::new, |lane| lane.key().into()));
        let mut loads: BTreeMap<Lane, Load> = BTreeMap::new();
        let paced = self.paced.entry(peer).or_default();
        while let Some((slot, row)) = rows.next(disk)? {
            if !row.members.contains(peer) {
                continue;
            }
            let next_lane = || [slot.lane.slots().end().key(), vec![0]].concat();
            if !loads.contains_key(&slot.lane) && !paced.has_room(cx) {
                if !paced.postponed.contains(&slot.lane) {
                    paced.postponed.push_back(slot.lane);
                }
                rows.seek(next_lane());
                continue;
            }
            let load = loads.entry(slot.lane).or_default();
            if !load.leaves_room(cx, 1) {
                links.send(cx, peer, Message::More(slot.lane));
                rows.seek(next_lane());
            } else if let Some(instance) = instances.reload(cx, disk, slot, row)? {
                instance.on_resend(peer);
                *load += instance.bodies().load(BodyId(0));
                if load.excess(cx, 1) > 0 {
                    paced.large.insert(slot, load.excess(cx, 1));
                }
                // Without votes, a peer that decides later says nothing that we could answer.
                if !cx.scheme().has_votes() && peer != slot.lane.signer {
                    links.send(cx, peer, Message::Done(slot));
                }
            }
        }
        Ok(())
    }

    /// Goes on with the lanes that have waited for large envelopes to be sent.
    pub(crate) fn resume(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &mut Links,
        instances: &mut Instances,
    ) -> Fallible {
        for peer in cx.peers().iter() {
            let undigested = |i: &Instance| i.bodies().on_link(BodyId(0), peer).is_none();
            // A signer is sent the verdict alone, which needs no digest.
            let unsent = |&slot: &SlotId, _: &mut u64| {
                peer != slot.lane.signer && instances.get(slot).is_some_and(undigested)
            };
            self.paced.entry(peer).or_default().large.retain(unsent);
            while let Some(paced) = self.paced.get_mut(&peer).filter(|paced| paced.has_room(cx))
                && let Some(lane) = paced.postponed.pop_front()
            {
                self.retransmit(cx, disk, links, instances, (peer, Some(lane)))?;
                cx.wake_at(cx.now.steady);
            }
        }
        Ok(())
    }

    /// A decided slot's documents have been repaired, and now lie here.
    pub(crate) fn on_repaired(disk: &mut Disk, slot: SlotId, payload: PayloadId) -> Fallible {
        let row = UNACKNOWLEDGED.get(disk, slot.key())?;
        row.map_or(Ok(()), |row| {
            UNACKNOWLEDGED.put(disk, slot.key(), &Unacknowledged { payload, ..row })
        })
    }

    pub(crate) fn on_link_down(&mut self, peer: MemberId) {
        self.wanted.remove(&peer);
        self.paced.remove(&peer);
    }
}

/// Whether this node has decided the slot itself. A verdict from witnesses stops no READY and no delivery.
fn has_decided(disk: &mut Disk, name: &SlotName) -> Fallible<bool> {
    Ok(LEDGER.has(disk, name.key())? && !disk.is_witnessed(name)?)
}

/// What to reload a decided slot from, for a peer that asks for its body. Once all have acknowledged
/// it, that is for a repair, and only those get it who were members when it was decided.
fn servable(
    cx: &Context,
    disk: &mut Disk,
    peer: MemberId,
    slot: SlotId,
) -> Fallible<Option<Unacknowledged>> {
    if let Some(row) = UNACKNOWLEDGED.get(disk, slot.key())? {
        return Ok(Some(row));
    }
    let membership = Membership::read(disk)?;
    let entry = disk.row(&slot.name(&cx.roster))?.map(|row| row.entry);
    let entry =
        entry.filter(|entry| entry.witnessed().is_none() && membership.allows(cx, peer, entry));
    let (opening, members) = Default::default();
    Ok(entry
        .and_then(|entry| entry.payload)
        .map(|payload| Unacknowledged {
            opening,
            payload,
            members,
        }))
}

/// Keeps the body while anyone may still need it. Losing this write only causes a retransmission.
fn keep_while_needed(
    cx: &Context,
    disk: &mut Disk,
    slot: SlotId,
    row: &Unacknowledged,
) -> Fallible {
    if !row.members.is_empty() {
        return UNACKNOWLEDGED.put(disk, slot.key(), row);
    }
    if !cx.settings.archive {
        disk.forget_documents(&slot.name(&cx.roster), row.payload)?;
    }
    UNACKNOWLEDGED.delete(disk, slot.key())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Bits, Event, Policy,
        engine::receiving::StoredSlots,
        fixture::{P, Site, slot},
        protocol::receiver::Input,
    };

    /// A receiver that was never dealt slot 0, and has decided it on the others' READYs.
    fn decided() -> (Site, Instances) {
        let (mut site, mut instances) = (Site::new(Policy::Threshold, 2), Instances::default());
        let (mut slots, opening) = (
            StoredSlots::default(),
            Bits::zeros(site.cx.parameters().opening_bits()),
        );
        instances.send(&mut site, &mut slots, slot(0)).unwrap();
        for voter in [P[3], P[4]] {
            let instance = instances.touch(slot(0)).unwrap();
            instance.apply(&mut site.out, Input::Ready(voter, BodyId(0)));
            instance.apply(&mut site.out, Input::ReadyOpening(voter, opening.clone()));
        }
        instances.run(&mut site, &mut slots);
        assert!(matches!(site.events()[..], [Event::Recorded(_)]));
        site.sent(3);
        (site, instances)
    }

    #[test]
    fn a_decided_body_stays_until_the_last_acknowledgement() {
        let ((mut site, mut instances), mut room) = (decided(), Decided::default());
        site.cx.settings.archive = false;
        assert!(
            Decided::has_ended(
                &site.cx,
                &mut site.disk,
                &instances,
                &CatchUp::default(),
                slot(0)
            )
            .unwrap()
        );
        for (peer, new) in [(0, true), (1, true), (1, false), (3, true), (4, true)] {
            assert_eq!(site.store.payloads(), 1);
            assert_eq!(
                room.on_done(&site.cx, &mut site.disk, &mut instances, P[peer], slot(0))
                    .unwrap(),
                new
            );
        }
        assert_eq!(
            (site.store.payloads(), site.store.rows(Table::Settling)),
            (0, 0)
        );
    }

    #[test]
    fn a_peer_that_is_behind_gets_the_readies_and_on_request_the_body_once() {
        let ((mut site, mut instances), mut room) = (decided(), Decided::default());
        room.retransmit(
            &site.cx,
            &mut site.disk,
            &mut site.links,
            &mut instances,
            (P[3], None),
        )
        .unwrap();
        instances.run(&mut site, &mut StoredSlots::default());
        assert!(matches!(
            site.sent(3)[..],
            [Message::Ready(_, Some(_)), Message::ReadyOpening(..)]
        ));
        for bodies in [1, 0] {
            room.on_want(&site.cx, &mut instances, P[3], slot(0));
            room.serve(&site.cx, &mut site.disk, &mut site.links, &mut instances)
                .unwrap();
            instances.run(&mut site, &mut StoredSlots::default());
            assert_eq!(site.sent(3).len(), bodies);
        }
    }

    #[test]
    fn a_peer_can_ask_for_only_so_many_decided_bodies() {
        let (site, mut room) = (Site::new(Policy::Sealed, 2), Decided::default());
        for counter in 0..MAX_WANTED as u64 + 10 {
            room.on_want(&site.cx, &mut Instances::default(), P[3], slot(counter));
        }
        assert_eq!(
            (
                room.wanted[&P[3]].slots.len(),
                room.wanted[&P[3]].queue.len()
            ),
            (MAX_WANTED, MAX_WANTED)
        );
    }
}
