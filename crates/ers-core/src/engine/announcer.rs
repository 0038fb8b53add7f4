//! The events for a receiver's new entries. Each call of a shared slot has one, so that a few
//! slots could fill the memory with them. One flush therefore carries only so many.

use std::collections::VecDeque;

use crate::{Context, Disk, Event, Fallible, MAX_DOCUMENTS, Outputs, SlotName, ledger::Entry};

#[derive(Default)]
pub(super) struct Announcer {
    /// The events since the last flush.
    emitted: usize,
    /// The slots whose events wait for a later one.
    backlog: VecDeque<SlotName>,
}

impl Announcer {
    pub(super) fn announce(&mut self, out: &mut Outputs, whole: &Entry) {
        // Newer entries must not take the room of those that wait.
        if self.emitted < MAX_DOCUMENTS && self.backlog.is_empty() {
            self.emit(out, whole);
        } else {
            self.backlog.push_back(whole.envelope.header.slot.clone());
        }
    }

    fn emit(&mut self, out: &mut Outputs, whole: &Entry) {
        for entry in whole.signatures() {
            out.emit(Event::Recorded(entry));
            self.emitted += 1;
        }
    }

    /// Adds what waits, as far as this flush has room.
    pub(super) fn flush(&mut self, cx: &Context, disk: &mut Disk, out: &mut Outputs) -> Fallible {
        while self.emitted < MAX_DOCUMENTS
            && let Some(slot) = self.backlog.pop_front()
        {
            if let Some(whole) = disk.entry(&slot)? {
                self.emit(out, &whole);
            }
        }
        if !self.backlog.is_empty() {
            cx.wake_at(cx.now.steady);
        }
        self.emitted = 0;
        Ok(())
    }
}
