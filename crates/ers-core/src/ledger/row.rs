//! How the ledger lies in the store.
//!
//! The table `ledger` has a row for each slot. For a shared slot that row has the verdict and all
//! else that its calls have in common, and a small row for each call follows it. So a call is read
//! without its neighbours, and a verdict is one write. The table `journal` names each slot once,
//! under the last of its sequence numbers. A witnessed slot has its mark at the end of its row.

use std::{ops::Range, sync::Arc};

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Entry, Page, Place, Sharing, Witnessed};
use crate::{
    Document, Envelope, Fingerprint, Header, SlotName, Timestamp,
    archive::usage,
    calls::Call,
    codec,
    store::{self, Cursor, Records, Store, StoreError, Table},
};

const DAMAGED: StoreError = StoreError::Damaged(Table::Ledger);

/// What follows the entry in the row of a shared slot.
#[derive(Serialize, Deserialize)]
struct Extent {
    calls: usize,
    /// The places whose names had entries before, which stand.
    taken: Vec<usize>,
}

/// The row of a call: its time, comment, documents and their fingerprints, and where their bytes start.
type CallRow = (Timestamp, String, Vec<Document>, Vec<Fingerprint>, u64);

fn call_key(slot_key: &[u8], place: usize) -> Vec<u8> {
    [slot_key, &(place as u16).to_be_bytes()].concat()
}

/// The row of a slot.
pub(crate) struct Row {
    /// For a shared slot, it lacks the documents and has the sequence number of the first call.
    pub(crate) entry: Entry,
    extent: Option<Extent>,
}

impl Row {
    pub(crate) fn read(store: &mut dyn Store, slot: &SlotName) -> Result<Option<Self>, StoreError> {
        let value = store.get(Table::Ledger, &slot.key())?;
        value.map(|value| Self::parse(&value)).transpose()
    }

    pub(crate) fn parse(value: &[u8]) -> Result<Self, StoreError> {
        let (mut entry, rest): (Entry, _) = codec::decode_start(value).ok_or(DAMAGED)?;
        let (extent, rest) = match entry.envelope.header.is_shared() {
            true => codec::decode_start(rest)
                .map(|(extent, rest)| (Some(extent), rest))
                .ok_or(DAMAGED)?,
            false => (None, rest),
        };
        if !rest.is_empty() {
            entry.witnessed = Some(store::parse(Table::Ledger, rest)?);
        }
        Ok(Self { entry, extent })
    }

    /// The keys of up to `limit` rows in the order of a page, from the one that it starts in.
    pub(crate) fn keys(
        store: &mut dyn Store,
        page: Page,
        limit: usize,
    ) -> Result<Vec<store::Value>, StoreError> {
        let from = |sequence: u64| sequence.to_be_bytes();
        let rows = match page {
            Page::After(last) => {
                store.scan(Table::Journal, &from(last.saturating_add(1)), limit)?
            }
            Page::Before(first) => {
                // The slot that ends at `first` or later may have calls before it.
                let mut rows = store.scan(Table::Journal, &from(first), 1)?;
                rows.extend(store.scan_back(Table::Journal, &from(first), limit)?);
                rows
            }
        };
        Ok(rows.into_iter().map(|(_, key)| key).collect())
    }

    /// The row that the journal names.
    pub(crate) fn at(store: &mut dyn Store, key: &[u8]) -> Result<Self, StoreError> {
        let value = store.get(Table::Ledger, key)?;
        Self::parse(&value.ok_or(StoreError::Damaged(Table::Journal))?)
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.extent.is_some()
    }

    /// The sequence numbers of its signatures.
    pub(crate) fn sequences(&self) -> Range<u64> {
        let count = self.extent.as_ref().map_or(1, |extent| extent.calls);
        self.entry.sequence..self.entry.sequence + count as u64
    }

