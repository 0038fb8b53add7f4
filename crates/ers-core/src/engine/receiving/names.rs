//! The rule that keeps the names of calls and of slots apart, so that each is decided once.
//!
//! Version 1 accepts any counter for a slot, so a dishonest signer may have used the name of a call
//! before the move to version 2. Any two echo quorums share an honest receiver. If that echoed the
//! slot first it refuses the shared body, and after a shared body it is under version 2 for good.

use crate::{Context, Disk, Fallible, Header, SlotId, store::Table};

/// Whether a body with this header may get a first ECHO.
pub(super) fn are_free(
    cx: &Context,
    disk: &mut Disk,
    slot: SlotId,
    header: &Header,
) -> Fallible<bool> {
    if !header.is_shared() {
        return Ok(!(cx.speaks_version_2() && slot.is_reserved()));
    }
    // Unused places count too, so that a name which a shared slot leaves out is never valid.
    let names = header.slot.call_keys();
    Ok(!(disk.has_between(Table::Votes, &slot.call_keys())?
        || disk.has_between(Table::Ledger, &names)?
        || disk.has_between(Table::Void, &names)?))
}
