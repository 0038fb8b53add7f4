//! Syncing SQLite's write-ahead log.
//!
//! SQLite calls `fsync`, which also writes the file's times at every commit, unless it was compiled
//! with a flag that a crate cannot set for its dependency. So the database runs with
//! `synchronous = NORMAL`, and the one sync that `FULL` adds to that, of the log after each commit,
//! is made here with `fdatasync`.

use std::{fs::File, io, path::Path};

use super::DATABASE;
use crate::files;

/// The log of an open database. SQLite keeps the same file while any connection is open, and holds
/// no lock on it that closing this handle could release.
pub(super) struct Wal(File);

impl Wal {
    /// Opens the log, and makes durable what a killed process may have left unsynced in it.
    pub(super) fn open(data: &Path) -> io::Result<Self> {
        let mut path = data.join(DATABASE).canonicalize()?;
        path.as_mut_os_string().push("-wal");
        let wal = Self(File::open(&path)?);
        wal.sync()?;
        files::sync_dir(files::directory_of(&path))?;
        Ok(wal)
    }

    /// Makes every commit so far durable.
    pub(super) fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }
}
