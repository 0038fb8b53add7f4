//! `ers sync` and `ers audit`.

use std::time::Duration;

use ers_core::{Name, text::Escaped};
use ers_node::{
    Client, Error, ErrorCode,
    api::{AuditOptions, Survey, SurveyKind, SurveyState, SyncOptions},
};

use crate::{
    Result,
    cli::Context,
    output::{Exit, Output},
    runtime::{Threads, interruptible},
    units::counted,
};

const POLL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
struct Common {
    /// Do not ask this member; it may be given several times
    #[arg(long, value_name = "MEMBER", value_delimiter = ',')]
    without: Vec<Name>,
    /// Stop the sync or audit that the node is running
    #[arg(long, conflicts_with = "without")]
    stop: bool,
}

/// For a member that has lost its disk, was restored, or has joined late. The node must be running,
/// and goes on if this command is interrupted. A later sync passes over what is there already.
/// It exits 0 once the node has all that the others can vouch for, 3 if there may be more, and 1 if
/// they contradict its own ledger.
#[derive(clap::Args)]
pub(crate) struct SyncArgs {
    /// Take this signer's signatures on the receivers' word alone, which more than t liars can forge
    #[arg(
        long,
        value_name = "SIGNER",
        value_delimiter = ',',
        conflicts_with = "stop"
    )]
    waive: Vec<Name>,
    #[command(flatten)]
    common: Common,
}

/// The node must be running. It exits 0 if all agree, 1 with each difference named, and 3 if it
/// found none but some member was not heard.
#[derive(clap::Args)]
pub(crate) struct AuditArgs {
    /// Fetch damaged documents again
    #[arg(long, conflicts_with = "stop")]
    repair: bool,
    #[command(flatten)]
    common: Common,
}

pub(crate) fn sync(args: SyncArgs, context: &Context) -> Result<Exit> {
    let mut options = SyncOptions::default();
    (options.waive, options.without) = (args.waive, args.common.without);
    run(context, args.common.stop, "syncing", async |client| {
        client.sync(&options).await
    })
}

pub(crate) fn audit(args: AuditArgs, context: &Context) -> Result<Exit> {
    let mut options = AuditOptions::default();
    (options.repair, options.without) = (args.repair, args.common.without);
    run(context, args.common.stop, "auditing", async |client| {
        client.audit(&options).await
    })
}

fn run(
    context: &Context,
    stop: bool,
    doing: &'static str,
    start: impl AsyncFnOnce(&Client) -> Result<Survey>,
) -> Result<Exit> {
    let (out, client) = (&context.out, context.client()?);
    interruptible(Threads::One, async {
        if stop {
            show(out, &client.stop_survey().await?);
            return Ok(Exit::Success);
        }
        let mut survey = start(&client).await?;
        let (number, bar) = (survey.number, out.count(doing, "entries"));
        while survey.state == SurveyState::Running {
            bar.set_length(survey.total.max(1));
            bar.set_position(survey.done);
            tokio::time::sleep(POLL).await;
            survey = client.survey().await?;
            if survey.number != number {
                return Err(Error::new(
                    ErrorCode::Unavailable,
                    "another sync or audit has taken its place",
                    "run it again",
                ));
            }
        }
        bar.finish_and_clear();
        show(out, &survey);
        Ok(match survey.state {
            SurveyState::Complete => Exit::Success,
            SurveyState::Differences => Exit::Negative,
            _ => Exit::Undecided,
        })
    })
}

fn show(out: &Output, survey: &Survey) {
    out.json(survey);
    for finding in &survey.findings {
        out.row(format_args!(
            "{}: {}",
            Escaped::new(&finding.slot),
            Escaped::new(&finding.detail)
        ));
    }
    let unnamed = survey.found.saturating_sub(survey.findings.len() as u64);
    if unnamed > 0 {
        out.row(format_args!("and {unnamed} more"));
    }
    out.line(summary(survey));
    for advice in &survey.advice {
        out.note(format_args!("hint: {}", Escaped::new(advice)));
    }
}

/// One line on a survey, whether or not it has ended.
pub(super) fn summary(survey: &Survey) -> String {
    let (bytes, syncs) = (
        counted(survey.bytes, "byte"),
        survey.kind == SurveyKind::Sync,
    );
    let work = match (syncs, survey.without_documents) {
        (true, 0) => format!(
            "Fetched {} and {bytes} of documents.",
            counted(survey.verdicts, "verdict")
        ),
        (true, bare) => format!(
            "Fetched {} and {bytes} of documents; {bare} came without theirs, which `ers verify --ask` can still check.",
            counted(survey.verdicts, "verdict")
        ),
        (false, _) => format!("Compared the ledgers, and read {bytes} of documents."),
    };
    let result = match (survey.state, syncs) {
        (SurveyState::Running, _) => format!("It is at {} of about {}.", survey.done, survey.total),
        (SurveyState::Complete, true) if survey.withholding.is_empty() => {
            "This node has all that the others can vouch for.".to_owned()
        }
        (SurveyState::Complete, true) => "This node has all that the others give it.".to_owned(),
        (SurveyState::Complete, false) => "All agree.".to_owned(),
        (SurveyState::Differences, _) => "There are differences.".to_owned(),
        (SurveyState::Stopped, _) => "It was stopped.".to_owned(),
        _ => "That may not be all.".to_owned(),
    };
    format!("{work} {result}")
}
