//! Delays, and the faults of networks, clocks and key managers. Faults come with activity and
//! not with time, since a network is idle nearly always.

use std::{collections::BTreeMap, time::Duration};

use ers_core::{
    KeyFailure, MemberId, MemberSet,
    key::{Demand, Key, KeyTicket},
};
use rand::Rng;

use super::{
    agenda::{Answer, Happening, MILLISECOND, SECOND, Time},
    marks::Mark,
    scenario::pick,
    wires::pair,
    world::World,
};

#[derive(Default)]
pub(super) struct Faults {
    count: u32,
    /// Whether the member whose turn it is crashes in it.
    pub(super) restart: bool,
    /// The keys that each link has drawn.
    tickets: BTreeMap<[MemberId; 2], Vec<KeyTicket>>,
}

impl World<'_> {
    pub(super) fn is_stormy(&self) -> bool {
        (self.scenario.storm..self.scenario.calm).contains(&self.agenda.now())
    }

    /// Whether a fault of this chance happens now.
    pub(super) fn strikes(&mut self, chance: f64) -> bool {
        let strikes = chance > 0.0
            && self.faults.count < self.scenario.weather.budget
            && self.is_stormy()
            && self.random.random_bool(chance.min(1.0));
        self.faults.count += u32::from(strikes);
        strikes
    }

    pub(super) fn inflict(&mut self, member: MemberId, mark: Mark) {
        self.marks.set(mark);
        self.note(member, format_args!("{}", mark.name()));
    }

    pub(super) fn lags(&mut self) -> bool {
        self.is_stormy() && self.random.random_bool(self.scenario.weather.lag)
    }

    /// The time that a record or a key manager takes.
    pub(super) fn delay(&mut self) -> Time {
        if self.lags() {
            self.long_delay()
        } else {
            self.random.random_range(50..2 * MILLISECOND)
        }
    }

    pub(super) fn long_delay(&mut self) -> Time {
        let most = pick(&mut self.random, &[5, 5, 20, 20, 200, 3000]) * MILLISECOND;
        self.random.random_range(0..most)
    }

    /// When a fault that begins now is over.
    pub(super) fn end_of_fault(&mut self) -> Time {
        let most = pick(
            &mut self.random,
            &[5 * MILLISECOND, 100 * MILLISECOND, 60 * SECOND],
        );
        (self.agenda.now() + self.random.random_range(0..most)).min(self.scenario.calm)
    }

    /// Lets faults begin around a member that is about to take a turn.
    pub(super) fn brew(&mut self, member: MemberId) {
        let (weather, members) = (&self.scenario.weather, self.nodes.len());
        let peer = (member.index() + self.random.random_range(1..members)) % members;
        let peer = MemberId(peer as u8);
        if self.strikes(weather.cut) {
            self.inflict(member, Mark::Cut);
            self.cut(member, peer);
        }
        if self.strikes(weather.partition) {
            self.inflict(member, Mark::Partition);
            self.partition(member);
        }
        if self.strikes(weather.congestion)
            && let Some(connection) = self.wires.connection(member, peer)
        {
            self.inflict(member, Mark::Congestion);
            self.engine(member).set_congested(connection, true);
            let span = self.end_of_fault() - self.agenda.now();
            self.order(member, span, Answer::Drained(connection));
        }
        if self.strikes(weather.drought) {
            let (left, end) = (
                pick(&mut self.random, &[0, 0, 100, 500]),
                self.end_of_fault(),
            );
            self.keys.limit(member, peer, Some(left));
            self.agenda.at(end, member, Happening::Refill(peer));
        }
        if self.strikes(weather.clock_jump) {
            self.inflict(member, Mark::ClockJump);
            let most = if self.scenario.expiring { 15 } else { 86_400 };
            self.nodes[member.index()].skew = self.random.random_range(0..most);
        }
        if weather
            .bad_calendar
            .is_some_and(|(victim, chance)| victim == member && self.strikes(chance))
        {
            self.inflict(member, Mark::YearsOff);
            self.nodes[member.index()].years_off = pick(&mut self.random, &[-30, -1, 1, 1, 100]);
            let end = self.end_of_fault();
            self.agenda.at(end, member, Happening::SetCalendar);
            // An operator often notices after a restart, which also clears out what has expired.
            self.faults.restart = self.random.random();
        }
        self.damage_kept(member);
    }

    /// Splits the network in two. Connections across either break, or hang until it heals.
    fn partition(&mut self, member: MemberId) {
        let (ids, share) = (
            self.scenario.roster.ids(),
            pick(&mut self.random, &[0.0, 0.4]),
        );
        let side = ids
            .iter()
            .filter(|&m| m == member || self.random.random_bool(share));
        let side: MemberSet = side.collect();
        let (until, breaks) = (self.end_of_fault(), self.random.random());
        for a in side.iter() {
            for b in ids.minus(side).iter() {
                self.wires.part(a, b, until);
                if breaks {
                    self.cut(a, b);
                }
            }
        }
    }

    /// The ticket of a key that the link has drawn before.
    pub(super) fn old_ticket(&mut self, a: MemberId, b: MemberId) -> Option<KeyTicket> {
        let tickets = self.faults.tickets.get(&pair(a, b))?;
        Some(tickets[self.random.random_range(0..tickets.len())].clone())
    }

    pub(super) fn draw_keys(
        &mut self,
        member: MemberId,
        peer: MemberId,
        demand: Demand,
    ) -> Result<Vec<Key>, KeyFailure> {
        if self.strikes(self.scenario.weather.key_fault) {
            let ticket = self.old_ticket(member, peer).ok_or_else(outage)?;
            self.inflict(member, Mark::KeyServedTwice);
            return self.keys.fetch(member, peer, &[ticket]);
        }
        let keys = self.keys.draw(member, peer, demand);
        let keys = keys.inspect_err(|_| self.inflict(member, Mark::KeyDry))?;
        let tickets = self.faults.tickets.entry(pair(member, peer)).or_default();
        tickets.extend(keys.iter().map(Key::ticket));
        Ok(keys)
    }

    pub(super) fn fetch_keys(
        &mut self,
        member: MemberId,
        peer: MemberId,
        tickets: &[KeyTicket],
    ) -> Result<Vec<Key>, KeyFailure> {
        if self.strikes(self.scenario.weather.key_fault / 2.0) {
            return Err(outage());
        }
        self.keys.fetch(peer, member, tickets)
    }
}

fn outage() -> KeyFailure {
    let cause = "the key manager does not answer";
    KeyFailure::new(cause, false, Duration::from_millis(200))
}
