//! How many bytes of decided documents are kept, and for whom.
//!
//! The count follows the ledger's journal, which every new row and every verdict passes through,
//! and is stored with how far it has come. So it costs a slot nothing as it is decided, a start
//! reads one row, and a store that was never counted is counted while the node runs.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Kept, walk::Walk};
use crate::{
    Fallible, Name, Verdict,
    ledger::{Journal, Row},
    store::{Records, Store, StoreError, Table},
};

/// In `meta`. The digit is the row's version.
const KEY: &[u8] = b"usage1";

/// The bytes of the documents that a node keeps with a verdict.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Usage {
    /// The last sequence number of the ledger that is counted.
    pub through: u64,
    /// Those that are `valid`, by signer.
    pub valid: BTreeMap<Name, u64>,
    /// The others by signer and presenter, since a presenter can broadcast anything in a signer's name.
    pub invalid: BTreeMap<(Name, Name), u64>,
}

impl Usage {
    fn account(&mut self, row: &Row) -> Option<&mut u64> {
        let slot = &row.entry.envelope.header.slot;
        let (signer, presenter) = (slot.signer.clone(), slot.presenter.clone());
        Some(match row.entry.verdict? {
            Verdict::Valid => self.valid.entry(signer).or_default(),
            Verdict::Invalid => self.invalid.entry((signer, presenter)).or_default(),
        })
    }

    /// Counts one more stretch of a ledger that ends at `last`, and says whether there was one.
    fn catch_up(&mut self, store: &mut dyn Store, last: u64) -> Fallible<bool> {
        if self.through >= last {
            return Ok(false);
        }
        let mut walk = Walk::after(store, self.through)?;
        while let Some(row) = walk.next(store)? {
            if let Some(kept) = Kept::of(store, row.entry.payload)?
                && let Some(account) = self.account(&row)
            {
                *account = account.saturating_add(kept.bytes());
            }
        }
        self.through = Some(walk.through)
            .filter(|&to| to > self.through)
            .unwrap_or(last);
        Ok(true)
    }

    /// Takes so many bytes of a row's off, and says whether the row was counted.
    fn subtract(&mut self, row: &Row, bytes: u64) -> bool {
        let counted = row.entry.sequence <= self.through;
        if counted && let Some(account) = self.account(row) {
            *account = account.saturating_sub(bytes);
            self.valid.retain(|_, bytes| *bytes > 0);
            self.invalid.retain(|_, bytes| *bytes > 0);
        }
        counted
    }
}

/// The stored row.
#[derive(Default, Serialize, Deserialize)]
struct Counts {
    in_force: Usage,
    /// One that has begun again from nothing, and takes the other's place once it has caught up.
    fresh: Option<Usage>,
}

impl Counts {
    /// A damaged row is counted again.
    fn read(store: &mut dyn Store) -> Fallible<Self> {
        match store.read(Table::Meta, KEY) {
            Err(StoreError::Damaged(_)) => Ok(Self::default()),
            read => read.map(Option::unwrap_or_default),
        }
    }
}

/// Counts a stretch more of a ledger that ends at `last`. Returns the usage so far, and whether
/// there is more to count.
pub(crate) fn count(store: &mut dyn Store, last: u64) -> Fallible<(Usage, bool)> {
    let mut counts = Counts::read(store)?;
    let changed = counts.in_force.catch_up(store, last)? || counts.fresh.is_some();
    if let Some(fresh) = &mut counts.fresh {
        fresh.catch_up(store, last)?;
    }
    if let Some(fresh) = counts.fresh.take_if(|fresh| fresh.through >= last) {
        counts.in_force = fresh;
    }
    if changed {
        store.write(Table::Meta, KEY, &counts)?;
    }
    let more = counts.in_force.through < last || counts.fresh.is_some();
    Ok((counts.in_force, more))
}

/// So many bytes of a row's documents are about to go.
pub(super) fn subtract(store: &mut dyn Store, row: &Row, bytes: u64) -> Fallible {
    let mut counts = Counts::read(store)?;
    let all = std::iter::once(&mut counts.in_force).chain(&mut counts.fresh);
    match all.fold(false, |changed, usage| usage.subtract(row, bytes) | changed) {
        true => store.write(Table::Meta, KEY, &counts),
        false => Ok(()),
    }
}

/// Takes a row's documents out of the count, before they are forgotten or the row is renewed.
pub(crate) fn retract(store: &mut dyn Store, row: &Row) -> Fallible {
    let kept = Kept::of(store, row.entry.payload)?;
    kept.map_or(Ok(()), |kept| subtract(store, row, kept.bytes()))
}

/// Has the engine count all documents again as it runs. The old count holds until then. This mends
/// one that the first release, or a backup taken during a prune, has left too high.
pub fn recount(store: &mut dyn Store) -> Result<(), StoreError> {
    let mut counts = Counts::read(store)?;
    counts.fresh = (Journal::open(store)?.last() > 0).then(Usage::default);
    store.write(Table::Meta, KEY, &counts)
}

#[cfg(test)]
mod tests {
    use super::{super::walk::PAGE_ROWS, *};
    use crate::{
        Policy, Timestamp,
        archive::prune,
        fixture::{Site, slot},
        store::PayloadId,
    };

    /// A ledger of so many slots with three bytes each, of which every third is `invalid`.
    fn ledger(slots: u64) -> Site {
        let mut site = Site::new(Policy::Sealed, 2);
        for counter in 0..slots {
            let body = site.body(slot(counter), b"yes");
            let kept = site.disk.keep(&body.payload).ok();
            let verdict = [Verdict::Invalid, Verdict::Valid][usize::from(counter % 3 > 0)];
            let signed = (body.envelope, Vec::new());
            let recorded = site.disk.record(&site.cx, signed, kept, Some(verdict));
            recorded.unwrap();
        }
        site
    }

    fn sums(usage: &Usage) -> (u64, u64) {
        (usage.valid.values().sum(), usage.invalid.values().sum())
    }

    #[test]
    fn a_long_ledger_is_counted_in_stretches_while_documents_go() {
        let mut site = ledger(900);
        let (first, more) = count(&mut site.store, 900).unwrap();
        assert!(more && first.through == PAGE_ROWS as u64);
        // Of these 256 slots, some are counted and some not yet.
        prune(&mut site.store, &site.cx.roster, 99, Timestamp::MAX, false).unwrap();
        while count(&mut site.store, 900).unwrap().1 {}
        let (usage, _) = count(&mut site.store, 900).unwrap();
        assert_eq!(sums(&usage), (3 * (600 - 170), 3 * (300 - 86)));
    }

    #[test]
    fn a_recount_mends_the_count_and_passes_over_damage() {
        let mut site = ledger(300);
        while count(&mut site.store, 300).unwrap().1 {}
        site.store.forget(PayloadId(2)).unwrap();
        let damaged = slot(2).name(&site.cx.roster).key();
        site.store.write(Table::Ledger, &damaged, &()).unwrap();
        recount(&mut site.store).unwrap();
        for expected in [((600, 300), true), ((594, 300), false)] {
            let (usage, more) = count(&mut site.store, 300).unwrap();
            assert_eq!((sums(&usage), more), expected);
        }
    }

    #[test]
    fn a_count_of_version_1_keeps_its_bytes() {
        let mut site = ledger(3);
        count(&mut site.store, 3).unwrap();
        let row = site.store.get(Table::Meta, b"usage1").unwrap().unwrap();
        assert_eq!(*row, *b"\x03\x01\x02p0\x06\x01\x02p0\x02p1\x03\0");
    }
}
