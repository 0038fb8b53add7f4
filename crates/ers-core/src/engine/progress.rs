//! How far a signature has come, and who is awaited.

use std::{fmt, sync::Arc};

use super::{
    receiving::{Decided, Instance, Instances},
    signing::{Dealer, HandOver, Reports},
};
use crate::{
    Context, Disk, Envelope, Fallible, Lane, Links, MemberId, MemberSet, SlotName, ledger::Entry,
};

/// What an undecided signature waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// The signer has no slot that enough receivers have stored.
    Dealing,
    /// A receiver holds as many of the signer's unpresented slots as it allows.
    QuotaFull,
    /// The presenter has not started.
    Unpresented,
    /// The first broadcast is under way.
    Agreeing,
    /// The presenter is collecting shares.
    Sharing,
    /// The second broadcast is under way.
    Opening,
    /// The opening failed this node's check, so the signer or a receiver has cheated.
    Refused,
    /// The signer has too few reports.
    Reporting,
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Dealing => "a slot is being dealt",
            Self::QuotaFull => "a receiver's quota of unused slots is full",
            Self::Unpresented => "the signature has not been presented",
            Self::Agreeing => "the receivers are agreeing on the documents",
            Self::Sharing => "the presenter is collecting shares",
            Self::Opening => "the receivers are agreeing on the opening",
            Self::Refused => "the opening failed this node's check",
            Self::Reporting => "the receivers have not reported a verdict",
        })
    }
}

/// Where an undecided signature stands, as far as this node can see.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What it waits for.
    pub stage: Stage,
    /// From whom.
    pub awaited: MemberSet,
    /// The peers whose links hold work up because their key source gives no key.
    pub starved: MemberSet,
    /// The header and signature, if this node has seen them.
    pub envelope: Option<Arc<Envelope>>,
}

/// What a node knows about a slot.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Standing {
    /// It has a verdict.
    Decided(Entry),
    /// It has none yet. The entry is the signer's own.
    Undecided(Progress, Option<Entry>),
    /// It will never have one here: it was voided, or belongs to another roster.
    Void,
}

/// Reads the engine's parts, and changes none.
pub(super) struct Observer<'a>(pub &'a Context, pub &'a Links, pub &'a Instances);

impl Observer<'_> {
    pub(super) fn standing(
        &self,
        disk: &mut Disk,
        reports: &Reports,
        hand_over: &HandOver,
        name: &SlotName,
    ) -> Fallible<Standing> {
        let Self(cx, _, instances) = self;
        let entry = match disk.entry(name)? {
            Some(entry) if entry.verdict.is_some() => return Ok(Standing::Decided(entry)),
            entry => entry,
        };
        let Some(slot) = name.id(&cx.roster) else {
            return Ok(Standing::Void);
        };
        if Decided::is_void(cx, disk, slot)? || (entry.is_some() && !reports.awaits(disk, slot)?) {
            return Ok(Standing::Void);
        }
        let (instance, receivers) = (instances.get(slot), cx.receivers(slot.lane));
        let presenter = MemberSet::from_iter([slot.lane.presenter]);
        let waits = if let Some(instance) = instance {
            self.waits_for(slot.lane, instance)
        } else if let Some(reporters) = reports.reporters(slot) {
            (Stage::Reporting, receivers.minus(reporters))
        } else if entry.is_some() && hand_over.is_queued(disk, slot)? {
            (Stage::Reporting, receivers)
        } else if entry.is_some() && !self.unreachable().is_empty() {
            (Stage::Reporting, presenter.union(self.unreachable()))
        } else {
            (Stage::Unpresented, presenter)
        };
        let own = entry.as_ref().map(|entry| entry.envelope.clone());
        let progress = self.progress(waits, own.or(instance.and_then(envelope)));
        Ok(Standing::Undecided(progress, entry))
    }

    pub(super) fn dealing(&self, dealer: &Dealer, presenter: MemberId) -> Progress {
        let waits = match dealer.full().is_empty() {
            true => (
                Stage::Dealing,
                self.0.peers().minus(dealer.confirmed(presenter)),
            ),
            false => (Stage::QuotaFull, dealer.full()),
        };
        self.progress(waits, None)
    }

    pub(super) fn in_progress(&self, limit: usize) -> Vec<Progress> {
        let open = self.2.iter().filter(|(_, instance)| !instance.has_ended());
        let described = open.filter_map(|(slot, instance)| {
            let envelope = Some(envelope(instance)?);
            Some(self.progress(self.waits_for(slot.lane, instance), envelope))
        });
        described.take(limit).collect()
    }

    fn unreachable(&self) -> MemberSet {
        self.0.peers().minus(self.1.reachable())
    }

    /// Of the members that might be holding things up, names those known to be cut off if any are.
    fn progress(
        &self,
        (stage, awaited): (Stage, MemberSet),
        envelope: Option<Arc<Envelope>>,
    ) -> Progress {
        let Self(cx, links, _) = self;
        let starved: MemberSet = cx
            .peers()
            .iter()
            .filter(|&m| links[m].is_starved(cx))
            .collect();
        let cut_off = awaited.minus(awaited.minus(self.unreachable().union(starved)));
        Progress {
            stage,
            awaited: if cut_off.is_empty() { awaited } else { cut_off },
            starved,
            envelope,
        }
    }

    fn waits_for(&self, lane: Lane, instance: &Instance) -> (Stage, MemberSet) {
        let (receiver, presenter) = (instance.receiver(), MemberSet::from_iter([lane.presenter]));
        let (body, opening) = (receiver.body(), receiver.opening());
        let missing = |voted: MemberSet| self.0.receivers(lane).minus(voted);
        if instance.bodies().count() == 0 {
            (Stage::Unpresented, presenter)
        } else if body.delivered().is_none() {
            (Stage::Agreeing, missing(body.latest_voters()))
        } else if receiver.has_refused() {
            (Stage::Refused, MemberSet::default())
        } else if opening.echoes().vote_of(lane.presenter).is_some() || opening.readied().is_some()
        {
            (Stage::Opening, missing(opening.latest_voters()))
        } else if lane.presenter == self.0.me {
            (Stage::Sharing, missing(receiver.sharers()))
        } else {
            // We see no shares, but a receiver that has not voted has not sent one either.
            let silent = missing(instance.voters()).union(self.unreachable().without(lane.signer));
            (
                Stage::Sharing,
                if silent.is_empty() { presenter } else { silent },
            )
        }
    }
}

fn envelope(instance: &Instance) -> Option<Arc<Envelope>> {
    let receiver = instance.receiver();
    let id = receiver.body().readied().copied().or(receiver.proposed())?;
    Some(instance.bodies().get(id).envelope.clone())
}
