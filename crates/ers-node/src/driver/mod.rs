//! The thread that owns the engine and the store. Whatever has come in while it waited for the
//! disk is handled together and shares the next commit.

mod events;
mod handle;
mod keys;
mod readiness;

use std::{
    collections::HashMap,
    sync::{Arc, mpsc},
    time::{Duration, Instant, SystemTime},
};

use ers_core::{
    Connection, Engine, Job, MemberId, Now, Output, Timestamp, key::Key, store::StoreError,
};
use ers_keys::{KeyError, KeySource};
use tokio::{runtime, sync::Semaphore, task::AbortHandle};

pub(crate) use self::{
    events::{Audience, Caller},
    handle::Handle,
    keys::{Call, Sources},
    readiness::Readiness,
};
use self::{
    handle::{Input, Query},
    readiness::Beacon,
};
use crate::{Config, rates::Rates, space::Reserve, spool::CHUNK_BYTES, transport::Wire};

/// The longest sleep, so that lazy writes are committed and expired slots are cleared.
const TICK: Duration = Duration::from_secs(1);
/// Inputs are taken for at most this long before they are acted on.
const BATCH: Duration = Duration::from_millis(20);
/// Inputs are also cut off at so many bytes of documents. Without a limit each node would wait
/// for the one before it, and the disk and the processors would take turns instead of overlapping.
const BATCH_BYTES: u64 = 1 << 20;
/// The large hashing jobs that run at a time. Each uses every core and a buffer of a few MiB.
const LARGE_JOBS: usize = 2;

/// The clocks as the engine gets them.
#[derive(Clone, Copy)]
pub(crate) struct Clock(Instant);

impl Clock {
    pub(crate) fn start() -> Self {
        Self(Instant::now())
    }

    pub(crate) fn now(self) -> Now {
        let wall = SystemTime::UNIX_EPOCH
            .elapsed()
            .map_or(0, |since| since.as_secs());
        Now {
            steady: self.0.elapsed(),
            wall: Timestamp(wall),
        }
    }
}

/// A connection, and the requests for key that end with it.
struct Attached {
    connection: Connection,
    wire: Wire,
    requests: Vec<AbortHandle>,
}

impl Drop for Attached {
    fn drop(&mut self) {
        self.requests.iter().for_each(AbortHandle::abort);
    }
}

pub(crate) struct Driver {
    pub(crate) engine: Engine,
    pub(crate) audience: Audience,
    pub(crate) sources: Sources,
    pub(crate) rates: Rates,
    pub(crate) reserve: Reserve,
    clock: Clock,
    handle: Handle,
    runtime: runtime::Handle,
    attached: HashMap<MemberId, Attached>,
    large_jobs: Arc<Semaphore>,
    beacon: Beacon,
}

impl Driver {
    /// A driver, its handle, and the queue to run it on. It must be made inside the runtime.
    pub(crate) fn new(
        engine: Engine,
        audience: Audience,
        clock: Clock,
        sources: HashMap<MemberId, Arc<dyn KeySource>>,
        rates: Rates,
        reserve: Reserve,
    ) -> (Self, Handle, mpsc::Receiver<Input>) {
        let (handle, inputs) = Handle::new();
        let (runtime, large_jobs) = (
            runtime::Handle::current(),
            Arc::new(Semaphore::new(LARGE_JOBS)),
        );
        let driver = Self {
            engine,
            audience,
            clock,
            handle: handle.clone(),
            runtime,
            attached: HashMap::new(),
            sources: Sources::new(sources),
            rates,
            reserve,
            large_jobs,
            beacon: Beacon::default(),
        };
        (driver, handle, inputs)
    }

    pub(crate) fn readiness(&self) -> Readiness {
        self.beacon.watch()
    }

    /// Runs until it is told to stop or the store fails.
    pub(crate) fn run(mut self, inputs: &mpsc::Receiver<Input>) -> Result<(), StoreError> {
        let mut queries: Vec<Query> = Vec::new();
        let mut tidy_at = Duration::ZERO;
        loop {
            let wake = self
                .engine
                .next_wake()
                .map_or(tidy_at, |at| at.min(tidy_at));
            let wait = wake.saturating_sub(self.clock.now().steady);
            let first = inputs.recv_timeout(wait).ok();
            let (started, mut bytes) = (Instant::now(), 0);
            let now = self.clock.now();
            self.engine.set_time(now);
            self.rates.review(now.steady, &mut self.engine);
            let room = self.reserve.review(self.engine.settings().min_free_bytes);
            self.engine.set_room(room);
            for input in first.into_iter().chain(inputs.try_iter()) {
                match input {
                    Input::Act(act, brought) => {
                        bytes += brought;
                        act(&mut self)?;
                    }
                    Input::Query(query) => queries.push(query),
                    Input::Stop => return self.engine.store().commit(true),
                }
                if started.elapsed() > BATCH || bytes >= BATCH_BYTES {
                    break;
                }
            }
            self.step()?;
            queries.drain(..).try_for_each(|query| query(&mut self))?;
            if tidy_at <= now.steady && !self.engine.tidy()? {
                tidy_at = now.steady + TICK;
            }
        }
    }

