//! What is outstanding at a node: how long its oldest signature has been undecided, and how far
//! each peer is behind.
//!
//! It is counted from the store when asked for, so it costs signing nothing and outlives a restart.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use super::{
    receiving::{Instance, Instances},
    records::{StuckSlot, Unacknowledged},
    signing::Reports,
};
use crate::{
    Context, Disk, Fallible, Lane, MemberId, RunId, SlotId, Timestamp, codec,
    store::{self, Cursor, StoreError, Table},
};

/// The rows of one step. Each KiB of a row counts as one more.
const STEP: usize = 2048;

/// A signature that has been sent or presented, and has no verdict at this node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Undecided {
    /// When this node signed it or got it, by its own clock. After a restart a receiver knows only
    /// when it last voted.
    pub since: Timestamp,
    /// Its signer.
    pub signer: MemberId,
    /// Its presenter.
    pub presenter: MemberId,
}

/// What a [`Census`] has found.
#[derive(Clone, Debug, Default)]
pub struct Outstanding {
    oldest: Option<Undecided>,
    backlogs: BTreeMap<MemberId, u64>,
}

impl Outstanding {
    /// The oldest undecided signature. One that its signer has not sent, and that nobody has
    /// presented, waits for its owner and not for the network, so it does not count.
    pub fn oldest(&self) -> Option<Undecided> {
        self.oldest
    }

    /// The slots that are kept for a peer: decided ones that it has not acknowledged, and this
    /// node's own that were sent for it to present and have no verdict.
    pub fn backlog(&self, peer: MemberId) -> u64 {
        self.backlogs.get(&peer).copied().unwrap_or_default()
    }

    fn note(&mut self, Lane { signer, presenter }: Lane, since: Timestamp) {
        let found = Undecided {
            since,
            signer,
            presenter,
        };
        self.oldest = Some(self.oldest.map_or(found, |oldest| oldest.min(found)));
    }

    fn keep_for(&mut self, peer: MemberId) {
        *self.backlogs.entry(peer).or_default() += 1;
    }
}

/// A count that [`Engine::count`](crate::Engine::count) takes in short steps, between which the
/// engine can work.
pub struct Census {
    /// The tables that are still to be read.
    cursors: VecDeque<(Table, Cursor)>,
    /// The lane and run of the last of this node's own signatures that was dated.
    dated: Option<(Lane, RunId)>,
    found: Outstanding,
}

impl Default for Census {
    fn default() -> Self {
        // The rows of the first two hold envelopes, so they are read one at a time.
        let tables = [
            (Table::Votes, &[][..], 1),
            (Table::Meta, StuckSlot::PREFIX, 1),
            (Table::Handing, &[], 256),
            (Table::Settling, &[], 256),
        ];
        let cursors = tables.map(|(table, prefix, page_rows)| {
            let mut cursor = Cursor::new(table, prefix);
            cursor.page_rows = page_rows;
            (table, cursor)
        });
        Self {
            cursors: cursors.into(),
            dated: None,
            found: Outstanding::default(),
        }
    }
}

impl Census {
    /// Whether it needs no further step.
    pub fn is_complete(&self) -> bool {
        self.cursors.is_empty()
    }

    /// What it has found so far.
    pub fn finish(self) -> Outstanding {
        self.found
    }

    pub(super) fn step(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        (instances, reports): (&Instances, &Reports),
    ) -> Fallible {
        let mut rows = 0;
        while let Some((table, cursor)) = self.cursors.front_mut() {
            if rows >= STEP {
                return Ok(());
            }
            let (table, Some((key, value))) = (*table, cursor.next_row(disk.store())?) else {
                self.cursors.pop_front();
                continue;
            };
            rows += 1 + value.len() / 1024;
            let slot = SlotId::from_key(&key[key.len().saturating_sub(SlotId::KEY_BYTES)..]);
            if let Some(slot) = slot.filter(|slot| slot.lane.fits(&cx.roster)) {
                self.count_row(cx, disk, table, slot, &value)?;
            }
        }
        for (slot, instance) in instances.iter() {
            if let Some(started) = instance.undecided_since() {
                self.found.note(slot.lane, by_calendar(cx, started));
            }
        }
        // Of those that were presented by hand, the signer hears only if they are stuck.
        self.dated = None;
        (reports.stuck().keys()).try_for_each(|&slot| self.date_own(cx, disk, slot))
    }

    fn count_row(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        table: Table,
        slot: SlotId,
        value: &[u8],
    ) -> Fallible {
        match table {
            // The time comes first, and the secrets after it stay unread.
            Table::Votes => {
                let (voted, _) = codec::decode_start(value).ok_or(StoreError::Damaged(table))?;
                self.found.note(slot.lane, voted);
            }
            Table::Handing => {
                self.found.keep_for(slot.lane.presenter);
                self.date_own(cx, disk, slot)?;
            }
            Table::Settling => {
                let Unacknowledged { members, .. } = store::parse(table, value)?;
                members.iter().for_each(|peer| self.found.keep_for(peer));
            }
            _ => {
                let StuckSlot { state, .. } = store::parse(table, value)?;
                if let Some(started) = Instance::parked_since(&state) {
                    self.found.note(slot.lane, by_calendar(cx, started));
                }
            }
        }
        Ok(())
    }

    /// Slots are used in order, so only the first of each lane and run is looked up.
    fn date_own(&mut self, cx: &Context, disk: &mut Disk, slot: SlotId) -> Fallible {
        let run = Some((slot.lane, slot.run));
        if self.dated != run
            && let Some(row) = disk.row(&slot.name(&cx.roster))?
        {
            self.dated = run;
            self.found.note(slot.lane, row.entry.envelope.header.time);
        }
        Ok(())
    }
}

fn by_calendar(cx: &Context, steady: Duration) -> Timestamp {
    let ago = cx.now.steady.saturating_sub(steady);
    Timestamp(cx.now.wall.0.saturating_sub(ago.as_secs()))
}
