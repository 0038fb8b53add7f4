//! Running the nodes and the key manager of a [`Layout`], and stopping them again.

use std::{
    collections::VecDeque,
    io::Write,
    path::{Path, PathBuf},
    process::Stdio,
    time::Duration,
};

use ers_core::Name;
use ers_keys::kms::{Kms, KmsConfig};
use ers_node::{Client, Config, Error, ErrorCode, Node, api::LinkState};
use rustix::process::{Pid, Signal, kill_process};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::Command,
    sync::watch,
    task::JoinSet,
    time::{Instant, timeout},
};
use tracing::Level;

use super::Layout;
use crate::{Result, commands::await_ready, files::directory_of};

/// With more members than this, all of them share this process.
const MAX_PROCESSES: usize = 17;
const START_WITHIN: Duration = Duration::from_secs(300);
const STOP_WITHIN: Duration = Duration::from_secs(5);

/// Each member's name and client, in roster order.
pub(crate) type Clients = Vec<(Name, Client)>;

/// Set if the parts' logs are passed on: their level if one was chosen, and whether they are JSON.
type Log = Option<(Option<Level>, bool)>;

/// What the network tells one of its parts.
struct Orders {
    stop: watch::Receiver<()>,
    reload: watch::Receiver<()>,
}

pub(crate) struct Network {
    configs: Vec<Config>,
    stop: watch::Sender<()>,
    reload: watch::Sender<()>,
    parts: JoinSet<(String, Result<()>)>,
}

impl Network {
    /// Whether the nodes of so many members run inside this process.
    pub(crate) fn shares_process(members: usize) -> bool {
        members > MAX_PROCESSES
    }

    /// With `program`, each node is a process of that build, and the key manager one of ours.
    pub(crate) fn start(layout: &Layout, log: Log, program: Option<&Path>) -> Result<Self> {
        let members = layout.members();
        let configs: Vec<Config> = members
            .iter()
            .map(|member| Config::load(&layout.node(member)))
            .collect::<Result<_>>()?;
        let manager = KmsConfig::load(&layout.kms())?;
        let mut network = Self {
            configs: configs.clone(),
            stop: watch::Sender::new(()),
            reload: watch::Sender::new(()),
            parts: JoinSet::new(),
        };
        if program.is_some() || !Self::shares_process(members.len()) {
            let own = std::env::current_exe()
                .map_err(|error| Error::io("cannot run a second ers process", &error))?;
            network.spawn("kms", |orders| {
                let command = process(&own, "kms", &layout.kms(), log);
                run_process("kms".to_owned(), command, log, orders)
            });
            for member in &members {
                network.spawn(member.as_str(), |orders| {
                    let command =
                        process(program.unwrap_or(&own), "node", &layout.node(member), log);
                    run_process(member.to_string(), command, log, orders)
                });
            }
            return Ok(network);
        }
        // With a huge page for each of hundreds of threads, the process would take twice the memory.
        #[cfg(target_os = "linux")]
        let _ = rustix::thread::disable_transparent_huge_pages(true);
        let base = directory_of(&layout.kms()).to_owned();
        network.spawn("kms", async move |Orders { mut stop, .. }| {
            Kms::bind(manager, &base)
                .await?
                .serve(async { _ = stop.changed().await })
                .await;
            Ok(())
        });
        // A node dials those after it, so they should be listening first.
        for config in configs.into_iter().rev() {
            network.spawn(config.file().member.clone().as_str(), |orders| {
                run_node(config, orders)
            });
        }
        Ok(network)
    }

