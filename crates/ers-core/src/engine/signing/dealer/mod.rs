//! The signer's slots: dealing them, hearing that they are stored, and using them up.

mod stock;
mod target;
mod unconfirmed;

use std::{collections::BTreeMap, time::Duration};

pub(crate) use self::stock::UsedSlot;
use self::{
    stock::{Spare, Stock},
    unconfirmed::Unconfirmed,
};
use crate::{
    Context, Disk, Entropy, Fallible, Lane, Links, MemberId, MemberSet, Rows, RunId, SlotId,
    engine::records::Run,
    message::{Message, SlotRange},
    store::Table,
};

const RUNS: Rows<Run> = Rows::new(Table::Runs);

/// How long dealing rests after a receiver has said that its quota is full.
const FULL_PAUSE: Duration = Duration::from_secs(5);

pub(crate) struct Dealer {
    run: RunId,
    /// By presenter. Unused slots live only here, so a crash cannot reuse one.
    stocks: BTreeMap<MemberId, Stock>,
    unconfirmed: Unconfirmed,
    /// The receivers whose last answer was that their quota is full.
    full: MemberSet,
    discarded: Vec<SlotRange>,
    /// For each receiver, how many runs it has made this node give up, and when it may again.
    renewals: BTreeMap<MemberId, (u32, Duration)>,
    /// Whether anything has happened that may allow or call for a deal.
    dirty: bool,
}

impl Dealer {
    pub(crate) fn new(run: RunId) -> Self {
        Self {
            run,
            stocks: BTreeMap::new(),
            unconfirmed: Unconfirmed::default(),
            full: MemberSet::default(),
            discarded: Vec::new(),
            renewals: BTreeMap::new(),
            dirty: false,
        }
    }

    /// Makes any name the next one in its lane, and keeps its run whatever it hears, as only a
    /// dishonest signer would.
    #[cfg(feature = "testnet")]
    pub(crate) fn aim_at(&mut self, slot: SlotId) {
        if self.next_spare(slot.lane.presenter).map(Spare::slot) != Some(slot) {
            self.stocks
                .insert(slot.lane.presenter, Stock::starting_at(slot));
        }
        (self.run, self.dirty) = (slot.run, true);
        let never = (0..=u8::MAX).map(|peer| (MemberId(peer), (0, Duration::MAX)));
        self.renewals = never.collect();
    }

    pub(crate) fn has_spare(&self, slot: SlotId) -> bool {
        let stock = self.stocks.get(&slot.lane.presenter);
        stock.is_some_and(|stock| stock.spares().any(|spare| spare.slot() == slot))
    }

    /// Who has confirmed the next slot for a presenter.
    pub(crate) fn confirmed(&self, presenter: MemberId) -> MemberSet {
        self.next_spare(presenter)
            .map(Spare::confirmed)
            .unwrap_or_default()
    }

    pub(crate) fn is_running(&self, run: RunId) -> bool {
        run == self.run
    }

    pub(crate) fn full(&self) -> MemberSet {
        self.full
    }

    /// Notes a new request to sign, behind `waiting` others for the same presenter.
    pub(crate) fn expect_use(&mut self, cx: &Context, presenter: MemberId, waiting: usize) {
        let new = || Stock::new(cx.lane_to(presenter), self.run);
        self.stocks
            .entry(presenter)
            .or_insert_with(new)
            .expect_use(cx, waiting);
        self.dirty = true;
    }

    /// The next slot for a presenter, if enough receivers have stored it. It is recorded as used.
    pub(crate) fn take(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &mut Links,
        presenter: MemberId,
    ) -> Fallible<Option<UsedSlot>> {
        // A signature should leave its user at least half a lifetime to present it.
        let stale = |spare: &Spare| spare.expires(cx) < cx.now.wall.plus(cx.lifetime() / 2);
        if self.next_spare(presenter).is_some_and(stale) {
            self.discard(links, stale);
        }
        let Some(spare) = self.stocks.get_mut(&presenter).and_then(|s| s.take(cx)) else {
            return Ok(None);
        };
        self.dirty = true;
        let (slot, shares, dealt) = spare.into_used(cx);
        record_run(cx, disk, slot.id, slot.id.counter + 1)?;
        for (peer, share) in shares {
            self.unconfirmed
                .keep(disk, &slot, peer, share, dealt.contains(peer))?;
        }
        Ok(Some(slot))
    }

