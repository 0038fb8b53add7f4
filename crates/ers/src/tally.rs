//! The results of a command that deals with each file by itself: a line each, and the worst as
//! its exit status.

use std::{collections::HashSet, fmt::Display, path::Path};

use ers_core::text::Escaped;
use ers_node::{
    Client, Error, ErrorCode,
    api::{Outcome, Verdict},
};
use indicatif::ProgressBar;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    Result,
    files::shown,
    output::{BAD, Exit, Output, styled},
    units::{counted, grouped},
    verdict,
};

/// From the best to the worst. A file that is known to be wrong outweighs one that went unchecked.
const RANKS: [(Exit, &str); 4] = [
    (Exit::Success, "valid"),
    (Exit::Undecided, "undecided"),
    (Exit::Error, "failed"),
    (Exit::Negative, "invalid"),
];

/// The seconds that files still wait once one has waited in vain.
const SHORT_WAIT: f64 = 2.0;

/// A node that is not there is one error, and not one for each file.
pub(crate) async fn check_node(client: &Client) -> Result<()> {
    match client.rights().await {
        Err(error) if error.code == ErrorCode::Unavailable => Err(error),
        _ => Ok(()),
    }
}

pub(crate) struct Tally<'a> {
    out: &'a Output,
    bar: &'a ProgressBar,
    exits: Vec<Exit>,
    /// For `--json`.
    files: Vec<Value>,
    /// Hints and warnings, which are the same for many files.
    said: HashSet<String>,
}

impl<'a> Tally<'a> {
    pub(crate) fn new(out: &'a Output, bar: &'a ProgressBar) -> Self {
        Self {
            out,
            bar,
            exits: Vec::new(),
            files: Vec::new(),
            said: HashSet::new(),
        }
    }

    /// How long the next files may wait, so that a long list does not wait once for each batch.
    pub(crate) fn patience(&self, timeout: f64) -> f64 {
        match self.exits.contains(&Exit::Undecided) {
            true => timeout.min(SHORT_WAIT),
            false => timeout,
        }
    }

    pub(crate) fn verified(&mut self, file: &Path, outcome: &Outcome) {
        self.warn_once(outcome.warning.as_deref());
        self.add(
            file,
            verdict::exit(outcome.verdict),
            verdict::in_a_line(outcome),
            outcome,
        );
    }

    /// Without an `outcome` the signature was not sent.
    pub(crate) fn signed(
        &mut self,
        file: &Path,
        signature: &Path,
        outcome: Option<&Outcome>,
        report: &impl Serialize,
    ) {
        match outcome {
            Some(outcome) => self.add(
                file,
                verdict::exit(outcome.verdict),
                verdict::in_a_line(outcome),
                report,
            ),
            None => self.add(
                file,
                Exit::Success,
                format_args!("signed: {}", shown(signature)),
                report,
            ),
        }
    }

    pub(crate) fn failed(&mut self, file: &Path, error: &Error) {
        let (exit, label, report) = match error.code {
            ErrorCode::Undecided => (
                Exit::Undecided,
                verdict::coloured(Verdict::Undecided),
                json!({"verdict": Verdict::Undecided, "error": error}),
            ),
            _ => (Exit::Error, styled(BAD, "error"), json!({"error": error})),
        };
        let is_new = self.said.insert(error.hint.clone());
        self.bar.suspend(|| {
            self.out
                .complain(format_args!("{}: {label}: {}", shown(file), error.message));
            if is_new {
                self.out.complain(format_args!("hint: {}", error.hint));
            }
        });
        self.record(file, exit, &report);
    }

    pub(crate) fn warn_once(&mut self, warning: Option<&str>) {
        if let Some(warning) = warning.filter(|&warning| self.said.insert(warning.to_owned())) {
            self.bar.suspend(|| self.out.warn(Escaped::new(warning)));
        }
    }

    pub(crate) fn finish(self) -> Exit {
        self.bar.finish_and_clear();
        let count = |exit| self.exits.iter().filter(|&&own| own == exit).count() as u64;
        let mut found = RANKS.into_iter().rev().filter(|&(exit, _)| count(exit) > 0);
        let counts = found
            .clone()
            .map(|(exit, word)| format!("{} {word}", grouped(count(exit))));
        let worst = found.next().map_or(Exit::Success, |(exit, _)| exit);
        if worst != Exit::Success {
            let files = counted(self.exits.len() as u64, "file");
            self.out.note(format_args!(
                "{files}: {}",
                Vec::from_iter(counts).join(", ")
            ));
        }
        self.out.json(&json!({"files": self.files}));
        worst
    }

    fn add(&mut self, file: &Path, exit: Exit, line: impl Display, report: &impl Serialize) {
        self.bar
            .suspend(|| self.out.line(format_args!("{}: {line}", shown(file))));
        self.record(file, exit, report);
    }

    fn record(&mut self, file: &Path, exit: Exit, report: &impl Serialize) {
        self.exits.push(exit);
        if self.out.is_json() {
            let mut report = json!(report);
            report["file"] = file.to_string_lossy().into();
            self.files.push(report);
        }
    }
}
