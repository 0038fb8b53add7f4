//! Putting a restored store in the place of the present one, so that a crash at any moment leaves
//! one of the two.
//!
//! All of it happens inside the data directory, which may be a link or a mount point. The name of
//! one directory there says how far the work has come:
//!
//! | name | state | after a crash |
//! |---|---|---|
//! | `restore.partial` | the new store is being written in it | the old store stands, and without one no node starts |
//! | `restore.ready` | it is whole, and the old store is moving to `old` in it | the next to open the store goes on |
//! | `restore.cleared` | the new store is moving out of it | the same |

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use super::{DATABASE, DOCUMENTS, DataLock, exists};
use crate::{Error, ErrorCode, files};

const PARTIAL: &str = "restore.partial";
const READY: &str = "restore.ready";
const CLEARED: &str = "restore.cleared";
const OLD: &str = "old";

/// Everything that makes up a store. A log that stayed behind would be applied to the wrong database.
const PARTS: [&str; 5] = [
    "store.sqlite-journal",
    "store.sqlite-wal",
    "store.sqlite-shm",
    DATABASE,
    DOCUMENTS,
];

/// A new store that is being written. Dropped before [`Self::commit`], it changes nothing.
pub(crate) struct Replacement {
    data: PathBuf,
    staging: PathBuf,
    /// Whether an earlier attempt left the directory. It then stays, to keep a node from starting.
    inherited: bool,
    _lock: DataLock,
}

impl Replacement {
    pub(crate) fn begin(data: &Path) -> Result<Self, Error> {
        let (lock, staging) = (DataLock::take(data)?, data.join(PARTIAL));
        complete(data)?;
        let inherited = staging.exists();
        files::create_private_dir(&staging)
            .and_then(|()| empty(&staging))
            .map_err(|error| Error::file("write in", data, &error))?;
        Ok(Self {
            data: data.to_owned(),
            staging,
            inherited,
            _lock: lock,
        })
    }

    /// Where to write the new store.
    pub(crate) fn dir(&self) -> &Path {
        &self.staging
    }

    /// Puts the new store, which must be closed, in place, and says where the old one has gone.
    pub(crate) fn commit(self) -> Result<Option<PathBuf>, Error> {
        self.decide()
            .map_err(|error| Error::file("write in", &self.data, &error))?;
        complete(&self.data)
    }

    /// From here on there is no way back.
    fn decide(&self) -> io::Result<()> {
        files::create_private_dir(&self.staging.join(OLD))?;
        files::sync_dir(&self.staging)?;
        rename(&self.staging, &self.data.join(READY))
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        _ = match self.inherited {
            true => empty(&self.staging),
            false => fs::remove_dir_all(&self.staging),
        };
    }
}

/// Whether a restore is under way, or was cut short.
pub(crate) fn is_pending(data: &Path) -> bool {
    [PARTIAL, READY, CLEARED]
        .iter()
        .any(|name| data.join(name).exists())
}

/// Deals with a restore that was cut short, before the store is used.
pub(crate) fn recover(data: &Path, _held: &DataLock) -> Result<(), Error> {
    if !is_pending(data) {
        return Ok(());
    }
    let partial = data.join(PARTIAL);
    if !partial.exists() {
        tracing::warn!("completing a restore that was cut short");
        return complete(data).map(drop);
    }
    if !exists(data) {
        return Err(Error::new(
            ErrorCode::Store,
            format_args!("a restore into {} was cut short", data.display()),
            "run `ers restore` again",
        ));
    }
    tracing::warn!("a restore was cut short before it changed anything, so the old store stands");
    fs::remove_dir_all(&partial).map_err(|error| Error::file("remove", &partial, &error))
}

/// Takes every step that is left, and says where an old store has gone.
fn complete(data: &Path) -> Result<Option<PathBuf>, Error> {
    let mut displaced = None;
    let failed = |error| Error::file("finish the restore in", data, &error);
    while step(data, &mut displaced).map_err(failed)? {}
    Ok(displaced)
}

