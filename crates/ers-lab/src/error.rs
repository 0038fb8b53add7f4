//! Why the lab refuses a request.

use crate::Protocol;
use crate::attack::Attack;
use crate::model::channel::Abort;

/// A request that the lab cannot serve. [`Error::hint`] says what to try instead.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No protocol or attack has this name.
    #[error("there is no {kind} called {name:?}")]
    #[non_exhaustive]
    UnknownName {
        /// `protocol` or `attack`.
        kind: &'static str,
        /// The name that was given.
        name: String,
        /// The names that exist.
        known: Vec<&'static str>,
    },
    /// A number outside the range that makes sense for it.
    #[error("{name} cannot be {value}")]
    #[non_exhaustive]
    OutOfRange {
        /// What the number stands for.
        name: &'static str,
        /// The number.
        value: String,
        /// The range, in words.
        allowed: &'static str,
    },
    /// A protocol or attack that is not defined for this many receivers.
    #[error("{subject} needs {} receivers, not {receivers}", span(*least, *most))]
    #[non_exhaustive]
    Receivers {
        /// The protocol or attack.
        subject: &'static str,
        /// The number that was asked for.
        receivers: usize,
        /// The fewest that work.
        least: usize,
        /// The most that work.
        most: usize,
    },
    /// The error bound needs longer hashes than the implementation has.
    #[error("{protocol} cannot meet this error bound: {reason}")]
    #[non_exhaustive]
    Unreachable {
        /// The protocol.
        protocol: Protocol,
        /// The limit that stands in the way.
        reason: String,
    },
    /// An attack on something that the protocol does not have.
    #[error("{attack} does not apply to {protocol}")]
    #[non_exhaustive]
    Inapplicable {
        /// The attack.
        attack: Attack,
        /// The protocol.
        protocol: Protocol,
    },
    /// A run that would take too long or too much memory.
    #[error(
        "this run of {protocol} is too large: it would hash the document {hashes} times, \
         which takes about {} and {:.1} GB of memory",
        duration(*seconds),
        (memory_bytes / 1e9).max(0.1)
    )]
    #[non_exhaustive]
    TooLarge {
        /// The protocol.
        protocol: Protocol,
        /// How often its parties hash the document.
        hashes: u64,
        /// The estimated time.
        seconds: f64,
        /// The estimated memory.
        memory_bytes: f64,
    },
    /// The honest part of a run or an attack failed, which is a bug.
    #[error("the simulated network failed: {0}")]
    Network(String),
    /// A chart that cannot be drawn.
    #[error("cannot draw the chart: {0}")]
    Chart(String),
}

fn span(least: usize, most: usize) -> String {
    if least == most {
        format!("exactly {least}")
    } else {
        format!("{least} to {most}")
    }
}

fn duration(seconds: f64) -> String {
    let units = [("days", 86_400.0), ("hours", 3600.0), ("minutes", 60.0)];
    let unit = units
        .into_iter()
        .find(|(_, length)| seconds >= 2.0 * length);
    let (name, length) = unit.unwrap_or(("seconds", 1.0));
    format!("{:.0} {name}", seconds / length)
}

impl From<Abort> for Error {
    fn from(_: Abort) -> Self {
        Self::Network("a message that nobody had touched failed its tag".to_owned())
    }
}

impl Error {
    /// One line on what to do about it.
    pub fn hint(&self) -> String {
        match self {
            Self::UnknownName { known, .. } => format!("choose one of {}", known.join(", ")),
            Self::OutOfRange { allowed, .. } => format!("choose {allowed}"),
            Self::Receivers {
                receivers,
                least,
                most,
                ..
            } => format!("try --receivers {}", receivers.clamp(least, most)),
            Self::Unreachable { .. } => "allow a larger epsilon or a smaller document".to_owned(),
            Self::Inapplicable { attack, .. } => {
                let names: Vec<_> = attack.protocols().iter().map(|p| p.name()).collect();
                format!("it applies to {}", names.join(", "))
            }
            Self::TooLarge { .. } => {
                "use a smaller file or fewer receivers, or get the costs from `ers plan`".to_owned()
            }
            Self::Network(_) => "this is a bug; report it with the command and its seed".to_owned(),
            Self::Chart(_) => "logarithmic axes need finite values above zero".to_owned(),
        }
    }
}