    /// Deals what the stocks lack as far as key allows, and tells the links what more it takes.
    pub(crate) fn deal(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &mut Links,
        entropy: &mut dyn Entropy,
        waiting_for: impl Fn(MemberId) -> usize,
    ) -> Fallible {
        if !std::mem::take(&mut self.dirty) {
            return Ok(());
        }
        // Spares that nobody waits for must not fill a quota that holds another lane up.
        let held_up =
            |&p: &MemberId| waiting_for(p) > 0 && is_blocked(cx, self.full, cx.lane_to(p));
        if self.stocks.keys().any(held_up) {
            self.discard(links, |spare| waiting_for(spare.slot().lane.presenter) == 0);
            self.dirty = false;
        }
        let mut wanted = vec![0; cx.roster.members().len()];
        for peer in links.reachable().iter() {
            wanted[peer.index()] = self.unconfirmed.deal(cx, disk, links, peer)?;
        }
        // Short key goes to the presenters for which someone waits.
        let mut stocks: Vec<_> = self.stocks.iter_mut().collect();
        stocks.sort_by_key(|(presenter, _)| waiting_for(**presenter) == 0);
        for (&presenter, stock) in stocks {
            let blocked = is_blocked(cx, self.full, cx.lane_to(presenter));
            let lacking = stock.lacking(cx, waiting_for(presenter), blocked);
            let first = stock.next();
            self.dirty |= stock.restock(cx, links, entropy, lacking, &mut wanted)?;
            if first.counter == 0 && stock.next() != first {
                record_run(cx, disk, first, 0)?;
            }
        }
        for (peer, bits) in cx.roster.ids().iter().zip(wanted) {
            links[peer].want_slot_bits(bits);
        }
        Ok(())
    }

    pub(crate) fn on_key_arrived(&mut self) {
        self.dirty = true;
    }

    pub(crate) fn on_stored(
        &mut self,
        disk: &mut Disk,
        peer: MemberId,
        range: SlotRange,
    ) -> Fallible {
        if let Some(stock) = self.stocks.get_mut(&range.first.lane.presenter) {
            stock.on_stored(peer, range);
        }
        self.dirty |= self.full.remove(peer) | self.unconfirmed.on_stored(disk, peer, range)?;
        Ok(())
    }

    pub(crate) fn on_full(
        &mut self,
        cx: &Context,
        links: &mut Links,
        peer: MemberId,
        range: SlotRange,
    ) {
        let refused = |s: &Spare| range.contains(s.slot()) && !s.confirmed().contains(peer);
        self.full.insert(peer);
        if is_blocked(cx, self.full, range.first.lane)
            && self.discard(links, refused)
            && let Some(stock) = self.stocks.get_mut(&range.first.lane.presenter)
        {
            stock.pause_until(cx.now.steady + FULL_PAUSE);
        }
    }

    /// A receiver has room again for the shares that it refused.
    pub(crate) fn retransmit(&mut self, peer: MemberId, lane: Lane) {
        // The presenter's share came with a delivery key, and cannot be dealt again.
        if peer != lane.presenter {
            self.stocks
                .entry(lane.presenter)
                .and_modify(|stock| stock.deal_again(peer));
            self.unconfirmed.deal_again(peer, Some(lane));
            self.dirty = true;
        }
    }

    /// A decided slot needs no more shares: its READYs carry everyone to the verdict.
    pub(crate) fn on_decided(&mut self, cx: &Context, disk: &mut Disk, slot: SlotId) -> Fallible {
        for peer in cx.peers().iter().filter(|_| cx.scheme().deals_again()) {
            self.dirty |= self.unconfirmed.forget(disk, peer, slot)?;
        }
        Ok(())
    }

    /// The presenter has opened a slot that we had not used, so its key is public.
    pub(crate) fn on_opened(&mut self, links: &mut Links, slot: SlotId) {
        self.discard(links, |spare| spare.slot() == slot);
    }

    /// A deal that was not confirmed may be lost with the epoch's key.
    pub(crate) fn on_link_down(&mut self, links: &mut Links, peer: MemberId) {
        self.discard(links, |spare| spare.is_lost_with(peer));
        self.stocks
            .values_mut()
            .for_each(|stock| stock.deal_again(peer));
        self.full.remove(peer);
        self.unconfirmed.deal_again(peer, None);
    }

