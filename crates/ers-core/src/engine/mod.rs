//! One member's whole protocol state, as a machine without socket, clock or disk of its own.

mod bodies;
mod catch_up;
mod dealer;
mod decide;
mod dispatch;
mod fetch;
mod handing;
mod holdings;
#[cfg(feature = "testnet")]
mod hooks;
mod instance;
mod jobs;
mod present;
mod progress;
pub(crate) mod records;
mod settling;
mod signer;
mod speak;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

pub use self::progress::{Progress, Stage, Standing};
use self::{
    catch_up::{Hearsay, Pace},
    dealer::Dealer,
    handing::Handing,
    instance::Instance,
    jobs::Jobs,
    settling::{Recent, Served},
    signer::Signer,
};
use crate::{
    Closure, Connection, Digest, Entropy, FingerprintHasher, KeyFailure, Lane, LinkStatus,
    MemberId, MemberSet, Now, OpenError, Output, Payload, Roster, RunId, Settings, SlotId,
    env::Env,
    key::Key,
    ledger::Journal,
    link::{Change, Link},
    maintenance,
    message::{Message, Parcel},
    store::{Store, StoreError},
    time::RateLimit,
};

/// With this many signatures in flight, frames wait a moment to fill.
const BUSY: usize = 16;

/// One member of a network.
///
/// A driver repeats three things. It calls [`set_time`](Self::set_time) and then passes in what
/// has happened. It calls [`advance`](Self::advance) and runs the jobs that this returns. It
/// calls [`flush`](Self::flush) and carries out the output. Only `flush` lets anything leave, and
/// it commits the store first, so every vote is durable before it is sent.
pub struct Engine {
    env: Env,
    links: Vec<Link>,
    journal: Journal,
    fingerprinter: FingerprintHasher,
    jobs: Jobs,
    next_sweep: Duration,

    /// The slots that this node is deciding as a receiver, or telling a peer about.
    instances: BTreeMap<SlotId, Box<Instance>>,
    /// The instances that have something new to act on.
    dirty: BTreeSet<SlotId>,
    /// The instances that wait for the window or the rate limit before their first ECHO.
    queued: BTreeSet<SlotId>,
    /// The instances that wait for a body, and so for a timer.
    starving: BTreeSet<SlotId>,
    recent: Recent,
    echo_rates: BTreeMap<Lane, RateLimit>,
    /// For each signer, the stored slots without a vote.
    unused_slots: Vec<usize>,
    /// The lanes in which shares found the quota full.
    refused_deals: BTreeSet<Lane>,
    hearsay: Vec<Hearsay>,
    paces: BTreeMap<(MemberId, Lane), Pace>,
    served: Vec<Served>,

    dealer: Dealer,
    signer: Signer,
    handing: Handing,
}

impl Engine {
    /// Starts member `me` on `store`, which is empty or was left by the same member.
    ///
    /// # Panics
    /// If `me` is not in the roster.
    pub fn open(
        roster: Arc<Roster>,
        me: MemberId,
        settings: Settings,
        mut store: Box<dyn Store>,
        mut entropy: Box<dyn Entropy>,
        now: Now,
    ) -> Result<Self, OpenError> {
        let identity = maintenance::identify(&mut *store, &roster, me, &mut *entropy)?;
        let members = roster.members().len();
        let mut engine = Self {
            links: roster.ids().iter().map(Link::new).collect(),
            journal: Journal::open(&mut *store)?,
            fingerprinter: FingerprintHasher::new(&identity.fingerprint_key),
            jobs: Jobs::default(),
            next_sweep: now.steady,
            instances: BTreeMap::new(),
            dirty: BTreeSet::new(),
            queued: BTreeSet::new(),
            starving: BTreeSet::new(),
            recent: Recent::default(),
            echo_rates: BTreeMap::new(),
            unused_slots: vec![0; members],
            refused_deals: BTreeSet::new(),
            hearsay: vec![Hearsay::default(); members],
            paces: BTreeMap::new(),
            served: vec![Served::default(); members],
            dealer: Dealer::new(RunId(entropy.id().map_err(StoreError::from)?), members),
            signer: Signer::default(),
            handing: Handing::default(),
            env: Env {
                roster_bytes: roster.encode(),
                roster,
                me,
                incarnation: identity.incarnation,
                settings,
                store,
                entropy,
                now,
                outputs: Vec::new(),
                must_sync: false,
                wake: None,
                changes: Vec::new(),
                keys_arrived: false,
            },
        };
        engine.load_votes()?;
        engine.sweep()?;
        Ok(engine)
    }

