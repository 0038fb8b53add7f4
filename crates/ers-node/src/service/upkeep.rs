//! What the status says about reloads, and about the move to a new certificate or address.

use ers_core::MemberId;

use super::list;
use crate::{
    api::{Link, LinkState, Moving, Notice, Reloads, Topic},
    transport::{Endpoints, Traffic},
};

/// Who needs the previous certificates and addresses, if the node keeps any.
pub(super) fn moving<'a>(
    endpoints: &Endpoints,
    traffic: &[Traffic],
    links: impl Iterator<Item = (MemberId, &'a Link)>,
) -> Option<Moving> {
    let mut moving = endpoints.has_previous().then(Moving::default)?;
    for (peer, link) in links {
        let footing = traffic[peer.index()].footing();
        match footing.filter(|_| link.state == LinkState::Up) {
            None => moving.unknown.push(link.peer.clone()),
            Some(old) if endpoints.is_previous(&old) => moving.behind.push(link.peer.clone()),
            Some(_) => {}
        }
    }
    Some(moving)
}

pub(super) fn notices(reloads: &Reloads, moving: Option<&Moving>) -> Vec<Notice> {
    let refused = reloads.error.as_ref().map(|error| Notice {
        topic: Topic::Reload,
        failure: true,
        detail: format!("the last reload was refused, and changed nothing: {error}"),
        remedy: format!("{}; then run `ers reload`", error.hint),
    });
    let waiting = reloads.latest.needs_restart.iter().map(|change| Notice {
        topic: Topic::Reload,
        failure: false,
        detail: format!("this change is not in force: {change}"),
        remedy: "restart the node".to_owned(),
    });
    let moving = moving.map(moving_notice);
    refused.into_iter().chain(waiting).chain(moving).collect()
}

fn moving_notice(moving: &Moving) -> Notice {
    let mut detail = "this node keeps a previous certificate or address".to_owned();
    for (peers, state) in [
        (&moving.behind, "it is still used by"),
        (&moving.unknown, "there is no link to"),
    ] {
        if !peers.is_empty() {
            detail += &format!(", and {state} {}", list(peers));
        }
    }
    let remedy = if moving.is_complete() {
        detail += ", which no peer uses any more";
        "give it up with `ers site finish`"
    } else {
        "those sites take this one's new entry with `ers roster accept`"
    };
    Notice {
        topic: Topic::Moving,
        failure: false,
        detail,
        remedy: remedy.to_owned(),
    }
}
