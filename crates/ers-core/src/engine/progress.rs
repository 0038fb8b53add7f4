//! How far a signature has come, and who is awaited.

use std::{collections::BTreeMap, fmt, sync::Arc};

use super::{
    receiving::{Decided, Instance, Instances, Parking, SavedVotes, Taken, waits_for},
    repairs::Repairs,
    shortages::{HeldBack, Shortages},
    signing::{Dealer, HandOver, Reports},
};
use crate::{
    Context, Disk, Envelope, Fallible, Lane, Links, MemberId, MemberSet, SlotId, SlotName,
    ledger::Entry,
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
    /// The awaited receivers lack their parts of the slot.
    SlotLost,
    /// The presenter says that it waits for others.
    Stuck,
    /// The lane has as many stuck signatures as it may.
    LaneFull,
    /// The documents have changed on this node's disk, and it is getting them again.
    Damaged,
    /// The same, but no member has sent a good copy.
    NoCopy,
    /// This signer was restored, and cannot learn a verdict that came since its backup. The
    /// awaited members are those to ask.
    Forgotten,
    /// This node has no room for new documents of the lane.
    NoRoom,
    /// Another member has said that it has a verdict. This node has none until it asks for it.
    DecidedElsewhere,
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
            Self::SlotLost => "a receiver lacks its part of the slot",
            Self::Stuck => "the presenter cannot get further",
            Self::LaneFull => "too many signatures of this signer and presenter are stuck",
            Self::Damaged => {
                "the documents changed on this node's disk, and it is fetching them again"
            }
            Self::NoCopy => {
                "the documents changed on this node's disk, and no member has sent a good copy"
            }
            Self::NoRoom => "this node has no room for the documents",
            Self::DecidedElsewhere => "another member says that it has decided the signature, and this node has no record of it",
            Self::Forgotten => {
                "this node may have been restored since it signed, and cannot learn the verdict"
            }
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
    /// Whether it has stood still for long enough to leave its lane's window. It can still be decided.
    pub stuck: bool,
    /// Who holds back new documents of its signer and presenter.
    pub held_back: Vec<HeldBack>,
}

/// The stuck signatures of one signer and presenter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StuckLane {
    /// The signer.
    pub signer: MemberId,
    /// The presenter.
    pub presenter: MemberId,
    /// How many are stuck.
    pub signatures: usize,
    /// Whether no more may be, so that new ones wait.
    pub full: bool,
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
    /// It is decided as a shared slot, and that has no signature of this name. This is final.
    Unsigned,
}

/// Reads the engine's components, and changes none.
pub(super) struct Observer<'a> {
    pub(super) cx: &'a Context,
    pub(super) links: &'a Links,
    pub(super) repairs: &'a Repairs,
    pub(super) dealer: &'a Dealer,
    pub(super) hand_over: &'a HandOver,
    pub(super) reports: &'a Reports,
    pub(super) instances: &'a Instances,
    pub(super) parking: &'a Parking,
    pub(super) shortages: &'a Shortages,
}

