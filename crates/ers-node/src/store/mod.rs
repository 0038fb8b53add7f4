//! The store: the engine's tables in SQLite, and documents in files beside it.

mod appender;
mod compaction;
mod layout;
mod packs;
mod replacement;
mod schema;
mod wal;

use std::{
    fs::File,
    path::Path,
    time::{Duration, Instant},
};

use ers_core::{
    Payload,
    store::{PayloadId, Reclaim, Row, Store, StoreError, Table, Value},
};
use rusqlite::{Connection, OptionalExtension, params};
use zeroize::Zeroizing;

use self::{compaction::Survey, packs::Packs, wal::Wal};
pub(crate) use self::{
    compaction::{PacksLock, room_to_move},
    packs::{DOCUMENTS, pack_numbers, pack_path},
    replacement::{Replacement, is_pending, recover},
    schema::{DATABASE, check, exists, open_read_only},
};
use crate::{Error, ErrorCode, files};

/// Writes that need not be durable are committed after this long at the latest.
const LAZY_COMMIT: Duration = Duration::from_secs(1);

/// Holds a data directory against a second node. The system lets go when the process ends.
pub(crate) struct DataLock {
    _file: File,
}

impl DataLock {
    pub(crate) fn take(dir: &Path) -> Result<Self, Error> {
        let path = dir.join("lock");
        let file = files::create_private_dir(dir).and_then(|()| files::open_private(&path));
        let file = file.map_err(|error| Error::file("open", &path, &error))?;
        match file.try_lock() {
            Ok(()) => Ok(Self { _file: file }),
            Err(std::fs::TryLockError::WouldBlock) => Err(Error::new(
                ErrorCode::Store,
                format_args!("another node is running on {}", dir.display()),
                "stop that node first; two on one store could use a key twice",
            )
            .passing()),
            Err(std::fs::TryLockError::Error(error)) => Err(Error::file("lock", &path, &error)),
        }
    }
}

/// The statements for one table.
struct Statements {
    get: String,
    contains: String,
    put: String,
    delete: String,
    scan: String,
    scan_back: String,
}

impl Statements {
    fn new(table: Table) -> Self {
        let name = table.name();
        Self {
            get: format!("SELECT value, crc FROM {name} WHERE key = ?"),
            contains: format!("SELECT 1 FROM {name} WHERE key = ?"),
            put: format!("INSERT OR REPLACE INTO {name} (key, value, crc) VALUES (?, ?, ?)"),
            delete: format!("DELETE FROM {name} WHERE key = ?"),
            scan: format!("SELECT value, crc, key FROM {name} WHERE key >= ? ORDER BY key"),
            scan_back: format!(
                "SELECT value, crc, key FROM {name} WHERE key < ? ORDER BY key DESC"
            ),
        }
    }
}

pub(crate) struct SqliteStore {
    db: Connection,
    statements: Vec<Statements>,
    packs: Packs,
    survey: Survey,
    /// When the first write since the last commit was made.
    dirty_since: Option<Instant>,
    /// None in a store that is only read.
    writer: Option<(Wal, DataLock)>,
}

fn failed(error: rusqlite::Error) -> StoreError {
    StoreError::Io(error.into())
}

/// SQLite does not notice a changed byte inside a row, and a changed vote must not be believed.
fn checksum(key: &[u8], value: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(key);
    hasher.update(value);
    hasher.finalize()
}

fn checked(table: Table, key: &[u8], (value, crc): (Vec<u8>, u32)) -> Result<Value, StoreError> {
    let value = Zeroizing::new(value);
    if checksum(key, &value) == crc {
        Ok(value)
    } else {
        Err(StoreError::Damaged(table))
    }
}

impl SqliteStore {
    /// Opens the store in `dir`, or makes an empty one.
    pub(crate) fn open(dir: &Path) -> Result<Self, Error> {
        let lock = DataLock::take(dir)?;
        recover(dir, &lock)?;
        let db = schema::open(dir)?;
        let wal = Wal::open(dir).map_err(|error| Error::file("write in", dir, &error))?;
        let packs = Packs::open(dir, &db)?;
        Self::new(db, packs, Some((wal, lock)))
    }

