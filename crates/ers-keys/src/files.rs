//! Small files and their directories. The public items serve the other ERS crates, and are no
//! promise to anyone else.

use std::{
    fs::{self, DirBuilder, File, OpenOptions},
    io::{self, Read, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::Path,
};

use zeroize::Zeroizing;

use crate::KeyError;

/// The most bytes in a configuration, a roster or a credential.
pub const SMALL_BYTES: u64 = 1 << 20;
/// The mode of a file that holds a secret.
pub(crate) const SECRET: u32 = 0o600;
/// The mode of any other file.
pub(crate) const PUBLIC: u32 = 0o644;

/// A small file was not read.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    /// The system refused.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// It is over this limit.
    #[error("it has more than {0} bytes")]
    TooLarge(u64),
}

/// Reads all of `source`, which may hold a secret. One of more than `limit` bytes is refused, and
/// never cut short.
pub fn read_bounded(mut source: impl Read, limit: u64) -> Result<Zeroizing<Vec<u8>>, ReadError> {
    let mut bytes = Zeroizing::new(Vec::new());
    loop {
        // A vector that grew by itself would leave unwiped copies.
        let room = (bytes.len() as u64 + 4096).min(limit.saturating_add(1) - bytes.len() as u64);
        let mut larger = Zeroizing::new(Vec::with_capacity(bytes.len() + room as usize + 32));
        larger.extend_from_slice(&bytes);
        bytes = larger;
        if (source.by_ref().take(room).read_to_end(&mut bytes)? as u64) < room {
            return Ok(bytes);
        }
        if bytes.len() as u64 > limit {
            return Err(ReadError::TooLarge(limit));
        }
    }
}

/// Reads a file of at most [`SMALL_BYTES`].
pub fn read_small(path: &Path) -> Result<Zeroizing<Vec<u8>>, ReadError> {
    read_bounded(File::open(path)?, SMALL_BYTES)
}

/// The directory that holds `path`.
pub fn directory_of(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Makes the names in a directory durable.
pub fn sync_dir(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Makes a directory and those above it that are missing, each under a durable name.
pub fn create_dirs(path: &Path, mode: u32) -> io::Result<()> {
    let missing = |dir: &&Path| !dir.as_os_str().is_empty() && !dir.exists();
    let new = Vec::from_iter(path.ancestors().take_while(missing));
    DirBuilder::new().recursive(true).mode(mode).create(path)?;
    new.iter().try_for_each(|dir| sync_dir(directory_of(dir)))
}

/// Makes a new file durable, and then its name.
pub fn sync_new(file: &File, path: &Path) -> io::Result<()> {
    file.sync_all()?;
    sync_dir(directory_of(path))
}

/// Reads a credential or a configuration, without the byte-order mark that an editor may add.
pub(crate) fn read(path: &Path) -> Result<Zeroizing<Vec<u8>>, KeyError> {
    const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
    let mut bytes = read_small(path).map_err(|error| match error {
        ReadError::Io(error) => KeyError::file("read", path, &error),
        ReadError::TooLarge(_) => KeyError::config(
            format!("{path:?} is larger than 1 MiB"),
            "check that it is the right file",
        ),
    })?;
    if bytes.starts_with(BYTE_ORDER_MARK) {
        bytes.drain(..BYTE_ORDER_MARK.len());
    }
    Ok(bytes)
}

/// Creates a file that must not exist yet.
pub(crate) fn create(path: &Path, mode: u32) -> Result<File, KeyError> {
    let file = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(path);
    file.map_err(|error| KeyError::file("create", path, &error))
}

/// Creates a file that must not exist yet, with this content. A failure leaves no part of it.
pub(crate) fn write(path: &Path, mode: u32, content: &[u8]) -> Result<(), KeyError> {
    let mut file = create(path, mode)?;
    let written = file.write_all(content).and_then(|()| sync_new(&file, path));
    written.map_err(|error| {
        let _ = fs::remove_file(path);
        KeyError::file("write", path, &error)
    })
}

/// Fills `bytes` from the operating system's randomness.
pub(crate) fn random(bytes: &mut [u8]) -> Result<(), KeyError> {
    getrandom::getrandom(bytes).map_err(|error| {
        let cause = format!("the operating system gave no randomness: {error}");
        KeyError::config(cause, "allow the getrandom system call")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bounded_read_gives_all_or_nothing() {
        let source: Vec<u8> = (0..20_000u32).map(|i| (i % 251) as u8).collect();
        for length in [0, 1, 4095, 4096, 4097, 12_288, 20_000] {
            let part = &source[..length];
            for limit in [length as u64, u64::MAX] {
                assert_eq!(*read_bounded(part, limit).unwrap(), part);
            }
            if let Some(limit) = (length as u64).checked_sub(1) {
                let refused = read_bounded(part, limit);
                assert!(matches!(refused, Err(ReadError::TooLarge(_))));
            }
        }
        assert!(read_bounded(io::repeat(0), SMALL_BYTES).is_err());
    }

    #[test]
    fn a_bare_name_lies_in_the_working_directory() {
        assert_eq!(directory_of("a".as_ref()), Path::new("."));
        assert_eq!(directory_of("a/b".as_ref()), Path::new("a"));
    }
}
