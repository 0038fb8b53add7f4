//! A receiver's parts of slots, from their deal until its first vote or their end.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    Bits, Context, Disk, Fallible, Fault, Lane, Links, MemberId, Outputs, Rows, SlotId,
    engine::records::StoredSlot,
    message::{MAX_DEAL, Message, SlotRange},
    protocol::secret::CheckKey,
    store::{StoreError, Table},
};

const SLOTS: Rows<StoredSlot> = Rows::new(Table::Slots);

#[derive(Default)]
pub(crate) struct StoredSlots {
    /// By signer.
    counts: BTreeMap<MemberId, usize>,
    /// The lanes in which shares that can be dealt again found the quota full.
    refused: BTreeSet<Lane>,
}

impl StoredSlots {
    /// Stores what fits the quota, unless a name `is_taken`: the first deal of a name stands.
    /// False if the two ends no longer agree on how much key was taken.
    pub(crate) fn on_deal(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        (links, out): (&mut Links, &mut Outputs),
        (range, dealt): (SlotRange, &Bits),
        is_taken: impl Fn(&mut Disk, SlotId) -> Fallible<bool>,
    ) -> Fallible<bool> {
        let (lane, bits) = (range.first.lane, cx.scheme().dealt_bits());
        let well_formed = (1..=MAX_DEAL).contains(&range.count)
            && range.first.counter.checked_add(range.count).is_some()
            && u64::from(dealt.len()) == range.count * u64::from(bits);
        if !well_formed {
            out.blame(lane.signer, Fault::Malformed);
            return Ok(false);
        }
        let (mut stored, expires) = (range.first.range(0), cx.now.wall.plus(cx.lifetime()));
        for (slot, index) in range.slots().zip(0..) {
            // The key is taken even for a slot that is not stored, to stay in step with the signer.
            let Some((key, delivery_key)) = links.take_slot_key(cx, lane, cx.me) else {
                return Ok(false);
            };
            if stored.count < index.into() {
                continue;
            }
            if !(SLOTS.has(disk, slot.key())? || is_taken(disk, slot)?) {
                if !self.has_room(cx, lane) {
                    continue;
                }
                let part = cx.scheme().accept(key, &dealt.slice(index * bits, bits));
                let delivery_key = CheckKey::new(delivery_key);
                SLOTS.put(
                    disk,
                    slot.key(),
                    &StoredSlot {
                        part,
                        delivery_key,
                        expires,
                    },
                )?;
                disk.require_sync();
                *self.counts.entry(lane.signer).or_default() += 1;
            }
            stored.count += 1;
        }
        if stored.count > 0 {
            links.send(cx, lane.signer, Message::Stored(stored));
        }
        if let Some(first) = range.slots().nth(stored.count as usize) {
            links.send(
                cx,
                lane.signer,
                Message::Full(first.range(range.count - stored.count)),
            );
            // The presenter's share came with a delivery key, and cannot be dealt again.
            if cx.scheme().deals_again() && lane.presenter != cx.me {
                self.refused.insert(lane);
            }
        }
        Ok(true)
    }

    /// The lanes that have room again for refused shares, which a quorum may need.
    pub(crate) fn take_refused(&mut self, cx: &Context) -> BTreeSet<Lane> {
        let (room, full) = self
            .refused
            .iter()
            .partition(|&&lane| self.has_room(cx, lane));
        self.refused = full;
        room
    }

    pub(crate) fn awaits_room(&self) -> bool {
        !self.refused.is_empty()
    }

    pub(crate) fn on_release(&mut self, disk: &mut Disk, range: SlotRange) -> Fallible {
        let mut rows = SLOTS.scan(range.first.lane.key());
        rows.seek(range.first.key());
        while let Some((slot, _)) = rows.next(disk)?.filter(|(slot, _)| range.contains(*slot)) {
            self.remove(disk, slot)?;
        }
        Ok(())
    }

