//! A short stretch of the ledger, for work that nobody has asked for. A damaged row is passed
//! over, since it must fail only whoever wants that entry, and not the node.

use crate::{
    Fallible, MAX_DOCUMENTS,
    ledger::Row,
    store::{self, Store, StoreError, Table},
};

/// The most slots in one stretch.
pub(super) const PAGE_ROWS: usize = 256;

pub(super) struct Walk {
    journal: std::vec::IntoIter<store::Row>,
    documents: usize,
    /// The last sequence number that it has passed.
    pub(super) through: u64,
}

fn unless_damaged<T>(read: Fallible<T>) -> Fallible<Option<T>> {
    match read {
        Err(StoreError::Damaged(_)) => Ok(None),
        read => read.map(Some),
    }
}

impl Walk {
    pub(super) fn after(store: &mut dyn Store, sequence: u64) -> Fallible<Self> {
        let next = sequence.saturating_add(1);
        let mut scan =
            |limit| unless_damaged(store.scan(Table::Journal, &next.to_be_bytes(), limit));
        let journal = scan(PAGE_ROWS)?.map_or_else(|| scan(1), |rows| Ok(Some(rows)))?;
        Ok(Self {
            through: if journal.is_some() { sequence } else { next },
            journal: journal.unwrap_or_default().into_iter(),
            documents: 0,
        })
    }

    pub(super) fn next(&mut self, store: &mut dyn Store) -> Fallible<Option<Row>> {
        while self.documents < MAX_DOCUMENTS
            && let Some((sequence, key)) = self.journal.next()
        {
            let sequence = sequence.try_into().map_or(0, u64::from_be_bytes);
            self.through = sequence.max(self.through.saturating_add(1));
            if let Some(row) = unless_damaged(Row::at(store, &key))? {
                self.documents += row.entry.fingerprints.len();
                return Ok(Some(row));
            }
        }
        Ok(None)
    }
}
