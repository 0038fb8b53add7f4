//! What passes between an [`Engine`](crate::Engine) and whoever drives it.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use crate::{
    Closure, Connection, DigestHasher, Document, Envelope, MemberId, MemberSet, Name, Opinion,
    Payload, SlotName, Timestamp, Unfit,
    key::{Demand, KeyTicket},
    ledger::Entry,
};

/// A node's own limits. They can delay a verdict, and never change one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The most key that each link draws ahead for slots, and the most for its pads. A busy link
    /// holds twice this in each direction; a quiet one holds a few thousand bits.
    pub reserve_bits: u64,
    /// The most slots dealt ahead for each presenter. Each takes about 100 bytes of memory, and
    /// under `threshold` 100 more for each receiver.
    pub max_spare_slots: usize,
    /// The most slots without a vote that are stored for each signer, about 150 bytes of disk each.
    pub max_unused_slots: usize,
    /// After a burst of one window, each lane gets one first ECHO in this time. It bounds
    /// the key that a flooding member can make this node spend on links to the others.
    pub echo_interval: Duration,
    /// After a burst of `signer_burst`, all lanes of one signer together get one first ECHO in this
    /// time, and take turns. Zero sets no limit.
    pub signer_interval: Duration,
    /// How many first ECHOs a signer that has been quiet gets at once. Zero counts as one.
    pub signer_burst: u32,
    /// After a second's worth, each lane gets first ECHOs for one call of shared slots in this time.
    /// It bounds how fast a flooding member can make the ledger grow.
    pub call_interval: Duration,
    /// After a burst of eight, each link starts one epoch in this time.
    pub epoch_interval: Duration,
    /// How long a message waits for others to share its frame while the link's key is short.
    pub fill_delay: Duration,
    /// The same while key is plentiful and many signatures are in flight.
    pub busy_delay: Duration,
    /// How long a body may stall before another receiver is asked for it.
    pub fetch_grace: Duration,
    /// How long a slot may stand still before it counts as stuck and moves to the disk. Each
    /// 4 MiB of its documents add a second.
    pub stuck_after: Duration,
    /// The most stuck slots in each lane. They take no memory. A peer's votes on three times as many
    /// are kept, so all nodes should have the same value.
    pub max_stuck_slots: usize,
    /// Whether documents are kept after every member has acknowledged their verdict.
    pub archive: bool,
    /// Each member's questions about the ledger get one answer in this time. An answer counts once
    /// more for each 256 rows and each MiB that it takes.
    pub question_interval: Duration,
    /// The members that may have entries from before they joined.
    pub share_history: MemberSet,
    /// The free space below which new documents wait, unless the driver is to choose. The engine
    /// has no disk to look at, and goes by [`Engine::set_room`](crate::Engine::set_room).
    pub min_free_bytes: Option<u64>,
    /// The most bytes of documents for each signer. A body gets no first ECHO while it would exceed
    /// this, together with the signer's `valid` documents and its own lane's others.
    pub quota: Option<u64>,
    /// The signers that have another quota.
    pub signer_quotas: BTreeMap<Name, u64>,
    /// How long documents are kept after their verdict, both by the calendar and in running time.
    /// [`Engine::tidy`](crate::Engine::tidy) drops them.
    pub retention: Option<Duration>,
}

impl Settings {
    /// A signer's quota, if it has one.
    pub fn quota_of(&self, signer: &Name) -> Option<u64> {
        self.signer_quotas.get(signer).copied().or(self.quota)
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            reserve_bits: 32_768,
            max_spare_slots: 256,
            max_unused_slots: 100_000,
            echo_interval: Duration::from_millis(10),
            signer_interval: Duration::ZERO,
            signer_burst: 8,
            call_interval: Duration::from_micros(20),
            epoch_interval: Duration::from_secs(1),
            fill_delay: Duration::from_millis(100),
            busy_delay: Duration::from_millis(2),
            fetch_grace: Duration::from_secs(2),
            stuck_after: Duration::from_secs(3),
            max_stuck_slots: 1024,
            archive: true,
            min_free_bytes: None,
            quota: None,
            retention: None,
            signer_quotas: BTreeMap::new(),
            question_interval: Duration::from_millis(5),
            share_history: MemberSet::default(),
        }
    }
}

