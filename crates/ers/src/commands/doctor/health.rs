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
            Topic::Undecided => "signatures",
            Topic::Backlog => "backlog",
            Topic::KeyFile => "key files",
            // These come with the figures that they are about.
            Topic::Disk | Topic::Certificate => continue,
            _ => "node",
        };
        report.add(check, notice);
    }
    let fits = status.notices.iter().all(|n| n.topic != Topic::KeyRate);
    if let Some(limit) = status.rate_limit.as_ref().filter(|_| fits) {
        report.add("key rate", Finding::ok(limit));
    }
    let offsets = status
        .links
        .iter()
        .filter_map(|link| link.clock_offset_seconds);
    if let Some(most) = offsets.map(i64::unsigned_abs).max()
        && status.notices.iter().all(|n| n.topic != Topic::Clock)
    {
        let detail = format!(
            "this node's agrees with those of the peers that are up, to within {} s",
            most.max(1)
        );
        report.add("clocks", Finding::ok(detail));
    }
}
