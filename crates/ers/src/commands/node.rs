//! `ers node`.

use ers_node::Node;

use crate::{
    Result,
    cli::Context,
    output::Exit,
    runtime::{Daemon, Threads, block_on},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    daemon: Daemon,
}

pub(crate) fn run(Args { daemon }: Args, context: &Context) -> Result<Exit> {
    let config = context.config()?;
    daemon.log.start(&context.out);
    block_on(Threads::Half, async {
        let stop = daemon.stop()?;
        let node = Node::start(&config).await?;
        context.out.json(
            &serde_json::json!({ "member": config.file().member, "api": node.api_address() }),
        );
        node.run_until(stop).await?;
        tracing::info!("stopped");
        Ok(Exit::Success)
    })
}
