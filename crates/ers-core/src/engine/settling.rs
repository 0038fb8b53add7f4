//! A slot's end: its entry in the ledger, and its acknowledgement by every other member.

use std::collections::{BTreeSet, VecDeque};

use super::{
    Engine,
    instance::{Body, Candidate, Instance, Load, Outcome},
    records::{OwnVotes, Settling},
    speak::Told,
};
use crate::{
    Event, MemberId, SlotId,
    ledger::{self, Entry},
    message::Message,
    store::{Records, StoreError, Table, Value},
};

/// The most decided bodies that a peer may ask for in one epoch without acknowledging them.
const MAX_SERVED: usize = 16_384;

/// The decided bodies that one peer has asked for in this epoch and not acknowledged.
#[derive(Clone, Default)]
pub(super) struct Served {
    pub(super) slots: BTreeSet<SlotId>,
    /// Those that have not had their turn.
    waiting: VecDeque<SlotId>,
}

/// The slots that ended last, whose stragglers need no look at the store.
#[derive(Default)]
pub(super) struct Recent {
    slots: BTreeSet<SlotId>,
    order: VecDeque<SlotId>,
}

impl Recent {
    const CAPACITY: usize = 4096;

    pub(super) fn insert(&mut self, slot: SlotId) {
        self.slots.insert(slot);
        self.order.push_back(slot);
        if self.order.len() > Self::CAPACITY {
            self.order
                .pop_front()
                .map(|oldest| self.slots.remove(&oldest));
        }
    }

    pub(super) fn contains(&self, slot: SlotId) -> bool {
        self.slots.contains(&slot)
    }
}

impl Engine {
    /// Whether this node, as a receiver, has decided or voided the slot.
    pub(super) fn is_finished(&mut self, slot: SlotId) -> Result<bool, StoreError> {
        if let Some(instance) = self.instances.get(&slot) {
            return Ok(instance.outcome.is_some());
        }
        if self.recent.contains(slot) {
            return Ok(true);
        }
        let key = slot.name(&self.env.roster).key();
        Ok(self.env.store.contains(Table::Ledger, &key)?
            || self.env.store.contains(Table::Void, &key)?)
    }

    pub(super) fn is_void(&mut self, slot: SlotId) -> Result<bool, StoreError> {
        self.env
            .store
            .contains(Table::Void, &slot.name(&self.env.roster).key())
    }

    /// Ends an instance whose two broadcasts have delivered.
    pub(super) fn finish(
        &mut self,
        instance: &mut Instance,
        outcome: Outcome,
    ) -> Result<(), StoreError> {
        let (slot, name) = (instance.slot, instance.slot.name(&self.env.roster));
        let others = self.env.roster.ids().without(self.env.me);
        let delivered = instance
            .body
            .delivered()
            .copied()
            .zip(instance.opening.delivered().cloned());
        if let (Outcome::Decided(verdict), Some((index, opening))) = (outcome, delivered) {
            let candidate = &mut instance.candidates[index];
            let payload = candidate
                .kept
                .take()
                .map_or_else(|| self.env.store.keep(&candidate.body.payload), Ok)?;
            let mut entry = Entry {
                sequence: 0,
                recorded: self.env.now.wall,
                policy: self.env.roster.terms().policy,
                envelope: candidate.body.envelope.clone(),
                verdict: Some(verdict),
                fingerprints: candidate.fingerprints.clone(),
                payload: Some(payload),
            };
            self.journal.append(&mut *self.env.store, &mut entry)?;
            self.settle(
                slot,
                &Settling {
                    opening,
                    payload,
                    unacknowledged: others.minus(instance.done),
                },
            )?;
            self.env.emit(Event::Recorded(entry));
        } else {
            self.env
                .store
                .put(Table::Void, &name.key(), Value::default())?;
            self.env.emit(Event::Voided(name));
        }
        for id in instance
            .candidates
            .iter_mut()
            .filter_map(|candidate| candidate.kept.take())
        {
            self.env.store.forget(id)?;
        }
        self.env.store.delete(Table::Votes, &slot.key())?;
        self.env.must_sync = true;
        (instance.outcome, instance.part) = (Some(outcome), None);
        self.queued.remove(&slot);
        self.recent.insert(slot);
        for peer in others.without(slot.lane.signer).iter() {
            self.acknowledge(peer, slot);
        }
        Ok(())
    }

    /// Tells a peer that we need nothing more. For a slot that has just ended this is not worth
    /// a tag; for an old one the peer is repeating itself and waits for it.
    pub(super) fn acknowledge(&mut self, peer: MemberId, slot: SlotId) {
        if self.recent.contains(slot) {
            self.links[peer.index()].send_along(Message::Done(slot));
        } else {
            self.send(peer, Message::Done(slot));
        }
        self.note_acknowledged(peer, slot.lane);
    }

