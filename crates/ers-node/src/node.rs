//! Starting and stopping a node.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use ers_core::{Engine, Policy};
use futures_util::future::BoxFuture;
use tokio::{
    sync::{oneshot, watch},
    task::{JoinSet, spawn_blocking},
};

use crate::{
    Client, Config, Error, ErrorCode, Reloader,
    api::FORGEABLE,
    driver::{Audience, Clock, Driver, Handle},
    http::{self, ApiTls},
    reload::{Files, Parts},
    service::Service,
    space::Reserve,
    spool::Spool,
    store::SqliteStore,
    tokens::Tokens,
    transport::{Ports, Traffic, Transport},
    turns::Turns,
    vitals::Vitals,
};

/// How long requests that are under way get to answer once the engine has stopped.
const FAREWELL: Duration = Duration::from_secs(2);

/// A running node. Dropping it stops it without waiting.
pub struct Node {
    driver: Handle,
    ended: oneshot::Receiver<Result<(), Error>>,
    api: http::Server,
    reloader: Reloader,
    client: Client,
    _transport: JoinSet<()>,
}

impl Node {
    /// Checks everything that the configuration names, opens the store, and starts to listen and
    /// to connect. No key is drawn until a peer with the same roster answers.
    pub async fn start(config: &Config) -> Result<Self, Error> {
        Self::starting(config).await
    }

    /// An `async fn` is compiled anew in each crate that awaits it, and this one brings the whole
    /// API and transport with it. Behind a box it is compiled once, here.
    #[inline(never)]
    fn starting(config: &Config) -> BoxFuture<'_, Result<Self, Error>> {
        Box::pin(Self::assemble(config))
    }

    async fn assemble(config: &Config) -> Result<Self, Error> {
        let (roster, me, clock) = (config.roster().clone(), config.me(), Clock::start());
        let files = Files::read(config.clone(), roster.version())?;
        let (sources, entropy) = (files.sources(), config.entropy()?);

        let (data, settings, members) = (config.data_dir(), config.settings(), roster.clone());
        let open = move || {
            let store = SqliteStore::open(&data)?;
            let spool = Spool::open(&data.join("spool"))
                .map_err(|error| Error::file("write in", &data, &error))?;
            Ok::<_, Error>((
                Engine::open(
                    members,
                    me,
                    settings,
                    Box::new(store),
                    Box::new(entropy),
                    clock.now(),
                )?,
                spool,
            ))
        };
        let (engine, spool) = spawn_blocking(open)
            .await
            .map_err(|_| Error::stopping())??;
        let (address, own) = (config.link_address(), config.clone());
        let places = spawn_blocking(move || own.link_places())
            .await
            .map_err(|_| Error::stopping())??;
        let ports = Arc::new(Ports::default());
        ports.set(&places)?;
        let tokens = Tokens::of_node(config)?;
        let tls = (files.api.as_ref()).map(|identity| Arc::new(ApiTls::new(config, identity)));
        let listener = http::Listener::bind(config, tls.clone()).await?;

        let client = Client::of_node(listener.address(), tls.clone(), config.token()?);

        let traffic: Arc<[Traffic]> = roster
            .members()
            .iter()
            .map(|_| Traffic::default())
            .collect();
        let (audience, fingerprinter) = (Audience::default(), engine.fingerprinter());
        let (decided, described) = (
            audience.decided.subscribe(),
            sources.iter().map(|(&id, s)| (id, s.describe())).collect(),
        );
        let turns = Turns::of(&sources);
        let min_free = engine.settings().min_free_bytes;
        let reserve = Reserve::new(spool.space.clone(), &config.data_dir(), min_free);
        let (driver, handle, inputs) =
            Driver::new(engine, audience, clock, sources, config.rates(), reserve);
        let readiness = driver.readiness();
        let vitals = Vitals::new(handle.clone(), config.data_dir(), tls.clone());
        let (report, ended) = oneshot::channel();
        let span = tracing::info_span!("node", member = %config.file().member);
        let (thread_span, thread) = (
            span.clone(),
            std::thread::Builder::new().name("engine".to_owned()),
        );
        let run = move || {
            _ = report.send(
                thread_span
                    .in_scope(|| driver.run(&inputs))
                    .map_err(Error::from),
            )
        };
        thread
            .spawn(run)
            .map_err(|error| Error::io("cannot start a thread", &error))?;

        let (in_force, endpoints) = watch::channel(files.endpoints.clone());
        let parts = Parts {
            driver: handle.clone(),
            endpoints: in_force,
            ports: Arc::downgrade(&ports),
            api: tls,
        };
        let reloader = Reloader::new(files, parts, span.clone());
        let service = Service {
            roster: roster.clone(),
            me,
            clock,
            driver: handle.clone(),
            spool: spool.clone(),
            data: config.data_dir(),
            traffic: traffic.clone(),
            sources: described,
            fingerprinter,
            decided,
            counters: Default::default(),
            tokens,
            vitals,
            readiness,
            reloader: reloader.clone(),
        };
        let api = listener.serve(Arc::new(service));
        let _entered = span.enter();
        tracing::info!(links = %address, api = %api.address(), policy = %roster.terms().policy, "started");
        if roster.terms().policy == Policy::Paper {
            tracing::warn!("{FORGEABLE}");
        }
        let mut transport = JoinSet::new();
        transport.spawn(
            Transport {
                roster,
                me,
                endpoints,
                driver: handle.clone(),
                spool,
                traffic,
                turns,
            }
            .run(ports),
        );
        Ok(Self {
            driver: handle,
            ended,
            api,
            reloader,
            client,
            _transport: transport,
        })
    }

    /// Where the API listens.
    pub fn api_address(&self) -> SocketAddr {
        self.api.address()
    }

    /// A client with every right, for as long as the node runs. It also works if the API's port
    /// is 0 in the configuration, and after a reload has replaced the API's certificate.
    pub fn client(&self) -> Client {
        self.client.clone()
    }

    /// A way to ask, while the node runs, whether it is stuck.
    pub fn probe(&self) -> Probe {
        Probe(self.driver.clone())
    }

    /// A way to make the node read its files again while it runs.
    pub fn reloader(&self) -> Reloader {
        self.reloader.clone()
    }

    /// Runs until `shutdown` completes or the store fails. When this returns, the store is closed.
    pub async fn run_until(mut self, shutdown: impl Future<Output = ()>) -> Result<(), Error> {
        let ended = tokio::select! {
            ended = &mut self.ended => ended,
            () = shutdown => {
                self.driver.stop();
                (&mut self.ended).await
            }
        };
        _ = tokio::time::timeout(FAREWELL, self.api.finish()).await;
        ended.unwrap_or_else(|_| {
            Err(Error::new(
                ErrorCode::Io,
                "the engine stopped unexpectedly",
                "start the node again, and report its log",
            ))
        })
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.driver.stop();
    }
}

/// Asks a node's engine for a sign of life, as `/healthz` does.
#[derive(Clone)]
pub struct Probe(Handle);

impl Probe {
    /// Waits until the engine has ended a step, with its commit. False once it has stopped.
    pub async fn answers(&self) -> bool {
        self.0.query(|_| Ok(())).await.is_ok()
    }
}
