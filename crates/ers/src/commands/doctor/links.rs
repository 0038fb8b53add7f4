//! The checks of each link: its key source, and the peer at its other end.

use std::{io, sync::Arc, time::Duration};

use ers_core::{Member, Name};
use ers_keys::{KeyError, KeySource, SourceStatus};
use ers_node::{
    Config,
    api::{Link, LinkState, Status},
};
use futures_util::{StreamExt, stream};
use tokio::{net::TcpStream, time::timeout};

use super::report::{Finding, Report};
use crate::units::grouped;

/// The peers that are asked at a time.
const AT_ONCE: usize = 32;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const SEE_TO_SOURCE: &str = "see to this link's key source and its settings under [keys]";
const REACH: &str = "check that its node runs, and that no firewall blocks the port in the roster";

/// Returns the sources, which have been probed.
pub(super) async fn key_sources(
    config: &Config,
    report: &mut Report<'_>,
) -> Vec<(Name, Arc<dyn KeySource>)> {
    let sources = match config.key_sources() {
        Ok(sources) => sources,
        Err(error) => {
            report.add("key sources", error);
            return Vec::new();
        }
    };
    let mut probes = stream::iter(&sources)
        .map(|(peer, source)| async move { (peer, source.describe(), source.probe().await) })
        .buffered(AT_ONCE);
    let mut simulated = false;
    while let Some((peer, source, probed)) = probes.next().await {
        simulated |= probed.as_ref().is_ok_and(|status| status.simulated);
        report.add(format_args!("key for {peer}"), key_source(&source, probed));
    }
    if simulated {
        let finding = Finding::warning(
            "the key manager is simulated, and its keys are not quantum keys",
            "use it only to try ERS out",
        );
        report.add("key sources", finding);
    }
    drop(probes);
    sources
}

fn key_source(source: &str, probed: Result<SourceStatus, KeyError>) -> Finding {
    match probed {
        Ok(status) if !status.warnings.is_empty() => Finding::warning(
            format_args!("{source}: {}", status.warnings.join("; ")),
            SEE_TO_SOURCE,
        ),
        Ok(status) => Finding::ok(match status.available_bits {
            Some(bits) => format!("{source} reports {} bits", grouped(bits)),
            None => format!("{source} answers"),
        }),
        Err(error @ KeyError::Dry { .. }) => Finding::warning(&error, error.hint()),
        Err(error) => Finding::failed(&error, error.hint()),
    }
}

pub(super) fn of_running_node(config: &Config, status: &Status, report: &mut Report<'_>) {
    let (roster, terms) = (config.roster(), config.roster().terms());
    let names = roster.members().iter().map(|member| &member.name);
    let peers = names.filter(|name| **name != config.file().member);
    let current = peers.eq(status.links.iter().map(|link| &link.peer))
        && status.network == *roster.network()
        && status.policy == terms.policy.to_string()
        && status.hash == terms.hash.to_string()
        && status.lengths.max_document_bytes == terms.max_document_bytes;
    let finding = if current && status.roster_version != roster.version() as u32 {
        Finding::failed(
            format_args!(
                "it was started under roster version {}, and the file has version {}",
                status.roster_version,
                roster.version()
            ),
            "restart it; a change of version voids nothing",
        )
    } else if current {
        Finding::ok(format_args!("version {} is running", status.version))
    } else {
        Finding::failed(
            "it was started with another roster than the one in the file",
            "stop it, run `ers roster adopt`, and start it again",
        )
    };
    report.add("node", finding);
    for link in &status.links {
        report.add(format_args!("link to {}", link.peer), running_link(link));
        for warning in &link.warnings {
            let finding = Finding::warning(warning, SEE_TO_SOURCE);
            report.add(format_args!("key for {}", link.peer), finding);
        }
    }
    for fault in &status.faults {
        let finding = Finding::warning(
            format_args!("{} {}", fault.member, fault.fault),
            "tell that site's operator, or move to a roster without it",
        );
        report.add("members", finding);
    }
}

fn running_link(link: &Link) -> Finding {
    // A node of the first release names no remedy.
    let remedy = link.remedy.as_deref().unwrap_or(match link.dry {
        true => "signing resumes when the link has key again; its key source is checked above",
        false => "run `ers doctor` at that site too, and read both nodes' logs",
    });
    let problem = link.problem.as_deref().map(|problem| {
        let cause = problem.strip_suffix(&format!("; {remedy}"));
        cause.unwrap_or(problem)
    });
    let finding = match (link.state, problem) {
        (LinkState::Up, None) => Finding::ok("both ends have the same roster and got the same key"),
        (LinkState::Up, Some(problem)) if link.dry => Finding::warning(problem, remedy),
        (_, problem) => Finding::failed(problem.unwrap_or("it is not up"), remedy),
    };
    finding.with_code(link.problem_code)
}

/// Tries the port of each peer that this node dials. The others need not be reachable from here.
pub(super) async fn of_stopped_node(config: &Config, report: &mut Report<'_>) {
    let members = config.roster().members().iter();
    let dialled = members
        .skip_while(|member| member.name != config.file().member)
        .skip(1);
    let mut attempts = stream::iter(dialled).map(reach).buffered(AT_ONCE);
    while let Some((peer, finding)) = attempts.next().await {
        report.add(format_args!("link to {}", peer.name), finding);
    }
}

async fn reach(peer: &Member) -> (&Member, Finding) {
    let address = &peer.address;
    let connected = timeout(CONNECT_TIMEOUT, TcpStream::connect(address.as_str())).await;
    let finding = match connected.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())) {
        Ok(_) => Finding::ok(format_args!("{address} accepts connections")),
        Err(error) => Finding::failed(format_args!("no connection with {address}: {error}"), REACH),
    };
    (peer, finding)
}
