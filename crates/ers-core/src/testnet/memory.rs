//! A store in memory that can lose what was not made durable.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use crate::{
    Payload,
    store::{PayloadId, Row, Store, StoreError, Table, Value},
};

type Key = (Table, Vec<u8>);

/// How to take one write back.
#[derive(Clone, Debug)]
enum Undo {
    Row(Key, Option<Value>),
    Payload(PayloadId, Option<Payload>),
}

#[derive(Clone, Debug, Default)]
struct Disk {
    rows: BTreeMap<Key, Value>,
    payloads: BTreeMap<PayloadId, Payload>,
    next_payload: u64,
    /// The writes since the last durable commit.
    unsynced: Vec<Undo>,
    /// Where each commit since then ends among them.
    commits: Vec<usize>,
    syncs: u64,
}

/// A simulated disk. Clones share it, so one can be kept while an engine owns another.
#[derive(Clone, Debug, Default)]
pub struct MemoryStore(Arc<Mutex<Disk>>);

impl MemoryStore {
    fn disk(&self) -> MutexGuard<'_, Disk> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Loses every write since the last durable commit.
    pub fn crash(&self) {
        self.crash_keeping(0);
    }

    /// The same, but up to `commits` of the later commits had reached the disk anyway.
    pub fn crash_keeping(&self, commits: usize) {
        let disk = &mut *self.disk();
        let kept = std::mem::take(&mut disk.commits).into_iter().take(commits);
        disk.unsynced.drain(..kept.max().unwrap_or(0));
        while let Some(undo) = disk.unsynced.pop() {
            match undo {
                Undo::Row(key, old) => _ = set(&mut disk.rows, key, old),
                Undo::Payload(id, old) => _ = set(&mut disk.payloads, id, old),
            }
        }
    }

    /// A separate copy of what would survive a crash now.
    #[must_use]
    pub fn backup(&self) -> Self {
        let copy = Self(Arc::new(Mutex::new(self.disk().clone())));
        copy.crash();
        copy
    }

    /// Changes the bytes of every kept payload to `bytes`, as a failing disk might.
    pub fn overwrite_payloads(&self, bytes: &[u8]) {
        for payload in self.disk().payloads.values_mut() {
            *payload = Payload::new(bytes.to_vec());
        }
    }

    /// Every kept payload.
    pub fn kept(&self) -> Vec<Payload> {
        self.disk().payloads.values().cloned().collect()
    }

    /// The number of rows in a table.
    pub fn rows(&self, table: Table) -> usize {
        self.disk()
            .rows
            .keys()
            .filter(|(other, _)| *other == table)
            .count()
    }

    /// The number of kept payloads.
    pub fn payloads(&self) -> usize {
        self.disk().payloads.len()
    }

    /// The number of durable commits so far.
    pub fn syncs(&self) -> u64 {
        self.disk().syncs
    }

    /// A row as of the last durable commit.
    pub(super) fn durable_row(&self, table: Table, key: Vec<u8>) -> Option<Value> {
        let (disk, key) = (self.disk(), (table, key));
        let before = disk.unsynced.iter().find_map(|undo| match undo {
            Undo::Row(other, old) if *other == key => Some(old.as_ref()),
            _ => None,
        });
        before.unwrap_or_else(|| disk.rows.get(&key)).cloned()
    }

    /// A payload as of the last durable commit.
    pub(super) fn durable_payload(&self, id: PayloadId) -> Option<Payload> {
        let disk = self.disk();
        let before = disk.unsynced.iter().find_map(|undo| match undo {
            Undo::Payload(other, old) if *other == id => Some(old.as_ref()),
            _ => None,
        });
        before.unwrap_or_else(|| disk.payloads.get(&id)).cloned()
    }

    fn set_row(&self, table: Table, key: &[u8], value: Option<Value>) {
        let (disk, key) = (&mut *self.disk(), (table, key.to_vec()));
        let old = set(&mut disk.rows, key.clone(), value);
        disk.unsynced.push(Undo::Row(key, old));
    }

    fn set_payload(&self, id: PayloadId, payload: Option<Payload>) {
        let disk = &mut *self.disk();
        let old = set(&mut disk.payloads, id, payload);
        disk.unsynced.push(Undo::Payload(id, old));
    }
}

fn set<K: Ord, V>(map: &mut BTreeMap<K, V>, key: K, value: Option<V>) -> Option<V> {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    }
}

fn rows<'a>(
    table: Table,
    rows: impl Iterator<Item = (&'a Key, &'a Value)>,
    limit: usize,
) -> Vec<Row> {
    let rows = rows
        .take_while(|((other, _), _)| *other == table)
        .take(limit);
    rows.map(|((_, key), value)| (key.clone(), value.clone()))
        .collect()
}

impl Store for MemoryStore {
    fn get(&mut self, table: Table, key: &[u8]) -> Result<Option<Value>, StoreError> {
        Ok(self.disk().rows.get(&(table, key.to_vec())).cloned())
    }

    fn put(&mut self, table: Table, key: &[u8], value: Value) -> Result<(), StoreError> {
        self.set_row(table, key, Some(value));
        Ok(())
    }

    fn delete(&mut self, table: Table, key: &[u8]) -> Result<(), StoreError> {
        self.set_row(table, key, None);
        Ok(())
    }

    fn scan(&mut self, table: Table, from: &[u8], limit: usize) -> Result<Vec<Row>, StoreError> {
        Ok(rows(
            table,
            self.disk().rows.range((table, from.to_vec())..),
            limit,
        ))
    }

    fn scan_back(
        &mut self,
        table: Table,
        before: &[u8],
        limit: usize,
    ) -> Result<Vec<Row>, StoreError> {
        Ok(rows(
            table,
            self.disk().rows.range(..(table, before.to_vec())).rev(),
            limit,
        ))
    }

    fn keep(&mut self, payload: &Payload) -> Result<PayloadId, StoreError> {
        self.disk().next_payload += 1;
        let id = PayloadId(self.disk().next_payload);
        self.set_payload(id, Some(payload.clone()));
        Ok(id)
    }

    fn payload(&mut self, id: PayloadId) -> Result<Option<Payload>, StoreError> {
        Ok(self.disk().payloads.get(&id).cloned())
    }

    fn forget(&mut self, id: PayloadId) -> Result<(), StoreError> {
        self.set_payload(id, None);
        Ok(())
    }

    fn commit(&mut self, durable: bool) -> Result<(), StoreError> {
        let disk = &mut *self.disk();
        if durable {
            disk.unsynced.clear();
            disk.commits.clear();
            disk.syncs += 1;
        } else if disk.unsynced.len() > disk.commits.last().copied().unwrap_or(0) {
            disk.commits.push(disk.unsynced.len());
        }
        Ok(())
    }
}