    /// Opens a store that may be damaged, to read what can be read. The caller holds its lock.
    pub(crate) fn open_to_read(dir: &Path) -> Result<Self, Error> {
        let db = open_read_only(&dir.join(DATABASE))?;
        Self::new(db, Packs::as_they_are(dir), None)
    }

    fn new(db: Connection, packs: Packs, writer: Option<(Wal, DataLock)>) -> Result<Self, Error> {
        db.set_prepared_statement_cache_capacity(128);
        // One transaction is always open, so that reads take no lock of their own.
        db.execute_batch("BEGIN")?;
        let statements = Table::ALL.iter().copied().map(Statements::new).collect();
        Ok(Self {
            db,
            statements,
            packs,
            survey: Survey::default(),
            dirty_since: None,
            writer,
        })
    }

    /// Adds a table's keys to `keys`, also those of damaged rows, as far as it can be read.
    pub(crate) fn list_keys(&self, table: Table, keys: &mut Vec<Vec<u8>>) -> Result<(), Error> {
        let mut select = self
            .db
            .prepare(&format!("SELECT key FROM {}", table.name()))?;
        for key in select.query_map([], |row| row.get(0))? {
            keys.push(key?);
        }
        Ok(())
    }

    fn write(
        &mut self,
        sql: fn(&Statements) -> &String,
        table: Table,
        values: impl rusqlite::Params,
    ) -> Result<(), StoreError> {
        let mut statement = self
            .db
            .prepare_cached(sql(&self.statements[table as usize]))
            .map_err(failed)?;
        if statement.execute(values).map_err(failed)? > 0 {
            self.dirty_since.get_or_insert_with(Instant::now);
        }
        Ok(())
    }

    fn commit_now(&mut self) -> Result<(), StoreError> {
        self.dirty_since.get_or_insert_with(Instant::now);
        self.commit(true)
    }

    /// Tidies one pack. `room` says how many bytes can be copied in the data directory.
    fn reclaim_within(
        &mut self,
        below: u64,
        room: fn(&Path) -> u64,
    ) -> Result<Reclaim, StoreError> {
        let data = self.packs.data().to_owned();
        if below == u64::MAX {
            self.commit(true)?;
            self.packs.settle(&self.db)?;
            compaction::remove_strays(&data, &self.db)?;
        }
        let next = self.survey.next(&self.db, below, self.packs.current());
        let Some(suspect) = next.map_err(failed)? else {
            files::sync_dir(&data.join(DOCUMENTS))?;
            return self.commit_now().map(|()| Reclaim::Done);
        };
        if suspect.is_tidy(&data, &self.db).map_err(failed)? {
            return Ok(Reclaim::Below(suspect.number));
        }
        let Ok(Some(_lock)) = PacksLock::for_moving(&data) else {
            return Ok(Reclaim::Busy);
        };
        // No byte goes before its row has gone for good.
        self.commit_now()?;
        if suspect.copy(&mut self.packs, &self.db, room(&data))? {
            self.commit_now()?;
            (self.packs.remove(&self.db, suspect.number)).map_err(failed)?;
        } else if self.packs.is_being_read(suspect.number) {
            // The reader may hold a forgotten payload, and would take the zeros for damage.
            return Ok(Reclaim::Busy);
        } else if let Err(error) = suspect.erase(&data) {
            tracing::warn!(%error, pack = suspect.number, "pruned documents cannot be erased");
            return Ok(Reclaim::Busy);
        } else {
            suspect.note_erased(&self.db).map_err(failed)?;
        }
        Ok(Reclaim::Below(suspect.number))
    }

