//! A receiver's way through steps 2.3 to 2.6: the votes that it casts, and its verdict.

use std::collections::BTreeMap;

use ers_hash::Hasher;

use super::{
    Engine,
    instance::{Candidate, Instance, Load, Outcome},
    jobs::{Order, Purpose},
};
use crate::{
    Bits, Fault, Fingerprint, Job, Lane, MemberSet, SlotId,
    protocol::{policy::Rank, signer},
    store::StoreError,
};

impl Engine {
    /// Takes every step that an instance can take, saves it, and tells the others.
    pub(super) fn advance_instance(&mut self, slot: SlotId) -> Result<(), StoreError> {
        self.starving.remove(&slot);
        let Some(mut instance) = self.instances.remove(&slot) else {
            return Ok(());
        };
        if instance.outcome.is_none() {
            self.agree_on_body(&mut instance)?;
            // The opening is not touched before the body is delivered. The delivery is saved below,
            // and the engine commits before anything leaves.
            if instance.body.delivered().is_some() {
                self.agree_on_opening(&mut instance);
                self.verify(&mut instance)?;
            }
            if instance.unsaved && instance.outcome.is_none() {
                instance.save(&mut self.env)?;
            }
        }
        let all_told = self.speak(&mut instance);
        if instance.is_vacant() || (instance.outcome.is_some() && all_told) {
            self.queued.remove(&slot);
        } else {
            self.instances.insert(slot, instance);
        }
        Ok(())
    }

    /// Step 2.3.
    fn agree_on_body(&mut self, instance: &mut Instance) -> Result<(), StoreError> {
        if instance.body.delivered().is_none() {
            let unmatched = self.match_votes(instance);
            let step = instance.body.step();
            instance.unsaved |= step.ready.is_some() || step.deliver.is_some();
            self.fetch_body(instance, unmatched);
        }
        if instance.has_voted()
            && instance.part.is_none()
            && let Some(holding) = self.holding(instance.slot)?
        {
            self.adopt(instance, holding)?;
        }
        if instance.proposed.is_some()
            && instance.body.echoed().is_none()
            && instance.body.delivered().is_none()
        {
            self.queued.insert(instance.slot);
        }
        Ok(())
    }

    /// Casts the first ECHOs that the limits allow. This is the only vote that a local clock or
    /// limit can hold back.
    pub(super) fn admit_echoes(&mut self) -> Result<(), StoreError> {
        let mut presented: BTreeMap<Lane, Load> = BTreeMap::new();
        let mut limited = None;
        for slot in self.queued.clone() {
            let (lane, presenting) = (slot.lane, slot.lane.presenter == self.env.me);
            let load = presented
                .entry(lane)
                .or_insert_with(|| self.echoed_load(lane));
            // Receivers keep to the window too, which bounds the slots that can be stuck in a lane.
            if limited == Some(lane) || !load.leaves_room(&self.env, if presenting { 1 } else { 2 })
            {
                continue;
            }
            let Some(mut instance) = self.instances.remove(&slot) else {
                continue;
            };
            if self.try_echo(&mut instance)? {
                self.queued.remove(&slot);
                *load = instance
                    .body
                    .echoed()
                    .map_or(*load, |&index| *load + instance.candidates[index].load);
            } else {
                limited = Some(lane);
            }
            self.instances.insert(slot, instance);
        }
        Ok(())
    }

    fn echoed_load(&self, lane: Lane) -> Load {
        let loads = self
            .open_instances(lane)
            .filter_map(|i| i.body.echoed().map(|&index| i.candidates[index].load));
        loads.fold(Load::default(), |sum, load| sum + load)
    }

    /// Echoes the presenter's body if this node holds the slot. False if it must wait its turn.
    fn try_echo(&mut self, instance: &mut Instance) -> Result<bool, StoreError> {
        let Some(proposed) = instance
            .proposed
            .filter(|_| instance.body.delivered().is_none())
        else {
            return Ok(true);
        };
        let holding = self
            .holding(instance.slot)?
            .filter(|holding| self.env.now.wall <= holding.expires);
        if holding.is_none() && instance.part.is_none() {
            return Ok(true);
        }
        let (interval, burst) = (
            self.env.settings.echo_interval,
            self.env.parameters().window() as u32,
        );
        if let Err(at) = self.echo_rates.entry(instance.slot.lane).or_default().take(
            self.env.now.steady,
            interval,
            burst,
        ) {
            self.env.is_due(at);
            return Ok(false);
        }
        if let Some(holding) = holding {
            self.adopt(instance, holding)?;
        }
        instance.unsaved |= instance.body.echoes.record(self.env.me, proposed).is_ok();
        self.dirty.insert(instance.slot);
        Ok(true)
    }

