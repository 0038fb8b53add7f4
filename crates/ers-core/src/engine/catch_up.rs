//! Staying within bounds without losing a vote.
//!
//! A node keeps only so much of what peers say about slots whose body it lacks. What does not fit
//! is set aside, and the peer is later asked to repeat the lane. A repeat holds the peer's
//! undecided slots and the first window of those that it has decided and we have not. All honest
//! peers repeat the same first slot, so a node that is behind always gets further.

use std::{collections::BTreeMap, time::Duration};

use super::{
    Engine,
    instance::{Instance, Load},
    records::Settling,
    settling::{Recent, Served},
    speak::Told,
};
use crate::{
    Lane, MemberId, SlotId,
    message::Message,
    store::{Cursor, StoreError, Table},
    time::Backoff,
};

/// The slots without a body about which one peer may speak in one lane, counted in windows. An
/// honest peer has about six at most that can never be decided, and repeats one more.
const HEARSAY_WINDOWS: usize = 8;

/// The same over all lanes, counted in slots.
const MAX_HEARSAY: usize = 16_384;

/// How long a repeat that has been partly acknowledged may rest before the next is asked for.
const REST: Duration = Duration::from_secs(1);

/// The repeats between this node and one peer in one lane.
#[derive(Default)]
pub(super) struct Pace {
    /// When to ask the peer to repeat.
    ask_at: Option<Duration>,
    ask_pause: Backoff,
    /// Whether the peer has said that it has more.
    more: bool,
    /// The slots that we have acknowledged since we last asked.
    acknowledged: usize,
    /// Whether the peer has asked us to repeat.
    asked: bool,
    answer_after: Duration,
    answer_pause: Backoff,
}

impl Pace {
    fn schedule(&mut self, now: Duration, window: usize) {
        if self.more && self.acknowledged > 0 {
            self.ask_at = Some(if self.acknowledged >= window {
                now
            } else {
                now + REST
            });
        }
    }
}

/// The instances without a body that hold one peer's votes.
#[derive(Clone, Default)]
pub(super) struct Hearsay {
    by_lane: BTreeMap<Lane, usize>,
    total: usize,
}

impl Hearsay {
    /// Counts one more, if the quota allows.
    fn add(&mut self, lane: Lane, window: usize) -> bool {
        let count = self.by_lane.entry(lane).or_default();
        let fits = *count < HEARSAY_WINDOWS * window && self.total < MAX_HEARSAY;
        *count += usize::from(fits);
        self.total += usize::from(fits);
        fits
    }

    fn remove(&mut self, lane: Lane) {
        self.by_lane.entry(lane).and_modify(|count| *count -= 1);
        self.total -= 1;
    }
}

impl Engine {
    /// The instance in which to note a peer's word, unless the peer is over its quota.
    pub(super) fn hear(&mut self, peer: MemberId, slot: SlotId) -> Option<&mut Instance> {
        let free = |instance: &Instance| {
            !instance.candidates.is_empty() || instance.hearsay.contains(peer)
        };
        if !self
            .instances
            .get(&slot)
            .is_some_and(|instance| free(instance))
        {
            if !self.hearsay[peer.index()].add(slot.lane, self.env.parameters().window()) {
                self.missed(peer, slot.lane);
                return None;
            }
            self.instances
                .entry(slot)
                .or_insert_with(|| Instance::new(&self.env, slot))
                .hearsay
                .insert(peer);
        }
        self.instances
            .get_mut(&slot)
            .map(|instance| &mut **instance)
    }

    /// An instance has a body now, which is charged to its sender, so votes on it are free.
    pub(super) fn discharge_hearsay(&mut self, slot: SlotId) {
        let Some(instance) = self.instances.get_mut(&slot) else {
            return;
        };
        for peer in std::mem::take(&mut instance.hearsay).iter() {
            self.hearsay[peer.index()].remove(slot.lane);
        }
    }

    /// Something from the peer found no room.
    pub(super) fn missed(&mut self, peer: MemberId, lane: Lane) {
        let pace = self.paces.entry((peer, lane)).or_default();
        if pace.ask_at.is_none() {
            pace.ask_at = Some(self.env.now.steady + pace.ask_pause.next());
        }
    }

    pub(super) fn on_more(&mut self, peer: MemberId, lane: Lane) {
        let pace = self.paces.entry((peer, lane)).or_default();
        pace.more = true;
        pace.schedule(self.env.now.steady, self.env.parameters().window());
    }

    pub(super) fn on_resend(&mut self, peer: MemberId, lane: Lane) {
        self.paces.entry((peer, lane)).or_default().asked = true;
    }

