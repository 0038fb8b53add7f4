//! `ers kms`.

use ers_keys::kms::{Kms, KmsConfig, NOTICE};

use crate::{
    Result,
    cli::Context,
    files::directory_of,
    output::Exit,
    runtime::{Daemon, Threads, block_on},
    usage,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    daemon: Daemon,
}

pub(crate) fn run(Args { daemon }: Args, context: &Context) -> Result<Exit> {
    let path = context.named_config().ok_or_else(|| {
        let hint = "pass --config with the kms.toml that `ers init DIR` writes";
        usage("no configuration is named", hint)
    })?;
    let config = KmsConfig::load(path)?;
    daemon.log.start(context.out.log_style());
    block_on(Threads::Half, async {
        let stop = daemon.stop()?;
        let kms = Kms::bind(config, directory_of(path)).await?;
        context
            .out
            .json(&serde_json::json!({ "listen": kms.local_addr(), "notice": NOTICE }));
        tracing::info!(listen = %kms.local_addr(), "started");
        kms.serve(stop).await;
        Ok(Exit::Success)
    })
}
