//! Taking forgotten documents out of the packs that they share with others.
//!
//! A pack is tidy if it holds nothing but its payloads. The table `tidy_packs` has the number of
//! payloads with which a pack was last known to be so. A full pack only ever loses payloads, so
//! another number shows a loss, also one under the first release, which ignores that table. A pack
//! without a row is looked at.
//!
//! The survivors of an untidy pack move to a new one. They keep their names and their order, on
//! which the clearing up after a crash relies.
//!
//! | a crash | leaves | and the next start |
//! |---|---|---|
//! | before the commit that points the rows at the new pack | a file that no row names | deletes it |
//! | after it | an old pack without payloads | deletes it |

use std::{
    collections::HashMap,
    fs::{self, File, TryLockError},
    io,
    ops::RangeInclusive,
    path::Path,
};

use ers_core::store::StoreError;
use rusqlite::{Connection, OptionalExtension};

use super::{DOCUMENTS, failed, layout::Layout, pack_path, packs::Packs};
use crate::files;

/// What must stay free beside a copy, for the commit that follows it.
const COMMIT_BYTES: u64 = 2 << 20;

/// The numbers of the packs that have payloads and may be untidy.
const UNTIDY: &str = "SELECT number FROM packs LEFT JOIN tidy_packs USING (number)
    WHERE packs.payloads > 0 AND packs.payloads IS NOT tidy_packs.payloads";

/// The bytes that can be copied within a data directory.
pub(crate) fn room_to_move(data: &Path) -> u64 {
    let volume = File::open(data).ok().and_then(|dir| files::volume(&dir));
    volume.map_or(u64::MAX, |volume| volume.free.saturating_sub(COMMIT_BYTES))
}

/// Keeps backups and moves apart, since a backup looks for documents where its snapshot has them.
pub(crate) struct PacksLock {
    _directory: File,
}

impl PacksLock {
    /// Waits until no documents are moving. Where nothing can be locked, no node can run either.
    pub(crate) fn for_reading(data: &Path) -> Option<Self> {
        let _directory = File::open(data.join(DOCUMENTS)).ok()?;
        _directory.lock_shared().ok()?;
        Some(Self { _directory })
    }

    /// `None` while a backup is under way.
    pub(crate) fn for_moving(data: &Path) -> io::Result<Option<Self>> {
        let _directory = File::open(data.join(DOCUMENTS))?;
        Ok(match _directory.try_lock() {
            Err(TryLockError::WouldBlock) => None,
            // A file system that cannot lock a directory must not keep pruned documents for good.
            Ok(()) | Err(TryLockError::Error(_)) => Some(Self { _directory }),
        })
    }
}

/// Notes that a pack held nothing else when it had so many payloads.
pub(super) fn note_tidy(db: &Connection, pack: u64, payloads: u64) -> rusqlite::Result<()> {
    db.prepare_cached("INSERT OR REPLACE INTO tidy_packs VALUES (?, ?)")?
        .execute([pack, payloads])
        .map(drop)
}

/// Deletes the files that no row names, which a power cut can bring back.
pub(super) fn remove_strays(data: &Path, db: &Connection) -> Result<(), StoreError> {
    let known = db.prepare_cached("SELECT 1 FROM packs WHERE number = ?");
    let mut known = known.map_err(failed)?;
    for entry in fs::read_dir(data.join(DOCUMENTS))? {
        let name = entry?.file_name();
        let number = name.to_str().and_then(|name| name.strip_suffix(".pack"));
        if let Some(number) = number.and_then(|number| number.parse::<u32>().ok())
            && !known.exists([number]).map_err(failed)?
        {
            files::discard(&pack_path(data, number.into()));
        }
    }
    Ok(())
}

/// Finds the packs that may be untidy.
#[derive(Default)]
pub(super) struct Survey {
    /// The first and the last payload of each. One scan finds them for all, which spares every
    /// document the upkeep of an index.
    ids: HashMap<u64, RangeInclusive<u64>>,
}

