//! Stuck lanes, damage, clocks and limits, put into words for `status`, the doctor and the console.

use ers_core::{Name, RosterVersion};

use super::{list, misfit, upkeep};
use crate::api::{Damage, Notice, Pending, Status, StuckLane, Topic};

pub(crate) const TO_VERSION_2: &str = "once every site runs this release, move all to the roster from \
     `ers roster create --from roster.toml --roster-version 2 -o new.toml`";

/// Clocks that differ by no more than so many seconds count as the same.
const CLOCK_TOLERANCE: u64 = 30;

pub(super) fn notices(status: &Status) -> Vec<Notice> {
    let lanes = status.stuck_lanes.iter();
    let mut notices: Vec<_> = lanes.map(|lane| stuck(lane, &status.pending)).collect();
    notices.extend(status.notices.iter().cloned());
    notices.extend(damage(&status.damage));
    let links = status.links.iter();
    let offsets = links.filter_map(|link| Some((&link.peer, link.clock_offset_seconds?)));
    notices.extend(clocks(&status.member, offsets.collect()));
    if let Some(limit) = &status.rate_limit {
        let links = status.links.iter();
        let measured = links.filter_map(|link| Some((&link.peer, link.measured_key_rate?)));
        notices.extend(misfit::notices(limit, measured));
    }
    notices.extend(upkeep::notices(&status.reloads, status.moving.as_ref()));
    if !status.unheard.is_empty() {
        notices.push(Notice {
            topic: Topic::TakenNames,
            failure: false,
            detail: format!(
                "this node counts among the t dishonest members until it has heard from {} which names are taken",
                list(&status.unheard)
            ),
            remedy: "it asks by itself as soon as the links are up".to_owned(),
        });
    }
    if status.roster_version == RosterVersion::V1 as u32 {
        notices.push(Notice {
            topic: Topic::RosterVersion,
            failure: false,
            detail: "clocks are not compared, which needs roster version 2".to_owned(),
            remedy: TO_VERSION_2.to_owned(),
        });
    }
    notices.sort_by_key(|notice| !notice.failure);
    notices
}

fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn stuck(lane: &StuckLane, pending: &[Pending]) -> Notice {
    let (signer, presenter) = (&lane.signer, &lane.presenter);
    let mut awaited: Vec<Name> = pending
        .iter()
        .filter(|p| p.waiting.stuck && (&p.info.signer, &p.info.presenter) == (signer, presenter))
        .flat_map(|p| p.waiting.awaited.clone())
        .collect();
    awaited.sort();
    awaited.dedup();
    let signatures = counted(lane.signatures, "signature");
    let mut detail = format!("{signatures} from {signer} to {presenter} stuck");
    if !awaited.is_empty() {
        detail += &format!(" on {}", list(&awaited));
    }
    let remedy = if lane.full {
        detail += "; the lane is full, so new ones wait";
        "bring back the members that are awaited, or sign for another presenter; if the slots are \
         lost for good, raise `max_stuck_slots` under [limits] at every site"
    } else {
        "see to the members that are awaited; the signer can sign again, and a stuck signature may \
         still become valid"
    };
    Notice {
        topic: Topic::Stuck,
        failure: lane.full,
        detail,
        remedy: remedy.to_owned(),
    }
}

fn damage(damage: &Damage) -> Option<Notice> {
    let detail = format!(
        "documents were damaged on this node's disk {}, last those of {}: {} repaired, {} without a good copy yet",
        counted(damage.found, "time"),
        damage.latest.last()?,
        damage.repaired,
        damage.unrepaired,
    );
    let remedy = match damage.unrepaired {
        0 => "check the disk",
        _ => {
            "check the disk; the node asks the other members for a copy. If it gets none, verify the \
             files at the presenter, or sign them again with the same idempotency key"
        }
    };
    Some(Notice {
        topic: Topic::Damage,
        failure: damage.unrepaired > 0,
        detail,
        remedy: remedy.to_owned(),
    })
}

/// This node's clock is the standard, unless most clocks lie on one side of it. Then the median is,
/// which a few lying peers cannot move far.
fn clocks<'a>(me: &'a Name, mut offsets: Vec<(&'a Name, i64)>) -> Vec<Notice> {
    offsets.push((me, 0));
    offsets.sort_by_key(|&(_, offset)| offset);
    let middle = |index: usize| offsets[index / 2].1;
    let median = 0.clamp(middle(offsets.len() - 1), middle(offsets.len()));
    let (standard, whose) = match median.unsigned_abs() > CLOCK_TOLERANCE {
        true => (median, "most members'"),
        false => (0, "this node's"),
    };
    let differing = offsets
        .iter()
        .filter(|(_, offset)| offset.abs_diff(standard) > CLOCK_TOLERANCE);
    let notice = |&(member, offset): &(&Name, i64)| Notice {
        topic: Topic::Clock,
        failure: false,
        detail: format!(
            "{} clock is {} {} {whose}",
            if member == me {
                "this node's".to_owned()
            } else {
                format!("{member}'s")
            },
            span(offset.abs_diff(standard)),
            if offset > standard {
                "ahead of"
            } else {
                "behind"
            },
        ),
        remedy: format!(
            "check the clock at {member}; a wrong one can hold signatures up, and destroys nothing"
        ),
    };
    differing.map(notice).collect()
}

/// Seconds, rounded to a unit of which there are at least two.
pub(crate) fn span(seconds: u64) -> String {
    let mut units = [(86_400, "day"), (3600, "hour"), (60, "minute")].into_iter();
    let (size, unit) = units
        .find(|(size, _)| seconds >= 2 * size)
        .unwrap_or((1, "second"));
    counted(seconds.saturating_add(size / 2) / size, unit)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn said(offsets: &[i64]) -> Vec<String> {
        let names = ["p0", "p1", "p2", "p3", "p4"].map(|name| name.parse::<Name>().unwrap());
        let peers = names[1..].iter().zip(offsets.iter().copied());
        let notices = clocks(&names[0], peers.collect());
        notices.into_iter().map(|notice| notice.detail).collect()
    }

    #[test]
    fn the_clock_that_differs_from_most_is_named() {
        assert!(said(&[]).is_empty() && said(&[30, -30, 2, 0]).is_empty());
        assert_eq!(
            said(&[0, 31, 1, 0]),
            ["p2's clock is 31 seconds ahead of this node's"]
        );
        assert_eq!(said(&[-7200]), ["p1's clock is 2 hours behind this node's"]);
        assert_eq!(
            said(&[600, 601, 599, 600]),
            ["this node's clock is 10 minutes behind most members'"]
        );
        assert_eq!(said(&[600, 600, 0]).len(), 2);
        assert_eq!(said(&[i64::MIN, i64::MAX, i64::MAX, i64::MAX]).len(), 2);
    }
}