    /// We have acknowledged a slot to the peer, which makes room in its next repeat.
    pub(super) fn note_acknowledged(&mut self, peer: MemberId, lane: Lane) {
        let pace = self.paces.entry((peer, lane)).or_default();
        (pace.acknowledged, pace.ask_pause) = (pace.acknowledged + 1, Backoff::default());
        pace.schedule(self.env.now.steady, self.env.parameters().window());
    }

    /// The peer has acknowledged a slot, so its next request for a repeat is no idle one.
    pub(super) fn note_caught_up(&mut self, peer: MemberId, lane: Lane) {
        if let Some(pace) = self.paces.get_mut(&(peer, lane)) {
            (pace.answer_after, pace.answer_pause) = (Duration::ZERO, Backoff::default());
        }
    }

    /// Asks for the repeats that are due, and gives those that were asked for.
    pub(super) fn advance_paces(&mut self) -> Result<(), StoreError> {
        let (mut ask, mut answer) = (Vec::new(), Vec::new());
        for (&key, pace) in &mut self.paces {
            if pace.ask_at.is_some_and(|at| self.env.is_due(at)) {
                (pace.ask_at, pace.more, pace.acknowledged) = (None, false, 0);
                ask.push(key);
            }
            if pace.asked && self.env.is_due(pace.answer_after) {
                (pace.asked, pace.answer_after) =
                    (false, self.env.now.steady + pace.answer_pause.next());
                answer.push(key);
            }
        }
        for (peer, lane) in ask {
            self.withdraw(peer, Some(lane));
            self.send(peer, Message::Resend(lane));
        }
        for (peer, lane) in answer {
            self.repeat(peer, Some(lane))?;
            if lane.signer == self.env.me {
                self.repeat_shares(peer, lane);
                self.advance_signer()?;
            }
        }
        Ok(())
    }

    /// Makes room for a peer's repeat of one lane, or of all in a new epoch.
    fn withdraw(&mut self, peer: MemberId, lane: Option<Lane>) {
        for (&slot, instance) in self.instances.range_mut(Lane::slots_of(lane)) {
            instance.fetch.reset(peer, lane.is_none());
            if instance.hearsay.remove(peer) {
                self.hearsay[peer.index()].remove(slot.lane);
                instance.named.remove(&peer);
                instance.opening.withdraw(peer);
                instance
                    .shares
                    .retain(|rank, _| rank.member(slot.lane.signer) != peer);
            }
            self.dirty.insert(slot);
        }
    }

    /// Drops all that meant something only under the ended epoch's key.
    pub(super) fn forget_epoch(&mut self, peer: MemberId) {
        self.withdraw(peer, None);
        for instance in self.instances.values_mut() {
            instance.named.remove(&peer);
            instance
                .candidates
                .iter_mut()
                .for_each(|candidate| _ = candidate.names.remove(&peer));
            instance
                .told
                .get_mut(peer.index())
                .into_iter()
                .for_each(|told| *told = Told::default());
        }
        self.served[peer.index()] = Served::default();
        self.paces.retain(|&(other, _), _| other != peer);
        self.recent = Recent::default();
    }

    /// Says again what the peer has not acknowledged, in one lane or in all.
    pub(super) fn repeat(&mut self, peer: MemberId, lane: Option<Lane>) -> Result<(), StoreError> {
        self.repeat_handing(peer, lane);
        let forget = |instance: &mut Instance| {
            instance
                .told
                .get_mut(peer.index())
                .into_iter()
                .for_each(Told::forget)
        };
        for (&slot, instance) in self
            .instances
            .range_mut(Lane::slots_of(lane))
            .filter(|(_, i)| i.outcome.is_none())
        {
            forget(instance);
            self.dirty.insert(slot);
        }
        self.served[peer.index()]
            .slots
            .retain(|slot| lane.is_some_and(|lane| lane != slot.lane));

        let mut cursor = Cursor::new(
            Table::Settling,
            lane.map(Lane::key).as_ref().map_or(&[], |key| &key[..]),
        );
        let mut page = (None, Load::default());
        while let Some((slot, settling)) = cursor.next::<Settling>(&mut *self.env.store)? {
            if !settling.unacknowledged.contains(peer) {
                continue;
            }
            if page.0 != Some(slot.lane) {
                page = (Some(slot.lane), Load::default());
            }
            if !page.1.leaves_room(&self.env, 1) {
                self.send(peer, Message::More(slot.lane));
                cursor.seek([slot.lane.slots().end().key(), vec![0]].concat());
            } else if let Some(instance) = self.revive(slot, settling)? {
                forget(instance);
                page.1 = page.1 + instance.candidates[0].load;
                // Without a broadcast, a peer that decides later says nothing that we could answer.
                if !self.env.parameters().scheme.has_votes() && peer != slot.lane.signer {
                    self.send(peer, Message::Done(slot));
                }
            }
        }
        Ok(())
    }
}
