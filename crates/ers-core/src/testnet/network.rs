//! Engines joined by queues that deliver in order and at once, on a clock that jumps.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use super::{KeyManager, MemoryStore, SeededEntropy};
use crate::{
    CertificatePin, Connection, Document, Engine, Envelope, Event, Member, MemberId, Now, Output,
    Payload, Refusal, RequestId, Roster, RosterError, Settings, SignRequest, SlotName, Terms,
    Timestamp, Verdict,
    ledger::{self, Entry},
    message::Parcel,
    store::StoreError,
};

/// The calendar time at which every network starts.
const START: u64 = 1_800_000_000;
const STORE: &str = "a memory store does not fail";

/// A roster of the members `p0` to `pN`, for `receivers` receivers.
pub fn roster(terms: Terms, receivers: usize) -> Result<Arc<Roster>, RosterError> {
    let member = |index: usize| {
        let address = format!("p{index}.invalid:1")
            .parse()
            .expect("this is an address");
        let name = format!("p{index}").parse().expect("this is a name");
        Member::new(name, address, CertificatePin([index as u8; 32]))
    };
    let network = "testnet".parse().expect("this is a name");
    Roster::new(network, terms, (0..=receivers).map(member).collect()).map(Arc::new)
}

/// Rewrites each message that a dishonest member is about to send to a peer into any others.
pub type Tamper = Box<dyn FnMut(&mut Engine, MemberId, Parcel) -> Vec<Parcel>>;

/// A member's end of a connection.
struct End {
    connection: Connection,
    inbox: VecDeque<(Vec<u8>, Vec<Payload>)>,
}

#[derive(Default)]
struct Node {
    engine: Option<Engine>,
    store: MemoryStore,
    ends: BTreeMap<MemberId, End>,
    events: Vec<Event>,
    tamper: Option<Tamper>,
    /// How many seconds its calendar is ahead.
    skew: i64,
    /// The longest payload that its disk has room for, if there is a limit.
    room: Option<u64>,
}

/// A whole network in one thread. Its methods panic on a member that is not in the roster, and
/// those that need a running member panic on a stopped one.
pub struct Network {
    roster: Arc<Roster>,
    /// The settings with which members start.
    pub settings: Settings,
    nodes: Vec<Node>,
    /// The key managers.
    pub keys: KeyManager,
    /// The documents' bytes that have crossed links.
    pub payload_bytes: u64,
    now: Duration,
    seed: u64,
    requests: u64,
}

impl Network {
    /// Starts every member and brings all links up.
    pub fn new(roster: Arc<Roster>, settings: Settings, seed: u64) -> Self {
        let nodes = roster.members().iter().map(|_| Node::default()).collect();
        let keys = KeyManager::new(seed);
        let mut network = Self {
            roster,
            settings,
            nodes,
            keys,
            payload_bytes: 0,
            now: Duration::ZERO,
            seed,
            requests: 0,
        };
        network
            .roster
            .ids()
            .iter()
            .for_each(|member| network.start(member));
        network.settle();
        network
    }

    /// The roster.
    pub fn roster(&self) -> &Arc<Roster> {
        &self.roster
    }

    /// A running member's engine.
    pub fn engine(&mut self, member: MemberId) -> &mut Engine {
        let now = self.clock(member);
        let engine = self.nodes[member.index()]
            .engine
            .as_mut()
            .expect("the member is running");
        engine.set_time(now);
        engine
    }

    /// A member's disk, which can be replaced while the member is stopped.
    pub fn store(&mut self, member: MemberId) -> &mut MemoryStore {
        &mut self.nodes[member.index()].store
    }

    /// Everything that a member's engines have reported.
    pub fn events(&self, member: MemberId) -> &[Event] {
        &self.nodes[member.index()].events
    }

    /// Makes a member dishonest from now on, or honest again.
    pub fn tamper(&mut self, member: MemberId, tamper: Option<Tamper>) {
        self.nodes[member.index()].tamper = tamper;
    }

    /// Sets a member's calendar so many seconds ahead of the true time.
    pub fn skew(&mut self, member: MemberId, seconds: i64) {
        self.nodes[member.index()].skew = seconds;
    }

    /// Has a member decline payloads of more than so many bytes, as one does whose disk is full.
    pub fn set_room(&mut self, member: MemberId, bytes: Option<u64>) {
        self.nodes[member.index()].room = bytes;
    }

    /// Starts a member on its disk, and connects it to all that are running.
    pub fn start(&mut self, member: MemberId) {
        self.seed = self
            .seed
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        let (store, entropy) = (
            Box::new(self.store(member).clone()),
            Box::new(SeededEntropy::new(self.seed)),
        );
        let engine = Engine::open(
            self.roster.clone(),
            member,
            self.settings.clone(),
            store,
            entropy,
            self.clock(member),
        );
        self.nodes[member.index()].engine = Some(engine.expect("the store is this member's"));
        self.roster
            .ids()
            .without(member)
            .iter()
            .for_each(|peer| self.connect(member, peer));
    }

