//! Who hears of the engine's events: waiting requests, followers of the ledger, and the log.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use ers_core::{
    Closure, Envelope, Event, Fault, MemberId, Name, Opinion, Policy, Refusal, RequestId, Roster,
    SlotName, Verdict, ledger::Entry,
};
use tokio::sync::{oneshot, watch};

use crate::api::{Damage, FORGEABLE, VerdictCounts};

const LATEST_DAMAGE: usize = 100;

/// Who waits for a signature.
pub(crate) struct Caller {
    pub(crate) signed: oneshot::Sender<Result<Arc<Envelope>, Refusal>>,
    /// It is sent the entry with its verdict if the signature is new, and else dropped.
    pub(crate) decided: Option<oneshot::Sender<Entry>>,
}

#[derive(Default)]
pub(crate) struct Audience {
    pub(crate) signing: HashMap<RequestId, Caller>,
    pub(crate) presenting: HashMap<RequestId, oneshot::Sender<Result<(), Refusal>>>,
    pub(crate) asking: HashMap<RequestId, oneshot::Sender<Opinion>>,
    /// The caller of the signature in the last event. It is new if its entry is the next event.
    just_signed: Option<(Arc<Envelope>, oneshot::Sender<Entry>)>,
    /// Each is sent its slot's entry once that has a verdict, or dropped if it is voided.
    waiting: HashMap<SlotName, Vec<oneshot::Sender<Entry>>>,
    /// Changes whenever the ledger has a new verdict.
    pub(crate) decided: watch::Sender<()>,
    pub(crate) verdicts: VerdictCounts,
    pub(crate) faults: BTreeMap<(MemberId, Fault), u64>,
    /// What is still unrepaired is the engine's to say.
    pub(crate) damage: Damage,
    /// How many signatures of each signer and presenter have got stuck since the node started.
    stuck: HashMap<(Name, Name), u64>,
    /// What was last logged about each link, so that a lasting problem is logged once.
    closures: HashMap<MemberId, std::mem::Discriminant<Closure>>,
}

impl Audience {
    pub(crate) fn wait_for(&mut self, slot: SlotName, sender: oneshot::Sender<Entry>) {
        self.waiting.entry(slot).or_default().push(sender);
    }

    /// Forgets those who have given up on a slot.
    pub(crate) fn tidy(&mut self, slot: &SlotName) {
        if let Some(waiters) = self.waiting.get_mut(slot) {
            waiters.retain(|waiter| !waiter.is_closed());
            if waiters.is_empty() {
                self.waiting.remove(slot);
            }
        }
    }

    /// Forgets a caller that has gone away, whether or not it has been answered.
    pub(crate) fn withdraw(&mut self, id: RequestId) {
        if self.signing.remove(&id).is_none() {
            self.waiting.retain(|_, waiters| {
                waiters.retain(|waiter| !waiter.is_closed());
                !waiters.is_empty()
            });
        }
    }

    /// No further event follows in this step.
    pub(super) fn end_step(&mut self) {
        self.just_signed = None;
    }

