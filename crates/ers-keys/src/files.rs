//! Reading small files, and creating files without overwriting any.

use std::{
    fs::{self, File, OpenOptions},
    io::{Read, Write},
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use zeroize::Zeroizing;

use crate::KeyError;

/// The mode of a file that holds a secret.
pub(crate) const SECRET: u32 = 0o600;
/// The mode of any other file.
pub(crate) const PUBLIC: u32 = 0o644;

/// Reads a credential or a configuration, without the byte-order mark that an editor may add.
pub(crate) fn read(path: &Path) -> Result<Zeroizing<Vec<u8>>, KeyError> {
    const MOST_BYTES: u64 = 1 << 20;
    const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
    let failed = |error| KeyError::file("read", path, &error);
    let file = File::open(path).map_err(failed)?;
    // Sized ahead, since growing would leave unwiped copies.
    let size = file.metadata().map_err(failed)?.len().min(MOST_BYTES);
    let mut bytes = Zeroizing::new(Vec::with_capacity(size as usize + 1));
    file.take(MOST_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(failed)?;
    if bytes.len() as u64 > MOST_BYTES {
        let cause = format!("{path:?} is larger than 1 MiB");
        return Err(KeyError::config(cause, "check that it is the right file"));
    }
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
    let written = create(path, mode)?.write_all(content);
    written.map_err(|error| {
        let _ = fs::remove_file(path);
        KeyError::file("write", path, &error)
    })
}

/// Fills `bytes` from the operating system's randomness.
pub(crate) fn random(bytes: &mut [u8]) -> Result<(), KeyError> {
    getrandom::fill(bytes).map_err(|error| {
        let cause = format!("the operating system gave no randomness: {error}");
        KeyError::config(cause, "allow the getrandom system call")
    })
}
