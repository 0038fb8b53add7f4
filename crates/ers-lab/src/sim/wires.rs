//! Connections as an attacker who has broken TLS carries them.

use std::collections::BTreeMap;

use ers_core::{Connection, DigestHasher, MemberId, Payload, testnet::Record};
use rand::Rng;

use super::{
    agenda::{Happening, MILLISECOND, Time},
    marks::Mark,
    media::{bytes_of, file, read_checked},
    report::{Check, Checked},
    world::World,
};

/// A record on its way.
#[derive(Clone)]
pub(super) struct Transit {
    from: MemberId,
    serial: u64,
    record: Vec<u8>,
    payloads: Vec<Payload>,
}

/// One member's end of a connection.
struct End {
    /// The same at both ends.
    serial: u64,
    connection: Connection,
    hasher: Option<DigestHasher>,
    /// When the last record that it sent will arrive.
    busy_until: Time,
    /// Whether nothing more arrives, although its member does not know yet.
    severed: bool,
}

#[derive(Default)]
pub(super) struct Wires {
    count: u64,
    /// When a record was last sent.
    pub(super) last_used: Time,
    /// By member and peer.
    ends: BTreeMap<(MemberId, MemberId), End>,
    /// Until when nothing passes between two members.
    parted: BTreeMap<[MemberId; 2], Time>,
    /// What the attacker has recorded on each link, in both directions and all epochs.
    recorded: BTreeMap<[MemberId; 2], Vec<Transit>>,
}

pub(super) fn pair(a: MemberId, b: MemberId) -> [MemberId; 2] {
    [a.min(b), a.max(b)]
}

impl Wires {
    fn end(&mut self, member: MemberId, connection: Connection) -> Option<&mut End> {
        let end = self.ends.get_mut(&(member, connection.peer()));
        end.filter(|end| end.connection == connection)
    }

    pub(super) fn connection(&self, member: MemberId, peer: MemberId) -> Option<Connection> {
        Some(self.ends.get(&(member, peer))?.connection)
    }

    pub(super) fn key(&mut self, member: MemberId, connection: Connection, hasher: DigestHasher) {
        if let Some(end) = self.end(member, connection) {
            end.hasher = Some(hasher);
        }
    }

    pub(super) fn part(&mut self, a: MemberId, b: MemberId, until: Time) {
        let parted = self.parted.entry(pair(a, b)).or_default();
        *parted = until.max(*parted);
    }

    fn passable_at(&self, a: MemberId, b: MemberId) -> Time {
        self.parted.get(&pair(a, b)).copied().unwrap_or(0)
    }
}

