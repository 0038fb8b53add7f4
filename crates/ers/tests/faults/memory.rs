//! A benchmark: the peak memory of a node while one member floods it in all that member's lanes.
//!
//! p0 is a real process. The test plays all the others, so that it can bring the worst about at
//! once: the last member floods, and the rest pass on what it signs, as presenters and voters do.

use std::{
    sync::{Arc, mpsc},
    thread::sleep,
    time::{Duration, Instant},
};

use ers_core::{
    Bits, Document, Engine, Envelope, Header, MAX_DOCUMENTS, MemberId, Payload, Roster, RunId,
    Timestamp,
    testnet::{Lane, Message, Role, SlotId},
};

use crate::{
    common::{Net, PATIENCE, eventually},
    puppet::{Puppet, Turn},
    setting,
};

const NODE: MemberId = MemberId(0);
const CEILING_MIB: u64 = 256;
/// The largest documents that a node keeps in memory.
const DOCUMENT_BYTES: usize = (1 << 20) - 1;
/// Long enough for the bodies of a round to count as stuck.
const ROUND: Duration = Duration::from_secs(4);

type Order = Box<dyn FnOnce(&mut Turn<'_>) + Send>;

struct Flood {
    /// The puppets of p1 and up.
    puppets: Vec<(mpsc::Sender<Order>, Puppet)>,
    net: Net,
    roster: Arc<Roster>,
    flooder: MemberId,
    documents: Payload,
    started: Instant,
}

fn slot(signer: MemberId, presenter: MemberId, counter: u64) -> SlotId {
    let (lane, run) = (Lane { signer, presenter }, RunId(1));
    SlotId { lane, run, counter }
}

fn opening(engine: &Engine) -> Bits {
    Bits::zeros(engine.roster().parameters().opening_bits())
}

impl Flood {
    fn start(receivers: u16, policy: &str) -> Self {
        let mut net = Net::init(receivers, &["--policy", policy]);
        let roster = Arc::new(ers_node::read_roster(&net.path("net/roster.toml")).unwrap());
        let flooder = MemberId(receivers as u8);
        let play = |member: &String| {
            let me = roster.find(&member.parse().unwrap()).unwrap();
            let (orders, inbox) = mpsc::channel::<Order>();
            let conduct = move |mut turn: Turn<'_>| {
                // The flooder does not acknowledge what it has signed.
                for parcel in turn.engine.take_outbox(NODE) {
                    if !matches!(parcel.message, Message::Done(slot) if me == flooder && slot.lane.signer == me)
                    {
                        turn.engine.inject(NODE, parcel);
                    }
                }
                let up = turn.engine.link_status(NODE).state == ers_core::LinkState::Up;
                if up && turn.drained && turn.engine.outbox_len(NODE) == 0 {
                    inbox
                        .try_recv()
                        .into_iter()
                        .for_each(|order| order(&mut turn));
                }
            };
            (orders, Puppet::start(&net, member, conduct))
        };
        let puppets = net.members[1..].iter().map(play).collect();
        net.start("kms");
        net.start("p0");
        net.await_ready("p0");
        Self {
            puppets,
            net,
            roster,
            flooder,
            documents: Payload::new(vec![7; DOCUMENT_BYTES]),
            started: Instant::now(),
        }
    }

    /// Has a member act once it has sent all that it was told to before.
    fn order(&self, member: MemberId, order: impl FnOnce(&mut Turn<'_>) + Send + 'static) {
        let (orders, _) = &self.puppets[member.index() - 1];
        orders.send(Box::new(order)).unwrap();
    }

    fn say(
        &self,
        member: MemberId,
        messages: impl FnOnce(&Engine) -> Vec<Message> + Send + 'static,
    ) {
        self.order(member, |turn| {
            for message in messages(turn.engine) {
                turn.engine.inject(NODE, message.into());
            }
            turn.engine.inject(NODE, Message::Poke.into());
        });
    }

    fn await_sent(&self) {
        for member in self.roster.ids().without(NODE).iter() {
            let (done, sent) = mpsc::channel();
            self.order(member, move |_| _ = done.send(()));
            let link = || self.net.status("p0")["links"][member.index() - 1].take();
            assert!(sent.recv_timeout(PATIENCE).is_ok(), "blocked: {}", link());
        }
    }

    /// The members that neither flood nor are measured.
    fn others(&self) -> impl Iterator<Item = MemberId> + use<> {
        (1..self.flooder.0).map(MemberId)
    }

    /// A slot in each lane in which the flooder can have a body sent to the node.
    fn slots(&self, counter: u64) -> Vec<SlotId> {
        let both = |other| [(self.flooder, other), (other, self.flooder)];
        let lanes = self.others().flat_map(both);
        lanes.map(|(s, p)| slot(s, p, counter)).collect()
    }

    /// As many documents as a signature can have, whose names fill the header if `long`.
    fn envelope(&self, slot: SlotId, long: bool) -> Arc<Envelope> {
        let (parameters, time) = (self.roster.parameters(), Timestamp(u32::MAX.into()));
        let name = vec![b'n'; if long { 102 } else { 1 }];
        let mut documents = vec![Document { name, length: 0 }; MAX_DOCUMENTS];
        documents[0].length = DOCUMENT_BYTES as u64;
        self.roster.admit(&documents, "").unwrap();
        let mut header = Header {
            network: self.roster.network().clone(),
            slot: slot.name(&self.roster),
            time,
            expires: time,
            comment: String::new(),
            documents,
        };
        if setting("ERS_FLOOD_SHARED", 0) == 1 {
            // The first document becomes the index, in which each of the others is a call.
            header.time = Timestamp(u64::MAX);
            header.documents.swap(0, 1);
            header
                .documents
                .iter_mut()
                .for_each(|d| d.name.truncate(99));
            header.documents[0].name = [0, 0, 1].repeat(MAX_DOCUMENTS - 1);
        }
        Arc::new(Envelope {
            header,
            signature: Bits::zeros(parameters.signature_bits()),
            delivery_tag: Bits::zeros(parameters.delivery_tag_bits()),
        })
    }

    fn present(&self, slot: SlotId, envelope: Arc<Envelope>) {
        let documents = self.documents.clone();
        self.order(slot.lane.presenter, |Turn { engine, .. }| {
            let parcel = engine.body_parcel(NODE, Role::Send, envelope, documents);
            engine.inject(NODE, parcel.unwrap());
        });
    }

    /// Has the node decide a slot on the others' READYs.
    fn decide(&self, slot: SlotId, long: bool) {
        let decided = || self.net.status("p0")["ledger_sequence"].as_u64().unwrap();
        let (before, envelope) = (decided(), self.envelope(slot, long));
        self.present(slot, envelope.clone());
        let quorum = 2 * self.roster.parameters().tolerated() + 1;
        for voter in self
            .others()
            .filter(|&m| m != slot.lane.signer)
            .take(quorum)
        {
            let (envelope, documents) = (envelope.clone(), self.documents.clone());
            self.say(voter, move |engine| {
                let fingerprint = engine.link_fingerprint(NODE, &envelope, &documents);
                vec![
                    Message::Ready(slot, fingerprint),
                    Message::ReadyOpening(slot, opening(engine)),
                ]
            });
        }
        eventually("it has decided", || (decided() > before).then_some(()));
        for other in self.others() {
            self.say(other, move |_| vec![Message::Done(slot)]);
        }
    }

    /// More early votes of every kind than the quota takes, in the lanes of others.
    fn vote_early(&self) {
        let lane = |signer| (1..=2100).map(move |counter| slot(signer, MemberId(1), counter));
        let slots: Vec<_> = self.others().skip(1).take(8).flat_map(lane).collect();
        let mut envelope = Envelope::clone(&self.envelope(slots[0], false));
        envelope.header.documents.clear();
        for slots in slots.chunks(300).map(<[_]>::to_vec) {
            let envelope = envelope.clone();
            self.say(self.flooder, move |engine| {
                let body = engine.link_fingerprint(NODE, &envelope, &Payload::new(vec![]));
                let votes = |slot| {
                    [
                        Message::Echo(slot, body.clone().unwrap()),
                        Message::Ready(slot, None),
                        Message::EchoOpening(slot, opening(engine)),
                        Message::ReadyOpening(slot, opening(engine)),
                    ]
                };
                slots.into_iter().flat_map(votes).collect()
            });
        }
    }

    /// A word that wakes all earlier bodies, a request to resend every lane, and a new body in each.
    fn round(&self, number: u64) {
        let (earlier, slots) = ((1..number).flat_map(|n| self.slots(n)), self.slots(number));
        let resend = slots.iter().map(|slot| Message::Resend(slot.lane));
        let messages = earlier.map(Message::Done).chain(resend).collect();
        let envelopes: Vec<_> = slots
            .iter()
            .map(|&slot| self.envelope(slot, true))
            .collect();
        self.say(self.flooder, |_| messages);
        for (slot, envelope) in slots.into_iter().zip(envelopes) {
            self.present(slot, envelope);
        }
        self.await_sent();
        sleep(ROUND);
    }

    /// Prints the node's peak resident memory so far, and returns it in MiB.
    fn report(&self, after: &str) -> u64 {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.net.pid("p0"))).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        let peak = line
            .unwrap()
            .trim_end_matches("kB")
            .trim()
            .parse::<u64>()
            .unwrap()
            >> 10;
        let seconds = self.started.elapsed().as_secs();
        println!("{peak:5} MiB after {after} ({seconds} s)");
        peak
    }
}

