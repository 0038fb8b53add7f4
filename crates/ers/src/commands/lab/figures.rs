//! `ers lab figures`.

use std::path::PathBuf;

use super::refusal;
use crate::{Result, cli::Context, files::shown, output::Exit};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where to write them. Figures that are already there are replaced
    dir: PathBuf,
}

pub(super) fn run(args: Args, context: &Context) -> Result<Exit> {
    let written = ers_lab::write_figures(&args.dir).map_err(refusal)?;
    let files = Vec::from_iter(written.iter().map(|path| path.to_string_lossy()));
    context.out.json(&serde_json::json!({ "files": files }));
    written
        .iter()
        .for_each(|path| context.out.line(shown(path)));
    Ok(Exit::Success)
}
