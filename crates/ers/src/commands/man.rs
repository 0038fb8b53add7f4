//! `ers man`.

use std::{fs, path::PathBuf};

use clap::CommandFactory;
use clap_mangen::Man;
use ers_node::Error;

use crate::{
    Result,
    cli::{Cli, Context},
    files::{Destination, shown},
    output::Exit,
    units::counted,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The directory for ers.1, ers-sign.1 and so on, which is made if it is missing
    dir: PathBuf,
    /// Replace pages that exist and differ
    #[arg(short, long)]
    force: bool,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    fs::create_dir_all(&args.dir).map_err(|error| Error::file("create", &args.dir, &error))?;
    let mut root = Cli::command().disable_help_subcommand(true);
    root.build();
    let (mut commands, mut files) = (vec![root], Vec::new());
    while let Some(command) = commands.pop() {
        commands.extend(
            command
                .get_subcommands()
                .filter(|sub| !sub.is_hide_set())
                .cloned(),
        );
        let man = Man::new(command).source(concat!("ers ", env!("CARGO_PKG_VERSION")));
        let (path, mut page) = (args.dir.join(man.get_filename()), Vec::new());
        man.render(&mut page)
            .map_err(|error| Error::file("write", &path, &error))?;
        if !(path.is_file() && fs::read(&path).is_ok_and(|old| old == page)) {
            let mut destination =
                Destination::check(&path, &[], args.force).map_err(|mut error| {
                    error.hint =
                        "name another directory, or replace old pages with --force".to_owned();
                    error
                })?;
            destination.write(&page)?;
            destination.finish()?;
        }
        files.push(path.to_string_lossy().into_owned());
    }
    files.sort();
    let pages = counted(files.len() as u64, "manual page");
    context
        .out
        .line(format_args!("Wrote {pages} to {}", shown(&args.dir)));
    context.out.json(&serde_json::json!({ "files": files }));
    Ok(Exit::Success)
}
