//! Staying within bounds without losing a vote: acknowledgements, and requests to retransmit.
//!
//! A node keeps only so much of what peers say. What does not fit is set aside, and the peer is
//! later asked to resend the lane. It then sends its undecided slots, and the first window of those
//! that it has decided and we have not acknowledged. All honest peers resend the same first slot,
//! so a node that is behind always gets further.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};

use crate::{Context, Lane, Links, MemberId, MemberSet, SlotId, message::Message, time::Backoff};

/// How long a retransmission that is partly acknowledged may rest before the next is asked for.
const REST: Duration = Duration::from_secs(1);

/// The number of slots that count as just ended.
const RECENT_SLOTS: usize = 4096;

/// The requests to resend between this node and one peer in one lane.
#[derive(Default)]
struct Resends {
    /// When to ask the peer.
    ask_at: Option<Duration>,
    ask_pause: Backoff,
    /// Whether the peer has said that it has more.
    more: bool,
    /// The slots that we have acknowledged since we last asked.
    acknowledged: usize,
    /// Whether the peer has asked us.
    asked: bool,
    answer_after: Duration,
    answer_pause: Backoff,
}

impl Resends {
    fn ask_for_more(&mut self, cx: &Context) {
        if self.more && self.acknowledged > 0 {
            let all = self.acknowledged >= cx.parameters().window();
            self.ask_at = Some(cx.now.steady + if all { Duration::ZERO } else { REST });
        }
    }
}

/// The peers and lanes whose turn has come.
#[derive(Default)]
pub(crate) struct Due {
    pub(crate) ask: Vec<(MemberId, Lane)>,
    pub(crate) answer: Vec<(MemberId, Lane)>,
}

#[derive(Default)]
pub(crate) struct CatchUp {
    resends: BTreeMap<(MemberId, Lane), Resends>,
    /// The slots that ended last, whose late messages need no look at the store.
    recent: BTreeSet<SlotId>,
    oldest_first: VecDeque<SlotId>,
}

impl CatchUp {
    /// Something from the peer found no room, so it will be asked to resend the lane.
    pub(crate) fn set_aside(&mut self, cx: &Context, peer: MemberId, lane: Lane) {
        let resends = self.resends.entry((peer, lane)).or_default();
        resends
            .ask_at
            .get_or_insert_with(|| cx.now.steady + resends.ask_pause.next());
    }

    pub(crate) fn on_more(&mut self, cx: &Context, peer: MemberId, lane: Lane) {
        let resends = self.resends.entry((peer, lane)).or_default();
        resends.more = true;
        resends.ask_for_more(cx);
    }

    pub(crate) fn on_resend(&mut self, peer: MemberId, lane: Lane) {
        self.resends.entry((peer, lane)).or_default().asked = true;
    }

    /// The peer has got further, so its next request to resend is no idle one.
    pub(crate) fn on_progress(&mut self, peer: MemberId, lane: Lane) {
        if let Some(resends) = self.resends.get_mut(&(peer, lane)) {
            (resends.answer_after, resends.answer_pause) = Default::default();
        }
    }

    /// A slot has ended at this node, which `peers` are to hear.
    pub(crate) fn on_ended(
        &mut self,
        cx: &Context,
        links: &mut Links,
        slot: SlotId,
        peers: MemberSet,
    ) {
        self.recent.insert(slot);
        self.oldest_first.push_back(slot);
        if self.oldest_first.len() > RECENT_SLOTS {
            self.oldest_first
                .pop_front()
                .map(|oldest| self.recent.remove(&oldest));
        }
        peers
            .iter()
            .for_each(|peer| self.acknowledge(cx, links, peer, slot));
    }

    pub(crate) fn has_just_ended(&self, slot: SlotId) -> bool {
        self.recent.contains(&slot)
    }

    /// Tells a peer that we need nothing more. For a slot that has just ended this is not worth
    /// a tag; for an old one the peer is retransmitting, and waits for it.
    pub(crate) fn acknowledge(
        &mut self,
        cx: &Context,
        links: &mut Links,
        peer: MemberId,
        slot: SlotId,
    ) {
        if self.has_just_ended(slot) {
            links.piggyback(peer, Message::Done(slot));
        } else {
            links.send(cx, peer, Message::Done(slot));
        }
        let resends = self.resends.entry((peer, slot.lane)).or_default();
        (resends.acknowledged, resends.ask_pause) = (resends.acknowledged + 1, Backoff::default());
        resends.ask_for_more(cx);
    }

    /// Takes what is due, and sets the alarm for the rest.
    pub(crate) fn take_due(&mut self, cx: &Context) -> Due {
        let mut due = Due::default();
        for (&key, resends) in &mut self.resends {
            match resends.ask_at {
                Some(at) if cx.is_due(at) => {
                    (resends.ask_at, resends.more, resends.acknowledged) = (None, false, 0);
                    due.ask.push(key);
                }
                Some(at) => cx.wake_at(at),
                None => {}
            }
            if resends.asked && cx.is_due(resends.answer_after) {
                resends.asked = false;
                resends.answer_after = cx.now.steady + resends.answer_pause.next();
                due.answer.push(key);
            } else if resends.asked {
                cx.wake_at(resends.answer_after);
            }
        }
        due
    }

    /// The next epoch begins with a retransmission, whose sender waits for our answers.
    pub(crate) fn on_link_down(&mut self, peer: MemberId) {
        self.resends.retain(|&(other, _), _| other != peer);
        (self.recent, self.oldest_first) = Default::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{LANE, P, Site, slot},
    };

    #[test]
    fn requests_to_resend_back_off_until_one_brings_progress() {
        let (mut site, mut catch_up) = (Site::new(Policy::Sealed, 2), CatchUp::default());
        for (pause, progress) in [(1, false), (2, false), (4, true), (1, false)] {
            catch_up.set_aside(&site.cx, P[3], LANE);
            catch_up.set_aside(&site.cx, P[3], LANE);
            assert_eq!(catch_up.take_due(&site.cx).ask, []);
            assert_eq!(
                site.cx.alarm.get(),
                Some(site.cx.now.steady + Duration::from_secs(pause))
            );
            site.wait(pause);
            assert_eq!(catch_up.take_due(&site.cx).ask, [(P[3], LANE)]);
            if progress {
                catch_up.acknowledge(&site.cx, &mut site.links, P[3], slot(0));
            }
        }
    }

    #[test]
    fn a_peer_that_gets_no_further_must_wait_for_its_next_retransmission() {
        let (site, mut catch_up) = (Site::new(Policy::Sealed, 2), CatchUp::default());
        for answers in [1, 0] {
            catch_up.on_resend(P[3], LANE);
            assert_eq!(catch_up.take_due(&site.cx).answer.len(), answers);
        }
        catch_up.on_progress(P[3], LANE);
        assert_eq!(catch_up.take_due(&site.cx).answer, [(P[3], LANE)]);
    }

    #[test]
    fn only_so_many_slots_count_as_just_ended() {
        let (mut site, mut catch_up) = (Site::new(Policy::Sealed, 2), CatchUp::default());
        for counter in 0..=RECENT_SLOTS as u64 {
            catch_up.on_ended(
                &site.cx,
                &mut site.links,
                slot(counter),
                MemberSet::default(),
            );
        }
        assert!(!catch_up.has_just_ended(slot(0)) && catch_up.has_just_ended(slot(1)));
    }
}
