//! The calls that share a slot: their names, and how one header holds all of theirs.
//!
//! A shared header has no time and no comment. Its first document is empty, and that document's name
//! is the index: for each call in turn, its time, its comment and the number of its documents. The
//! calls' documents follow. The header is signed and agreed on like any other, so all receivers
//! split it alike, and everything but the ledger can treat it as one signature.

use serde::{Deserialize, Serialize};

use crate::{
    Document, Envelope, Header, MAX_COMMENT_BYTES, MAX_DOCUMENTS, MAX_NAME_BYTES, Roster, SlotId,
    SlotName, Timestamp, codec, envelope::FIXED_HEADER_BYTES,
};

/// The time of a shared header. No other header can have it, under any roster version.
const NO_TIME: Timestamp = Timestamp(u64::MAX);

/// From this counter on, names are those of calls.
const FIRST_CALL: u64 = 1_000_000_000_000_000;
/// Each slot below that has so many of them.
const PLACES: u64 = MAX_DOCUMENTS as u64;

impl SlotName {
    /// If this is the name of a call, the slot that it shares and its place there, from 0.
    ///
    /// The counter of a call is 10^15 + 10^4 × its slot's counter + its place. Under a roster of
    /// version 1 there are no calls, and a dishonest signer can give such a counter to a slot.
    pub fn shared_slot(&self) -> Option<(Self, usize)> {
        let number = self.counter.checked_sub(FIRST_CALL)?;
        let (counter, place) = (number / PLACES, (number % PLACES) as usize);
        (counter < FIRST_CALL).then(|| (self.with_counter(counter), place))
    }

    /// The name of a call in this slot, which must be one that can be shared.
    pub(crate) fn call(&self, place: usize) -> Self {
        self.with_counter(call_counter(self.counter, place))
    }

    /// The first and the last name that a call in this slot can have.
    pub(crate) fn call_names(&self) -> [Self; 2] {
        [0, MAX_DOCUMENTS - 1].map(|place| self.call(place))
    }

    /// Their keys.
    pub(crate) fn call_keys(&self) -> [Vec<u8>; 2] {
        self.call_names().map(|name| name.key())
    }

    pub(crate) fn with_counter(&self, counter: u64) -> Self {
        Self {
            counter,
            ..self.clone()
        }
    }
}

impl SlotId {
    /// Whether its counter lies in the range that version 2 keeps for calls.
    pub(crate) fn is_reserved(self) -> bool {
        self.counter >= FIRST_CALL
    }

    /// The same as [`SlotName::call_keys`], for the tables of one roster.
    pub(crate) fn call_keys(self) -> [Vec<u8>; 2] {
        let counters = [0, MAX_DOCUMENTS - 1].map(|place| call_counter(self.counter, place));
        counters.map(|counter| Self { counter, ..self }.key())
    }
}

fn call_counter(slot: u64, place: usize) -> u64 {
    FIRST_CALL + slot * PLACES + place as u64
}

/// One call's part of the index.
#[derive(Serialize, Deserialize)]
struct Line<'a> {
    time: Timestamp,
    comment: &'a str,
    documents: usize,
}

/// What one call has signed.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub(crate) time: Timestamp,
    pub(crate) comment: &'a str,
    pub(crate) documents: &'a [Document],
}

impl Call<'_> {
    fn line(&self) -> Line<'_> {
        Line {
            time: self.time,
            comment: self.comment,
            documents: self.documents.len(),
        }
    }

    /// Its signature file. The signature is that of the `slot`, so only a ledger can check it.
    pub(crate) fn envelope(&self, slot: &Envelope, place: usize) -> Envelope {
        Envelope {
            header: Header {
                network: slot.header.network.clone(),
                slot: slot.header.slot.call(place),
                time: self.time,
                expires: slot.header.expires,
                comment: self.comment.to_owned(),
                documents: self.documents.to_vec(),
            },
            signature: slot.signature.clone(),
            delivery_tag: slot.delivery_tag.clone(),
        }
    }
}

impl Header {
    pub(crate) fn is_shared(&self) -> bool {
        self.time == NO_TIME
    }

    /// Puts these calls in place of its time, comment and documents.
    pub(crate) fn share<'a>(&mut self, calls: impl IntoIterator<Item = Call<'a>>) {
        let (name, length) = (Vec::new(), 0);
        let mut documents = vec![Document { name, length }];
        let mut index = Vec::new();
        for call in calls {
            index = codec::append(index, &call.line());
            documents.extend_from_slice(call.documents);
        }
        documents[0].name = index;
        (self.time, self.comment, self.documents) = (NO_TIME, String::new(), documents);
    }

    /// The calls of a shared header, if it is exactly what [`Self::share`] makes of them and each
    /// keeps to the limits of a signature.
    pub(crate) fn calls(&self) -> Option<Vec<Call<'_>>> {
        let (index, mut rest) = self.documents.split_first()?;
        let well_formed = self.is_shared()
            && self.slot.counter < FIRST_CALL
            && self.comment.is_empty()
            && index.length == 0
            && (1..MAX_DOCUMENTS).contains(&rest.len())
            && rest.iter().all(|d| d.name.len() <= MAX_NAME_BYTES);
        if !well_formed {
            return None;
        }
        let (mut lines, mut calls) = (&index.name[..], Vec::new());
        while !rest.is_empty() {
            let (line, later): (Line, _) = codec::decode_start(lines)?;
            let shortest = codec::size(&line) == lines.len() - later.len();
            let fits = line.time <= Timestamp::MAX && line.comment.len() <= MAX_COMMENT_BYTES;
            if !shortest || !fits || line.documents == 0 {
                return None;
            }
            let (documents, others) = rest.split_at_checked(line.documents)?;
            calls.push(Call {
                time: line.time,
                comment: line.comment,
                documents,
            });
            (lines, rest) = (later, others);
        }
        lines.is_empty().then_some(calls)
    }
}

