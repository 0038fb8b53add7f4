//! How far a signature has come, and who is awaited.

use std::{fmt, sync::Arc};

use super::{Engine, instance::Instance};
use crate::{
    Envelope, Lane, MemberId, MemberSet, SlotName,
    ledger::{self, Entry},
    store::{StoreError, Table},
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

impl Engine {
    /// What this node knows about a slot.
    pub fn standing(&mut self, name: &SlotName) -> Result<Standing, StoreError> {
        let entry = match ledger::entry(&mut *self.env.store, name)? {
            Some(entry) if entry.verdict.is_some() => return Ok(Standing::Decided(entry)),
            entry => entry,
        };
        let Some(slot) = name.id(&self.env.roster) else {
            return Ok(Standing::Void);
        };
        if self.is_void(slot)?
            || (entry.is_some() && !self.env.store.contains(Table::Awaiting, &slot.key())?)
        {
            return Ok(Standing::Void);
        }
        let presenter = MemberSet::from_iter([slot.lane.presenter]);
        let (stage, awaited) = if let Some(instance) = self.instances.get(&slot) {
            self.waits_for(instance)
        } else if let Some(reports) = self.signer.reports.get(&slot) {
            (
                Stage::Reporting,
                self.receivers(slot.lane).minus(reports.voters()),
            )
        } else if entry.is_some() && self.env.store.contains(Table::Handing, &slot.key())? {
            (Stage::Reporting, self.receivers(slot.lane))
        } else if entry.is_some() && !self.unreachable().is_empty() {
            (Stage::Reporting, presenter.union(self.unreachable()))
        } else {
            (Stage::Unpresented, presenter)
        };
        let seen = self
            .instances
            .get(&slot)
            .and_then(|instance| instance.envelope());
        let envelope = entry.as_ref().map(|entry| entry.envelope.clone()).or(seen);
        Ok(Standing::Undecided(
            self.progress(stage, awaited, envelope),
            entry,
        ))
    }

    /// Why requests to sign for `presenter` are waiting.
    pub fn dealing(&self, presenter: MemberId) -> Progress {
        let receivers = self.receivers(Lane {
            signer: self.env.me,
            presenter,
        });
        let (stage, awaited) = match self.dealer.next_confirmed(presenter) {
            _ if !self.dealer.full.is_empty() => (Stage::QuotaFull, self.dealer.full),
            confirmed => (
                Stage::Dealing,
                receivers.minus(confirmed.unwrap_or_default()),
            ),
        };
        self.progress(stage, awaited, None)
    }

    /// The signatures that this node is deciding as a receiver, at most `limit` of them.
    pub fn in_progress(&self, limit: usize) -> Vec<Progress> {
        let open = self
            .instances
            .values()
            .filter(|instance| instance.outcome.is_none());
        let described = open.filter_map(|instance| {
            let (stage, awaited) = self.waits_for(instance);
            Some(self.progress(stage, awaited, Some(instance.envelope()?)))
        });
        described.take(limit).collect()
    }

    fn unreachable(&self) -> MemberSet {
        self.env
            .roster
            .ids()
            .without(self.env.me)
            .minus(self.reachable())
    }

    /// Of the members that might be holding things up, names those known to be cut off if any are.
    fn progress(
        &self,
        stage: Stage,
        awaited: MemberSet,
        envelope: Option<Arc<Envelope>>,
    ) -> Progress {
        let starved: MemberSet = self
            .env
            .roster
            .ids()
            .iter()
            .filter(|&m| self.link(m).is_starved(&self.env))
            .collect();
        let answering = awaited.minus(self.unreachable().union(starved));
        let cut_off = awaited.minus(answering);
        Progress {
            stage,
            awaited: if cut_off.is_empty() { awaited } else { cut_off },
            starved,
            envelope,
        }
    }

    fn waits_for(&self, instance: &Instance) -> (Stage, MemberSet) {
        let lane = instance.slot.lane;
        let (receivers, presenter) = (self.receivers(lane), MemberSet::from_iter([lane.presenter]));
        let (body, opening) = (&instance.body, &instance.opening);
        let missing = |voted: MemberSet| receivers.minus(voted);
        if instance.candidates.is_empty() {
            (Stage::Unpresented, presenter)
        } else if body.delivered().is_none() {
            (
                Stage::Agreeing,
                missing(
                    if body.readied().is_some() {
                        &body.readies
                    } else {
                        &body.echoes
                    }
                    .voters(),
                ),
            )
        } else if instance.refused {
            (Stage::Refused, MemberSet::default())
        } else if opening.echoes.vote_of(lane.presenter).is_some() || opening.readied().is_some() {
            (
                Stage::Opening,
                missing(
                    if opening.readied().is_some() {
                        &opening.readies
                    } else {
                        &opening.echoes
                    }
                    .voters(),
                ),
            )
        } else if lane.presenter == self.env.me {
            (
                Stage::Sharing,
                missing(
                    instance
                        .shares
                        .keys()
                        .map(|rank| rank.member(lane.signer))
                        .collect(),
                ),
            )
        } else {
            // We see no shares, but a receiver that has not voted has not sent one either.
            let voted = body
                .readies
                .voters()
                .union(instance.named.keys().copied().collect());
            let silent = missing(voted).union(self.unreachable().without(lane.signer));
            (
                Stage::Sharing,
                if silent.is_empty() { presenter } else { silent },
            )
        }
    }
}

impl Instance {
    fn envelope(&self) -> Option<Arc<Envelope>> {
        let index = self.body.readied().copied().or(self.proposed)?;
        Some(self.candidates[index].body.envelope.clone())
    }
}