impl World<'_> {
    pub(super) fn redial(&mut self, member: MemberId, peer: MemberId) {
        let delay = MILLISECOND + self.delay();
        self.agenda.after(delay, member, Happening::Dial(peer));
    }

    /// Opens a connection unless there is a sound one. It replaces what either end still holds.
    pub(super) fn dial(&mut self, member: MemberId, peer: MemberId) -> Checked {
        let sides = [(member, peer), (peer, member)];
        let sound = |side| self.wires.ends.get(side).is_some_and(|end| !end.severed);
        if sides.iter().all(sound) || self.nodes[peer.index()].engine.is_none() {
            return Ok(());
        }
        let passable = self.wires.passable_at(member, peer);
        if self.agenda.now() < passable {
            self.agenda.at(passable, member, Happening::Dial(peer));
            return Ok(());
        }
        self.wires.count += 1;
        for (member, peer) in sides {
            let end = End {
                serial: self.wires.count,
                connection: self.input(member).on_connected(peer)?,
                hasher: None,
                busy_until: 0,
                severed: false,
            };
            self.wires.ends.insert((member, peer), end);
        }
        Ok(())
    }

    pub(super) fn hang_up(&mut self, member: MemberId, peer: MemberId, serial: u64) -> Checked {
        let end = self.wires.ends.get(&(member, peer));
        if let Some(connection) = end.filter(|e| e.serial == serial).map(|e| e.connection) {
            self.close(member, connection);
            self.input(member).on_disconnected(connection)?;
        }
        Ok(())
    }

    /// The peer hears of it after the records that are on their way.
    pub(super) fn close(&mut self, member: MemberId, connection: Connection) {
        let peer = connection.peer();
        if let Some(end) = self.wires.end(member, connection) {
            let (serial, drained) = (end.serial, end.busy_until);
            self.wires.ends.remove(&(member, peer));
            let time = drained.max(self.agenda.now() + self.delay());
            self.agenda
                .at(time, peer, Happening::Hangup(member, serial));
            self.redial(member, peer);
        }
    }

    pub(super) fn lose_connections(&mut self, member: MemberId) {
        for peer in self.scenario.roster.ids().iter() {
            if self.random.random() {
                self.cut(member, peer);
            }
            if let Some(connection) = self.wires.connection(member, peer) {
                self.close(member, connection);
            }
        }
    }

    /// Loses what is on its way. Each end notices in its own time.
    pub(super) fn cut(&mut self, a: MemberId, b: MemberId) {
        for (member, peer) in [(a, b), (b, a)] {
            let delay = self.delay();
            if let Some(end) = self.wires.ends.get_mut(&(member, peer)) {
                end.severed = true;
                self.agenda
                    .after(delay, member, Happening::Hangup(peer, end.serial));
            }
        }
    }

    pub(super) fn transmit(
        &mut self,
        from: MemberId,
        connection: Connection,
        record: Vec<u8>,
        payloads: &[Payload],
    ) -> Checked {
        let (to, weather) = (connection.peer(), &self.scenario.weather);
        let Ok(read) = payloads
            .iter()
            .map(read_checked)
            .collect::<Result<Vec<_>, _>>()
        else {
            // The transport ends the connection before the peer has all of the record.
            self.close(from, connection);
            return Ok(self.input(from).on_disconnected(connection)?);
        };
        let intact = read == Vec::from_iter(payloads.iter().map(bytes_of));
        Check::Durability.require(intact || !self.scenario.is_honest(from), || {
            format!("p{} sent a document that its disk had changed", from.0)
        })?;
        let payloads = read.into_iter().map(Payload::new).collect();
        self.wires.last_used = self.agenda.now();
        let straggles = [Some(from), Some(to)].contains(&weather.straggler) && self.is_stormy();
        let delay = self.delay() + if straggles { 30 * MILLISECOND } else { 0 };
        let time = self.agenda.now().max(self.wires.passable_at(from, to)) + delay;
        let Some(end) = self.wires.end(from, connection) else {
            return Ok(());
        };
        end.busy_until = end.busy_until.max(time);
        let (time, serial) = (end.busy_until, end.serial);
        let transit = Transit {
            from,
            serial,
            record,
            payloads,
        };
        if weather.meddling > 0.0 {
            let recorded = self.wires.recorded.entry(pair(from, to)).or_default();
            recorded.push(transit.clone());
        }
        // Key IDs cross unauthenticated only here, so these records draw more attention.
        let tickets = weather.meddling > 0.0 && is_tickets(&transit);
        if tickets && self.strikes((10.0 * weather.meddling).min(0.5)) {
            self.swap_tickets(time, to, transit);
        } else if self.strikes(weather.meddling) {
            self.meddle(time, to, transit);
        } else {
            self.agenda.at(time, to, Happening::Arrive(transit));
        }
        Ok(())
    }

    fn swap_tickets(&mut self, time: Time, to: MemberId, mut transit: Transit) {
        if let Some(ticket) = self.old_ticket(transit.from, to) {
            self.inflict(to, Mark::KeyIdSwapped);
            transit.record = Record::Tickets(vec![ticket]).encode();
        }
        self.agenda.at(time, to, Happening::Arrive(transit));
    }

    fn meddle(&mut self, mut time: Time, to: MemberId, mut transit: Transit) {
        let (from, serial) = (transit.from, transit.serial);
        match self.random.random_range(0..6) {
            0 => {
                // To the engine this is a record that takes for ever, until the connection ends.
                self.inflict(to, Mark::Dropped);
                let reset = self.end_of_fault();
                return self.agenda.at(reset, to, Happening::Hangup(from, serial));
            }
            1 => {
                self.inflict(to, Mark::Reordered);
                time += self.long_delay();
            }
            2 | 3 => {
                self.inflict(to, Mark::Replayed);
                let recorded = &self.wires.recorded[&pair(from, to)];
                let old = recorded[self.random.random_range(0..recorded.len())].clone();
                self.agenda.at(
                    time,
                    to,
                    Happening::Arrive(Transit {
                        from,
                        serial,
                        ..old
                    }),
                );
            }
            _ => {
                self.inflict(to, Mark::Altered);
                match transit
                    .payloads
                    .first_mut()
                    .filter(|_| self.random.random())
                {
                    Some(payload) => {
                        *payload = Payload::new(flipped(&bytes_of(payload), &mut self.random));
                    }
                    None => transit.record = flipped(&transit.record, &mut self.random),
                }
            }
        }
        self.agenda.at(time, to, Happening::Arrive(transit));
    }

    pub(super) fn arrive(&mut self, member: MemberId, transit: Transit) -> Checked {
        let end = self.wires.ends.get(&(member, transit.from));
        let Some(end) = end.filter(|end| end.serial == transit.serial && !end.severed) else {
            return Ok(());
        };
        let digest = |payload: Payload| {
            let mut hasher = end.hasher.clone()?;
            let bytes = bytes_of(&payload);
            hasher.update(&bytes);
            Some((file(&bytes), hasher.finish()))
        };
        let connection = end.connection;
        match transit
            .payloads
            .into_iter()
            .map(digest)
            .collect::<Option<Vec<_>>>()
        {
            Some(payloads) => {
                // Documents wait on the disk until the engine hashes them.
                if let Some((payload, _)) = payloads.first()
                    && self.disk_fails(member, 1.0)
                {
                    self.damage(member, payload);
                }
                self.input(member)
                    .on_record(connection, &transit.record, payloads)?
            }
            None => self.hang_up(member, transit.from, transit.serial)?,
        }
        Ok(())
    }
}

fn is_tickets(transit: &Transit) -> bool {
    matches!(Record::decode(&transit.record), Ok(Record::Tickets(_)))
}

/// `bytes` with one bit changed, or with one byte if there is none.
pub(super) fn flipped(bytes: &[u8], random: &mut impl Rng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes.resize(bytes.len().max(1), 0);
    let bit = random.random_range(0..8 * bytes.len());
    bytes[bit / 8] ^= 1 << (bit % 8);
    bytes
}
