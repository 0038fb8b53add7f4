//! What the engine and its links share: the roster, the store, the time and the pending output.

use std::{sync::Arc, time::Duration};

use crate::{
    Connection, Entropy, Event, Fault, MemberId, Now, Output, Parameters, Payload, Roster,
    Settings,
    key::{KeyId, KeyTicket},
    link::{Change, wire::Record},
    store::{Store, StoreError, Table, Value},
    time::wake_by,
};

pub(crate) struct Env {
    pub(crate) roster: Arc<Roster>,
    pub(crate) roster_bytes: Vec<u8>,
    pub(crate) me: MemberId,
    pub(crate) incarnation: u64,
    pub(crate) settings: Settings,
    pub(crate) store: Box<dyn Store>,
    pub(crate) entropy: Box<dyn Entropy>,
    pub(crate) now: Now,
    /// Held back until the store has committed.
    pub(crate) outputs: Vec<Output>,
    /// Whether something was written that must survive a crash before any output leaves.
    pub(crate) must_sync: bool,
    pub(crate) wake: Option<Duration>,
    /// Links that came or went, in order, for the engine to act on.
    pub(crate) changes: Vec<(MemberId, Change)>,
    /// Whether a link has got key with which the signer may now deal.
    pub(crate) keys_arrived: bool,
}

impl Env {
    pub(crate) fn parameters(&self) -> &Parameters {
        self.roster.parameters()
    }

    /// Whether `at` has come. If not, the engine asks to be woken then.
    pub(crate) fn is_due(&mut self, at: Duration) -> bool {
        let due = at <= self.now.steady;
        if !due {
            wake_by(&mut self.wake, at);
        }
        due
    }

    pub(crate) fn transmit(
        &mut self,
        connection: Connection,
        record: &Record,
        payloads: Vec<Payload>,
    ) {
        self.outputs.push(Output::Transmit {
            connection,
            record: record.encode(),
            payloads,
        });
    }

    pub(crate) fn emit(&mut self, event: Event) {
        self.outputs.push(Output::Event(event));
    }

    pub(crate) fn blame(&mut self, member: MemberId, fault: Fault) {
        self.emit(Event::Fault { member, fault });
    }

    /// Remembers a key ID durably, and says whether it is new.
    pub(crate) fn claim(&mut self, id: &KeyId) -> Result<bool, StoreError> {
        let key = id.canonical();
        let new = !self.store.contains(Table::KeyIds, &key)?;
        if new {
            self.store.put(Table::KeyIds, &key, Value::default())?;
            self.must_sync = true;
        }
        Ok(new)
    }

    /// Whether no ticket names a used key. They are remembered only once the keys have come, so
    /// that invented IDs take no room.
    pub(crate) fn are_new(&mut self, tickets: &[KeyTicket]) -> Result<bool, StoreError> {
        for ticket in tickets {
            if self.store.contains(Table::KeyIds, &ticket.id.canonical())? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
