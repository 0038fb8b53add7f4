//! `ers doctor`.

mod health;
mod links;
mod report;
mod site;

use std::time::Duration;

use ers_node::{Config, ErrorCode};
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
    #[arg(long, value_name = "SECONDS", default_value_t = 0.0, value_parser = parse_seconds)]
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
    let status = await_ready(config, Instant::now() + wait).await;
    let stopped = matches!(&status, Err(error) if error.code == ErrorCode::Unavailable);
    report.add("store", site::store(config, stopped));
    links::key_sources(config, report).await;
    match status {
        Ok(status) => {
            links::of_running_node(config, &status, report);
            health::notices(&status, report);
        }
        Err(_) if stopped => {
            let finding = Finding::warning(
                "it is not running, so the peers' rosters and keys cannot be compared with this site's",
                "start it with `ers node` or its service, and run `ers doctor` again",
            );
            report.add("node", finding);
            report.add("ports", site::ports(config));
            links::of_stopped_node(config, report).await;
        }
        Err(error) => report.add("node", error),
    }
}
