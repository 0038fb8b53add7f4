//! The simulated clock, and what is to happen when.

use std::collections::BTreeMap;

use ers_core::{
    Connection, Job, MemberId,
    key::{Demand, KeyTicket},
    testnet::Parcel,
};

use super::{scenario::Loss, wires::Transit};

/// Microseconds since the run began.
pub(super) type Time = u64;

pub(super) const MILLISECOND: Time = 1000;
pub(super) const SECOND: Time = 1000 * MILLISECOND;

/// Something that happens to one member.
pub(super) enum Happening {
    Start,
    /// It goes down until the faults end.
    Outage,
    BackUp,
    /// Its disk is replaced.
    LoseDisk(Loss),
    /// Its calendar is set right.
    SetCalendar,
    /// It advances and flushes.
    Turn,
    Dial(MemberId),
    /// It notices that the connection with this serial number has ended.
    Hangup(MemberId, u64),
    Arrive(Transit),
    /// The link to this peer gets key again.
    Refill(MemberId),
    /// Its user asks for this signature.
    Sign(usize),
    /// Its user withdraws this request.
    Cancel(usize),
    /// It stops, and starts again under roster version 2.
    Upgrade,
    /// As a dishonest signer, it has a slot dealt to pack by hand.
    Pack,
    /// It has the slot of this ploy presented.
    Show(usize),
    /// Its user presents this signature.
    Present(usize),
    /// Its operator collects acknowledgements.
    Collect,
    /// Something that only the process that ordered it, counted by its starts, can take.
    Answer(u32, Answer),
}

pub(super) enum Answer {
    Hash(Box<Job>),
    Draw(Connection, Demand),
    Fetch(Connection, Vec<KeyTicket>),
    Drained(Connection),
    /// A dishonest member sends what it held back.
    Speak(MemberId, Box<Parcel>),
}

#[derive(Default)]
pub(super) struct Agenda {
    now: Time,
    count: u64,
    due: BTreeMap<(Time, u64), (MemberId, Box<Happening>)>,
}

impl Agenda {
    pub(super) fn now(&self) -> Time {
        self.now
    }

    /// Things that are due at the same time happen in the order in which they were planned.
    pub(super) fn at(&mut self, time: Time, member: MemberId, happening: Happening) {
        self.count += 1;
        let key = (time.max(self.now), self.count);
        self.due.insert(key, (member, Box::new(happening)));
    }

    pub(super) fn after(&mut self, delay: Time, member: MemberId, happening: Happening) {
        self.at(self.now + delay, member, happening);
    }

    /// Moves the clock to the next thing before `end`, or else to `end`.
    pub(super) fn next(&mut self, end: Time) -> Option<(MemberId, Happening)> {
        let Some(entry) = self.due.first_entry().filter(|entry| entry.key().0 < end) else {
            self.now = end;
            return None;
        };
        self.now = entry.key().0;
        let (member, happening) = entry.remove();
        Some((member, *happening))
    }
}
