//! The room for new documents on the node's disk: what is free above the reserve, less what has
//! been promised to documents on their way in.

mod reserve;

use std::{
    fs::File,
    io,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

pub(crate) use self::reserve::Reserve;
use crate::{Error, ErrorCode, files};

pub(crate) struct Space {
    /// Any directory on the disk.
    dir: File,
    /// As last measured, less what has been written since.
    free: AtomicU64,
    /// How much of that must stay free.
    floor: AtomicU64,
    claimed: AtomicU64,
}

impl Space {
    /// It knows no limit until a [`Reserve`] has looked at the disk.
    pub(crate) fn open(dir: &Path) -> io::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            dir: File::open(dir)?,
            free: u64::MAX.into(),
            floor: 0.into(),
            claimed: 0.into(),
        }))
    }

    fn measure(&self) -> Option<files::Volume> {
        let volume = files::volume(&self.dir)?;
        self.free.store(volume.free, Relaxed);
        Some(volume)
    }

    fn above_reserve(&self) -> u64 {
        (self.free.load(Relaxed)).saturating_sub(self.floor.load(Relaxed))
    }

    pub(crate) fn is_below_reserve(&self) -> bool {
        self.above_reserve() == 0
    }

    pub(crate) fn room(&self) -> u64 {
        (self.above_reserve()).saturating_sub(self.claimed.load(Relaxed))
    }

    /// Why so many bytes of a caller's were not taken.
    pub(crate) fn refusal(&self, bytes: u64) -> Error {
        Error::new(
            ErrorCode::DiskFull,
            format_args!(
                "this node's disk has no room for new documents: {bytes} bytes were to come, and {} are free above its reserve",
                self.room()
            ),
            "free some space or run `ers prune`, and repeat the request; it was not carried out, and spent no key",
        )
    }
}

/// Room that is promised to one payload, until it is written or dropped.
pub(crate) struct Claim {
    space: Arc<Space>,
    bytes: u64,
}

impl Claim {
    pub(crate) fn empty(space: &Arc<Space>) -> Self {
        let space = space.clone();
        Self { space, bytes: 0 }
    }

    /// Adds so many bytes, if there is room for them.
    pub(crate) fn grow(&mut self, bytes: u64) -> bool {
        let space = &self.space;
        let fitting = |claimed: u64| {
            (claimed.checked_add(bytes)).filter(|&claimed| claimed <= space.above_reserve())
        };
        let grown = (space.claimed.fetch_update(Relaxed, Relaxed, fitting)).is_ok();
        self.bytes += if grown { bytes } else { 0 };
        grown
    }

    /// So many of its bytes are on the disk now.
    pub(crate) fn spend(&mut self, bytes: u64) {
        let bytes = bytes.min(self.bytes);
        let less = |free: u64| Some(free.saturating_sub(bytes));
        _ = self.space.free.fetch_update(Relaxed, Relaxed, less);
        self.space.claimed.fetch_sub(bytes, Relaxed);
        self.bytes -= bytes;
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.space.claimed.fetch_sub(self.bytes, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn claims_share_what_is_free_above_the_reserve() {
        let space = Space::open(&std::env::temp_dir()).unwrap();
        space.free.store(1000, Relaxed);
        space.floor.store(400, Relaxed);
        let [mut first, mut second] = [(); 2].map(|()| Claim::empty(&space));
        assert!(first.grow(500) && !second.grow(101) && !second.grow(u64::MAX));
        assert!(second.grow(100) && space.room() == 0 && !space.is_below_reserve());
        first.spend(200);
        assert_eq!(space.room(), 0);
        drop((first, second));
        assert_eq!(space.room(), 400);
    }
}
