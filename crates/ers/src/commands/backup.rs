//! `ers backup`.

use std::path::PathBuf;

use ers_node::offline;

use crate::{Result, cli::Context, files::shown, output::Exit, units::counted};

/// The node may be running. A backup holds secrets, but no configuration, certificate or key file.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The directory to write, which must be new
    dir: PathBuf,
}

pub(crate) fn run(Args { dir }: Args, context: &Context) -> Result<Exit> {
    let (out, config) = (&context.out, context.config()?);
    let bar = out.progress(None, "copying");
    let bytes = offline::backup(&config, &dir)?;
    bar.finish_and_clear();
    out.json(&serde_json::json!({ "backup": dir.to_string_lossy(), "bytes": bytes }));
    out.line(format_args!(
        "Copied {} to {}. It holds secrets, so guard it like the node.",
        counted(bytes, "byte"),
        shown(&dir)
    ));
    Ok(Exit::Success)
}
