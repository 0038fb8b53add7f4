//! What one undecided slot waits for at a receiver, and from whom.

use super::Instance;
use crate::{Context, Links, MemberSet, Stage};

pub(crate) fn waits_for(cx: &Context, links: &Links, instance: &Instance) -> (Stage, MemberSet) {
    let (lane, receiver) = (instance.slot().lane, instance.receiver());
    let (body, opening) = (receiver.body(), receiver.opening());
    let presenter = MemberSet::from_iter([lane.presenter]);
    let missing = |voted: MemberSet| cx.receivers(lane).minus(voted);
    let opened = opening.echoes().vote_of(lane.presenter).is_some() || opening.readied().is_some();
    // A READY may come without its ECHO, so those who have sent neither are named first. Among them,
    // one that has lost the body has lost its ECHO too, which the others may still wait for.
    let behind = |voted: MemberSet, readied: MemberSet| {
        let silent = missing(voted.union(readied));
        let forgetful = silent.minus(silent.minus(instance.forgetful()));
        let awaited = [forgetful, silent].into_iter().find(|set| !set.is_empty());
        awaited.unwrap_or(missing(voted))
    };
    if instance.bodies().count() == 0 {
        (Stage::Unpresented, presenter)
    } else if opening.delivered().is_none() && !instance.lacking().is_empty() {
        (Stage::SlotLost, instance.lacking())
    } else if body.delivered().is_none() {
        (
            Stage::Agreeing,
            behind(body.latest_voters(), body.readies().voters()),
        )
    } else if receiver.has_refused() {
        (Stage::Refused, MemberSet::default())
    } else if opened {
        (
            Stage::Opening,
            behind(opening.latest_voters(), opening.readies().voters()),
        )
    } else if lane.presenter == cx.me {
        (Stage::Sharing, missing(receiver.sharers()).without(cx.me))
    } else {
        // We see no shares, but a receiver that has not voted has not sent one either. Where none
        // can say that it lacks the slot, a READY without an ECHO is the sign of that.
        let silent = missing(instance.voters()).union(links.unreachable(cx).without(lane.signer));
        let unechoed =
            missing(body.echoes().voters().union(instance.bodies().echoers())).without(cx.me);
        let suspects = if cx.speaks_version_2() {
            silent
        } else {
            unechoed
        };
        let awaited = [silent, suspects].into_iter().find(|set| !set.is_empty());
        (Stage::Sharing, awaited.unwrap_or(presenter))
    }
}
