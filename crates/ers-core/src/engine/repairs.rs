//! Getting documents again whose bytes have changed on this node's disk.
//!
//! The node knows what they were by its private fingerprints, so it needs to trust nobody: it asks
//! the others in turn, and takes the first copy that fits.

use std::{collections::BTreeMap, time::Duration};

use super::{
    body::{Body, Identity},
    jobs::{Jobs, Order, Purpose},
};
use crate::{
    Context, Disk, Fallible, Fingerprint, Links, MemberId, MemberSet, Payload, SlotId,
    ledger::Entry,
    message::Message,
    parts::{Joined, Slice},
    time::Backoff,
};

/// How often everyone is asked, with growing pauses, before the node waits for a new connection.
const ROUNDS: u32 = 7;

/// A signer's damaged copy of a shared slot, and the documents that callers have brought again.
struct Patched {
    kept: Payload,
    /// By where they start among the slot's bytes.
    calls: BTreeMap<u64, Payload>,
    /// Whether one has come since the whole was last hashed.
    untried: bool,
}

impl Patched {
    fn whole(&self, length: u64) -> Payload {
        let kept = |offset, end| {
            let (whole, length) = (self.kept.clone(), end - offset);
            Payload::new(Slice {
                whole,
                offset,
                length,
            })
        };
        let (mut parts, mut end) = (Vec::new(), 0);
        for (&offset, call) in &self.calls {
            parts.extend([kept(end, offset), call.clone()]);
            end = offset + call.length();
        }
        parts.push(kept(end, length));
        let parts = parts.into_iter().filter(|part| part.length() > 0);
        Payload::new(Joined::new(parts))
    }
}

#[derive(Default)]
struct Repair {
    /// A dishonest presenter can leave a receiver with more than one body for a slot.
    wanted: Vec<Identity>,
    patched: Option<Patched>,
    /// Who was asked in this round, and whose copy was looked at.
    asked: MemberSet,
    tried: MemberSet,
    /// Whose copy is awaited, and since when.
    awaited: Option<(MemberId, Duration)>,
    hashing: usize,
    rounds: u32,
    pause: Backoff,
    paused_until: Duration,
}

#[derive(Default)]
pub(crate) struct Repairs(BTreeMap<SlotId, Repair>);

impl Repairs {
    /// Says whether the damage is new.
    pub(crate) fn start(&mut self, slot: SlotId, wanted: Identity) -> bool {
        let repair = self.0.entry(slot).or_default();
        if repair.wanted.contains(&wanted) {
            return false;
        }
        repair.wanted.push(wanted);
        // A copy that was passed over may have been this body's.
        *repair = Repair {
            wanted: std::mem::take(&mut repair.wanted),
            hashing: repair.hashing,
            ..Repair::default()
        };
        true
    }

    /// Ends the repair of one body.
    pub(crate) fn finish(&mut self, slot: SlotId, repaired: &Identity) {
        if let Some(repair) = self.0.get_mut(&slot) {
            repair.wanted.retain(|wanted| wanted != repaired);
            if repair.wanted.is_empty() {
                self.stop(slot);
            }
        }
    }

    pub(crate) fn stop(&mut self, slot: SlotId) {
        self.0.remove(&slot);
    }

    pub(crate) fn slots(&self) -> impl Iterator<Item = SlotId> {
        self.0.keys().copied()
    }

    /// For a damaged slot, whether everyone has been asked in vain.
    pub(crate) fn is_hopeless(&self, slot: SlotId) -> Option<bool> {
        Some(self.0.get(&slot)?.rounds > 0)
    }

    /// Looks at a body if it may be the copy that is wanted: one from each peer in a round, and
    /// any from this node's user.
    pub(crate) fn on_body(
        &mut self,
        cx: &Context,
        jobs: &mut Jobs,
        from: MemberId,
        slot: SlotId,
        body: &Body,
    ) {
        if let Some(repair) = self.0.get_mut(&slot)
            && (repair.wanted.iter()).any(|wanted| wanted.envelope.header == body.envelope.header)
            && (from == cx.me || repair.tried.insert(from))
        {
            repair.hashing += 1;
            let order = Order::new(&body.payload, []).fingerprints(&body.envelope.header.documents);
            jobs.start(Purpose::Repair(slot, body.payload.clone()), order);
        }
    }