    /// Sets the time for the calls that follow.
    pub fn set_time(&mut self, now: Now) {
        self.env.now = now;
    }

    /// A connection to `peer` has opened. It replaces any other.
    ///
    /// # Panics
    /// If `peer` is not in the roster.
    pub fn on_connected(&mut self, peer: MemberId) -> Result<Connection, StoreError> {
        let connection = self.links[peer.index()].connect(&mut self.env)?;
        self.absorb_changes()?;
        Ok(connection)
    }

    /// A connection has ended.
    pub fn on_disconnected(&mut self, connection: Connection) -> Result<(), StoreError> {
        self.on_link(connection, |link, env| {
            link.close(env, Closure::Lost);
            Ok(())
        })
    }

    /// A record has arrived, with the payloads that travel with it.
    pub fn on_record(
        &mut self,
        connection: Connection,
        record: &[u8],
        payloads: Vec<(Payload, Digest)>,
    ) -> Result<(), StoreError> {
        let parcels = self.on_link(connection, |link, env| {
            link.on_record(env, record, payloads)
        })?;
        for parcel in parcels {
            // A message may end the epoch, and what follows it belongs to that epoch.
            if self.link(connection.peer()).is_up() {
                self.dispatch(connection.peer(), parcel)?;
            }
        }
        self.absorb_changes()
    }

    /// A long payload is still arriving, so its sender has not stalled.
    pub fn on_streaming(&mut self, connection: Connection) {
        self.links[connection.peer().index()].streamed_at = self.env.now.steady;
    }

    /// While a connection is congested, messages wait in the engine and share later frames.
    pub fn set_congested(&mut self, connection: Connection, congested: bool) {
        let link = &mut self.links[connection.peer().index()];
        if link.carries(connection) {
            link.set_congested(congested);
        }
    }

    /// The answer to [`Output::Draw`].
    pub fn on_drawn(
        &mut self,
        connection: Connection,
        keys: Result<Vec<Key>, KeyFailure>,
    ) -> Result<(), StoreError> {
        self.links[connection.peer().index()].count_drawn(keys.as_deref().unwrap_or_default());
        self.on_link(connection, |link, env| link.on_drawn(env, keys))
    }

    /// The answer to [`Output::Fetch`], with the keys in the order of their tickets.
    pub fn on_fetched(
        &mut self,
        connection: Connection,
        keys: Result<Vec<Key>, KeyFailure>,
    ) -> Result<(), StoreError> {
        self.links[connection.peer().index()].count_drawn(keys.as_deref().unwrap_or_default());
        self.on_link(connection, |link, env| link.on_fetched(env, keys))
    }

    /// Acts on everything that was passed in, and returns the hashing that this calls for. Give
    /// each result to [`on_hashed`](Self::on_hashed), now or later, and then advance again.
    pub fn advance(&mut self) -> Result<Vec<crate::Job>, StoreError> {
        self.env.wake = None;
        if self.next_sweep <= self.env.now.steady {
            self.sweep()?;
        }
        self.advance_signer()?;
        self.dirty.extend(&self.starving);
        loop {
            while let Some(slot) = self.dirty.pop_first() {
                self.advance_instance(slot)?;
            }
            self.admit_echoes()?;
            self.recall_refused_deals();
            self.advance_paces()?;
            if self.dirty.is_empty() {
                return Ok(self.jobs.take_new());
            }
        }
    }

