//! Documents on their way between a witness and an asker.

use crate::{
    Connection, Digest, Fingerprint, Links, MemberSet, Payload,
    engine::jobs::{Order, Results},
    parts::{Joined, Slice},
};

/// Bytes that came with a question or an answer, and their digest on that connection.
#[derive(Clone, Debug)]
pub(crate) struct Received {
    pub(crate) payload: Payload,
    pub(crate) digest: (Connection, Digest),
}

impl Received {
    /// The pass that takes the private fingerprints of documents with these lengths.
    pub(super) fn order(&self, links: &Links, lengths: Vec<u64>) -> Order {
        let peer = Some(self.digest.0.peer()).filter(|_| !self.payload.is_in_memory());
        let order = Order::new(&self.payload, []).lengths(lengths);
        order.digests(links, MemberSet::from_iter(peer))
    }

    /// Those fingerprints, if the pass has read the very bytes that came over the link.
    pub(super) fn fingerprints(&self, hashed: Results) -> Option<Vec<Fingerprint>> {
        let same = self.payload.is_in_memory() || hashed.digests.contains(&self.digest);
        (same && !hashed.damaged).then_some(hashed.fingerprints)
    }
}

/// The documents of several slots as one payload.
pub(super) fn join<'a>(payloads: impl IntoIterator<Item = &'a Payload>) -> Payload {
    Payload::new(Joined::new(payloads.into_iter().cloned()))
}

/// Cuts such a payload into parts of these lengths, which add up to its own.
pub(super) fn split(whole: &Payload, lengths: &[u64]) -> Vec<Payload> {
    // The store can keep a whole file without copying it.
    if lengths.len() == 1 {
        return vec![whole.clone()];
    }
    let part = |end: &mut u64, &length| {
        let (whole, offset) = (whole.clone(), std::mem::replace(end, *end + length));
        Some(Payload::new(Slice {
            whole,
            offset,
            length,
        }))
    };
    lengths.iter().scan(0, part).collect()
}
