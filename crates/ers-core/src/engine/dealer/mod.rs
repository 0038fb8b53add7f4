//! The signer's stock of slots: dealing them, hearing that they are stored, and using them up.

mod owed;
mod stock;

use std::{collections::BTreeMap, time::Duration};

pub(super) use self::stock::Spare;
use self::{owed::Owed, stock::Stock};
use super::{Engine, holdings::MAX_DEAL, records::Run};
use crate::{
    Bits, Lane, MemberId, MemberSet, RunId, SlotId,
    message::{Message, SlotRange},
    protocol::secret::OneTime,
    store::{Cursor, Records, StoreError, Table},
};

/// How long dealing rests after a receiver has said that its quota is full.
const FULL_PAUSE: Duration = Duration::from_secs(5);

pub(super) struct Dealer {
    run: RunId,
    /// By presenter. Unused slots live only here, so a crash cannot reuse one.
    stocks: BTreeMap<MemberId, Stock>,
    owed: Vec<Owed>,
    /// The receivers whose last answer was that their quota is full.
    pub(super) full: MemberSet,
    /// Whether anything has happened that may allow or call for a deal.
    stirred: bool,
}

impl Dealer {
    pub(super) fn new(run: RunId, members: usize) -> Self {
        let owed = (0..members).map(|_| Owed::default()).collect();
        Self {
            run,
            stocks: BTreeMap::new(),
            owed,
            full: MemberSet::default(),
            stirred: false,
        }
    }

    pub(super) fn has_spare(&self, slot: SlotId) -> bool {
        self.stocks
            .get(&slot.lane.presenter)
            .is_some_and(|stock| stock.spares.iter().any(|spare| spare.slot == slot))
    }

    /// Who has confirmed the next slot for a presenter, if one has been dealt.
    pub(super) fn next_confirmed(&self, presenter: MemberId) -> Option<MemberSet> {
        Some(self.stocks.get(&presenter)?.spares.front()?.confirmed)
    }
}

impl Engine {
    /// Notes a new request to sign, behind `waiting` others for the same presenter.
    pub(super) fn expect_use(&mut self, presenter: MemberId, waiting: usize) {
        let quorum = self.env.parameters().scheme.confirmations();
        self.dealer
            .stocks
            .entry(presenter)
            .or_default()
            .expect_use(waiting, quorum);
        self.dealer.stirred = true;
    }

    /// The next slot for a presenter, if enough receivers have stored it. It is recorded as used.
    pub(super) fn take_slot(&mut self, presenter: MemberId) -> Result<Option<Spare>, StoreError> {
        // A signature should leave its user at least half a lifetime to present it.
        let stale = self
            .env
            .now
            .wall
            .plus(self.env.roster.terms().slot_lifetime_seconds / 2);
        if self
            .dealer
            .stocks
            .get(&presenter)
            .and_then(|stock| stock.spares.front())
            .is_some_and(|s| s.expires < stale)
        {
            self.discard_spares(|spare| spare.expires < stale);
        }
        let quorum = self.env.parameters().scheme.confirmations();
        let Some(mut spare) = self
            .dealer
            .stocks
            .get_mut(&presenter)
            .and_then(|stock| stock.take(quorum, self.env.now.steady))
        else {
            return Ok(None);
        };
        self.dealer.stirred = true;
        self.record_run(spare.slot.lane, spare.slot.counter + 1)?;
        self.owe_shares(&mut spare)?;
        Ok(Some(spare))
    }

    fn record_run(&mut self, lane: Lane, first_unused: u64) -> Result<(), StoreError> {
        let expires = self
            .env
            .now
            .wall
            .plus(2 * self.env.roster.terms().slot_lifetime_seconds);
        let key = SlotId {
            lane,
            run: self.dealer.run,
            counter: 0,
        }
        .key();
        self.env.store.write(
            Table::Runs,
            &key,
            &Run {
                first_unused,
                expires,
            },
        )
    }

    /// Deals what the stocks lack as far as key allows, and tells the links what more it takes.
    pub(super) fn deal(&mut self, waiting: &BTreeMap<MemberId, usize>) -> Result<(), StoreError> {
        if !self.dealer.stirred && !self.env.keys_arrived {
            return Ok(());
        }
        (self.dealer.stirred, self.env.keys_arrived) = (false, false);
        let mut wanted = vec![0; self.links.len()];
        for peer in self.reachable().iter() {
            wanted[peer.index()] += self.deal_owed_shares(peer)?;
        }
        // Short key goes to the presenters for which someone waits.
        let mut presenters: Vec<MemberId> = self.dealer.stocks.keys().copied().collect();
        presenters.sort_by_key(|presenter| !waiting.contains_key(presenter));
        for presenter in presenters {
            let Some(mut stock) = self.dealer.stocks.remove(&presenter) else {
                continue;
            };
            let lane = Lane {
                signer: self.env.me,
                presenter,
            };
            let lacking = stock.lacking(
                waiting.get(&presenter).copied().unwrap_or(0),
                self.env.settings.max_spare_slots,
            );
            let paused = !self.env.is_due(stock.paused_until);
            self.dealer.stirred |= paused;
            self.restock(
                &mut stock,
                lane,
                if paused { 0 } else { lacking as u64 },
                &mut wanted,
            )?;
            self.dealer.stocks.insert(presenter, stock);
        }
        self.links
            .iter_mut()
            .zip(wanted)
            .for_each(|(link, bits)| link.want_slot_bits(bits));
        Ok(())
    }

