//! Starting a sync or an audit, and putting its report into words.

use ers_core::{
    CannotAsk, Engine, Goal, Matter, MemberSet, Name, Roster, RosterVersion, SurveyReport,
};

use super::{Service, find_member, list, notices::TO_VERSION_2};
use crate::{
    Error, ErrorCode,
    api::{Finding, FindingKind, Survey, SurveyKind, SurveyState},
};

impl From<CannotAsk> for Error {
    fn from(why: CannotAsk) -> Self {
        let (code, hint) = match why {
            CannotAsk::Version1 => (ErrorCode::BadRequest, TO_VERSION_2),
            CannotAsk::Epsilon => (
                ErrorCode::BadRequest,
                "choose a slightly different epsilon in the next roster",
            ),
            CannotAsk::TooLarge => (
                ErrorCode::TooLarge,
                "have it verified at a member that has the entry",
            ),
            _ => (
                ErrorCode::Unavailable,
                "wait for it, or end it with `ers sync --stop`; `ers status` shows it",
            ),
        };
        Self::new(code, why, hint)
    }
}

impl Service {
    /// Starts a survey, unless one with this goal is under way.
    pub(crate) async fn start_survey(&self, goal: Goal, without: &[Name]) -> Result<Survey, Error> {
        let without = without.iter().map(|name| find_member(&self.roster, name));
        let without: MemberSet = without.collect::<Result<_, _>>()?;
        let started = self.driver.call(move |driver| {
            let engine = &mut driver.engine;
            Ok(match engine.survey() {
                Some((report, true))
                    if report.goal == goal && without.minus(report.silent).is_empty() =>
                {
                    Ok(())
                }
                _ => engine.start_survey(goal, without),
            })
        });
        started.await??;
        self.survey().await
    }

    pub(crate) async fn stop_survey(&self) -> Result<Survey, Error> {
        self.driver.act(|driver| {
            driver.engine.stop_survey();
            Ok(())
        });
        self.survey().await
    }

    pub(crate) async fn survey(&self) -> Result<Survey, Error> {
        let survey = self
            .driver
            .query(|driver| Ok(describe(&driver.engine, true)));
        survey.await?.ok_or_else(|| {
            Error::new(
                ErrorCode::NotFound,
                "the node has run no sync or audit since it started",
                "start one; a sync goes on where an earlier one stopped",
            )
        })
    }
}

/// The latest survey, with its findings if it has ended and they are `named`.
pub(super) fn describe(engine: &Engine, named: bool) -> Option<Survey> {
    let (roster, (report, running)) = (&**engine.roster(), engine.survey()?);
    let findings = report
        .findings
        .iter()
        .filter(|_| named && !running)
        .map(|finding| {
            let members = roster.names(finding.members);
            let (kind, detail) = explain(finding.matter, &list(&members));
            let slot = finding.slot.to_string();
            Finding {
                slot,
                kind,
                members,
                detail,
            }
        });
    let audits = matches!(report.goal, Goal::Audit { .. });
    let withholding = roster.names(report.withheld.keys().copied().collect());
    Some(Survey {
        number: report.number,
        kind: if audits {
            SurveyKind::Audit
        } else {
            SurveyKind::Sync
        },
        state: match (running, report.finished) {
            (true, _) => SurveyState::Running,
            (false, false) => SurveyState::Stopped,
            (false, true) => judge(roster, report, audits),
        },
        done: report.done,
        total: report.total,
        verdicts: report.verdicts,
        without_documents: report.without_documents,
        bytes: report.bytes,
        silent: roster.names(report.silent),
        found: report.counts.values().sum(),
        findings: findings.collect(),
        advice: advice(roster, report, &withholding),
        withholding,
    })
}

