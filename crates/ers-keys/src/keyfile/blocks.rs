//! A locked key file: reading blocks, and retiring them durably.

use std::{
    fs::{File, TryLockError},
    io,
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use zeroize::Zeroizing;

use super::header::{BLOCK_BYTES, Header, MARKS_AT, TAG_KEY_BYTES};
use crate::KeyError;

/// How many blocks are scanned or wiped at a time.
const STRIDE: u64 = 256;

/// Whether a block has been overwritten, even in part. It leaks nothing about a random block.
pub(super) fn looks_wiped(block: &[u8]) -> bool {
    block
        .chunks(TAG_KEY_BYTES)
        .any(|part| part.iter().fold(0, |all, byte| all | byte) == 0)
}

pub(super) struct Blocks {
    file: File,
    path: PathBuf,
    /// Its marks are the authority while the file is open, whatever happens on disk.
    pub(super) header: Header,
}

impl Blocks {
    /// Takes the file for this process, and mends what a crash or a stale mark left behind.
    pub(super) fn lock(path: &Path) -> Result<Self, KeyError> {
        let failed = |error| KeyError::file("open", path, &error);
        let file = File::options()
            .read(true)
            .write(true)
            .open(path)
            .map_err(failed)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::Error(error) => failed(error),
            TryLockError::WouldBlock => KeyError::config(
                format!("the key file {path:?} is in use by another process"),
                "stop the other node: a key file serves one link of one node",
            ),
        })?;
        let header = Header::read(&file, path)?;
        let mut blocks = Self {
            file,
            path: path.to_owned(),
            header,
        };
        let marks = [blocks.mend(0)?, blocks.mend(1)?];
        blocks.retire(marks)?;
        Ok(blocks)
    }

    /// Finishes an interrupted wipe below a half's mark, and finds the first unwiped block above.
    fn mend(&self, half: usize) -> Result<u64, KeyError> {
        let mut mark = self.header.marks[half];
        let mut end = mark;
        while end > 0 {
            let stride = end.saturating_sub(STRIDE)..end;
            if self
                .read(half, stride.clone())?
                .iter()
                .all(|&byte| byte == 0)
            {
                break;
            }
            end = stride.start;
        }
        self.wipe(half, end..mark)
            .map_err(|error| KeyError::file("write", &self.path, &error))?;
        loop {
            let ahead = self.read(half, mark..self.header.blocks.min(mark + STRIDE))?;
            match ahead.chunks(BLOCK_BYTES).rposition(looks_wiped) {
                Some(last) => mark += last as u64 + 1,
                None => return Ok(mark),
            }
        }
    }

    pub(super) fn read(
        &self,
        half: usize,
        blocks: Range<u64>,
    ) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        let mut bytes = Zeroizing::new(vec![0; (blocks.end - blocks.start) as usize * BLOCK_BYTES]);
        let read = self
            .file
            .read_exact_at(&mut bytes, self.header.offset(half, blocks.start));
        read.map_err(|error| KeyError::file("read", &self.path, &error))?;
        Ok(bytes)
    }

    /// Moves the marks forward to `marks`, never back, and overwrites the blocks that they pass.
    /// Both are on disk when this returns.
    pub(super) fn retire(&mut self, marks: [u64; 2]) -> Result<(), KeyError> {
        let old = self.header.marks;
        let new = [0, 1].map(|half| marks[half].clamp(old[half], self.header.blocks));
        self.header.marks = new;
        self.file
            .write_all_at(&new.map(u64::to_le_bytes).concat(), MARKS_AT)
            .and_then(|()| self.wipe(0, old[0]..new[0]))
            .and_then(|()| self.wipe(1, old[1]..new[1]))
            .and_then(|()| self.file.sync_data())
            .map_err(|error| KeyError::file("write", &self.path, &error))
    }

    fn wipe(&self, half: usize, blocks: Range<u64>) -> io::Result<()> {
        static ZEROS: [u8; STRIDE as usize * BLOCK_BYTES] = [0; _];
        blocks
            .clone()
            .step_by(STRIDE as usize)
            .try_for_each(|start| {
                let bytes = STRIDE.min(blocks.end - start) as usize * BLOCK_BYTES;
                self.file
                    .write_all_at(&ZEROS[..bytes], self.header.offset(half, start))
            })
    }
}
