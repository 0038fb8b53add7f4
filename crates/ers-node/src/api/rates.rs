//! The limits that keep a flooding member from draining the links of others.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::KeyRate;

/// What the limit for each signer follows from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Basis {
    /// No key rate is known, so there is no such limit.
    None,
    /// The slowest key rate in the node's configuration.
    Stated,
    /// A key rate that the node has measured in the last two minutes.
    Measured,
    /// A basis that a later release has added.
    #[serde(other)]
    Other,
}

/// The slots a second to which a node gives its first vote. Calls that share a slot count once.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct RateLimit {
    /// For each signer, over all its presenters.
    pub signer_per_second: Option<f64>,
    /// For each signer with each presenter.
    pub lane_per_second: f64,
    /// What the limit for each signer follows from.
    pub basis: Basis,
    /// That key rate, in bits a second.
    pub key_rate: Option<u64>,
    /// The part of that rate that a flooding signer may take.
    pub flood_percent: u8,
    /// The most that a flooding signer takes from a link between two honest members, if all
    /// members have these limits.
    pub flood_bits_per_second: u64,
}

impl fmt::Display for RateLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.signer_per_second.zip(self.key_rate) {
            Some((per_second, rate)) => {
                let how = if self.basis == Basis::Stated {
                    "stated"
                } else {
                    "measured"
                };
                let digits = (1.0 - per_second.log10().floor()).clamp(0.0, 9.0) as usize;
                let rate = KeyRate::new(rate);
                write!(
                    f,
                    "{per_second:.digits$} slots a second for each signer, from a {how} {rate}, and "
                )?;
                write!(f, "{:.0} for each lane", self.lane_per_second)?;
            }
            None => write!(
                f,
                "{:.0} slots a second for each lane, with no key rate stated",
                self.lane_per_second
            )?,
        }
        let flood = KeyRate::new(self.flood_bits_per_second);
        write!(f, "; a flooding signer takes at most {flood} of a link")
    }
}
