//! A receiver's stored slots, from their deal until their first vote or their end.

use super::{Engine, instance::Instance, records::Holding};
use crate::{
    Bits, Closure, Fault, Lane, SlotId,
    message::{Message, SlotRange},
    protocol::secret::CheckKey,
    store::{Cursor, Records, StoreError, Table},
};

/// The most slots in one deal.
pub(super) const MAX_DEAL: u64 = 1024;

impl Engine {
    pub(super) fn on_deal(&mut self, range: SlotRange, seals: &Bits) -> Result<(), StoreError> {
        let roster = self.env.roster.clone();
        let (parameters, lane) = (roster.parameters(), range.first.lane);
        let (scheme, signer) = (&parameters.scheme, lane.signer.index());
        let delivery_bits = if lane.presenter == self.env.me {
            parameters.delivery_key_bits()
        } else {
            0
        };
        let well_formed = (1..=MAX_DEAL).contains(&range.count)
            && range.first.counter.checked_add(range.count).is_some()
            && u64::from(seals.len()) == range.count * u64::from(scheme.seal_bits());
        if !well_formed {
            self.env.blame(lane.signer, Fault::Malformed);
            // The two ends no longer agree on how much key was taken.
            self.links[signer].close(&mut self.env, Closure::Malformed);
            return Ok(());
        }

        // What fits is stored, or a deal larger than the quota would be refused for ever.
        let mut stored = SlotRange { count: 0, ..range };
        let expires = self.env.now.wall.plus(roster.terms().slot_lifetime_seconds);
        for (slot, index) in range.slots().zip(0..) {
            // The key is taken even for a slot that is not stored, to stay in step with the signer.
            let link = &mut self.links[signer];
            let Some((key, delivery_key)) = link
                .take_slot_key(false, scheme.key_bits())
                .zip(link.take_slot_key(false, delivery_bits))
            else {
                link.close(&mut self.env, Closure::Malformed);
                return Ok(());
            };
            if stored.count < index.into() {
                continue;
            }
            if !self.knows_slot(slot)? {
                if !self.has_slot_room(lane) {
                    continue;
                }
                let part = scheme.accept(
                    key,
                    &seals.slice(index * scheme.seal_bits(), scheme.seal_bits()),
                );
                self.env.store.write(
                    Table::Slots,
                    &slot.key(),
                    &Holding {
                        part,
                        delivery_key: CheckKey::new(delivery_key),
                        expires,
                    },
                )?;
                self.unused_slots[signer] += 1;
                self.env.must_sync = true;
                if self.instances.contains_key(&slot) {
                    self.dirty.insert(slot);
                }
            }
            stored.count += 1;
        }
        if stored.count > 0 {
            self.send(lane.signer, Message::Stored(stored));
        }
        if let Some(first) = range.slots().nth(stored.count as usize) {
            let count = range.count - stored.count;
            self.send(lane.signer, Message::Full(SlotRange { first, count }));
            // Only a share can be dealt again, and the presenter's comes with a delivery key.
            if scheme.deals_again() && lane.presenter != self.env.me {
                self.refused_deals.insert(lane);
            }
        }
        Ok(())
    }

    fn has_slot_room(&self, lane: Lane) -> bool {
        self.unused_slots[lane.signer.index()] < self.env.settings.max_unused_slots
    }

    /// Asks again for refused shares once there is room, since a quorum may need this node's.
    pub(super) fn recall_refused_deals(&mut self) {
        for lane in std::mem::take(&mut self.refused_deals) {
            if self.has_slot_room(lane) {
                self.missed(lane.signer, lane);
            } else {
                self.refused_deals.insert(lane);
                self.env.is_due(self.next_sweep);
            }
        }
    }

    /// Whether the name is taken. The first deal of a name stands.
    fn knows_slot(&mut self, slot: SlotId) -> Result<bool, StoreError> {
        Ok(self
            .instances
            .get(&slot)
            .is_some_and(|instance| instance.part.is_some())
            || self.env.store.contains(Table::Slots, &slot.key())?
            || self.is_finished(slot)?)
    }

    pub(super) fn on_release(&mut self, range: SlotRange) -> Result<(), StoreError> {
        let mut cursor = Cursor::new(Table::Slots, &range.first.lane.key());
        cursor.seek(range.first.key());
        while let Some((slot, _)) = cursor.next::<Holding>(&mut *self.env.store)? {
            if !range.contains(slot) {
                break;
            }
            self.delete_holding(slot)?;
        }
        Ok(())
    }

    pub(super) fn holding(&mut self, slot: SlotId) -> Result<Option<Holding>, StoreError> {
        self.env.store.read(Table::Slots, &slot.key())
    }

    /// Moves the slot's secret into an instance that votes, where it never expires.
    pub(super) fn adopt(
        &mut self,
        instance: &mut Instance,
        holding: Holding,
    ) -> Result<(), StoreError> {
        (instance.part, instance.unsaved) = (Some(holding.part), true);
        self.delete_holding(instance.slot)
    }

    fn delete_holding(&mut self, slot: SlotId) -> Result<(), StoreError> {
        let count = &mut self.unused_slots[slot.lane.signer.index()];
        *count = count.saturating_sub(1);
        self.env.store.delete(Table::Slots, &slot.key())
    }

    /// Counts the unused slots, and deletes those that expired a whole lifetime ago. Until then
    /// one that was presented elsewhere in time can still be decided here.
    pub(super) fn sweep_holdings(&mut self) -> Result<(), StoreError> {
        let lifetime = self.env.roster.terms().slot_lifetime_seconds;
        self.unused_slots.fill(0);
        let mut cursor = Cursor::new(Table::Slots, &[]);
        while let Some((slot, holding)) = cursor.next::<Holding>(&mut *self.env.store)? {
            let count = self.unused_slots.get_mut(slot.lane.signer.index());
            *count.ok_or(StoreError::Damaged(Table::Slots))? += 1;
            if holding.expires.plus(lifetime) < self.env.now.wall {
                self.delete_holding(slot)?;
            }
        }
        Ok(())
    }
}
