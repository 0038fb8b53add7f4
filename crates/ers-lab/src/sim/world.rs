//! The members' processes, each driven as the daemon drives its engine.

use std::{collections::BTreeSet, fmt, time::Duration};

use ers_core::{
    Engine, MemberId, Now, Output, Timestamp,
    testnet::{KeyManager, Lane, MemoryStore, SeededEntropy},
};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{
    adversary::Adversary,
    agenda::{Agenda, Answer, Happening, MILLISECOND, SECOND, Time},
    checks::Witness,
    faults::Faults,
    marks::{Mark, Marks},
    report::{Check, Checked},
    scenario::{Scenario, pick},
    users::Users,
    wires::Wires,
};

/// The calendar time at which a run begins.
const EPOCH: u64 = 1_800_000_000;

/// How long a calm network has to finish its work. The engine's longest pause is a minute.
pub(super) const PATIENCE: Time = 600 * SECOND;

/// How long a fresh signature may then take.
const PROBE_PATIENCE: Time = 60 * SECOND;

const YEAR: i64 = 365 * 86_400;

/// No run takes this many steps for each signature and link, unless it goes round in circles.
const MOST_STEPS: usize = 5000;

#[derive(Default)]
pub(super) struct Node {
    pub(super) engine: Option<Engine>,
    pub(super) store: MemoryStore,
    starts: u32,
    turn_at: Option<Time>,
    /// How many seconds its calendar clock is ahead.
    pub(super) skew: u64,
    /// By how many years it is wrong besides.
    pub(super) years_off: i64,
    pub(super) backup: Option<MemoryStore>,
    /// The disk that it had before it lost that.
    pub(super) displaced: Option<MemoryStore>,
    /// Set if it is to pick the same numbers at each start on an empty disk.
    pub(super) entropy_seed: Option<u64>,
}

pub(super) struct World<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) random: ChaCha8Rng,
    pub(super) agenda: Agenda,
    pub(super) nodes: Vec<Node>,
    pub(super) keys: KeyManager,
    pub(super) wires: Wires,
    pub(super) faults: Faults,
    pub(super) users: Users,
    pub(super) adversary: Adversary,
    pub(super) witness: Witness,
    pub(super) marks: Marks,
    pub(super) trace: Option<Vec<String>>,
}

impl<'a> World<'a> {
    pub(super) fn new(scenario: &'a Scenario, key_seed: u64, trace: Option<Vec<String>>) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(scenario.seed);
        random.set_stream(1);
        let node = |_| Node {
            skew: random.random_range(0..3),
            ..Node::default()
        };
        Self {
            scenario,
            nodes: scenario.roster.ids().iter().map(node).collect(),
            agenda: Agenda::default(),
            // The scenario has drawn from this seed's own stream.
            keys: KeyManager::new(key_seed.rotate_left(32) ^ 0x6b65_7973),
            wires: Wires::default(),
            faults: Faults::default(),
            users: Users::default(),
            adversary: Adversary::draw(scenario, &mut random),
            witness: Witness::new(),
            marks: Marks::default(),
            random,
            trace,
        }
    }

    pub(super) fn run(&mut self) -> Checked {
        let scenario = self.scenario;
        for member in scenario.roster.ids().iter() {
            self.agenda.at(0, member, Happening::Start);
        }
        for &(time, lane) in &scenario.requests {
            if !scenario.has_packer() || lane != scenario.requests[0].1 {
                self.plan_request(time, lane, false);
            }
        }
        if scenario.has_packer() {
            self.plan_packing();
        }
        if let Some(time) = scenario.upgrade() {
            for member in scenario.roster.ids().iter() {
                self.agenda.at(time, member, Happening::Upgrade);
            }
        }
        if let Some((time, member)) = scenario.outage {
            self.agenda.at(time, member, Happening::Outage);
        }
        if let Some(loss) = scenario.disk_loss {
            self.agenda
                .at(loss.backup_at, loss.member, Happening::BackUp);
            self.agenda
                .at(loss.at, loss.member, Happening::LoseDisk(loss.loss));
        }
        self.run_until(scenario.calm + PATIENCE)?;
        // Whatever has happened, the network must still be able to sign.
        for lane in self.lanes_to_probe() {
            for _ in 0..scenario.sharing.map_or(1, |_| 2) {
                self.plan_request(self.agenda.now(), lane, true);
            }
        }
        self.run_until(self.agenda.now() + PROBE_PATIENCE)?;
        self.check_requests()?;
        self.run_until(self.agenda.now() + PATIENCE)?;
        self.check_outcome()?;
        if scenario.liars.is_empty() {
            for member in scenario.roster.ids().iter() {
                self.agenda.after(0, member, Happening::Collect);
            }
            self.run_until(self.agenda.now() + PATIENCE)?;
            self.check_rest()?;
        }
        self.run_syncs()
    }

