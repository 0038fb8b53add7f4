//! The unused slots for one presenter, and how many there should be.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use crate::{
    MemberId, MemberSet, SlotId, Timestamp,
    message::SlotRange,
    protocol::secret::{OneTime, Share},
};

/// Steady use adds one spare slot for every so many signatures.
const USES_PER_SPARE: usize = 64;
/// A signer that uses [`FAST`] slots in this much time stocks half of what it used, so that it
/// seldom deals. A slower one would only have more slots to lose.
const RECENT: Duration = Duration::from_secs(1);
const FAST: usize = 16;

/// A slot that has been dealt and not used. Signing consumes it.
pub(in crate::engine) struct Spare {
    pub(in crate::engine) slot: SlotId,
    /// X_s.
    pub(in crate::engine) key: OneTime,
    pub(in crate::engine) delivery_key: OneTime,
    pub(in crate::engine) expires: Timestamp,
    /// Under `threshold`, the shares that are not confirmed.
    pub(super) shares: BTreeMap<MemberId, Share>,
    /// Who has confirmed it, or was dealt it in the present epoch.
    pub(super) dealt: MemberSet,
    pub(super) confirmed: MemberSet,
}

impl Spare {
    pub(super) fn new(slot: SlotId, key: OneTime, expires: Timestamp) -> Self {
        let (dealt, confirmed) = Default::default();
        Self {
            slot,
            key,
            delivery_key: OneTime::default(),
            expires,
            shares: BTreeMap::new(),
            dealt,
            confirmed,
        }
    }

    fn is_usable(&self, quorum: usize) -> bool {
        self.confirmed.len() >= quorum && self.confirmed.contains(self.slot.lane.presenter)
    }
}

#[derive(Default)]
pub(super) struct Stock {
    /// The counter of the next slot to deal.
    pub(super) next: u64,
    pub(super) spares: VecDeque<Spare>,
    uses: usize,
    /// When the slots were taken that count as recent.
    recent: VecDeque<Duration>,
    /// How many slots bursts of requests have shown to be needed.
    burst: usize,
    /// Cleared when slots are lost, so that whoever causes that cannot drain key by it.
    deal_ahead: bool,
    /// Whether slots have ever been lost. The stock then grows by one slot with each use, however
    /// many requests wait, so that losses cost no more than uses, and one slot each.
    wary: bool,
    refilling: bool,
    /// Nothing is dealt before this, because a receiver has said that its quota is full.
    pub(super) paused_until: Duration,
}

impl Stock {
    /// A request that finds no slot ready makes the stock grow by one.
    pub(super) fn expect_use(&mut self, waiting: usize, quorum: usize) {
        if !self
            .spares
            .get(waiting)
            .is_some_and(|spare| spare.is_usable(quorum))
        {
            self.burst += 1;
        }
        self.deal_ahead = true;
    }

    pub(super) fn take(&mut self, quorum: usize, now: Duration) -> Option<Spare> {
        self.spares
            .front()
            .filter(|spare| spare.is_usable(quorum))?;
        self.uses += 1;
        let old = self.recent.partition_point(|&taken| taken + RECENT <= now);
        self.recent.drain(..old);
        self.recent.push_back(now);
        self.spares.pop_front()
    }

    /// How many slots to deal now: nothing until half the stock is gone, then all of that.
    pub(super) fn lacking(&mut self, waiting: usize, most_spare: usize) -> usize {
        let recent = self.recent.len();
        let ahead = if self.deal_ahead {
            self.burst
                .max(1 + self.uses / USES_PER_SPARE)
                .max(if recent >= FAST { recent / 2 } else { 0 })
                .min(most_spare)
        } else {
            0
        };
        let most = if self.wary { 1 + self.uses } else { usize::MAX };
        let (have, wanted) = (self.spares.len(), (waiting + ahead).min(most));
        self.refilling = have < wanted && (self.refilling || have <= waiting + ahead / 2);
        if self.refilling { wanted - have } else { 0 }
    }

    /// Takes new slots, which are `enough` if they are all that was lacking.
    pub(super) fn add(&mut self, spares: Vec<Spare>, enough: bool) {
        self.spares.extend(spares);
        self.refilling &= !enough;
    }

    /// Drops slots, and returns their names.
    pub(super) fn discard(&mut self, unusable: impl Fn(&Spare) -> bool) -> Vec<SlotRange> {
        let mut ranges: Vec<SlotRange> = Vec::new();
        for spare in self.spares.iter().filter(|spare| unusable(spare)) {
            match ranges.last_mut() {
                Some(range) if range.first.counter + range.count == spare.slot.counter => {
                    range.count += 1
                }
                _ => ranges.push(SlotRange {
                    first: spare.slot,
                    count: 1,
                }),
            }
        }
        if !ranges.is_empty() {
            self.spares.retain(|spare| !unusable(spare));
            (self.uses, self.burst, self.deal_ahead) = (0, 0, false);
            self.recent.clear();
            self.wary = true;
        }
        ranges
    }
}