    pub(super) fn on_done(&mut self, peer: MemberId, slot: SlotId) -> Result<(), StoreError> {
        self.served[peer.index()].slots.remove(&slot);
        if let Some(instance) = self.instances.get_mut(&slot) {
            instance.done.insert(peer);
            if instance.outcome.is_none() {
                return Ok(());
            }
        }
        if let Some(mut settling) = self
            .env
            .store
            .read::<Settling>(Table::Settling, &slot.key())?
            && settling.unacknowledged.remove(peer)
        {
            self.note_caught_up(peer, slot.lane);
            self.settle(slot, &settling)?;
        }
        Ok(())
    }

    /// Keeps the body while anyone may still need it. Losing this write only causes a repeat.
    fn settle(&mut self, slot: SlotId, settling: &Settling) -> Result<(), StoreError> {
        if !settling.unacknowledged.is_empty() {
            return self.env.store.write(Table::Settling, &slot.key(), settling);
        }
        if !self.env.settings.archive {
            self.env.store.forget(settling.payload)?;
        }
        self.env.store.delete(Table::Settling, &slot.key())
    }

    /// Brings a decided slot back into memory, with nothing left to tell anyone.
    pub(super) fn revive(
        &mut self,
        slot: SlotId,
        settling: Settling,
    ) -> Result<Option<&mut Instance>, StoreError> {
        if !self.instances.contains_key(&slot) {
            let entry = ledger::entry(&mut *self.env.store, &slot.name(&self.env.roster))?;
            let (Some(entry), Some(payload)) = (entry, self.env.store.payload(settling.payload)?)
            else {
                return Ok(None);
            };
            let presenting = slot.lane.presenter == self.env.me;
            let mut instance = Instance::new(&self.env, slot);
            let body = Body {
                envelope: entry.envelope,
                payload,
            };
            instance
                .candidates
                .push(Candidate::new(body, entry.fingerprints, self.env.me, None));
            instance.restore(
                &self.env,
                OwnVotes {
                    echoed: presenting.then_some(0),
                    readied: Some(0),
                    delivered: true,
                },
                OwnVotes {
                    echoed: presenting.then(|| settling.opening.clone()),
                    readied: Some(settling.opening),
                    delivered: true,
                },
            );
            (instance.outcome, instance.revived) = (entry.verdict.map(Outcome::Decided), true);
            instance.done = self.env.roster.ids().minus(settling.unacknowledged);
            instance.told = vec![Told::EVERYTHING; self.links.len()];
            self.instances.insert(slot, instance);
        }
        self.dirty.insert(slot);
        Ok(self
            .instances
            .get_mut(&slot)
            .map(|instance| &mut **instance))
    }

    /// A receiver asks for the body. It gets it once in an epoch, unless it has us repeat.
    pub(super) fn on_want(&mut self, peer: MemberId, slot: SlotId) {
        let served = &mut self.served[peer.index()];
        if let Some(instance) = self
            .instances
            .get_mut(&slot)
            .filter(|instance| instance.outcome.is_none())
        {
            instance.note_want(peer, self.links.len());
            self.dirty.insert(slot);
        } else if served.slots.len() < MAX_SERVED
            && served.waiting.len() < MAX_SERVED
            && served.slots.insert(slot)
        {
            served.waiting.push_back(slot);
        }
    }

    /// Revives decided bodies that were asked for, at most a window for each peer at a time, so
    /// that no peer can fill the memory or the engine's time with them.
    pub(super) fn serve_wants(&mut self) -> Result<(), StoreError> {
        let members = self.links.len();
        for peer in self.env.roster.ids().iter() {
            if self.served[peer.index()].waiting.is_empty() {
                continue;
            }
            let under_way = self
                .instances
                .values()
                .filter(|instance| instance.revived && instance.is_wanted_by(peer));
            let mut load = under_way.fold(Load::default(), |sum, instance| {
                sum + instance.candidates[0].load
            });
            while load.leaves_room(&self.env, 1)
                && let Some(slot) = self.served[peer.index()].waiting.pop_front()
            {
                let settling = self
                    .env
                    .store
                    .read::<Settling>(Table::Settling, &slot.key())?;
                if let Some(settling) =
                    settling.filter(|settling| settling.unacknowledged.contains(peer))
                    && let Some(instance) = self.revive(slot, settling)?
                {
                    instance.note_want(peer, members);
                    load = load + instance.candidates[0].load;
                    self.env.wake = Some(self.env.now.steady);
                } else {
                    self.served[peer.index()].slots.remove(&slot);
                }
            }
        }
        Ok(())
    }
}
