//! What is left of one slot's documents.
//!
//! The calls of a shared slot lie in one payload. When one call is pruned alone, the others move to
//! a new payload and the old one is forgotten. So whatever needs the whole slot finds it pruned,
//! and none of it takes the hole for damage and fetches the call again.

use serde::{Deserialize, Serialize};

use crate::{
    Fallible, Payload,
    ledger::Place,
    parts::{Joined, Slice},
    store::{PayloadId, Records, Store, Table},
};

/// In `meta`, before the name of the forgotten payload. The digit is the row's version.
const REMNANT: &[u8] = b"remnant1:";

/// A call that was pruned alone, and where its bytes lay among the slot's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Hole {
    index: usize,
    offset: u64,
    length: u64,
}

impl Hole {
    fn at(Place { index, offset, .. }: Place, length: u64) -> Self {
        Self {
            index,
            offset,
            length,
        }
    }
}

/// The row under that key: the payload that has the other calls, and the holes in their order.
type Remnant = (PayloadId, Vec<Hole>);

/// The documents of a slot, or those of its calls that have not been pruned.
pub(crate) struct Kept {
    /// The payload that the ledger names.
    origin: PayloadId,
    payload: PayloadId,
    bytes: u64,
    holes: Vec<Hole>,
}

fn key(origin: PayloadId) -> Vec<u8> {
    [REMNANT, &origin.0.to_be_bytes()].concat()
}

fn slice(whole: &Payload, offset: u64, length: u64) -> Payload {
    Payload::new(Slice {
        whole: whole.clone(),
        offset,
        length,
    })
}

/// All of `whole` but the `holes`.
fn around(whole: &Payload, holes: &[Hole]) -> Payload {
    let (mut parts, mut start) = (Vec::new(), 0);
    for hole in holes {
        parts.push(slice(whole, start, hole.offset.saturating_sub(start)));
        start = hole.offset.saturating_add(hole.length);
    }
    parts.push(slice(whole, start, whole.length().saturating_sub(start)));
    Payload::new(Joined::new(parts))
}

impl Kept {
    /// What is left of the payload that a ledger entry names.
    pub(crate) fn of(store: &mut dyn Store, origin: Option<PayloadId>) -> Fallible<Option<Self>> {
        let Some(origin) = origin else {
            return Ok(None);
        };
        let kept = |(payload, holes), bytes| Self {
            origin,
            payload,
            bytes,
            holes,
        };
        if let Some(bytes) = store.payload_bytes(origin)? {
            return Ok(Some(kept((origin, Vec::new()), bytes)));
        }
        let Some(remnant) = store.read::<Remnant>(Table::Meta, &key(origin))? else {
            return Ok(None);
        };
        Ok((store.payload_bytes(remnant.0)?).map(|bytes| kept(remnant, bytes)))
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// How many calls were pruned alone.
    pub(super) fn holes(&self) -> usize {
        self.holes.len()
    }

    pub(super) fn has(&self, place: Place) -> bool {
        self.holes.iter().all(|hole| hole.index != place.index)
    }

    /// Where a call's bytes start now.
    fn offset(&self, place: Place) -> u64 {
        let before = self.holes.iter().filter(|hole| hole.index < place.index);
        before.fold(place.offset, |at, hole| at.saturating_sub(hole.length))
    }

    /// The `length` bytes of one call, unless it was pruned.
    pub(crate) fn call(
        &self,
        store: &mut dyn Store,
        place: Place,
        length: u64,
    ) -> Fallible<Option<Payload>> {
        let all = store.payload(self.payload)?.filter(|_| self.has(place));
        Ok(all.map(|all| slice(&all, self.offset(place), length)))
    }

    /// Drops one call, and keeps the others anew.
    pub(super) fn cut(mut self, store: &mut dyn Store, place: Place, length: u64) -> Fallible {
        let Some(all) = store.payload(self.payload)? else {
            return Ok(());
        };
        let hole = Hole::at(place, length);
        let offset = self.offset(place);
        let rest = around(&all, &[Hole { offset, ..hole }]);
        self.holes.push(hole);
        self.holes.sort_unstable();
        self.replace(store, &rest)
    }

    /// Takes the calls that are left from a `good` copy of the whole slot.
    pub(crate) fn mend(self, store: &mut dyn Store, good: &Payload) -> Fallible {
        let rest = around(good, &self.holes);
        self.replace(store, &rest)
    }

    fn replace(self, store: &mut dyn Store, rest: &Payload) -> Fallible {
        let remnant: Remnant = (store.keep(rest)?, self.holes);
        store.write(Table::Meta, &key(self.origin), &remnant)?;
        store.forget(self.payload)
    }

    pub(super) fn forget(self, store: &mut dyn Store) -> Fallible {
        if !self.holes.is_empty() {
            store.delete(Table::Meta, &key(self.origin))?;
        }
        store.forget(self.payload)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testnet::MemoryStore;

    #[test]
    fn a_remnant_of_version_1_keeps_its_bytes() {
        let mut store = MemoryStore::default();
        let origin = store.keep(&Payload::new(b"aabbbc".to_vec())).unwrap();
        let place = Place {
            index: 1,
            calls: 3,
            offset: 2,
        };
        let kept = Kept::of(&mut store, Some(origin)).unwrap().unwrap();
        kept.cut(&mut store, place, 3).unwrap();
        let row = store.get(Table::Meta, b"remnant1:\0\0\0\0\0\0\0\x01");
        assert_eq!(*row.unwrap().unwrap(), [2, 1, 1, 2, 3]);
    }
}