impl Observer<'_> {
    pub(super) fn standing(&self, disk: &mut Disk, name: &SlotName) -> Fallible<Standing> {
        let (cx, instances) = (self.cx, self.instances);
        let entry = match disk.signature(name)? {
            Some(entry) if entry.verdict.is_some() => return Ok(Standing::Decided(entry)),
            entry => entry,
        };
        let shared = self.shared_slot(disk, name)?;
        let name = shared.as_ref().map_or(name, |(slot, _)| slot);
        if let Some(row) = disk.row(name)?.filter(|row| row.entry.verdict.is_some()) {
            // Only the ECHO for a shared body shows that no slot has the name of one of its calls.
            return Ok(if row.is_shared() {
                Standing::Unsigned
            } else {
                Standing::Void
            });
        }
        let Some(slot) = name.id(&cx.roster) else {
            return Ok(Standing::Void);
        };
        if Decided::is_void(cx, disk, slot)?
            || (entry.is_some() && !self.reports.awaits(disk, slot)?)
        {
            return Ok(Standing::Void);
        }
        let mut progress = if slot.lane.signer == cx.me {
            self.as_signer(disk, slot, entry.as_ref())?
        } else if let Some(instance) = instances.get(slot) {
            self.as_receiver(instance, instance.is_stuck())
        } else if self.parking.is_parked(disk, slot)?
            && let Some(instance) = self.parking.peek(cx, disk, self.links, slot)?
        {
            self.as_receiver(&instance, true)
        } else {
            let waits = match self.shortages.own(slot.lane) {
                Some(_) => (Stage::NoRoom, MemberSet::default()),
                None => (
                    Stage::Unpresented,
                    MemberSet::from_iter([slot.lane.presenter]),
                ),
            };
            Progress {
                held_back: self.held_back(slot),
                ..self.progress(waits)
            }
        };
        let unknown = matches!(progress.stage, Stage::Unpresented | Stage::Agreeing);
        if unknown && entry.is_none() && Taken::is_decided(disk, name)? {
            progress.stage = Stage::DecidedElsewhere;
            progress.awaited = progress
                .awaited
                .iter()
                .filter(|_| progress.envelope.is_some())
                .collect();
        }
        if entry.is_none() {
            let place = shared.map(|(_, place)| place);
            progress.envelope = progress.envelope.and_then(|whole| part(whole, place));
        }
        Ok(Standing::Undecided(progress, entry))
    }

    /// The slot and place of the call with this name, unless a slot of that name has been used here
    /// and the shared slot has not been decided.
    fn shared_slot(&self, disk: &mut Disk, name: &SlotName) -> Fallible<Option<(SlotName, usize)>> {
        let shared = name.shared_slot().filter(|_| self.cx.speaks_version_2());
        if let Some(slot) = name.id(&self.cx.roster).filter(|_| shared.is_some())
            && (SavedVotes::exist(disk, slot)? || Decided::is_void(self.cx, disk, slot)?)
            && !Decided::is_name_of_call(disk, name)?
        {
            return Ok(None);
        }
        Ok(shared)
    }

    pub(super) fn dealing(&self, presenter: MemberId) -> Progress {
        let (full, confirmed) = (self.dealer.full(), self.dealer.confirmed(presenter));
        self.progress(match full.is_empty() {
            true => (Stage::Dealing, self.cx.peers().minus(confirmed)),
            false => (Stage::QuotaFull, full),
        })
    }

    pub(super) fn in_progress(&self, limit: usize) -> Vec<Progress> {
        let open = self
            .instances
            .iter()
            .filter(|(_, i)| !i.has_ended() && !i.is_stuck());
        let described = open.map(|(_, instance)| self.as_receiver(instance, false));
        described
            .filter(|progress| progress.envelope.is_some())
            .take(limit)
            .map(by_first_call)
            .collect()
    }

    pub(super) fn stuck(&self, disk: &mut Disk, limit: usize) -> Fallible<Vec<Progress>> {
        let (cx, instances, mut found) = (self.cx, self.instances, Vec::new());
        let awake = instances.iter().filter(|(_, i)| i.is_stuck());
        found.extend(
            awake
                .take(limit)
                .map(|(_, instance)| self.as_receiver(instance, true)),
        );
        for (lane, ..) in self.parking.lanes() {
            let mut from = Some(*lane.slots().start());
            while let Some(slot) = from.filter(|_| found.len() < limit)
                && let Some(instance) = self.parking.peek(cx, disk, self.links, slot)?
            {
                found.push(self.as_receiver(&instance, true));
                from = instance.slot().successor();
            }
        }
        for &slot in self.reports.stuck().keys().take(limit - found.len()) {
            let entry = disk.entry(&slot.name(&cx.roster))?;
            found.push(self.as_signer(disk, slot, entry.as_ref())?);
        }
        Ok(found.into_iter().map(by_first_call).collect())
    }

    pub(super) fn stuck_lanes(&self) -> Vec<StuckLane> {
        let mut signed: BTreeMap<Lane, (usize, bool)> = BTreeMap::new();
        for (slot, awaited) in self.reports.stuck() {
            let (signatures, full) = signed.entry(slot.lane).or_default();
            (*signatures, *full) = (*signatures + 1, *full || awaited.is_empty());
        }
        let signed = signed
            .into_iter()
            .map(|(lane, (count, full))| (lane, count, full));
        let lane = |(Lane { signer, presenter }, signatures, full)| StuckLane {
            signer,
            presenter,
            signatures,
            full,
        };
        self.parking.lanes().chain(signed).map(lane).collect()
    }

    fn as_signer(
        &self,
        disk: &mut Disk,
        slot: SlotId,
        entry: Option<&Entry>,
    ) -> Fallible<Progress> {
        let (cx, reports, unreachable) = (self.cx, self.reports, self.links.unreachable(self.cx));
        let (receivers, presenter) = (cx.peers(), MemberSet::from_iter([slot.lane.presenter]));
        // Where shares can be dealt again, only the presenter's loss stops a slot.
        let needed = if cx.scheme().deals_again() {
            presenter
        } else {
            receivers
        };
        let lost = needed.minus(needed.minus(self.dealer.lost_by(slot)));
        let (stuck, restored) = (reports.stuck().get(&slot), reports.was_restored(slot));
        let unknown = entry.is_none() && !self.dealer.is_running(slot.run);
        let waits = if let Some(reporters) = reports.reporters(slot) {
            (Stage::Reporting, receivers.minus(reporters))
        } else if !lost.is_empty() {
            (Stage::SlotLost, lost)
        } else if let Some(&awaited) = stuck {
            (
                if awaited.is_empty() {
                    Stage::LaneFull
                } else {
                    Stage::Stuck
                },
                awaited,
            )
        } else if let Some(stage) = self.damage(slot) {
            (stage, MemberSet::default())
        } else if unknown || (restored && !cx.speaks_version_2()) {
            (Stage::Forgotten, receivers)
        } else if entry.is_some() && self.hand_over.is_queued(disk, slot)? {
            (Stage::Reporting, receivers)
        } else if entry.is_some() && !unreachable.is_empty() {
            (Stage::Reporting, presenter.union(unreachable))
        } else {
            (Stage::Unpresented, presenter)
        };
        Ok(Progress {
            envelope: entry.map(|entry| entry.envelope.clone()),
            stuck: stuck.is_some() || !lost.is_empty(),
            held_back: self.held_back(slot),
            ..self.progress(waits)
        })
    }

    fn as_receiver(&self, instance: &Instance, stuck: bool) -> Progress {
        let slot = instance.slot();
        let held_back = instance.awaits_echo() && !stuck && self.parking.is_full(slot.lane);
        let own = self.damage(slot).or(held_back.then_some(Stage::LaneFull));
        let unaccepted = instance.awaits_echo() || instance.bodies().count() == 0;
        let short = self.shortages.own(slot.lane).filter(|_| unaccepted);
        let own = own.or(short.map(|_| Stage::NoRoom));
        let waits = own.map(|stage| (stage, MemberSet::default()));
        Progress {
            envelope: envelope(instance),
            stuck,
            held_back: self.held_back(slot),
            ..self.progress(waits.unwrap_or_else(|| waits_for(self.cx, self.links, instance)))
        }
    }

    fn held_back(&self, slot: SlotId) -> Vec<HeldBack> {
        self.shortages.in_lane(self.cx.me, slot.lane).collect()
    }

    fn damage(&self, slot: SlotId) -> Option<Stage> {
        let hopeless = self.repairs.is_hopeless(slot)?;
        Some(if hopeless {
            Stage::NoCopy
        } else {
            Stage::Damaged
        })
    }

    /// Of the members that might be holding things up, names those known to be cut off if any are.
    fn progress(&self, (stage, awaited): (Stage, MemberSet)) -> Progress {
        let (cx, links) = (self.cx, self.links);
        let starved: MemberSet = cx
            .peers()
            .iter()
            .filter(|&m| links[m].is_starved(cx))
            .collect();
        let cut_off = awaited.minus(awaited.minus(links.unreachable(cx).union(starved)));
        let known = cut_off.is_empty() || matches!(stage, Stage::SlotLost | Stage::Forgotten);
        Progress {
            stage,
            awaited: if known { awaited } else { cut_off },
            starved,
            envelope: None,
            stuck: false,
            held_back: Vec::new(),
        }
    }
}

fn envelope(instance: &Instance) -> Option<Arc<Envelope>> {
    let receiver = instance.receiver();
    let id = receiver.body().readied().copied().or(receiver.proposed())?;
    Some(instance.bodies().get(id).envelope.clone())
}

/// The envelope of the call at `place`, or without a place that of a slot which is not shared.
fn part(whole: Arc<Envelope>, place: Option<usize>) -> Option<Arc<Envelope>> {
    let Some(place) = place else {
        return (!whole.header.is_shared()).then_some(whole);
    };
    Some(Arc::new(
        whole.header.calls()?.get(place)?.envelope(&whole, place),
    ))
}

/// In a list of slots, its first call stands for a shared one.
fn by_first_call(mut progress: Progress) -> Progress {
    progress.envelope = progress.envelope.and_then(|whole| {
        let place = whole.header.is_shared().then_some(0);
        part(whole, place)
    });
    progress
}
