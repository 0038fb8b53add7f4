//! Making, syncing and deleting the node's files, which only their owner may read.

use std::{
    fs::{self, File, Metadata, OpenOptions},
    io,
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::Path,
    sync::{
        LazyLock,
        mpsc::{SyncSender, sync_channel},
    },
    thread,
};

pub(crate) use ers_keys::files::{directory_of, sync_dir};

/// Creates a file with mode 0600, and fails if it exists.
pub(crate) fn create_private(path: &Path) -> io::Result<File> {
    OpenOptions::new()
        .read(true)
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)
}

/// Opens a file for writing, creating it with mode 0600 if it is missing.
pub(crate) fn open_private(path: &Path) -> io::Result<File> {
    OpenOptions::new()
        .write(true)
        .create(true)
        .truncate(false)
        .mode(0o600)
        .open(path)
}

/// Creates a directory and its parents with mode 0700, unless it exists.
pub(crate) fn create_private_dir(path: &Path) -> io::Result<()> {
    ers_keys::files::create_dirs(path, 0o700)
}

/// Deletes a file if it can. Freeing the blocks of a large one is slow, and happens when its last
/// handle closes, so that is left to another thread.
pub(crate) fn discard(path: &Path) {
    const LARGE_BYTES: u64 = 4 << 20;
    static CLOSER: LazyLock<SyncSender<File>> = LazyLock::new(|| {
        let (sender, files) = sync_channel(16);
        _ = thread::Builder::new().spawn(move || files.into_iter().for_each(drop));
        sender
    });
    let frees_much = |meta: Metadata| meta.len() >= LARGE_BYTES && meta.nlink() == 1;
    let held = File::open(path).ok();
    let held = held.filter(|file| file.metadata().is_ok_and(frees_much));
    _ = fs::remove_file(path);
    // If that thread is behind, the file closes here.
    _ = held.map(|file| CLOSER.try_send(file));
}

/// The size of a file system, and what an ordinary user may still write to it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Volume {
    pub(crate) total: u64,
    pub(crate) free: u64,
}

/// The file system that a file lies on, unless it does not say how large it is.
pub(crate) fn volume(file: &File) -> Option<Volume> {
    let stat = rustix::fs::fstatvfs(file).ok()?;
    (stat.f_blocks > 0).then(|| Volume {
        total: stat.f_blocks.saturating_mul(stat.f_frsize),
        free: stat.f_bavail.saturating_mul(stat.f_frsize),
    })
}
