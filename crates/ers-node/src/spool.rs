//! Where documents wait while they are hashed and sent: small ones in memory while there is room
//! for them, and all others in files, so that memory does not follow their size.

use std::{
    fs::{self, File},
    io,
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
};

use ers_core::{Payload, PayloadSource};
use futures_util::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    task::{JoinHandle, spawn_blocking},
};

use crate::{
    files,
    space::{Claim, Space},
};

/// The largest upload that stays in memory, and the piece in which others are written and sent.
pub(crate) const CHUNK_BYTES: usize = 1 << 20;
/// The largest payload from a peer that stays in memory, if there is room for it from the start.
/// It takes a full shared slot.
const WHOLE_BYTES: u64 = 4 << 20;
/// The most memory in whole payloads.
const MEMORY_BYTES: usize = 48 << 20;
/// The piece in which a file is read for hashing. It is large enough to share among the cores.
const READ_BYTES: u64 = 4 << 20;
/// A file that is likely to be kept starts its way to the disk after every so many bytes.
const WRITE_BACK_BYTES: u64 = 16 << 20;

/// The room that a payload is given for its rows, besides its bytes.
const ROW_BYTES: u64 = 1024;

/// A file of documents. Once it is doomed, it is deleted when the last reader lets go.
pub(crate) struct SharedFile {
    pub(crate) path: PathBuf,
    doomed: AtomicBool,
    /// Keeps it readable once it has lost its name.
    unlinked: OnceLock<File>,
    /// The room for the copy that is made of a small spool file when it is kept.
    claim: OnceLock<Claim>,
}

impl SharedFile {
    pub(crate) fn new(path: PathBuf, doomed: bool) -> Arc<Self> {
        Arc::new(Self {
            path,
            doomed: doomed.into(),
            unlinked: OnceLock::new(),
            claim: OnceLock::new(),
        })
    }

    /// Takes its name away, and lets its readers go on. False if the name must stay until they end.
    pub(crate) fn unlink(&self) -> bool {
        let held = File::open(&self.path).map(|file| self.unlinked.set(file));
        let gone = held.is_ok() && fs::remove_file(&self.path).is_ok();
        self.doomed.store(!gone, Ordering::Relaxed);
        gone
    }

    fn open(&self) -> io::Result<File> {
        File::open(&self.path)
            .or_else(|error| self.unlinked.get().map_or(Err(error), File::try_clone))
    }
}

impl Drop for SharedFile {
    fn drop(&mut self) {
        if *self.doomed.get_mut() {
            // What stays behind is cleared at the next start.
            files::discard(&self.path);
        }
    }
}

/// A payload in a part of a file, which is open only while it is read.
pub(crate) struct FilePayload {
    pub(crate) file: Arc<SharedFile>,
    pub(crate) offset: u64,
    pub(crate) length: u64,
    /// Whether it is a spool file, with nothing else in it.
    pub(crate) spooled: bool,
}

impl PayloadSource for FilePayload {
    fn length(&self) -> u64 {
        self.length
    }

    fn read(
        &self,
        offset: u64,
        length: u64,
        sink: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let file = self.file.open()?;
        let mut buffer = vec![0; length.min(READ_BYTES) as usize];
        for start in (0..length).step_by(READ_BYTES as usize) {
            let piece = &mut buffer[..(length - start).min(READ_BYTES) as usize];
            file.read_exact_at(piece, self.offset + offset + start)?;
            sink(piece)?;
        }
        Ok(())
    }
}

/// A payload in memory, which holds its share of the spool's memory.
pub(crate) struct MemoryPayload {
    pub(crate) bytes: Vec<u8>,
    _room: OwnedSemaphorePermit,
    _claim: Option<Claim>,
}

impl PayloadSource for MemoryPayload {
    fn length(&self) -> u64 {
        self.bytes.length()
    }

    fn read(
        &self,
        offset: u64,
        length: u64,
        sink: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        self.bytes.read(offset, length, sink)
    }

    fn is_in_memory(&self) -> bool {
        true
    }
}

/// A part of a payload in pieces, read without holding up the runtime.
pub(crate) fn pieces(
    payload: Payload,
    part: Range<u64>,
) -> BoxStream<'static, io::Result<Vec<u8>>> {
    let end = part.end;
    let read = move |offset| {
        read_piece(
            payload.clone(),
            offset,
            (end - offset).min(CHUNK_BYTES as u64),
        )
    };
    stream::iter(part.step_by(CHUNK_BYTES)).then(read).boxed()
}