    /// The entries of its signatures at these places.
    pub(super) fn entries(
        &self,
        store: &mut dyn Store,
        places: Range<usize>,
    ) -> Result<Vec<Entry>, StoreError> {
        let Some(Extent { calls, taken }) = &self.extent else {
            return Ok(Vec::from_iter(
                places.contains(&0).then(|| self.entry.clone()),
            ));
        };
        let places = places.start..places.end.min(*calls);
        let rows = places.clone().zip(self.call_rows(store, places)?);
        let entry = |(index, (time, comment, documents, fingerprints, offset)): (_, CallRow)| {
            let (comment, documents, calls) = (&*comment, &*documents, *calls);
            let call = Call {
                time,
                comment,
                documents,
            };
            let place = Place {
                index,
                calls,
                offset,
            };
            self.entry.of_call(call, fingerprints, place)
        };
        let standing = rows.filter(|(place, _)| !taken.contains(place));
        Ok(standing.map(entry).collect())
    }

    /// The entry of the slot as a whole, with the envelope that was signed.
    pub(crate) fn whole(self, store: &mut dyn Store) -> Result<Entry, StoreError> {
        let Some(extent) = &self.extent else {
            return Ok(self.entry);
        };
        let rows = self.call_rows(store, 0..extent.calls)?;
        let mut entry = self.entry;
        let calls = rows.iter().map(|(time, comment, documents, ..)| Call {
            time: *time,
            comment,
            documents,
        });
        Arc::make_mut(&mut entry.envelope).header.share(calls);
        entry.fingerprints.extend(
            rows.into_iter()
                .flat_map(|(.., fingerprints, _)| fingerprints),
        );
        entry.sharing = Sharing::Slot {
            taken: extent.taken.clone(),
        };
        Ok(entry)
    }

    fn call_rows(
        &self,
        store: &mut dyn Store,
        places: Range<usize>,
    ) -> Result<Vec<CallRow>, StoreError> {
        let slot = self.entry.envelope.header.slot.key();
        let rows = store.scan(Table::Ledger, &call_key(&slot, places.start), places.len())?;
        // Keys rise, so if the last is right, all are.
        let last = places.clone().last().map(|place| call_key(&slot, place));
        if rows.len() != places.len() || rows.last().map(|(key, _)| key) != last.as_ref() {
            return Err(DAMAGED);
        }
        let parse = |(_, value): &store::Row| store::parse(Table::Ledger, value);
        rows.iter().map(parse).collect()
    }

    /// Writes the calls of a new entry, and returns its row. That is still to be appended.
    pub(super) fn create(store: &mut dyn Store, whole: &mut Entry) -> Result<Self, StoreError> {
        let (envelope, extent) = (&*whole.envelope, None);
        if !envelope.header.is_shared() {
            let entry = whole.clone();
            return Ok(Self { entry, extent });
        }
        let (slot, mut calls) = (envelope.header.slot.key(), 0);
        for (call, fingerprints, place) in whole.calls() {
            let row = (
                call.time,
                call.comment,
                call.documents,
                fingerprints,
                place.offset,
            );
            store.write(Table::Ledger, &call_key(&slot, place.index), &row)?;
            calls += 1;
        }
        let taken = taken_places(store, &envelope.header.slot)?;
        let header = Header {
            network: envelope.header.network.clone(),
            slot: envelope.header.slot.clone(),
            comment: String::new(),
            documents: Vec::new(),
            ..envelope.header
        };
        let entry = Entry {
            envelope: Arc::new(Envelope {
                header,
                signature: envelope.signature.clone(),
                delivery_tag: envelope.delivery_tag.clone(),
            }),
            // That of the index, which is an empty document.
            fingerprints: whole.fingerprints.iter().take(1).cloned().collect(),
            sharing: Sharing::default(),
            witnessed: whole.witnessed.clone(),
            ..*whole
        };
        whole.sharing = Sharing::Slot {
            taken: taken.clone(),
        };
        let extent = Some(Extent { calls, taken });
        Ok(Self { entry, extent })
    }

