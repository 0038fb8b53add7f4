//! What a link may touch: the outputs, and of the store only the used key IDs.

use super::wire::Record;
use crate::{
    Connection, Context, Disk, Fallible, Output, Outputs, Payload, Rows,
    key::{KeyId, KeyTicket},
    store::Table,
};

const KEY_IDS: Rows<()> = Rows::new(Table::KeyIds);

pub(crate) struct Env<'a> {
    pub(super) cx: &'a Context,
    pub(super) out: &'a mut Outputs,
    disk: &'a mut Disk,
}

impl<'a> Env<'a> {
    pub(crate) fn new(cx: &'a Context, disk: &'a mut Disk, out: &'a mut Outputs) -> Self {
        Self { cx, out, disk }
    }

    pub(super) fn transmit(&mut self, on: Connection, record: &Record, payloads: Vec<Payload>) {
        self.out.push(Output::Transmit {
            connection: on,
            record: record.encode(),
            payloads,
        });
    }

    /// Remembers a key ID durably, and says whether it is new.
    pub(super) fn claim(&mut self, id: &KeyId) -> Fallible<bool> {
        let key = id.canonical();
        let new = !KEY_IDS.has(self.disk, &key)?;
        if new {
            KEY_IDS.put(self.disk, &key, &())?;
            self.disk.require_sync();
        }
        Ok(new)
    }

    /// Whether no ticket names a used key. They are remembered only once the keys have come, so
    /// that invented IDs take no room.
    pub(super) fn are_new(&mut self, tickets: &[KeyTicket]) -> Fallible<bool> {
        for ticket in tickets {
            if KEY_IDS.has(self.disk, ticket.id.canonical())? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
