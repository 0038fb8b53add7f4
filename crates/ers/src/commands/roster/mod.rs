//! `ers roster`.

mod accept;
mod create;
pub(super) mod entry;

use std::path::{Path, PathBuf};

use ers_core::{Policy, Roster, RosterVersion};
use ers_node::{api::FORGEABLE, offline, read_roster};

use crate::{
    Result,
    cli::Context,
    files::shown,
    output::{Exit, Output},
    units::{counted, grouped},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Assemble a roster from its members' entries
    Create(create::Args),
    /// Show a roster's terms and members
    Show {
        /// The roster [default: the node's]
        file: Option<PathBuf>,
    },
    /// Say where two rosters differ; exit 1 if they do
    Diff {
        /// One roster
        here: PathBuf,
        /// The other
        there: PathBuf,
    },
    /// Put other sites' new entries into this node's roster, and reload the node
    Accept(accept::Args),
    /// Move a stopped node to the roster that its configuration names; new members or terms void undecided slots
    Adopt,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let out = &context.out;
    match args.action {
        Action::Create(args) => return create::run(&args, out),
        Action::Accept(args) => return accept::run(&args, context),
        Action::Diff { here, there } => return diff(&here, &there, out),
        Action::Show { file: Some(path) } => describe(&read_roster(&path)?, out),
        Action::Show { file: None } => describe(context.config()?.roster(), out),
        Action::Adopt => {
            let voided = offline::adopt_roster(&context.config()?)?;
            out.json(&serde_json::json!({ "voided": voided }));
            out.line(format_args!(
                "Adopted the roster and voided {}. Verdicts stay checkable.",
                counted(voided, "undecided slot")
            ));
        }
    }
    Ok(Exit::Success)
}

fn describe(roster: &Roster, out: &Output) {
    let (terms, parameters, members) = (roster.terms(), roster.parameters(), roster.members());
    out.json(&serde_json::json!({
        "version": roster.version() as u32,
        "network": roster.network(),
        "policy": terms.policy,
        "hash": terms.hash,
        "epsilon": terms.epsilon,
        "max_document_bytes": terms.max_document_bytes,
        "slot_lifetime_seconds": terms.slot_lifetime_seconds,
        "signature_bits": parameters.signature_bits(),
        "tolerated": parameters.tolerated(),
        "members": members,
    }));
    out.line(format_args!(
        "network {}: {} members, and agreement tolerates {}\n\
         policy {}, hash {}, epsilon {:e}, {}-bit signatures\n\
         at most {} under a signature; slots last {} s; roster version {}\n",
        roster.network(),
        members.len(),
        counted(parameters.tolerated() as u64, "dishonest receiver"),
        terms.policy,
        terms.hash,
        terms.epsilon,
        parameters.signature_bits(),
        counted(terms.max_document_bytes, "byte"),
        grouped(terms.slot_lifetime_seconds),
        roster.version(),
    ));
    let (names, addresses) = members.iter().fold((0, 0), |(names, addresses), member| {
        (
            member.name.as_str().len().max(names),
            member.address.as_str().len().max(addresses),
        )
    });
    for member in members {
        out.line(format_args!(
            "{:names$}  {:addresses$}  {}",
            member.name, member.address, member.certificate
        ));
    }
    if terms.policy == Policy::Paper {
        out.warn(FORGEABLE);
    }
}

fn diff(here: &Path, there: &Path, out: &Output) -> Result<Exit> {
    let (first, second) = (read_roster(here)?, read_roster(there)?);
    let (differences, keeps_slots) = (first.differences(&second), first.keeps_slots(&second));
    out.json(&serde_json::json!({
        "differences": differences,
        "keeps_slots": keeps_slots,
        "versions": [first.version() as u32, second.version() as u32],
    }));
    if differences.is_empty() {
        out.line("The rosters are the same.");
        return Ok(Exit::Success);
    }
    out.line(format_args!(
        "here: {}\nthere: {}\n",
        shown(here),
        shown(there)
    ));
    for difference in &differences {
        out.row(difference);
    }
    let reloads = first.version() == second.version() && first.version() >= RosterVersion::V2;
    out.line(if keeps_slots && reloads {
        "\nMoving from one to the other takes `ers reload`, site by site, and keeps every slot."
    } else if keeps_slots {
        "\nMoving from one to the other takes a restart, and keeps every slot."
    } else {
        "\nMoving from one to the other takes `ers roster adopt`, which voids undecided slots."
    });
    if first.version() != second.version() {
        out.line(
            "All sites must have the same version, and the first release reads only version 1.",
        );
    }
    Ok(Exit::Negative)
}
