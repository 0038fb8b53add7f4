//! What the API's routes do, apart from HTTP.

mod archive;
mod ask;
mod comparison;
mod export;
mod history;
mod ledger;
mod misfit;
mod notices;
mod outcome;
mod pairing;
mod pruning;
mod sign;
mod status;
mod surveys;
mod upkeep;
mod verify;
mod waiting;

use std::{
    collections::HashMap,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use ers_core::{
    Document, FingerprintHasher, MemberId, Name, Payload, RequestId, Roster, RosterVersion,
    SlotName,
};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use tokio::{
    sync::{Semaphore, watch},
    time::Instant,
};

pub(crate) use self::notices::span;
pub(crate) use self::{notices::TO_VERSION_2, pairing::Given, verify::Intent};
use crate::{
    Error, ErrorCode, Reloader,
    api::{DEFAULT_TIMEOUT_SECONDS, MAX_TIMEOUT_SECONDS},
    driver::{Clock, Handle, Readiness},
    spool::Spool,
    tokens::Tokens,
    transport::Traffic,
    vitals::Vitals,
};

/// The large uploads that are read at a time. Others wait their turn.
const UPLOADS: usize = 32;

pub(crate) struct Counters {
    requests: AtomicU64,
    pub(crate) uploads: Semaphore,
    /// From the end of an upload to the verdict that it started.
    pub(crate) latency: Histogram,
    readings: history::Readings,
}

impl Default for Counters {
    fn default() -> Self {
        let latency = Histogram::new(exponential_buckets(0.001, 2.0, 16));
        Self {
            requests: AtomicU64::new(0),
            uploads: Semaphore::new(UPLOADS),
            latency,
            readings: Default::default(),
        }
    }
}

pub(crate) struct Service {
    pub(crate) roster: Arc<Roster>,
    pub(crate) me: MemberId,
    pub(crate) clock: Clock,
    pub(crate) driver: Handle,
    pub(crate) spool: Arc<Spool>,
    /// The data directory.
    pub(crate) data: PathBuf,
    pub(crate) traffic: Arc<[Traffic]>,
    /// Each link's key source in words.
    pub(crate) sources: HashMap<MemberId, String>,
    pub(crate) fingerprinter: FingerprintHasher,
    pub(crate) decided: watch::Receiver<()>,
    pub(crate) counters: Counters,
    pub(crate) tokens: Tokens,
    pub(crate) vitals: Vitals,
    pub(crate) readiness: Readiness,
    pub(crate) reloader: Reloader,
}

/// The documents of one request: [`Document`]s to sign, or [`Given`] ones to verify.
pub(crate) struct Received<D = Document> {
    pub(crate) documents: Vec<D>,
    /// Their bytes, if they are to be signed or presented.
    pub(crate) payload: Option<Payload>,
    /// Whether the rest of the request was left unread, after a document that is too long to be signed.
    pub(crate) cut_short: bool,
}

impl Service {
    /// Whether a name is that of a call in a shared slot.
    fn is_call(&self, name: &SlotName) -> bool {
        self.roster.version() >= RosterVersion::V2 && name.shared_slot().is_some()
    }

    fn next_request(&self) -> RequestId {
        RequestId(self.counters.requests.fetch_add(1, Ordering::Relaxed))
    }
}

pub(crate) fn find_member(roster: &Roster, name: &Name) -> Result<MemberId, Error> {
    roster.find(name).ok_or_else(|| {
        let hint = format!("the members are {}", list(&roster.names(roster.ids())));
        Error::new(
            ErrorCode::UnknownMember,
            format_args!("the roster has no member {name}"),
            hint,
        )
    })
}

/// A request's time limit.
#[derive(Clone, Copy)]
pub(crate) struct Patience(Duration);

impl Patience {
    pub(crate) fn new(seconds: Option<f64>) -> Result<Self, Error> {
        match seconds.unwrap_or(DEFAULT_TIMEOUT_SECONDS) {
            seconds @ 0.0..=MAX_TIMEOUT_SECONDS => Ok(Self(Duration::from_secs_f64(seconds.abs()))),
            _ => Err(Error::bad_request(
                "the timeout is out of range",
                format_args!("give 0 to {MAX_TIMEOUT_SECONDS} seconds"),
            )),
        }
    }

    pub(crate) fn deadline(self) -> Instant {
        Instant::now() + self.0
    }
}

/// Names for a sentence.
pub(crate) fn list(names: &[Name]) -> String {
    const SHOWN: usize = 12;
    let shown = names
        .iter()
        .take(SHOWN)
        .map(Name::as_str)
        .collect::<Vec<_>>()
        .join(", ");
    if names.len() > SHOWN {
        format!("{shown} and {} more", names.len() - SHOWN)
    } else {
        shown
    }
}