/// Takes the step that follows from what is on the disk. False if none was left.
fn step(data: &Path, displaced: &mut Option<PathBuf>) -> io::Result<bool> {
    let (ready, cleared) = (data.join(READY), data.join(CLEARED));
    let part_in = |dir: &Path| {
        let mut parts = PARTS.into_iter();
        parts.find(|part| dir.join(part).symlink_metadata().is_ok())
    };
    if ready.exists() {
        match part_in(data) {
            Some(part) => rename(&data.join(part), &ready.join(OLD).join(part))?,
            None => rename(&ready, &cleared)?,
        }
    } else if !cleared.exists() {
        return Ok(false);
    } else if let Some(part) = part_in(&cleared) {
        rename(&cleared.join(part), &data.join(part))?;
    } else if exists(&cleared.join(OLD)) {
        *displaced = Some(put_aside(&cleared.join(OLD), data)?);
    } else {
        fs::remove_dir_all(&cleared)?;
        files::sync_dir(data)?;
    }
    Ok(true)
}

/// Moves the old store beside the data directory if that is on its volume, and else into it.
fn put_aside(old: &Path, data: &Path) -> io::Result<PathBuf> {
    let unused = |place: &dyn Fn(String) -> PathBuf| {
        let mut places = (1u64..).map(|number| place(format!("before-restore-{number}")));
        places.find(|path| !path.exists()).unwrap_or_default()
    };
    // Without a trailing slash, which would have the system follow a link.
    let own = data.components().as_path();
    let beside = unused(&|name| own.with_extension(name));
    if !own.is_symlink() && own.file_name().is_some() && fs::rename(old, &beside).is_ok() {
        files::sync_dir(files::directory_of(&beside))?;
        return Ok(beside);
    }
    let inside = unused(&|name| data.join(name));
    rename(old, &inside).map(|()| inside)
}

/// Renames durably, so that no later step can reach the disk before this one.
fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)?;
    let (left, entered) = (files::directory_of(from), files::directory_of(to));
    files::sync_dir(entered)?;
    if left != entered {
        files::sync_dir(left)?;
    }
    Ok(())
}

fn empty(dir: &Path) -> io::Result<()> {
    fs::read_dir(dir)?.try_for_each(|entry| match entry? {
        entry if entry.file_type()?.is_dir() => fs::remove_dir_all(entry.path()),
        entry => fs::remove_file(entry.path()),
    })
}

#[cfg(test)]
mod tests {
    use ers_core::{
        Payload,
        store::{PayloadId, Store, Table},
    };

    use super::*;
    use crate::store::SqliteStore;

    fn make(dir: &Path, mark: &str) {
        let mut store = SqliteStore::open(dir).unwrap();
        store
            .put(Table::Meta, b"mark", Vec::from(mark).into())
            .unwrap();
        store.keep(&Payload::new(Vec::from(mark))).unwrap();
        store.commit(true).unwrap();
    }

    /// The store's mark, which its document must repeat.
    fn mark(dir: &Path) -> String {
        let mut store = SqliteStore::open(dir).unwrap();
        let mark = store.get(Table::Meta, b"mark").unwrap().unwrap();
        let document = store.payload(PayloadId(1)).unwrap().unwrap();
        let mut compare = |bytes: &[u8]| {
            assert_eq!(bytes, *mark);
            Ok(())
        };
        document.read(0, document.length(), &mut compare).unwrap();
        String::from_utf8(mark.to_vec()).unwrap()
    }

    #[test]
    fn once_decided_a_replacement_is_completed_from_any_step() {
        for steps in 0.. {
            let home = tempfile::tempdir().unwrap();
            let data = home.path().join("data");
            make(&data, "old");
            let replacement = Replacement::begin(&data).unwrap();
            make(replacement.dir(), "new");
            replacement.decide().unwrap();
            let unfinished = (0..steps).all(|_| step(&data, &mut None).unwrap());
            drop(replacement);

            assert_eq!(mark(&data), "new");
            assert_eq!(mark(&home.path().join("data.before-restore-1")), "old");
            assert!(!is_pending(&data));
            if !unfinished {
                return assert!(steps > 6, "{steps}");
            }
        }
    }

    #[test]
    fn half_a_new_store_gives_way_to_the_old_one_and_never_to_an_empty_one() {
        let data = tempfile::tempdir().unwrap();
        let (data, refused) = (data.path(), |dir| SqliteStore::open(dir).err().unwrap());
        make(&data.join(PARTIAL), "half");
        assert!(refused(data).message.contains("cut short"));
        drop(Replacement::begin(data).unwrap());
        assert!(refused(data).message.contains("cut short"));

        let replacement = Replacement::begin(data).unwrap();
        make(replacement.dir(), "whole");
        assert_eq!(replacement.commit().unwrap(), None);
        make(&data.join(PARTIAL), "half");
        assert_eq!(mark(data), "whole");
        assert!(!is_pending(data));
    }
}
