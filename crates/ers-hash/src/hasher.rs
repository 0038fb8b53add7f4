//! Hashing the same bytes under several keys, on several cores.

use std::num::NonZero;
use std::sync::LazyLock;
use std::{panic, thread};

use crate::{Poly1305, PolyHash};

/// What every hasher reads before the next bytes are touched. It fits a second-level cache.
const CACHE_BLOCK: usize = 128 << 10;
/// The least work for a thread: several times what starting one costs.
const MIN_SEGMENT: usize = 1 << 20;

/// A message being hashed in either family that signatures and links use.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Hasher {
    /// The polynomial hash inside ASU.
    Poly(PolyHash),
    /// Poly1305.
    Poly1305(Poly1305),
}

impl Hasher {
    /// Appends bytes to the message, on the calling thread.
    pub fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Poly(hash) => hash.update(bytes),
            Self::Poly1305(hash) => hash.update(bytes),
        }
    }

    /// The ASU accumulator, or the Poly1305 tag with `s = 0`. Either still needs its pad.
    pub fn finish(self) -> u128 {
        match self {
            Self::Poly(hash) => hash.finish(),
            Self::Poly1305(hash) => hash.finish(0),
        }
    }

    /// The first offset in the coming bytes, from `offset` on, at which they can be cut.
    fn boundary(&self, offset: usize) -> usize {
        let (missing, unit) = match self {
            Self::Poly(hash) => (hash.missing(), hash.unit()),
            Self::Poly1305(hash) => (hash.missing(), Poly1305::UNIT),
        };
        missing + offset.saturating_sub(missing).next_multiple_of(unit)
    }

    fn fork(&self) -> Self {
        match self {
            Self::Poly(hash) => Self::Poly(hash.fork()),
            Self::Poly1305(hash) => Self::Poly1305(hash.fork()),
        }
    }

    fn join(&mut self, fork: &Self, len: usize) {
        match (self, fork) {
            (Self::Poly(hash), Self::Poly(fork)) => hash.join(fork, len),
            (Self::Poly1305(hash), Self::Poly1305(fork)) => hash.join(fork, len),
            _ => unreachable!("a fork is of its parent's family"),
        }
    }
}

/// Appends `bytes` to every hasher, reading them from memory once.
///
/// From 2 MiB on, the bytes are cut into segments of at least 1 MiB, at most one for each core,
/// and the call blocks until its threads have hashed them. The hashers may be at different
/// positions in their messages.
pub fn update_all(hashers: &mut [Hasher], bytes: &[u8]) {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| thread::available_parallelism().map_or(1, NonZero::get));

    if hashers.is_empty() || bytes.len() < 2 * MIN_SEGMENT {
        for block in bytes.chunks(CACHE_BLOCK) {
            hashers.iter_mut().for_each(|hasher| hasher.update(block));
        }
    } else {
        update_in_segments(hashers, bytes, CORES.min(bytes.len() / MIN_SEGMENT));
    }
}

/// Hashes `count` segments at once, each longer than any hasher's unit.
pub(crate) fn update_in_segments(hashers: &mut [Hasher], bytes: &[u8], count: usize) {
    // Each hasher has its own cuts, but they lie within a unit of each other.
    let cut = |hasher: &Hasher, index: usize| match index {
        0 => 0,
        _ if index == count => bytes.len(),
        _ => hasher.boundary(bytes.len() / count * index),
    };
    let segments: Vec<Vec<&[u8]>> = (0..count)
        .map(|index| {
            hashers
                .iter()
                .map(|h| &bytes[cut(h, index)..cut(h, index + 1)])
                .collect()
        })
        .collect();
    let blanks: Vec<Hasher> = hashers.iter().map(Hasher::fork).collect();
    let hash_apart = |segment: &[&[u8]]| {
        let mut forks = blanks.clone();
        update_each(&mut forks, segment);
        forks
    };

    thread::scope(|scope| {
        let workers: Vec<_> = segments[1..]
            .iter()
            .map(|segment| thread::Builder::new().spawn_scoped(scope, || hash_apart(segment)))
            .collect();
        update_each(hashers, &segments[0]);
        for (worker, segment) in workers.into_iter().zip(&segments[1..]) {
            let forks = match worker {
                Ok(worker) => worker
                    .join()
                    .unwrap_or_else(|cause| panic::resume_unwind(cause)),
                // The system has no thread to spare, so this one does the work.
                Err(_) => hash_apart(segment),
            };
            for ((hasher, fork), bytes) in hashers.iter_mut().zip(&forks).zip(segment) {
                hasher.join(fork, bytes.len());
            }
        }
    });
}

/// Gives each hasher its own slice, in step, so that overlapping slices are fetched once.
fn update_each(hashers: &mut [Hasher], slices: &[&[u8]]) {
    let longest = slices.iter().map(|slice| slice.len()).max().unwrap_or(0);
    for index in 0..longest.div_ceil(CACHE_BLOCK) {
        for (hasher, slice) in hashers.iter_mut().zip(slices) {
            hasher.update(slice.chunks(CACHE_BLOCK).nth(index).unwrap_or_default());
        }
    }
}
