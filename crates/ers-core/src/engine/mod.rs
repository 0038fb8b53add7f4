//! One member's whole protocol state, as a machine without socket, clock or disk of its own.

mod announcer;
pub(crate) mod body;
mod calendar;
mod catch_up;
mod census;
#[cfg(feature = "testnet")]
mod hooks;
pub(crate) mod jobs;
mod progress;
mod receiving;
pub(crate) mod records;
mod repairs;
mod route;
mod shortages;
mod signing;
mod windows;
mod witness;

use std::{sync::Arc, time::Duration};

use self::{
    announcer::Announcer,
    body::{Body, Identity},
    calendar::{Calendar, Jump},
    catch_up::CatchUp,
    jobs::Jobs,
    progress::Observer,
    receiving::{Arrival, Decided, Instances, Parking, StoredSlots},
    repairs::Repairs,
    shortages::Shortages,
    signing::{Dealer, Flights, HandOver, Kind, Reports, Requests, Signing},
    witness::{Change, Inquiry, Witness},
};
pub use self::{
    census::{Census, Outstanding, Undecided},
    progress::{Progress, Stage, Standing, StuckLane},
    shortages::{HeldBack, Shortage},
    windows::WindowUse,
    witness::{Finding, Goal, Matter, Opinion, SurveyReport},
};
use crate::{
    CannotAsk, Closure, Connection, Context, Digest, Disk, Entropy, Envelope, Event, Fallible,
    FingerprintHasher, Hashed, Job, KeyFailure, Lane, LinkStatus, MemberId, MemberSet, Now,
    OpenError, Output, Outputs, Payload, Refusal, RequestId, Roster, RunId, Settings, SignRequest,
    SlotName, Timestamp,
    archive::{Retention, Usage, quota::Quotas},
    codec,
    key::Key,
    ledger::Entry,
    link::{Env, Link, Links},
    maintenance,
    message::{Message, Role},
    parameters::MAX_ENVELOPE_BYTES,
    store::{Store, StoreError},
};

/// With this many signatures in flight, frames wait a moment to fill.
const BUSY: usize = 16;

/// Borrows what an [`Observer`] reads, and leaves the disk free.
macro_rules! observer {
    ($engine:ident) => {
        Observer {
            cx: &$engine.cx,
            links: &$engine.links,
            repairs: &$engine.repairs,
            dealer: &$engine.dealer,
            hand_over: &$engine.hand_over,
            reports: &$engine.reports,
            instances: &$engine.instances,
            parking: &$engine.parking,
            shortages: &$engine.shortages,
        }
    };
}

/// One member of a network.
///
/// A driver repeats three things. It calls [`set_time`](Self::set_time) and then passes in what
/// has happened. It calls [`advance`](Self::advance) and runs the jobs that this returns. It
/// calls [`flush`](Self::flush) and carries out the output. Only `flush` lets anything leave, and
/// it commits the store first, so every vote is durable before it is sent.
pub struct Engine {
    cx: Context,
    disk: Disk,
    links: Links,
    jobs: Jobs,
    out: Outputs,
    entropy: Box<dyn Entropy>,
    incarnation: u64,
    next_sweep: Duration,
    calendar: Calendar,
    catch_up: CatchUp,
    repairs: Repairs,
    shortages: Shortages,
    retention: Retention,

    requests: Requests,
    flights: Flights,
    dealer: Dealer,
    hand_over: HandOver,
    reports: Reports,

    slots: StoredSlots,
    instances: Instances,
    parking: Parking,
    decided: Decided,
    announcer: Announcer,

