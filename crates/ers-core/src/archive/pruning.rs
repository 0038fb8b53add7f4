//! Dropping documents, by their age or by their signature's name.

use super::{Kept, usage, walk::PAGE_ROWS};
use crate::{
    Fallible, Roster, SlotId, SlotName, Timestamp,
    ledger::{self, Page, Row},
    store::{Store, StoreError, Table},
};

/// What one call of [`prune`] or [`prune_one`] did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pruned {
    /// The signatures whose documents were dropped.
    pub signatures: u64,
    /// The bytes of those documents.
    pub bytes: u64,
    /// The signatures whose documents stay because a member still needs them.
    pub held: u64,
    /// The sequence number after which to go on, unless the end was reached.
    pub resume_after: Option<u64>,
}

/// Drops the documents of entries recorded before `before`, for one page of the ledger after the
/// sequence number `after`. Verdicts stay checkable. Documents that a member has not acknowledged
/// stay too, unless `force` forfeits that member's catch-up. [`Store::reclaim`] then takes their
/// bytes off the disk.
pub fn prune(
    store: &mut dyn Store,
    roster: &Roster,
    after: u64,
    before: Timestamp,
    force: bool,
) -> Result<Pruned, StoreError> {
    let mut pruned = Pruned::default();
    let mut documents = 0;
    for key in Row::keys(store, Page::After(after), PAGE_ROWS)? {
        if documents >= crate::MAX_DOCUMENTS {
            break;
        }
        let row = Row::at(store, &key)?;
        pruned.resume_after = Some(row.sequences().end - 1);
        documents += row.entry.fingerprints.len();
        if row.entry.recorded < before {
            prune_row(store, roster, &row, force, &mut pruned)?;
        }
    }
    store.commit(pruned.signatures > 0)?;
    Ok(pruned)
}

/// Drops all that is left of one slot's documents, and adds that to `pruned`.
pub(super) fn prune_row(
    store: &mut dyn Store,
    roster: &Roster,
    row: &Row,
    force: bool,
    pruned: &mut Pruned,
) -> Fallible {
    let Some(kept) = Kept::of(store, row.entry.payload)? else {
        return Ok(());
    };
    let signatures = row.sequences().count().saturating_sub(kept.holes()) as u64;
    if !release(store, roster, row, force)? {
        pruned.held += signatures;
        return Ok(());
    }
    pruned.signatures += signatures;
    pruned.bytes += kept.bytes();
    usage::subtract(store, row, kept.bytes())?;
    kept.forget(store)
}

/// Whether no member needs a slot's documents, or may be left without them.
fn release(store: &mut dyn Store, roster: &Roster, row: &Row, force: bool) -> Fallible<bool> {
    let Some(key) = row.entry.envelope.header.slot.id(roster).map(SlotId::key) else {
        return Ok(true);
    };
    let settling = store.contains(Table::Settling, &key)?;
    if store.contains(Table::Handing, &key)? || (settling && !force) {
        return Ok(false);
    }
    store.delete(Table::Settling, &key).map(|()| true)
}

/// The other calls of a shared slot have to be written anew, and their bytes do not fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the other calls of its shared slot must move first, and {0} bytes do not fit on the disk")]
pub struct NoRoomToMove(u64);

/// Drops the documents of one signature, whatever its age, and otherwise as [`prune`] does. The
/// other calls of a shared slot keep theirs, which takes up to `free` bytes for a moment.
pub fn prune_one(
    store: &mut dyn Store,
    roster: &Roster,
    name: &SlotName,
    force: bool,
    free: u64,
) -> Result<Result<Pruned, NoRoomToMove>, StoreError> {
    let mut pruned = Pruned::default();
    let Some(entry) = ledger::entry(store, name)? else {
        return Ok(Ok(pruned));
    };
    let shared = entry.place().and(name.shared_slot());
    let row = Row::read(store, shared.as_ref().map_or(name, |(slot, _)| slot))?;
    let Some((row, kept)) = row.zip(Kept::of(store, entry.payload)?) else {
        return Ok(Ok(pruned));
    };
    let length = entry.envelope.header.payload_bytes();
    match entry.place() {
        Some(place) if !kept.has(place) => {}
        Some(place) if kept.holes() + 1 < place.calls => {
            let others = kept.bytes().saturating_sub(length);
            if others > free {
                return Ok(Err(NoRoomToMove(others)));
            }
            if release(store, roster, &row, force)? {
                usage::subtract(store, &row, length)?;
                kept.cut(store, place, length)?;
                (pruned.signatures, pruned.bytes) = (1, length);
            } else {
                pruned.held = 1;
            }
        }
        _ => prune_row(store, roster, &row, force, &mut pruned)?,
    }
    store.commit(pruned.signatures > 0)?;
    Ok(Ok(pruned))
}
