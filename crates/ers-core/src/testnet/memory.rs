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
        let disk = &mut *self.disk();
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
        if durable {
            let disk = &mut *self.disk();
            disk.unsynced.clear();
            disk.syncs += 1;
        }
        Ok(())
    }
}
