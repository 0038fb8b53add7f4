//! Appending to a pack past the page cache. Documents are written once and seldom read, and the
//! cache would take ten times the processor time of the write itself.

use std::{
    fs::File,
    io::{self, IoSlice},
    ops::Range,
    os::unix::fs::MetadataExt,
};

use ers_core::Payload;

use crate::spool::MemoryPayload;

/// What a direct write's address, offset and length must be multiples of.
pub(super) const BLOCK_BYTES: usize = 4096;
/// The most bytes that wait for a write.
const WAITING_BYTES: usize = 1 << 20;
/// A shorter document is copied, since starting it at a block would waste too much of the disk.
const BORROWED_BYTES: usize = 16 * BLOCK_BYTES;

/// Bytes that are not in the file yet.
enum Piece {
    /// A part of the appender's buffer.
    Copied(Range<usize>),
    /// The whole blocks of a payload, from where they lie.
    Borrowed(Payload),
}

pub(super) struct Appender {
    file: File,
    /// Its content begins at `start`, which is the address of a block. It never moves.
    buffer: Vec<u8>,
    start: usize,
    /// What waits before the part of the buffer that begins at `tail`.
    pieces: Vec<Piece>,
    tail: usize,
    /// Where the next byte will lie.
    position: u64,
    written: u64,
    unsynced: bool,
}

/// The blocks of a payload that can be written without a copy.
fn whole_blocks(payload: &Payload) -> &[u8] {
    match payload.source::<MemoryPayload>() {
        Some(MemoryPayload { bytes, .. })
            if bytes.len() >= BORROWED_BYTES && bytes.as_ptr().addr() % BLOCK_BYTES == 0 =>
        {
            &bytes[..bytes.len() - bytes.len() % BLOCK_BYTES]
        }
        _ => &[],
    }
}

impl Appender {
    /// Writes `file` from its start, over whatever it holds.
    pub(super) fn new(file: File) -> Self {
        set_direct(&file, true);
        let mut buffer = Vec::<u8>::with_capacity(BLOCK_BYTES + WAITING_BYTES);
        let start = buffer.as_ptr().addr().wrapping_neg() % BLOCK_BYTES;
        buffer.resize(start, 0);
        Self {
            file,
            buffer,
            start,
            pieces: Vec::new(),
            tail: start,
            position: 0,
            written: 0,
            unsynced: false,
        }
    }

    pub(super) fn position(&self) -> u64 {
        self.position
    }

    /// Whether someone has deleted the file, so that nothing written to it could be read again.
    pub(super) fn is_deleted(&self) -> bool {
        self.file.metadata().is_ok_and(|meta| meta.nlink() == 0)
    }

    /// Adds a payload, and returns its offset in the file.
    pub(super) fn append(&mut self, payload: &Payload) -> io::Result<u64> {
        let borrowed = whole_blocks(payload).len() as u64;
        if borrowed > 0 {
            self.end_copied();
            self.pieces.push(Piece::Borrowed(payload.clone()));
        }
        let offset = self.position;
        self.position += borrowed;
        let mut written = true;
        let read = payload.read(borrowed, payload.length() - borrowed, &mut |bytes| {
            self.copy(bytes).inspect_err(|_| written = false)
        });
        match read {
            // That is damage like any other, which shows when the copy is read and is mended then.
            Err(error) if written => {
                tracing::warn!(%error, "a document that was to be kept cannot be read");
                while let missing @ 1.. = offset + payload.length() - self.position {
                    self.copy(&[0; BLOCK_BYTES][..missing.min(BLOCK_BYTES as u64) as usize])?;
                }
            }
            result => result?,
        }
        // Only at the end of a payload may a block be filled up with zeros.
        if self.position - self.written >= WAITING_BYTES as u64 {
            self.flush()?;
        }
        Ok(offset)
    }

    fn copy(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            let room = self.start + WAITING_BYTES - self.buffer.len();
            let (now, later) = bytes.split_at(bytes.len().min(room));
            self.buffer.extend_from_slice(now);
            (self.position, bytes) = (self.position + now.len() as u64, later);
            if now.len() == room {
                self.flush()?;
            }
        }
        Ok(())
    }

    /// Fills the last block with zeros, so that no block that a reader may want is written again.
    fn end_copied(&mut self) {
        let padding = self.position.wrapping_neg() as usize % BLOCK_BYTES;
        self.buffer.resize(self.buffer.len() + padding, 0);
        self.position += padding as u64;
        if self.tail < self.buffer.len() {
            let tail = std::mem::replace(&mut self.tail, self.buffer.len());
            self.pieces.push(Piece::Copied(tail..self.tail));
        }
    }

    /// Makes everything readable.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.end_copied();
        match self.write_pieces() {
            // This file system wants larger blocks, or takes no direct writes after all.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
                set_direct(&self.file, false);
                self.write_pieces()
            }
            result => result,
        }?;
        self.unsynced |= !self.pieces.is_empty();
        self.pieces.clear();
        self.buffer.truncate(self.start);
        (self.written, self.tail) = (self.position, self.start);
        Ok(())
    }

    fn write_pieces(&self) -> io::Result<()> {
        let mut slices: Vec<IoSlice<'_>> = self
            .pieces
            .iter()
            .map(|piece| match piece {
                Piece::Copied(range) => IoSlice::new(&self.buffer[range.clone()]),
                Piece::Borrowed(payload) => IoSlice::new(whole_blocks(payload)),
            })
            .collect();
        let (mut rest, mut offset) = (&mut slices[..], self.written);
        while !rest.is_empty() {
            let count =
                rustix::io::retry_on_intr(|| rustix::io::pwritev(&self.file, rest, offset))?;
            if count == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
            IoSlice::advance_slices(&mut rest, count);
            offset += count as u64;
        }
        Ok(())
    }

    /// Cuts off what the file held before and has not been written over.
    pub(super) fn trim(&mut self) -> io::Result<()> {
        self.file.set_len(self.written)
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