/// The caller's name for one request to sign or present.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub u64);

/// Documents to sign.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SignRequest {
    /// Who is to present the signature.
    pub presenter: MemberId,
    /// Whether the next member whose link is up takes the place of a `presenter` that is out of
    /// reach. A retry then gets the earlier signature whoever presents that.
    pub any_presenter: bool,
    /// The documents' names and lengths.
    pub documents: Vec<Document>,
    /// The documents' bytes.
    pub payload: Payload,
    /// A comment to sign with them.
    pub comment: String,
    /// Whether to hand documents and signature to the presenter over the link.
    pub send: bool,
    /// Whether, with `send`, it may share a slot with other requests. It then keeps a name, a
    /// signature file and a ledger entry of its own, but cannot be presented by hand. Sharing needs
    /// a roster of version 2, and documents of at most 1 MiB.
    pub share: bool,
    /// A request with a key that was used before gets the earlier signature, and takes no slot.
    pub idempotency_key: Option<String>,
    /// Who asks. Requesters take turns for slots, and [`Requesters`](crate::Requesters) has the name
    /// afterwards. It is not signed, and no peer learns it.
    pub requester: Option<Name>,
}

impl SignRequest {
    /// A request without a comment, whose signature the caller passes on.
    pub fn new(presenter: MemberId, documents: Vec<Document>, payload: Payload) -> Self {
        Self {
            presenter,
            any_presenter: false,
            documents,
            payload,
            comment: String::new(),
            send: false,
            share: false,
            idempotency_key: None,
            requester: None,
        }
    }
}

/// Why a request was not carried out. No slot was spent or spoiled.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The roster does not allow the documents or the envelope.
    #[error(transparent)]
    Unfit(#[from] Unfit),
    /// The presenter must be another member.
    #[error("the presenter must be another member than the signer")]
    NoSuchPresenter,
    /// The idempotency key belongs to another request.
    #[error("the idempotency key was used for other documents")]
    KeyReused,
    /// Another member is the slot's presenter.
    #[error("only the slot's presenter can present it")]
    NotPresenter,
    /// The signature is that of a call in a shared slot.
    #[error("the signature shares its slot with others, so only its signer's node can present it")]
    Shared,
    /// The delivery tag failed.
    #[error("the documents or the header are not those that were signed")]
    Mismatch,
    /// This node does not hold the slot.
    #[error(
        "this node does not hold the signature's slot: it was never dealt, or expired long ago"
    )]
    UnknownSlot,
    /// The slot has expired.
    #[error("the signature could be presented until {0}")]
    Expired(Timestamp),
    /// The slot was voided.
    #[error(
        "the signature's slot is void on this node, which was restored or moved to a new roster"
    )]
    Void,
    /// Too many presentations wait. The same request can succeed later.
    #[error("too many signatures of this signer are waiting to be presented")]
    Busy,
    /// The node could not read back the documents that it was given. A slot may have been spent.
    #[error("the documents changed on this node's disk before it had hashed them")]
    Damaged,
}

/// Why the other members cannot be asked about their ledgers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CannotAsk {
    /// Version 1 has no messages for it.
    #[error("witnesses need a roster of version 2")]
    Version1,
    /// The error bound would pass epsilon.
    #[error("the roster's epsilon leaves no room for the error term of witnesses")]
    Epsilon,
    /// One sync or audit runs at a time.
    #[error("a sync or an audit is under way")]
    Busy,
    /// The file is longer than the roster allows, or the header longer than any roster does.
    #[error("the file or its signature is longer than a link may carry")]
    TooLarge,
}

/// Something that a member did wrong, as authenticated messages show.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// A message that no honest node makes.
    #[error("sent a malformed message")]
    Malformed,
    /// A message that is not this member's to send.
    #[error("sent a message that is not its to send")]
    OutOfRole,
    /// Two different bodies or openings from the presenter.
    #[error("presented two different bodies or openings for one slot")]
    Equivocation,
    /// Two different votes, shares or verdicts.
    #[error("voted twice in different ways")]
    DoubleVote,
    /// A signer handed over documents that fail its own delivery tag.
    #[error("handed over documents that fail their delivery tag")]
    BadDelivery,
    /// A share that is off the decoded polynomial. The signer may have dealt it so.
    #[error("sent a wrong share, unless the signer dealt it so")]
    WrongShare,
    /// An opening that fails this node's check. The signer may have dealt this node a bad one.
    #[error("broadcast a wrong opening, unless the signer dealt a bad slot")]
    WrongOpening,
}

