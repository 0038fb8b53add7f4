//! A node's life as a process.

use ers_node::{Config, Node};

use crate::{
    Result, logging,
    runtime::{Daemon, Signals, Threads, block_on},
    supervisor::Supervisor,
};

/// Runs a node until it is told to stop. `started` gets the JSON report once the node listens.
pub fn serve(
    config: &Config,
    daemon: &Daemon,
    started: impl FnOnce(&serde_json::Value),
) -> Result<()> {
    block_on(Threads::Half, async {
        let Signals { stop, mut reloads } = daemon.signals()?;
        logging::set_first_level(config.file().log);
        for warning in config.warnings() {
            tracing::warn!("{warning}");
        }
        let supervisor = Supervisor::from_env();
        let node = Node::start(config).await?;
        let reloader = node.reloader();
        reloader.on_log_level(logging::set_level);
        started(&serde_json::json!({ "member": config.file().member, "api": node.api_address() }));
        supervisor.tell("READY=1");
        let probe = node.probe();
        let run = node.run_until(async {
            stop.wait().await;
            supervisor.tell("STOPPING=1");
        });
        let reloading = async {
            loop {
                reloads.next().await;
                // The node's log and status say how it went.
                _ = reloader.reload().await;
            }
        };
        tokio::select! {
            () = reloading => {}
            ended = run => ended?,
            never = supervisor.feed_watchdog(async || probe.answers().await) => match never {},
        }
        tracing::info!("stopped");
        Ok(())
    })
}
