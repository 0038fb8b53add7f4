//! The verdicts that receivers report to the signer.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    Context, Disk, Fallible, Links, MemberId, MemberSet, Rows, SlotId, Verdict,
    engine::records::RESTORED_PREFIX,
    ledger::Entry,
    message::{Message, SlotRange},
    protocol::bracha::{Conflict, Tally},
    store::Table,
};

const AWAITING: Rows<()> = Rows::new(Table::Awaiting);
const RESTORED: Rows<()> = Rows::new(Table::Meta);

/// The most questions to one receiver at the start of an epoch.
const MAX_ASKED: usize = 65_536;

#[derive(Default)]
pub(crate) struct Reports {
    tallies: BTreeMap<SlotId, Tally<Verdict>>,
    /// The used slots that have no entry yet, because their documents are being hashed.
    hashing: BTreeSet<SlotId>,
    /// On whom the presenters say that signatures are stuck.
    stuck: BTreeMap<SlotId, MemberSet>,
    /// The signatures that had no verdict when the store was restored.
    restored: BTreeSet<SlotId>,
}

impl Reports {
    pub(crate) fn open(disk: &mut Disk) -> Fallible<Self> {
        let (mut reports, mut rows) = (Self::default(), RESTORED.scan(RESTORED_PREFIX));
        while let Some((slot, ())) = rows.next(disk)? {
            if AWAITING.has(disk, slot.key())? {
                reports.restored.insert(slot);
            } else {
                RESTORED.delete(disk, [RESTORED_PREFIX, &slot.key()].concat())?;
            }
        }
        Ok(reports)
    }

    /// A receiver reports only until it is acknowledged, which a restore may have undone.
    pub(crate) fn on_link_up(&self, cx: &Context, links: &mut Links, peer: MemberId) {
        let most = if cx.speaks_version_2() { MAX_ASKED } else { 0 };
        for &slot in self.restored.iter().take(most) {
            links.send(cx, peer, Message::Ask(slot));
        }
    }

    pub(crate) fn was_restored(&self, slot: SlotId) -> bool {
        self.restored.contains(&slot)
    }

    /// Takes a presenter's word on a signature that awaits its verdict, and says whether it is new.
    pub(crate) fn on_stuck(&mut self, slot: SlotId, awaited: MemberSet) -> bool {
        self.stuck.insert(slot, awaited).is_none()
    }

    pub(crate) fn stuck(&self) -> &BTreeMap<SlotId, MemberSet> {
        &self.stuck
    }

    pub(crate) fn on_abandoned(&mut self, slot: SlotId) {
        self.hashing.remove(&slot);
        self.tallies.remove(&slot);
    }

    pub(crate) fn on_slot_used(&mut self, slot: SlotId) {
        self.hashing.insert(slot);
    }

    pub(crate) fn on_signed(&mut self, disk: &mut Disk, slot: SlotId) -> Fallible {
        self.hashing.remove(&slot);
        AWAITING.put(disk, slot.key(), &())
    }

    /// Whether the slot was used, and has no verdict here.
    pub(crate) fn awaits(&self, disk: &mut Disk, slot: SlotId) -> Fallible<bool> {
        Ok(self.hashing.contains(&slot) || AWAITING.has(disk, slot.key())?)
    }

    pub(crate) fn record(
        &mut self,
        from: MemberId,
        slot: SlotId,
        verdict: Verdict,
    ) -> Result<(), Conflict> {
        self.tallies.entry(slot).or_default().record(from, verdict)
    }

    pub(crate) fn reporters(&self, slot: SlotId) -> Option<MemberSet> {
        self.tallies.get(&slot).map(Tally::voters)
    }

    /// Takes t + 1 matching reports as this node's own verdict, since one of them is honest.
    /// Returns who has reported, and the decided entry unless this node never used the slot.
    pub(crate) fn count(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        slot: SlotId,
    ) -> Fallible<Option<(MemberSet, Option<Entry>)>> {
        let tally = self
            .tallies
            .get(&slot)
            .filter(|_| !self.hashing.contains(&slot));
        let quorum = cx.parameters().tolerated() + 1;
        let Some((&verdict, reporters)) =
            tally.and_then(|t| Some((t.reaching(quorum)?, t.voters())))
        else {
            return Ok(None);
        };
        self.tallies.remove(&slot);
        self.stuck.remove(&slot);
        self.restored.remove(&slot);
        AWAITING.delete(disk, slot.key())?;
        let entry = disk.decide(cx, &slot.name(&cx.roster), verdict, None)?;
        Ok(Some((reporters, entry)))
    }

    /// These slots were given up unused.
    pub(crate) fn forget(&mut self, range: SlotRange) {
        self.tallies.retain(|&slot, _| !range.contains(slot));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{P, Site, slot},
    };

    #[test]
    fn the_verdict_takes_t_plus_one_matching_reports_and_the_signers_entry() {
        let (mut site, mut reports) = (Site::new(Policy::Sealed, 0), Reports::default());
        reports.on_slot_used(slot(0));
        for (from, verdict) in [
            (1, Verdict::Invalid),
            (2, Verdict::Valid),
            (3, Verdict::Valid),
        ] {
            reports.record(P[from], slot(0), verdict).unwrap();
            assert!(
                reports
                    .count(&site.cx, &mut site.disk, slot(0))
                    .unwrap()
                    .is_none()
            );
        }
        assert_eq!(reports.record(P[1], slot(0), Verdict::Valid), Err(Conflict));
        let envelope = site.body(slot(0), b"yes").envelope;
        site.disk
            .record(&site.cx, (envelope, Vec::new()), None, None)
            .unwrap();
        reports.on_signed(&mut site.disk, slot(0)).unwrap();
        let (reporters, entry) = reports
            .count(&site.cx, &mut site.disk, slot(0))
            .unwrap()
            .unwrap();
        assert_eq!(
            (reporters.len(), entry.unwrap().verdict),
            (3, Some(Verdict::Valid))
        );
        assert!(!reports.awaits(&mut site.disk, slot(0)).unwrap());
    }

    #[test]
    fn reports_on_an_unused_slot_make_no_entry() {
        let (mut site, mut reports) = (Site::new(Policy::Sealed, 0), Reports::default());
        for (from, counted) in [(1, None), (2, Some(false))] {
            reports.record(P[from], slot(0), Verdict::Valid).unwrap();
            let count = reports.count(&site.cx, &mut site.disk, slot(0)).unwrap();
            assert_eq!(count.map(|(_, entry)| entry.is_some()), counted);
        }
    }
}