fn judge(roster: &Roster, report: &SurveyReport, audits: bool) -> SurveyState {
    use Matter::*;
    let has = |matters: &[Matter]| {
        matters
            .iter()
            .any(|matter| report.counts.contains_key(matter))
    };
    let silent = report.silent.len();
    // What only t members have, nobody can vouch for.
    let unheard =
        silent > roster.parameters().tolerated() || (silent > 0 && (audits || has(&[Unvouched])));
    if has(&[
        Conflict,
        OtherDocuments,
        LackedHere,
        LackedThere,
        Damaged,
        Unreadable,
    ]) {
        SurveyState::Differences
    } else if unheard || report.uncompared > 0 || has(&[NeedsSigner, UnvouchedDocuments, NoRoom]) {
        SurveyState::Incomplete
    } else {
        SurveyState::Complete
    }
}

fn explain(matter: Matter, who: &str) -> (FindingKind, String) {
    use FindingKind::*;
    match matter {
        Matter::Unvouched => (
            Unvouched,
            format!("too few members have the same entry; it is at {who}"),
        ),
        Matter::NeedsSigner => (
            NeedsSigner,
            format!("valid according to {who}, but the signer does not vouch for it"),
        ),
        Matter::UnvouchedDocuments => (
            UnvouchedDocuments,
            format!("too few members vouch for the documents at {who}"),
        ),
        Matter::NoRoom => (NoRoom, "this node has no room for the documents".to_owned()),
        Matter::Conflict => (
            Conflict,
            format!("another verdict, header or signature is at {who}"),
        ),
        Matter::OtherDocuments => (OtherDocuments, format!("other documents are at {who}")),
        Matter::LackedHere => (
            LackedHere,
            format!("this node lacks the verdict, which is at {who}"),
        ),
        Matter::LackedThere => (LackedThere, format!("the verdict is lacking at {who}")),
        Matter::Damaged => (
            Damaged,
            "the documents have changed on this node's disk".to_owned(),
        ),
        Matter::Repaired => (
            Repaired,
            format!("the documents had changed on this node's disk, and were fetched from {who}"),
        ),
        Matter::Unreadable => (Unreadable, "this node cannot read its own entry".to_owned()),
        other => (Other, format!("{other:?}: {who}")),
    }
}

fn advice(roster: &Roster, report: &SurveyReport, withholding: &[Name]) -> Vec<String> {
    let repairs = report.goal == Goal::Audit { repair: true };
    let remedy = |matter: &Matter| {
        Some(match matter {
            Matter::NeedsSigner => {
                "if the signer has left, has lost its own record or denies its signature, `ers sync --waive SIGNER` \
                 takes the receivers' word alone; more than t liars among them can then forge"
            }
            Matter::UnvouchedDocuments => {
                "sync again; if it stays so, a member lies: `--without MEMBER` leaves it out, and `--waive SIGNER` \
                 does without the signer's word"
            }
            Matter::NoRoom => "prune, or raise the signer's quota, and sync again",
            Matter::Conflict | Matter::OtherDocuments => {
                "this node's own entries stand; one of the two sides lies or is damaged, so audit at a third member too"
            }
            Matter::LackedHere => "`ers sync` fetches what this node lacks",
            Matter::LackedThere => {
                "a member that is behind catches up by itself; one that has lost entries runs `ers sync`"
            }
            Matter::Damaged if repairs => {
                "no member has sent a good copy; check the disk, and look for one in a backup"
            }
            Matter::Damaged => {
                "check the disk; `ers audit --repair` fetches damaged documents again"
            }
            Matter::Unreadable => {
                "check the disk, bring back a backup with `ers restore`, and sync"
            }
            _ => return None,
        })
    };
    let mut advice = Vec::from_iter(report.counts.keys().filter_map(remedy).map(str::to_owned));
    advice.dedup();
    if roster.version() == RosterVersion::V1 {
        advice.push(format!(
            "ledgers are compared only under roster version 2: {TO_VERSION_2}"
        ));
    } else if !report.silent.is_empty() {
        let silent = list(&roster.names(report.silent));
        advice.push(format!(
            "nothing was heard from {silent}; run it again once they answer"
        ));
    }
    if !withholding.is_empty() {
        advice.push(format!(
            "entries from before this member is known to have joined are held back at {}; their operators \
             can name it in `share_history` in node.toml",
            list(withholding)
        ));
    }
    advice
}