    pub(crate) fn get(&self, disk: &mut Disk, slot: SlotId) -> Fallible<Option<StoredSlot>> {
        SLOTS.get(disk, slot.key())
    }

    pub(super) fn remove(&mut self, disk: &mut Disk, slot: SlotId) -> Fallible {
        let count = self.counts.entry(slot.lane.signer).or_default();
        *count = count.saturating_sub(1);
        SLOTS.delete(disk, slot.key())
    }

    /// Counts the slots, and deletes those that expired a whole lifetime ago. Until then one that
    /// was presented elsewhere in time can still be decided here.
    pub(crate) fn sweep(&mut self, cx: &Context, disk: &mut Disk) -> Fallible {
        self.counts.clear();
        let mut rows = SLOTS.scan([]);
        while let Some((slot, stored)) = rows.next(disk)? {
            if !cx.roster.has(slot.lane.signer) {
                return Err(StoreError::Damaged(Table::Slots));
            }
            *self.counts.entry(slot.lane.signer).or_default() += 1;
            if stored.expires.plus(cx.lifetime()) < cx.now.wall
                && cx.has_surely_passed(stored.expires)
            {
                self.remove(disk, slot)?;
            }
        }
        Ok(())
    }

    fn has_room(&self, cx: &Context, lane: Lane) -> bool {
        self.counts.get(&lane.signer).unwrap_or(&0) < &cx.settings.max_unused_slots
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{LANE, P, Site, slot},
    };

    impl StoredSlots {
        /// Takes a deal of zeros, in which slot 99 is taken.
        pub(in crate::engine) fn deal(&mut self, site: &mut Site, range: SlotRange) -> bool {
            let dealt = Bits::zeros(range.count as u32 * site.cx.scheme().dealt_bits());
            let (outbox, is_taken) = ((&mut site.links, &mut site.out), |_: &mut Disk, s| {
                Ok(s == slot(99))
            });
            self.on_deal(&site.cx, &mut site.disk, outbox, (range, &dealt), is_taken)
                .unwrap()
        }
    }

    #[test]
    fn what_fits_the_quota_is_stored_durably_and_all_key_is_taken() {
        let (mut site, mut slots) = (Site::new(Policy::Threshold, 2), StoredSlots::default());
        site.cx.settings.max_unused_slots = 2;
        assert!(slots.deal(&mut site, slot(0).range(5)));
        assert_eq!(
            site.sent(0),
            [
                Message::Stored(slot(0).range(2)),
                Message::Full(slot(2).range(3))
            ]
        );
        let taken = site.links[P[0]].status(&site.cx).usage.slot_bits;
        assert_eq!(taken, 5 * u64::from(site.cx.scheme().key_bits()));
        site.disk.commit().unwrap();
        assert_eq!(site.store.backup().rows(Table::Slots), 2);

        assert!(slots.take_refused(&site.cx).is_empty());
        slots
            .on_release(&mut site.disk, slot(1).range(u64::MAX))
            .unwrap();
        assert_eq!(slots.take_refused(&site.cx), [LANE].into());
    }

    #[test]
    fn the_first_deal_of_a_name_stands() {
        let (mut site, mut slots) = (Site::new(Policy::Sealed, 2), StoredSlots::default());
        let mut share = || {
            assert!(slots.deal(&mut site, slot(98).range(2)));
            slots
                .get(&mut site.disk, slot(98))
                .unwrap()
                .unwrap()
                .part
                .expose()
        };
        assert_eq!(share(), share());
        assert_eq!(site.store.rows(Table::Slots), 1);
    }

    #[test]
    fn a_malformed_deal_or_one_without_key_puts_the_link_out_of_step() {
        let (mut site, mut slots) = (Site::new(Policy::Sealed, 2), StoredSlots::default());
        assert!(!slots.deal(&mut site, slot(0).range(0)));
        assert_eq!(site.faults(), [(P[0], Fault::Malformed)]);
        assert!(!slots.deal(&mut site, slot(0).range(MAX_DEAL)));
        assert_eq!(site.sent(0), []);
    }
}
