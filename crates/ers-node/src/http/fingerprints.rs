//! The private fingerprints of documents to sign, taken only as their bytes leave the memory.

use std::collections::VecDeque;

use ers_core::{Fingerprint, FingerprintHasher, Payload};

pub(super) struct Fingerprints {
    fresh: FingerprintHasher,
    /// The document that is being hashed, and how much of it has been.
    current: (FingerprintHasher, u64),
    /// The lengths of the documents that have ended, and have no fingerprint yet.
    ended: VecDeque<u64>,
    taken: Vec<Fingerprint>,
}

impl Fingerprints {
    pub(super) fn new(fresh: &FingerprintHasher) -> Self {
        Self {
            fresh: fresh.clone(),
            current: (fresh.clone(), 0),
            ended: VecDeque::new(),
            taken: Vec::new(),
        }
    }

    pub(super) fn end_document(&mut self, length: u64) {
        self.ended.push_back(length);
    }

    /// Takes all the bytes that have come since the last call.
    pub(super) fn catch_up(&mut self, mut bytes: &[u8]) {
        while let Some(length) = self.ended.pop_front() {
            let (mut hasher, done) = std::mem::replace(&mut self.current, (self.fresh.clone(), 0));
            let (end, rest) = bytes.split_at((length - done) as usize);
            hasher.update(end);
            self.taken.push(hasher.finish());
            bytes = rest;
        }
        self.current.0.update(bytes);
        self.current.1 += bytes.len() as u64;
    }

    /// Has the payload checked whenever it is read.
    pub(super) fn guard(self, payload: Payload) -> Payload {
        payload.expecting(self.fresh.into(), self.taken.into())
    }
}
