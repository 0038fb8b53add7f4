//! Getting a body from the receivers that are READY for it, when the presenter does not send it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{Context, Links, MemberId, MemberSet, SlotId, message::Message};

/// The retries before the node waits for a new epoch. Their pauses outlast a peer's longest.
const RETRIES: u32 = 5;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Fetch {
    /// Who was asked in its present epoch.
    asked: MemberSet,
    answered: MemberSet,
    /// Whose answer found no room, and who is asked again once it has been told to resend.
    set_aside: MemberSet,
    /// Whose body is awaited, and since when.
    awaited: Option<(MemberId, Duration)>,
    /// How often all that have not answered were given another try, and when the next is.
    retries: u32,
    retry_at: Option<Duration>,
}

impl Fetch {
    /// Asks a peer for the body, unless it has been asked.
    pub(super) fn ask(&mut self, cx: &Context, links: &mut Links, slot: SlotId, peer: MemberId) {
        if self.asked.insert(peer) {
            links.send(cx, peer, Message::Want(slot));
        }
    }

    pub(super) fn expects(&self, peer: MemberId) -> bool {
        self.asked.minus(self.answered).contains(peer)
    }

    pub(super) fn on_answer(&mut self, peer: MemberId, admitted: bool) {
        if admitted {
            self.answered.insert(peer);
        } else {
            self.answered.remove(peer);
            self.set_aside.insert(peer);
        }
    }

    /// The peer will retransmit, in a new epoch if `anew`.
    pub(super) fn reset(&mut self, peer: MemberId, anew: bool) {
        if self.set_aside.remove(peer) || anew {
            self.asked.remove(peer);
            self.retries = 0;
        }
    }

    /// Asks the `holders`, whose READYs are for a body that is not here, one at a time. Among t + 1
    /// of them one is honest, and its body is the one that all honest receivers will deliver.
    /// The presenter is waited for first, unless it has `proposed`. Says whether the alarm is set.
    pub(super) fn poll(
        &mut self,
        cx: &Context,
        links: &mut Links,
        slot: SlotId,
        holders: MemberSet,
        proposed: bool,
    ) -> bool {
        if holders.len() < cx.scheme().body_quorums().amplify {
            return false;
        }
        let (presenter, now, grace) = (slot.lane.presenter, cx.now.steady, cx.settings.fetch_grace);
        let (source, since) = *self.awaited.get_or_insert((presenter, now));
        let pending = if source == presenter {
            !proposed
        } else {
            self.expects(source)
        };
        let stalls_at = links[source].stalls_at(cx, since);
        if pending && !cx.is_due(stalls_at) {
            cx.wake_at(stalls_at);
            return true;
        }
        // An honest presenter sends or offers its body by itself.
        let sources = holders
            .without(presenter)
            .minus(self.asked.union(self.answered));
        // Starting at our own place spreads the requests of several members over the senders.
        let after_us = sources.iter().find(|&peer| peer > cx.me);
        let Some(next) = after_us.or(sources.iter().next()) else {
            return self.retry(
                cx,
                links,
                slot,
                holders.without(presenter).minus(self.answered),
            );
        };
        self.ask(cx, links, slot, next);
        self.awaited = Some((next, now));
        cx.wake_at(now + grace);
        true
    }

    /// An answer may have found no room, and a holder sends a body only once unless it is asked to
    /// resend. So the `silent` are asked for that, and after a pause for the body again.
    fn retry(&mut self, cx: &Context, links: &mut Links, slot: SlotId, silent: MemberSet) -> bool {
        if silent.is_empty() || self.retries >= RETRIES {
            return false;
        }
        let at = *self.retry_at.get_or_insert_with(|| {
            for peer in silent.iter() {
                links.send(cx, peer, Message::Resend(slot.lane));
            }
            cx.now.steady + Duration::from_secs(4 << self.retries)
        });
        if cx.is_due(at) {
            (self.asked, self.retries, self.retry_at) =
                (self.asked.minus(silent), self.retries + 1, None);
        }
        cx.wake_at(at);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{P, Site, slot},
    };

    #[test]
    fn the_holders_are_asked_in_turn_once_the_presenter_has_stalled() {
        let (mut site, mut fetch) = (Site::new(Policy::Sealed, 2), Fetch::default());
        assert!(!fetch.poll(
            &site.cx,
            &mut site.links,
            slot(0),
            MemberSet::from_iter([P[3]]),
            false
        ));
        let holders = MemberSet::from_iter([P[3], P[4]]);
        for (wait, waits, asked) in [
            (0, true, [0, 0]),
            (2, true, [1, 0]),
            (1, true, [0, 0]),
            (1, true, [0, 1]),
            // Neither has answered, so they are asked to resend, and then for the body again.
            (2, true, [1, 1]),
            (4, true, [0, 0]),
            (0, true, [1, 0]),
        ] {
            site.wait(wait);
            assert_eq!(
                fetch.poll(&site.cx, &mut site.links, slot(0), holders, false),
                waits
            );
            assert_eq!(site.cx.alarm.get().is_some(), waits);
            assert_eq!([3, 4].map(|peer| site.sent(peer).len()), asked);
        }
    }

    #[test]
    fn a_peer_is_asked_again_only_if_its_answer_was_set_aside_or_lost() {
        let (mut site, mut fetch) = (Site::new(Policy::Sealed, 2), Fetch::default());
        fetch.ask(&site.cx, &mut site.links, slot(0), P[3]);
        fetch.reset(P[3], false);
        assert!(fetch.expects(P[3]));
        fetch.on_answer(P[3], false);
        fetch.reset(P[3], false);
        fetch.ask(&site.cx, &mut site.links, slot(0), P[3]);
        assert_eq!(
            site.sent(3),
            [Message::Want(slot(0)), Message::Want(slot(0))]
        );
    }
}