    /// The lanes that promise progress: all that the run has used and one more, and in some of the
    /// smaller networks every one.
    fn lanes_to_probe(&mut self) -> BTreeSet<Lane> {
        let (scenario, ids) = (self.scenario, self.scenario.roster.ids());
        let from = |signer| {
            ids.without(signer)
                .iter()
                .map(move |presenter| Lane { signer, presenter })
        };
        let mut lanes: Vec<Lane> = ids.iter().flat_map(from).collect();
        if ids.len() > 5 || !self.random.random_bool(0.05) {
            lanes = vec![pick(&mut self.random, &lanes)];
        }
        lanes.extend(scenario.requests.iter().map(|&(_, lane)| lane));
        lanes
            .into_iter()
            .filter(|&lane| scenario.promises_progress(lane))
            .collect()
    }

    pub(super) fn run_until(&mut self, end: Time) -> Checked {
        for _ in 0..MOST_STEPS * (self.users.count() + 4) * self.nodes.len().pow(2) / 10 {
            let Some((member, happening)) = self.agenda.next(end) else {
                return Ok(());
            };
            self.happen(member, happening)?;
            self.check_spent(member)?;
        }
        Check::Progress.fail("the members go round in circles")
    }

    fn happen(&mut self, member: MemberId, happening: Happening) -> Checked {
        let node = &self.nodes[member.index()];
        match happening {
            Happening::Start => self.start(member)?,
            Happening::Refill(peer) => self.keys.limit(member, peer, None),
            Happening::BackUp => self.back_up(member),
            Happening::LoseDisk(loss) => self.lose_disk(member, loss)?,
            Happening::SetCalendar => {
                self.nodes[member.index()].years_off = 0;
                // The daemon looks at its clocks every second.
                self.plan_turn(member, self.agenda.now());
            }
            Happening::Pack => self.pack(member)?,
            Happening::Show(ploy) => self.show(member, ploy),
            _ if node.engine.is_none() => {}
            Happening::Turn if node.turn_at == Some(self.agenda.now()) => self.turn(member)?,
            Happening::Answer(starts, answer) if starts == node.starts => {
                self.answer(member, answer)?;
            }
            Happening::Turn | Happening::Answer(..) => {}
            Happening::Outage => self.crash(member, Mark::Outage)?,
            Happening::Upgrade => {
                self.note_half_votes(member)?;
                self.crash(member, Mark::Upgrade)?;
            }
            Happening::Dial(peer) => self.dial(member, peer)?,
            Happening::Hangup(peer, serial) => self.hang_up(member, peer, serial)?,
            Happening::Arrive(transit) => self.arrive(member, transit)?,
            Happening::Sign(request) => self.sign(request)?,
            Happening::Cancel(request) => self.cancel(request)?,
            Happening::Present(request) => self.present(request)?,
            Happening::Collect => self.input(member).collect_acknowledgements(),
        }
        Ok(())
    }

    fn answer(&mut self, member: MemberId, answer: Answer) -> Checked {
        match answer {
            Answer::Hash(job) => {
                let hashed = job.run().or_else(|error| Check::Panic.fail(error))?;
                self.input(member).on_hashed(hashed)?;
            }
            Answer::Draw(connection, demand) => {
                let keys = self.draw_keys(member, connection.peer(), demand);
                self.input(member).on_drawn(connection, keys)?;
            }
            Answer::Fetch(connection, tickets) => {
                let keys = self.fetch_keys(member, connection.peer(), &tickets);
                self.input(member).on_fetched(connection, keys)?;
            }
            Answer::Drained(connection) => self.input(member).set_congested(connection, false),
            Answer::Speak(peer, parcel) => self.speak_late(member, peer, *parcel),
        }
        Ok(())
    }

    fn start(&mut self, member: MemberId) -> Checked {
        if self
            .adversary
            .is_gone(member, self.nodes[member.index()].starts)
        {
            self.marks.set(Mark::Silence);
            return Ok(());
        }
        let (now, calm) = (self.agenda.now(), self.scenario.calm);
        let out = |(from, victim)| victim == member && (from..calm).contains(&now);
        if self.scenario.outage.is_some_and(out) {
            self.marks.set(Mark::Outage);
            self.agenda.at(calm, member, Happening::Start);
            return Ok(());
        }
        self.note(member, format_args!("starts"));
        let (now, node) = (self.clock(member), &mut self.nodes[member.index()]);
        let engine = Engine::open(
            self.scenario.roster_at(self.agenda.now()),
            member,
            self.scenario.settings.clone(),
            Box::new(node.store.clone()),
            Box::new(SeededEntropy::new(
                node.entropy_seed.unwrap_or_else(|| self.random.random()),
            )),
            now,
        );
        node.engine = Some(engine.or_else(|error| Check::Panic.fail(error))?);
        (node.starts, node.turn_at) = (node.starts + 1, None);
        self.plan_turn(member, self.agenda.now());
        for peer in self.scenario.roster.ids().without(member).iter() {
            self.redial(member, peer);
        }
        self.retry_requests(member);
        Ok(())
    }

