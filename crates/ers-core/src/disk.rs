//! The store as the engine's parts see it. Each part declares its tables as private [`Rows`].

use std::{io, marker::PhantomData, sync::Arc};

use serde::{Serialize, de::DeserializeOwned};

use crate::{
    Context, Envelope, Fingerprint, FingerprintHasher, Payload, PayloadSource, SlotId, SlotName,
    Verdict,
    archive::{Kept, Usage, usage},
    ledger::{self, Entry, Journal, Row, Witnessed},
    maintenance,
    store::{Cursor, PayloadId, Reclaim, Records, Store, StoreError, Table},
};

/// The result of anything that touches the store.
pub(crate) type Fallible<T = ()> = Result<T, StoreError>;

pub(crate) struct Disk {
    store: Box<dyn Store>,
    journal: Journal,
    fingerprinter: Arc<FingerprintHasher>,
    must_sync: bool,
    /// Whether this run has made sure that the store stays under roster version 2.
    bound: bool,
    /// A write has failed, so the memory may hold votes that the disk lacks.
    failed: bool,
}

impl Disk {
    pub(crate) fn open(
        mut store: Box<dyn Store>,
        fingerprinter: FingerprintHasher,
    ) -> Fallible<Self> {
        Ok(Self {
            journal: Journal::open(&mut *store)?,
            store,
            fingerprinter: Arc::new(fingerprinter),
            must_sync: false,
            bound: false,
            failed: false,
        })
    }

    /// What was written so far must survive a crash before any output leaves.
    pub(crate) fn require_sync(&mut self) {
        self.must_sync = true;
    }

    pub(crate) fn commit(&mut self) -> Fallible {
        if self.failed {
            return Err(io::Error::other("an earlier write to the store has failed").into());
        }
        let durable = std::mem::take(&mut self.must_sync);
        self.write(|store| store.commit(durable))
    }

    pub(crate) fn write<T>(
        &mut self,
        write: impl FnOnce(&mut dyn Store) -> Fallible<T>,
    ) -> Fallible<T> {
        write(&mut *self.store).inspect_err(|_| self.failed = true)
    }

    /// For the engine's caller.
    pub(crate) fn store(&mut self) -> &mut dyn Store {
        &mut *self.store
    }

    pub(crate) fn keep(&mut self, payload: &Payload) -> Fallible<PayloadId> {
        self.write(|store| store.keep(payload))
    }

    pub(crate) fn payload(&mut self, id: PayloadId) -> Fallible<Option<Payload>> {
        self.store.payload(id)
    }

    /// Kept documents that must be there. They are checked whenever they are read, and if they are
    /// gone, that check fails.
    pub(crate) fn documents(
        &mut self,
        id: PayloadId,
        of: &Envelope,
        fingerprints: &Arc<[Fingerprint]>,
    ) -> Fallible<Payload> {
        let missing = || Payload::new(Missing(of.header.payload_bytes()));
        let payload = self.store.payload(id)?.unwrap_or_else(missing);
        Ok(self.checked(&payload, fingerprints))
    }

    pub(crate) fn checked(&self, payload: &Payload, fingerprints: &Arc<[Fingerprint]>) -> Payload {
        payload
            .clone()
            .expecting(self.fingerprinter.clone(), fingerprints.clone())
    }

    /// Puts a good copy in place of an entry's documents, unless those are gone or are others.
    pub(crate) fn replace_documents(
        &mut self,
        slot: &SlotName,
        fingerprints: &[Fingerprint],
        good: &Payload,
    ) -> Fallible<Option<PayloadId>> {
        let same = self
            .entry(slot)?
            .is_some_and(|e| e.fingerprints == fingerprints);
        let row = self.row(slot)?.filter(|_| same);
        let Some((old, mut row)) = row.and_then(|row| Some((row.entry.payload?, row))) else {
            return Ok(None);
        };
        if self.payload(old)?.is_none() {
            if let Some(calls_left) = Kept::of(&mut *self.store, Some(old))? {
                self.write(|store| calls_left.mend(store, good))?;
                self.must_sync = true;
            }
            return Ok(None);
        }
        row.entry.payload = Some(self.keep(good)?);
        self.write(|store| row.write(store))?;
        self.must_sync = true;
        self.forget(old).map(|()| row.entry.payload)
    }

