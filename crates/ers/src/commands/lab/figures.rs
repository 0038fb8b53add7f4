//! `ers lab figures`.

use std::path::PathBuf;

use super::refusal;
use crate::{
    Result,
    cli::Context,
    files::{shown, write_generated},
    output::Exit,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The directory to write them to, which is made if it is missing
    dir: PathBuf,
    /// Replace figures that exist and differ
    #[arg(short, long)]
    force: bool,
}

pub(super) fn run(args: Args, context: &Context) -> Result<Exit> {
    let figures = ers_lab::figures().map_err(refusal)?;
    let written = write_generated(&args.dir, &figures, args.force)?;
    let files = Vec::from_iter(written.iter().map(|path| path.to_string_lossy()));
    context.out.json(&serde_json::json!({ "files": files }));
    written
        .iter()
        .for_each(|path| context.out.line(shown(path)));
    Ok(Exit::Success)
}
