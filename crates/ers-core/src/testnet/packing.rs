//! Shared slots as a dishonest signer or presenter takes them apart and puts them together.

use std::sync::Arc;

use super::{OneTime, SeededEntropy};
use crate::{
    Bits, Document, Envelope, Header, MAX_NAME_BYTES, Roster, SlotName, Timestamp, calls::Call,
    protocol::signer,
};

/// The name of the call at `place` in a slot that can be shared.
pub fn call_name(slot: &SlotName, place: usize) -> SlotName {
    slot.call(place)
}

/// One call with its bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LooseCall {
    /// When it was signed.
    pub time: Timestamp,
    /// Its comment.
    pub comment: String,
    /// Its documents.
    pub documents: Vec<Document>,
    /// Their bytes.
    pub bytes: Vec<u8>,
}

impl LooseCall {
    /// A call with one document.
    pub fn new(comment: &str, bytes: &[u8]) -> Self {
        let (name, length) = (b"document".to_vec(), bytes.len() as u64);
        Self {
            time: Timestamp(1_800_000_000),
            comment: comment.to_owned(),
            documents: vec![Document { name, length }],
            bytes: bytes.to_vec(),
        }
    }

    /// Takes over the documents of the next call, so that the same bytes are split in another way.
    pub fn absorb(&mut self, next: Self) {
        self.documents.extend(next.documents);
        self.bytes.extend(next.bytes);
    }
}

/// What a slot holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Packing {
    /// One signature under the slot's own name.
    Plain(LooseCall),
    /// Calls under names of their own.
    Shared(Vec<LooseCall>),
}

impl Packing {
    /// What a body holds, unless its index is malformed or its bytes are too few.
    pub fn of(header: &Header, mut bytes: &[u8]) -> Option<Self> {
        let mut loosen = |call: Call| {
            let mut lengths = call.documents.iter().map(|d| d.length as usize);
            let length = lengths.try_fold(0, usize::checked_add)?;
            Some(LooseCall {
                time: call.time,
                comment: call.comment.to_owned(),
                documents: call.documents.to_vec(),
                bytes: bytes.split_off(..length)?.to_vec(),
            })
        };
        if header.is_shared() {
            let calls = header.calls()?.into_iter().map(loosen);
            return calls.collect::<Option<_>>().map(Self::Shared);
        }
        let whole = Call {
            time: header.time,
            comment: &header.comment,
            documents: &header.documents,
        };
        loosen(whole).map(Self::Plain)
    }

    /// Puts this in place of a header's time, comment and documents, and returns the bytes.
    pub fn write(&self, header: &mut Header) -> Vec<u8> {
        match self {
            Self::Plain(call) => {
                (header.time, header.comment) = (call.time, call.comment.clone());
                header.documents = call.documents.clone();
                call.bytes.clone()
            }
            Self::Shared(calls) => {
                header.share(calls.iter().map(|call| Call {
                    time: call.time,
                    comment: &call.comment,
                    documents: &call.documents,
                }));
                calls.iter().flat_map(|call| call.bytes.clone()).collect()
            }
        }
    }
}

/// Ways to spoil a shared header whose first call has bytes. Each keeps the length of the body.
pub const MALFORMATIONS: [fn(&mut Header); 11] = [
    |header| header.comment.push('x'),
    |header| header.documents[1].name = vec![b'n'; MAX_NAME_BYTES + 1],
    // Bytes, or a document, that belong to no call.
    |header| {
        header.documents[0].length += 1;
        header.documents[1].length -= 1;
    },
    |header| header.documents.push(empty()),
    // An index that goes on after the last document.
    |header| header.documents[0].name.push(0),
    |header| header.documents[0].name.extend([7, 0, 1]),
    // A call without documents.
    |header| _ = header.documents[0].name.splice(..0, [7, 0, 0]),
    // A second spelling of a time, and a comment that is not text.
    |header| lead_with(header, &[0x87, 0, 0, 1]),
    |header| lead_with(header, &[7, 1, 0xff, 1]),
    // A call that would be a shared header itself, and one with 2^64 - 1 documents.
    |header| lead_with(header, &[&LARGEST[..], &[0, 1]].concat()),
    |header| lead_with(header, &[&[7, 0], &LARGEST[..]].concat()),
];

/// The encoding of `u64::MAX`.
const LARGEST: [u8; 10] = [0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1];

fn empty() -> Document {
    let (name, length) = (Vec::new(), 0);
    Document { name, length }
}

/// Puts a line of the index, and an empty document, before all others.
fn lead_with(header: &mut Header, line: &[u8]) {
    header.documents[0].name.splice(..0, line.iter().copied());
    header.documents.insert(1, empty());
}

/// A slot whose dishonest signer signs with it whatever it likes, any number of times.
pub struct HeldSlot {
    pub(crate) roster: Arc<Roster>,
    pub(crate) name: SlotName,
    pub(crate) expires: Timestamp,
    /// X_s and the delivery key.
    pub(crate) keys: (Bits, Bits),
}

impl HeldSlot {
    /// Its name.
    pub fn name(&self) -> &SlotName {
        &self.name
    }

    /// A body with a good signature and delivery tag, whatever `spoil` does to its header.
    pub fn sign(
        &self,
        packing: &Packing,
        spoil: impl FnOnce(&mut Header),
    ) -> (Arc<Envelope>, Vec<u8>) {
        let mut header = Header {
            network: self.roster.network().clone(),
            slot: self.name.clone(),
            time: Timestamp(0),
            expires: self.expires,
            comment: String::new(),
            documents: Vec::new(),
        };
        let bytes = packing.write(&mut header);
        spoil(&mut header);
        let (parameters, (key, delivery_key)) = (self.roster.parameters(), self.keys.clone());
        let keys = (OneTime::new(key), OneTime::new(delivery_key));
        let begun = signer::begin(parameters, header, keys, &mut SeededEntropy::new(0));
        let (unfinished, mut hashers) = begun.expect("seeded entropy does not fail");
        ers_hash::update_all(&mut hashers, &bytes);
        let envelope = signer::sign(parameters, unfinished, hashers);
        (Arc::new(envelope), bytes)
    }
}