    /// The key that one slot of a lane takes from the link to `peer`.
    fn slot_bits(&self, lane: Lane, peer: MemberId) -> u64 {
        let parameters = self.env.parameters();
        let delivery = if peer == lane.presenter {
            parameters.delivery_key_bits()
        } else {
            0
        };
        (parameters.scheme.key_bits() + delivery).into()
    }

    fn restock(
        &mut self,
        stock: &mut Stock,
        lane: Lane,
        lacking: u64,
        wanted: &mut [u64],
    ) -> Result<(), StoreError> {
        let (reachable, quorum) = (
            self.reachable(),
            self.env.parameters().scheme.confirmations(),
        );
        self.deal_spare_shares(stock, lane, wanted);
        // One slot is enough to learn whether a full quota has room again.
        let lacking = if self.is_blocked(lane) {
            lacking.min(stock.spares.is_empty().into())
        } else {
            lacking
        };
        if lacking == 0 || reachable.len() < quorum || !reachable.contains(lane.presenter) {
            return Ok(());
        }
        // No link gives key for a slot unless enough links can: nothing is half spent.
        let affordable = |peer| self.link(peer).slot_bits() / self.slot_bits(lane, peer);
        let mut counts: Vec<u64> = reachable.iter().map(affordable).collect();
        counts.sort_unstable_by(|a, b| b.cmp(a));
        let count = lacking
            .min(MAX_DEAL)
            .min(counts[quorum - 1])
            .min(affordable(lane.presenter));
        if count > 0 {
            if stock.next == 0 {
                self.record_run(lane, 0)?;
            }
            let range = SlotRange {
                first: SlotId {
                    lane,
                    run: self.dealer.run,
                    counter: stock.next,
                },
                count,
            };
            stock.next += count;
            let spares = self.deal_range(range)?;
            stock.add(spares, count == lacking);
            self.deal_spare_shares(stock, lane, wanted);
            self.dealer.stirred |= count == MAX_DEAL;
        }
        for peer in reachable.iter() {
            wanted[peer.index()] += (lacking - count) * self.slot_bits(lane, peer);
        }
        Ok(())
    }

    /// Makes new slots. The links have the key for them.
    fn deal_range(&mut self, range: SlotRange) -> Result<Vec<Spare>, StoreError> {
        let roster = self.env.roster.clone();
        let (scheme, lane) = (&roster.parameters().scheme, range.first.lane);
        let expires = self.env.now.wall.plus(roster.terms().slot_lifetime_seconds);
        let receivers = self.receivers(lane);
        let mut seals = vec![Vec::new(); receivers.len()];
        let mut spares = Vec::new();
        for slot in range.slots() {
            let mut delivery_key = OneTime::default();
            let take = |peer| {
                slot_key(
                    &mut self.links,
                    roster.parameters(),
                    lane,
                    peer,
                    &mut delivery_key,
                )
            };
            let deal = scheme.deal(
                || receivers.iter().map(take).collect(),
                &mut *self.env.entropy,
            )?;
            spares.push(Spare {
                delivery_key,
                dealt: receivers.iter().take(deal.seals.len()).collect(),
                shares: receivers.iter().zip(deal.shares).collect(),
                ..Spare::new(slot, deal.key, expires)
            });
            seals
                .iter_mut()
                .zip(deal.seals)
                .for_each(|(all, seal)| all.push(seal));
        }
        for (peer, seals) in receivers
            .iter()
            .zip(seals)
            .filter(|(_, seals)| !seals.is_empty())
        {
            self.send(peer, Message::Deal(range, Bits::join(&seals)));
        }
        Ok(spares)
    }

    /// Takes one slot's key from a link, and from the presenter's link the delivery key too.
    fn slot_key(&mut self, lane: Lane, peer: MemberId, delivery_key: &mut OneTime) -> OneTime {
        slot_key(
            &mut self.links,
            self.env.parameters(),
            lane,
            peer,
            delivery_key,
        )
    }

