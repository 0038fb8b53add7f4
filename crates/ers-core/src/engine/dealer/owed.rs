//! Under `threshold`, the shares of used slots that a receiver has not confirmed. An echo quorum
//! may need them, so they are kept on disk and dealt until the slot is decided or expires.

use std::collections::BTreeSet;

use super::Spare;
use crate::{
    Engine, Lane, MemberId, SlotId,
    engine::records::OwedShare,
    message::{Message, SlotRange},
    protocol::secret::OneTime,
    store::{Cursor, Records, StoreError, Table},
};

/// The most owed shares on their way to one receiver.
const IN_FLIGHT: usize = 256;

#[derive(Default)]
pub(super) struct Owed {
    /// Whether the store may hold shares that are not on their way.
    pub(super) due: bool,
    in_flight: BTreeSet<SlotId>,
}

fn key(peer: MemberId, slot: SlotId) -> Vec<u8> {
    [vec![peer.0], slot.key()].concat()
}

impl Engine {
    pub(super) fn owe_shares(&mut self, spare: &mut Spare) -> Result<(), StoreError> {
        for (peer, share) in std::mem::take(&mut spare.shares) {
            self.env.store.write(
                Table::Shares,
                &key(peer, spare.slot),
                &OwedShare {
                    share,
                    expires: spare.expires,
                },
            )?;
            let owed = &mut self.dealer.owed[peer.index()];
            if spare.dealt.contains(peer) {
                owed.in_flight.insert(spare.slot);
            } else {
                owed.due = true;
            }
        }
        Ok(())
    }

    /// Deals owed shares, and returns the key that it lacks for more.
    pub(super) fn deal_owed_shares(&mut self, peer: MemberId) -> Result<u64, StoreError> {
        let owed = &self.dealer.owed[peer.index()];
        if !owed.due || owed.in_flight.len() > IN_FLIGHT / 2 {
            return Ok(0);
        }
        let (mut cursor, mut seen, mut lacking) = (Cursor::new(Table::Shares, &[peer.0]), 0, 0);
        while seen < IN_FLIGHT {
            let Some((slot, owed)) = cursor.next::<OwedShare>(&mut *self.env.store)? else {
                self.dealer.owed[peer.index()].due = lacking > 0;
                break;
            };
            if owed.expires < self.env.now.wall {
                self.forget_share(peer, slot)?;
                continue;
            }
            seen += 1;
            let bits = self.slot_bits(slot.lane, peer);
            if self.dealer.owed[peer.index()].in_flight.contains(&slot) {
                continue;
            } else if self.link(peer).slot_bits() < bits {
                lacking += bits;
            } else {
                // The presenter confirms a slot before it is used, so no delivery key is taken here.
                let covered =
                    owed.share
                        .encrypt(self.slot_key(slot.lane, peer, &mut OneTime::default()));
                self.send(
                    peer,
                    Message::Deal(
                        SlotRange {
                            first: slot,
                            count: 1,
                        },
                        covered,
                    ),
                );
                self.dealer.owed[peer.index()].in_flight.insert(slot);
            }
        }
        Ok(lacking)
    }

    pub(super) fn on_shares_stored(
        &mut self,
        peer: MemberId,
        range: SlotRange,
    ) -> Result<(), StoreError> {
        let in_flight = self.dealer.owed[peer.index()]
            .in_flight
            .range(range.first..)
            .copied();
        let stored: Vec<SlotId> = in_flight.take_while(|&slot| range.contains(slot)).collect();
        stored
            .into_iter()
            .try_for_each(|slot| self.forget_share(peer, slot))
    }

    /// A receiver has room again for the shares that it refused.
    pub(in crate::engine) fn repeat_shares(&mut self, peer: MemberId, lane: Lane) {
        if peer == lane.presenter {
            return;
        }
        let stock = self.dealer.stocks.get_mut(&lane.presenter);
        for spare in stock.into_iter().flat_map(|stock| &mut stock.spares) {
            if spare.shares.contains_key(&peer) {
                spare.dealt.remove(peer);
            }
        }
        let owed = &mut self.dealer.owed[peer.index()];
        owed.in_flight.retain(|slot| slot.lane != lane);
        (owed.due, self.dealer.stirred) = (true, true);
    }

    /// A decided slot needs no more shares: its READYs carry everyone to the verdict.
    pub(in crate::engine) fn forget_shares(&mut self, slot: SlotId) -> Result<(), StoreError> {
        if self.env.parameters().scheme.confirmations() < self.env.parameters().receivers() {
            for peer in self.receivers(slot.lane).iter() {
                self.forget_share(peer, slot)?;
            }
        }
        Ok(())
    }

    fn forget_share(&mut self, peer: MemberId, slot: SlotId) -> Result<(), StoreError> {
        let owed = &mut self.dealer.owed[peer.index()];
        self.dealer.stirred |= owed.in_flight.remove(&slot) && owed.due;
        self.env.store.delete(Table::Shares, &key(peer, slot))
    }
}
