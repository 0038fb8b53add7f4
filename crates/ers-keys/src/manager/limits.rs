//! What one request may ask of a key manager: declared by it, or learnt from its refusals.

use std::time::{Duration, Instant};

use ers_core::key::{MAX_BYTES_PER_DRAW, MAX_KEYS_PER_DRAW};

use super::dialect::Report;

const FRESH_FOR: Duration = Duration::from_secs(60);
/// The other size in which some key managers serve all their keys: 128 bits.
const SHORT_BYTES: usize = 16;
const MOST_BYTES: usize = MAX_BYTES_PER_DRAW as usize;

/// A request for `count` keys of `bytes` each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shape {
    pub(super) count: usize,
    pub(super) bytes: usize,
}

impl Shape {
    pub(super) fn total(self) -> usize {
        self.count * self.bytes
    }
}

/// How the native size is known.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sizing {
    Declared,
    Guessed,
    /// Every size that was named has been refused, so requests name none.
    LeftOpen,
}

#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// The most keys in one request, and the largest key.
    pub(super) most: Shape,
    /// Sizes are multiples of this.
    pub(super) step: usize,
    /// The size in which the manager stores keys, which it is surest to serve.
    pub(super) native: usize,
    pub(super) sizing: Sizing,
    /// The largest count and size that it has served. Within them, a refusal means a shortage.
    pub(super) proven: Shape,
    /// The most IDs in one fetch.
    pub(super) fetch_count: usize,
    read_at: Option<Instant>,
}

impl Default for Limits {
    /// Hopeful guesses, for a key manager that declares nothing.
    fn default() -> Self {
        Self {
            most: Shape {
                count: 128,
                bytes: 1 << 16,
            },
            step: 32,
            native: 32,
            sizing: Sizing::Guessed,
            proven: Shape { count: 0, bytes: 0 },
            fetch_count: 128,
            read_at: None,
        }
    }
}

impl Limits {
    pub(super) fn is_fresh(&self) -> bool {
        self.read_at.is_some_and(|at| at.elapsed() < FRESH_FOR)
    }

    pub(super) fn declare(&mut self, report: &Report) {
        let guess = Self::default();
        let bytes = |bits: u64| bits.div_ceil(8).clamp(1, MOST_BYTES as u64) as usize;
        let largest = report
            .status
            .max_key_bits
            .map_or(guess.most.bytes, |bits| bytes(bits & !7));
        let smallest = report.min_key_bits.map(|bits| bytes(bits).min(largest));
        let native = report
            .key_bits
            .map_or(guess.native, bytes)
            .clamp(smallest.unwrap_or(1), largest);
        let count = report.status.max_keys_per_request;
        let count = count.map_or(guess.most.count, |n| {
            n.min(MAX_KEYS_PER_DRAW as u64) as usize
        });
        *self = Self {
            most: Shape {
                count,
                bytes: largest,
            },
            step: smallest.unwrap_or(native),
            native,
            sizing: match report.key_bits.or(report.min_key_bits) {
                Some(_) => Sizing::Declared,
                None => Sizing::Guessed,
            },
            // What came without being asked for proves nothing about asking.
            proven: match self.sizing {
                Sizing::LeftOpen => guess.proven,
                _ => self.proven,
            },
            fetch_count: count,
            read_at: Some(Instant::now()),
        };
    }

    /// The fewest keys, at most `room` of them, that come closest to covering `wanted` bytes.
    pub(super) fn shape(&self, wanted: usize, room: usize) -> Shape {
        let largest = (self.most.bytes / self.step).max(1) * self.step;
        let count = wanted
            .div_ceil(largest)
            .min(self.most.count)
            .min(room)
            .max(1);
        let bytes = wanted
            .div_ceil(count)
            .next_multiple_of(self.step)
            .clamp(self.step, largest);
        Shape { count, bytes }
    }

    pub(super) fn has_served(&self, shape: Shape) -> bool {
        shape.count <= self.proven.count
            && shape.bytes <= self.proven.bytes
            && (shape.bytes >= self.native || self.proven.bytes > self.native)
    }

    pub(super) fn note_served(&mut self, shape: Shape) {
        self.proven.count = self.proven.count.max(shape.count);
        self.proven.bytes = self.proven.bytes.max(shape.bytes);
        if self.sizing == Sizing::LeftOpen {
            self.fix_size(shape.bytes);
        }
    }

    fn fix_size(&mut self, bytes: usize) {
        (self.most.bytes, self.step, self.native) = (bytes, bytes, bytes);
    }

    /// Lowers the limits below `refused`, towards one key of the native size. If that was only a
    /// guess, 128 bits come next, and then no size. Returns false if nothing is left to try.
    pub(super) fn narrow(&mut self, refused: Shape) -> bool {
        let size_in_doubt = refused.bytes != self.native && refused.bytes != self.proven.bytes;
        if refused.count > 1 && !size_in_doubt {
            self.most = Shape {
                count: refused.count.div_ceil(4),
                bytes: refused.bytes,
            };
        } else if refused.bytes != self.native {
            let multiples = (refused.bytes / self.native / 4).max(1);
            self.most.bytes = self.native << multiples.ilog2();
            self.step = self.native;
        } else if self.sizing != Sizing::Guessed {
            return false;
        } else if self.native > SHORT_BYTES {
            self.fix_size(SHORT_BYTES);
        } else {
            self.sizing = Sizing::LeftOpen;
        }
        true
    }

    /// Keeps limits that one draw found, though never below what has been served.
    pub(super) fn adopt(&mut self, found: &Self) {
        self.most.count = found.most.count.max(self.proven.count).min(self.most.count);
        self.most.bytes = found.most.bytes.max(self.proven.bytes).min(self.most.bytes);
        (self.step, self.native, self.sizing) = (found.step, found.native, found.sizing);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_that_was_left_open_is_found_again_after_each_refresh() {
        let silent = Report {
            status: Default::default(),
            key_bits: None,
            min_key_bits: None,
        };
        let mut limits = Limits::default();
        for _ in 0..2 {
            limits.declare(&silent);
            while limits.sizing != Sizing::LeftOpen {
                let refused = limits.shape(1000, 1);
                assert!(!limits.has_served(refused) && limits.narrow(refused));
            }
            let served = Shape {
                count: 1,
                bytes: 64,
            };
            limits.note_served(served);
            assert!(limits.shape(1000, 1) == served && limits.has_served(served));
        }
    }
}
