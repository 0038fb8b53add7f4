//! Dropping documents once the retention period has passed, both by the calendar and in running
//! time. So a calendar that jumps ahead deletes nothing.

use std::time::Duration;

use super::{
    Pruned,
    ages::{Ages, PRECISION},
    pruning::prune_row,
    walk::Walk,
};
use crate::{
    Context, Disk, Fallible, Rows,
    store::{Reclaim, Table},
};

/// In `meta`: the sequence number up to which no entry has documents left. The digit is the row's version.
const CLEARED: Rows<u64> = Rows::new(Table::Meta);
const KEY: &[u8] = b"cleared1";

/// The longest pause between two passes, in seconds.
const LONGEST_PAUSE: u64 = 3600;

/// What is left of a pass.
enum Work {
    Dropping {
        after: u64,
        /// Whether every entry so far has lost its documents.
        cleared: bool,
        pruned: Pruned,
    },
    Reclaiming(u64),
}

/// What a step calls for.
#[derive(Default)]
pub(crate) struct Step {
    pub(crate) more: bool,
    /// Documents stay only for acknowledgements, which an idle network holds back.
    pub(crate) needs_acknowledgements: bool,
}

pub(crate) struct Retention {
    ages: Ages,
    work: Option<Work>,
    last_pass: Option<Duration>,
    /// Whether dropped bytes may be on the disk. The last run may have been cut short.
    unreclaimed: bool,
    /// Where the ledger stood when acknowledgements were last asked for.
    asked_at: u64,
}

impl Retention {
    pub(crate) fn open(cx: &Context, disk: &mut Disk) -> Fallible<Self> {
        Ok(Self {
            ages: Ages::open(cx, disk)?,
            work: None,
            last_pass: None,
            unreclaimed: true,
            asked_at: 0,
        })
    }

    /// Takes one short step. It may commit, so it comes only after a flush.
    pub(crate) fn step(&mut self, cx: &Context, disk: &mut Disk) -> Fallible<Step> {
        self.ages.note(cx, disk)?;
        let mut step = Step::default();
        self.work = match (self.work.take(), cx.settings.retention) {
            (Some(Work::Reclaiming(below)), _) => match disk.reclaim(below)? {
                Reclaim::Below(next) => Some(Work::Reclaiming(next)),
                end => {
                    self.unreclaimed = end == Reclaim::Busy;
                    None
                }
            },
            (_, None) => None,
            (None, Some(period)) => self.begin(cx, disk, period)?,
            (
                Some(Work::Dropping {
                    after,
                    mut cleared,
                    mut pruned,
                }),
                Some(period),
            ) => {
                let next =
                    self.drop_stretch(cx, disk, period, (after, &mut cleared, &mut pruned))?;
                self.unreclaimed |= pruned.signatures > 0;
                if next.is_none() && pruned.held > 0 {
                    let last = disk.last_sequence();
                    step.needs_acknowledgements =
                        std::mem::replace(&mut self.asked_at, last) < last;
                }
                let reclaiming = self.unreclaimed.then_some(Work::Reclaiming(u64::MAX));
                next.map(|after| Work::Dropping {
                    after,
                    cleared,
                    pruned,
                })
                .or(reclaiming)
            }
        };
        step.more = self.work.is_some();
        Ok(step)
    }

    fn begin(&mut self, cx: &Context, disk: &mut Disk, period: Duration) -> Fallible<Option<Work>> {
        let pause = Duration::from_secs((period.as_secs() / PRECISION).clamp(1, LONGEST_PAUSE));
        if self.last_pass.is_some_and(|at| !cx.is_due(at + pause)) {
            return Ok(None);
        }
        self.last_pass = Some(cx.now.steady);
        Ok(Some(Work::Dropping {
            after: CLEARED.get(disk, KEY)?.unwrap_or(0),
            cleared: true,
            pruned: Pruned::default(),
        }))
    }

    /// Drops what is due in one stretch of the ledger, and says where to go on.
    fn drop_stretch(
        &self,
        cx: &Context,
        disk: &mut Disk,
        period: Duration,
        (after, cleared, pruned): (u64, &mut bool, &mut Pruned),
    ) -> Fallible<Option<u64>> {
        let until = self.ages.last_as_old_as(period);
        if until <= after {
            return Ok(None);
        }
        let (dropped, mut cleared_to) = (pruned.signatures, after);
        let through = disk.write(|store| {
            let mut walk = Walk::after(store, after)?;
            while let Some(row) = walk.next(store)?.filter(|_| walk.through <= until) {
                let due = row.entry.recorded.plus(period.as_secs()) < cx.now.wall;
                if due {
                    prune_row(store, &cx.roster, &row, false, pruned)?;
                }
                *cleared &= due && pruned.held == 0;
                cleared_to = if *cleared { walk.through } else { cleared_to };
            }
            Ok(walk.through)
        })?;
        if cleared_to > after {
            CLEARED.put(disk, KEY, &cleared_to)?;
        }
        if pruned.signatures > dropped {
            disk.require_sync();
            disk.commit()?;
        }
        Ok((after < through && through < until).then_some(through))
    }
}