    fn step(&mut self) -> Result<(), StoreError> {
        let mut again = true;
        while std::mem::take(&mut again) {
            for job in self.engine.advance()? {
                if job.bytes() <= CHUNK_BYTES as u64 {
                    self.engine.on_hashed(job.run()?)?;
                    again = true;
                } else {
                    self.spawn_job(job);
                }
            }
        }
        for output in self.engine.flush()? {
            self.carry_out(output);
        }
        self.audience.end_step();
        self.beacon
            .note_step(self.clock.now().steady, self.engine.is_connected());
        Ok(())
    }

    fn spawn_job(&self, job: Job) {
        let (handle, turns) = (self.handle.clone(), self.large_jobs.clone());
        self.runtime.spawn(async move {
            let _turn = turns.acquire().await;
            if let Ok(hashed) = tokio::task::spawn_blocking(move || job.run()).await {
                handle.act(move |driver| driver.engine.on_hashed(hashed?));
            }
        });
    }

    /// Puts a reload's limits and key sources into force. No link is touched.
    pub(crate) fn reconfigure(
        &mut self,
        config: &Config,
        renewed: HashMap<MemberId, Arc<dyn KeySource>>,
    ) {
        self.sources.replace(renewed);
        self.engine.set_settings(config.settings());
        self.rates.restate(config.rates());
        self.rates.review(self.clock.now().steady, &mut self.engine);
    }

    pub(crate) fn on_connected(
        &mut self,
        peer: MemberId,
        wire: Wire,
    ) -> Result<Connection, StoreError> {
        let connection = self.engine.on_connected(peer)?;
        self.attached.insert(
            peer,
            Attached {
                connection,
                wire,
                requests: Vec::new(),
            },
        );
        Ok(connection)
    }

    pub(crate) fn on_disconnected(&mut self, connection: Connection) -> Result<(), StoreError> {
        self.detach(connection);
        self.engine.on_disconnected(connection)
    }

    fn attached(&mut self, connection: Connection) -> Option<&mut Attached> {
        self.attached
            .get_mut(&connection.peer())
            .filter(|attached| attached.connection == connection)
    }

    fn detach(&mut self, connection: Connection) {
        if self.attached(connection).is_some() {
            self.attached.remove(&connection.peer());
        }
    }

    fn carry_out(&mut self, output: Output) {
        match output {
            Output::Transmit {
                connection,
                record,
                payloads,
            } => {
                let wire = self.attached(connection).map(|attached| &attached.wire);
                if wire.is_some_and(|wire| wire.send(record, payloads)) {
                    self.engine.set_congested(connection, true);
                }
            }
            Output::Keyed { connection, hasher } => {
                if let Some(attached) = self.attached(connection) {
                    attached.wire.set_hasher(hasher);
                }
            }
            Output::Close { connection } => self.detach(connection),
            Output::Draw { connection, demand } => {
                self.request(connection, Call::Draw, |source| async move {
                    source.draw(demand).await
                })
            }
            Output::Fetch {
                connection,
                tickets,
            } => self.request(connection, Call::Fetch, |source| async move {
                source.fetch(&tickets).await
            }),
            Output::Event(event) => self.audience.tell(self.engine.roster(), event),
            _ => {}
        }
    }

    fn request<F>(
        &mut self,
        connection: Connection,
        call: Call,
        ask: impl FnOnce(Arc<dyn KeySource>) -> F,
    ) where
        F: Future<Output = Result<Vec<Key>, KeyError>> + Send + 'static,
    {
        let (source, handle, runtime) = (
            self.sources.get(connection.peer()).cloned(),
            self.handle.clone(),
            self.runtime.clone(),
        );
        if let Some((attached, source)) = self.attached(connection).zip(source) {
            let (asking, seat) = (ask(source), attached.wire.seat());
            let request = async move {
                let result = match seat {
                    Some(seat) => seat.call(call, asking).await,
                    None => Some(asking.await),
                };
                if let Some(result) = result {
                    handle.act(move |driver| driver.on_keys(connection, call, result));
                }
            };
            attached.requests.retain(|request| !request.is_finished());
            attached
                .requests
                .push(runtime.spawn(request).abort_handle());
        }
    }

    fn on_keys(
        &mut self,
        connection: Connection,
        call: Call,
        result: Result<Vec<Key>, KeyError>,
    ) -> Result<(), StoreError> {
        let peer = connection.peer();
        let name = self.engine.roster().name(peer);
        self.rates
            .note(self.clock.now().steady, peer, call.answer(&result));
        let keys = self.sources.note((peer, name), call, result);
        match call {
            Call::Draw => self.engine.on_drawn(connection, keys),
            Call::Fetch => self.engine.on_fetched(connection, keys),
        }
    }
}