    fn spawn<F: Future<Output = Result<()>> + Send + 'static>(
        &mut self,
        name: &str,
        run: impl FnOnce(Orders) -> F,
    ) {
        let (stop, reload) = (self.stop.subscribe(), self.reload.subscribe());
        let (name, running) = (name.to_owned(), run(Orders { stop, reload }));
        self.parts.spawn(async move { (name, running.await) });
    }

    /// Waits until every link is up. It fails if a part stops before that.
    pub(crate) async fn ready(&mut self) -> Result<Clients> {
        let (configs, deadline) = (self.configs.clone(), Instant::now() + START_WITHIN);
        let all_up = async {
            let mut clients = Vec::new();
            for config in &configs {
                let status = await_ready(config, deadline).await?;
                if let Some(link) = status.links.iter().find(|link| link.state != LinkState::Up) {
                    let problem = link.problem.as_deref().unwrap_or("the time ran out");
                    let message = format!(
                        "the link from {} to {} did not come up: {problem}",
                        status.member, link.peer
                    );
                    return Err(Error::new(
                        ErrorCode::Unavailable,
                        message,
                        "`ers doctor` checks a node step by step",
                    ));
                }
                clients.push((status.member, Client::new(config)?));
            }
            Ok(clients)
        };
        tokio::select! {
            biased;
            stopped = self.next_stop() => Err(stopped),
            clients = all_up => clients,
        }
    }

    /// Waits for a part to stop by itself, and says why it did.
    pub(crate) async fn next_stop(&mut self) -> Error {
        match self.parts.join_next().await {
            Some(Ok((name, Err(error)))) => Error::new(
                error.code,
                format_args!("{name} has stopped: {error}"),
                error.hint.clone(),
            ),
            Some(Ok((name, Ok(())))) => Error::new(
                ErrorCode::Unavailable,
                format_args!("{name} has stopped"),
                "start it again",
            ),
            _ => Error::new(
                ErrorCode::Unavailable,
                "a part of the network has stopped",
                "start it again",
            ),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    /// Makes every node reload its files. Each logs how that went. A process that is not yet
    /// [ready](Self::ready) would die of it.
    pub(crate) fn reload(&self) {
        self.reload.send_replace(());
    }

    /// Stops every part, and waits until each is gone.
    pub(crate) async fn stop(mut self) {
        self.stop.send_replace(());
        while self.parts.join_next().await.is_some() {}
    }
}

/// Runs a node inside this process until it fails or is told to stop.
async fn run_node(
    config: Config,
    Orders {
        mut stop,
        mut reload,
    }: Orders,
) -> Result<()> {
    ersd::logging::set_first_level(config.file().log);
    let node = Node::start(&config).await?;
    let reloader = node.reloader();
    reloader.on_log_level(ersd::logging::set_level);
    let reloads = async {
        while reload.changed().await.is_ok() {
            _ = reloader.reload().await;
        }
    };
    let until = async {
        tokio::select! {
            _ = stop.changed() => {}
            () = reloads => {}
        }
    };
    node.run_until(until).await
}

/// Runs a part until it ends or is told to stop.
async fn run_process(
    name: String,
    mut command: Command,
    log: Log,
    Orders {
        mut stop,
        mut reload,
    }: Orders,
) -> Result<()> {
    let program = PathBuf::from(command.as_std().get_program());
    let failed = |error| Error::file("run", &program, &error);
    let mut child = command.spawn().map_err(failed)?;
    let (lifeline, stderr) = (child.stdin.take(), child.stderr.take());
    let follow = async {
        let mut last = VecDeque::new();
        let mut lines = stderr.map(|stderr| BufReader::new(stderr).lines());
        while let Some(lines) = &mut lines
            && let Ok(Some(line)) = lines.next_line().await
        {
            match log {
                Some((_, true)) => _ = writeln!(std::io::stderr(), "{line}"),
                Some((_, false)) => _ = writeln!(std::io::stderr(), "{name:3} | {line}"),
                None => {}
            }
            last.push_back(line);
            last.drain(..last.len().saturating_sub(2));
        }
        last
    };
    let mut follow = std::pin::pin!(follow);
    let last = loop {
        tokio::select! {
            last = &mut follow => break last,
            _ = stop.changed() => {
                drop(lifeline);
                if timeout(STOP_WITHIN, follow).await.is_err() {
                    child.kill().await.map_err(failed)?;
                }
                return child.wait().await.map(drop).map_err(failed);
            }
            // The key manager ignores it.
            Ok(()) = reload.changed() => {
                let pid = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
                _ = pid.map(|pid| kill_process(pid, Signal::HUP));
            }
        }
    };
    let status = child.wait().await.map_err(failed)?;
    let find = |label| last.iter().find_map(|line| line.strip_prefix(label));
    let cause = find("error: ").map_or_else(|| status.to_string(), str::to_owned);
    Err(Error::new(
        ErrorCode::Unavailable,
        cause,
        find("hint: ").unwrap_or("start it again"),
    ))
}

fn process(program: &Path, subcommand: &str, config: &Path, log: Log) -> Command {
    let (level, json) = log.unwrap_or((Some(Level::ERROR), false));
    let mut command = Command::new(program);
    command
        .args([subcommand, "--supervised", "--config"])
        .arg(config);
    if let Some(level) = level {
        command.args(["--log", &level.as_str().to_lowercase()]);
    }
    command.args(json.then_some("--json")).env("NO_COLOR", "1");
    // Ctrl-C reaches only this process, which then stops the others in good order.
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .process_group(0)
        .kill_on_drop(true);
    command
}
