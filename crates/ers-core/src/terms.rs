//! The choices that a roster makes for all its members.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::text::ParseError;

/// How the signer deals the hash key, and so how receivers check its opening.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Policy {
    /// No coalition of receivers can forge. Each receiver has a veto.
    #[default]
    Sealed,
    /// Up to t receivers can neither forge nor stop a signature. Needs four receivers.
    Threshold,
    /// The protocol as published, in which a dishonest presenter forges at will.
    Paper,
}

/// The hash family for signatures and links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum HashFamily {
    /// Polynomial hashing in a binary field, with tags as short as the bound allows.
    #[default]
    Asu,
    /// Poly1305, with 128-bit tags.
    Poly1305,
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Sealed => "sealed",
            Self::Threshold => "threshold",
            Self::Paper => "paper",
        })
    }
}

impl FromStr for Policy {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut all = [Self::Sealed, Self::Threshold, Self::Paper].into_iter();
        all.find(|policy| policy.to_string().eq_ignore_ascii_case(text))
            .ok_or_else(|| ParseError::new("expected sealed, threshold or paper"))
    }
}

impl fmt::Display for HashFamily {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Asu => "asu",
            Self::Poly1305 => "poly1305",
        })
    }
}

impl FromStr for HashFamily {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut all = [Self::Asu, Self::Poly1305].into_iter();
        all.find(|hash| hash.to_string().eq_ignore_ascii_case(text))
            .ok_or_else(|| ParseError::new("expected asu or poly1305"))
    }
}

/// The terms of a roster. Start from [`Terms::default`], which has the paper's figures.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Terms {
    /// How the hash key is dealt.
    pub policy: Policy,
    /// Consent to the forgeable [`Policy::Paper`].
    pub allow_forgeable: bool,
    /// The hash family.
    pub hash: HashFamily,
    /// The most that the error bound may be, for each signature and each attempt.
    pub epsilon: f64,
    /// The most bytes under one signature, over all its documents.
    pub max_document_bytes: u64,
    /// How long after its deal a slot can be presented.
    pub slot_lifetime_seconds: u64,
}

impl Default for Terms {
    fn default() -> Self {
        Self {
            policy: Policy::default(),
            allow_forgeable: false,
            hash: HashFamily::default(),
            epsilon: 1e-10,
            max_document_bytes: 1_250_000_000,
            slot_lifetime_seconds: 30 * 24 * 3600,
        }
    }
}