/// The same for whole documents, from the one at index `first` on. Each piece is held against the
/// private fingerprints before it is given out, so a changed document never comes to its end.
pub(crate) fn checked_pieces(
    payload: Payload,
    first: usize,
    part: Range<u64>,
) -> BoxStream<'static, io::Result<Vec<u8>>> {
    let Some(check) = payload.check(first) else {
        return pieces(payload, part);
    };
    let state = (pieces(payload, part), check);
    let checked = stream::try_unfold(state, async |(mut pieces, mut check)| {
        let Some(piece) = pieces.try_next().await? else {
            return Ok(None);
        };
        spawn_blocking(move || {
            check
                .update(&piece)
                .map(|()| Some((piece, (pieces, check))))
        })
        .await?
    });
    checked.boxed()
}

async fn read_piece(payload: Payload, offset: u64, length: u64) -> io::Result<Vec<u8>> {
    let read = move || {
        let mut piece = vec![0; length as usize];
        match payload.source::<FilePayload>() {
            Some(part) => part
                .file
                .open()?
                .read_exact_at(&mut piece, part.offset + offset)?,
            None => {
                let mut rest = &mut piece[..];
                payload.read(offset, length, &mut |bytes| {
                    io::Write::write_all(&mut rest, bytes)
                })?;
            }
        }
        Ok(piece)
    };
    spawn_blocking(read).await?
}

pub(crate) struct Spool {
    dir: PathBuf,
    files: AtomicU64,
    memory: Arc<Semaphore>,
    pub(crate) space: Arc<Space>,
}

impl Spool {
    /// Starts with an empty directory. Nothing in it was ever acknowledged.
    pub(crate) fn open(dir: &Path) -> io::Result<Arc<Self>> {
        files::create_private_dir(dir)?;
        fs::read_dir(dir)?.try_for_each(|entry| fs::remove_file(entry?.path()))?;
        Ok(Arc::new(Self {
            dir: dir.to_owned(),
            files: AtomicU64::new(0),
            memory: Arc::new(Semaphore::new(MEMORY_BYTES)),
            space: Space::open(dir)?,
        }))
    }

    /// Room for a payload of this length, to be filled, unless it is better off with a writer.
    pub(crate) fn reserve(&self, length: u64) -> Option<MemoryPayload> {
        let length = Some(length).filter(|n| (CHUNK_BYTES as u64..=WHOLE_BYTES).contains(n))?;
        let mut claim = Claim::empty(&self.space);
        Some(MemoryPayload {
            _claim: Some(claim.grow(length + ROW_BYTES).then_some(claim)?),
            _room: (self.memory.clone().try_acquire_many_owned(length as u32)).ok()?,
            bytes: Vec::with_capacity(length as usize),
        })
    }

    /// Starts a payload of about `expected` bytes. `to_keep` if it will probably be made durable.
    pub(crate) fn writer(self: &Arc<Self>, expected: u64, to_keep: bool) -> SpoolWriter {
        let buffer = Vec::with_capacity(expected.min(CHUNK_BYTES as u64) as usize);
        SpoolWriter {
            spool: self.clone(),
            buffer,
            file: None,
            spilled: 0,
            writing: Writing::Done(Vec::new()),
            to_keep,
            write_back: None,
            claim: None,
            covered: 0,
        }
    }
}

/// The last piece that left a writer's buffer. It is written while the next one comes in.
enum Writing {
    UnderWay(JoinHandle<(io::Result<()>, Vec<u8>)>),
    Failed(Vec<u8>),
    /// With a buffer for the piece after the next.
    Done(Vec<u8>),
}

/// The system reports a failed write-back only once. So no result of a sync may be dropped, and
/// none may pass for a full disk, after which the caller would try again and see success.
fn start_sync(file: Arc<File>) -> JoinHandle<io::Result<()>> {
    spawn_blocking(move || file.sync_data().map_err(io::Error::other))
}

/// A payload on its way in. After a full disk it is as it was, and the call can be repeated.
pub(crate) struct SpoolWriter {
    spool: Arc<Spool>,
    /// The bytes not yet in the file. Callers append to it, and then call [`Self::spill`].
    pub(crate) buffer: Vec<u8>,
    file: Option<(Arc<File>, Arc<SharedFile>)>,
    /// The bytes that have left the buffer.
    spilled: u64,
    writing: Writing,
    to_keep: bool,
    write_back: Option<(JoinHandle<io::Result<()>>, u64)>,
    claim: Option<Claim>,
    /// All the room that it has been given.
    covered: u64,
}

impl SpoolWriter {
    /// Takes room on the disk for a payload of this length, unless that would touch the reserve.
    pub(crate) fn make_room(&mut self, length: u64) -> bool {
        let more = length
            .saturating_add(ROW_BYTES)
            .saturating_sub(self.covered);
        let claim = self
            .claim
            .get_or_insert_with(|| Claim::empty(&self.spool.space));
        let made = more == 0 || claim.grow(more);
        self.covered += if made { more } else { 0 };
        made
    }

