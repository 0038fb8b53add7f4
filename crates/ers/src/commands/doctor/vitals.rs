//! The figures of what can fall behind, fill up or run out.

use ers_node::{
    Provisions,
    api::{Certificate, DiskSpace, Notice, Status, Topic},
};

use super::report::{Finding, Report};
use crate::{units::counted, vitals};

pub(super) fn of_running_node(status: &Status, report: &mut Report<'_>) {
    // The first release tells none of this.
    if status.disk.is_none() {
        return;
    }
    let is_fine = |topic| status.notices.iter().all(|notice| notice.topic != topic);
    if is_fine(Topic::Undecided) && is_fine(Topic::Stuck) {
        report.add("signatures", Finding::ok(vitals::undecided(status)));
    }
    let full = status.stuck_lanes.iter().any(|lane| lane.full);
    if !full && status.windows.iter().all(|window| !window.clogged) {
        report.add("lanes", Finding::ok(vitals::windows(status)));
    }
    let longest = status.links.iter().max_by_key(|link| link.backlog);
    if let Some(link) = longest.filter(|_| is_fine(Topic::Backlog)) {
        let detail = match link.backlog {
            0 => "nothing is kept for any peer".to_owned(),
            slots => format!(
                "the longest is that of {}, with {}",
                link.peer,
                counted(slots, "slot")
            ),
        };
        report.add("backlog", Finding::ok(detail));
    }
    provisions(status.disk, &status.certificates, &status.notices, report);
}

pub(super) fn of_stopped_node(site: &Provisions, report: &mut Report<'_>) {
    provisions(site.disk, &site.certificates, &site.notices(), report);
}

fn provisions(
    disk: Option<DiskSpace>,
    certificates: &[Certificate],
    notices: &[Notice],
    report: &mut Report<'_>,
) {
    let low = notices.iter().find(|notice| notice.topic == Topic::Disk);
    if let Some(disk) = disk {
        report.add("disk", low.map_or_else(|| Finding::ok(disk), Finding::from));
    }
    for detail in certificates.iter().map(ToString::to_string) {
        let due = notices.iter().find(|notice| notice.detail == detail);
        report.add(
            "expiry",
            due.map_or_else(|| Finding::ok(&detail), Finding::from),
        );
    }
}