impl Survey {
    /// The newest such pack below a number, other than the one that is being filled.
    pub(super) fn next(
        &mut self,
        db: &Connection,
        below: u64,
        current: Option<u64>,
    ) -> rusqlite::Result<Option<Suspect>> {
        let next =
            format!("{UNTIDY} AND number < ? AND number IS NOT ? ORDER BY number DESC LIMIT 1");
        let below = below.min(i64::MAX as u64);
        let next = db.query_row(&next, (below, current), |row| row.get(0));
        let Some(number) = next.optional()? else {
            self.ids = HashMap::new();
            return Ok(None);
        };
        if !self.ids.contains_key(&number) {
            let mut all = db.prepare(&format!(
                "SELECT pack, min(id), max(id) FROM payloads
                 WHERE pack IN ({UNTIDY}) AND pack IS NOT ? GROUP BY pack"
            ))?;
            let all = all.query_map([current], |row| {
                Ok((row.get(0)?, row.get(1)?..=row.get(2)?))
            });
            self.ids = all?.collect::<Result<_, _>>()?;
        }
        let ids = self.ids.remove(&number).unwrap_or(0..=0);
        let mut known = db.prepare_cached("SELECT 1 FROM tidy_packs WHERE number = ?")?;
        Ok(Some(Suspect {
            number,
            layout: Layout::read(db, number, &ids)?,
            has_lost: known.exists([number])?,
        }))
    }
}

/// A pack that may be untidy.
pub(super) struct Suspect {
    pub(super) number: u64,
    layout: Layout,
    /// Whether it is known to be.
    has_lost: bool,
}

impl Suspect {
    /// Looks at its file, and notes it if there is nothing to take out.
    pub(super) fn is_tidy(&self, data: &Path, db: &Connection) -> rusqlite::Result<bool> {
        let tidy = match File::open(pack_path(data, self.number)) {
            Ok(file) => !self.has_lost && self.layout.fills(&file).unwrap_or(false),
            Err(error) => error.kind() == io::ErrorKind::NotFound,
        };
        if tidy {
            note_tidy(db, self.number, self.layout.count())?;
        }
        Ok(tidy)
    }

    /// Copies the survivors to a new pack if they fit in `room`, and points their rows at it. The
    /// caller commits, and then removes the old pack.
    pub(super) fn copy(
        &self,
        packs: &mut Packs,
        db: &Connection,
        room: u64,
    ) -> Result<bool, StoreError> {
        if self.layout.bytes() > room {
            return Ok(false);
        }
        let (new, path) = packs.new_pack(db)?;
        let copied = File::open(pack_path(packs.data(), self.number))
            .and_then(|old| self.layout.copy(&old, &files::create_private(&path)?));
        if let Err(error) = copied {
            tracing::warn!(%error, pack = self.number, "the documents of a pack cannot be moved");
            packs.remove(db, new).map_err(failed)?;
            return Ok(false);
        }
        let record = || {
            self.layout.record_copy(db, new)?;
            let mut count = db.prepare_cached("UPDATE packs SET payloads = ? WHERE number = ?")?;
            count.execute([self.layout.count(), new])?;
            count.execute([0, self.number])?;
            note_tidy(db, new, self.layout.count())
        };
        record().map(|()| true).map_err(failed)
    }

    /// Clears what is forgotten where it lies. The pack stays untidy, and moves once there is room.
    pub(super) fn erase(&self, data: &Path) -> io::Result<()> {
        let path = pack_path(data, self.number);
        self.layout
            .erase_gaps(&File::options().write(true).open(path)?)
    }

    /// Keeps an erased pack from passing for one that is only padded.
    pub(super) fn note_erased(&self, db: &Connection) -> rusqlite::Result<()> {
        note_tidy(db, self.number, 0)
    }
}

#[cfg(test)]
mod tests;
