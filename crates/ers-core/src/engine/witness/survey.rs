//! One sync or audit: which step comes next.
//!
//! It keeps nothing on disk but the entries that it adds, so after an interruption it starts again
//! and passes over those.

use std::collections::{BTreeSet, VecDeque};

use super::{
    clerk::Clerk,
    desk::Desk,
    gathering::{Gathering, Need},
    hearing::{Hearing, Shortfalls},
    inspection::Inspection,
    lists::{Listing, Lists},
    report::{Goal, Matter},
};
use crate::{
    Disk, Fallible, MemberSet, SlotName,
    question::MAX_BATCH,
    store::{StoreError, Table},
};

/// The most slots that are remembered as asked about in vain. Others are asked about again for
/// each member that lists them.
const MAX_REMEMBERED: usize = 65_536;

/// An audit's way through this node's own ledger, by sequence numbers.
#[derive(Default)]
struct OwnList {
    reached: u64,
    end: u64,
}

impl OwnList {
    fn next_page(&mut self, disk: &mut Disk) -> Fallible<Vec<SlotName>> {
        let rows =
            disk.store()
                .scan(Table::Journal, &(self.reached + 1).to_be_bytes(), MAX_BATCH)?;
        let (mut names, damaged) = (Vec::new(), || StoreError::Damaged(Table::Journal));
        self.reached = if rows.is_empty() {
            self.end
        } else {
            self.reached
        };
        for (sequence, key) in rows {
            self.reached = u64::from_be_bytes(sequence.try_into().map_err(|_| damaged())?);
            names.push(SlotName::from_key(&key).ok_or_else(damaged)?);
        }
        Ok(names)
    }
}

pub(super) struct Survey {
    own: OwnList,
    lists: Lists,
    queue: VecDeque<SlotName>,
    /// The slots of the latest batch, and those of earlier ones that have got no full entry.
    batch: Vec<SlotName>,
    in_vain: BTreeSet<SlotName>,
    hearing: Option<Hearing>,
    shortfalls: Shortfalls,
    inspection: Inspection,
    gathering: Gathering,
}

impl Survey {
    pub(super) fn new(goal: &Goal, peers: MemberSet, disk: &Disk) -> Self {
        let audits = matches!(goal, Goal::Audit { .. });
        let end = if audits { disk.last_sequence() } else { 0 };
        Self {
            own: OwnList { reached: 0, end },
            lists: Lists::new(peers),
            queue: VecDeque::new(),
            batch: Vec::new(),
            in_vain: BTreeSet::new(),
            hearing: None,
            shortfalls: Shortfalls::default(),
            inspection: Inspection::default(),
            gathering: Gathering::default(),
        }
    }

    /// Takes one step, and sets the alarm if the next need not wait. So other work goes on between them.
    pub(super) fn advance(&mut self, desk: &mut Desk, clerk: &mut Clerk) -> Fallible {
        let stepped = if let Some(hearing) = &mut self.hearing {
            let Some((cases, rest)) = hearing.advance(desk, &mut self.shortfalls) else {
                return Ok(());
            };
            rest.into_iter()
                .rev()
                .for_each(|name| self.queue.push_front(name));
            for case in cases {
                clerk.judge(
                    desk.report,
                    &case,
                    (&mut self.inspection, &mut self.gathering),
                )?;
                self.batch.push(case.name);
            }
            self.hearing = None;
            true
        } else if !self.inspection.is_idle() {
            for stored in self.inspection.advance(desk) {
                if desk.report.goal == (Goal::Audit { repair: true }) {
                    self.gathering
                        .add(Need::Known(stored.identity), stored.holders);
                } else {
                    desk.report.note(
                        &stored.identity.envelope.header.slot,
                        Matter::Damaged,
                        MemberSet::default(),
                    );
                }
            }
            self.inspection.is_idle()
        } else if !self.gathering.is_idle() {
            for (need, copy) in self.gathering.advance(desk) {
                clerk.file(desk.report, need, copy)?;
            }
            self.gathering.is_idle()
        } else {
            self.next_batch(desk, clerk)?
        };
        if stepped {
            desk.cx.wake_at(desk.cx.now.steady);
        }
        Ok(())
    }

    /// Says whether there is more to do at once.
    fn next_batch(&mut self, desk: &mut Desk, clerk: &mut Clerk) -> Fallible<bool> {
        for name in self.batch.drain(..) {
            let full = matches!(clerk.disk.row(&name), Ok(Some(row)) if row.entry.can_check() && row.entry.witnessed().is_some());
            if !full && self.own.reached >= self.own.end && self.in_vain.len() < MAX_REMEMBERED {
                self.in_vain.insert(name);
            }
        }
        if !self.queue.is_empty() {
            let names = self.queue.drain(..self.queue.len().min(MAX_BATCH));
            self.hearing = Some(Hearing::start(desk, names.collect()));
            return Ok(true);
        }
        let (reached, end) = self.lists.progress();
        (desk.report.done, desk.report.total) = match self.own.end {
            0 => (reached, end),
            own => (self.own.reached.min(own), own),
        };
        if self.own.reached < self.own.end {
            self.queue = self.own.next_page(clerk.disk)?.into();
            return Ok(true);
        }
        match self.lists.advance(desk) {
            Listing::Waiting => return Ok(false),
            Listing::Ended => (desk.report.finished, desk.report.done) = (true, desk.report.total),
            Listing::Page(slots) => {
                let mut seen = BTreeSet::new();
                for listed in &slots {
                    let new = !self.in_vain.contains(&listed.name) && seen.insert(&listed.name);
                    if new && clerk.takes_up(&desk.report.goal, listed)? {
                        self.queue.push_back(listed.name.clone());
                    }
                }
            }
        }
        Ok(true)
    }
}