    /// The peer has lost or voided its parts of our slots.
    pub(crate) fn on_slots_lost(&mut self, links: &mut Links, peer: MemberId) {
        // It may also have voided a share whose confirmation never came.
        self.discard(links, |_| true);
        self.stocks
            .values_mut()
            .for_each(|stock| stock.on_slots_lost(peer));
    }

    /// The peer lacks a used slot that it had confirmed. Unless that is known, so it may the spares.
    pub(crate) fn on_slot_lost(&mut self, links: &mut Links, peer: MemberId, slot: SlotId) {
        if slot.run == self.run && !self.lost_by(slot).contains(peer) {
            self.on_slots_lost(links, peer);
        }
    }

    /// A receiver will echo no slot of this run up to `last`, because a list of taken names has it.
    /// A new run is in no list. Each receiver waits twice as long each time, since it may be lying.
    pub(crate) fn on_taken(
        &mut self,
        cx: &Context,
        (links, entropy): (&mut Links, &mut dyn Entropy),
        peer: MemberId,
        last: SlotId,
    ) -> Fallible {
        let stock = self.stocks.get(&last.lane.presenter);
        let unused = stock.map(|stock| stock.spares().next().map_or(stock.next(), Spare::slot));
        let (count, free_at) = self.renewals.entry(peer).or_default();
        if !cx.is_due(*free_at) || !unused.is_some_and(|next| next.run == last.run && next <= last)
        {
            return Ok(());
        }
        (*count, *free_at) = (
            *count + 1,
            cx.now.steady + Duration::from_secs((1 << (*count).min(32)) - 1),
        );
        self.discard(links, |_| true);
        self.run = RunId(entropy.id()?);
        for (&presenter, stock) in &mut self.stocks {
            *stock = Stock::new(cx.lane_to(presenter), self.run);
        }
        Ok(())
    }

    /// Who has lost slots since this one was dealt, as far as this run knows.
    pub(crate) fn lost_by(&self, slot: SlotId) -> MemberSet {
        let stock = self.stocks.get(&slot.lane.presenter);
        stock.map(|stock| stock.lost_by(slot)).unwrap_or_default()
    }

    /// Releases what earlier runs left unused.
    pub(crate) fn on_link_up(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &mut Links,
        peer: MemberId,
    ) -> Fallible {
        let mut runs = RUNS.scan([]);
        while let Some((mut first, run)) = runs.next(disk)? {
            if first.run == self.run {
                continue;
            }
            if cx.has_surely_passed(run.expires) {
                RUNS.delete(disk, first.key())?;
            }
            first.counter = run.first_unused;
            links.piggyback(peer, Message::Release(first.range(u64::MAX)));
        }
        self.unconfirmed.deal_again(peer, None);
        self.dirty = true;
        Ok(())
    }

    /// The unused slots that were given up since the last call.
    pub(crate) fn take_discarded(&mut self) -> Vec<SlotRange> {
        std::mem::take(&mut self.discarded)
    }

    fn next_spare(&self, presenter: MemberId) -> Option<&Spare> {
        self.stocks.get(&presenter)?.spares().next()
    }

    /// Gives up unused slots, and says whether there were any.
    fn discard(&mut self, links: &mut Links, unusable: impl Fn(&Spare) -> bool) -> bool {
        let before = self.discarded.len();
        for range in self
            .stocks
            .values_mut()
            .flat_map(|stock| stock.discard(&unusable))
        {
            for peer in links.reachable().iter() {
                links.piggyback(peer, Message::Release(range));
            }
            self.discarded.push(range);
        }
        self.dirty = true;
        self.discarded.len() > before
    }
}

/// Notes where the used slots of a run and lane end, so that a later run can release the others.
fn record_run(cx: &Context, disk: &mut Disk, slot: SlotId, first_unused: u64) -> Fallible {
    let expires = cx.now.wall.plus(2 * cx.lifetime());
    let key = SlotId { counter: 0, ..slot }.key();
    RUNS.put(
        disk,
        key,
        &Run {
            first_unused,
            expires,
        },
    )
}

