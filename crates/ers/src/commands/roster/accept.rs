//! `ers roster accept`.

use std::path::PathBuf;

use ers_core::Member;

use super::entry;
use crate::{
    Result,
    cli::Context,
    commands::site::edit::{self, Edit},
    files::shown,
    output::Exit,
    runtime::{Threads, block_on},
    usage,
};

/// Whoever holds an entry's key can then connect as that member, so check with its operator that
/// the entry is theirs. It needs roster version 2.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// New entries of present members, from `ers site renew` or `ers site move`
    #[arg(value_name = "ENTRY", required = true)]
    entries: Vec<PathBuf>,
}

pub(super) fn run(args: &Args, context: &Context) -> Result<Exit> {
    let (out, path, config) = (&context.out, context.config_path()?, context.config()?);
    let mut entries: Vec<Member> = Vec::new();
    for file in &args.entries {
        let (entry, file) = (entry::read(file)?, shown(file));
        let name = &entry.name;
        if config.roster().find(name).is_none() {
            return Err(usage(
                format_args!("{file} is the entry of {name}, which is not a member"),
                "a new member takes a new roster at all sites, from `ers roster create --from`",
            ));
        }
        if *name == config.file().member {
            return Err(usage(
                format_args!("{file} is an entry of this site itself"),
                "change that with `ers site renew` or `ers site move`",
            ));
        }
        if entries.iter().any(|other| other.name == *name) {
            return Err(usage(
                format_args!("{file} is a second entry for {name}"),
                "give one entry for each member",
            ));
        }
        entries.push(entry);
    }
    let edits = [Edit::of_roster(&config, &entries)?];
    let reloaded = block_on(Threads::One, edit::install(path, &edits))?;
    out.json(&serde_json::json!({ "members": entries, "reloaded": reloaded }));
    for entry in &entries {
        out.line(format_args!(
            "The roster has {} at {} with {}.",
            entry.name, entry.address, entry.certificate
        ));
    }
    edit::show(reloaded.as_ref(), out);
    Ok(Exit::Success)
}
