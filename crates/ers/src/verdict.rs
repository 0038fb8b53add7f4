//! Verdicts for people and for the shell.

use ers_core::text::Escaped;
use ers_node::api::{Differences, Outcome, Reason, Verdict};

use crate::output::{BAD, Exit, GOOD, Output, UNSURE, styled};

pub(crate) fn exit(verdict: Verdict) -> Exit {
    match verdict {
        Verdict::Valid => Exit::Success,
        Verdict::Invalid => Exit::Negative,
        Verdict::Undecided => Exit::Undecided,
    }
}

pub(crate) fn parse(text: &str) -> Result<Verdict, &'static str> {
    [Verdict::Valid, Verdict::Invalid, Verdict::Undecided]
        .into_iter()
        .find(|verdict| verdict.to_string().eq_ignore_ascii_case(text))
        .ok_or("expected valid, invalid or undecided")
}

fn style(verdict: Verdict) -> anstyle::Style {
    match verdict {
        Verdict::Valid => GOOD,
        Verdict::Invalid => BAD,
        Verdict::Undecided => UNSURE,
    }
}

pub(crate) fn coloured(verdict: Verdict) -> String {
    styled(style(verdict), verdict)
}

/// A verdict as wide as the widest.
pub(crate) fn column(verdict: Verdict) -> String {
    styled(style(verdict), format_args!("{verdict:9}"))
}

/// The verdict with its signer or its cause. What the signature says is shown only when the verdict
/// vouches for it.
fn headline(outcome: &Outcome) -> String {
    let verdict = coloured(outcome.verdict);
    match &outcome.info {
        Some(info) if outcome.verdict == Verdict::Valid => {
            format!(
                "{verdict}: signed by {} at {}",
                info.signer,
                Escaped::new(&info.time)
            )
        }
        _ => {
            let detail = outcome.waiting.detail.as_deref().unwrap_or_default();
            format!("{verdict}: {}", Escaped::new(detail))
        }
    }
}

/// An outcome as one of many.
pub(crate) fn in_a_line(outcome: &Outcome) -> String {
    let part = outcome.coverage.filter(|coverage| !coverage.complete);
    let part = part.map(|part| format!("one of the {} files under its signature", part.signed));
    let remarks = part.into_iter().chain(outcome.witnesses.in_words());
    remarks.fold(headline(outcome), |line, remark| {
        format!("{line}; {remark}")
    })
}

fn show_differences(out: &Output, found: &Differences) {
    for (label, names) in [
        ("differs:", &found.differing),
        ("missing:", &found.missing),
        ("extra:", &found.extra),
    ] {
        for name in names {
            out.line(format_args!("{label} {}", Escaped::new(name)));
        }
    }
}

/// Prints an outcome.
pub(crate) fn show(out: &Output, outcome: &Outcome) -> Exit {
    out.line(headline(outcome));
    let vouched = (outcome.info.as_ref()).filter(|_| outcome.verdict == Verdict::Valid);
    if let Some(info) = vouched.filter(|info| !info.comment.is_empty()) {
        out.line(format_args!("comment: {}", Escaped::new(&info.comment)));
    }
    if let Some(found) = &outcome.differences {
        show_differences(out, found);
        let several = (outcome.info.as_ref()).is_some_and(|info| info.documents.len() > 1);
        if several && !found.contents_compared {
            out.note(
                "note: this node could compare only names and lengths, so more files may differ",
            );
        }
    }
    if let Some(witnesses) = outcome.witnesses.in_words() {
        out.line(witnesses);
    }
    match outcome.reason {
        Some(Reason::Waiting) => {
            out.note("hint: this is not final; the nodes carry on, and `ers verify` asks again")
        }
        // Under the paper policy, which always warns, a wrong file uses the signature up.
        Some(Reason::Mismatch) if outcome.warning.is_none() => out.note(
            "hint: this spoils nothing, and the files that were signed can still be verified",
        ),
        _ => {}
    }
    if let Some(warning) = &outcome.warning {
        out.warn(Escaped::new(warning));
    }
    exit(outcome.verdict)
}
