//! The free space that is kept for votes, verdicts and pruning.
//!
//! Another program can fill the disk whatever this node holds back. So a part of the reserve is
//! taken in advance, as ballast in a file without a name, and given up bit by bit once the disk is
//! full. The system frees it when the process ends, which leaves room for the next start.

use std::{
    fs::File,
    path::{Path, PathBuf},
    sync::{Arc, atomic::Ordering::Relaxed},
};

use rustix::fs::{FallocateFlags, fallocate};

use super::Space;

/// Unless it is set, the reserve is an eighth of the file system within these bounds.
const LEAST_BYTES: u64 = 8 << 20;
const MOST_BYTES: u64 = 256 << 20;
/// The ballast is half the reserve, up to this.
const BALLAST_BYTES: u64 = 16 << 20;
/// What one step may write besides documents.
const STEP_BYTES: u64 = 1 << 20;

fn default_bytes(total: u64) -> u64 {
    (total / 8).clamp(LEAST_BYTES, MOST_BYTES).min(total / 2)
}

pub(crate) struct Reserve {
    space: Arc<Space>,
    dir: PathBuf,
    bytes: u64,
    ballast: Option<File>,
    ballast_bytes: u64,
    /// The size that the ballast was last to have, so that a refusal is not met at every step.
    tried: u64,
    was_below: bool,
}

impl Reserve {
    /// Takes the reserve on the disk of `dir`. `setting` is its size, if the operator has given one.
    pub(crate) fn new(space: Arc<Space>, dir: &Path, setting: Option<u64>) -> Self {
        let mut reserve = Self {
            space,
            dir: dir.to_owned(),
            bytes: 0,
            ballast: None,
            ballast_bytes: 0,
            tried: 0,
            was_below: false,
        };
        reserve.review(setting);
        reserve
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Looks at the disk before a step, and returns the room for new documents.
    pub(crate) fn review(&mut self, setting: Option<u64>) -> u64 {
        let Some(volume) = self.space.measure() else {
            return self.space.room();
        };
        self.bytes = setting.unwrap_or_else(|| default_bytes(volume.total));
        let wanted = (self.bytes / 2).min(BALLAST_BYTES);
        let needed = STEP_BYTES + self.space.claimed.load(Relaxed).min(STEP_BYTES);
        if volume.free < needed && self.ballast_bytes > 0 {
            let less = needed.max(STEP_BYTES + STEP_BYTES / 2) - volume.free;
            self.tried = self.ballast_bytes.saturating_sub(less);
            self.resize_ballast();
        } else if self.tried != wanted && volume.free >= wanted + 2 * STEP_BYTES {
            self.tried = wanted;
            self.resize_ballast();
        }
        let floor = self.bytes.saturating_sub(self.ballast_bytes);
        self.space.floor.store(floor, Relaxed);

        let below = self.space.is_below_reserve();
        match (std::mem::replace(&mut self.was_below, below), below) {
            (false, true) => tracing::error!(
                reserve = self.bytes,
                "the disk is below its reserve, so new documents wait; free some space or run `ers prune`"
            ),
            (true, false) => tracing::info!("the disk is above its reserve again"),
            _ => {}
        }
        self.space.room()
    }

    /// A file system that cannot hold space in advance leaves the node without ballast.
    fn resize_ballast(&mut self) {
        if self.ballast.is_none() {
            self.ballast = tempfile::tempfile_in(&self.dir).ok();
        }
        let Some(file) = &self.ballast else {
            return;
        };
        let grown = self.tried > self.ballast_bytes
            && fallocate(file, FallocateFlags::empty(), 0, self.tried).is_ok();
        if !grown {
            self.ballast_bytes = self.ballast_bytes.min(self.tried);
            _ = file.set_len(self.ballast_bytes);
        } else {
            self.ballast_bytes = self.tried;
        }
        self.space.measure();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_follows_a_small_file_system() {
        let mebibytes = [8, 32, 256, 1 << 20].map(|total: u64| default_bytes(total << 20) >> 20);
        assert_eq!(mebibytes, [4, 8, 32, 256]);
    }

    #[test]
    fn a_new_setting_counts_from_the_next_step() {
        let dir = tempfile::tempdir().unwrap();
        let space = Space::open(dir.path()).unwrap();
        let mut reserve = Reserve::new(space.clone(), dir.path(), Some(u64::MAX));
        assert!(space.is_below_reserve());
        assert!(reserve.review(Some(0)) > 0 && reserve.ballast_bytes == 0);
        assert_eq!(std::fs::read_dir(dir.path()).unwrap().count(), 0);
    }
}
