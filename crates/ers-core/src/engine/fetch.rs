//! Getting a body from the receivers that are READY for it, when the presenter does not send it.

use std::time::Duration;

use super::{Engine, instance::Instance};
use crate::{MemberId, MemberSet, message::Message};

/// A sender that keeps streaming is waited for at most as long as the largest document takes at
/// this rate.
const SLOWEST_BYTES_PER_SECOND: u64 = 1 << 20;

#[derive(Default)]
pub(super) struct Fetch {
    /// Who was asked in its present epoch.
    asked: MemberSet,
    answered: MemberSet,
    /// Whose answer found no room, and who is asked again once it has been told to repeat.
    turned_away: MemberSet,
    /// Whose body is awaited, and since when.
    awaited: Option<(MemberId, Duration)>,
}

impl Fetch {
    /// Notes a request, and says whether it is the first to this peer.
    pub(super) fn ask(&mut self, peer: MemberId) -> bool {
        self.asked.insert(peer)
    }

    pub(super) fn expects(&self, peer: MemberId) -> bool {
        self.asked.contains(peer) && !self.answered.contains(peer)
    }

    pub(super) fn on_answer(&mut self, peer: MemberId, admitted: bool) {
        if admitted {
            &mut self.answered
        } else {
            &mut self.turned_away
        }
        .insert(peer);
    }

    /// The peer will repeat itself, in a new epoch if `anew`.
    pub(super) fn reset(&mut self, peer: MemberId, anew: bool) {
        if self.turned_away.remove(peer) || anew {
            self.asked.remove(peer);
        }
    }
}

impl Engine {
    /// Asks the senders of `unmatched` READYs for their body, one at a time. Among t + 1 of them
    /// one is honest, and its body is the one that all honest receivers will deliver.
    pub(super) fn fetch_body(&mut self, instance: &mut Instance, unmatched: MemberSet) {
        let (slot, now) = (instance.slot, self.env.now.steady);
        let hashing = !instance.arriving.is_empty()
            || instance.candidates.iter().any(|candidate| candidate.naming);
        if hashing
            || instance.body.readied().is_some()
            || unmatched.len() < self.env.parameters().scheme.body_quorums().amplify
        {
            return;
        }
        let fetch = &mut instance.fetch;
        let (source, since) = *fetch.awaited.get_or_insert((slot.lane.presenter, now));
        let link = self.link(source);
        let pending = if source == slot.lane.presenter {
            instance.proposed.is_none()
        } else {
            fetch.expects(source)
        };
        let patience = Duration::from_secs(
            self.env.roster.terms().max_document_bytes / SLOWEST_BYTES_PER_SECOND,
        );
        let stalls_at =
            link.streamed_at.clamp(since, since + patience) + self.env.settings.fetch_grace;
        if pending && !self.env.is_due(stalls_at) {
            self.starving.insert(slot);
            return;
        }
        // An honest presenter sends or offers its body by itself.
        let sources = unmatched
            .without(slot.lane.presenter)
            .minus(fetch.asked)
            .minus(fetch.answered);
        // Starting at our own place spreads the requests of several members over the senders.
        let next = sources
            .iter()
            .find(|&peer| peer > self.env.me)
            .or(sources.iter().next());
        if let Some(next) = next {
            fetch.ask(next);
            fetch.awaited = Some((next, now));
            self.send(next, Message::Want(slot));
            self.env.is_due(now + self.env.settings.fetch_grace);
            self.starving.insert(slot);
        }
    }
}
