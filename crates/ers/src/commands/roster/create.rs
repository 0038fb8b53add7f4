//! `ers roster create`.

use std::{collections::BTreeMap, path::PathBuf};

use ers_core::{HashFamily, Member, Name, Policy, Roster, RosterError, RosterVersion, Terms};
use ers_node::read_roster;

use super::{describe, entry};
use crate::{
    Result,
    files::{shown, write_new},
    output::{Exit, Output},
    units::{parse_bits, parse_period, parse_version},
    usage,
};

/// The same entries and terms give the same file, in whatever order the entries are named.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The members' entries, from `ers identity`
    #[arg(value_name = "ENTRY", required_unless_present = "from")]
    entries: Vec<PathBuf>,
    /// The network's name, which every signature carries
    #[arg(long, value_name = "NAME", required_unless_present = "from")]
    network: Option<Name>,
    /// Start from this roster's members and terms; an ENTRY adds a member or replaces its entry
    #[arg(long, value_name = "ROSTER")]
    from: Option<PathBuf>,
    /// Leave out this member of the --from roster
    #[arg(long, value_name = "MEMBER", requires = "from")]
    remove: Vec<Name>,
    /// The file to write, which must be new
    #[arg(short, long, value_name = "FILE", default_value = "roster.toml")]
    output: PathBuf,
    /// sealed, threshold, or the forgeable paper [default: sealed]
    #[arg(long)]
    policy: Option<Policy>,
    /// Consent to the paper policy, under which a dishonest presenter forges at will
    #[arg(long)]
    allow_forgeable: bool,
    /// asu or poly1305 [default: asu]
    #[arg(long)]
    hash: Option<HashFamily>,
    /// The most that the error bound may be [default: 1e-10]
    #[arg(long, value_name = "E")]
    epsilon: Option<f64>,
    /// The most under one signature, such as 1Mbit or 64GiB [default: 1e10 bits]
    #[arg(long, value_name = "SIZE", value_parser = parse_bits)]
    max_doc_bits: Option<u64>,
    /// How long after its deal a slot can be presented, such as 12h or 1y [default: 30d]
    #[arg(long, value_name = "DURATION", value_parser = parse_period)]
    slot_lifetime: Option<u64>,
    /// 2, or 1 while a site runs the first release [default: 2, or that of --from]
    #[arg(long, value_name = "N", value_parser = parse_version)]
    roster_version: Option<RosterVersion>,
}

impl Args {
    fn terms(&self, mut terms: Terms) -> Terms {
        terms.policy = self.policy.unwrap_or(terms.policy);
        terms.allow_forgeable =
            terms.policy == Policy::Paper && (terms.allow_forgeable || self.allow_forgeable);
        terms.hash = self.hash.unwrap_or(terms.hash);
        terms.epsilon = self.epsilon.unwrap_or(terms.epsilon);
        terms.max_document_bytes = self
            .max_doc_bits
            .map_or(terms.max_document_bytes, |bits| bits.div_ceil(8));
        terms.slot_lifetime_seconds = self.slot_lifetime.unwrap_or(terms.slot_lifetime_seconds);
        terms
    }

    /// The members by name, or in the old order if they are the same, since a new order voids slots.
    fn members(&self, old: &[Member]) -> Result<Vec<Member>> {
        let mut members = BTreeMap::new();
        for path in &self.entries {
            let member = entry::read(path)?;
            if let Some(twin) = members.insert(member.name.clone(), member) {
                return Err(usage(
                    format_args!("{} is a second entry for {}", shown(path), twin.name),
                    "give one entry for each member",
                ));
            }
        }
        let position = |name: &Name| old.iter().position(|member| member.name == *name);
        for name in &self.remove {
            if position(name).is_none() || members.contains_key(name) {
                return Err(usage(
                    format_args!("{name} cannot be removed"),
                    "name a member of the --from roster, and give no entry for it",
                ));
            }
        }
        for member in old.iter().filter(|m| !self.remove.contains(&m.name)) {
            let slot = members.entry(member.name.clone());
            slot.or_insert_with(|| member.clone());
        }
        let mut members: Vec<Member> = members.into_values().collect();
        if self.remove.is_empty() && members.len() == old.len() {
            members.sort_by_key(|member| position(&member.name));
        }
        Ok(members)
    }
}

pub(super) fn run(args: &Args, out: &Output) -> Result<Exit> {
    let old = args.from.as_deref().map(read_roster).transpose()?;
    let old = old.as_ref();
    let network = args.network.as_ref().or(old.map(Roster::network));
    let roster = Roster::new(
        network
            .ok_or_else(|| usage("the network has no name", "pass --network NAME"))?
            .clone(),
        args.terms(old.map(Roster::terms).unwrap_or_default()),
        args.members(old.map(Roster::members).unwrap_or_default())?,
    );
    let roster = roster.map_err(|error| {
        let hint = match error {
            RosterError::Forgeable => "choose another --policy, or pass --allow-forgeable",
            RosterError::Duplicate { .. } => "ask those sites for new entries",
            _ => "change the members or the terms; `ers plan` shows what is possible",
        };
        usage(error, hint)
    })?;
    let version = args.roster_version.or(old.map(Roster::version));
    let roster = roster.with_version(version.unwrap_or_default());
    if args.output.symlink_metadata().is_ok() {
        return Err(usage(
            format_args!("{} exists", shown(&args.output)),
            "a roster is never overwritten; name a new file with -o",
        ));
    }
    write_new(&args.output, roster.to_toml().as_bytes())?;

    describe(&roster, out);
    out.line(format_args!(
        "\nWrote {}. Every site needs this same file.",
        shown(&args.output)
    ));
    Ok(Exit::Success)
}
