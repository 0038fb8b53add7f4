//! How a receiver ends.

use std::fmt;

use serde::Serialize;

/// What one receiver made of a signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// It accepted the signature.
    Valid,
    /// It rejected the signature.
    Invalid,
    /// It reached no verdict: the paper's Abort.
    Undecided,
}

impl Verdict {
    pub(crate) fn of(accepted: bool) -> Self {
        if accepted { Self::Valid } else { Self::Invalid }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Valid => "valid",
            Self::Invalid => "invalid",
            Self::Undecided => "undecided",
        })
    }
}