    /// Commits the store, and returns what may now leave the node.
    pub fn flush(&mut self) -> Result<Vec<Output>, StoreError> {
        self.serve_wants()?;
        let busy = self.instances.len().max(self.handing.len()) >= BUSY;
        for link in &mut self.links {
            link.poll(&mut self.env, busy)?;
        }
        if !self.env.changes.is_empty() {
            self.absorb_changes()?;
            self.env.wake = Some(self.env.now.steady);
        }
        let durable = std::mem::take(&mut self.env.must_sync);
        self.env.store.commit(durable)?;
        Ok(std::mem::take(&mut self.env.outputs))
    }

    /// When to advance and flush again if nothing else happens, by the steady clock. Expired
    /// slots are cleared out whenever the engine advances, and set a timer only while a share waits
    /// for their room.
    pub fn next_wake(&self) -> Option<Duration> {
        self.env.wake
    }

    /// The roster.
    pub fn roster(&self) -> &Arc<Roster> {
        &self.env.roster
    }

    /// The hasher for checking documents against this node's ledger.
    pub fn fingerprinter(&self) -> FingerprintHasher {
        self.fingerprinter.clone()
    }

    /// The store, for reading the ledger. Right after a flush it shows only what is durable.
    pub fn store(&mut self) -> &mut dyn Store {
        &mut *self.env.store
    }

    /// The state of the link to `peer`.
    ///
    /// # Panics
    /// If `peer` is not in the roster.
    pub fn link_status(&self, peer: MemberId) -> LinkStatus {
        self.link(peer).status()
    }

    /// Asks every peer for the acknowledgements that wait for a frame to ride on. It costs two
    /// tags on each link, and lets an idle node prune its latest documents.
    pub fn collect_acknowledgements(&mut self) {
        for peer in self.env.roster.ids().iter() {
            self.send(peer, Message::Poke);
        }
    }

    fn on_link<T: Default>(
        &mut self,
        connection: Connection,
        act: impl FnOnce(&mut Link, &mut Env) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let link = &mut self.links[connection.peer().index()];
        if !link.carries(connection) {
            return Ok(T::default());
        }
        let result = act(link, &mut self.env)?;
        self.absorb_changes()?;
        Ok(result)
    }

    fn absorb_changes(&mut self) -> Result<(), StoreError> {
        for (peer, change) in std::mem::take(&mut self.env.changes) {
            match change {
                Change::Down => {
                    self.forget_epoch(peer);
                    self.dealer_link_down(peer);
                }
                Change::Up { renewed } => {
                    self.repeat(peer, None)?;
                    self.dealer_link_up(peer, renewed)?;
                }
            }
        }
        Ok(())
    }

    /// Clears out what has expired.
    fn sweep(&mut self) -> Result<(), StoreError> {
        let lifetime = self.env.roster.terms().slot_lifetime_seconds;
        self.next_sweep = self.env.now.steady + Duration::from_secs((lifetime / 4).clamp(1, 3600));
        self.sweep_holdings()?;
        self.sweep_bodies();
        self.sweep_handing()
    }

    fn link(&self, peer: MemberId) -> &Link {
        &self.links[peer.index()]
    }

    fn send(&mut self, peer: MemberId, parcel: impl Into<Parcel>) {
        self.links[peer.index()].send(&self.env, parcel);
    }

    /// The members whose link is up.
    fn reachable(&self) -> MemberSet {
        self.links
            .iter()
            .filter(|link| link.is_up())
            .map(|link| link.connection().peer())
            .collect()
    }

    fn receivers(&self, lane: Lane) -> MemberSet {
        self.env.roster.ids().without(lane.signer)
    }
}