    /// Writes the row where it is.
    pub(crate) fn write(&self, store: &mut dyn Store) -> Result<(), StoreError> {
        let key = self.entry.envelope.header.slot.key();
        let (entry, mark) = (&self.entry, self.entry.witnessed());
        if mark.is_some() {
            store.write(Table::Meta, &Witnessed::key(&key), &())?;
        }
        match (&self.extent, mark) {
            (Some(extent), Some(mark)) => store.write(Table::Ledger, &key, &(entry, extent, mark)),
            (Some(extent), None) => store.write(Table::Ledger, &key, &(entry, extent)),
            (None, Some(mark)) => store.write(Table::Ledger, &key, &(entry, mark)),
            (None, None) => store.write(Table::Ledger, &key, entry),
        }
    }

    /// Takes a witnessed slot out of the ledger, with its documents, for a better entry to follow.
    fn remove(&self, store: &mut dyn Store) -> Result<(), StoreError> {
        usage::retract(store, self)?;
        let key = self.entry.envelope.header.slot.key();
        for place in 0..self.extent.as_ref().map_or(0, |extent| extent.calls) {
            store.delete(Table::Ledger, &call_key(&key, place))?;
        }
        store.delete(Table::Journal, &(self.sequences().end - 1).to_be_bytes())?;
        store.delete(Table::Meta, &Witnessed::key(&key))?;
        self.entry.payload.map_or(Ok(()), |id| store.forget(id))
    }
}

/// The places in a slot whose names are those of slots in the ledger.
fn taken_places(store: &mut dyn Store, slot: &SlotName) -> Result<Vec<usize>, StoreError> {
    let ([first, last], mut taken) = (slot.call_keys(), Vec::new());
    let mut rows = Cursor::new(Table::Ledger, &[]);
    rows.seek(first);
    rows.page_rows = 1;
    while let Some((_, value)) = rows.next_row(store)?.filter(|(key, _)| *key <= last) {
        let name = &Row::parse(&value)?.entry.envelope.header.slot;
        taken.extend(name.shared_slot().map(|(_, place)| place));
    }
    Ok(taken)
}

/// The writing end of the ledger.
#[derive(Debug)]
pub(crate) struct Journal {
    last: u64,
}

impl Journal {
    pub(crate) fn open(store: &mut dyn Store) -> Result<Self, StoreError> {
        let newest = Row::keys(store, Page::Before(u64::MAX), 1)?.pop();
        let newest = newest.map(|key| Row::at(store, &key)).transpose()?;
        Ok(Self {
            last: newest.map_or(0, |row| row.sequences().end - 1),
        })
    }

    /// The newest sequence number, or 0.
    pub(crate) fn last(&self) -> u64 {
        self.last
    }

    /// Writes a new entry at the end, and gives it its sequence number. It takes the place of a
    /// witnessed one.
    pub(crate) fn add(
        &mut self,
        store: &mut dyn Store,
        whole: &mut Entry,
    ) -> Result<(), StoreError> {
        let name = &whole.envelope.header.slot;
        if store.contains(Table::Meta, &Witnessed::key(&name.key()))?
            && let Some(witnessed) = Row::read(store, name)?
        {
            witnessed.remove(store)?;
        }
        let mut row = Row::create(store, whole)?;
        self.append(store, &mut row)?;
        whole.sequence = row.entry.sequence;
        Ok(())
    }

    /// Moves a row that has changed to the end.
    pub(crate) fn renew(&mut self, store: &mut dyn Store, row: &mut Row) -> Result<(), StoreError> {
        store.delete(Table::Journal, &(row.sequences().end - 1).to_be_bytes())?;
        self.append(store, row)
    }

    fn append(&mut self, store: &mut dyn Store, row: &mut Row) -> Result<(), StoreError> {
        row.entry.sequence = self.last + 1;
        self.last = row.sequences().end - 1;
        row.write(store)?;
        let key = Zeroizing::new(row.entry.envelope.header.slot.key());
        store.put(Table::Journal, &self.last.to_be_bytes(), key)
    }
}
