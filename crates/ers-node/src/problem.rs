//! What holds a link back, and what to do about it.

use std::fmt::Display;

use ers_core::Closure;
use ers_keys::KeyError;

use crate::api::ProblemCode;

/// Its texts are safe to print.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Problem {
    pub(crate) code: ProblemCode,
    pub(crate) text: String,
    pub(crate) remedy: String,
}

impl Problem {
    /// A problem with the usual remedy for its kind.
    pub(crate) fn new(code: ProblemCode, text: impl Display) -> Self {
        let remedy = match code {
            ProblemCode::NoConnection => {
                "check that its node runs, and that no firewall blocks the port in the roster"
            }
            ProblemCode::NotDialled => {
                "run `ers doctor` at that site; its node must run, reach this one's port, and \
                 have a roster with the same certificates for both"
            }
            ProblemCode::RostersDiffer => {
                "compare both sites' files with `ers roster diff`, install the agreed one, and \
                 restart"
            }
            ProblemCode::KeysDiffer => {
                "check at both sites that `endpoint` and the SAE IDs name the two ends of one QKD \
                 link"
            }
            ProblemCode::DiskFull => "free some space, and the document will come in",
            _ => "run `ers doctor` at that site too, and read both nodes' logs",
        };
        Self {
            code,
            text: text.to_string(),
            remedy: remedy.to_owned(),
        }
    }
}

impl From<&Closure> for Problem {
    fn from(closure: &Closure) -> Self {
        let code = match closure {
            Closure::RosterDiffers(_) => ProblemCode::RostersDiffer,
            Closure::BadConfirmation | Closure::BadTag => ProblemCode::KeysDiffer,
            Closure::Fetch(_) => ProblemCode::KeySource,
            _ => ProblemCode::Dropped,
        };
        Self::new(code, closure)
    }
}

impl From<&KeyError> for Problem {
    fn from(error: &KeyError) -> Self {
        let code = match error {
            KeyError::UnknownHost { .. } => ProblemCode::KeyUnknownHost,
            KeyError::NoRoute { .. } => ProblemCode::KeyNoRoute,
            KeyError::Unreachable { .. } => ProblemCode::KeyConnectionRefused,
            KeyError::Slow { .. } => ProblemCode::KeySlow,
            KeyError::Tls { .. } => ProblemCode::KeyTlsUntrusted,
            KeyError::TlsRefused { .. } => ProblemCode::KeyTlsRefused,
            KeyError::Unauthorized { .. } => ProblemCode::KeyUnauthorized,
            KeyError::Refused { .. } => ProblemCode::KeyUnknownSae,
            _ if error.is_dry() => ProblemCode::KeyDry,
            _ => ProblemCode::KeySource,
        };
        Self {
            code,
            text: format!("{error}; {}", error.hint()),
            remedy: error.hint().to_owned(),
        }
    }
}