    witness: Witness,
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
        let fingerprinter = FingerprintHasher::new(&identity.fingerprint_key);
        let mut disk = Disk::open(store, fingerprinter.clone())?;
        let (links, sure_time, alarm) = (Links::new(&roster), Timestamp(0), None.into());
        let cx = Context {
            roster,
            me,
            settings,
            now,
            sure_time,
            room: u64::MAX,
            alarm,
        };
        let (parking, instances) = Parking::open(&cx, &mut disk, &links)?;
        let mut engine = Self {
            jobs: Jobs::new(fingerprinter),
            calendar: Calendar::open(&cx, &mut disk)?,
            repairs: Repairs::default(),
            shortages: Shortages::default(),
            retention: Retention::open(&cx, &mut disk)?,
            out: Outputs::default(),
            incarnation: identity.incarnation,
            next_sweep: now.steady,
            catch_up: CatchUp::default(),
            requests: Requests::default(),
            flights: Flights::default(),
            dealer: Dealer::new(RunId(entropy.id().map_err(StoreError::from)?)),
            hand_over: HandOver::default(),
            reports: Reports::open(&mut disk)?,
            slots: StoredSlots::default(),
            instances,
            parking,
            decided: Decided::default(),
            announcer: Announcer::default(),
            witness: Witness::open(&cx, &mut disk, identity.incarnation)?,
            cx,
            disk,
            links,
            entropy,
        };
        engine.set_time(now);
        engine.sweep()?;
        Ok(engine)
    }

    /// Sets the time for the calls that follow.
    pub fn set_time(&mut self, now: Now) {
        self.cx.now = now;
        self.cx.sure_time = self.calendar.read(&self.cx);
    }

    /// Says how many bytes new documents may take on the disk. Once there is room for a payload that
    /// was [declined](Payload::declined), the engine asks for it again.
    pub fn set_room(&mut self, bytes: u64) {
        self.cx.room = bytes;
    }

    /// The limits in force.
    pub fn settings(&self) -> &Settings {
        &self.cx.settings
    }

    /// Changes the limits, from the next advance on. What is held beyond a lowered one stays.
    pub fn set_settings(&mut self, settings: Settings) {
        self.cx.settings = settings;
    }

    /// Changes [`Settings::signer_interval`] and [`Settings::signer_burst`], from the next advance on.
    pub fn set_signer_limit(&mut self, interval: Duration, burst: u32) {
        let settings = &mut self.cx.settings;
        (settings.signer_interval, settings.signer_burst) = (interval, burst);
    }

    /// A connection to `peer` has opened. It replaces any other.
    ///
    /// # Panics
    /// If `peer` is not in the roster.
    pub fn on_connected(&mut self, peer: MemberId) -> Result<Connection, StoreError> {
        let (nonce, incarnation) = (self.entropy.id()?, self.incarnation);
        let mut env = Env::new(&self.cx, &mut self.disk, &mut self.out);
        let connection = self.links[peer].connect(&mut env, nonce, incarnation);
        self.on_link_changes(peer)?;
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
            if self.links[connection.peer()].is_up() {
                self.on_message(connection.peer(), parcel)?;
            }
        }
        self.on_link_changes(connection.peer()).map(drop)
    }

    /// A long payload is still arriving, so its sender has not stalled.
    pub fn on_streaming(&mut self, connection: Connection) {
        self.links[connection.peer()].on_streaming(self.cx.now.steady);
    }

    /// While a connection is congested, messages wait in the engine and share later frames.
    pub fn set_congested(&mut self, connection: Connection, congested: bool) {
        let link = &mut self.links[connection.peer()];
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
        self.links[connection.peer()].count_drawn(keys.as_deref().unwrap_or_default());
        self.on_link(connection, |link, env| link.on_drawn(env, keys))
    }

    /// The answer to [`Output::Fetch`], with the keys in the order of their tickets.
    pub fn on_fetched(
        &mut self,
        connection: Connection,
        keys: Result<Vec<Key>, KeyFailure>,
    ) -> Result<(), StoreError> {
        self.links[connection.peer()].count_drawn(keys.as_deref().unwrap_or_default());
        self.on_link(connection, |link, env| link.on_fetched(env, keys))
    }

    /// Signs documents once a slot is ready. [`Event::Signed`] answers.
    pub fn sign(&mut self, id: RequestId, mut request: SignRequest) -> Result<(), StoreError> {
        if request.any_presenter {
            request.presenter = self.links.reachable_from(request.presenter);
        }
        let (cx, disk, presenter) = (&self.cx, &mut self.disk, request.presenter);
        let ahead = self.requests.waiting_for(presenter);
        if self
            .requests
            .submit(cx, disk, &mut self.jobs, &mut self.out, (id, request))?
        {
            self.dealer.expect_use(cx, presenter, ahead);
        }
        Ok(())
    }

    /// Withdraws a request to sign, and says whether that came in time to spend no slot.
    pub fn cancel(&mut self, id: RequestId) -> Result<bool, StoreError> {
        let Some(retries) = self.requests.cancel(id) else {
            return Ok(false);
        };
        for (id, retry) in retries {
            self.sign(id, retry)?;
        }
        Ok(true)
    }

    /// Presents a signature whose presenter this node is. [`Event::Presented`] answers. Nothing
    /// is broadcast unless the delivery tag passes, so wrong documents do not spoil the slot.
    pub fn present(
        &mut self,
        request: RequestId,
        envelope: Arc<Envelope>,
        payload: Payload,
    ) -> Result<(), StoreError> {
        let refusal = match envelope.check(&self.cx.roster, payload.length()) {
            Ok(slot) if slot.is_reserved() && self.cx.speaks_version_2() => Refusal::Shared,
            Ok(slot) if slot.lane.presenter == self.cx.me => {
                let (source, role, digest) = (self.cx.me, Role::Hand, None);
                let body = Body { envelope, payload };
                return self.on_body(
                    Arrival {
                        slot,
                        body,
                        source,
                        role,
                        digest,
                    },
                    Some(request),
                );
            }
            Ok(_) => Refusal::NotPresenter,
            Err(unfit) => unfit.into(),
        };
        self.out.emit(Event::Presented(request, Err(refusal)));
        Ok(())
    }

    /// Takes the result of a job that this engine handed out.
    pub fn on_hashed(&mut self, hashed: Hashed) -> Result<(), StoreError> {
        let finished = self.jobs.finish(hashed);
        finished.map_or(Ok(()), |(purpose, results)| {
            self.on_result(purpose, results)
        })
    }

    /// Acts on everything that was passed in, and returns the hashing that this calls for. Give
    /// each result to [`on_hashed`](Self::on_hashed), now or later, and then advance again.
    pub fn advance(&mut self) -> Result<Vec<Job>, StoreError> {
        self.cx.alarm.set(None);
        if self.cx.is_due(self.next_sweep) {
            self.sweep()?;
        }
        if let Some(jump) = self.calendar.take_jump() {
            self.on_calendar_jump(jump);
        }
        self.advance_signing()?;
        for (peer, lane) in self.shortages.take_fitting(&self.cx) {
            self.catch_up.set_aside(&self.cx, peer, lane);
            self.repairs.on_link_up(peer);
        }
        self.repairs.try_patches(&mut self.jobs);
        self.repairs.poll(&self.cx, &mut self.links);
        self.advance_witness()?;
        self.instances.on_tick();
        loop {
            self.advance_receiving()?;
            self.advance_catch_up()?;
            if !self.instances.has_work() {
                self.shortages.tell(&self.cx, &mut self.links);
                return Ok(self.jobs.take_new());
            }
        }
    }

    /// Commits the store, and returns what may now leave the node.
    pub fn flush(&mut self) -> Result<Vec<Output>, StoreError> {
        self.decided.serve(
            &self.cx,
            &mut self.disk,
            &mut self.links,
            &mut self.instances,
        )?;
        self.decided.resume(
            &self.cx,
            &mut self.disk,
            &mut self.links,
            &mut self.instances,
        )?;
        let busy = self.instances.iter().len().max(self.hand_over.in_flight()) >= BUSY;
        let mut env = Env::new(&self.cx, &mut self.disk, &mut self.out);
        for peer in self.cx.peers().iter() {
            self.links[peer].poll(&mut env, busy)?;
        }
        for peer in self.cx.peers().iter() {
            if self.on_link_changes(peer)? {
                self.cx.wake_at(self.cx.now.steady);
            }
        }
        self.announcer
            .flush(&self.cx, &mut self.disk, &mut self.out)?;
        self.calendar.save(&mut self.disk)?;
        self.disk.commit()?;
        Ok(self.out.take())
    }

    /// Does a little of the work that can wait: counting the kept documents, and dropping those whose
    /// retention has ended. Call it right after a flush, about once a second, and sooner while it
    /// says that there is more.
    pub fn tidy(&mut self) -> Result<bool, StoreError> {
        let step = self.retention.step(&self.cx, &mut self.disk)?;
        if step.needs_acknowledgements {
            self.collect_acknowledgements();
        }
        Ok(self.disk.usage()?.1 || step.more || step.needs_acknowledgements)
    }

    /// What the kept documents take, as far as they have been counted.
    pub fn usage(&mut self) -> Result<Usage, StoreError> {
        Ok(self.disk.usage()?.0)
    }

    /// When to advance and flush again if nothing else happens, by the steady clock. Expired
    /// slots are cleared out whenever the engine advances, and set a timer only while a share waits
    /// for their room.
    pub fn next_wake(&self) -> Option<Duration> {
        self.cx.alarm.get()
    }

    /// The roster.
    pub fn roster(&self) -> &Arc<Roster> {
        &self.cx.roster
    }

    /// The hasher for checking documents against this node's ledger.
    pub fn fingerprinter(&self) -> FingerprintHasher {
        self.jobs.fingerprinter()
    }

    /// The store, for reading the ledger. Right after a flush it shows only what is durable.
    pub fn store(&mut self) -> &mut dyn Store {
        self.disk.store()
    }

    /// The state of the link to `peer`.
    ///
    /// # Panics
    /// If `peer` is not in the roster.
    pub fn link_status(&self, peer: MemberId) -> LinkStatus {
        self.links[peer].status(&self.cx)
    }

    /// Asks every peer for the acknowledgements that wait for a frame to share. It costs two
    /// tags on each link, and lets an idle node prune its latest documents.
    pub fn collect_acknowledgements(&mut self) {
        for peer in self.cx.peers().iter() {
            self.links.send(&self.cx, peer, Message::Poke);
        }
    }

    /// What this node knows about a slot.
    pub fn standing(&mut self, name: &SlotName) -> Result<Standing, StoreError> {
        observer!(self).standing(&mut self.disk, name)
    }

    /// Why requests to sign for `presenter` are waiting.
    pub fn dealing(&self, presenter: MemberId) -> Progress {
        observer!(self).dealing(presenter)
    }

    /// How many requests to sign wait for a slot.
    pub fn waiting_requests(&self) -> usize {
        self.requests.count()
    }

    /// The signatures that this node is deciding as a receiver, at most `limit` of them. Those
    /// that [`Self::stuck`] gives are left out.
    pub fn in_progress(&self, limit: usize) -> Vec<Progress> {
        observer!(self).in_progress(limit)
    }

    /// The stuck signatures that this node has signed or voted on, at most `limit` of them.
    pub fn stuck(&mut self, limit: usize) -> Result<Vec<Progress>, StoreError> {
        observer!(self).stuck(&mut self.disk, limit)
    }

    /// The lanes that have stuck signatures.
    pub fn stuck_lanes(&self) -> Vec<StuckLane> {
        observer!(self).stuck_lanes()
    }

    /// Who holds new documents back for lack of room, in at most `limit` cases.
    pub fn held_back(&self, limit: usize) -> Vec<HeldBack> {
        self.shortages.all(self.cx.me).take(limit).collect()
    }

    /// The lanes that have anything in their window.
    pub fn windows(&self) -> Vec<WindowUse> {
        windows::in_use(&self.cx, &self.instances, &self.hand_over)
    }

    /// Takes one step of a census.
    pub fn count(&mut self, census: &mut Census) -> Result<(), StoreError> {
        census.step(&self.cx, &mut self.disk, (&self.instances, &self.reports))
    }

    /// Whether the link to every peer is up.
    pub fn is_connected(&self) -> bool {
        self.links.unreachable(&self.cx).is_empty()
    }

    /// An entry's documents, unless they are gone. [`Payload::check`] shows whether they are intact.
    pub fn documents(&mut self, entry: &Entry) -> Result<Option<Payload>, StoreError> {
        let payload = entry.payload(self.disk.store())?;
        Ok(payload.map(|payload| self.disk.checked(&payload, &entry.fingerprints[..].into())))
    }

    /// The documents of a ledger entry have failed that check. The node asks the others for them.
    pub fn report_damage(&mut self, name: &SlotName) -> Result<(), StoreError> {
        // Documents are repaired a slot at a time.
        let place = self.disk.signature(name)?.and_then(|entry| entry.place());
        let shared = place.and(name.shared_slot());
        let name = shared.as_ref().map_or(name, |(slot, _)| slot);
        if let (Some(slot), Some(entry)) = (name.id(&self.cx.roster), self.disk.entry(name)?) {
            let (envelope, fingerprints) = (entry.envelope, entry.fingerprints.into());
            self.on_damaged(
                slot,
                Some(Identity {
                    envelope,
                    fingerprints,
                }),
            );
        } else {
            self.out.emit(Event::Damaged(name.clone()));
        }
        Ok(())
    }

    /// The signatures whose documents are damaged here and not yet repaired.
    pub fn damaged(&self) -> Vec<SlotName> {
        self.repairs
            .slots()
            .map(|slot| slot.name(&self.cx.roster))
            .collect()
    }

    /// The members whose lists of taken names are awaited. Until none is, this node counts among the t.
    pub fn unheard(&self) -> MemberSet {
        self.witness.unheard()
    }

    /// Starts a sync or an audit, which asks all other members but `without`. [`Event::Surveyed`] ends it.
    /// Where they cannot be asked, an audit still reads the stored documents.
    pub fn start_survey(&mut self, goal: Goal, without: MemberSet) -> Result<(), CannotAsk> {
        let without = match (self.may_ask(), &goal) {
            (Ok(()), _) => without,
            (Err(_), Goal::Audit { .. }) => self.cx.peers(),
            (Err(why), Goal::Sync { .. }) => return Err(why),
        };
        let started = self
            .witness
            .start_survey(&self.cx, &self.disk, goal, without);
        started.then_some(()).ok_or(CannotAsk::Busy)
    }

    /// Stops it. The entries that it has added stay.
    pub fn stop_survey(&mut self) {
        self.witness.stop_survey();
    }

    /// The report of the latest sync or audit of this run, and whether that is under way.
    pub fn survey(&self) -> Option<(&SurveyReport, bool)> {
        self.witness.survey()
    }

    /// Sends a file to the members that have its signature in their ledgers, and asks whether it
    /// was signed. With `waive` the signer's word is not needed. [`Event::Asked`] answers.
    pub fn ask(
        &mut self,
        request: RequestId,
        envelope: Arc<Envelope>,
        file: Payload,
        waive: bool,
    ) -> Result<(), CannotAsk> {
        self.may_ask()?;
        let longest = self.cx.roster.terms().max_document_bytes;
        if file.length() > longest || codec::size(&envelope) as u64 > MAX_ENVELOPE_BYTES {
            return Err(CannotAsk::TooLarge);
        }
        self.witness
            .inquire(Inquiry::new(request, envelope, file, waive));
        Ok(())
    }

    /// Withdraws such a question.
    pub fn stop_asking(&mut self, request: RequestId) {
        self.witness.withdraw(request);
    }

    fn may_ask(&self) -> Result<(), CannotAsk> {
        match (
            self.cx.speaks_version_2(),
            self.cx.parameters().allows_witnesses(),
        ) {
            (false, _) => Err(CannotAsk::Version1),
            (true, false) => Err(CannotAsk::Epsilon),
            (true, true) => Ok(()),
        }
    }

    fn on_calendar_jump(&mut self, jump: Jump) {
        let cx = &self.cx;
        for peer in cx.peers().iter() {
            self.links[peer].announce_clock(cx, true);
            // What seemed to have expired is handed over again.
            if jump == Jump::Back {
                self.catch_up.set_aside(
                    cx,
                    peer,
                    Lane {
                        signer: peer,
                        presenter: cx.me,
                    },
                );
            }
        }
        if jump == Jump::Back {
            // Slots that had expired may get their ECHO after all.
            self.instances.touch_all();
            self.parking.retransmit(cx.me, None);
        }
    }

    fn on_link<T: Default>(
        &mut self,
        connection: Connection,
        act: impl FnOnce(&mut Link, &mut Env) -> Fallible<T>,
    ) -> Fallible<T> {
        let link = &mut self.links[connection.peer()];
        if !link.carries(connection) {
            return Ok(T::default());
        }
        let result = act(link, &mut Env::new(&self.cx, &mut self.disk, &mut self.out))?;
        self.on_link_changes(connection.peer())?;
        Ok(result)
    }

    fn advance_signing(&mut self) -> Fallible {
        let (cx, disk, links) = (&self.cx, &mut self.disk, &mut self.links);
        let (requests, entropy) = (&mut self.requests, &mut *self.entropy);
        let mut presenters = Vec::from_iter(requests.presenters().iter());
        presenters.sort_by_key(|&presenter| self.flights.has_had_turn(presenter));
        for presenter in presenters {
            // A signature for a presenter that is out of reach may have to be presented by hand.
            let together = links[presenter].is_up();
            while let Some(kind) = requests.next(presenter, |waiting| {
                !together || self.flights.may_start(cx, links, presenter, waiting)
            }) && let Some(slot) = self.dealer.take(cx, disk, links, presenter)?
            {
                let taken = requests.take(cx, presenter, kind, together && !slot.id.is_reserved());
                let kind = if together { kind } else { Kind::Alone };
                if kind == Kind::Calls {
                    self.flights.start(cx, slot.id, taken.len());
                }
                self.reports.on_slot_used(slot.id);
                Signing::start(cx, (links, &mut self.jobs), entropy, slot, (kind, taken))?;
            }
        }
        self.dealer
            .deal(cx, disk, links, entropy, |p| requests.waiting_for(p))?;
        for range in self.dealer.take_discarded() {
            self.reports.forget(range);
        }
        self.hand_over.advance(cx, disk, links, &mut self.jobs)
    }

    fn advance_receiving(&mut self) -> Fallible {
        while let Some(slot) = self.instances.next_dirty() {
            let stored = (&mut self.disk, &mut self.slots);
            let outbox = (&mut self.links, &mut self.jobs, &mut self.out);
            if self.instances.advance(&self.cx, stored, outbox, slot)? {
                self.on_ended(slot)?;
            }
            self.instances
                .transmit(&self.cx, &mut self.links, &mut self.jobs, slot);
        }
        let (cx, slots) = (&self.cx, &mut self.slots);
        let mut quotas = match self.instances.awaits_room() || self.shortages.has_postponed() {
            true => Quotas::read(cx, &mut self.disk, self.parking.bytes())?,
            false => Quotas::default(),
        };
        self.instances
            .admit_echoes(cx, &mut self.disk, slots, &mut quotas, &mut self.out)?;
        let fits = |lane, bytes| {
            let shortage = quotas.shortage(cx, lane, self.instances.handed_bytes(lane), bytes);
            shortage.map(|why| quotas.hold(lane, why)).is_none()
        };
        for lane in self.shortages.take_within_quota(fits) {
            self.catch_up.set_aside(cx, lane.signer, lane);
        }
        self.shortages.set_over_quota(quotas.into_held());
        self.parking.swap(
            cx,
            &mut self.disk,
            &mut self.links,
            &mut self.out,
            &mut self.instances,
        )?;
        // From version 2 on, each instance says so itself.
        for signer in self
            .instances
            .take_lost_slots()
            .iter()
            .filter(|_| !cx.speaks_version_2())
        {
            self.links[signer].announce_loss();
        }
        for lane in slots.take_refused(cx) {
            self.catch_up.set_aside(cx, lane.signer, lane);
        }
        if slots.awaits_room() {
            cx.wake_at(self.next_sweep);
        }
        Ok(())
    }

    fn advance_witness(&mut self) -> Fallible {
        let known = (&mut self.disk, &self.instances, &self.reports);
        let outbox = (&mut self.links, &mut self.jobs, &mut self.out);
        for change in self.witness.advance(&self.cx, known, outbox)? {
            match change {
                Change::Recorded(entry) => self.announcer.announce(&mut self.out, &entry),
                Change::Repaired(of, copy) => self.on_repaired(&of, &copy)?,
            }
        }
        Ok(())
    }

    fn advance_catch_up(&mut self) -> Fallible {
        let due = self.catch_up.take_due(&self.cx);
        for (peer, lane) in due.ask {
            self.instances.expect_resend(peer, Some(lane));
            self.links.send(&self.cx, peer, Message::Resend(lane));
        }
        for (peer, lane) in due.answer {
            self.retransmit(peer, Some(lane))?;
            if lane.signer == self.cx.me {
                self.dealer.retransmit(peer, lane);
                self.advance_signing()?;
            }
        }
        Ok(())
    }

    /// Clears out what has expired.
    fn sweep(&mut self) -> Fallible {
        let cx = &self.cx;
        self.next_sweep = cx.now.steady + Duration::from_secs((cx.lifetime() / 4).clamp(1, 3600));
        self.slots.sweep(cx, &mut self.disk)?;
        let parked = self.parking.sweep(cx, &mut self.disk, &self.links)?;
        for (lane, voters) in parked.into_iter().chain(self.instances.sweep(cx)) {
            for voter in voters.without(cx.me).iter() {
                self.catch_up.set_aside(cx, voter, lane);
            }
        }
        // Clocks drift.
        cx.peers()
            .iter()
            .for_each(|peer| self.links[peer].announce_clock(cx, false));
        for slot in self.hand_over.expired(cx, &mut self.disk)? {
            self.stop_hand_over(slot)?;
        }
        Ok(())
    }
}