    /// Under `threshold`, deals each receiver its shares of spare slots as its link's key allows.
    fn deal_spare_shares(&mut self, stock: &mut Stock, lane: Lane, wanted: &mut [u64]) {
        for peer in self.reachable().iter() {
            let bits = self.slot_bits(lane, peer);
            let mut deals: Vec<(SlotRange, Vec<Bits>)> = Vec::new();
            let mut missing = 0;
            for spare in stock
                .spares
                .iter_mut()
                .filter(|spare| !spare.dealt.contains(peer))
            {
                let Some(share) = spare.shares.get(&peer) else {
                    continue;
                };
                if self.link(peer).slot_bits() < bits {
                    missing += bits;
                    continue;
                }
                let covered = share.encrypt(self.slot_key(lane, peer, &mut spare.delivery_key));
                spare.dealt.insert(peer);
                match deals.last_mut() {
                    Some((range, all))
                        if range.first.counter + range.count == spare.slot.counter
                            && range.count < MAX_DEAL =>
                    {
                        range.count += 1;
                        all.push(covered);
                    }
                    _ => deals.push((
                        SlotRange {
                            first: spare.slot,
                            count: 1,
                        },
                        vec![covered],
                    )),
                }
            }
            for (range, shares) in deals {
                self.send(peer, Message::Deal(range, Bits::join(&shares)));
            }
            wanted[peer.index()] = wanted[peer.index()].max(missing);
        }
    }

    pub(super) fn on_stored(&mut self, peer: MemberId, range: SlotRange) -> Result<(), StoreError> {
        self.dealer.stirred |= self.dealer.full.remove(peer);
        if let Some(stock) = self.dealer.stocks.get_mut(&range.first.lane.presenter) {
            // Only what was dealt in this epoch can be confirmed.
            for spare in stock
                .spares
                .iter_mut()
                .filter(|s| range.contains(s.slot) && s.dealt.contains(peer))
            {
                spare.confirmed.insert(peer);
                spare.shares.remove(&peer);
            }
        }
        self.on_shares_stored(peer, range)
    }

    pub(super) fn on_full(&mut self, peer: MemberId, range: SlotRange) {
        self.dealer.full.insert(peer);
        if self.is_blocked(range.first.lane) {
            let unconfirmed =
                |spare: &Spare| range.contains(spare.slot) && !spare.confirmed.contains(peer);
            if self.discard_spares(unconfirmed)
                && let Some(stock) = self.dealer.stocks.get_mut(&range.first.lane.presenter)
            {
                stock.paused_until = self.env.now.steady + FULL_PAUSE;
            }
        }
    }

    /// Whether full quotas keep the slots of a lane from being used.
    fn is_blocked(&self, lane: Lane) -> bool {
        let willing = self.receivers(lane).minus(self.dealer.full);
        willing.len() < self.env.parameters().scheme.confirmations()
            || !willing.contains(lane.presenter)
    }

    /// Gives up unused slots, and says whether there were any.
    pub(super) fn discard_spares(&mut self, unusable: impl Fn(&Spare) -> bool) -> bool {
        let ranges: Vec<SlotRange> = self
            .dealer
            .stocks
            .values_mut()
            .flat_map(|stock| stock.discard(&unusable))
            .collect();
        for &range in &ranges {
            self.signer.reports.retain(|&slot, _| !range.contains(slot));
            self.links
                .iter_mut()
                .for_each(|link| link.send_along(Message::Release(range)));
        }
        self.dealer.stirred = true;
        !ranges.is_empty()
    }

    /// A deal that was not confirmed may be lost with the epoch's key. A share can be dealt
    /// again under a new pad; a seal or a delivery key cannot.
    pub(super) fn dealer_link_down(&mut self, peer: MemberId) {
        self.discard_spares(|spare| {
            let lost = spare.dealt.contains(peer) && !spare.confirmed.contains(peer);
            lost && (peer == spare.slot.lane.presenter || !spare.shares.contains_key(&peer))
        });
        for spare in self
            .dealer
            .stocks
            .values_mut()
            .flat_map(|stock| &mut stock.spares)
        {
            if !spare.confirmed.contains(peer) {
                spare.dealt.remove(peer);
            }
        }
        self.dealer.full.remove(peer);
        self.dealer.owed[peer.index()] = Owed::default();
    }

    /// Releases what earlier runs left unused.
    pub(super) fn dealer_link_up(
        &mut self,
        peer: MemberId,
        renewed: bool,
    ) -> Result<(), StoreError> {
        if renewed {
            self.discard_spares(|spare| spare.confirmed.contains(peer));
        }
        let mut cursor = Cursor::new(Table::Runs, &[]);
        while let Some((slot, run)) = cursor.next::<Run>(&mut *self.env.store)? {
            if slot.run == self.dealer.run {
                continue;
            }
            if run.expires < self.env.now.wall {
                self.env.store.delete(Table::Runs, &slot.key())?;
            }
            let first = SlotId {
                counter: run.first_unused,
                ..slot
            };
            self.links[peer.index()].send_along(Message::Release(SlotRange {
                first,
                count: u64::MAX,
            }));
        }
        (self.dealer.owed[peer.index()].due, self.dealer.stirred) = (true, true);
        Ok(())
    }
}

fn slot_key(
    links: &mut [crate::link::Link],
    parameters: &crate::Parameters,
    lane: Lane,
    peer: MemberId,
    delivery_key: &mut OneTime,
) -> OneTime {
    let link = &mut links[peer.index()];
    let mut take = |bits| {
        link.take_slot_key(true, bits)
            .expect("the caller counted the link's key")
    };
    let key = take(parameters.scheme.key_bits());
    if peer == lane.presenter {
        *delivery_key = take(parameters.delivery_key_bits());
    }
    key
}
