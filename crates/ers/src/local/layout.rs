//! The files of a network on the loopback interface.

use std::{
    fs,
    path::{Path, PathBuf},
};

use ers_core::{HashFamily, Name, Parameters, Policy, Roster, RosterVersion, Terms};
use ers_node::{ConfigFile, ErrorCode, KeyRate, api::FORGEABLE, local::Blueprint};

use crate::{
    Result,
    files::shown,
    output::Output,
    units::{parse_bits, parse_version},
    usage,
};

/// The limits with which the nodes run.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(crate) enum SiteLimits {
    /// Those of a real site
    Real,
    /// Lifted, as if key cost nothing
    Lifted,
}

/// The size and terms of a network.
#[derive(Clone, PartialEq, clap::Args)]
pub(crate) struct Shape {
    /// The number of receivers, besides the signer
    #[arg(long, value_name = "N", default_value_t = Shape::default().receivers, value_parser = clap::value_parser!(u8).range(2..))]
    pub(crate) receivers: u8,
    /// sealed, threshold, or the forgeable paper
    #[arg(long, default_value_t)]
    pub(crate) policy: Policy,
    /// asu or poly1305
    #[arg(long, default_value_t)]
    pub(crate) hash: HashFamily,
    /// The most that the error bound may be [default: 1e-10]
    #[arg(long, value_name = "E")]
    pub(crate) epsilon: Option<f64>,
    /// The most under one signature, such as 1Mbit or 64GiB [default: 1e10 bits]
    #[arg(long, value_name = "SIZE", value_parser = parse_bits)]
    pub(crate) max_doc_bits: Option<u64>,
    /// The key that each link makes, in bits a second [default: unlimited]
    #[arg(long, value_name = "RATE", value_parser = parse_whole_rate)]
    pub(crate) key_rate: Option<u64>,
    /// 2, or 1 for the protocol of the first release
    #[arg(long, value_name = "N", default_value_t, value_parser = parse_version)]
    pub(crate) roster_version: RosterVersion,
    /// Unless this is set, they are real if the key is limited, and else lifted.
    #[arg(skip)]
    pub(crate) limits: Option<SiteLimits>,
}

fn parse_whole_rate(text: &str) -> Result<u64, String> {
    text.parse().map(KeyRate::bits)
}

impl Default for Shape {
    fn default() -> Self {
        let (policy, hash) = Default::default();
        Self {
            receivers: 4,
            policy,
            hash,
            epsilon: None,
            max_doc_bits: None,
            key_rate: None,
            roster_version: RosterVersion::default(),
            limits: None,
        }
    }
}

impl Shape {
    fn terms(&self) -> Terms {
        let mut terms = Terms::default();
        (terms.policy, terms.hash, terms.allow_forgeable) =
            (self.policy, self.hash, self.policy == Policy::Paper);
        terms.epsilon = self.epsilon.unwrap_or(terms.epsilon);
        terms.max_document_bytes = self
            .max_doc_bits
            .map_or(terms.max_document_bytes, |bits| bits.div_ceil(8));
        terms
    }

    pub(crate) fn site_limits(&self) -> SiteLimits {
        // Key that costs nothing needs no guarding.
        let usual = self
            .key_rate
            .map_or(SiteLimits::Lifted, |_| SiteLimits::Real);
        self.limits.unwrap_or(usual)
    }

    /// The lengths of such a network, if there can be one.
    pub(crate) fn parameters(&self) -> Result<Parameters> {
        Parameters::new(&self.terms(), self.receivers.into())
            .map_err(|error| usage(error, "`ers plan` shows what is possible"))
    }

    pub(crate) fn warn(&self, out: &Output) {
        if self.policy == Policy::Paper {
            out.warn(FORGEABLE);
        }
    }

    pub(super) fn blueprint(&self) -> Blueprint {
        Blueprint {
            receivers: self.receivers,
            terms: self.terms(),
            version: self.roster_version,
            key_rate: self.key_rate,
            lifted: self.site_limits() == SiteLimits::Lifted,
        }
    }
}

/// A directory that holds a network.
pub(crate) struct Layout {
    dir: PathBuf,
    pub(crate) roster: Roster,
}

impl Layout {
    /// Writes a network into `dir`, which must be new or empty. `adjust` sees each node's file.
    pub(crate) fn write(
        dir: &Path,
        shape: &Shape,
        base_port: u16,
        adjust: impl Fn(&mut ConfigFile),
    ) -> Result<Self> {
        shape.parameters()?;
        let blueprint = shape.blueprint();
        if base_port.checked_add(blueprint.ports() - 1).is_none() {
            return Err(usage(
                format_args!(
                    "the network needs {} ports, which run past 65535",
                    blueprint.ports()
                ),
                "lower --base-port",
            ));
        }
        if fs::read_dir(dir).is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(usage(
                format_args!("{} is not empty", shown(dir)),
                "name a new directory; keys and configurations are never overwritten",
            ));
        }
        Ok(Self {
            dir: dir.to_owned(),
            roster: blueprint.write(dir, base_port, adjust)?,
        })
    }

    pub(crate) fn read(dir: &Path) -> Result<Self> {
        let roster = ers_node::read_roster(&dir.join("roster.toml")).map_err(|mut error| {
            if error.code == ErrorCode::Io {
                error.hint = "name a directory that `ers init` wrote".to_owned();
            }
            error
        })?;
        Ok(Self {
            dir: dir.to_owned(),
            roster,
        })
    }

    pub(crate) fn members(&self) -> Vec<Name> {
        self.roster.names(self.roster.ids())
    }

    pub(crate) fn dir(&self) -> &Path {
        &self.dir
    }

    pub(crate) fn roster_file(&self) -> PathBuf {
        self.dir.join("roster.toml")
    }

    pub(crate) fn kms(&self) -> PathBuf {
        self.dir.join("kms.toml")
    }

    pub(crate) fn node(&self, member: &Name) -> PathBuf {
        self.dir.join(member.as_str()).join("node.toml")
    }
}
