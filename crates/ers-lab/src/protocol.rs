//! The six protocols and their names.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use crate::Error;

/// The most receivers that a roster can hold.
pub(crate) const MAX_RECEIVERS: usize = 255;

/// A signature protocol that the lab can plan, run and attack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// ERS under the `sealed` policy, the node's default.
    Ers,
    /// ERS under the `threshold` policy.
    ErsThreshold,
    /// The paper's Protocol 4 as published, which a dishonest presenter can forge.
    ErsPaper,
    /// The paper's Protocol 1, by Yin et al.
    Yin,
    /// The paper's Protocol 2, modified from García Cid et al.
    GarciaCid,
    /// The paper's Protocol 3, by Amiri et al.
    Amiri,
}

impl Protocol {
    /// Every protocol, in the order in which tables list them.
    pub const ALL: &[Self] = &[
        Self::Ers,
        Self::ErsThreshold,
        Self::ErsPaper,
        Self::Yin,
        Self::GarciaCid,
        Self::Amiri,
    ];

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ers => "ers",
            Self::ErsThreshold => "ers-threshold",
            Self::ErsPaper => "ers-paper",
            Self::Yin => "yin",
            Self::GarciaCid => "garcia-cid",
            Self::Amiri => "amiri",
        }
    }

    /// The number of receivers when none is given: 2 where no other works, and otherwise 4.
    pub fn default_receivers(self) -> usize {
        match self {
            Self::Yin | Self::GarciaCid => 2,
            _ => 4,
        }
    }

    pub(crate) fn check_receivers(self, receivers: usize) -> Result<(), Error> {
        let (least, most) = match self {
            Self::Yin | Self::GarciaCid => (2, 2),
            Self::ErsThreshold => (4, MAX_RECEIVERS),
            Self::Ers | Self::ErsPaper | Self::Amiri => (2, MAX_RECEIVERS),
        };
        if (least..=most).contains(&receivers) {
            return Ok(());
        }
        Err(Error::Receivers {
            subject: self.name(),
            receivers,
            least,
            most,
        })
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Protocol {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = Self::ALL
            .iter()
            .find(|protocol| protocol.name().eq_ignore_ascii_case(name));
        found.copied().ok_or_else(|| Error::UnknownName {
            kind: "protocol",
            name: name.to_owned(),
            known: Self::ALL.iter().map(|protocol| protocol.name()).collect(),
        })
    }
}

impl Serialize for Protocol {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