    /// Stops every member, and starts them all under a roster that keeps their slots.
    pub fn restart_under(&mut self, roster: Arc<Roster>) {
        self.roster = roster;
        let members = self.roster.ids();
        members.iter().for_each(|member| self.crash(member));
        members.iter().for_each(|member| self.start(member));
        self.settle();
    }

    /// Stops a member at once. Its disk loses what was not durable.
    pub fn crash(&mut self, member: MemberId) {
        self.roster
            .ids()
            .iter()
            .for_each(|peer| self.disconnect(member, peer));
        let node = &mut self.nodes[member.index()];
        node.engine = None;
        node.store.crash();
    }

    /// Opens a new connection between two members, if both are running.
    pub fn connect(&mut self, a: MemberId, b: MemberId) {
        if self.nodes[a.index()].engine.is_some() && self.nodes[b.index()].engine.is_some() {
            for (member, peer) in [(a, b), (b, a)] {
                let connection = self.engine(member).on_connected(peer).expect(STORE);
                self.nodes[member.index()].ends.insert(
                    peer,
                    End {
                        connection,
                        inbox: VecDeque::new(),
                    },
                );
            }
        }
    }

    /// Cuts the connection between two members, and loses what was on its way.
    pub fn disconnect(&mut self, a: MemberId, b: MemberId) {
        for (member, peer) in [(a, b), (b, a)] {
            if let Some(end) = self.nodes[member.index()].ends.remove(&peer) {
                self.engine(member)
                    .on_disconnected(end.connection)
                    .expect(STORE);
            }
        }
    }

    /// The records on their way from one member to another, which may be altered.
    pub fn in_transit(
        &mut self,
        from: MemberId,
        to: MemberId,
    ) -> Option<&mut VecDeque<(Vec<u8>, Vec<Payload>)>> {
        Some(&mut self.nodes[to.index()].ends.get_mut(&from)?.inbox)
    }

    /// Lets every member take what has arrived and answer it. False if nothing happened.
    pub fn round(&mut self) -> bool {
        self.try_round().expect(STORE)
    }

    /// The same, but it ends at the first engine that finds its store damaged.
    pub fn try_round(&mut self) -> Result<bool, StoreError> {
        let mut members = self.roster.ids().iter();
        members.try_fold(false, |active, member| Ok(self.turn(member)? | active))
    }

    /// Runs until nothing more happens without time passing.
    pub fn settle(&mut self) {
        while self.round() {}
    }

    /// Runs while the clock moves on by `span`, from one timer to the next.
    pub fn run_for(&mut self, span: Duration) {
        let end = self.now + span;
        self.settle();
        while self.now < end {
            let timers = self
                .nodes
                .iter()
                .filter_map(|node| node.engine.as_ref()?.next_wake());
            self.now = timers
                .min()
                .map_or(end, |at| at.clamp(self.now + Duration::from_micros(1), end));
            self.settle();
        }
    }

    /// A request for one document.
    pub fn request(presenter: MemberId, document: &[u8]) -> SignRequest {
        let documents = vec![Document {
            name: b"document".to_vec(),
            length: document.len() as u64,
        }];
        SignRequest::new(presenter, documents, Payload::new(document.to_vec()))
    }

    /// Passes a request to a signer without running the network.
    pub fn submit(&mut self, signer: MemberId, request: SignRequest) -> RequestId {
        let id = self.next_request();
        self.engine(signer).sign(id, request).expect(STORE);
        id
    }

    /// The answer to a request, if it has come.
    pub fn signed(
        &self,
        signer: MemberId,
        id: RequestId,
    ) -> Option<Result<Arc<Envelope>, Refusal>> {
        self.events(signer)
            .iter()
            .rev()
            .find_map(|event| match event {
                Event::Signed(other, answer) if *other == id => Some(answer.clone()),
                _ => None,
            })
    }

    /// Signs a document without sending it, and settles. `None` if no slot could be had.
    pub fn sign(
        &mut self,
        signer: MemberId,
        presenter: MemberId,
        document: &[u8],
    ) -> Option<Arc<Envelope>> {
        let id = self.submit(signer, Self::request(presenter, document));
        self.settle();
        self.signed(signer, id)?.ok()
    }