    /// Stops a member at once. Its disk keeps only some of the commits that were not durable.
    pub(super) fn crash(&mut self, member: MemberId, mark: Mark) -> Checked {
        self.inflict(member, mark);
        self.lose_connections(member);
        let node = &mut self.nodes[member.index()];
        (node.engine, node.turn_at) = (None, None);
        node.store
            .crash_keeping(self.random.random_range(0..6_usize).saturating_sub(3));
        let back = self.end_of_fault();
        self.agenda.at(back, member, Happening::Start);
        self.undo_unflushed(member)
    }

    fn turn(&mut self, member: MemberId) -> Checked {
        self.nodes[member.index()].turn_at = None;
        self.brew(member);
        let mut hashed = true;
        while std::mem::take(&mut hashed) {
            for job in self.engine(member).advance()? {
                if self.lags() {
                    self.marks.set(Mark::LateJob);
                    let delay = self.long_delay();
                    self.order(member, delay, Answer::Hash(Box::new(job)));
                } else {
                    let result = job.run().or_else(|error| Check::Panic.fail(error))?;
                    self.engine(member).on_hashed(result)?;
                    hashed = true;
                }
            }
        }
        self.misbehave(member);
        if std::mem::take(&mut self.faults.restart)
            || self.strikes(self.scenario.weather.crash / 2.0)
        {
            return self.crash(member, Mark::CrashBeforeCommit);
        }
        let mut outputs = self.engine(member).flush()?;
        self.note_flushed(member);
        let dies = !outputs.is_empty() && self.strikes(self.scenario.weather.crash);
        if dies {
            outputs.truncate(self.random.random_range(0..=outputs.len()));
        }
        self.check_outputs(member, &outputs)?;
        for output in outputs {
            self.carry_out(member, output)?;
        }
        if dies {
            self.crash(member, Mark::CrashBeforeSend)?;
        } else if let Some(wake) = self.engine(member).next_wake() {
            let wake = wake.as_nanos().div_ceil(1000) as Time;
            self.plan_turn(member, wake.max(self.agenda.now() + 1));
        }
        Ok(())
    }

    fn carry_out(&mut self, member: MemberId, output: Output) -> Checked {
        match output {
            Output::Transmit {
                connection,
                record,
                payloads,
            } => self.transmit(member, connection, record, &payloads)?,
            Output::Keyed { connection, hasher } => self.wires.key(member, connection, hasher),
            Output::Close { connection } => self.close(member, connection),
            Output::Draw { connection, demand } => {
                let delay = self.delay();
                self.order(member, delay, Answer::Draw(connection, demand));
            }
            Output::Fetch {
                connection,
                tickets,
            } => {
                let delay = self.delay();
                self.order(member, delay, Answer::Fetch(connection, tickets));
            }
            Output::Event(event) => self.tell_user(member, event)?,
            other => return Check::Panic.fail(format_args!("unknown output {other:?}")),
        }
        Ok(())
    }

    pub(super) fn order(&mut self, member: MemberId, delay: Time, answer: Answer) {
        let starts = self.nodes[member.index()].starts;
        self.agenda
            .after(delay, member, Happening::Answer(starts, answer));
    }

    fn plan_turn(&mut self, member: MemberId, time: Time) {
        let planned = &mut self.nodes[member.index()].turn_at;
        if planned.is_none_or(|planned| time < planned) {
            *planned = Some(time);
            self.agenda.at(time, member, Happening::Turn);
        }
    }

    /// A running member's engine, for input on which it acts at its next turn.
    pub(super) fn input(&mut self, member: MemberId) -> &mut Engine {
        let soon = self.agenda.now() + self.random.random_range(0..MILLISECOND);
        self.plan_turn(member, soon);
        self.engine(member)
    }

    /// A running member's engine, with its clocks set.
    pub(super) fn engine(&mut self, member: MemberId) -> &mut Engine {
        let (now, node) = (self.clock(member), &mut self.nodes[member.index()]);
        let engine = node.engine.as_mut().expect("the member is running");
        engine.set_time(now);
        engine
    }

    pub(super) fn clock(&self, member: MemberId) -> Now {
        let node = &self.nodes[member.index()];
        let seconds = EPOCH + self.agenda.now() / SECOND + node.skew;
        Now {
            steady: Duration::from_micros(self.agenda.now()),
            wall: Timestamp(seconds.saturating_add_signed(node.years_off * YEAR)),
        }
    }

    pub(super) fn note(&mut self, member: MemberId, text: fmt::Arguments) {
        if let Some(trace) = &mut self.trace {
            let seconds = self.agenda.now() as f64 / SECOND as f64;
            trace.push(format!("{seconds:11.6} p{} {text}", member.0));
        }
    }
}
