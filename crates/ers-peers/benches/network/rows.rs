//! The cases that are measured, and what each is compared with.

use clap::ValueEnum;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Row {
    /// Every link makes 3 kbit/s, 1,000 callers, 1 kB
    Scarce,
    /// Unlimited key, 1,000 callers, 1 kB
    Small,
    /// Unlimited key, 256 callers, 1 Mbit
    Large,
    /// 25 ms each way, 1,000 callers, 1 kB
    Far,
    /// One caller on loopback, 1 kB
    Alone,
    /// One caller at 25 ms each way, 1 kB
    AloneFar,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Contender {
    /// This build
    Ers,
    /// This build with one slot a call
    Unshared,
    /// The first release, under its own default limits
    First,
    /// ML-DSA-65 on all cores: one signature and four verifications, with no network or disk
    Mldsa,
    /// The same documents merely delivered and synced at all five nodes
    Delivery,
}

pub(crate) struct Case {
    pub(crate) document_bytes: usize,
    pub(crate) callers: u16,
    pub(crate) seconds: f64,
    /// Further options of `ers bench`.
    pub(crate) links: &'static [&'static str],
    pub(crate) against: &'static [Contender],
}

impl Row {
    pub(crate) fn case(self) -> Case {
        use Contender::{Delivery, First, Mldsa, Unshared};
        const SCARCE: &[&str] = &["--key-rate", "3kbit/s"];
        const FAR: &[&str] = &["--delay", "25ms"];
        let case = |document_bytes, callers, seconds, links, against| Case {
            document_bytes,
            callers,
            seconds,
            links,
            against,
        };
        match self {
            Self::Scarce => case(1000, 1000, 30.0, SCARCE, &[Unshared, First]),
            Self::Small => case(1000, 1000, 6.0, &[], &[Mldsa, Unshared, First]),
            Self::Large => case(125_000, 256, 4.0, &[], &[Mldsa, Delivery, Unshared, First]),
            Self::Far => case(1000, 1000, 10.0, FAR, &[Unshared, First]),
            Self::Alone => case(1000, 1, 4.0, &[], &[First]),
            Self::AloneFar => case(1000, 1, 10.0, FAR, &[First]),
        }
    }
}
