//! The ledger: every signature that a node made or decided.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{
    Envelope, Fingerprint, Payload, Policy, SlotName, Timestamp,
    store::{PayloadId, Records, Store, StoreError, Table},
};

/// A final verdict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// The signer signed these documents.
    Valid,
    /// What the presenter showed does not match the signature.
    Invalid,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Valid => "valid",
            Self::Invalid => "invalid",
        })
    }
}

/// One signature in the ledger.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    /// Its place in the ledger, from 1. A signer's entry moves to the end when its verdict comes.
    pub sequence: u64,
    /// When it last changed, by this node's clock.
    pub recorded: Timestamp,
    /// The policy under which it was signed.
    pub policy: Policy,
    /// The header and signature.
    pub envelope: Arc<Envelope>,
    /// The verdict. Only a signer's own entry can be without one.
    pub verdict: Option<Verdict>,
    pub(crate) fingerprints: Vec<Fingerprint>,
    pub(crate) payload: Option<PayloadId>,
}

impl Entry {
    /// Which of the entry's documents has this content, whatever its name.
    pub fn find(&self, content: &Fingerprint) -> Option<usize> {
        self.fingerprints.iter().position(|known| known == content)
    }

    /// Whether the document at `index` has this content.
    pub fn holds(&self, index: usize, content: &Fingerprint) -> bool {
        self.fingerprints.get(index) == Some(content)
    }

    /// The documents, unless they were never kept or have been pruned.
    pub fn payload(&self, store: &mut dyn Store) -> Result<Option<Payload>, StoreError> {
        self.payload.map_or(Ok(None), |id| store.payload(id))
    }
}

/// The entry of a slot.
pub fn entry(store: &mut dyn Store, slot: &SlotName) -> Result<Option<Entry>, StoreError> {
    store.read(Table::Ledger, &slot.key())
}

/// Where a page of the ledger starts, and which way it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Page {
    /// From the entry after this sequence number toward the newest.
    After(u64),
    /// From the entry before this sequence number toward the oldest.
    Before(u64),
}

/// Up to `limit` entries. Fewer come only at the end of the ledger, or once they name
/// [`crate::MAX_DOCUMENTS`] documents between them; an empty page is the end.
pub fn page(store: &mut dyn Store, page: Page, limit: usize) -> Result<Vec<Entry>, StoreError> {
    let rows = match page {
        Page::After(sequence) => store.scan(
            Table::Journal,
            &sequence.saturating_add(1).to_be_bytes(),
            limit,
        )?,
        Page::Before(sequence) => {
            store.scan_back(Table::Journal, &sequence.to_be_bytes(), limit)?
        }
    };
    let (mut entries, mut documents) = (Vec::new(), 0);
    for (_, key) in rows {
        let entry: Entry = store
            .read(Table::Ledger, &key)?
            .ok_or(StoreError::Damaged(Table::Journal))?;
        documents += entry.fingerprints.len();
        entries.push(entry);
        if documents >= crate::MAX_DOCUMENTS {
            break;
        }
    }
    Ok(entries)
}

/// The writing end of the ledger.
#[derive(Debug)]
pub(crate) struct Journal {
    last: u64,
}

impl Journal {
    pub(crate) fn open(store: &mut dyn Store) -> Result<Self, StoreError> {
        let newest = page(store, Page::Before(u64::MAX), 1)?;
        Ok(Self {
            last: newest.first().map_or(0, |entry| entry.sequence),
        })
    }

    /// Writes `entry` at the end, moving it there if it has a place already.
    pub(crate) fn append(
        &mut self,
        store: &mut dyn Store,
        entry: &mut Entry,
    ) -> Result<(), StoreError> {
        if entry.sequence != 0 {
            store.delete(Table::Journal, &entry.sequence.to_be_bytes())?;
        }
        self.last += 1;
        entry.sequence = self.last;
        let key = entry.envelope.header.slot.key();
        store.write(Table::Ledger, &key, entry)?;
        store.put(
            Table::Journal,
            &self.last.to_be_bytes(),
            Zeroizing::new(key),
        )
    }
}
