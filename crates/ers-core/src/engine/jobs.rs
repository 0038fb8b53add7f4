//! The hashing that the engine has handed out, and what each result is for.

use std::collections::BTreeMap;

use ers_hash::Hasher;

use super::{
    Engine,
    bodies::Arrival,
    instance::Body,
    signer::{Replay, Signing},
};
use crate::{
    Bits, Connection, Digest, DigestHasher, FingerprintHasher, Hashed, Job, MemberSet, Payload,
    SlotId, store::StoreError,
};

#[allow(
    clippy::large_enum_variant,
    reason = "a purpose lives only as long as its job"
)]
pub(super) enum Purpose {
    /// Identify a body that has come.
    Arrival(Arrival),
    /// Name a candidate on more links.
    Naming {
        slot: SlotId,
        candidate: usize,
        body: Body,
    },
    /// Check the signature under its opened hash key.
    Verdict {
        slot: SlotId,
        key: Bits,
    },
    Sign(Signing),
    Replay(Replay),
    /// Digest a signed body for the link to its presenter.
    Hand(SlotId),
}

/// What a job is to compute.
pub(super) struct Order {
    pub(super) payload: Payload,
    /// Hashers that the purpose gets back unfinished.
    pub(super) hashers: Vec<Hasher>,
    /// The peers for whose links digests are wanted. Links that are down are left out.
    pub(super) links: MemberSet,
    /// The documents' lengths, if private fingerprints are wanted.
    pub(super) documents: Option<Vec<u64>>,
}

impl Order {
    pub(super) fn digests(payload: Payload, links: MemberSet) -> Self {
        Self {
            payload,
            hashers: Vec::new(),
            links,
            documents: None,
        }
    }
}

#[derive(Default)]
pub(super) struct Jobs {
    count: u64,
    new: Vec<Job>,
    pending: BTreeMap<u64, (Purpose, Vec<Connection>)>,
}

impl Jobs {
    pub(super) fn take_new(&mut self) -> Vec<Job> {
        std::mem::take(&mut self.new)
    }
}

impl Engine {
    pub(super) fn order(&mut self, purpose: Purpose, order: Order) {
        let Order {
            payload,
            mut hashers,
            links,
            documents,
        } = order;
        let mut connections = Vec::new();
        for link in links.iter().map(|peer| self.link(peer)) {
            if let Some(epoch) = link.epoch() {
                hashers.push(epoch.auth.digest_hasher().0);
                connections.push(link.connection());
            }
        }
        let documents: Option<(FingerprintHasher, _)> =
            documents.map(|lengths| (self.fingerprinter(), lengths));
        self.jobs.count += 1;
        self.jobs.new.push(Job {
            id: self.jobs.count,
            payload,
            hashers,
            documents,
        });
        self.jobs
            .pending
            .insert(self.jobs.count, (purpose, connections));
    }

    /// Takes the result of a job that this engine handed out.
    pub fn on_hashed(&mut self, hashed: Hashed) -> Result<(), StoreError> {
        let Hashed {
            id,
            mut hashers,
            fingerprints,
        } = hashed;
        let Some((purpose, connections)) = self.jobs.pending.remove(&id) else {
            return Ok(());
        };
        let digests = hashers.split_off(hashers.len().saturating_sub(connections.len()));
        let digests: Vec<(Connection, Digest)> = connections
            .into_iter()
            .zip(
                digests
                    .into_iter()
                    .map(|hasher| DigestHasher(hasher).finish()),
            )
            .collect();
        match purpose {
            Purpose::Arrival(arrival) => {
                self.on_identified(arrival, hashers.pop(), fingerprints, digests)
            }
            Purpose::Naming {
                slot,
                candidate,
                body,
            } => self.on_named(slot, candidate, &body, digests),
            Purpose::Verdict { slot, key } => {
                return hashers
                    .pop()
                    .map_or(Ok(()), |h| self.on_verified(slot, h, &key, &fingerprints));
            }
            Purpose::Sign(signing) => {
                return self.on_signed(signing, hashers, fingerprints, digests);
            }
            Purpose::Replay(replay) => self.on_replayed(replay, &fingerprints),
            Purpose::Hand(slot) => self.on_hand_digested(slot, digests),
        }
        Ok(())
    }
}
