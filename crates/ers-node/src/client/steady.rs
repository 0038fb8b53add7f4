//! Reading a file so that its bytes are those of one moment, or else failing.

use std::{
    fs::Metadata,
    io,
    os::unix::fs::MetadataExt,
    time::{Duration, SystemTime},
};

use tokio::{fs::File, io::AsyncSeekExt};

/// The longest tick of the clock from which Linux takes files' times.
const TICK: Duration = Duration::from_millis(10);

/// Why a file's bytes cannot be had.
#[derive(Debug)]
pub(super) enum ReadError {
    Io(io::Error),
    Changed,
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

/// What a regular file was like when its reading began.
pub(super) struct Snapshot {
    metadata: Metadata,
    position: u64,
}

impl Snapshot {
    /// None for a pipe or a device, whose bytes are whatever comes.
    pub(super) async fn take(file: &mut File) -> io::Result<Option<Self>> {
        let metadata = file.metadata().await?;
        if !metadata.is_file() {
            return Ok(None);
        }
        // A second write within one tick leaves the times as they are, so that tick must pass.
        let changed = Duration::new(metadata.ctime() as u64, metadata.ctime_nsec() as u32);
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        if let Some(rest) = now
            .checked_sub(changed)
            .and_then(|age| TICK.checked_sub(age))
        {
            tokio::time::sleep(rest).await;
        }
        let position = file.stream_position().await?;
        Ok(Some(Self { metadata, position }))
    }

    /// Notes a read of so many bytes, of which none means the end. A file that has grown fails
    /// before the excess is passed on.
    pub(super) async fn check(&mut self, file: &File, read: usize) -> Result<(), ReadError> {
        self.position += read as u64;
        if read > 0 && self.position <= self.metadata.len() {
            return Ok(());
        }
        // The time of the last change of status is the one that no program can set back.
        let stamp = |m: &Metadata| {
            (
                m.len(),
                m.mtime(),
                m.mtime_nsec(),
                m.ctime(),
                m.ctime_nsec(),
            )
        };
        let unchanged = stamp(&file.metadata().await?) == stamp(&self.metadata);
        // Files in /proc and /sys have no blocks, and lengths that mean nothing.
        let whole = self.position == self.metadata.len() || self.metadata.blocks() == 0;
        (unchanged && whole).then_some(()).ok_or(ReadError::Changed)
    }
}
