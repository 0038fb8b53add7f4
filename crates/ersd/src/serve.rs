//! A node's life as a process.

use ers_node::{Config, Node};

use crate::{
    Result,
    runtime::{Daemon, Threads, block_on},
    supervisor::Supervisor,
};

/// Runs a node until it is told to stop. `started` gets the JSON report once the node listens.
pub fn serve(
    config: &Config,
    daemon: &Daemon,
    started: impl FnOnce(&serde_json::Value),
) -> Result<()> {
    block_on(Threads::Half, async {
        let (stop, supervisor) = (daemon.stop()?, Supervisor::from_env());
        let node = Node::start(config).await?;
        started(&serde_json::json!({ "member": config.file().member, "api": node.api_address() }));
        supervisor.tell("READY=1");
        let probe = node.probe();
        let run = node.run_until(async {
            stop.await;
            supervisor.tell("STOPPING=1");
        });
        tokio::select! {
            ended = run => ended?,
            never = supervisor.feed_watchdog(async || probe.answers().await) => match never {},
        }
        tracing::info!("stopped");
        Ok(())
    })
}
