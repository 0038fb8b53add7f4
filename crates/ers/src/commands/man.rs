//! `ers man`.

use std::path::PathBuf;

use clap::CommandFactory;
use clap_mangen::Man;
use ers_node::Error;

use crate::{
    Result,
    cli::{Cli, Context},
    files::{shown, write_generated},
    output::Exit,
    units::counted,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The directory for ers.1, ers-sign.1, ersd.1 and so on, which is made if it is missing
    dir: PathBuf,
    /// Replace pages that exist and differ
    #[arg(short, long)]
    force: bool,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let mut root = Cli::command().disable_help_subcommand(true);
    root.build();
    let (mut commands, mut pages) = (
        vec![
            root,
            ersd::cli::Cli::command().version(env!("CARGO_PKG_VERSION")),
        ],
        Vec::new(),
    );
    while let Some(command) = commands.pop() {
        commands.extend(
            command
                .get_subcommands()
                .filter(|sub| !sub.is_hide_set())
                .cloned(),
        );
        let man = Man::new(command).source(concat!("ers ", env!("CARGO_PKG_VERSION")));
        let mut page = Vec::new();
        man.render(&mut page)
            .map_err(|error| Error::io("cannot make a manual page", &error))?;
        pages.push((man.get_filename(), page));
    }
    let written = write_generated(&args.dir, &pages, args.force)?;
    let mut files = Vec::from_iter(written.iter().map(|path| path.to_string_lossy()));
    files.sort();
    let pages = counted(files.len() as u64, "manual page");
    context
        .out
        .line(format_args!("Wrote {pages} to {}", shown(&args.dir)));
    context.out.json(&serde_json::json!({ "files": files }));
    Ok(Exit::Success)
}
