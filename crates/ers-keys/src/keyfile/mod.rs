//! Pre-shared key files, for two sites with no QKD link between them.
//!
//! Both files of a pair hold the same random blocks, in two halves. Each end draws from its own
//! half and fetches from the other. A block is marked as used and overwritten, durably, before
//! it is handed out.
//!
//! A file cannot tell that it was restored from a backup. So after each opening it lets no fetch
//! succeed until the peer has answered a fresh challenge with its own marks. Challenge and answer
//! travel in the tickets, under a one-time tag. Forged and replayed tickets thus neither burn key
//! nor bring an old block back into use.

mod blocks;
mod header;
mod source;
mod ticket;

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    path::Path,
};

use header::{BLOCK_BYTES, Header, MOST_BLOCKS};
pub(crate) use source::FileSource;
use zeroize::Zeroizing;

use crate::{KeyError, files};

/// The operating system's randomness, as an entropy source for [`generate`].
#[derive(Clone, Copy, Debug)]
pub struct OsEntropy;

impl Read for OsEntropy {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        files::random(buffer).map_err(io::Error::other)?;
        Ok(buffer.len())
    }
}

/// The key that [`generate`] puts into each file when it is asked for `bytes`.
pub fn rounded(bytes: u64) -> u64 {
    bytes - bytes % (2 * BLOCK_BYTES as u64)
}

/// Writes a pair of key files, `paths[i]` for `members[i]`, each holding `bytes` from `entropy`.
///
/// `bytes` covers both directions, and is rounded down to a multiple of 512. The files get mode
/// 0600. If either exists, or anything else fails, no file is changed or left behind.
pub fn generate(
    paths: [&Path; 2],
    members: [&str; 2],
    bytes: u64,
    mut entropy: impl Read,
) -> Result<(), KeyError> {
    let blocks = bytes / (2 * BLOCK_BYTES as u64);
    if !(8..=MOST_BLOCKS).contains(&blocks) {
        return Err(KeyError::config(
            format!("a key file cannot hold {bytes} bytes"),
            "choose a size from 4 KiB to 1 TiB",
        ));
    }
    let header = Header::new(members, blocks)?;
    let mut created = Vec::new();
    let written = paths
        .iter()
        .try_for_each(|&path| {
            created.push((path, files::create(path, files::SECRET)?));
            Ok(())
        })
        .and_then(|()| fill(&mut created, header, &mut entropy));
    if written.is_err() {
        for (path, _) in created {
            let _ = fs::remove_file(path);
        }
    }
    written
}

fn fill(
    pair: &mut [(&Path, File)],
    mut header: Header,
    entropy: &mut dyn Read,
) -> Result<(), KeyError> {
    let unusable =
        |cause: String| KeyError::config(cause, "give a source with enough uniformly random bytes");
    let failed = |path, error| KeyError::file("write", path, &error);
    for (side, (path, file)) in pair.iter_mut().enumerate() {
        header.side = side;
        file.write_all(&header.encode())
            .map_err(|error| failed(*path, error))?;
    }
    let mut buffer = Zeroizing::new(vec![0; 256 * BLOCK_BYTES]);
    let mut left = 2 * header.blocks;
    while left > 0 {
        let count = left.min(256);
        let chunk = &mut buffer[..count as usize * BLOCK_BYTES];
        let read = entropy.read_exact(chunk);
        read.map_err(|error| {
            unusable(format!(
                "cannot read enough from the entropy source: {error}"
            ))
        })?;
        if chunk.chunks(BLOCK_BYTES).any(blocks::looks_wiped) {
            return Err(unusable(
                "the entropy source gives runs of zeros".to_owned(),
            ));
        }
        for (path, file) in pair.iter_mut() {
            file.write_all(chunk)
                .map_err(|error| failed(*path, error))?;
        }
        left -= count;
    }
    pair.iter().try_for_each(|(path, file)| {
        files::sync_new(file, path).map_err(|error| failed(*path, error))
    })
}
