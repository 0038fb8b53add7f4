//! Appending to a pack past the page cache. Documents are written once and seldom read, and the
//! cache would take ten times the processor time of the write itself.

use std::{fs::File, io, os::unix::fs::FileExt, path::Path};

use crate::files;

/// What a direct write's address, offset and length must be multiples of.
const BLOCK_BYTES: usize = 4096;
const BUFFER_BYTES: usize = 1 << 20;

pub(super) struct Appender {
    file: File,
    /// The bytes that are not in the file yet, from `start` on. It never moves.
    buffer: Vec<u8>,
    start: usize,
    written: u64,
    unsynced: bool,
}

impl Appender {
    pub(super) fn create(path: &Path) -> io::Result<Self> {
        let file = files::create_private(path)?;
        set_direct(&file, true);
        let mut buffer = Vec::<u8>::with_capacity(BLOCK_BYTES + BUFFER_BYTES);
        let start = buffer.as_ptr().addr().wrapping_neg() % BLOCK_BYTES;
        buffer.resize(start, 0);
        Ok(Self {
            file,
            buffer,
            start,
            written: 0,
            unsynced: false,
        })
    }

    /// Where the next byte will lie.
    pub(super) fn position(&self) -> u64 {
        self.written + self.buffered() as u64
    }

    fn buffered(&self) -> usize {
        self.buffer.len() - self.start
    }

    pub(super) fn append(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            let (now, later) = bytes.split_at(bytes.len().min(BUFFER_BYTES - self.buffered()));
            self.buffer.extend_from_slice(now);
            bytes = later;
            if self.buffered() == BUFFER_BYTES {
                self.flush()?;
            }
        }
        Ok(())
    }

    /// Makes everything readable. It fills the last block with zeros, so that no block is written
    /// twice and no reader can hold an old copy of one.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.buffer.resize(
            self.start + self.buffered().next_multiple_of(BLOCK_BYTES),
            0,
        );
        let blocks = &self.buffer[self.start..];
        match self.file.write_all_at(blocks, self.written) {
            // This file system wants larger blocks, or takes no direct writes after all.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
                set_direct(&self.file, false);
                self.file.write_all_at(blocks, self.written)
            }
            result => result,
        }?;
        self.unsynced |= !blocks.is_empty();
        self.written += blocks.len() as u64;
        self.buffer.truncate(self.start);
        Ok(())
    }

    /// Makes everything durable.
    pub(super) fn sync(&mut self) -> io::Result<()> {
        self.flush()?;
        if std::mem::take(&mut self.unsynced) {
            self.file.sync_data()
        } else {
            Ok(())
        }
    }
}

/// Where this is refused or unknown, writes go through the cache and are only slower.
fn set_direct(file: &File, direct: bool) {
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{OFlags, fcntl_setfl};
        _ = fcntl_setfl(
            file,
            if direct {
                OFlags::DIRECT
            } else {
                OFlags::empty()
            },
        );
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (file, direct);
}
