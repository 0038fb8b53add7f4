//! What a running node has noticed by itself: stuck signatures, damage, clocks and limits.

use ers_node::api::{Status, Topic};

use super::report::{Finding, Report};

pub(super) fn notices(status: &Status, report: &mut Report<'_>) {
    for notice in &status.notices {
        let check = match notice.topic {
            Topic::Stuck => "signatures",
            Topic::TakenNames => "taken names",
            Topic::Damage => "documents",
            Topic::Clock | Topic::RosterVersion => "clocks",
            Topic::KeyRate => "key rate",
            Topic::Reload => "reload",
            Topic::Moving => "new entry",
            Topic::Space => "room",
            _ => "node",
        };
        let finding = match notice.failure {
            true => Finding::failed(&notice.detail, &notice.remedy),
            false => Finding::warning(&notice.detail, &notice.remedy),
        };
        report.add(check, finding);
    }
    let fits = status.notices.iter().all(|n| n.topic != Topic::KeyRate);
    if let Some(limit) = status.rate_limit.as_ref().filter(|_| fits) {
        report.add("key rate", Finding::ok(limit));
    }
    let compared = status
        .links
        .iter()
        .any(|link| link.clock_offset_seconds.is_some());
    if compared && status.notices.iter().all(|n| n.topic != Topic::Clock) {
        report.add(
            "clocks",
            Finding::ok("this node's agrees with those of the peers that are up"),
        );
    }
}
