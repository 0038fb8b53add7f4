//! What runs found.

use std::{collections::BTreeMap, fmt};

use ers_core::store::StoreError;
use serde::Serialize;

use super::{
    marks::{Mark, Marks},
    scenario::Scenario,
};

/// A promise that every run checks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Check {
    /// Honest members have the same verdict and the same documents.
    Agreement,
    /// Nothing that an honest signer did not sign is valid.
    Forgery,
    /// No key bit is used twice.
    KeyReuse,
    /// No share or opening leaves before its document is delivered and durable.
    EarlyShare,
    /// Every vote and answer is durable before it leaves, and never changes.
    Durability,
    /// No honest member is blamed.
    Blame,
    /// Once faults stop, every signature that should finish does, at every honest member.
    Progress,
    /// An honest network then falls silent, with every verdict acknowledged.
    Rest,
    /// No engine panics, or finds its own store damaged.
    Panic,
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Agreement => "agreement",
            Self::Forgery => "forgery",
            Self::KeyReuse => "key-reuse",
            Self::EarlyShare => "early-share",
            Self::Durability => "durability",
            Self::Blame => "blame",
            Self::Progress => "progress",
            Self::Rest => "rest",
            Self::Panic => "panic",
        })
    }
}

impl Check {
    pub(super) fn fail<T>(self, detail: impl fmt::Display) -> Checked<T> {
        Err(Violation {
            check: self,
            detail: detail.to_string(),
        })
    }

    pub(super) fn require(self, holds: bool, detail: impl FnOnce() -> String) -> Checked {
        if holds { Ok(()) } else { self.fail(detail()) }
    }
}

/// What ends a run early.
pub(super) struct Violation {
    pub(super) check: Check,
    detail: String,
}

pub(super) type Checked<T = ()> = Result<T, Violation>;

impl From<StoreError> for Violation {
    fn from(error: StoreError) -> Self {
        Self {
            check: Check::Panic,
            detail: error.to_string(),
        }
    }
}

/// A run that broke a promise.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// The seed that replays it.
    pub seed: u64,
    /// Which promise.
    pub check: Check,
    /// What was seen.
    pub detail: String,
    /// The network and its dishonest members.
    pub scenario: String,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            seed,
            check,
            detail,
            scenario,
        } = self;
        write!(f, "seed {seed}: {check}: {detail} ({scenario})")
    }
}

/// The sum of some runs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The number of runs.
    pub runs: u64,
    /// The same by the number of receivers.
    pub receivers: BTreeMap<usize, u64>,
    /// The same by policy and hash family.
    pub rosters: BTreeMap<String, u64>,
    /// For each fault, attack and rare branch, the number of runs that reached it.
    pub marks: BTreeMap<&'static str, u64>,
    /// The runs that broke a promise, in the order of their seeds.
    pub failures: Vec<Failure>,
}

impl Report {
    pub(super) fn empty() -> Self {
        Self {
            runs: 0,
            receivers: BTreeMap::new(),
            rosters: BTreeMap::new(),
            marks: Mark::ALL.iter().map(|mark| (mark.name(), 0)).collect(),
            failures: Vec::new(),
        }
    }

    pub(super) fn of_run(scenario: &Scenario, marks: &Marks, violation: Option<Violation>) -> Self {
        let terms = scenario.roster.terms();
        let failure = violation.map(|Violation { check, detail }| Failure {
            seed: scenario.seed,
            check,
            detail,
            scenario: scenario.to_string(),
        });
        let count = |&mark: &Mark| (mark.name(), marks.has(mark).into());
        Self {
            runs: 1,
            receivers: [(scenario.roster.parameters().receivers(), 1)].into(),
            rosters: [(format!("{}, {}", terms.policy, terms.hash), 1)].into(),
            marks: Mark::ALL.iter().map(count).collect(),
            failures: failure.into_iter().collect(),
        }
    }

    pub(super) fn merge(mut self, later: Self) -> Self {
        self.runs += later.runs;
        add(&mut self.receivers, later.receivers);
        add(&mut self.rosters, later.rosters);
        add(&mut self.marks, later.marks);
        self.failures.extend(later.failures);
        self
    }
}

fn add<K: Ord>(sums: &mut BTreeMap<K, u64>, counts: BTreeMap<K, u64>) {
    for (key, count) in counts {
        *sums.entry(key).or_default() += count;
    }
}

/// Tables of the counts, then the first failures, then one line with the result.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 20;
        writeln!(f, "{:>8}  network", "runs")?;
        for (receivers, runs) in &self.receivers {
            writeln!(f, "{runs:>8}  N = {receivers}")?;
        }
        for (roster, runs) in &self.rosters {
            writeln!(f, "{runs:>8}  {roster}")?;
        }
        writeln!(f, "\n{:>8}  reached", "runs")?;
        for (mark, runs) in self.marks.iter().filter(|(_, runs)| **runs > 0) {
            writeln!(f, "{runs:>8}  {mark}")?;
        }
        writeln!(f)?;
        for failure in self.failures.iter().take(SHOWN) {
            writeln!(f, "{failure}")?;
        }
        write!(
            f,
            "runs: {}, violations: {}",
            self.runs,
            self.failures.len()
        )
    }
}