/// `ERS_FLOOD_RECEIVERS` is N, at least 11, and `ERS_FLOOD_ROUNDS` the number of bodies in each lane.
/// With `ERS_FLOOD_SHARED=1` each body is packed with calls.
#[test]
#[ignore = "a benchmark"]
fn peak_memory_under_one_flooding_member() {
    let receivers = setting("ERS_FLOOD_RECEIVERS", 31);
    let rounds = setting("ERS_FLOOD_ROUNDS", 3);
    let policy = std::env::var("ERS_FLOOD_POLICY").unwrap_or("threshold".to_owned());
    let flood = Flood::start(receivers as u16, &policy);
    let (flooder, lanes) = (flood.flooder, flood.slots(0).len());
    println!("N = {receivers}, {policy}, {rounds} rounds in {lanes} lanes");
    flood.report("the links came up");

    // Under `sealed` a node that was not dealt a slot does not decide it.
    let (decides, old) = (policy == "threshold", slot(MemberId(1), flooder, 1 << 32));
    if decides {
        flood.decide(old, false);
        for presenter in flood.others() {
            flood.decide(slot(flooder, presenter, 0), true);
        }
        flood.report("a decided signature in each of the flooder's lanes as signer");
    }
    flood.vote_early();
    flood.await_sent();
    sleep(ROUND);
    flood.report("early votes");
    for number in 1..=rounds {
        flood.round(number);
        flood.report(&format!("round {number} of bodies, waking and resending"));
    }
    // It asks for an old body again and again, and reads nothing.
    if decides {
        flood.order(flooder, move |turn| {
            turn.reading.send_replace(false);
            for message in (0..400).flat_map(|_| [Message::Done(old), Message::Want(old)]) {
                turn.engine.inject(NODE, message.into());
            }
        });
        for slot in flood.slots(rounds + 1).into_iter().step_by(2) {
            flood.present(slot, flood.envelope(slot, true));
        }
        sleep(4 * ROUND);
    }
    let peak = flood.report("the whole flood");
    let verdict = if peak <= CEILING_MIB { "met" } else { "missed" };
    println!("the ceiling of {CEILING_MIB} MiB is {verdict}");
}
