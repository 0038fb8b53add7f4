//! The thread on which a local network's nodes and key manager run.
//!
//! They have a runtime of their own, so that they can be stopped in good order from a `drop`,
//! whatever the caller's runtime is doing.

use std::{future, path::Path, thread::JoinHandle, time::Duration};

use ers_core::Name;
use ers_keys::kms::{Kms, KmsConfig};
use tokio::{
    runtime,
    sync::{oneshot, watch},
    task::JoinSet,
    time::{sleep, timeout},
};

use super::{Blueprint, ports};
use crate::{Client, Config, Error, ErrorCode, Node};

const START_WITHIN: Duration = Duration::from_secs(300);

/// Each member's name and client, in roster order.
pub(super) type Clients = Vec<(Name, Client)>;

/// Dropping it stops the network, and blocks until its files are gone.
pub(super) struct Stage {
    stop: watch::Sender<()>,
    ended: oneshot::Receiver<Result<(), Error>>,
    thread: Option<JoinHandle<()>>,
}

impl Stage {
    /// Returns once every member is ready to sign.
    pub(super) async fn start(blueprint: Blueprint) -> Result<(Self, Clients), Error> {
        let (stop, stopped) = watch::channel(());
        let ((announce, ready), (report, ended)) = (oneshot::channel(), oneshot::channel());
        let thread = std::thread::Builder::new()
            .name("local-network".to_owned())
            .spawn(move || _ = report.send(run(&blueprint, announce, stopped)))
            .map_err(|error| Error::io("cannot start a thread", &error))?;
        let thread = Some(thread);
        let stage = Self {
            stop,
            ended,
            thread,
        };
        match ready.await {
            Ok(clients) => Ok((stage, clients)),
            Err(_) => Err(stage.stop().await.err().unwrap_or_else(crashed)),
        }
    }

    /// Gives the first error of any node, or of removing the files.
    pub(super) async fn stop(mut self) -> Result<(), Error> {
        self.stop.send_replace(());
        (&mut self.ended).await.map_err(|_| crashed())?
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        self.stop.send_replace(());
        _ = self.thread.take().map(JoinHandle::join);
    }
}

fn run(
    blueprint: &Blueprint,
    announce: oneshot::Sender<Clients>,
    mut stopped: watch::Receiver<()>,
) -> Result<(), Error> {
    let dir = tempfile::Builder::new().prefix("ers-").tempdir();
    let dir = dir.map_err(|error| Error::file("write in", &std::env::temp_dir(), &error))?;
    let (base_port, _claims) = ports::claim_usual(blueprint.ports())?;
    let roster = blueprint.write(dir.path(), base_port, |_| {})?;
    let members = roster.names(roster.ids());

    let runtime = runtime::Builder::new_multi_thread().enable_all().build();
    let runtime = runtime.map_err(|error| Error::io("cannot start threads", &error))?;
    let outcome = runtime.block_on(async {
        let mut parts = Parts::default();
        let serve = async {
            _ = announce.send(parts.start(dir.path(), members).await?);
            future::pending().await
        };
        let served = tokio::select! {
            _ = stopped.changed() => Ok(()),
            failed = serve => failed,
        };
        // A node's own failure says more than its client's.
        parts.stop().await.and(served)
    });
    // This waits for whatever still writes to the directory.
    drop(runtime);
    let path = dir.path().to_owned();
    let removed = dir.close();
    outcome.and(removed.map_err(|error| Error::file("remove", &path, &error)))
}

/// The key manager and the nodes.
#[derive(Default)]
struct Parts {
    manager: JoinSet<()>,
    nodes: JoinSet<Result<(), Error>>,
    stop: watch::Sender<()>,
}

impl Parts {
    async fn start(&mut self, dir: &Path, members: Vec<Name>) -> Result<Clients, Error> {
        let manager = Kms::bind(KmsConfig::load(&dir.join("kms.toml"))?, dir).await?;
        self.manager.spawn(manager.serve(future::pending()));
        let mut clients = Clients::new();
        // A node dials those after it, so they should be listening first.
        for member in members.into_iter().rev() {
            let config = Config::load(&dir.join(member.as_str()).join("node.toml"))?;
            let (node, mut stopped) = (Node::start(&config).await?, self.stop.subscribe());
            clients.insert(0, (member, node.client()));
            let until = async move { _ = stopped.changed().await };
            self.nodes.spawn(node.run_until(until));
        }
        let ready = timeout(START_WITHIN, all_ready(&clients)).await;
        ready.map_err(|_| {
            Error::new(
                ErrorCode::Unavailable,
                "the local network's links did not come up in time",
                "start fewer members; the nodes log the cause through `tracing`",
            )
        })??;
        Ok(clients)
    }

    async fn stop(mut self) -> Result<(), Error> {
        self.stop.send_replace(());
        let mut outcome = Ok(());
        while let Some(ended) = self.nodes.join_next().await {
            outcome = outcome.and(ended.unwrap_or_else(|_| Err(crashed())));
        }
        outcome
    }
}

async fn all_ready(clients: &Clients) -> Result<(), Error> {
    for (_, client) in clients {
        loop {
            let status = client.status().await?;
            if status.ready && status.unheard.is_empty() {
                break;
            }
            sleep(Duration::from_millis(20)).await;
        }
    }
    Ok(())
}

fn crashed() -> Error {
    Error::new(
        ErrorCode::Io,
        "the local network stopped unexpectedly",
        "start it again, and report this",
    )
}
