//! What the protocol needs from a disk: ordered tables, documents, and commits.

use std::error::Error;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use zeroize::Zeroizing;

use crate::{Payload, SlotId, codec};

/// A table of byte keys and byte values, ordered by key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Table {
    /// The node's identity and private fingerprint key, and what the first release did not keep.
    Meta,
    /// The IDs of all keys ever used.
    KeyIds,
    /// A receiver's parts of slots on which it has not voted.
    Slots,
    /// A receiver's votes on undecided slots.
    Votes,
    /// Decided slots whose verdict some member has not acknowledged.
    Settling,
    /// Slots on which this node will never vote or give a verdict.
    Void,
    /// Every signature that this node made or decided.
    Ledger,
    /// The ledger's keys, in the order of their last change.
    Journal,
    /// A signer's first unused slot, for each run and presenter.
    Runs,
    /// A signer's shares of used slots that a receiver has not confirmed.
    Shares,
    /// A signer's signatures without a verdict.
    Awaiting,
    /// A signer's signatures that it is to hand to their presenters.
    Handing,
    /// A signer's idempotency keys.
    Requests,
}

impl Table {
    /// Every table, in the order of its discriminant.
    pub const ALL: &[Self] = &[
        Self::Meta,
        Self::KeyIds,
        Self::Slots,
        Self::Votes,
        Self::Settling,
        Self::Void,
        Self::Ledger,
        Self::Journal,
        Self::Runs,
        Self::Shares,
        Self::Awaiting,
        Self::Handing,
        Self::Requests,
    ];

    /// The table's name in a database.
    pub fn name(self) -> &'static str {
        match self {
            Self::Meta => "meta",
            Self::KeyIds => "key_ids",
            Self::Slots => "slots",
            Self::Votes => "votes",
            Self::Settling => "settling",
            Self::Void => "void",
            Self::Ledger => "ledger",
            Self::Journal => "journal",
            Self::Runs => "runs",
            Self::Shares => "shares",
            Self::Awaiting => "awaiting",
            Self::Handing => "handing",
            Self::Requests => "requests",
        }
    }
}

/// A stored value. Some hold secrets, so all are wiped when dropped.
pub type Value = Zeroizing<Vec<u8>>;

/// A key and its value.
pub type Row = (Vec<u8>, Value);

/// The name of a kept payload. A store never gives out a name twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PayloadId(pub u64);

/// The disk failed, or holds something that this program did not write. An engine that has
/// returned this error must be dropped: nothing that it had not committed has left it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// Reading or writing failed.
    #[error(transparent)]
    Io(Box<dyn Error + Send + Sync>),
    /// A record cannot be read.
    #[error("a record in the table `{}` is damaged", .0.name())]
    Damaged(Table),
    /// The documents of an undecided signature are gone or changed. The engine mends that itself.
    #[error("the documents of an undecided signature are missing or changed")]
    MissingPayload,
}

impl From<std::io::Error> for StoreError {
    fn from(error: std::io::Error) -> Self {
        Self::Io(error.into())
    }
}

/// How far [`Store::reclaim`] has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reclaim {
    /// All that was forgotten before the first step is gone.
    Done,
    /// The next step takes this number.
    Below(u64),
    /// The step cannot be taken now, and can be tried again.
    Busy,
}

/// A node's disk. Reads see earlier writes. A crash loses a suffix of the commits since the last
/// durable one, and never a part of a commit.
pub trait Store: Send {
    /// The value under `key`.
    fn get(&mut self, table: Table, key: &[u8]) -> Result<Option<Value>, StoreError>;

    /// Whether there is a value under `key`.
    fn contains(&mut self, table: Table, key: &[u8]) -> Result<bool, StoreError> {
        Ok(self.get(table, key)?.is_some())
    }

    /// Sets the value under `key`.
    fn put(&mut self, table: Table, key: &[u8], value: Value) -> Result<(), StoreError>;

    /// Removes the value under `key`, if there is one.
    fn delete(&mut self, table: Table, key: &[u8]) -> Result<(), StoreError>;

    /// The first `limit` rows whose keys are not below `from`, in rising order.
    fn scan(&mut self, table: Table, from: &[u8], limit: usize) -> Result<Vec<Row>, StoreError>;

