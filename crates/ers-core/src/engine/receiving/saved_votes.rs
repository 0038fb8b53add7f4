//! What this node has bound itself to in undecided slots, as it lies on the disk.

use super::bodies::Bodies;
use crate::{
    Context, Disk, Fallible, Rows, SlotId,
    engine::records::Votes,
    protocol::receiver::{BodyId, Receiver, Saved},
    store::{PayloadId, StoreError, Table},
};

const VOTES: Rows<Votes> = Rows::new(Table::Votes);

/// The table `votes`.
pub(crate) struct SavedVotes;

impl SavedVotes {
    /// The undecided slots on which this node has voted.
    pub(super) fn slots(cx: &Context, disk: &mut Disk) -> Fallible<Vec<SlotId>> {
        let (mut rows, mut slots) = (VOTES.scan([]), Vec::new());
        while let Some((slot, _)) = rows.next_alone(disk)? {
            let known = slot.lane.fits(&cx.roster).then_some(slot);
            slots.push(known.ok_or(StoreError::Damaged(Table::Votes))?);
        }
        Ok(slots)
    }

    pub(crate) fn exist(disk: &mut Disk, slot: SlotId) -> Fallible<bool> {
        VOTES.has(disk, slot.key())
    }

    /// The documents for which this node has voted in a slot.
    pub(super) fn payloads(disk: &mut Disk, slot: SlotId) -> Fallible<Vec<PayloadId>> {
        let votes = VOTES.get(disk, slot.key())?;
        let bodies = votes.into_iter().flat_map(|votes| votes.bodies);
        Ok(bodies.map(|body| body.payload).collect())
    }

    /// Whether a slot's part is saved with its votes.
    pub(super) fn has_part(disk: &mut Disk, slot: SlotId) -> Fallible<bool> {
        let votes = VOTES.get(disk, slot.key())?;
        Ok(votes.is_some_and(|votes| votes.part.is_some()))
    }

    /// Writes a receiver's votes with their bodies, to be synced before anything leaves.
    pub(super) fn save(
        cx: &Context,
        disk: &mut Disk,
        slot: SlotId,
        receiver: &Receiver,
        held: &mut Bodies,
    ) -> Fallible {
        let (mut saved, mut bodies, mut last) = (receiver.saved(), Vec::new(), None);
        for vote in votes_on_bodies(&mut saved) {
            if last.replace(*vote) != Some(*vote) {
                bodies.push(held.keep(disk, *vote)?);
            }
            *vote = BodyId(bodies.len() - 1);
        }
        let (started, part) = (cx.now.wall, receiver.part());
        let votes = Votes {
            started,
            part,
            bodies,
            saved,
        };
        Rows::new(Table::Votes).put(disk, slot.key(), &votes)?;
        disk.require_sync();
        Ok(())
    }

    /// Gives a new receiver its votes back, if it had any, and holds their bodies.
    pub(super) fn load(
        disk: &mut Disk,
        slot: SlotId,
        receiver: &mut Receiver,
        held: &mut Bodies,
    ) -> Fallible {
        let Some(mut votes) = VOTES.get(disk, slot.key())? else {
            return Ok(());
        };
        let ids = votes.bodies.into_iter().map(|b| held.insert_kept(disk, b));
        let ids = ids.collect::<Fallible<Vec<BodyId>>>()?;
        for vote in votes_on_bodies(&mut votes.saved) {
            *vote = *ids.get(vote.0).ok_or(StoreError::Damaged(Table::Votes))?;
        }
        receiver.restore(votes.part, votes.saved);
        Ok(())
    }

    pub(super) fn delete(disk: &mut Disk, slot: SlotId) -> Fallible {
        VOTES.delete(disk, slot.key())
    }
}

fn votes_on_bodies(saved: &mut Saved) -> impl Iterator<Item = &mut BodyId> {
    saved.body.echoed.iter_mut().chain(&mut saved.body.readied)
}
