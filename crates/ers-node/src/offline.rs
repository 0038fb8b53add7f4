//! Work on a node's store that does not go through the node. These functions block.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use ers_core::{
    Engine, maintenance,
    store::{Store, Table},
};
use rusqlite::{
    Connection, OpenFlags,
    backup::{Backup, StepResult},
};

use crate::{
    Config, Error, ErrorCode,
    driver::Clock,
    files,
    store::{self, DATABASE, DOCUMENTS, DataLock, SqliteStore},
};

/// The database's name in a backup. No node starts on it, so a backup that is merely copied into
/// place cannot roll a node back unnoticed.
const SNAPSHOT: &str = "store.backup";

fn open_read_only(path: &Path) -> Result<Connection, Error> {
    path.metadata()
        .map_err(|error| Error::file("read", path, &error))?;
    let db = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    store::check_version(&db)?;
    Ok(db)
}

/// Checks the structure of the whole store. The node may be running. False if there is no store yet.
pub fn check(config: &Config) -> Result<bool, Error> {
    let data = config.data_dir();
    let exists = has_store(&data);
    if exists {
        store::check(&open_read_only(&data.join(DATABASE))?)?;
    }
    Ok(exists)
}

/// Opens a stopped node's store as its start would, and fails as that would: for another member's
/// store, say, or one made under another roster. It makes no store and commits no vote.
pub fn rehearse_start(config: &Config) -> Result<(), Error> {
    let (data, entropy) = (config.data_dir(), config.entropy()?);
    if has_store(&data) {
        Engine::open(
            config.roster().clone(),
            config.me(),
            config.settings(),
            Box::new(SqliteStore::open(&data)?),
            Box::new(entropy),
            Clock::start().now(),
        )?;
    }
    Ok(())
}

fn has_store(data: &Path) -> bool {
    data.join(DOCUMENTS).exists() || data.join(DATABASE).exists()
}

fn check_owner(store: &mut SqliteStore, config: &Config, what: &str) -> Result<(), Error> {
    let me = &config.file().member;
    match maintenance::owner(store)? {
        Some(owner) if owner != *me => Err(Error::new(
            ErrorCode::Store,
            format_args!("the {what} is {owner}'s, and this node is {me}"),
            format_args!("use this member's own {what}; nothing was changed"),
        )),
        _ => Ok(()),
    }
}

/// Copies the store and the documents into the new directory `target`, and returns the bytes
/// written. The node may be running. Configuration, certificates and key files are not included.
pub fn backup(config: &Config, target: &Path) -> Result<u64, Error> {
    if target.exists() {
        return Err(Error::file(
            "create",
            target,
            &io::ErrorKind::AlreadyExists.into(),
        ));
    }
    let (data, staging) = (config.data_dir(), staging_beside(target)?);
    let bytes = copy_store(&data, DATABASE, staging.path(), SNAPSHOT)?;
    publish(staging, target)?;
    Ok(bytes)
}

/// What a restore did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Restored {
    /// The undecided slots that were voided.
    pub voided: u64,
    /// Where the data directory that was in place has been moved.
    pub displaced: Option<PathBuf>,
}

/// Puts a backup in place of a stopped node's store, and voids every undecided slot in it, since
/// its key may have become public.
pub fn restore(config: &Config, source: &Path) -> Result<Restored, Error> {
    if !source.join(SNAPSHOT).exists() {
        return Err(Error::new(
            ErrorCode::Io,
            format_args!("{} holds no backup", source.display()),
            "name a directory that `ers backup` wrote; nothing was changed",
        ));
    }
    let data = config.data_dir();
    let _lock = DataLock::take(&data)?;
    let staging = staging_beside(&data)?;
    copy_store(source, SNAPSHOT, staging.path(), DATABASE)?;
    // What can still be read of the used key IDs is worth keeping, since a backup lacks the latest.
    if let Err(error) = merge_key_ids(&data.join(DATABASE), &staging.path().join(DATABASE)) {
        tracing::warn!(%error, "the key IDs used since the backup could not be carried over");
    }

    let mut restored = SqliteStore::open(staging.path())?;
    check_owner(&mut restored, config, "backup")?;
    let voided = maintenance::void_undecided(&mut restored, &mut config.entropy()?)?;
    drop(restored);

    let aside = (1..)
        .map(|number| data.with_extension(format!("before-restore-{number}")))
        .find(|path| !path.exists());
    let displaced = aside.filter(|_| has_store(&data));
    let cleared = displaced.as_ref().map_or_else(
        || fs::remove_dir_all(&data),
        |aside| fs::rename(&data, aside),
    );
    cleared.map_err(|error| Error::file("move", &data, &error))?;
    publish(staging, &data)?;
    Ok(Restored { voided, displaced })
}

