//! The doctor's findings, printed as they come.

use std::fmt::Display;

use ers_core::text::Escaped;
use ers_node::{
    Error,
    api::{Notice, ProblemCode},
};
use serde::Serialize;

use crate::{
    output::{BAD, Exit, GOOD, Output, UNSURE, styled},
    units::counted,
};

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Grade {
    Ok,
    Warning,
    Failed,
}

/// What one check found. Its texts are safe to print.
#[derive(Serialize)]
pub(super) struct Finding {
    result: Grade,
    detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    remedy: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<ProblemCode>,
}

impl Finding {
    pub(super) fn ok(detail: impl Display) -> Self {
        Self::new(Grade::Ok, &detail, None)
    }

    pub(super) fn warning(detail: impl Display, remedy: impl Display) -> Self {
        Self::new(Grade::Warning, &detail, Some(&remedy))
    }

    pub(super) fn failed(detail: impl Display, remedy: impl Display) -> Self {
        Self::new(Grade::Failed, &detail, Some(&remedy))
    }

    pub(super) fn with_code(self, code: Option<ProblemCode>) -> Self {
        Self { code, ..self }
    }

    fn new(result: Grade, detail: &dyn Display, remedy: Option<&dyn Display>) -> Self {
        let escape = |text: &dyn Display| Escaped::new(&text.to_string()).to_string();
        Self {
            result,
            detail: escape(detail),
            remedy: remedy.map(escape),
            code: None,
        }
    }
}

impl From<Error> for Finding {
    fn from(error: Error) -> Self {
        Self::failed(error.message, error.hint)
    }
}

impl From<&Notice> for Finding {
    fn from(notice: &Notice) -> Self {
        match notice.failure {
            true => Self::failed(&notice.detail, &notice.remedy),
            false => Self::warning(&notice.detail, &notice.remedy),
        }
    }
}

#[derive(Serialize)]
struct Check {
    check: String,
    #[serde(flatten)]
    finding: Finding,
}

pub(super) struct Report<'a> {
    out: &'a Output,
    checks: Vec<Check>,
}

impl<'a> Report<'a> {
    pub(super) fn new(out: &'a Output) -> Self {
        Self {
            out,
            checks: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, check: impl Display, finding: impl Into<Finding>) {
        let (check, finding) = (check.to_string(), finding.into());
        let grade = match finding.result {
            Grade::Ok => styled(GOOD, "ok     "),
            Grade::Warning => styled(UNSURE, "warning"),
            Grade::Failed => styled(BAD, "FAILED "),
        };
        let line = format!("{grade} {check}: {}", finding.detail);
        match &finding.remedy {
            Some(remedy) => self
                .out
                .row(format_args!("{line}\n        remedy: {remedy}")),
            None => self.out.line(line),
        }
        self.checks.push(Check { check, finding });
    }

    pub(super) fn finish(self) -> Exit {
        let count = |grade| {
            let graded = self.checks.iter().filter(|c| c.finding.result == grade);
            graded.count() as u64
        };
        let failures = count(Grade::Failed);
        self.out
            .json(&serde_json::json!({ "ok": failures == 0, "checks": self.checks }));
        self.out.line(format_args!(
            "\n{}, {}",
            counted(failures, "failure"),
            counted(count(Grade::Warning), "warning")
        ));
        if failures == 0 {
            Exit::Success
        } else {
            Exit::Negative
        }
    }
}
