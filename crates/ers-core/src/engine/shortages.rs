//! Where new documents wait for room, at this node and by their own word at its peers.
//!
//! A body that the disk had no room for is set aside, but its lane is asked for again only once it
//! would fit. So is one that its signer hands over beyond its quota: the presenter's SEND is a first
//! ECHO, and bodies that waited for it here would take the room of other signers. What peers say
//! changes nothing but what users are told.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{Context, Lane, Links, MemberId, MemberSet, message::Message};

/// A body is asked for again once the room exceeds its documents by this much.
const SPARE_BYTES: u64 = 4096;
/// Peers hear of changes at most this often, since that costs a tag on every link.
const TELL_EVERY: Duration = Duration::from_secs(1);

/// Why a receiver holds new documents back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Shortage {
    /// They would take its disk below the reserve.
    Disk,
    /// With the signer's `valid` documents, they would exceed the signer's quota.
    Quota,
    /// They would exceed it only with the lane's undecided and `invalid` documents.
    LaneQuota,
}

/// A member that holds back the new documents of one signer and presenter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HeldBack {
    /// This node, or a peer that says so.
    pub by: MemberId,
    /// The signer.
    pub signer: MemberId,
    /// The presenter.
    pub presenter: MemberId,
    /// Why.
    pub shortage: Shortage,
}

/// The bodies of one lane for which the disk had no room.
struct Declined {
    senders: MemberSet,
    /// The documents' bytes in the smallest.
    bytes: u64,
}

#[derive(Default)]
pub(crate) struct Shortages {
    declined: BTreeMap<Lane, Declined>,
    /// At their presenter, the lanes whose signer has handed over more than its quota, each with the
    /// documents' bytes in the smallest such body.
    postponed: BTreeMap<Lane, u64>,
    /// The lanes in which a first ECHO waits for a quota.
    over_quota: BTreeMap<Lane, Shortage>,
    /// What the peers have been told, and when they may be told more.
    told: BTreeMap<Lane, Shortage>,
    tell_after: Duration,
    heard: BTreeMap<Lane, BTreeMap<Shortage, MemberSet>>,
}

impl Shortages {
    pub(crate) fn on_declined(&mut self, sender: MemberId, lane: Lane, bytes: u64) {
        let senders = MemberSet::default();
        let declined = self.declined.entry(lane);
        let declined = declined.or_insert(Declined { senders, bytes });
        declined.senders.insert(sender);
        declined.bytes = declined.bytes.min(bytes);
    }

    /// The lanes in which a declined body would fit now, each with whom to ask.
    pub(crate) fn take_fitting(&mut self, cx: &Context) -> Vec<(MemberId, Lane)> {
        let mut fitting = Vec::new();
        self.declined.retain(|&lane, declined| {
            let fits = declined.bytes.saturating_add(SPARE_BYTES) <= cx.room;
            fitting.extend(declined.senders.iter().filter(|_| fits).map(|s| (s, lane)));
            !fits
        });
        fitting
    }

    pub(crate) fn postpone(&mut self, lane: Lane, bytes: u64) {
        let least = self.postponed.entry(lane).or_insert(bytes);
        *least = bytes.min(*least);
    }

    pub(crate) fn has_postponed(&self) -> bool {
        !self.postponed.is_empty()
    }

    /// The lanes in which a body that was postponed `fits` the quota now.
    pub(crate) fn take_within_quota(
        &mut self,
        mut fits: impl FnMut(Lane, u64) -> bool,
    ) -> Vec<Lane> {
        let lanes = self
            .postponed
            .iter()
            .filter(|&(&lane, &bytes)| fits(lane, bytes));
        let lanes = Vec::from_iter(lanes.map(|(&lane, _)| lane));
        self.postponed.retain(|lane, _| !lanes.contains(lane));
        lanes
    }

    pub(crate) fn set_over_quota(&mut self, lanes: BTreeMap<Lane, Shortage>) {
        self.over_quota = lanes;
    }

    /// Why this node holds a lane back, if it does.
    pub(crate) fn own(&self, lane: Lane) -> Option<Shortage> {
        let disk = self.declined.contains_key(&lane).then_some(Shortage::Disk);
        disk.or(self.over_quota.get(&lane).copied())
    }

    fn own_lanes(&self) -> impl Iterator<Item = Lane> {
        let only_quota = self
            .over_quota
            .keys()
            .filter(|l| !self.declined.contains_key(l));
        self.declined.keys().chain(only_quota).copied()
    }

