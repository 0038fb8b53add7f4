//! Bodies as they arrive: their admission, their identity, and the votes that name them.

use std::collections::BTreeSet;

use ers_hash::Hasher;

use super::{
    Engine,
    instance::{Body, Candidate, Instance, LinkName, Load},
    jobs::{Order, Purpose},
};
use crate::{
    Bits, Connection, Digest, Fault, Fingerprint, Job, Lane, MemberId, MemberSet, Refusal,
    RequestId, SlotId, message::Role, protocol::secret::CheckKey, store::StoreError,
};

/// A body that has come from a peer or from this node's own user.
pub(super) struct Arrival {
    pub(super) slot: SlotId,
    pub(super) body: Body,
    pub(super) source: MemberId,
    pub(super) role: Role,
    /// Its digest on the link that it came over.
    pub(super) digest: Option<(Connection, Digest)>,
    pub(super) request: Option<RequestId>,
    /// For a body that this node is to present, the key under which it must pass first.
    pub(super) delivery_key: Option<CheckKey>,
}

impl Engine {
    pub(super) fn on_body(&mut self, arrival: Arrival) -> Result<(), StoreError> {
        let Arrival {
            slot, source, role, ..
        } = arrival;
        if role == Role::Hand {
            return self.on_handed(arrival);
        }
        if self.is_finished(slot)? {
            return Ok(());
        }
        let needed = match self.instances.get(&slot) {
            None => role != Role::Fetched,
            Some(instance)
                if instance
                    .arriving
                    .iter()
                    .any(|&(s, r, _)| (s, r) == (source, role)) =>
            {
                false
            }
            Some(instance) => match role {
                Role::Hand | Role::Send => {
                    let first = instance
                        .proposed
                        .map(|index| &instance.candidates[index].body.envelope);
                    if first.is_some_and(|first| *first != arrival.body.envelope) {
                        self.env.blame(source, Fault::Equivocation);
                    }
                    first.is_none()
                }
                Role::Fetched => instance.fetch.expects(source),
                Role::Echo => instance.body.echoes.vote_of(source).is_none(),
                Role::Ready => instance.body.readies.vote_of(source).is_none(),
            },
        };
        if !needed {
            return Ok(());
        }
        let admitted = self.has_room(slot.lane, source);
        if let Some(instance) = self
            .instances
            .get_mut(&slot)
            .filter(|_| matches!(role, Role::Send | Role::Fetched))
        {
            instance.fetch.on_answer(source, admitted);
            self.dirty.insert(slot);
        }
        if admitted {
            self.identify(arrival, Vec::new());
        } else {
            self.missed(source, slot.lane);
        }
        Ok(())
    }

    /// The undecided instances of a lane that count against its window. One that has been stuck
    /// for a slot's lifetime does not, so that it cannot close the lane for ever.
    pub(super) fn open_instances(&self, lane: Lane) -> impl Iterator<Item = &Instance> {
        let (lifetime, now) = (
            self.env.roster.terms().slot_lifetime_seconds,
            self.env.now.wall,
        );
        let instances = self
            .instances
            .range(lane.slots())
            .map(|(_, instance)| &**instance);
        instances.filter(move |instance| {
            instance.outcome.is_none() && now <= instance.started.plus(lifetime)
        })
    }

    /// Drops bodies that got no vote of ours in a whole lifetime. Their voters are asked to repeat
    /// themselves, in case their votes still matter.
    pub(super) fn sweep_bodies(&mut self) {
        let (lifetime, now) = (
            self.env.roster.terms().slot_lifetime_seconds,
            self.env.now.wall,
        );
        let mut voters = BTreeSet::new();
        self.instances.retain(|slot, instance| {
            let idle = !instance.has_voted()
                && !instance.candidates.is_empty()
                && instance.arriving.is_empty();
            let stale = idle && instance.started.plus(lifetime) < now;
            if stale {
                self.queued.remove(slot);
                voters.extend(
                    instance
                        .body
                        .readies
                        .voters()
                        .union(instance.named.keys().copied().collect())
                        .iter()
                        .map(|peer| (peer, slot.lane)),
                );
            }
            !stale
        });
        voters
            .into_iter()
            .for_each(|(peer, lane)| self.missed(peer, lane));
    }