/// Moves a stopped node's store to the roster that its configuration names now, and returns the
/// number of undecided slots that this voids. Verdicts stay checkable.
pub fn adopt_roster(config: &Config) -> Result<u64, Error> {
    let data = config.data_dir();
    if !has_store(&data) {
        return Ok(0);
    }
    let mut store = SqliteStore::open(&data)?;
    check_owner(&mut store, config, "store")?;
    let voided = maintenance::adopt(&mut store, config.roster(), &mut config.entropy()?)?;
    store.commit(true)?;
    Ok(voided)
}

fn staging_beside(target: &Path) -> Result<tempfile::TempDir, Error> {
    let parent = files::directory_of(target);
    let mut builder = tempfile::Builder::new();
    builder
        .prefix(".ers-")
        .permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder
        .tempdir_in(parent)
        .map_err(|error| Error::file("write in", parent, &error))
}

fn publish(mut staging: tempfile::TempDir, target: &Path) -> Result<(), Error> {
    let moved = files::sync_dir(staging.path()).and_then(|()| fs::rename(staging.path(), target));
    moved
        .and_then(|()| files::sync_dir(files::directory_of(target)))
        .map_err(|error| Error::file("create", target, &error))?;
    staging.disable_cleanup(true);
    Ok(())
}

/// Copies one snapshot of a database, and then the packs that it names.
fn copy_store(from: &Path, from_name: &str, to: &Path, to_name: &str) -> Result<u64, Error> {
    let (source, path) = (open_read_only(&from.join(from_name))?, to.join(to_name));
    let made =
        files::create_private(&path).and_then(|_| files::create_private_dir(&to.join(DOCUMENTS)));
    made.map_err(|error| Error::file("create", &path, &error))?;
    let mut copy = Connection::open(&path)?;
    if Backup::new(&source, &mut copy)?.step(-1)? != StepResult::Done {
        return Err(Error::new(
            ErrorCode::Store,
            "the store is busy",
            "try again",
        ));
    }
    copy.pragma_update(None, "journal_mode", "DELETE")?;
    store::check(&copy)?;

    let mut bytes = path.metadata().map_or(0, |meta| meta.len());
    for number in store::pack_numbers(&copy)? {
        let (old, new) = (store::pack_path(from, number), store::pack_path(to, number));
        let copied = fs::copy(&old, &new).and_then(|count| {
            File::open(&new)?.sync_all()?;
            // A pack that the node has begun to write over no longer has this name.
            old.metadata().map(|_| count)
        });
        match copied {
            Ok(count) => bytes += count,
            // The node has dropped its documents since the snapshot. A backup must be whole.
            Err(error) if error.kind() == io::ErrorKind::NotFound && from_name == DATABASE => {
                _ = fs::remove_file(&new);
                copy.execute("DELETE FROM payloads WHERE pack = ?", [number])?;
                copy.execute("DELETE FROM packs WHERE number = ?", [number])?;
            }
            Err(error) => return Err(Error::file("copy", &old, &error)),
        }
    }
    files::sync_dir(&to.join(DOCUMENTS)).map_err(|error| Error::file("write", to, &error))?;
    Ok(bytes)
}

fn merge_key_ids(from: &Path, to: &Path) -> Result<(), Error> {
    if !from.exists() {
        return Ok(());
    }
    let (old, mut new, table) = (
        open_read_only(from)?,
        Connection::open(to)?,
        Table::KeyIds.name(),
    );
    let transaction = new.transaction()?;
    let mut select = old.prepare(&format!("SELECT key, value, crc FROM {table}"))?;
    for row in select.query_map([], |row| <(Vec<u8>, Vec<u8>, u32)>::try_from(row))? {
        transaction
            .prepare_cached(&format!("INSERT OR IGNORE INTO {table} VALUES (?, ?, ?)"))?
            .execute(row?)?;
    }
    Ok(transaction.commit()?)
}
