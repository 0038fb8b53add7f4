//! Who asked this node for each of its own signatures.
//!
//! That is nobody else's business, so it lies beside the ledger, in `meta`: it is never signed, and
//! nothing that is sent to a peer is made from it. One row serves all calls of a slot.

use serde::{Deserialize, Serialize};

use crate::{
    Disk, Fallible, Name, Rows, SlotName,
    ledger::Entry,
    store::{Records, Store, StoreError, Table},
};

const PREFIX: &[u8] = b"requesters:";
const ROWS: Rows<Row> = Rows::new(Table::Meta);

fn key(slot: &SlotName) -> Vec<u8> {
    [PREFIX, &slot.key()].concat()
}

#[derive(Debug, Serialize, Deserialize)]
enum Row {
    Version1 {
        /// Each requester once.
        names: Vec<Option<Name>>,
        /// For each call, the place of its requester among those. Empty if there is only one.
        calls: Vec<u16>,
    },
}

impl Row {
    fn of<'a>(requesters: impl Iterator<Item = &'a Option<Name>>) -> Option<Self> {
        let (mut names, mut calls) = (Vec::new(), Vec::new());
        for requester in requesters {
            let known = names.iter().position(|name| name == requester);
            calls.push(known.unwrap_or(names.len()) as u16);
            names.extend(known.is_none().then(|| requester.clone()));
        }
        if names.len() == 1 {
            calls.clear();
        }
        (names.iter().any(Option::is_some)).then_some(Self::Version1 { names, calls })
    }

    fn at(&self, place: usize) -> Option<Name> {
        let Self::Version1 { names, calls } = self;
        let index = calls.get(place).copied().unwrap_or_default();
        names.get(usize::from(index))?.clone()
    }
}

/// Notes who asked for each call of a slot, in their order.
pub(crate) fn record<'a>(
    disk: &mut Disk,
    slot: &SlotName,
    requesters: impl Iterator<Item = &'a Option<Name>>,
) -> Fallible {
    Row::of(requesters).map_or(Ok(()), |row| ROWS.put(disk, key(slot), &row))
}

/// Copies a slot's row from a store that a restore displaces, if it can be read.
pub(crate) fn carry(from: &mut dyn Store, to: &mut dyn Store, slot: &SlotName) -> Fallible {
    let row = from.get(Table::Meta, &key(slot)).ok().flatten();
    row.map_or(Ok(()), |row| to.put(Table::Meta, &key(slot), row))
}

/// Finds the [`requester`](crate::SignRequest::requester) of ledger entries. It remembers the last
/// slot, so use one for a whole page.
#[derive(Debug)]
pub struct Requesters {
    me: Name,
    last: Option<(SlotName, Option<Row>)>,
}

impl Requesters {
    /// For the store of the member `me`.
    pub fn new(me: Name) -> Self {
        Self { me, last: None }
    }

    /// Who asked for this signature, if this node made it and the request named anyone.
    pub fn of(&mut self, store: &mut dyn Store, entry: &Entry) -> Result<Option<Name>, StoreError> {
        let name = &entry.envelope.header.slot;
        if name.signer != self.me {
            return Ok(None);
        }
        let shared = entry.place().and(name.shared_slot());
        let (slot, place) = shared.unwrap_or_else(|| (name.clone(), 0));
        let row = match &mut self.last {
            Some((last, row)) if *last == slot => row,
            last => {
                let row = store.read(Table::Meta, &key(&slot))?;
                &mut last.insert((slot, row)).1
            }
        };
        Ok(row.as_ref().and_then(|row| row.at(place)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec;

    #[test]
    fn rows_of_version_1_keep_their_bytes() {
        let [a, b] = ["a", "b"].map(|name| name.parse::<Name>().ok());
        for (requesters, bytes) in [
            (vec![a.clone(), a.clone()], &b"\0\x01\x01\x01a\0"[..]),
            (
                vec![b.clone(), None, a, b],
                b"\0\x03\x01\x01b\0\x01\x01a\x04\0\x01\x02\0",
            ),
        ] {
            assert_eq!(codec::encode(&Row::of(requesters.iter()).unwrap()), bytes);
            let row: Row = codec::decode(bytes).unwrap();
            let read = (0..requesters.len()).map(|place| row.at(place));
            assert_eq!(Vec::from_iter(read), requesters);
        }
        assert!(Row::of([None, None].iter()).is_none());
    }
}