    /// Whether `source` may add a body to the lane.
    pub(super) fn has_room(&self, lane: Lane, source: MemberId) -> bool {
        let mut load = Load::default();
        for instance in self.open_instances(lane) {
            let held = instance
                .candidates
                .iter()
                .map(|candidate| (candidate.source, candidate.load));
            let arriving = instance
                .arriving
                .iter()
                .map(|&(source, _, load)| (source, load));
            load = held
                .chain(arriving)
                .filter(|&(from, _)| from == source)
                .fold(load, |sum, (_, load)| sum + load);
        }
        load.leaves_room(&self.env, 2)
    }

    /// Orders the one pass that serves every key known so far: the private fingerprints, the
    /// digests for the links to the other receivers, and any `hashers` besides.
    pub(super) fn identify(&mut self, arrival: Arrival, hashers: Vec<Hasher>) {
        let Arrival {
            slot, source, role, ..
        } = arrival;
        let links = self.receivers(slot.lane).without(source);
        let instance = self
            .instances
            .entry(slot)
            .or_insert_with(|| Instance::new(&self.env, slot));
        // Votes may have come a lifetime ago, and must not exempt the body from the lane's quota.
        if instance.candidates.is_empty() && instance.arriving.is_empty() {
            instance.started = self.env.now.wall;
        }
        instance
            .arriving
            .push((source, role, Load::of(&arrival.body)));
        // Most later bodies repeat the first, whose names are known.
        let links = if instance.candidates.len() + instance.arriving.len() == 1 {
            links
        } else {
            MemberSet::default()
        };
        let documents = Some(Job::lengths(&arrival.body.envelope.header.documents));
        let order = Order {
            payload: arrival.body.payload.clone(),
            hashers,
            links,
            documents,
        };
        self.order(Purpose::Arrival(arrival), order);
    }

    pub(super) fn on_identified(
        &mut self,
        arrival: Arrival,
        delivery: Option<Hasher>,
        fingerprints: Vec<Fingerprint>,
        mut digests: Vec<(Connection, Digest)>,
    ) {
        let Arrival {
            slot,
            source,
            role,
            request,
            ..
        } = arrival;
        if role == Role::Hand {
            let passes = self.passes_delivery_tag(&arrival, delivery);
            self.answer_handing(
                slot,
                request,
                if passes {
                    Ok(())
                } else {
                    Err(Refusal::Mismatch)
                },
            );
            if !passes {
                return self.end_arrival(slot, source, role);
            }
        }
        self.end_arrival(slot, source, role);
        let Some(instance) = self
            .instances
            .get_mut(&slot)
            .filter(|instance| instance.outcome.is_none())
        else {
            return;
        };
        if role == Role::Hand && instance.proposed.is_some() {
            return;
        }
        let same = |known: &Candidate| {
            known.body.envelope == arrival.body.envelope && known.fingerprints == fingerprints
        };
        let index = instance
            .candidates
            .iter()
            .position(same)
            .unwrap_or_else(|| {
                instance
                    .candidates
                    .push(Candidate::new(arrival.body, fingerprints, source, None));
                instance.candidates.len() - 1
            });
        if matches!(role, Role::Hand | Role::Send) {
            instance.proposed = Some(index);
        }
        let counted = match role {
            Role::Send | Role::Echo => instance.body.echoes.record(source, index),
            Role::Ready => instance.body.readies.record(source, index),
            Role::Hand | Role::Fetched => Ok(()),
        };
        if counted.is_err() {
            self.env.blame(source, Fault::Equivocation);
        }
        digests.extend(arrival.digest.filter(|_| source != slot.lane.signer));
        self.add_names(slot, index, digests);
        self.discharge_hearsay(slot);
    }