    pub(crate) fn forget(&mut self, id: PayloadId) -> Fallible {
        self.store.forget(id)
    }

    /// Lets a slot's documents go, which its row in the ledger may name.
    pub(crate) fn forget_documents(&mut self, slot: &SlotName, id: PayloadId) -> Fallible {
        if let Some(row) = self.row(slot)?.filter(|row| row.entry.payload == Some(id)) {
            self.write(|store| usage::retract(store, &row))?;
        }
        self.forget(id)
    }

    /// The newest sequence number in the ledger, or 0.
    pub(crate) fn last_sequence(&self) -> u64 {
        self.journal.last()
    }

    pub(crate) fn reclaim(&mut self, below: u64) -> Fallible<Reclaim> {
        self.write(|store| store.reclaim(below))
    }

    /// What the kept documents take, and whether there is more to count.
    pub(crate) fn usage(&mut self) -> Fallible<(Usage, bool)> {
        let last = self.journal.last();
        self.write(|store| usage::count(store, last))
    }

    /// Whether a table has a key from the first of these to the second.
    pub(crate) fn has_between(
        &mut self,
        table: Table,
        [first, last]: &[Vec<u8>; 2],
    ) -> Fallible<bool> {
        let next = self.store.scan(table, first, 1)?.pop();
        Ok(next.is_some_and(|(key, _)| key <= *last))
    }

    /// Call this before anything of a shared or witnessed slot is stored.
    pub(crate) fn bind_to_version_2(&mut self, cx: &Context) -> Fallible {
        if !std::mem::replace(&mut self.bound, true) {
            self.write(|store| maintenance::bind_to_version_2(store, &cx.roster))?;
        }
        Ok(())
    }

    /// A slot's row in the ledger, which has its verdict and not its calls.
    pub(crate) fn row(&mut self, slot: &SlotName) -> Fallible<Option<Row>> {
        Row::read(&mut *self.store, slot)
    }

    /// The entry of a slot as a whole.
    pub(crate) fn entry(&mut self, slot: &SlotName) -> Fallible<Option<Entry>> {
        let row = self.row(slot)?;
        row.map(|row| row.whole(&mut *self.store)).transpose()
    }

    /// The entry that users know by this name.
    pub(crate) fn signature(&mut self, name: &SlotName) -> Fallible<Option<Entry>> {
        ledger::entry(&mut *self.store, name)
    }

    /// Whether the slot has an entry that this node has only from witnesses.
    pub(crate) fn is_witnessed(&mut self, slot: &SlotName) -> Fallible<bool> {
        self.store
            .contains(Table::Meta, &Witnessed::key(&slot.key()))
    }

    /// Whether a decided shared slot has this name, or answers for it.
    pub(crate) fn is_decided_as_shared(&mut self, name: &SlotName) -> Fallible<bool> {
        let slot = name
            .shared_slot()
            .map_or_else(|| name.clone(), |(slot, _)| slot);
        let row = self.row(&slot)?;
        Ok(row.is_some_and(|row| row.is_shared() && row.entry.verdict.is_some()))
    }

    /// Adds a slot to the ledger, durably.
    pub(crate) fn record(
        &mut self,
        cx: &Context,
        (envelope, fingerprints): (Arc<Envelope>, Vec<Fingerprint>),
        payload: Option<PayloadId>,
        verdict: Option<Verdict>,
    ) -> Fallible<Entry> {
        let mut entry = Entry::new(cx, envelope, verdict);
        (entry.fingerprints, entry.payload) = (fingerprints, payload);
        self.add(entry)
    }

