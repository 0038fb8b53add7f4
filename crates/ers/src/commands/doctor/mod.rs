//! `ers doctor`.

mod health;
mod links;
mod report;
mod site;
mod vitals;

use std::time::Duration;

use ers_node::{Client, Config, ErrorCode, Provisions};
use tokio::time::Instant;

use self::report::{Finding, Report};
use super::await_ready;
use crate::{
    Result,
    cli::Context,
    files::shown,
    output::Exit,
    runtime::{Threads, interruptible},
    units::parse_seconds,
};

/// It spends no key. Whether each peer has the same roster and gets the same key shows only while
/// the node runs.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// First wait this long for the node to start and its links to come up
    #[arg(long, value_name = "DURATION", default_value_t = 0.0, value_parser = parse_seconds)]
    wait: f64,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let path = context.config_path()?;
    interruptible(Threads::One, async {
        let mut report = Report::new(&context.out);
        match Config::load(path) {
            Ok(config) => {
                let (path, member) = (shown(path), &config.file().member);
                let detail = format!("{path} is that of {member}");
                report.add("configuration", Finding::ok(detail));
                for warning in config.warnings() {
                    let hint = "if the node has run, stop it and move its store along";
                    report.add("configuration", Finding::warning(warning, hint));
                }
                examine(&config, Duration::from_secs_f64(args.wait), &mut report).await;
            }
            Err(error) => report.add("configuration", error),
        }
        Ok(report.finish())
    })
}

async fn examine(config: &Config, wait: Duration, report: &mut Report<'_>) {
    report.add("roster", site::roster(config));
    report.add("certificate", site::certificate(config));
    for finding in site::file_modes(config) {
        report.add("file modes", finding);
    }
    if let Some(finding) = site::address(config) {
        report.add("address", finding);
    }
    let mut status = await_ready(config, Instant::now() + wait).await;
    if status.is_err()
        && config.file().api.certificate.is_some()
        && let Ok(before_reload) = async { Client::for_reload(config)?.status().await }.await
    {
        let finding = Finding::warning(
            "the API still shows its earlier certificate, so other commands cannot reach the node",
            "run `ers reload`",
        );
        report.add("reload", finding);
        status = Ok(before_reload);
    }
    let stopped = matches!(&status, Err(error) if error.code == ErrorCode::Unavailable);
    report.add("store", site::store(config, stopped));
    let sources = links::key_sources(config, report).await;
    match status {
        Ok(status) => {
            links::of_running_node(config, &status, report);
            health::notices(&status, report);
            vitals::of_running_node(&status, report);
        }
        Err(_) if stopped => {
            let finding = Finding::warning(
                "it is not running, so the peers' rosters and keys cannot be compared with this site's",
                "start it with `ers node` or its service, and run `ers doctor` again",
            );
            report.add("node", finding);
            report.add("ports", site::ports(config));
            links::of_stopped_node(config, report).await;
            vitals::of_stopped_node(&Provisions::of_site(config, &sources), report);
        }
        Err(error) => report.add("node", error),
    }
}