    fn end_arrival(&mut self, slot: SlotId, source: MemberId, role: Role) {
        let Some(instance) = self.instances.get_mut(&slot) else {
            return;
        };
        if let Some(position) = instance
            .arriving
            .iter()
            .position(|&(s, r, _)| (s, r) == (source, role))
        {
            instance.arriving.remove(position);
        }
        self.dirty.insert(slot);
    }

    /// Orders the digests that a candidate lacks for the links to `peers`.
    pub(super) fn name(&mut self, instance: &mut Instance, index: usize, peers: MemberSet) {
        let candidate = &mut instance.candidates[index];
        if !peers.is_empty() && !std::mem::replace(&mut candidate.naming, true) {
            let (slot, body) = (instance.slot, candidate.body.clone());
            let order = Order::digests(body.payload.clone(), peers);
            self.order(
                Purpose::Naming {
                    slot,
                    candidate: index,
                    body,
                },
                order,
            );
        }
    }

    pub(super) fn on_named(
        &mut self,
        slot: SlotId,
        index: usize,
        body: &Body,
        digests: Vec<(Connection, Digest)>,
    ) {
        // The instance may have been dropped and revived meanwhile, with its bodies in other places.
        let candidate = self
            .instances
            .get_mut(&slot)
            .and_then(|instance| instance.candidates.get_mut(index));
        if let Some(candidate) =
            candidate.filter(|c| std::sync::Arc::ptr_eq(&c.body.envelope, &body.envelope))
        {
            candidate.naming = false;
            self.add_names(slot, index, digests);
            self.dirty.insert(slot);
        }
    }

    fn add_names(&mut self, slot: SlotId, index: usize, digests: Vec<(Connection, Digest)>) {
        let Some(instance) = self.instances.get_mut(&slot) else {
            return;
        };
        let candidate = &mut instance.candidates[index];
        for (connection, digest) in digests {
            let link = &self.links[connection.peer().index()];
            if let Some(epoch) = link.epoch().filter(|_| link.carries(connection)) {
                let fingerprint = epoch.auth.fingerprint(&candidate.body.envelope, &digest);
                candidate.names.insert(
                    connection.peer(),
                    LinkName {
                        digest,
                        fingerprint,
                    },
                );
            }
        }
    }

    /// Counts each named vote for the first candidate that has its name, and returns the peers
    /// whose READY names none.
    pub(super) fn match_votes(&mut self, instance: &mut Instance) -> MemberSet {
        let (echoed, readied) = (
            instance.body.echoes.voters(),
            instance.body.readies.voters(),
        );
        let (mut open, mut unmatched) = (MemberSet::default(), MemberSet::default());
        for (&peer, votes) in &instance.named {
            let mut find = |name: &Bits| {
                let named = |c: &Candidate| {
                    c.names
                        .get(&peer)
                        .is_some_and(|known| known.fingerprint == *name)
                };
                instance.candidates.iter().position(named).or_else(|| {
                    open.insert(peer);
                    None
                })
            };
            // The voters were checked to have no vote yet, so neither record can conflict.
            if let Some(index) = votes
                .echo
                .as_ref()
                .filter(|_| !echoed.contains(peer))
                .and_then(&mut find)
            {
                _ = instance.body.echoes.record(peer, index);
            }
            if !readied.contains(peer) && (votes.ready.is_some() || votes.ready_as_echoed) {
                match votes
                    .ready
                    .as_ref()
                    .map_or_else(|| instance.body.echoes.vote_of(peer).copied(), find)
                {
                    Some(index) => _ = instance.body.readies.record(peer, index),
                    None => _ = unmatched.insert(peer),
                }
            }
        }
        for index in 0..instance.candidates.len() {
            let lacking = open
                .iter()
                .filter(|peer| !instance.candidates[index].names.contains_key(peer))
                .collect();
            self.name(instance, index, lacking);
        }
        unmatched
    }
}