    /// Step 2.5.
    fn agree_on_opening(&mut self, instance: &mut Instance) {
        if instance.opening.echoed().is_none()
            && !instance.refused
            && let Some((opening, passes)) = self.judge_opening(instance)
        {
            // One opening is checked for an ECHO, and the result is durable either way.
            instance.refused = !passes
                || instance
                    .opening
                    .echoes
                    .record(self.env.me, opening)
                    .is_err();
            instance.unsaved = true;
        }
        let step = instance.opening.step();
        instance.unsaved |= step.ready.is_some() || step.deliver.is_some();
    }

    /// The opening that is up for this node's ECHO, if there is one yet, and whether it passes.
    fn judge_opening(&mut self, instance: &mut Instance) -> Option<(Bits, bool)> {
        let roster = self.env.roster.clone();
        let (scheme, lane) = (&roster.parameters().scheme, instance.slot.lane);
        let (part, rank) = (instance.part.as_ref()?, Rank::of(self.env.me, lane.signer));
        if lane.presenter != self.env.me {
            let opening = instance.opening.echoes.vote_of(lane.presenter)?.clone();
            let passes = scheme.vouches(part, rank, &opening);
            if !passes {
                self.env.blame(lane.presenter, Fault::WrongOpening);
            }
            return Some((opening, passes));
        }
        if !std::mem::take(&mut instance.new_shares) {
            return None;
        }
        instance.shares.entry(rank).or_insert_with(|| part.reveal());
        let (opening, wrong) = scheme.combine(&instance.shares)?;
        for liar in wrong.into_iter().filter(|&other| other != rank) {
            self.env.blame(liar.member(lane.signer), Fault::WrongShare);
        }
        // A decoded opening has a quorum of shares behind it, even if ours is not among them.
        let passes = scheme.opened_key(Some(part), &opening).is_some();
        Some((opening, passes))
    }

    /// Step 2.6, as far as ordering the hash.
    fn verify(&mut self, instance: &mut Instance) -> Result<(), StoreError> {
        let (Some(&index), Some(opening)) =
            (instance.body.delivered(), instance.opening.delivered())
        else {
            return Ok(());
        };
        if std::mem::replace(&mut instance.verifying, true) {
            return Ok(());
        }
        let parameters = self.env.parameters();
        let Some(opened) = parameters
            .scheme
            .opened_key(instance.part.as_ref(), opening)
        else {
            return self.finish(instance, Outcome::Void);
        };
        let Candidate { body, reloaded, .. } = &instance.candidates[index];
        let hasher = signer::verifying_hasher(parameters, &opened, &body.envelope);
        let order = Order {
            hashers: vec![hasher],
            documents: reloaded.then(|| Job::lengths(&body.envelope.header.documents)),
            ..Order::digests(body.payload.clone(), MemberSet::default())
        };
        self.order(
            Purpose::Verdict {
                slot: instance.slot,
                key: opened,
            },
            order,
        );
        Ok(())
    }

    pub(super) fn on_verified(
        &mut self,
        slot: SlotId,
        hasher: Hasher,
        key: &Bits,
        fingerprints: &[Fingerprint],
    ) -> Result<(), StoreError> {
        let Some(mut instance) = self.instances.remove(&slot) else {
            return Ok(());
        };
        if let Some(&index) = instance.body.delivered() {
            // A document that the disk has damaged must not end in a final `invalid`.
            let candidate = &instance.candidates[index];
            if candidate.reloaded && candidate.fingerprints != fingerprints {
                return Err(StoreError::MissingPayload);
            }
            let verdict =
                signer::verify(self.env.parameters(), key, &candidate.body.envelope, hasher);
            self.finish(&mut instance, Outcome::Decided(verdict))?;
        }
        self.instances.insert(slot, instance);
        self.dirty.insert(slot);
        Ok(())
    }
}
