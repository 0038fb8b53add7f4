//! Where the payloads of one pack lie in its file, and what lies between them.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    ops::{Range, RangeInclusive},
    os::unix::fs::FileExt,
};

use rusqlite::Connection;

use super::appender::BLOCK_BYTES;
use crate::spool::CHUNK_BYTES;

/// Each payload's name and place, in the order of both.
pub(super) struct Layout(Vec<(u64, Range<u64>)>);

/// A range in pieces that fit a buffer, each as its start and length.
fn pieces(range: Range<u64>) -> impl Iterator<Item = (u64, usize)> {
    let end = range.end;
    let piece = move |start: u64| (start, (end - start).min(CHUNK_BYTES as u64) as usize);
    range.step_by(CHUNK_BYTES).map(piece)
}

impl Layout {
    /// The payloads of a pack, whose names are known to lie among `ids`.
    pub(super) fn read(
        db: &Connection,
        pack: u64,
        ids: &RangeInclusive<u64>,
    ) -> rusqlite::Result<Self> {
        let mut select = db.prepare_cached(
            "SELECT id, offset, offset + length FROM payloads
             WHERE id BETWEEN ? AND ? AND pack = ? ORDER BY offset, id",
        )?;
        let places = select.query_map([*ids.start(), *ids.end(), pack], |row| {
            Ok((row.get(0)?, row.get(1)?..row.get(2)?))
        })?;
        places.collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn count(&self) -> u64 {
        self.0.len() as u64
    }

    pub(super) fn bytes(&self) -> u64 {
        self.0.iter().map(|(_, at)| at.end - at.start).sum()
    }

    /// The parts of a file that belong to no payload.
    fn gaps(&self, file: &File) -> io::Result<Vec<Range<u64>>> {
        let (length, mut gaps, mut end) = (file.metadata()?.len(), Vec::new(), 0);
        for (_, at) in &self.0 {
            gaps.push(end..at.start.min(length));
            end = end.max(at.end);
        }
        gaps.push(end..length);
        gaps.retain(|gap| !gap.is_empty());
        Ok(gaps)
    }

    /// Whether the file has nothing besides its payloads but the zeros that fill their blocks.
    pub(super) fn fills(&self, file: &File) -> io::Result<bool> {
        let mut block = [0; BLOCK_BYTES];
        for gap in self.gaps(file)? {
            let Some(padding) = block[1..].get_mut(..(gap.end - gap.start) as usize) else {
                return Ok(false);
            };
            file.read_exact_at(padding, gap.start)?;
            if padding.iter().any(|&byte| byte != 0) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Writes the payloads to `new` without gaps, durably.
    pub(super) fn copy(&self, old: &File, new: &File) -> io::Result<()> {
        let (mut writer, mut buffer) = (
            BufWriter::with_capacity(CHUNK_BYTES, new),
            vec![0; CHUNK_BYTES],
        );
        for (start, length) in self.0.iter().flat_map(|(_, at)| pieces(at.clone())) {
            old.read_exact_at(&mut buffer[..length], start)?;
            writer.write_all(&buffer[..length])?;
        }
        writer.flush()?;
        new.sync_data()
    }

    /// Points the payloads' rows at such a copy.
    pub(super) fn record_copy(&self, db: &Connection, pack: u64) -> rusqlite::Result<()> {
        let mut update =
            db.prepare_cached("UPDATE payloads SET pack = ?, offset = ? WHERE id = ?")?;
        let mut offset = 0;
        for (id, at) in &self.0 {
            update.execute([pack, offset, *id])?;
            offset += at.end - at.start;
        }
        Ok(())
    }

    /// Clears the gaps where they are, durably. That frees their whole blocks, and needs no room.
    pub(super) fn erase_gaps(&self, file: &File) -> io::Result<()> {
        let zeros = vec![0; CHUNK_BYTES];
        for gap in self.gaps(file)? {
            if !punch_hole(file, &gap) {
                for (start, length) in pieces(gap) {
                    file.write_all_at(&zeros[..length], start)?;
                }
            }
        }
        file.sync_data()
    }
}

/// False if the file system cannot.
fn punch_hole(file: &File, hole: &Range<u64>) -> bool {
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{FallocateFlags, fallocate};
        let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        fallocate(file, flags, hole.start, hole.end - hole.start).is_ok()
    }
    #[cfg(not(target_os = "linux"))]
    {
        let _ = (file, hole);
        false
    }
}
