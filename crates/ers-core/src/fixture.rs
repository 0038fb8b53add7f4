//! What the unit tests of the engine's parts share: one member's surroundings, with all links up.

use std::{sync::Arc, time::Duration};

use crate::{
    Bits, Context, Disk, Document, Envelope, Event, Fault, FingerprintHasher, Header, Lane, Links,
    MemberId, Now, Output, Outputs, Payload, Policy, RunId, Settings, SlotId, Terms, Timestamp,
    engine::{
        body::Body,
        jobs::{Jobs, Purpose, Results},
    },
    message::Message,
    protocol::secret::{HashKey, OneTime},
    testnet::{self, MemoryStore, SeededEntropy},
};

pub(crate) const P: [MemberId; 5] = [
    MemberId(0),
    MemberId(1),
    MemberId(2),
    MemberId(3),
    MemberId(4),
];
pub(crate) const LANE: Lane = Lane {
    signer: P[0],
    presenter: P[1],
};

pub(crate) fn slot(counter: u64) -> SlotId {
    SlotId {
        lane: LANE,
        run: RunId(7),
        counter,
    }
}

pub(crate) struct Site {
    pub(crate) cx: Context,
    pub(crate) store: MemoryStore,
    pub(crate) disk: Disk,
    pub(crate) links: Links,
    pub(crate) jobs: Jobs,
    pub(crate) out: Outputs,
    pub(crate) entropy: SeededEntropy,
}

impl Site {
    /// Member `me` of five, with key for some dozens of slots on each link.
    pub(crate) fn new(policy: Policy, me: usize) -> Self {
        let terms = Terms {
            policy,
            allow_forgeable: policy == Policy::Paper,
            ..Terms::default()
        };
        let cx = Context {
            roster: testnet::roster(terms, 4).unwrap(),
            me: P[me],
            settings: Settings::default(),
            now: Now {
                steady: Duration::from_secs(100),
                wall: Timestamp(1_800_000_000),
            },
            sure_time: Timestamp(0),
            room: u64::MAX,
            alarm: None.into(),
        };
        let (store, key) = (
            MemoryStore::default(),
            OneTime::new(Bits::from_word(77, 128)),
        );
        let fingerprinter = FingerprintHasher::new(&HashKey::new(key));
        Self {
            disk: Disk::open(Box::new(store.clone()), fingerprinter.clone()).unwrap(),
            links: Links::connected(&cx, 4096),
            jobs: Jobs::new(fingerprinter),
            out: Outputs::default(),
            entropy: SeededEntropy::new(1),
            cx,
            store,
        }
    }

    pub(crate) fn wait(&mut self, seconds: u64) {
        self.cx.now.steady += Duration::from_secs(seconds);
        self.cx.now.wall.0 += seconds;
        self.cx.alarm.set(None);
    }

    /// Takes the messages that wait for a peer.
    pub(crate) fn sent(&mut self, peer: usize) -> Vec<Message> {
        let parcels = self.links[P[peer]].epoch_mut().unwrap().take_outbox();
        parcels.into_iter().map(|parcel| parcel.message).collect()
    }

    pub(crate) fn events(&mut self) -> Vec<Event> {
        let event = |output| match output {
            Output::Event(event) => Some(event),
            _ => None,
        };
        self.out.take().into_iter().filter_map(event).collect()
    }

    pub(crate) fn faults(&mut self) -> Vec<(MemberId, Fault)> {
        let fault = |event| match event {
            Event::Fault { member, fault } => Some((member, fault)),
            _ => None,
        };
        self.events().into_iter().filter_map(fault).collect()
    }

    /// Runs the jobs that were started.
    pub(crate) fn hash(&mut self) -> Vec<(Purpose, Results)> {
        let jobs = self.jobs.take_new().into_iter();
        jobs.map(|job| self.jobs.finish(job.run().unwrap()).unwrap())
            .collect()
    }

    /// A body of one document, whose tags are zeros.
    pub(crate) fn body(&self, slot: SlotId, bytes: &[u8]) -> Body {
        let (cx, length) = (&self.cx, bytes.len() as u64);
        let envelope = Arc::new(Envelope {
            header: Header {
                network: cx.roster.network().clone(),
                slot: slot.name(&cx.roster),
                time: cx.now.wall,
                expires: cx.now.wall.plus(cx.lifetime()),
                comment: String::new(),
                documents: vec![Document {
                    name: b"a".to_vec(),
                    length,
                }],
            },
            signature: Bits::zeros(cx.parameters().signature_bits()),
            delivery_tag: Bits::zeros(cx.parameters().delivery_tag_bits()),
        });
        Body {
            envelope,
            payload: Payload::new(bytes.to_vec()),
        }
    }
}
