//! `ers up`.

use std::path::PathBuf;

use ersd::{logging::Logging, runtime::Signals};

use crate::{
    Result,
    cli::Context,
    local::{Layout, Network},
    output::Exit,
    runtime::{Threads, block_on},
};

/// SIGHUP makes every node reload its files.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The directory that `ers init` wrote
    dir: PathBuf,
    #[command(flatten)]
    log: Logging,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let (out, layout) = (&context.out, Layout::read(&args.dir)?);
    args.log.start(out.log_style());
    block_on(Threads::All, async {
        let Signals { stop, mut reloads } = Signals::listen()?;
        let mut network = Network::start(
            &layout,
            Some((args.log.chosen(out.log_style()), out.is_json())),
            None,
        )?;
        let serve = async {
            let clients = network.ready().await?;
            let urls: serde_json::Map<_, _> = clients
                .iter()
                .map(|(name, client)| (name.to_string(), client.url().into()))
                .collect();
            out.json(&serde_json::json!({ "ready": true, "api": urls }));
            out.line(format_args!(
                "All {} nodes are up. Ctrl-C stops them.",
                clients.len()
            ));
            // The others carry on, as they would at separate sites.
            loop {
                let stopped = tokio::select! {
                    stopped = network.next_stop() => stopped,
                    () = reloads.next() => {
                        network.reload();
                        continue;
                    }
                };
                if network.is_empty() {
                    return Err(stopped);
                }
                out.warn(stopped);
            }
        };
        let result = tokio::select! {
            result = serve => result,
            () = stop.wait() => Ok(Exit::Success),
        };
        network.stop().await;
        result
    })
}
