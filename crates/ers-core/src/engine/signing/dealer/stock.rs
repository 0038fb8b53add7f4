//! The unused slots of one lane.

use std::{
    collections::{BTreeMap, VecDeque},
    io,
    time::Duration,
};

use super::target::Target;
use crate::{
    Bits, Context, Entropy, Lane, Links, MemberId, MemberSet, RunId, SlotId, Timestamp,
    message::{MAX_DEAL, Message, SlotRange},
    protocol::secret::{OneTime, Share},
};

/// A slot for one signature, which consumes it.
pub(crate) struct UsedSlot {
    pub(crate) id: SlotId,
    /// X_s and the delivery key.
    pub(crate) keys: (OneTime, OneTime),
    pub(crate) expires: Timestamp,
}

/// A slot that has been dealt and not used.
pub(super) struct Spare {
    slot: UsedSlot,
    dealt_at: Duration,
    /// The shares that are not confirmed, and can be dealt again under a new pad.
    shares: BTreeMap<MemberId, Share>,
    /// Who has confirmed it, or was dealt it in the present epoch.
    dealt: MemberSet,
    confirmed: MemberSet,
}

impl Spare {
    pub(super) fn slot(&self) -> SlotId {
        self.slot.id
    }

    /// When it expires by the clock that gives it less time. The calendar may have been ahead at
    /// the deal, and the steady clock stands still while a machine sleeps.
    pub(super) fn expires(&self, cx: &Context) -> Timestamp {
        let left = cx
            .lifetime()
            .saturating_sub((cx.now.steady - self.dealt_at).as_secs());
        self.slot.expires.min(cx.now.wall.plus(left))
    }

    pub(super) fn confirmed(&self) -> MemberSet {
        self.confirmed
    }

    /// Whether the end of the peer's epoch takes a seal or a delivery key with it.
    pub(super) fn is_lost_with(&self, peer: MemberId) -> bool {
        self.dealt.minus(self.confirmed).contains(peer)
            && (peer == self.slot.id.lane.presenter || !self.shares.contains_key(&peer))
    }

    /// The slot, its unconfirmed shares, and who has been dealt theirs.
    pub(super) fn into_used(
        mut self,
        cx: &Context,
    ) -> (UsedSlot, BTreeMap<MemberId, Share>, MemberSet) {
        self.slot.expires = self.expires(cx);
        (self.slot, self.shares, self.dealt)
    }

    fn is_usable(&self, cx: &Context) -> bool {
        suffices(cx, self.slot.id.lane, self.confirmed)
    }
}

/// Whether a slot can be used if these receivers hold it.
pub(super) fn suffices(cx: &Context, lane: Lane, receivers: MemberSet) -> bool {
    receivers.len() >= cx.scheme().confirmations() && receivers.contains(lane.presenter)
}

pub(super) struct Stock {
    /// The next slot to deal. No name is dealt twice.
    next: SlotId,
    spares: VecDeque<Spare>,
    target: Target,
    paused_until: Duration,
    /// For each receiver that has lost slots, the first that was dealt since.
    lost_before: BTreeMap<MemberId, SlotId>,
}

impl Stock {
    pub(super) fn new(lane: Lane, run: RunId) -> Self {
        let counter = 0;
        Self {
            next: SlotId { lane, run, counter },
            spares: VecDeque::new(),
            target: Target::default(),
            paused_until: Duration::ZERO,
            lost_before: BTreeMap::new(),
        }
    }

    #[cfg(feature = "testnet")]
    pub(super) fn starting_at(next: SlotId) -> Self {
        Self {
            next,
            ..Self::new(next.lane, next.run)
        }
    }

    pub(super) fn next(&self) -> SlotId {
        self.next
    }

    pub(super) fn spares(&self) -> impl Iterator<Item = &Spare> {
        self.spares.iter()
    }

    pub(super) fn on_slots_lost(&mut self, peer: MemberId) {
        self.lost_before.insert(peer, self.next);
    }

    /// Who has lost slots since this one was dealt.
    pub(super) fn lost_by(&self, slot: SlotId) -> MemberSet {
        let lost = self
            .lost_before
            .iter()
            .filter(|(_, next)| next.run == slot.run && slot < **next);
        lost.map(|(&peer, _)| peer).collect()
    }

    pub(super) fn pause_until(&mut self, at: Duration) {
        self.paused_until = at;
    }

    pub(super) fn expect_use(&mut self, cx: &Context, waiting: usize) {
        let spare = self.spares.get(waiting);
        self.target
            .on_request(spare.is_some_and(|spare| spare.is_usable(cx)));
    }

    pub(super) fn take(&mut self, cx: &Context) -> Option<Spare> {
        self.spares.front().filter(|spare| spare.is_usable(cx))?;
        self.target.on_use(cx.now.steady);
        self.spares.pop_front()
    }

    /// How many slots to deal now. If full quotas have `blocked` the lane, one is enough to learn
    /// whether they have room again.
    pub(super) fn lacking(&mut self, cx: &Context, waiting: usize, blocked: bool) -> u64 {
        let have = self.spares.len();
        let lacking = self
            .target
            .lacking(have, waiting, cx.settings.max_spare_slots) as u64;
        lacking.min(if blocked {
            (have == 0).into()
        } else {
            u64::MAX
        })
    }