    pub(crate) fn is_full(&self) -> bool {
        self.buffer.len() >= CHUNK_BYTES
    }

    /// Moves a full buffer to the file.
    pub(crate) async fn spill(&mut self) -> io::Result<()> {
        if self.is_full() {
            self.write_buffer().await?;
            self.buffer.reserve_exact(CHUNK_BYTES);
        }
        Ok(())
    }

    /// Moves all that it holds to the file, and gives its memory back.
    pub(crate) async fn unload(&mut self) -> io::Result<()> {
        let (file, _) = self.file()?;
        self.write_buffer().await?;
        self.end_writing(&file).await?;
        self.buffer = Vec::new();
        Ok(())
    }

    /// The spool file, which is made on first use.
    fn file(&mut self) -> io::Result<(Arc<File>, Arc<SharedFile>)> {
        if let Some(file) = &self.file {
            return Ok(file.clone());
        }
        let number = self.spool.files.fetch_add(1, Ordering::Relaxed);
        let path = self.spool.dir.join(number.to_string());
        let file = Arc::new(files::create_private(&path)?);
        Ok(self
            .file
            .insert((file, SharedFile::new(path, true)))
            .clone())
    }

    async fn write_buffer(&mut self) -> io::Result<()> {
        let (file, _) = self.file()?;
        let spare = self.end_writing(&file).await?;
        self.spilled += self.buffer.len() as u64;
        let piece = std::mem::replace(&mut self.buffer, spare);
        if let Some(claim) = self
            .claim
            .as_mut()
            .filter(|_| self.spilled > CHUNK_BYTES as u64)
        {
            claim.spend(piece.len() as u64);
        }
        self.start_writing(file.clone(), piece);

        let behind = self.spilled - self.write_back.as_ref().map_or(0, |(_, at)| *at);
        if self.to_keep
            && behind >= WRITE_BACK_BYTES
            && self
                .write_back
                .as_ref()
                .is_none_or(|(task, _)| task.is_finished())
        {
            self.end_write_back().await?;
            self.write_back = Some((start_sync(file), self.spilled));
        }
        Ok(())
    }

    fn start_writing(&mut self, file: Arc<File>, piece: Vec<u8>) {
        let offset = self.spilled - piece.len() as u64;
        let write = move || (file.write_all_at(&piece, offset), piece);
        self.writing = Writing::UnderWay(spawn_blocking(write));
    }

    /// Waits for the last piece, after trying it again if it failed, and returns its empty buffer.
    async fn end_writing(&mut self, file: &Arc<File>) -> io::Result<Vec<u8>> {
        loop {
            match std::mem::replace(&mut self.writing, Writing::Done(Vec::new())) {
                Writing::UnderWay(task) => match task.await? {
                    (Ok(()), piece) => self.writing = Writing::Done(piece),
                    (Err(error), piece) => {
                        self.writing = Writing::Failed(piece);
                        return Err(error);
                    }
                },
                Writing::Failed(piece) => self.start_writing(file.clone(), piece),
                Writing::Done(mut spare) => {
                    spare.clear();
                    return Ok(spare);
                }
            }
        }
    }

    async fn end_write_back(&mut self) -> io::Result<()> {
        match self.write_back.take() {
            Some((task, _)) => task.await?,
            None => Ok(()),
        }
    }

    /// The payload, if it needs no file.
    pub(crate) fn finish_in_memory(&mut self) -> Option<Payload> {
        if self.file.is_some() {
            return None;
        }
        let (memory, bytes) = (self.spool.memory.clone(), self.buffer.capacity() as u32);
        Some(Payload::new(MemoryPayload {
            _room: memory.try_acquire_many_owned(bytes).ok()?,
            _claim: self.claim.take(),
            bytes: std::mem::take(&mut self.buffer),
        }))
    }

    /// The payload. A large one that is to be kept is on the disk by now, so that the engine
    /// does not wait for it.
    pub(crate) async fn finish(&mut self) -> io::Result<Payload> {
        if let Some(payload) = self.finish_in_memory() {
            return Ok(payload);
        }
        let (file, shared) = self.file()?;
        self.write_buffer().await?;
        self.end_writing(&file).await?;
        self.end_write_back().await?;
        if self.to_keep && self.spilled > CHUNK_BYTES as u64 {
            start_sync(file).await??;
        }
        if let Some(claim) = self
            .claim
            .take()
            .filter(|_| self.spilled <= CHUNK_BYTES as u64)
        {
            _ = shared.claim.set(claim);
        }
        Ok(Payload::new(FilePayload {
            file: shared,
            offset: 0,
            length: self.spilled,
            spooled: true,
        }))
    }
}
