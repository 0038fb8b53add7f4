//! Bringing a backup back.

use std::path::{Path, PathBuf};

use ers_core::{
    maintenance::{self, Carried},
    store::Table,
};
use rusqlite::Connection;

use super::{SNAPSHOT, check_owner, copy_store};
use crate::{
    Config, Error, ErrorCode,
    store::{DATABASE, Replacement, SqliteStore, open_read_only},
};

/// What a restore did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Restored {
    /// The undecided slots that were voided.
    pub voided: u64,
    /// Where the store that was in place has been moved.
    pub displaced: Option<PathBuf>,
    /// The idempotency keys that the backup lacked, and that came from the displaced store.
    pub idempotency_keys_carried: u64,
    /// False if a request made since the backup may be signed again when it is repeated, because
    /// there was no store in place or not all of it could be used.
    pub idempotency_keys_complete: bool,
}

/// Puts a backup in place of a stopped node's store, and voids every undecided slot in it, since
/// its key may have become public. A crash leaves the old store or the new one.
pub fn restore(config: &Config, source: &Path) -> Result<Restored, Error> {
    if !source.join(SNAPSHOT).exists() {
        return Err(Error::new(
            ErrorCode::Io,
            format_args!("{} holds no backup", source.display()),
            "name a directory that `ers backup` wrote; nothing was changed",
        ));
    }
    let data = config.data_dir();
    let replacement = Replacement::begin(&data)?;
    let staging = replacement.dir();
    copy_store(source, SNAPSHOT, staging, DATABASE)?;
    // What can still be read of the used key IDs is worth keeping, since a backup lacks the latest.
    if let Err(error) = merge_key_ids(&data.join(DATABASE), &staging.join(DATABASE)) {
        tracing::warn!(%error, "the key IDs used since the backup could not be carried over");
    }

    let mut restored = SqliteStore::open(staging)?;
    check_owner(&mut restored, config, "backup")?;
    let voided = maintenance::void_undecided(&mut restored, &mut config.entropy()?)?;
    let carried = carry_requests(&data, &mut restored)?;
    drop(restored);

    Ok(Restored {
        voided,
        displaced: replacement.commit()?,
        idempotency_keys_carried: carried.requests,
        idempotency_keys_complete: carried.complete,
    })
}

/// A store that is being displaced is often damaged, so only a failure to write is an error.
fn carry_requests(data: &Path, restored: &mut SqliteStore) -> Result<Carried, Error> {
    let Ok(mut displaced) = SqliteStore::open_to_read(data) else {
        return Ok(Carried::default());
    };
    let mut keys = Vec::new();
    let listed = displaced.list_keys(Table::Requests, &mut keys);
    let mut carried = maintenance::carry_requests(&mut displaced, keys, restored)?;
    carried.complete &= listed.is_ok();
    Ok(carried)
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
