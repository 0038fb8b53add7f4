//! How long the ledger's entries have existed by the steady clock, summed over the node's runs.
//!
//! Marks say how far the ledger had come after so much running time. Old marks are thinned out,
//! which can make an entry seem younger by a sixteenth, and never older. They are made whether or
//! not a retention period is set, so that one which is set later counts from the entries' start.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{Context, Disk, Fallible, Rows, store::Table};

const MARKS: Rows<Marks> = Rows::new(Table::Meta);
/// The digit is the row's version.
const KEY: &[u8] = b"ages1";

/// Ages are known to one part in so many.
pub(super) const PRECISION: u64 = 16;
/// A stop loses at most so many seconds of running time.
const SAVE_EVERY: u64 = 60;

#[derive(Default, Serialize, Deserialize)]
struct Marks {
    /// In whole seconds.
    uptime: u64,
    /// A running time and the last sequence number by then, the oldest first.
    marks: Vec<(u64, u64)>,
}

impl Marks {
    fn note(&mut self, last: u64) {
        // The second has begun, and only its end is surely after the entry.
        let now = self.uptime.saturating_add(1);
        if last <= self.marks.last().map_or(0, |&(_, sequence)| sequence) {
            return;
        }
        self.marks.push((now, last));
        let mut thinned: Vec<(u64, u64)> = Vec::with_capacity(self.marks.len());
        for &(time, sequence) in &self.marks {
            // Without the last mark, its entries would count from this one.
            let close =
                |before: u64| time.saturating_sub(before) <= now.saturating_sub(time) / PRECISION;
            if matches!(thinned[..], [.., (before, _), _] if close(before)) {
                thinned.pop();
            }
            thinned.push((time, sequence));
        }
        self.marks = thinned;
    }

    fn last_as_old_as(&self, seconds: u64) -> u64 {
        let old = |&&(time, _): &&(u64, u64)| time.saturating_add(seconds) <= self.uptime;
        self.marks.iter().rfind(old).map_or(0, |&(_, last)| last)
    }
}

pub(super) struct Ages {
    marks: Marks,
    /// The steady time up to which the running time is counted.
    counted: Duration,
    saved: u64,
}

impl Ages {
    pub(super) fn open(cx: &Context, disk: &mut Disk) -> Fallible<Self> {
        let marks = MARKS.get(disk, KEY)?.unwrap_or_default();
        Ok(Self {
            counted: cx.now.steady,
            saved: marks.uptime,
            marks,
        })
    }

    /// Notes the time, and where the ledger stands.
    pub(super) fn note(&mut self, cx: &Context, disk: &mut Disk) -> Fallible {
        let elapsed = cx.now.steady.saturating_sub(self.counted).as_secs();
        self.counted += Duration::from_secs(elapsed);
        self.marks.uptime = self.marks.uptime.saturating_add(elapsed);
        self.marks.note(disk.last_sequence());
        let period = cx.settings.retention.map(|period| period.as_secs());
        let every = period.map_or(SAVE_EVERY, |period| {
            (period / PRECISION).clamp(1, SAVE_EVERY)
        });
        if self.marks.marks.is_empty() || self.marks.uptime - self.saved < every {
            return Ok(());
        }
        self.saved = self.marks.uptime;
        MARKS.put(disk, KEY, &self.marks)
    }

    /// The last sequence number that has existed for so long, or 0.
    pub(super) fn last_as_old_as(&self, period: Duration) -> u64 {
        self.marks.last_as_old_as(period.as_secs())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec;

    #[test]
    fn ten_years_take_few_marks_and_no_entry_seems_older_than_it_is() {
        const STEP: u64 = 20_000;
        let mut marks = Marks::default();
        for sequence in 1..=16_000 {
            marks.uptime = sequence * STEP;
            marks.note(sequence);
        }
        assert!(marks.marks.len() < 250, "{}", marks.marks.len());
        for period in [1, 7, 100, 3_000, 14_000].map(|steps| steps * STEP) {
            let age = marks.uptime - marks.last_as_old_as(period) * STEP;
            let late = period + period / (PRECISION - 1) + 2 * STEP;
            assert!((period..=late).contains(&age), "{period}: {age}");
        }
    }

    #[test]
    fn marks_of_version_1_read_as_they_were_written() {
        let marks: Marks = codec::decode(&[100, 2, 10, 5, 60, 9]).unwrap();
        assert_eq!([40, 41, 91].map(|age| marks.last_as_old_as(age)), [9, 5, 0]);
    }
}