    /// The last `limit` rows whose keys are below `before`, in falling order.
    fn scan_back(
        &mut self,
        table: Table,
        before: &[u8],
        limit: usize,
    ) -> Result<Vec<Row>, StoreError>;

    /// Keeps documents until they are forgotten.
    fn keep(&mut self, payload: &Payload) -> Result<PayloadId, StoreError>;

    /// Kept documents, unless they were forgotten.
    fn payload(&mut self, id: PayloadId) -> Result<Option<Payload>, StoreError>;

    /// Lets kept documents go. A [`Payload`] that is still held stays readable.
    fn forget(&mut self, id: PayloadId) -> Result<(), StoreError>;

    /// Their length, unless they were forgotten.
    fn payload_bytes(&mut self, id: PayloadId) -> Result<Option<u64>, StoreError> {
        Ok(self.payload(id)?.map(|payload| payload.length()))
    }

    /// Takes one short step toward having no byte of a forgotten payload on the disk. The first has
    /// `u64::MAX` for `below`. It may commit, so an engine's store takes it only after a flush.
    fn reclaim(&mut self, below: u64) -> Result<Reclaim, StoreError> {
        let _ = below;
        Ok(Reclaim::Done)
    }

    /// Keeps the first release from opening this store, from the next commit on.
    fn exclude_first_release(&mut self) -> Result<(), StoreError> {
        Ok(())
    }

    /// Ends a group of writes. If `durable`, they and all before them survive a crash once this
    /// returns.
    fn commit(&mut self, durable: bool) -> Result<(), StoreError>;
}

/// Typed access to any store.
pub(crate) trait Records: Store {
    fn read<T: DeserializeOwned>(
        &mut self,
        table: Table,
        key: &[u8],
    ) -> Result<Option<T>, StoreError> {
        self.get(table, key)?
            .map(|value| parse(table, &value))
            .transpose()
    }

    fn write<T: Serialize>(
        &mut self,
        table: Table,
        key: &[u8],
        record: &T,
    ) -> Result<(), StoreError> {
        self.put(table, key, Zeroizing::new(codec::encode(record)))
    }
}

impl<S: Store + ?Sized> Records for S {}

pub(crate) fn parse<T: DeserializeOwned>(table: Table, value: &[u8]) -> Result<T, StoreError> {
    codec::decode(value).ok_or(StoreError::Damaged(table))
}

/// Walks over the rows of a table that is keyed by a prefix and a slot, a page at a time, so
/// that the caller may write to the store between rows.
pub(crate) struct Cursor {
    table: Table,
    prefix: Vec<u8>,
    next: Option<Vec<u8>>,
    page: std::vec::IntoIter<Row>,
    pub(crate) page_rows: usize,
}

impl Cursor {
    /// The rows whose keys begin with `prefix`.
    pub(crate) fn new(table: Table, prefix: &[u8]) -> Self {
        Self {
            table,
            prefix: prefix.to_vec(),
            next: Some(prefix.to_vec()),
            page: Vec::new().into_iter(),
            page_rows: 64,
        }
    }

    /// Goes on from `key`.
    pub(crate) fn seek(&mut self, key: Vec<u8>) {
        (self.next, self.page) = (Some(key), Vec::new().into_iter());
    }

    /// The next row, with the slot that ends its key.
    pub(crate) fn next<T: DeserializeOwned>(
        &mut self,
        store: &mut (impl Store + ?Sized),
    ) -> Result<Option<(SlotId, T)>, StoreError> {
        let Some((key, value)) = self.next_row(store)? else {
            return Ok(None);
        };
        let slot = SlotId::from_key(&key[key.len().saturating_sub(SlotId::KEY_BYTES)..]);
        Ok(Some((
            slot.ok_or(StoreError::Damaged(self.table))?,
            parse(self.table, &value)?,
        )))
    }

    pub(crate) fn next_row(
        &mut self,
        store: &mut (impl Store + ?Sized),
    ) -> Result<Option<Row>, StoreError> {
        if self.page.len() == 0
            && let Some(from) = self.next.take()
        {
            let page = store.scan(self.table, &from, self.page_rows)?;
            self.next = page
                .get(self.page_rows - 1)
                .map(|(key, _)| [key, &[0][..]].concat());
            self.page = page.into_iter();
        }
        Ok(self
            .page
            .next()
            .filter(|(key, _)| key.starts_with(&self.prefix)))
    }
}