    /// Takes the documents of a repeated request, which are those of its `entry`.
    pub(crate) fn on_retry(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        jobs: &mut Jobs,
        (entry, payload): (Entry, Payload),
    ) -> Fallible {
        let (name, place) = (&entry.envelope.header.slot, entry.place());
        let shared = place.and(name.shared_slot());
        let name = shared.as_ref().map_or(name, |(slot, _)| slot);
        let Some(slot) = name.id(&cx.roster) else {
            return Ok(());
        };
        let Some(place) = place else {
            let envelope = entry.envelope;
            self.on_body(cx, jobs, cx.me, slot, &Body { envelope, payload });
            return Ok(());
        };
        if let Some(repair) = self.0.get_mut(&slot).filter(|_| payload.length() > 0)
            && let Some(kept) = entry.payload.map_or(Ok(None), |id| disk.payload(id))?
        {
            let patched = repair.patched.get_or_insert(Patched {
                kept,
                calls: BTreeMap::new(),
                untried: true,
            });
            patched.calls.insert(place.offset, payload);
            patched.untried = true;
        }
        Ok(())
    }

    /// Looks whether retries have made a shared slot whole. All that come during one pass over it
    /// share the next.
    pub(crate) fn try_patches(&mut self, jobs: &mut Jobs) {
        for (&slot, repair) in self.0.iter_mut().filter(|(_, r)| r.hashing == 0) {
            if let Some(patched) = &mut repair.patched
                && std::mem::take(&mut patched.untried)
                && let [signed] = &repair.wanted[..]
            {
                let header = &signed.envelope.header;
                let copy = patched.whole(header.payload_bytes());
                let order = Order::new(&copy, []).fingerprints(&header.documents);
                jobs.start(Purpose::Repair(slot, copy), order);
                repair.hashing += 1;
            }
        }
    }

    /// Ends the repair of each body whose documents have these fingerprints, and returns those.
    pub(crate) fn on_hashed(
        &mut self,
        slot: SlotId,
        fingerprints: &[Fingerprint],
    ) -> Vec<Identity> {
        let Some(repair) = self.0.get_mut(&slot) else {
            return Vec::new();
        };
        repair.hashing = repair.hashing.saturating_sub(1);
        let mut repaired = repair.wanted.clone();
        repaired.retain(|wanted| *wanted.fingerprints == *fingerprints);
        repaired.iter().for_each(|body| self.finish(slot, body));
        repaired
    }

    /// A peer that has just connected may have what no other had.
    pub(crate) fn on_link_up(&mut self, peer: MemberId) {
        for repair in self.0.values_mut() {
            (repair.asked, repair.tried) = (repair.asked.without(peer), repair.tried.without(peer));
            repair.rounds = repair.rounds.min(ROUNDS - 2);
        }
    }

    pub(crate) fn poll(&mut self, cx: &Context, links: &mut Links) {
        let open = |(_, repair): &(_, &mut Repair)| repair.hashing == 0 && repair.rounds < ROUNDS;
        for (&slot, repair) in self.0.iter_mut().filter(open) {
            let pending = repair
                .awaited
                .filter(|&(peer, _)| !repair.tried.contains(peer));
            let stalls_at = pending.map(|(peer, since)| links[peer].stalls_at(cx, since));
            let due = repair.paused_until.max(stalls_at.unwrap_or_default());
            if !cx.is_due(due) {
                cx.wake_at(due);
                continue;
            }
            let sources = sources(cx, slot).minus(links.unreachable(cx));
            repair.awaited = sources
                .minus(repair.asked)
                .iter()
                .next()
                .map(|peer| (peer, cx.now.steady));
            if let Some((peer, now)) = repair.awaited {
                repair.asked.insert(peer);
                links.send(cx, peer, Message::Want(slot));
                cx.wake_at(now + cx.settings.fetch_grace);
                continue;
            }
            // A peer sends a body only once, unless it is asked to resend the lane.
            for peer in sources.iter() {
                links.send(cx, peer, Message::Resend(slot.lane));
            }
            (repair.asked, repair.tried, repair.rounds) = (
                MemberSet::default(),
                MemberSet::default(),
                repair.rounds + 1,
            );
            repair.paused_until = cx.now.steady + repair.pause.next();
            cx.wake_at(repair.paused_until);
        }
    }
}

