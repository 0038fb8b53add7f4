//! Verdicts for people and for the shell.

use ers_core::text::Escaped;
use ers_node::api::{Outcome, Reason, Verdict};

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
        .find(|verdict| verdict.to_string() == text)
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

/// Prints an outcome. What the signature says is shown only when the verdict vouches for it.
pub(crate) fn show(out: &Output, outcome: &Outcome) -> Exit {
    let verdict = coloured(outcome.verdict);
    match &outcome.info {
        Some(info) if outcome.verdict == Verdict::Valid => {
            out.line(format_args!(
                "{verdict}: signed by {} at {}",
                info.signer,
                Escaped::new(&info.time)
            ));
            if !info.comment.is_empty() {
                out.line(format_args!("comment: {}", Escaped::new(&info.comment)));
            }
        }
        _ => out.line(format_args!(
            "{verdict}: {}",
            Escaped::new(outcome.waiting.detail.as_deref().unwrap_or_default())
        )),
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
