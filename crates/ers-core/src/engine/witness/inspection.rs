//! An audit's look at stored documents: against their private fingerprints, and against the others'.

use super::{
    comparison::{Comparison, Exhibit},
    desk::Desk,
    report::Matter,
};
use crate::{
    MemberSet, Payload,
    engine::{body::Identity, jobs::Order},
    ledger::Entry,
};

/// One slot's stored documents.
pub(super) struct Stored {
    pub(super) identity: Identity,
    pub(super) payload: Payload,
    /// The others that have them, and those of them that may be sent this copy.
    pub(super) holders: MemberSet,
    pub(super) checkers: MemberSet,
}

impl Stored {
    /// One that is compared with nobody's.
    pub(super) fn new(entry: Entry, payload: Payload) -> Self {
        let (envelope, fingerprints) = (entry.envelope, entry.fingerprints.into());
        Self {
            identity: Identity {
                envelope,
                fingerprints,
            },
            payload,
            holders: MemberSet::default(),
            checkers: MemberSet::default(),
        }
    }
}

#[derive(Default)]
pub(super) struct Inspection {
    pending: Vec<Stored>,
    /// Those that are being read, by the places of their jobs.
    reading: Vec<Option<Stored>>,
    unread: usize,
    intact: Vec<Exhibit>,
    comparison: Option<Comparison>,
}

impl Inspection {
    pub(super) fn add(&mut self, stored: Stored) {
        self.pending.push(stored);
    }

    pub(super) fn is_idle(&self) -> bool {
        self.pending.is_empty() && self.unread == 0 && self.comparison.is_none()
    }

    /// Returns those that have turned out damaged.
    pub(super) fn advance(&mut self, desk: &mut Desk) -> Vec<Stored> {
        let mut damaged = Vec::new();
        while let Some((place, hashed)) = desk.hashed.pop_front() {
            let Some(stored) = self.reading.get_mut(place).and_then(Option::take) else {
                continue;
            };
            self.unread -= 1;
            desk.report.bytes += stored.payload.length();
            if hashed.damaged || *hashed.fingerprints != *stored.identity.fingerprints {
                damaged.push(stored);
            } else {
                self.intact.push(Exhibit {
                    name: stored.identity.envelope.header.slot.clone(),
                    payload: stored.payload,
                    holders: stored.holders,
                    checkers: stored.checkers,
                    same: MemberSet::default(),
                    other: MemberSet::default(),
                });
            }
        }
        if self.unread == 0 {
            self.compare(desk);
        }
        if self.unread == 0 && self.comparison.is_none() {
            self.read(desk);
        }
        damaged
    }

    fn read(&mut self, desk: &mut Desk) {
        let chunk = desk.chunk(&mut self.pending, |stored| {
            Some(&stored.identity.envelope.header)
        });
        for (place, stored) in chunk.iter().enumerate() {
            let documents = &stored.identity.envelope.header.documents;
            desk.hash(
                place,
                Order::new(&stored.payload, []).fingerprints(documents),
            );
        }
        self.unread = chunk.len();
        self.reading = chunk.into_iter().map(Some).collect();
    }

    fn compare(&mut self, desk: &mut Desk) {
        let comparison = self
            .comparison
            .get_or_insert_with(|| Comparison::start(desk, std::mem::take(&mut self.intact)));
        let Some(exhibits) = comparison.advance(desk, |_, _| false) else {
            return;
        };
        for exhibit in exhibits.iter().filter(|exhibit| !exhibit.other.is_empty()) {
            desk.report
                .note(&exhibit.name, Matter::OtherDocuments, exhibit.other);
        }
        self.comparison = None;
    }
}
