//! Work on a node's store that does not go through the node. These functions block.

mod restore;
mod tokens;

use std::{
    fs::{self, File},
    io,
    path::Path,
};

use ers_core::{Engine, maintenance, store::Store};
use rusqlite::{
    Connection,
    backup::{Backup, StepResult},
};

pub use self::restore::{Restored, restore};
pub use self::tokens::Tokens;
use crate::{
    Config, Error, ErrorCode,
    driver::Clock,
    files,
    store::{self, DATABASE, DOCUMENTS, DataLock, PacksLock, SqliteStore, open_read_only},
};

/// The database's name in a backup. No node starts on it, so a backup that is merely copied into
/// place cannot roll a node back unnoticed.
const SNAPSHOT: &str = "store.backup";

/// Checks the structure of the whole store. The node may be running. False if there is no store yet.
pub fn check(config: &Config) -> Result<bool, Error> {
    let data = config.data_dir();
    let exists = has_store(&data)?;
    if exists {
        store::check(&open_read_only(&data.join(DATABASE))?)?;
    }
    Ok(exists)
}

/// Opens a stopped node's store as its start would, and fails as that would: for another member's
/// store, say, or one made under another roster. It makes no store and commits no vote.
pub fn rehearse_start(config: &Config) -> Result<(), Error> {
    let (data, entropy) = (config.data_dir(), config.entropy()?);
    if has_store(&data)? {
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

/// Whether there is a store, once a restore that was cut short has been dealt with.
fn has_store(data: &Path) -> Result<bool, Error> {
    if store::is_pending(data) {
        store::recover(data, &DataLock::take(data)?)?;
    }
    Ok(store::exists(data))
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
    has_store(&data)?;
    let _unmoved = PacksLock::for_reading(&data);
    let bytes = copy_store(&data, DATABASE, staging.path(), SNAPSHOT)?;
    publish(staging, target)?;
    Ok(bytes)
}

/// Moves a stopped node's store to the roster that its configuration names now, and returns the
/// number of undecided slots that this voids. Verdicts stay checkable.
pub fn adopt_roster(config: &Config) -> Result<u64, Error> {
    let data = config.data_dir();
    if !has_store(&data)? {
        return Ok(0);
    }
    let mut store = SqliteStore::open(&data)?;
    check_owner(&mut store, config, "store")?;
    // A power cut must not leave the store on a roster that the disk does not have yet.
    let roster = config.resolve(&config.file().roster);
    sync_if_possible(&roster).map_err(|error| Error::file("sync", &roster, &error))?;
    let voided = maintenance::adopt(&mut store, config.roster(), &mut config.entropy()?)?;
    store.commit(true)?;
    Ok(voided)
}

/// Makes a file of the operator's durable, unless it lies where nothing can be synced.
fn sync_if_possible(path: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem};
    match ers_keys::files::sync_new(&File::open(path)?, path) {
        Err(error)
            if matches!(
                error.kind(),
                InvalidInput | PermissionDenied | ReadOnlyFilesystem
            ) =>
        {
            Ok(())
        }
        result => result,
    }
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