/// Whether `full` quotas keep the slots of a lane from being used.
fn is_blocked(cx: &Context, full: MemberSet, lane: Lane) -> bool {
    !stock::suffices(cx, lane, cx.receivers(lane).minus(full))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{P, Site, slot},
    };

    fn deal(site: &mut Site, dealer: &mut Dealer) {
        dealer
            .deal(
                &site.cx,
                &mut site.disk,
                &mut site.links,
                &mut site.entropy,
                |_| 1,
            )
            .unwrap();
    }

    /// A signer that has dealt two slots, which these receivers have stored.
    fn dealt(policy: Policy, stored_by: &[usize]) -> (Site, Dealer) {
        let (mut site, mut dealer) = (Site::new(policy, 0), Dealer::new(slot(0).run));
        dealer.expect_use(&site.cx, P[1], 0);
        deal(&mut site, &mut dealer);
        for peer in 1..5 {
            assert!(
                matches!(site.sent(peer)[..], [Message::Deal(range, _)] if range == slot(0).range(2))
            );
        }
        for &peer in stored_by {
            dealer
                .on_stored(&mut site.disk, P[peer], slot(0).range(2))
                .unwrap();
        }
        (site, dealer)
    }

    fn take(site: &mut Site, dealer: &mut Dealer) -> Option<u64> {
        Some(
            dealer
                .take(&site.cx, &mut site.disk, &mut site.links, P[1])
                .unwrap()?
                .id
                .counter,
        )
    }

    #[test]
    fn a_slot_is_used_once_and_only_if_enough_receivers_have_it() {
        for (policy, stored_by, usable) in [
            (Policy::Sealed, &[1, 2, 3, 4][..], true),
            (Policy::Sealed, &[1, 2, 3], false),
            (Policy::Threshold, &[1, 2, 3], true),
            (Policy::Threshold, &[2, 3, 4], false),
        ] {
            let (mut site, mut dealer) = dealt(policy, stored_by);
            let taken = std::iter::from_fn(|| take(&mut site, &mut dealer));
            assert_eq!(
                taken.collect::<Vec<_>>(),
                if usable { &[0, 1][..] } else { &[] }
            );
        }
    }

    #[test]
    fn no_link_gives_key_unless_all_can() {
        let (mut site, mut dealer) = (Site::new(Policy::Sealed, 0), Dealer::new(slot(0).run));
        while site
            .links
            .take_slot_key(&site.cx, slot(0).lane, P[4])
            .is_some()
        {}
        dealer.expect_use(&site.cx, P[1], 0);
        deal(&mut site, &mut dealer);
        assert_eq!(site.links[P[1]].status(&site.cx).usage.slot_bits, 0);
    }

    #[test]
    fn a_lost_seal_costs_the_slot_and_its_name_is_not_dealt_again() {
        let (mut site, mut dealer) = dealt(Policy::Sealed, &[1, 2, 3]);
        dealer.on_link_down(&mut site.links, P[4]);
        deal(&mut site, &mut dealer);
        assert!(
            matches!(site.sent(1)[..], [Message::Release(old), Message::Deal(new, _)]
        if (old, new) == (slot(0).range(2), slot(2).range(1)))
        );
    }

    #[test]
    fn a_used_slots_share_is_dealt_again_under_new_pads_until_it_is_stored() {
        let (mut site, mut dealer) = dealt(Policy::Threshold, &[1, 2, 3]);
        take(&mut site, &mut dealer).unwrap();
        let mut again = || {
            dealer.retransmit(P[4], slot(0).lane);
            deal(&mut site, &mut dealer);
            site.sent(4).remove(0)
        };
        assert!(
            matches!((again(), again()), (Message::Deal(a, x), Message::Deal(b, y))
        if a == slot(0).range(1) && a == b && x != y)
        );
        assert_eq!(site.store.rows(Table::Shares), 1);
        dealer
            .on_stored(&mut site.disk, P[4], slot(0).range(1))
            .unwrap();
        assert_eq!(site.store.rows(Table::Shares), 0);
    }

    #[test]
    fn the_next_run_releases_what_this_one_left_unused() {
        let (mut site, mut dealer) = dealt(Policy::Sealed, &[1, 2, 3, 4]);
        take(&mut site, &mut dealer).unwrap();
        Dealer::new(RunId(8))
            .on_link_up(&site.cx, &mut site.disk, &mut site.links, P[2])
            .unwrap();
        assert_eq!(site.sent(2), [Message::Release(slot(1).range(u64::MAX))]);
    }
}
