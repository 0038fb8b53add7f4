//! The hashing that the engine has handed out, and what each result is for.

use std::collections::BTreeMap;

use ers_hash::Hasher;

use super::{
    receiving::{Arrival, Digesting, Presentation},
    signing::{Replay, Signing},
    witness::Hashing,
};
use crate::{
    Bits, Connection, Digest, DigestHasher, Document, Fingerprint, FingerprintHasher, Hashed, Job,
    Links, MemberSet, Payload, SlotId,
};

#[allow(
    clippy::large_enum_variant,
    reason = "a purpose lives only as long as its job"
)]
pub(crate) enum Purpose {
    /// Identify a body that has come from a receiver.
    Arrival(Arrival),
    /// The same for a body to present, whose delivery tag is checked in that pass.
    Present(Arrival, Presentation),
    /// Digest a held body for more links.
    Digest(Digesting),
    /// Check a signature under this opened X_s.
    Verify(SlotId, Bits),
    Sign(Signing),
    Replay(Replay),
    /// Digest a signed body for the link to its presenter.
    HandOver(SlotId),
    /// See whether this is a good copy of damaged documents.
    Repair(SlotId, Payload),
    Witness(Hashing),
}

/// What one pass over a payload is to compute.
pub(crate) struct Order {
    payload: Payload,
    hashers: Vec<Hasher>,
    digests: Vec<(Connection, DigestHasher)>,
    documents: Option<Vec<u64>>,
}

impl Order {
    /// The `hashers` come back unfinished.
    pub(crate) fn new(payload: &Payload, hashers: impl IntoIterator<Item = Hasher>) -> Self {
        Self {
            payload: payload.clone(),
            hashers: hashers.into_iter().collect(),
            digests: Vec::new(),
            documents: None,
        }
    }

    /// Also the digests for those links to `peers` that are up.
    pub(crate) fn digests(mut self, links: &Links, peers: MemberSet) -> Self {
        for link in peers.iter().map(|peer| &links[peer]) {
            let hasher = link.epoch().map(|epoch| epoch.auth.digest_hasher());
            self.digests
                .extend(hasher.map(|hasher| (link.connection(), hasher)));
        }
        self
    }

    /// Also the private fingerprint of each document.
    pub(crate) fn fingerprints(self, documents: &[Document]) -> Self {
        self.lengths(documents.iter().map(|document| document.length).collect())
    }

    /// The same for documents of these lengths.
    pub(crate) fn lengths(mut self, lengths: Vec<u64>) -> Self {
        self.documents = Some(lengths);
        self
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.payload.length()
    }
}

/// What an [`Order`] has yielded.
pub(crate) struct Results {
    pub(crate) hashers: Vec<Hasher>,
    pub(crate) digests: Vec<(Connection, Digest)>,
    pub(crate) fingerprints: Vec<Fingerprint>,
    /// The payload could not be read, or is not what it was. The rest means nothing then.
    pub(crate) damaged: bool,
}

pub(crate) struct Jobs {
    fingerprinter: FingerprintHasher,
    count: u64,
    new: Vec<Job>,
    pending: BTreeMap<u64, (Purpose, Vec<Connection>)>,
}

impl Jobs {
    pub(crate) fn new(fingerprinter: FingerprintHasher) -> Self {
        Self {
            fingerprinter,
            count: 0,
            new: Vec::new(),
            pending: BTreeMap::new(),
        }
    }

    pub(crate) fn fingerprinter(&self) -> FingerprintHasher {
        self.fingerprinter.clone()
    }

    pub(crate) fn start(&mut self, purpose: Purpose, mut order: Order) {
        let connections = order.digests.iter().map(|(connection, _)| *connection);
        self.count += 1;
        self.pending
            .insert(self.count, (purpose, connections.collect()));
        order
            .hashers
            .extend(order.digests.into_iter().map(|(_, hasher)| hasher.0));
        self.new.push(Job {
            id: self.count,
            payload: order.payload,
            hashers: order.hashers,
            documents: order
                .documents
                .map(|lengths| (self.fingerprinter(), lengths)),
        });
    }

    /// The jobs that have not been handed out yet.
    pub(crate) fn take_new(&mut self) -> Vec<Job> {
        std::mem::take(&mut self.new)
    }

    pub(crate) fn finish(&mut self, mut hashed: Hashed) -> Option<(Purpose, Results)> {
        let (purpose, connections) = self.pending.remove(&hashed.id)?;
        let own = hashed.hashers.len().saturating_sub(connections.len());
        let digests = hashed
            .hashers
            .drain(own..)
            .map(|h| DigestHasher(h).finish());
        let results = Results {
            digests: connections.into_iter().zip(digests).collect(),
            hashers: hashed.hashers,
            fingerprints: hashed.fingerprints,
            damaged: hashed.damaged,
        };
        Some((purpose, results))
    }
}