impl Fault {
    /// Whether no one else can be to blame.
    pub fn is_proven(self) -> bool {
        !matches!(self, Self::WrongShare | Self::WrongOpening)
    }
}

/// Something that happened, and is durable.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// An epoch has started.
    LinkUp {
        /// With whom.
        peer: MemberId,
    },
    /// A connection has ended.
    LinkDown {
        /// With whom.
        peer: MemberId,
        /// Why.
        closure: Closure,
    },
    /// A member misbehaved.
    Fault {
        /// Who.
        member: MemberId,
        /// How.
        fault: Fault,
    },
    /// The answer to [`Engine::sign`](crate::Engine::sign).
    Signed(RequestId, Result<Arc<Envelope>, Refusal>),
    /// The answer to [`Engine::present`](crate::Engine::present). Success means that the slot is
    /// under way or decided, perhaps with other documents, so compare with its ledger entry.
    Presented(RequestId, Result<(), Refusal>),
    /// The ledger has a new or newly decided entry.
    Recorded(Entry),
    /// This node will give no verdict for a slot, because the opening fails its seal.
    Voided(SlotName),
    /// A signature's documents have changed on this node's disk, or cannot be read. The node asks
    /// the others for them.
    Damaged(SlotName),
    /// It has got them again.
    Repaired(SlotName),
    /// A signature has stopped making progress, and has left its lane's window. It can still be decided.
    Stuck {
        /// Which.
        slot: SlotName,
        /// For whom it waits.
        awaited: MemberSet,
    },
    /// This node has heard which names are taken, and no longer counts among the t.
    NamesLearnt,
    /// The answer to [`Engine::ask`](crate::Engine::ask).
    Asked(RequestId, Opinion),
    /// A sync or an audit has come to its end.
    Surveyed,
    /// This node has reached its own verdict on a slot, and witnesses had given it another entry.
    Contradicted(SlotName),
}

/// What the driver must do, in this order.
#[derive(Debug)]
#[non_exhaustive]
#[allow(
    clippy::large_enum_variant,
    reason = "outputs live only from a flush until they are carried out"
)]
pub enum Output {
    /// Send a record with its payloads.
    Transmit {
        /// Where.
        connection: Connection,
        /// The record.
        record: Vec<u8>,
        /// The documents that travel with it.
        payloads: Vec<Payload>,
    },
    /// From now on, hash each payload that arrives on the connection with a clone of `hasher`.
    Keyed {
        /// Where.
        connection: Connection,
        /// The hasher.
        hasher: DigestHasher,
    },
    /// Close the connection, after what was queued on it.
    Close {
        /// Which.
        connection: Connection,
    },
    /// Draw fresh key, as the master, and answer with [`Engine::on_drawn`](crate::Engine::on_drawn).
    Draw {
        /// For which link.
        connection: Connection,
        /// How much.
        demand: Demand,
    },
    /// Fetch what the peer drew, and answer with [`Engine::on_fetched`](crate::Engine::on_fetched).
    Fetch {
        /// For which link.
        connection: Connection,
        /// Which keys.
        tickets: Vec<KeyTicket>,
    },
    /// Tell whoever is interested.
    Event(Event),
}

/// The outputs that wait for the next commit.
#[derive(Default)]
pub(crate) struct Outputs(Vec<Output>);

impl Outputs {
    pub(crate) fn push(&mut self, output: Output) {
        self.0.push(output);
    }

    pub(crate) fn emit(&mut self, event: Event) {
        self.push(Output::Event(event));
    }

    pub(crate) fn blame(&mut self, member: MemberId, fault: Fault) {
        self.emit(Event::Fault { member, fault });
    }

    pub(crate) fn take(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.0)
    }
}