    /// Has the signature's presenter present it with `document`, and settles.
    pub fn present(&mut self, envelope: &Arc<Envelope>, document: &[u8]) -> Result<(), Refusal> {
        let presenter = self
            .roster
            .find(&envelope.header.slot.presenter)
            .ok_or(Refusal::NoSuchPresenter)?;
        let id = self.next_request();
        self.engine(presenter)
            .present(id, envelope.clone(), Payload::new(document.to_vec()))
            .expect(STORE);
        self.settle();
        let answer = self
            .events(presenter)
            .iter()
            .rev()
            .find_map(|event| match event {
                Event::Presented(other, answer) if *other == id => Some(answer.clone()),
                _ => None,
            });
        answer.expect("every presentation is answered")
    }

    /// A member's ledger entry for a slot.
    pub fn entry(&mut self, member: MemberId, slot: &SlotName) -> Option<Entry> {
        ledger::entry(self.store(member), slot).expect(STORE)
    }

    /// Every member's verdict on a slot, in roster order.
    pub fn verdicts(&mut self, slot: &SlotName) -> Vec<Option<Verdict>> {
        self.roster
            .ids()
            .iter()
            .map(|member| self.entry(member, slot)?.verdict)
            .collect()
    }

    /// The documents that a member keeps for a slot.
    pub fn document(&mut self, member: MemberId, slot: &SlotName) -> Option<Vec<u8>> {
        let payload = self
            .entry(member, slot)?
            .payload(self.store(member))
            .expect(STORE)?;
        let mut bytes = Vec::new();
        let mut sink = |piece: &[u8]| std::io::Write::write_all(&mut bytes, piece);
        payload.read(0, payload.length(), &mut sink).ok()?;
        Some(bytes)
    }

    fn next_request(&mut self) -> RequestId {
        self.requests += 1;
        RequestId(self.requests)
    }

    fn clock(&self, member: MemberId) -> Now {
        let skew = self.nodes[member.index()].skew;
        Now {
            steady: self.now,
            wall: Timestamp((START + self.now.as_secs()).saturating_add_signed(skew)),
        }
    }

    fn turn(&mut self, member: MemberId) -> Result<bool, StoreError> {
        let (now, node) = (self.clock(member), &mut self.nodes[member.index()]);
        let Some(engine) = &mut node.engine else {
            return Ok(false);
        };
        engine.set_time(now);
        let (room, mut active) = (node.room.unwrap_or(u64::MAX), false);
        engine.set_room(room);
        for (&peer, end) in &mut node.ends {
            while let Some((record, payloads)) = end.inbox.pop_front() {
                let digest = |payload: Payload| {
                    let digest = engine.link_digest(peer, &payload)?;
                    Some(match payload.length() {
                        length if length > room => (Payload::declined(length), digest),
                        _ => (payload, digest),
                    })
                };
                let payloads = payloads.into_iter().filter_map(digest).collect();
                engine.on_record(end.connection, &record, payloads)?;
                active = true;
            }
        }
        while let jobs = engine.advance()?
            && !jobs.is_empty()
        {
            for job in jobs {
                engine.on_hashed(job.run()?)?;
            }
        }
        if let Some(tamper) = &mut node.tamper {
            for peer in self.roster.ids().iter() {
                for parcel in engine.take_outbox(peer) {
                    tamper(engine, peer, parcel)
                        .into_iter()
                        .for_each(|parcel| engine.put_back(peer, parcel));
                }
            }
        }
        let outputs = engine.flush()?;
        active |= !outputs.is_empty();
        outputs
            .into_iter()
            .for_each(|output| self.carry_out(member, output));
        Ok(active)
    }

    fn is_current(&self, member: MemberId, connection: Connection) -> bool {
        self.nodes[member.index()]
            .ends
            .get(&connection.peer())
            .is_some_and(|end| end.connection == connection)
    }

    fn carry_out(&mut self, member: MemberId, output: Output) {
        match output {
            Output::Transmit {
                connection,
                record,
                payloads,
            } if self.is_current(member, connection) => {
                self.payload_bytes += payloads.iter().map(|payload| payload.length()).sum::<u64>();
                if let Some(queue) = self.in_transit(member, connection.peer()) {
                    queue.push_back((record, payloads));
                }
            }
            Output::Close { connection } if self.is_current(member, connection) => {
                self.connect(member, connection.peer());
            }
            Output::Draw { connection, demand } => {
                let keys = self.keys.draw(member, connection.peer(), demand);
                self.engine(member).on_drawn(connection, keys).expect(STORE);
            }
            Output::Fetch {
                connection,
                tickets,
            } => {
                let keys = self.keys.fetch(connection.peer(), member, &tickets);
                self.engine(member)
                    .on_fetched(connection, keys)
                    .expect(STORE);
            }
            Output::Event(event) => self.nodes[member.index()].events.push(event),
            Output::Transmit { .. } | Output::Keyed { .. } | Output::Close { .. } => {}
        }
    }
}