/// Who may be asked for a slot's body. A signer can ask only from version 2 on.
fn sources(cx: &Context, slot: SlotId) -> MemberSet {
    match cx.me {
        me if me == slot.lane.signer && !cx.speaks_version_2() => MemberSet::default(),
        me if me == slot.lane.signer || me == slot.lane.presenter => cx.peers(),
        _ => cx.peers().without(slot.lane.signer),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{P, Site, slot},
    };

    fn identity(site: &mut Site, bytes: &[u8]) -> Identity {
        let body = site.body(slot(0), bytes);
        let order = Order::new(&body.payload, []).fingerprints(&body.envelope.header.documents);
        site.jobs.start(Purpose::HandOver(slot(0)), order);
        Identity {
            envelope: body.envelope,
            fingerprints: site.hash().remove(0).1.fingerprints.into(),
        }
    }

    fn repairing(site: &mut Site) -> Repairs {
        let (wanted, mut repairs) = (identity(site, b"yes"), Repairs::default());
        assert!(repairs.start(slot(0), wanted.clone()) && !repairs.start(slot(0), wanted));
        repairs
    }

    #[test]
    fn two_damaged_bodies_of_one_slot_are_both_repaired() {
        let mut site = Site::new(Policy::Sealed, 2);
        let mut repairs = repairing(&mut site);
        assert!(repairs.start(slot(0), identity(&mut site, b"no!")));
        for (peer, bytes) in [(1, b"no!"), (3, b"yes")] {
            assert_eq!(repairs.is_hopeless(slot(0)), Some(false));
            let (wanted, body) = (identity(&mut site, bytes), site.body(slot(0), bytes));
            repairs.on_body(&site.cx, &mut site.jobs, P[peer], slot(0), &body);
            let (_, hashed) = site.hash().remove(0);
            assert_eq!(repairs.on_hashed(slot(0), &hashed.fingerprints), [wanted]);
        }
        assert_eq!(repairs.is_hopeless(slot(0)), None);
    }

    #[test]
    fn a_wrong_copy_is_passed_over_for_the_next_peers() {
        let mut site = Site::new(Policy::Sealed, 2);
        let mut repairs = repairing(&mut site);
        for (peer, bytes, fits) in [(1, b"no!", false), (3, b"yes", true)] {
            repairs.poll(&site.cx, &mut site.links);
            assert_eq!(site.sent(peer), [Message::Want(slot(0))]);
            let body = site.body(slot(0), bytes);
            repairs.on_body(&site.cx, &mut site.jobs, P[peer], slot(0), &body);
            let (_, hashed) = site.hash().remove(0);
            let repaired = repairs.on_hashed(slot(0), &hashed.fingerprints);
            assert_eq!(repaired.len(), usize::from(fits));
        }
        assert_eq!(repairs.is_hopeless(slot(0)), None);
    }

    #[test]
    fn without_a_copy_the_node_falls_silent_until_a_peer_connects() {
        let mut site = Site::new(Policy::Sealed, 2);
        let mut repairs = repairing(&mut site);
        for (rounds, peer) in [(ROUNDS, 3), (2, 3)] {
            for _ in 0..600 {
                repairs.poll(&site.cx, &mut site.links);
                site.wait(1);
            }
            assert_eq!(site.sent(peer).len(), 2 * rounds as usize);
            assert_eq!(repairs.is_hopeless(slot(0)), Some(true));
            repairs.on_link_up(P[peer]);
        }
        assert_eq!(site.sent(0), []);
    }
}
