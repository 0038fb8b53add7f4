//! This node's list of the names that are taken, a page at a time.

use crate::{
    Context, Disk, Fallible, SlotId, SlotName,
    engine::{receiving::TAKEN_PREFIX, records::VOIDED_PREFIX},
    ledger::Row,
    question::{Bookmark, NamePage},
    store::{self, Cursor, Table},
};

/// A page ends after so many rows, or so many bytes of them.
const PAGE_ROWS: usize = 4096;
const PAGE_BYTES: usize = 4 << 20;

/// Votes come before the ledger, so that a slot which ends between two pages is not missed.
/// Last come the names that this node has only heard of, which would otherwise die out with the
/// disks that hold them.
const TABLES: [(Table, &[u8]); 4] = [
    (Table::Votes, &[]),
    (Table::Ledger, &[]),
    (Table::Meta, VOIDED_PREFIX),
    (Table::Meta, TAKEN_PREFIX),
];

/// The place of that last table.
pub(super) const HEARSAY: u8 = 3;

/// The page that starts at `from`, and the number of rows that it took.
pub(super) fn page(cx: &Context, disk: &mut Disk, from: &Bookmark) -> Fallible<(NamePage, usize)> {
    let (mut page, mut rows, mut bytes) = (NamePage::default(), 0, 0);
    for (number, &(table, prefix)) in (0..).zip(&TABLES).skip(from.table.into()) {
        let mut cursor = Cursor::new(table, prefix);
        cursor.page_rows = 8;
        if number == from.table {
            cursor.seek([prefix, &from.key].concat());
        }
        while let Some((key, value)) = cursor.next_row(disk.store())? {
            let key = &key[prefix.len()..];
            if rows == PAGE_ROWS || bytes >= PAGE_BYTES {
                let (table, key) = (number, key.to_vec());
                page.next = Some(Bookmark { table, key });
                return Ok((page, rows));
            }
            (rows, bytes) = (rows + 1, bytes + value.len());
            match (table, SlotName::from_key(key)) {
                (Table::Votes, _) => {
                    let slot = SlotId::from_key(key).filter(|slot| slot.lane.fits(&cx.roster));
                    page.voted.extend(slot.map(|slot| slot.name(&cx.roster)));
                }
                (Table::Ledger, Some(name)) => {
                    // Only a signer has entries without a verdict, and those may still be presented.
                    let own = name.signer == *cx.roster.name(cx.me);
                    if !own || Row::parse(&value)?.entry.verdict.is_some() {
                        add(&mut page, name.counter, name);
                    }
                }
                // The rows of a shared slot's calls follow it, under its key and two more bytes.
                (Table::Ledger, None) => {
                    let slot = &key[..key.len().saturating_sub(2)];
                    cursor.seek([slot, &[0xff; 3]].concat());
                }
                (_, Some(name)) if prefix == VOIDED_PREFIX => page.voted.push(name),
                (_, Some(last)) => add(&mut page, store::parse(table, &value)?, last),
                (_, None) => {}
            }
        }
    }
    Ok((page, rows))
}

/// Adds the names from the counter `first` to `last`.
fn add(page: &mut NamePage, first: u64, last: SlotName) {
    match page.decided.last_mut() {
        Some((start, end))
            if end.checked_add(1) == Some(first) && start.with_counter(last.counter) == last =>
        {
            *end = last.counter;
        }
        _ => page.decided.push((last.with_counter(first), last.counter)),
    }
}