    /// Deals up to `lacking` slots, and adds the key that each link lacks for that to `wanted`.
    /// Says whether there may be more to deal even if nothing else happens.
    pub(super) fn restock(
        &mut self,
        cx: &Context,
        links: &mut Links,
        entropy: &mut dyn Entropy,
        lacking: u64,
        wanted: &mut [u64],
    ) -> io::Result<bool> {
        let (lane, reachable) = (self.next.lane, links.reachable());
        self.deal_shares(cx, links, wanted);
        if !cx.is_due(self.paused_until) {
            cx.wake_at(self.paused_until);
            return Ok(true);
        }
        if lacking == 0 || !suffices(cx, lane, reachable) {
            return Ok(false);
        }
        // No link gives key for a slot unless enough links can: nothing is half spent.
        let affordable = |peer| links[peer].slot_bits() / Links::slot_key_bits(cx, lane, peer);
        let mut counts: Vec<u64> = reachable.iter().map(affordable).collect();
        counts.sort_unstable_by(|a, b| b.cmp(a));
        let count = counts[cx.scheme().confirmations() - 1].min(affordable(lane.presenter));
        let count = count.min(lacking).min(MAX_DEAL);
        if count > 0 {
            self.deal_slots(cx, links, entropy, count)?;
            self.deal_shares(cx, links, wanted);
        }
        if count == lacking {
            self.target.on_refilled();
        }
        for peer in reachable.iter() {
            wanted[peer.index()] += (lacking - count) * Links::slot_key_bits(cx, lane, peer);
        }
        Ok(count == MAX_DEAL)
    }

    /// Makes new slots, for which the links have the key, and sends their seals.
    fn deal_slots(
        &mut self,
        cx: &Context,
        links: &mut Links,
        entropy: &mut dyn Entropy,
        count: u64,
    ) -> io::Result<()> {
        let (range, lane, receivers) = (self.next.range(count), self.next.lane, cx.peers());
        let expires = cx.now.wall.plus(cx.lifetime());
        let mut seals: BTreeMap<MemberId, Vec<Bits>> = BTreeMap::new();
        self.next.counter += count;
        for id in range.slots() {
            let mut delivery_key = OneTime::default();
            let take = |peer| {
                let keys = links.take_slot_key(cx, lane, peer);
                let (key, delivery) = keys.expect("the caller counted the link's key");
                if peer == lane.presenter {
                    delivery_key = delivery;
                }
                key
            };
            let deal = cx
                .scheme()
                .deal(|| receivers.iter().map(take).collect(), entropy)?;
            let keys = (deal.key, delivery_key);
            self.spares.push_back(Spare {
                slot: UsedSlot { id, keys, expires },
                dealt_at: cx.now.steady,
                shares: receivers.iter().zip(deal.shares).collect(),
                dealt: receivers.iter().take(deal.seals.len()).collect(),
                confirmed: MemberSet::default(),
            });
            for (peer, seal) in receivers.iter().zip(deal.seals) {
                seals.entry(peer).or_default().push(seal);
            }
        }
        for (peer, seals) in seals {
            links.send(cx, peer, Message::Deal(range, Bits::join(&seals)));
        }
        Ok(())
    }

    /// Deals each receiver the shares that it has not been dealt, as far as its link's key allows.
    fn deal_shares(&mut self, cx: &Context, links: &mut Links, wanted: &mut [u64]) {
        let lane = self.next.lane;
        for peer in links.reachable().iter() {
            let (mut slots, mut shares, mut missing) = (Vec::new(), Vec::new(), 0);
            for spare in self.spares.iter_mut().filter(|s| !s.dealt.contains(peer)) {
                let Some(share) = spare.shares.get(&peer) else {
                    continue;
                };
                let Some((pad, delivery_key)) = links.take_slot_key(cx, lane, peer) else {
                    missing += Links::slot_key_bits(cx, lane, peer);
                    continue;
                };
                if peer == lane.presenter {
                    spare.slot.keys.1 = delivery_key;
                }
                spare.dealt.insert(peer);
                slots.push(spare.slot.id);
                shares.push(share.encrypt(pad));
            }
            for range in SlotRange::covering(slots, MAX_DEAL) {
                let shares: Vec<Bits> = shares.drain(..range.count as usize).collect();
                links.send(cx, peer, Message::Deal(range, Bits::join(&shares)));
            }
            wanted[peer.index()] = wanted[peer.index()].max(missing);
        }
    }

    /// Only what was dealt in this epoch can be confirmed.
    pub(super) fn on_stored(&mut self, peer: MemberId, range: SlotRange) {
        for spare in self.spares.iter_mut().filter(|s| range.contains(s.slot.id)) {
            if spare.dealt.contains(peer) {
                spare.confirmed.insert(peer);
                spare.shares.remove(&peer);
            }
        }
    }

    /// The shares that a receiver has not confirmed count as not dealt.
    pub(super) fn deal_again(&mut self, peer: MemberId) {
        for spare in self
            .spares
            .iter_mut()
            .filter(|s| s.shares.contains_key(&peer))
        {
            spare.dealt.remove(peer);
        }
    }

    /// Drops slots, and returns their names.
    pub(super) fn discard(&mut self, unusable: impl Fn(&Spare) -> bool) -> Vec<SlotRange> {
        let lost = self.spares.iter().filter(|spare| unusable(spare));
        let ranges = SlotRange::covering(lost.map(Spare::slot), u64::MAX);
        if !ranges.is_empty() {
            self.spares.retain(|spare| !unusable(spare));
            self.target.on_loss();
        }
        ranges
    }
}
