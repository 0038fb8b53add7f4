//! Kept documents. Small ones are appended to a shared file, so that one sync serves many. A
//! large one is its spool file under a second name. A file goes when its last payload does.
//! While documents keep coming, an emptied shared file is written over instead, which spares the
//! disk both freeing and allocating its blocks.

use std::{
    collections::{HashMap, VecDeque},
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use ers_core::{
    Payload,
    store::{PayloadId, StoreError},
};
use rusqlite::{Connection, OptionalExtension};

use super::{
    appender::{Appender, BLOCK_BYTES},
    compaction::note_tidy,
    failed,
};
use crate::{
    Error, files,
    spool::{CHUNK_BYTES, FilePayload, SharedFile},
};

/// The directory of the packs, in the data directory.
pub(crate) const DOCUMENTS: &str = "documents";

/// A shared file takes no further payload once it has this many bytes.
const FULL_BYTES: u64 = 32 << 20;
/// So many of the shared files that were started last may be written over.
const REUSABLE: usize = 4;
/// After this long without a small document, nothing is held back for the next.
const IDLE: Duration = Duration::from_secs(1);

pub(crate) fn pack_path(data: &Path, number: u64) -> PathBuf {
    data.join(DOCUMENTS).join(format!("{number}.pack"))
}

/// The packs that hold payloads.
pub(crate) fn pack_numbers(db: &Connection) -> rusqlite::Result<Vec<u64>> {
    db.prepare("SELECT number FROM packs WHERE payloads > 0")?
        .query_map([], |row| row.get(0))?
        .collect()
}

/// Cuts off what follows the last document in the shared file that was being filled, since a
/// crash leaves there what the file held before.
fn trim_last(data: &Path, db: &Connection) -> rusqlite::Result<()> {
    let end = "WITH last AS (SELECT id, pack FROM payloads WHERE length <= ? ORDER BY id DESC LIMIT 1)
        SELECT last.pack, offset + length FROM last CROSS JOIN payloads
        WHERE payloads.id >= last.id AND payloads.pack = last.pack ORDER BY payloads.id DESC LIMIT 1";
    let end = db.query_row(end, [CHUNK_BYTES], |row| <(u64, u64)>::try_from(row));
    if let Some((number, end)) = end.optional()?
        && let Ok(file) = File::options().write(true).open(pack_path(data, number))
    {
        let end = end.next_multiple_of(BLOCK_BYTES as u64);
        if file.metadata().is_ok_and(|meta| meta.len() > end) {
            _ = file.set_len(end);
        }
    }
    Ok(())
}

/// Gives a spool file its name as a pack. One that is gone leaves an empty pack, which shows as
/// damage when it is read and is mended then.
fn adopt(spooled: &Path, pack: &Path) -> io::Result<()> {
    match fs::hard_link(spooled, pack).or_else(|_| fs::copy(spooled, pack).map(drop)) {
        Err(error) if !spooled.exists() => {
            tracing::warn!(%error, "a document that was to be kept cannot be read");
            files::open_private(pack).map(drop)
        }
        result => result,
    }
}

/// The shared file that is being filled.
struct OpenPack {
    number: u64,
    file: Appender,
    /// How many it has been given.
    payloads: u64,
}

pub(super) struct Packs {
    data: PathBuf,
    current: Option<OpenPack>,
    /// The shared files that were started last, the newest at the back.
    reusable: VecDeque<u64>,
    /// Those of them that are empty and have no reader. Their rows stay, so that the next start
    /// deletes them if this process cannot.
    vacant: Vec<u64>,
    /// When the last small document came, unless the packs have been tidied since.
    appended: Option<Instant>,
    unsynced: Vec<File>,
    new_names: bool,
    /// The files from which someone may be reading.
    readers: HashMap<u64, Weak<SharedFile>>,
    /// The packs that may have become empty since the last commit.
    emptied: Vec<u64>,
}

impl Packs {
    /// Clears away the packs that a crash left empty or unrecorded.
    pub(super) fn open(data: &Path, db: &Connection) -> Result<Self, Error> {
        let dir = data.join(DOCUMENTS);
        if !dir.exists() {
            files::create_private_dir(&dir).map_err(|error| Error::file("create", &dir, &error))?;
        }
        let mut empty = db.prepare("SELECT number FROM packs WHERE payloads = 0")?;
        for number in empty.query_map([], |row| row.get(0))? {
            _ = fs::remove_file(pack_path(data, number?));
        }
        db.execute("DELETE FROM packs WHERE payloads = 0", [])?;
        let last = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'packs'";
        let mut unrecorded = db.query_row(last, [], |row| row.get::<_, u64>(0))? + 1;
        while fs::remove_file(pack_path(data, unrecorded)).is_ok() {
            unrecorded += 1;
        }
        trim_last(data, db)?;
        Ok(Self::as_they_are(data))
    }

    pub(super) fn as_they_are(data: &Path) -> Self {
        Self {
            data: data.to_owned(),
            current: None,
            reusable: VecDeque::new(),
            vacant: Vec::new(),
            appended: None,
            unsynced: Vec::new(),
            new_names: false,
            readers: HashMap::new(),
            emptied: Vec::new(),
        }
    }

    pub(super) fn keep(
        &mut self,
        db: &Connection,
        payload: &Payload,
    ) -> Result<PayloadId, StoreError> {
        let length = payload.length();
        let large = payload
            .source::<FilePayload>()
            .filter(|part| part.spooled && length > CHUNK_BYTES as u64);
        let (number, offset) = match large {
            Some(part) => {
                let (number, path) = self.new_pack(db)?;
                adopt(&part.file.path, &path)?;
                self.unsynced.push(File::open(path)?);
                note_tidy(db, number, 1).map_err(failed)?;
                (number, 0)
            }
            None => self.append(db, payload)?,
        };
        let record = || {
            db.prepare_cached("UPDATE packs SET payloads = payloads + 1 WHERE number = ?")?
                .execute([number])?;
            db.prepare_cached("INSERT INTO payloads (pack, offset, length) VALUES (?, ?, ?)")?
                .insert([number, offset, length])
        };
        Ok(PayloadId(record().map_err(failed)? as u64))
    }

    pub(super) fn data(&self) -> &Path {
        &self.data
    }

    /// The number of the shared file that is being filled.
    pub(super) fn current(&self) -> Option<u64> {
        self.current.as_ref().map(|pack| pack.number)
    }

    pub(super) fn is_being_read(&self, number: u64) -> bool {
        (self.readers.get(&number)).is_some_and(|file| file.strong_count() > 0)
    }

    pub(super) fn new_pack(&mut self, db: &Connection) -> Result<(u64, PathBuf), StoreError> {
        db.execute("INSERT INTO packs (payloads) VALUES (0)", [])
            .map_err(failed)?;
        let number = db.last_insert_rowid() as u64;
        let path = pack_path(&self.data, number);
        // The number is new, so no row names a file that has it.
        _ = fs::remove_file(&path);
        self.new_names = true;
        Ok((number, path))
    }

    /// A file gets its new name before it is written over, which a backup under way relies on.
    fn start_shared(&mut self, db: &Connection) -> Result<OpenPack, StoreError> {
        let (number, path) = self.new_pack(db)?;
        if let Some(old) = self.vacant.pop() {
            fs::rename(pack_path(&self.data, old), &path)?;
            delete_row(db, old).map_err(failed)?;
        }
        self.reusable.push_back(number);
        if self.reusable.len() > REUSABLE {
            self.reusable.pop_front();
        }
        let file = Appender::new(files::open_private(&path)?);
        Ok(OpenPack {
            number,
            file,
            payloads: 0,
        })
    }

    /// Ends the shared file that is being filled.
    fn close(&mut self, db: &Connection) -> Result<(), StoreError> {
        let Some(mut pack) = self.current.take() else {
            return Ok(());
        };
        pack.file.sync()?;
        pack.file.trim()?;
        note_tidy(db, pack.number, pack.payloads).map_err(failed)
    }

    fn append(&mut self, db: &Connection, payload: &Payload) -> Result<(u64, u64), StoreError> {
        let ended = |pack: &OpenPack| pack.file.position() >= FULL_BYTES || pack.file.is_deleted();
        if self.current.as_ref().is_some_and(ended) {
            self.close(db)?;
        }
        let pack = match self.current.take() {
            Some(pack) => pack,
            None => self.start_shared(db)?,
        };
        self.vacant.retain(|&number| number != pack.number);
        self.appended = Some(Instant::now());
        let pack = self.current.insert(pack);
        pack.payloads += 1;
        Ok((pack.number, pack.file.append(payload)?))
    }

    pub(super) fn payload(
        &mut self,
        db: &Connection,
        id: PayloadId,
    ) -> rusqlite::Result<Option<Payload>> {
        let mut statement =
            db.prepare_cached("SELECT pack, offset, length FROM payloads WHERE id = ?")?;
        let place = statement
            .query_row([id.0], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)))
            .optional()?;
        Ok(place.map(|(number, offset, length)| {
            let file = self
                .readers
                .get(&number)
                .and_then(Weak::upgrade)
                .unwrap_or_else(|| {
                    let file = SharedFile::new(pack_path(&self.data, number), false);
                    self.readers.retain(|_, reader| reader.strong_count() > 0);
                    self.readers.insert(number, Arc::downgrade(&file));
                    file
                });
            Payload::new(FilePayload {
                file,
                offset,
                length,
                spooled: false,
            })
        }))
    }

    pub(super) fn forget(&mut self, db: &Connection, id: PayloadId) -> rusqlite::Result<()> {
        let mut find = db.prepare_cached("SELECT pack FROM payloads WHERE id = ?")?;
        let Some(number) = find
            .query_row([id.0], |row| row.get::<_, u64>(0))
            .optional()?
        else {
            return Ok(());
        };
        db.prepare_cached("DELETE FROM payloads WHERE id = ?")?
            .execute([id.0])?;
        db.prepare_cached("UPDATE packs SET payloads = payloads - 1 WHERE number = ?")?
            .execute([number])?;
        if !self.emptied.contains(&number) {
            self.emptied.push(number);
        }
        Ok(())
    }

    /// Makes everything that was kept readable.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.current
            .as_mut()
            .map_or(Ok(()), |pack| pack.file.flush())
    }

    /// Makes everything that was kept durable.
    pub(super) fn sync(&mut self) -> io::Result<()> {
        self.current
            .as_mut()
            .map_or(Ok(()), |pack| pack.file.sync())?;
        self.unsynced.iter().try_for_each(File::sync_data)?;
        self.unsynced.clear();
        if std::mem::take(&mut self.new_names) {
            files::sync_dir(&self.data.join(DOCUMENTS))
        } else {
            Ok(())
        }
    }

    /// After a commit, deletes the files that no row names any more, or holds them for reuse.
    pub(super) fn release(&mut self, db: &Connection) -> rusqlite::Result<()> {
        for number in std::mem::take(&mut self.emptied) {
            let empty = db
                .prepare_cached("SELECT 1 FROM packs WHERE number = ? AND payloads = 0")?
                .exists([number])?;
            if !empty {
                continue;
            }
            if self.appended.is_some()
                && self.reusable.contains(&number)
                && !self.is_being_read(number)
            {
                self.vacant.push(number);
            } else {
                self.remove(db, number)?;
            }
        }
        Ok(())
    }

    /// Once documents have stopped coming, gives up the room that was held for them.
    pub(super) fn tidy(&mut self, db: &Connection) -> Result<(), StoreError> {
        match self.appended.take_if(|at| at.elapsed() >= IDLE) {
            Some(_) => self.give_up_room(db),
            None => Ok(()),
        }
    }

    fn give_up_room(&mut self, db: &Connection) -> Result<(), StoreError> {
        for number in std::mem::take(&mut self.vacant) {
            self.remove(db, number).map_err(failed)?;
        }
        let current = self.current.as_mut();
        Ok(current.map_or(Ok(()), |pack| pack.file.trim())?)
    }

    /// After a commit, leaves forgotten bytes only in files that are closed and have payloads.
    pub(super) fn settle(&mut self, db: &Connection) -> Result<(), StoreError> {
        self.give_up_room(db)?;
        let Some(pack) = &self.current else {
            return Ok(());
        };
        let intact = db.prepare_cached("SELECT 1 FROM packs WHERE number = ? AND payloads = ?");
        let intact = intact.and_then(|mut intact| intact.exists([pack.number, pack.payloads]));
        match intact.map_err(failed)? {
            true => Ok(()),
            false => self.close(db),
        }
    }

    /// Deletes a pack that has no payloads.
    pub(super) fn remove(&mut self, db: &Connection, number: u64) -> rusqlite::Result<()> {
        self.current.take_if(|pack| pack.number == number);
        match self.readers.remove(&number).and_then(|r| r.upgrade()) {
            // Its row stays, so that the next start deletes it if this process cannot.
            Some(file) if !file.unlink() => return Ok(()),
            Some(_) => {}
            None => files::discard(&pack_path(&self.data, number)),
        }
        delete_row(db, number)
    }
}

fn delete_row(db: &Connection, number: u64) -> rusqlite::Result<()> {
    db.prepare_cached("DELETE FROM tidy_packs WHERE number = ?")?
        .execute([number])?;
    db.prepare_cached("DELETE FROM packs WHERE number = ?")?
        .execute([number])
        .map(drop)
}

impl Drop for Packs {
    fn drop(&mut self) {
        for &number in &self.vacant {
            _ = fs::remove_file(pack_path(&self.data, number));
        }
        if let Some(pack) = &mut self.current {
            _ = pack.file.trim();
        }
    }
}
