//! The database's layout and version, and the checks before it is trusted.

use std::path::Path;

use ers_core::store::Table;
use rusqlite::{Connection, OpenFlags};

use super::packs::DOCUMENTS;
use crate::{Error, ErrorCode, files};

/// The database's name in the data directory.
pub(crate) const DATABASE: &str = "store.sqlite";

/// "ERS1".
const APPLICATION_ID: u32 = 0x4552_5331;
/// That of a new store, which the first release opens too.
const FIRST_VERSION: u32 = 1;
/// The same tables, once they hold a slot that the first release would take for an unused name.
const VERSION: u32 = 2;

/// A database up to this size is checked whole at every start. A larger one would make starting
/// slow, so its rows are checked as they are read.
const CHECKED_BYTES: u64 = 8 << 20;

const DOCUMENT_TABLES: &str = "
    CREATE TABLE packs (number INTEGER PRIMARY KEY AUTOINCREMENT, payloads INTEGER NOT NULL) STRICT;
    CREATE INDEX empty_packs ON packs (number) WHERE payloads = 0;
    CREATE TABLE payloads (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        pack INTEGER NOT NULL,
        offset INTEGER NOT NULL,
        length INTEGER NOT NULL
    ) STRICT;";

/// The first release neither makes nor minds this table.
const TIDY_PACKS: &str = "CREATE TABLE IF NOT EXISTS tidy_packs
    (number INTEGER PRIMARY KEY, payloads INTEGER NOT NULL) STRICT;";

pub(super) fn open(dir: &Path) -> Result<Connection, Error> {
    let path = dir.join(DATABASE);
    // The documents' directory is made last, so it shows that there has been a database. Starting
    // afresh would forget which keys and slots were used.
    let (used, bytes) = (
        dir.join(DOCUMENTS).exists(),
        path.metadata().map_or(0, |meta| meta.len()),
    );
    if used && bytes == 0 {
        return Err(Error::damaged_store(format_args!(
            "{} is missing or empty",
            path.display()
        )));
    }
    files::open_private(&path).map_err(|error| Error::file("open", &path, &error))?;
    let db = Connection::open(&path)?;
    let tables: u32 = db.query_row("SELECT count(*) FROM sqlite_schema", [], |row| row.get(0))?;
    if tables == 0 && !used {
        create(&db)?;
    }
    check_version(&db)?;
    if bytes <= CHECKED_BYTES {
        check(&db)?;
    }
    // Commits are synced by `Wal`.
    db.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA secure_delete = ON;
         PRAGMA cache_size = -8192; PRAGMA journal_size_limit = 16777216;",
    )?;
    // SQLite makes its log at the first read.
    check_version(&db)?;
    db.execute_batch(TIDY_PACKS)?;
    Ok(db)
}

/// Whether a directory holds a store, or the remains of one.
pub(crate) fn exists(dir: &Path) -> bool {
    dir.join(DOCUMENTS).exists() || dir.join(DATABASE).exists()
}

/// Opens a database or a backup of one, and changes nothing in it.
pub(crate) fn open_read_only(path: &Path) -> Result<Connection, Error> {
    path.metadata()
        .map_err(|error| Error::file("read", path, &error))?;
    let db = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    check_version(&db)?;
    Ok(db)
}

fn create(db: &Connection) -> rusqlite::Result<()> {
    let mut sql = format!(
        "BEGIN; PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FIRST_VERSION};"
    );
    for table in Table::ALL {
        let columns = "key BLOB PRIMARY KEY, value BLOB NOT NULL, crc INTEGER NOT NULL";
        sql += &format!(
            "CREATE TABLE {} ({columns}) STRICT, WITHOUT ROWID;",
            table.name()
        );
    }
    db.execute_batch(&format!("{sql} {DOCUMENT_TABLES} {TIDY_PACKS} COMMIT;"))
}

/// This is part of the open transaction.
pub(super) fn raise_version(db: &Connection) -> rusqlite::Result<()> {
    db.pragma_update(None, "user_version", VERSION)
}

/// Refuses a database that is not ours, or is a later release's.
pub(crate) fn check_version(db: &Connection) -> Result<(), Error> {
    let pragma = |name| db.pragma_query_value(None, name, |row| row.get::<_, i64>(0));
    if pragma("application_id")? != i64::from(APPLICATION_ID) {
        return Err(Error::damaged_store("the database is not an ERS store"));
    }
    match pragma("user_version")? {
        version if (FIRST_VERSION.into()..=VERSION.into()).contains(&version) => Ok(()),
        version => Err(Error::new(
            ErrorCode::Store,
            format_args!(
                "the store has version {version}, and this program reads up to version {VERSION}"
            ),
            "run the release that wrote it, or a later one; nothing was changed",
        )),
    }
}

/// Reads the whole database, and checks its structure.
pub(crate) fn check(db: &Connection) -> Result<(), Error> {
    match db.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0))? {
        answer if answer == "ok" => Ok(()),
        fault => Err(Error::damaged_store(fault.replace('\n', " "))),
    }
}
