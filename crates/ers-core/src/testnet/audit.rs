//! Views from which a checker can tell whether an engine keeps its promises.

use std::{cell::RefCell, sync::Arc};

use super::MemoryStore;
use crate::{
    Bits, Envelope, Parameters, Payload, Roster, SlotId, Verdict,
    engine::records::Votes,
    ledger::Row,
    protocol::{bracha::Quorums, receiver::BodyId},
    store::{StoreError, Table, parse},
};

thread_local! {
    static SPENT: RefCell<Option<Vec<Spent>>> = const { RefCell::new(None) };
}

/// A one-time secret at the moment of its use: its length and its first 128 bits.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Spent(u32, u128);

/// While one lives, the one-time secrets that engines use on its thread are noted.
#[derive(Debug)]
pub struct SecretWatch(std::marker::PhantomData<*const ()>);

impl SecretWatch {
    /// Starts to watch this thread.
    pub fn start() -> Self {
        SPENT.set(Some(Vec::new()));
        Self(std::marker::PhantomData)
    }

    /// The secrets that were used since the last call.
    pub fn take(&self) -> Vec<Spent> {
        SPENT.with_borrow_mut(|spent| spent.as_mut().map(std::mem::take).unwrap_or_default())
    }
}

impl Drop for SecretWatch {
    fn drop(&mut self) {
        SPENT.set(None);
    }
}

/// Does nothing unless the thread is watched.
pub(crate) fn note_spent(secret: &Bits) {
    SPENT.with_borrow_mut(|spent| {
        if let Some(spent) = spent.as_mut().filter(|_| !secret.is_empty()) {
            spent.push(Spent(secret.len(), secret.word(0, 128)));
        }
    });
}

/// The quorums of the second broadcast.
pub fn opening_quorums(parameters: &Parameters) -> Quorums {
    parameters.scheme.opening_quorums()
}

/// What a receiver would still know of one slot if it crashed now.
#[derive(Clone, Debug, Default)]
pub struct Durable {
    /// The body that it echoed.
    pub echoed: Option<(Arc<Envelope>, Payload)>,
    /// The body for which it sent READY.
    pub readied: Option<(Arc<Envelope>, Payload)>,
    /// Whether it delivered that body.
    pub delivered: bool,
    /// The opening that it echoed.
    pub echoed_opening: Option<Bits>,
    /// The opening for which it sent READY.
    pub readied_opening: Option<Bits>,
    /// Whether it refused an opening.
    pub refused: bool,
    /// Whether the slot has ended, which replaces all of the above.
    pub ended: bool,
    /// The verdict in its ledger, unless that is from witnesses.
    pub verdict: Option<Verdict>,
}

impl Durable {
    /// Reads only what a durable commit has covered.
    pub fn read(store: &MemoryStore, roster: &Roster, slot: SlotId) -> Result<Self, StoreError> {
        let Some(votes) = store.durable_row(Table::Votes, slot.key()) else {
            let key = slot.name(roster).key();
            let void = store.durable_row(Table::Void, key.clone()).is_some();
            let entry = store.durable_row(Table::Ledger, key);
            let entry = entry.map(|entry| Row::parse(&entry));
            let verdict = entry.transpose()?.and_then(|row| row.entry.own_verdict());
            return Ok(Self {
                ended: void || verdict.is_some(),
                verdict,
                ..Self::default()
            });
        };
        let votes: Votes = parse(Table::Votes, &votes)?;
        let body = |vote: Option<BodyId>| {
            let kept = votes.bodies.get(vote?.0)?;
            Some((kept.envelope.clone(), store.durable_payload(kept.payload)?))
        };
        Ok(Self {
            echoed: body(votes.saved.body.echoed),
            readied: body(votes.saved.body.readied),
            delivered: votes.saved.body.delivered,
            echoed_opening: votes.saved.opening.echoed,
            readied_opening: votes.saved.opening.readied,
            refused: votes.saved.refused,
            ..Self::default()
        })
    }
}
