//! `ers status`.

use std::time::Duration;

use ers_core::text::Escaped;
use ers_node::{
    Client, Config, ErrorCode,
    api::{LinkState, Status, SurveyState},
};
use tokio::time::{Instant, sleep};

use crate::{
    Result,
    cli::Context,
    output::{BAD, Exit, GOOD, Output, UNSURE, styled},
    runtime::{Threads, interruptible},
    units::{grouped, parse_seconds},
    vitals,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Wait this long for the node to start and its links to come up
    #[arg(long, value_name = "DURATION", default_value_t = 0.0, value_parser = parse_seconds)]
    wait: f64,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let config = context.config()?;
    interruptible(Threads::One, async {
        let status =
            await_ready(&config, Instant::now() + Duration::from_secs_f64(args.wait)).await?;
        context.out.json(&status);
        show(&context.out, &status);
        let clogged = status.stuck_lanes.iter().any(|lane| lane.full)
            || status.windows.iter().any(|window| window.clogged);
        Ok(if status.ready && !clogged {
            Exit::Success
        } else {
            Exit::Negative
        })
    })
}

/// The node's state once all its links are up, or else at the deadline.
pub(crate) async fn await_ready(config: &Config, deadline: Instant) -> Result<Status> {
    /// Once its links are up, a new node asks which names are taken. A silent peer must not hold this up.
    const NAMES: Duration = Duration::from_secs(2);
    let (mut pause, mut up_since) = (Duration::from_millis(10), None);
    loop {
        let status = async { Client::new(config)?.status().await }.await;
        let settled = match &status {
            Ok(status) if status.ready => {
                status.unheard.is_empty()
                    || up_since.get_or_insert_with(Instant::now).elapsed() > NAMES
            }
            Ok(_) => false,
            Err(error) => error.code != ErrorCode::Unavailable,
        };
        if settled || Instant::now() >= deadline {
            return status;
        }
        sleep(pause).await;
        pause = (2 * pause).min(Duration::from_millis(200));
    }
}

fn show(out: &Output, status: &Status) {
    let up = status
        .links
        .iter()
        .filter(|link| link.state == LinkState::Up)
        .count();
    out.line(format_args!(
        "{} on {}: {up} of {} links up",
        status.member,
        status.network,
        status.links.len()
    ));
    out.line(format_args!(
        "policy {}, hash {}, {}-bit signatures, error bound {:.1e}, roster version {}",
        Escaped::new(&status.policy),
        Escaped::new(&status.hash),
        status.lengths.signature_bits,
        status.epsilon,
        status.roster_version,
    ));
    if let Some(limit) = &status.rate_limit {
        out.line(format_args!("limit: {limit}"));
    }
    out.line(format_args!(
        "in {} s: {} valid, {} invalid, {} key bits used\n",
        grouped(status.uptime_seconds),
        grouped(status.verdicts.valid),
        grouped(status.verdicts.invalid),
        grouped(status.key_bits_used),
    ));

    let width = status
        .links
        .iter()
        .map(|link| link.peer.as_str().len())
        .fold(4, usize::max);
    out.line(format_args!(
        "{:width$}  {:6}  {:>12}  {:>12}  {:>8}  {:>12}  {:>14}  key source",
        "peer", "link", "reserve bits", "used bits", "bad tags", "stated bit/s", "measured bit/s"
    ));
    let rate = |bits: Option<u64>| bits.map_or_else(|| "-".to_owned(), grouped);
    for link in &status.links {
        let (style, state) = match link.state {
            LinkState::Up | LinkState::Keying if link.dry => (UNSURE, "dry"),
            LinkState::Up => (GOOD, "up"),
            LinkState::Keying => (UNSURE, "keying"),
            _ => (BAD, "down"),
        };
        out.line(format_args!(
            "{:width$}  {}  {:>12}  {:>12}  {:>8}  {:>12}  {:>14}  {}",
            link.peer,
            styled(style, format_args!("{state:6}")),
            grouped(link.reserve_bits),
            grouped(link.key_bits_used),
            link.bad_tags,
            rate(link.stated_key_rate),
            rate(link.measured_key_rate),
            Escaped::new(&link.key_source),
        ));
    }

    vitals::show(out, status);

    let problems = status
        .links
        .iter()
        .filter_map(|link| Some(format!("link to {}: {}", link.peer, link.problem.as_ref()?)));
    let warnings = status.links.iter().flat_map(|link| {
        let remark = |warning| format!("key for {}: {warning}", link.peer);
        link.warnings.iter().map(remark)
    });
    let notices = status
        .notices
        .iter()
        .map(|notice| format!("{}; {}", notice.detail, notice.remedy));
    let pending = status.pending.iter().take(10).map(|p| {
        format!(
            "undecided {}: {}",
            p.info.slot,
            p.waiting.detail.as_deref().unwrap_or_default()
        )
    });
    let faults = status.faults.iter().map(|f| {
        format!(
            "{}: {} {} ({}x)",
            if f.proven { "misbehaved" } else { "suspected" },
            f.member,
            f.fault,
            f.count
        )
    });
    for (index, remark) in problems
        .chain(warnings)
        .chain(notices)
        .chain(
            status
                .survey
                .iter()
                .filter(|s| s.state == SurveyState::Running)
                .map(super::survey::summary),
        )
        .chain(pending)
        .chain(faults)
        .enumerate()
    {
        out.line(format_args!(
            "{}{}",
            if index == 0 { "\n" } else { "" },
            Escaped::new(&remark)
        ));
    }
    if let Some(warning) = &status.warning {
        out.warn(Escaped::new(warning));
    }
}