/// What is left of the limits for one header and its documents, while calls are packed.
pub(crate) struct Room {
    documents: usize,
    header_bytes: u64,
    bytes: u64,
}

impl Room {
    /// An empty shared slot, for at most `bytes` of documents.
    pub(crate) fn new(roster: &Roster, bytes: u64) -> Self {
        /// The empty comment, the number of documents, and the lengths of the index.
        const FRAMING_BYTES: u64 = 16;
        let header_bytes = roster.parameters().max_header_bytes();
        Self {
            documents: MAX_DOCUMENTS - 1,
            header_bytes: header_bytes - FIXED_HEADER_BYTES - FRAMING_BYTES,
            bytes: bytes.min(roster.terms().max_document_bytes),
        }
    }

    /// Takes room for a call whose documents have `bytes`, and says whether there was enough.
    pub(crate) fn take(&mut self, call: Call, bytes: u64) -> bool {
        let header_bytes = codec::size(&(call.line(), call.documents)) as u64;
        let left = || {
            Some(Self {
                documents: self.documents.checked_sub(call.documents.len())?,
                header_bytes: self.header_bytes.checked_sub(header_bytes)?,
                bytes: self.bytes.checked_sub(bytes)?,
            })
        };
        left().map(|left| *self = left).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy, Terms,
        fixture::{Site, slot},
        testnet,
    };

    fn document(name: &str) -> Document {
        let (name, length) = (name.into(), 1);
        Document { name, length }
    }

    fn call<'a>(comment: &'a str, documents: &'a [Document]) -> Call<'a> {
        let time = Timestamp(7);
        Call {
            time,
            comment,
            documents,
        }
    }

    fn shared(calls: &[Call]) -> Envelope {
        let site = Site::new(Policy::Sealed, 0);
        let mut envelope = Envelope::clone(&site.body(slot(3), b"").envelope);
        envelope.header.share(calls.iter().copied());
        envelope
    }

    #[test]
    fn a_calls_name_leads_back_to_its_slot_and_place_and_is_no_slots() {
        let name = shared(&[]).header.slot;
        for counter in [0, 1, FIRST_CALL - 1] {
            let slot = name.with_counter(counter);
            assert_eq!(slot.shared_slot(), None);
            for place in [0, 1, MAX_DOCUMENTS - 1] {
                assert_eq!(slot.call(place).shared_slot(), Some((slot.clone(), place)));
            }
        }
        assert_eq!(name.call(42).counter, 1_000_000_000_030_042);
        assert_eq!(name.with_counter(u64::MAX).shared_slot(), None);
    }

    #[test]
    fn a_shared_header_splits_in_one_way_or_not_at_all() {
        let documents = ["a", "b", "c"].map(document);
        let good = shared(&[call("one", &documents[..2]), call("", &documents[2..])]).header;
        let split = good.calls().unwrap();
        assert_eq!(
            Vec::from_iter(split.iter().map(|call| (call.comment, call.documents))),
            [("one", &documents[..2]), ("", &documents[2..])]
        );
        let spoilers: [fn(&mut Header); 10] = [
            |h| h.time = Timestamp(7),
            |h| h.slot.counter = FIRST_CALL,
            |h| h.comment.push('x'),
            |h| h.documents[0].length = 1,
            |h| h.documents[1].name = vec![0; MAX_NAME_BYTES + 1],
            |h| _ = h.documents.pop(),
            |h| h.documents.push(document("d")),
            |h| h.documents.truncate(1),
            // A call without documents, and a time in two bytes where one will do.
            |h| _ = h.documents[0].name.splice(..0, [7, 0, 0]),
            |h| _ = h.documents[0].name.splice(..1, [0x87, 0]),
        ];
        for (index, spoil) in spoilers.into_iter().enumerate() {
            let mut header = good.clone();
            spoil(&mut header);
            assert!(header.calls().is_none(), "{index}");
        }
    }

    #[test]
    fn whatever_has_found_room_passes_the_receivers_check() {
        for (max_document_bytes, name_bytes, most) in [
            (1 << 30, 0, 9999),
            (1 << 30, 1000, 1038),
            (4096, 10, 212),
            (50, 0, 50),
        ] {
            let terms = Terms {
                max_document_bytes,
                ..Terms::default()
            };
            let roster = testnet::roster(terms, 4).unwrap();
            let documents = [document(&"n".repeat(name_bytes))];
            let (call, mut room) = (call("hi", &documents), Room::new(&roster, u64::MAX));
            let calls = Vec::from_iter(std::iter::from_fn(|| room.take(call, 1).then_some(call)));
            assert_eq!(calls.len(), most);
            let mut envelope = shared(&calls);
            envelope.signature = crate::Bits::zeros(roster.parameters().signature_bits());
            envelope.delivery_tag = crate::Bits::zeros(roster.parameters().delivery_tag_bits());
            assert_eq!(envelope.check(&roster, most as u64), Ok(slot(3)));
        }
    }
}
