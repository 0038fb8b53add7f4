//! `ers node`.

use crate::{Result, cli::Context, output::Exit, runtime::Daemon};

/// At a real site run `ersd` instead, which does the same without the lab's hooks in the program.
/// SIGHUP makes the node reload its files.
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    daemon: Daemon,
}

pub(crate) fn run(Args { daemon }: Args, context: &Context) -> Result<Exit> {
    // Its warnings go to the log.
    let config = ers_node::Config::load(context.config_path()?)?;
    daemon.log.start(context.out.log_style());
    ersd::serve(&config, &daemon, |report| context.out.json(report))?;
    Ok(Exit::Success)
}