    /// Tells the peers what has changed.
    pub(crate) fn tell(&mut self, cx: &Context, links: &mut Links) {
        let lanes = self.own_lanes().chain(self.told.keys().copied());
        let changes = lanes.map(|lane| (lane, self.own(lane)));
        let changes = changes.filter(|(lane, now)| self.told.get(lane) != now.as_ref());
        let changes = BTreeMap::from_iter(changes);
        if changes.is_empty() || !cx.speaks_version_2() {
            return;
        }
        if !cx.is_due(self.tell_after) {
            return cx.wake_at(self.tell_after);
        }
        self.tell_after = cx.now.steady + TELL_EVERY;
        for (lane, shortage) in changes {
            match shortage {
                Some(shortage) => self.told.insert(lane, shortage),
                None => self.told.remove(&lane),
            };
            for peer in links.reachable().iter() {
                links.send(cx, peer, Message::Short(lane, shortage));
            }
        }
    }

    pub(crate) fn on_link_up(&self, cx: &Context, links: &mut Links, peer: MemberId) {
        for (&lane, &shortage) in &self.told {
            links.send(cx, peer, Message::Short(lane, Some(shortage)));
        }
    }

    /// The peer offers its bodies again in the next epoch, unless they have expired.
    pub(crate) fn on_link_down(&mut self, peer: MemberId) {
        self.postponed.retain(|lane, _| lane.signer != peer);
        self.declined.retain(|_, declined| {
            declined.senders.remove(peer);
            !declined.senders.is_empty()
        });
        for lane in Vec::from_iter(self.heard.keys().copied()) {
            self.hear(peer, lane, None);
        }
    }

    pub(crate) fn hear(&mut self, peer: MemberId, lane: Lane, shortage: Option<Shortage>) {
        let heard = self.heard.entry(lane).or_default();
        heard.retain(|_, members| {
            members.remove(peer);
            !members.is_empty()
        });
        if let Some(shortage) = shortage {
            heard.entry(shortage).or_default().insert(peer);
        } else if heard.is_empty() {
            self.heard.remove(&lane);
        }
    }

    /// Who holds a lane back, this node first.
    pub(crate) fn in_lane(&self, me: MemberId, lane: Lane) -> impl Iterator<Item = HeldBack> {
        let heard = self.heard.get(&lane).into_iter().flatten();
        let heard = heard.flat_map(|(&why, members)| members.iter().map(move |by| (by, why)));
        let own = self.own(lane).map(|why| (me, why));
        own.into_iter()
            .chain(heard)
            .map(move |(by, shortage)| HeldBack {
                by,
                signer: lane.signer,
                presenter: lane.presenter,
                shortage,
            })
    }

    /// The same for all lanes, beginning with those that this node holds back.
    pub(crate) fn all(&self, me: MemberId) -> impl Iterator<Item = HeldBack> {
        let others = self.heard.keys().copied();
        let others = others.filter(|&lane| self.own(lane).is_none());
        let lanes = self.own_lanes().chain(others);
        lanes.flat_map(move |lane| self.in_lane(me, lane))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{LANE, P, Site},
    };

    #[test]
    fn a_lane_is_asked_for_once_a_body_fits_and_peers_hear_of_it_once_a_second() {
        let (mut site, mut shortages) = (Site::new(Policy::Sealed, 2), Shortages::default());
        shortages.on_declined(P[1], LANE, 50_000);
        shortages.on_declined(P[3], LANE, 90_000);
        let short = |shortage| vec![Message::Short(LANE, shortage)];
        for (wait, room, asked, told) in [
            (0, 50_000, 0, short(Some(Shortage::Disk))),
            (0, 60_000, 2, vec![]),
            (1, 60_000, 0, short(None)),
            (1, 60_000, 0, vec![]),
        ] {
            site.wait(wait);
            site.cx.room = room;
            assert_eq!(shortages.take_fitting(&site.cx).len(), asked);
            shortages.tell(&site.cx, &mut site.links);
            assert_eq!(site.sent(0), told);
        }
    }

    #[test]
    fn a_peers_word_lasts_until_its_next_or_the_end_of_its_epoch() {
        let mut shortages = Shortages::default();
        shortages.hear(P[3], LANE, Some(Shortage::Disk));
        shortages.hear(P[3], LANE, Some(Shortage::Quota));
        let heard = Vec::from_iter(shortages.all(P[2]).map(|held| (held.by, held.shortage)));
        assert_eq!(heard, [(P[3], Shortage::Quota)]);
        shortages.on_link_down(P[3]);
        assert!(shortages.heard.is_empty());
    }
}
