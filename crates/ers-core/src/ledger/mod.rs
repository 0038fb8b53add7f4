//! The ledger: every signature that a node made or decided.

mod row;
mod witnessed;

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

pub(crate) use self::row::{Journal, Row};
pub use self::witnessed::Witnessed;
use crate::{
    Context, Envelope, Fingerprint, MAX_DOCUMENTS, Payload, Policy, SlotName, Timestamp,
    archive::Kept,
    calls::Call,
    store::{PayloadId, Store, StoreError},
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

/// One signature in the ledger. Each call of a shared slot is one.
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
    /// Where the documents of the whole slot are kept.
    pub(crate) payload: Option<PayloadId>,
    #[serde(skip)]
    pub(crate) sharing: Sharing,
    #[serde(skip)]
    pub(crate) witnessed: Option<Arc<Witnessed>>,
}

/// What an entry stands for. Only the engine sees those of shared slots.
#[derive(Clone, Debug, Default)]
pub(crate) enum Sharing {
    #[default]
    Alone,
    Call(Place),
    /// With the places whose names had entries before.
    Slot {
        taken: Vec<usize>,
    },
}

/// Where a call stands in the slot that it shares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// Its place, from 0.
    pub index: usize,
    /// How many calls share the slot.
    pub calls: usize,
    /// Where its bytes start among the slot's.
    pub(crate) offset: u64,
}

impl Entry {
    /// One that has no documents yet, and no place in the ledger.
    pub(crate) fn new(cx: &Context, envelope: Arc<Envelope>, verdict: Option<Verdict>) -> Self {
        Self {
            sequence: 0,
            recorded: cx.now.wall,
            policy: cx.roster.terms().policy,
            envelope,
            verdict,
            fingerprints: Vec::new(),
            payload: None,
            sharing: Sharing::Alone,
            witnessed: None,
        }
    }

    pub(crate) fn witnessed_as(self, policy: Policy, mark: Witnessed) -> Self {
        let witnessed = Some(Arc::new(mark));
        Self {
            policy,
            witnessed,
            ..self
        }
    }

    /// On whose word this node has the entry, unless it made or decided the signature itself.
    pub fn witnessed(&self) -> Option<&Witnessed> {
        self.witnessed.as_deref()
    }

    /// The verdict, unless it is from witnesses.
    pub(crate) fn own_verdict(&self) -> Option<Verdict> {
        self.verdict.filter(|_| self.witnessed.is_none())
    }

    /// Whether documents can be held against it. They cannot if it came from witnesses without them.
    pub fn can_check(&self) -> bool {
        !self.fingerprints.is_empty()
    }

    /// Whether two entries of one slot differ in anything that both know.
    pub(crate) fn contradicts(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.envelope, &other.envelope);
        (self.verdict, &ours.header, &ours.signature)
            != (other.verdict, &theirs.header, &theirs.signature)
            || (self.can_check() && other.can_check() && self.fingerprints != other.fingerprints)
    }

    /// How many signatures the entry of a whole slot stands for.
    pub(crate) fn count(&self) -> u64 {
        self.envelope
            .header
            .calls()
            .map_or(1, |calls| calls.len() as u64)
    }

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
        let Some(place) = self.place() else {
            return self.payload.map_or(Ok(None), |id| store.payload(id));
        };
        let length = self.envelope.header.payload_bytes();
        Kept::of(store, self.payload)?.map_or(Ok(None), |kept| kept.call(store, place, length))
    }

    /// Its place, if it is a call that has shared a slot.
    pub fn place(&self) -> Option<Place> {
        match self.sharing {
            Sharing::Call(place) => Some(place),
            Sharing::Alone | Sharing::Slot { .. } => None,
        }
    }

    /// What users see of the entry of a whole slot: each of its calls, or else the entry itself.
    pub(crate) fn signatures(&self) -> Vec<Self> {
        let Sharing::Slot { taken } = &self.sharing else {
            return vec![self.clone()];
        };
        let standing = self.calls().filter(|(.., p)| !taken.contains(&p.index));
        standing
            .map(|(call, fingerprints, place)| self.of_call(call, fingerprints.to_vec(), place))
            .collect()
    }

    /// The calls of a whole shared slot, each with its fingerprints.
    fn calls(&self) -> impl Iterator<Item = (Call<'_>, &[Fingerprint], Place)> {
        let split = self.envelope.header.calls().unwrap_or_default();
        // The index is the first document.
        let (calls, mut first, mut offset) = (split.len(), 1, 0);
        split.into_iter().enumerate().map(move |(index, call)| {
            let fingerprints = self.fingerprints.get(first..first + call.documents.len());
            let fingerprints = fingerprints.unwrap_or_default();
            let place = Place {
                index,
                calls,
                offset,
            };
            first += call.documents.len();
            offset += call.documents.iter().map(|d| d.length).sum::<u64>();
            (call, fingerprints, place)
        })
    }

    fn of_call(&self, call: Call, fingerprints: Vec<Fingerprint>, place: Place) -> Self {
        Self {
            sequence: self.sequence + place.index as u64,
            envelope: Arc::new(call.envelope(&self.envelope, place.index)),
            fingerprints,
            sharing: Sharing::Call(place),
            witnessed: self.witnessed.clone(),
            ..*self
        }
    }
}

/// The entry of a signature. A shared slot has none under its own name.
pub fn entry(store: &mut dyn Store, slot: &SlotName) -> Result<Option<Entry>, StoreError> {
    if let Some(row) = Row::read(store, slot)? {
        return Ok((!row.is_shared()).then_some(row.entry));
    }
    let Some((shared, place)) = slot.shared_slot() else {
        return Ok(None);
    };
    let row = Row::read(store, &shared)?.filter(Row::is_shared);
    row.map_or(Ok(None), |row| {
        Ok(row.entries(store, place..place + 1)?.pop())
    })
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
    let (mut entries, mut documents) = (Vec::new(), 0);
    for key in Row::keys(store, page, limit)? {
        let row = Row::at(store, &key)?;
        let all = row.sequences();
        let place = |sequence: u64| (sequence.clamp(all.start, all.end) - all.start) as usize;
        let mut rest = match page {
            Page::After(last) => place(last.saturating_add(1))..place(all.end),
            Page::Before(first) => 0..place(first),
        };
        while !rest.is_empty() {
            let count = rest.len().min(limit - entries.len());
            if count == 0 || documents >= MAX_DOCUMENTS {
                return Ok(entries);
            }
            let found = if let Page::After(_) = page {
                rest.start += count;
                row.entries(store, rest.start - count..rest.start)?
            } else {
                rest.end -= count;
                let found = row.entries(store, rest.end..rest.end + count)?;
                found.into_iter().rev().collect()
            };
            documents += found
                .iter()
                .map(|e| e.envelope.header.documents.len())
                .sum::<usize>();
            entries.extend(found);
        }
        if entries.len() == limit || documents >= MAX_DOCUMENTS {
            break;
        }
    }
    Ok(entries)
}
