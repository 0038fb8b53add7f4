//! The attacks' names, and what each applies to.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use crate::{Error, Protocol};

/// A trial builds a whole network, so larger ones would take too long to count anything.
const MAX_RECEIVERS: usize = 16;

/// An attack that the lab can mount.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Attack {
    /// The presenter makes up a signature and the opening that fits it.
    ForgedOpening,
    /// The presenter shifts the hash's evaluation point and the document together.
    ShiftedKey,
    /// A dishonest receiver shows honest ones different documents.
    Equivocation,
    /// Bob forges after Alice has used a polynomial twice.
    ReusedPolynomial,
    /// Receivers pass off another document under a real signature.
    Forgery,
    /// The signer's side makes honest receivers disagree.
    Repudiation,
    /// Receivers put a forgery to the majority vote.
    DisputeForgery,
}

impl Attack {
    /// Every attack, in the order in which lists show them.
    pub const ALL: &[Self] = &[
        Self::ForgedOpening,
        Self::ShiftedKey,
        Self::Equivocation,
        Self::ReusedPolynomial,
        Self::Forgery,
        Self::Repudiation,
        Self::DisputeForgery,
    ];

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::ForgedOpening => "forged-opening",
            Self::ShiftedKey => "shifted-key",
            Self::Equivocation => "equivocation",
            Self::ReusedPolynomial => "reused-polynomial",
            Self::Forgery => "forgery",
            Self::Repudiation => "repudiation",
            Self::DisputeForgery => "dispute-forgery",
        }
    }

    /// One line on what the attacker tries.
    pub fn summary(self) -> &'static str {
        match self {
            Self::ForgedOpening => {
                "the presenter makes up a signature and the opening that fits it"
            }
            Self::ShiftedKey => "the presenter shifts the hash key and the document together",
            Self::Equivocation => "a dishonest receiver shows honest ones different documents",
            Self::ReusedPolynomial => "Bob forges after Alice has used a polynomial twice",
            Self::Forgery => "receivers pass off another document under a real signature",
            Self::Repudiation => "the signer's side makes honest receivers disagree",
            Self::DisputeForgery => "receivers put a forgery to the majority vote",
        }
    }

    /// The protocols against which it can be mounted.
    pub fn protocols(self) -> &'static [Protocol] {
        use Protocol::{Amiri, Ers, ErsPaper, ErsThreshold, Yin};
        match self {
            Self::ForgedOpening | Self::ShiftedKey => &[Ers, ErsThreshold, ErsPaper],
            Self::Equivocation => &[Ers, ErsThreshold, ErsPaper, Amiri],
            Self::ReusedPolynomial => &[Yin],
            Self::Forgery | Self::Repudiation => Protocol::ALL,
            Self::DisputeForgery => &[Amiri],
        }
    }

    /// Whether it wins by luck, at short lengths. The others always or never work.
    pub(super) fn is_statistical(self) -> bool {
        matches!(
            self,
            Self::Forgery | Self::Repudiation | Self::DisputeForgery
        )
    }

    pub(super) fn default_trials(self) -> u64 {
        if self.is_statistical() { 2000 } else { 100 }
    }

    /// The size of the network, if the attack applies to it and to the protocol.
    pub(super) fn receivers(
        self,
        protocol: Protocol,
        asked: Option<usize>,
    ) -> Result<usize, Error> {
        if !self.protocols().contains(&protocol) {
            return Err(Error::Inapplicable {
                attack: self,
                protocol,
            });
        }
        let (least, default, most) = match (self, protocol) {
            // Below four, no protocol claims to withstand a dishonest receiver.
            (Self::Equivocation, _) => (4, 5, MAX_RECEIVERS),
            // Here one forged message is enough to split a broadcast.
            (Self::Repudiation, Protocol::Ers | Protocol::ErsThreshold | Protocol::ErsPaper) => {
                (4, 4, 4)
            }
            // With more receivers the union bound of Lemma III.7 exceeds 1 at lengths this short.
            (_, Protocol::Amiri) => (2, 2, MAX_RECEIVERS),
            _ => (2, protocol.default_receivers(), MAX_RECEIVERS),
        };
        let receivers = asked.unwrap_or(default);
        protocol.check_receivers(receivers)?;
        if !(least..=most).contains(&receivers) {
            return Err(Error::Receivers {
                subject: self.name(),
                receivers,
                least,
                most,
            });
        }
        Ok(receivers)
    }
}

impl fmt::Display for Attack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Attack {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = Self::ALL
            .iter()
            .find(|attack| attack.name().eq_ignore_ascii_case(name));
        found.copied().ok_or_else(|| Error::UnknownName {
            kind: "attack",
            name: name.to_owned(),
            known: Self::ALL.iter().map(|attack| attack.name()).collect(),
        })
    }
}

impl Serialize for Attack {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