    /// The same for an entry that is made already.
    pub(crate) fn add(&mut self, mut entry: Entry) -> Fallible<Entry> {
        let added = self.journal.add(&mut *self.store, &mut entry);
        added.inspect_err(|_| self.failed = true)?;
        self.must_sync = true;
        Ok(entry)
    }

    /// Gives a signer's own entry its verdict, durably, unless there is no such entry.
    pub(crate) fn decide(
        &mut self,
        cx: &Context,
        slot: &SlotName,
        verdict: Verdict,
        witnessed: Option<Witnessed>,
    ) -> Fallible<Option<Entry>> {
        let Some(mut row) = self.row(slot)? else {
            return Ok(None);
        };
        (row.entry.verdict, row.entry.recorded) = (Some(verdict), cx.now.wall);
        row.entry.witnessed = witnessed.map(Arc::new);
        let renewed = self.journal.renew(&mut *self.store, &mut row);
        renewed.inspect_err(|_| self.failed = true)?;
        self.must_sync = true;
        row.whole(&mut *self.store).map(Some)
    }
}

/// Documents of this length that the store has lost.
struct Missing(u64);

impl PayloadSource for Missing {
    fn length(&self) -> u64 {
        self.0
    }

    fn read(&self, _: u64, _: u64, _: &mut dyn FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
        Err(io::ErrorKind::NotFound.into())
    }
}

/// One table, whose values are `T`s.
pub(crate) struct Rows<T>(Table, PhantomData<T>);

impl<T> Rows<T> {
    pub(crate) const fn new(table: Table) -> Self {
        Self(table, PhantomData)
    }

    pub(crate) fn has(&self, disk: &mut Disk, key: impl AsRef<[u8]>) -> Fallible<bool> {
        disk.store.contains(self.0, key.as_ref())
    }

    pub(crate) fn delete(&self, disk: &mut Disk, key: impl AsRef<[u8]>) -> Fallible {
        disk.store.delete(self.0, key.as_ref())
    }

    /// The rows whose keys begin with `prefix` and end with a slot.
    pub(crate) fn scan(&self, prefix: impl AsRef<[u8]>) -> Scan<T> {
        Scan(Cursor::new(self.0, prefix.as_ref()), PhantomData)
    }
}

impl<T: Serialize> Rows<T> {
    pub(crate) fn put(&self, disk: &mut Disk, key: impl AsRef<[u8]>, value: &T) -> Fallible {
        disk.write(|store| store.write(self.0, key.as_ref(), value))
    }
}

impl<T: DeserializeOwned> Rows<T> {
    pub(crate) fn get(&self, disk: &mut Disk, key: impl AsRef<[u8]>) -> Fallible<Option<T>> {
        disk.store.read(self.0, key.as_ref())
    }
}

pub(crate) struct Scan<T>(Cursor, PhantomData<T>);

impl<T: DeserializeOwned> Scan<T> {
    pub(crate) fn next(&mut self, disk: &mut Disk) -> Fallible<Option<(SlotId, T)>> {
        self.0.next(&mut *disk.store)
    }

    /// The same without reading ahead, for rows that are large.
    pub(crate) fn next_alone(&mut self, disk: &mut Disk) -> Fallible<Option<(SlotId, T)>> {
        self.0.page_rows = 1;
        self.next(disk)
    }

    pub(crate) fn seek(&mut self, key: Vec<u8>) {
        self.0.seek(key);
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        Policy,
        fixture::Site,
        store::{StoreError, Table},
    };

    #[test]
    fn nothing_is_committed_after_a_failed_write() {
        let mut disk = Site::new(Policy::Sealed, 2).disk;
        disk.commit().unwrap();
        assert!(
            disk.write(|_| Err::<(), _>(StoreError::Damaged(Table::Votes)))
                .is_err()
        );
        assert!(disk.commit().is_err());
    }
}