    fn rows(
        &self,
        sql: &str,
        table: Table,
        key: &[u8],
        limit: usize,
    ) -> Result<Vec<Row>, StoreError> {
        let mut statement = self.db.prepare_cached(sql).map_err(failed)?;
        let rows = statement.query_map([key], |row| {
            Ok((row.get::<_, Vec<u8>>(2)?, (row.get(0)?, row.get(1)?)))
        });
        let check = |row: rusqlite::Result<(Vec<u8>, _)>| {
            let (key, stored) = row.map_err(failed)?;
            checked(table, &key, stored).map(|value| (key, value))
        };
        rows.map_err(failed)?.take(limit).map(check).collect()
    }
}

impl Store for SqliteStore {
    fn get(&mut self, table: Table, key: &[u8]) -> Result<Option<Value>, StoreError> {
        let mut statement = self
            .db
            .prepare_cached(&self.statements[table as usize].get)
            .map_err(failed)?;
        let stored = statement
            .query_row([key], |row| Ok((row.get(0)?, row.get(1)?)))
            .optional()
            .map_err(failed)?;
        stored.map(|stored| checked(table, key, stored)).transpose()
    }

    fn contains(&mut self, table: Table, key: &[u8]) -> Result<bool, StoreError> {
        let statement = self
            .db
            .prepare_cached(&self.statements[table as usize].contains);
        statement
            .and_then(|mut statement| statement.exists([key]))
            .map_err(failed)
    }

    fn put(&mut self, table: Table, key: &[u8], value: Value) -> Result<(), StoreError> {
        self.write(
            |sql| &sql.put,
            table,
            params![key, &value[..], checksum(key, &value)],
        )
    }

    fn delete(&mut self, table: Table, key: &[u8]) -> Result<(), StoreError> {
        self.write(|sql| &sql.delete, table, [key])
    }

    fn scan(&mut self, table: Table, from: &[u8], limit: usize) -> Result<Vec<Row>, StoreError> {
        self.rows(&self.statements[table as usize].scan, table, from, limit)
    }

    fn scan_back(
        &mut self,
        table: Table,
        before: &[u8],
        limit: usize,
    ) -> Result<Vec<Row>, StoreError> {
        self.rows(
            &self.statements[table as usize].scan_back,
            table,
            before,
            limit,
        )
    }

    fn keep(&mut self, payload: &Payload) -> Result<PayloadId, StoreError> {
        self.dirty_since.get_or_insert_with(Instant::now);
        self.packs.keep(&self.db, payload)
    }

    fn payload(&mut self, id: PayloadId) -> Result<Option<Payload>, StoreError> {
        self.packs.flush()?;
        self.packs.payload(&self.db, id).map_err(failed)
    }

    fn payload_bytes(&mut self, id: PayloadId) -> Result<Option<u64>, StoreError> {
        let select = self
            .db
            .prepare_cached("SELECT length FROM payloads WHERE id = ?");
        let length = select.and_then(|mut select| select.query_row([id.0], |row| row.get(0)));
        length.optional().map_err(failed)
    }

    fn reclaim(&mut self, below: u64) -> Result<Reclaim, StoreError> {
        self.reclaim_within(below, room_to_move)
    }

    fn forget(&mut self, id: PayloadId) -> Result<(), StoreError> {
        self.dirty_since.get_or_insert_with(Instant::now);
        self.packs.forget(&self.db, id).map_err(failed)
    }

    fn exclude_first_release(&mut self) -> Result<(), StoreError> {
        self.dirty_since.get_or_insert_with(Instant::now);
        schema::raise_version(&self.db).map_err(failed)
    }

    fn commit(&mut self, durable: bool) -> Result<(), StoreError> {
        if self
            .dirty_since
            .is_some_and(|since| durable || since.elapsed() >= LAZY_COMMIT)
        {
            // No row may name a document that is not on the disk yet.
            self.packs.sync()?;
            self.db.execute_batch("COMMIT; BEGIN").map_err(failed)?;
            if let Some((wal, _)) = &self.writer {
                wal.sync()?;
            }
            self.dirty_since = None;
            self.packs.release(&self.db).map_err(failed)?;
        }
        self.packs.tidy(&self.db)
    }
}

#[cfg(test)]
mod tests;