    pub(super) fn tell(&mut self, roster: &Roster, event: Event) {
        let just_signed = self.just_signed.take();
        match event {
            Event::Signed(id, answer) => {
                if let Some(Caller { signed, decided }) = self.signing.remove(&id) {
                    self.just_signed = answer.clone().ok().zip(decided);
                    _ = signed.send(answer);
                }
            }
            Event::Presented(id, answer) => {
                _ = self
                    .presenting
                    .remove(&id)
                    .map(|sender| sender.send(answer))
            }
            Event::Recorded(entry) => {
                if let Some((envelope, waiter)) = just_signed
                    && Arc::ptr_eq(&envelope, &entry.envelope)
                    && !waiter.is_closed()
                {
                    self.wait_for(envelope.header.slot.clone(), waiter);
                }
                self.on_recorded(&entry);
            }
            Event::Voided(slot) => {
                tracing::warn!(%slot, "no verdict: the delivered opening does not pass this node's seal");
                let is_its_call =
                    |name: &SlotName| name.shared_slot().is_some_and(|(s, _)| s == slot);
                self.waiting
                    .retain(|name, _| *name != slot && !is_its_call(name));
            }
            Event::Damaged(slot) => {
                tracing::error!(%slot, "documents are damaged on this node's disk; check the disk");
                self.damage.found += 1;
                self.note_damage(&slot);
            }
            Event::Repaired(slot) => {
                tracing::info!(%slot, "documents repaired with a good copy");
                self.damage.repaired += 1;
            }
            Event::Stuck { slot, awaited } => {
                let lane = (slot.signer.clone(), slot.presenter.clone());
                let count = self.stuck.entry(lane).or_default();
                *count += 1;
                // An outage or a dishonest member can make them by the thousand.
                if *count <= 16 || count.is_power_of_two() {
                    let awaited = crate::service::list(&roster.names(awaited));
                    tracing::warn!(%slot, %awaited, count = *count, "signature stuck");
                }
            }
            Event::Asked(id, opinion) => {
                _ = self.asking.remove(&id).map(|sender| sender.send(opinion))
            }
            Event::NamesLearnt => tracing::info!("heard which names are taken"),
            Event::Surveyed => tracing::info!("sync or audit finished"),
            Event::Contradicted(slot) => {
                tracing::error!(%slot, "this node's own verdict contradicts its witnesses; run `ers audit`");
            }
            Event::LinkUp { peer } => {
                tracing::info!(peer = %roster.name(peer), "link up");
                self.closures.remove(&peer);
            }
            Event::LinkDown { peer, closure } => {
                // A peer that varies the details of one cause is not logged again for each.
                let kind = std::mem::discriminant(&closure);
                if closure != Closure::Lost && self.closures.insert(peer, kind) != Some(kind) {
                    tracing::warn!(peer = %roster.name(peer), cause = %closure, "link dropped");
                }
            }
            Event::Fault { member, fault } => {
                let count = self.faults.entry((member, fault)).or_default();
                *count += 1;
                if count.is_power_of_two() {
                    tracing::warn!(member = %roster.name(member), %fault, proven = fault.is_proven(), count = *count, "member misbehaved");
                }
            }
            _ => {}
        }
    }

    /// Makes a slot the newest of those that were found damaged.
    pub(crate) fn note_damage(&mut self, slot: &SlotName) {
        let (latest, slot) = (&mut self.damage.latest, slot.to_string());
        latest.retain(|other| *other != slot);
        latest.push(slot);
        latest.drain(..latest.len().saturating_sub(LATEST_DAMAGE));
    }

    fn on_recorded(&mut self, entry: &Entry) {
        let slot = &entry.envelope.header.slot;
        let Some(verdict) = entry.verdict else {
            return tracing::debug!(%slot, "signed");
        };
        match verdict {
            Verdict::Valid => self.verdicts.valid += 1,
            Verdict::Invalid => self.verdicts.invalid += 1,
        }
        // The calls of a shared slot have one verdict, which is logged under the name of the first.
        let place = entry.place();
        if place.is_none_or(|place| place.index == 0) {
            let warning = (entry.policy == Policy::Paper).then_some(FORGEABLE);
            let calls = place.map(|place| place.calls);
            match entry.witnessed() {
                Some(mark) => {
                    tracing::debug!(%slot, %verdict, calls, warning, by = %crate::service::list(&mark.by), "witnessed verdict")
                }
                None => tracing::info!(%slot, %verdict, calls, warning, "verdict"),
            }
            // Followers read the ledger, which has all the calls by now.
            self.decided.send_replace(());
        }
        if !self.waiting.is_empty() {
            for waiter in self.waiting.remove(slot).into_iter().flatten() {
                _ = waiter.send(entry.clone());
            }
        }
    }
}
