//! The bodies that this node holds for one slot, and the fingerprints by which votes refer to them.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    Bits, Connection, Digest, Disk, Envelope, Fallible, Fault, Fingerprint, Links, MemberId,
    MemberSet, Outputs, Payload, SlotId,
    engine::{
        body::{Body, Identity, Load},
        jobs::{Jobs, Order, Purpose, Results},
        records::KeptBody,
    },
    message::{Message, Role},
    protocol::{
        bracha::Broadcast,
        receiver::{BodyId, Input},
    },
    store::PayloadId,
};

/// A body that has come from a peer or from this node's own user.
pub(crate) struct Arrival {
    pub(crate) slot: SlotId,
    pub(crate) body: Body,
    pub(crate) source: MemberId,
    pub(crate) role: Role,
    /// Its digest on the link that it came over.
    pub(crate) digest: Option<(Connection, Digest)>,
}

impl Arrival {
    /// Whether the bytes that were hashed are still those that the link's tag vouched for.
    pub(crate) fn is_intact(&self, hashed: &Results) -> bool {
        let changed = |(on, digest): &(Connection, Digest)| {
            self.digest
                .as_ref()
                .is_some_and(|came| came.0 == *on && came.1 != *digest)
        };
        !hashed.damaged && !hashed.digests.iter().any(changed)
    }
}

/// A held body that is being digested for more links.
pub(crate) struct Digesting {
    pub(crate) slot: SlotId,
    id: BodyId,
    envelope: Arc<Envelope>,
}

struct Held {
    body: Body,
    fingerprints: Arc<[Fingerprint]>,
    /// Who is charged for it.
    source: MemberId,
    load: Load,
    kept: Option<PayloadId>,
    /// Its bytes are not what they were, so they are neither hashed nor sent.
    damaged: bool,
    /// Its digest and its fingerprint on the link to each peer, in the present epoch.
    on_links: BTreeMap<MemberId, (Digest, Bits)>,
    /// Whether a job is computing more of those.
    digesting: bool,
}

/// A peer's votes in this epoch, as link fingerprints.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct LinkVotes {
    echo: Option<Bits>,
    ready: Option<Bits>,
    /// Its READY is for the body that it echoed.
    ready_as_echoed: bool,
}

#[derive(Default)]
pub(crate) struct Bodies {
    held: Vec<Held>,
    /// The bodies that are being hashed on arrival.
    arriving: Vec<(MemberId, Role, Load)>,
    /// Boxed, since a map takes room for eleven, and a slot with early votes may have one.
    votes: BTreeMap<MemberId, Box<LinkVotes>>,
}

impl Bodies {
    /// The number of bodies that are held.
    pub(crate) fn count(&self) -> usize {
        self.held.len()
    }

    pub(crate) fn get(&self, id: BodyId) -> &Body {
        &self.held[id.0].body
    }

    /// Who has voted by fingerprint in its present epoch.
    pub(crate) fn voters(&self) -> MemberSet {
        self.votes.keys().copied().collect()
    }

    /// Who has sent an ECHO by fingerprint, for whichever body.
    pub(super) fn echoers(&self) -> MemberSet {
        let echoed = self.votes.iter().filter(|(_, votes)| votes.echo.is_some());
        echoed.map(|(&peer, _)| peer).collect()
    }

    pub(super) fn total_load(&self) -> Load {
        self.held.iter().map(|held| held.load).sum()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.held.is_empty() && self.arriving.is_empty()
    }

    pub(super) fn is_arriving(&self, picks: impl Fn(MemberId, Role) -> bool) -> bool {
        self.arriving
            .iter()
            .any(|&(source, role, _)| picks(source, role))
    }

    /// Whether a job may yet show that a vote is for a body that is here.
    pub(super) fn is_hashing(&self) -> bool {
        !self.arriving.is_empty() || self.held.iter().any(|held| held.digesting)
    }

    pub(super) fn load(&self, id: BodyId) -> Load {
        self.held[id.0].load
    }

    pub(super) fn charged_to(&self, member: MemberId) -> Load {
        let held = self.held.iter().map(|held| (held.source, held.load));
        let all = held.chain(
            self.arriving
                .iter()
                .map(|&(source, _, load)| (source, load)),
        );
        all.filter(|&(source, _)| source == member)
            .map(|(_, load)| load)
            .sum()
    }

    pub(super) fn begin_arrival(&mut self, arrival: &Arrival) {
        self.arriving
            .push((arrival.source, arrival.role, arrival.body.load()));
    }

    pub(super) fn end_arrival(&mut self, arrival: &Arrival) {
        let same = |&(source, role, _): &_| (source, role) == (arrival.source, arrival.role);
        self.arriving
            .iter()
            .position(same)
            .map(|index| self.arriving.remove(index));
    }

    /// Holds a body unless it is held already. Two are the same only if their envelopes and this
    /// node's private fingerprints are, since a peer can craft collisions on its own link.
    pub(super) fn insert(
        &mut self,
        body: Body,
        fingerprints: Arc<[Fingerprint]>,
        source: MemberId,
        kept: Option<PayloadId>,
    ) -> BodyId {
        let same = |h: &Held| h.body.envelope == body.envelope && h.fingerprints == fingerprints;
        if let Some(index) = self.held.iter().position(same) {
            return BodyId(index);
        }
        self.held.push(Held {
            load: body.load(),
            body,
            fingerprints,
            source,
            kept,
            damaged: false,
            on_links: BTreeMap::new(),
            digesting: false,
        });
        BodyId(self.held.len() - 1)
    }

    /// Holds a body that lies on the disk.
    pub(super) fn insert_kept(&mut self, disk: &mut Disk, kept: KeptBody) -> Fallible<BodyId> {
        let payload = disk.documents(kept.payload, &kept.envelope, &kept.fingerprints)?;
        let (envelope, id) = (kept.envelope, Some(kept.payload));
        Ok(self.insert(
            Body { envelope, payload },
            kept.fingerprints,
            kept.source,
            id,
        ))
    }

    pub(super) fn is_damaged(&self, id: BodyId) -> bool {
        self.held[id.0].damaged
    }

    /// Notes that a body has failed its check, and returns what it should be.
    pub(super) fn mark_damaged(&mut self, id: BodyId) -> Identity {
        let held = &mut self.held[id.0];
        held.damaged = true;
        Identity {
            envelope: held.body.envelope.clone(),
            fingerprints: held.fingerprints.clone(),
        }
    }

    /// Puts a good copy in place of a body's documents.
    pub(super) fn repair(&mut self, disk: &mut Disk, of: &Identity, good: &Payload) -> Fallible {
        let same =
            |h: &&mut Held| h.body.envelope == of.envelope && h.fingerprints == of.fingerprints;
        if let Some(held) = self.held.iter_mut().find(same) {
            (held.body.payload, held.damaged) = (good.clone(), false);
            held.kept.take().map_or(Ok(()), |id| disk.forget(id))?;
        }
        Ok(())
    }

    /// Puts a body on disk, unless it is there already.
    pub(super) fn keep(&mut self, disk: &mut Disk, id: BodyId) -> Fallible<KeptBody> {
        let held = &mut self.held[id.0];
        let payload = held
            .kept
            .map_or_else(|| disk.keep(&held.body.payload), Ok)?;
        held.kept = Some(payload);
        Ok(KeptBody {
            envelope: held.body.envelope.clone(),
            fingerprints: held.fingerprints.clone(),
            source: held.source,
            payload,
        })
    }

    /// Takes all documents off the disk but one.
    pub(super) fn forget_all_but(&mut self, disk: &mut Disk, stays: Option<PayloadId>) -> Fallible {
        let kept = self.held.iter_mut().filter_map(|held| held.kept.take());
        kept.filter(|&id| Some(id) != stays)
            .try_for_each(|id| disk.forget(id))
    }

    /// A body's digest and fingerprint on the link to `peer`, if they are known.
    pub(super) fn on_link(&self, id: BodyId, peer: MemberId) -> Option<&(Digest, Bits)> {
        self.held[id.0]
            .on_links
            .get(&peer)
            .filter(|_| !self.held[id.0].damaged)
    }

    /// Orders the digests that a body lacks for the links to `peers`.
    pub(super) fn digest(
        &mut self,
        links: &Links,
        jobs: &mut Jobs,
        slot: SlotId,
        id: BodyId,
        peers: MemberSet,
    ) {
        let held = &mut self.held[id.0];
        let lacking: MemberSet = peers
            .iter()
            .filter(|p| !held.on_links.contains_key(p))
            .collect();
        if !lacking.is_empty() && !held.damaged && !std::mem::replace(&mut held.digesting, true) {
            let order = Order::new(&held.body.payload, []).digests(links, lacking);
            let envelope = held.body.envelope.clone();
            jobs.start(Purpose::Digest(Digesting { slot, id, envelope }), order);
        }
    }

    /// Ends that job, unless the slot has been dropped and reloaded meanwhile. Returns what the
    /// body should be if it has failed its check.
    pub(super) fn on_digested(
        &mut self,
        links: &Links,
        job: &Digesting,
        hashed: Results,
    ) -> Option<Identity> {
        let held = self.held.get_mut(job.id.0);
        held.filter(|h| Arc::ptr_eq(&h.body.envelope, &job.envelope))?
            .digesting = false;
        if hashed.damaged {
            return Some(self.mark_damaged(job.id));
        }
        self.add_digests(links, job.id, hashed.digests);
        None
    }

    /// Takes those digests whose epochs still last.
    pub(super) fn add_digests(
        &mut self,
        links: &Links,
        id: BodyId,
        digests: Vec<(Connection, Digest)>,
    ) {
        let held = &mut self.held[id.0];
        let mut encoded = None;
        for (connection, digest) in digests {
            let link = &links[connection.peer()];
            if let Some(epoch) = link.epoch().filter(|_| link.carries(connection)) {
                let envelope = encoded.get_or_insert_with(|| (&*held.body.envelope).into());
                let fingerprint = epoch.auth.fingerprint(envelope, &digest);
                held.on_links
                    .insert(connection.peer(), (digest, fingerprint));
            }
        }
    }

    /// Notes an ECHO or a READY that refers to its body by a link fingerprint.
    pub(super) fn on_vote(&mut self, out: &mut Outputs, from: MemberId, vote: Message) {
        let (ready, fingerprint) = match vote {
            Message::Echo(_, fingerprint) => (false, Some(fingerprint)),
            Message::Ready(_, fingerprint) => (true, fingerprint),
            _ => return,
        };
        let votes = self.votes.entry(from).or_default();
        votes.ready_as_echoed |= fingerprint.is_none();
        let first = if ready {
            &mut votes.ready
        } else {
            &mut votes.echo
        };
        if fingerprint.is_some_and(|new| *first.get_or_insert_with(|| new.clone()) != new) {
            out.blame(from, Fault::DoubleVote);
        }
    }

    /// Finds the bodies of the votes that `counted` lacks: for each, the first with its fingerprint.
    pub(super) fn match_votes(&self, counted: &Broadcast<BodyId>) -> Matches {
        let (echoed, readied) = (counted.echoes().voters(), counted.readies().voters());
        let mut matches = Matches::default();
        for (&peer, votes) in &self.votes {
            let mut find = |fingerprint: &Bits| {
                let has = |h: &Held| h.on_links.get(&peer).is_some_and(|(_, f)| f == fingerprint);
                let found = self.held.iter().position(has).map(BodyId);
                if found.is_none() {
                    matches.unknown.insert(peer);
                }
                found
            };
            let echo = votes
                .echo
                .as_ref()
                .filter(|_| !echoed.contains(peer))
                .and_then(&mut find);
            matches
                .votes
                .extend(echo.map(|body| Input::Echo(peer, body)));
            if !readied.contains(peer) && (votes.ready.is_some() || votes.ready_as_echoed) {
                let as_echoed = || echo.or(counted.echoes().vote_of(peer).copied());
                match votes.ready.as_ref().map_or_else(as_echoed, find) {
                    Some(body) => matches.votes.push(Input::Ready(peer, body)),
                    None => _ = matches.ready_for_other.insert(peer),
                }
            }
        }
        matches
    }

    /// The votes that `counted` still lacks.
    pub(super) fn uncounted(
        &self,
        counted: &Broadcast<BodyId>,
    ) -> BTreeMap<MemberId, Box<LinkVotes>> {
        let (echoed, readied) = (counted.echoes().voters(), counted.readies().voters());
        let mut votes = self.votes.clone();
        votes.retain(|&peer, votes| {
            votes.echo.take_if(|_| echoed.contains(peer));
            votes.ready.take_if(|_| readied.contains(peer));
            votes.echo.is_some() || votes.ready.is_some() || votes.ready_as_echoed
        });
        votes
    }

    pub(super) fn put_back(&mut self, votes: BTreeMap<MemberId, Box<LinkVotes>>) {
        self.votes = votes;
    }

    pub(super) fn forget_votes(&mut self, peer: MemberId) {
        self.votes.remove(&peer);
    }

    /// Drops all that meant something only under the key of the peer's ended epoch.
    pub(super) fn on_link_down(&mut self, peer: MemberId) {
        self.forget_votes(peer);
        self.held
            .iter_mut()
            .for_each(|held| _ = held.on_links.remove(&peer));
    }
}

#[derive(Default)]
pub(super) struct Matches {
    pub(super) votes: Vec<Input>,
    /// Who has sent a fingerprint that no body is known to have.
    pub(super) unknown: MemberSet,
    /// Whose READY is for none of the bodies.
    pub(super) ready_for_other: MemberSet,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{P, Site, slot},
    };

    impl Bodies {
        /// Holds a body from the presenter, with its digests for all links.
        pub(in crate::engine) fn hold(&mut self, site: &mut Site, bytes: &[u8]) -> BodyId {
            let body = site.body(slot(0), bytes);
            let order = Order::new(&body.payload, []).digests(&site.links, site.cx.peers());
            site.jobs.start(
                Purpose::HandOver(slot(0)),
                order.fingerprints(&body.envelope.header.documents),
            );
            let (_, hashed) = site.hash().remove(0);
            let id = self.insert(body, hashed.fingerprints.into(), P[1], None);
            self.add_digests(&site.links, id, hashed.digests);
            id
        }
    }

    #[test]
    fn bodies_with_one_envelope_are_told_apart_by_their_bytes() {
        let (mut site, mut bodies) = (Site::new(Policy::Sealed, 2), Bodies::default());
        let ids = [b"yes", b"no!", b"yes"].map(|bytes| bodies.hold(&mut site, bytes).0);
        assert_eq!(ids, [0, 1, 0]);
    }

    #[test]
    fn a_vote_counts_for_the_body_that_has_its_fingerprint_on_that_link() {
        let (mut site, mut bodies) = (Site::new(Policy::Sealed, 2), Bodies::default());
        let [_, id] = [b"yes", b"no!"].map(|bytes| bodies.hold(&mut site, bytes));
        let fingerprint = bodies.on_link(id, P[3]).unwrap().1.clone();
        for voter in [P[3], P[4]] {
            bodies.on_vote(
                &mut site.out,
                voter,
                Message::Echo(slot(0), fingerprint.clone()),
            );
            bodies.on_vote(&mut site.out, voter, Message::Ready(slot(0), None));
        }
        let counted = Broadcast::new(P[2], site.cx.scheme().body_quorums());
        let matches = bodies.match_votes(&counted);
        assert!(matches!(
            matches.votes[..],
            [
                Input::Echo(MemberId(3), BodyId(1)),
                Input::Ready(MemberId(3), BodyId(1))
            ]
        ));
        assert_eq!(matches.ready_for_other, MemberSet::from_iter([P[4]]));

        bodies.on_vote(&mut site.out, P[3], Message::Echo(slot(0), Bits::zeros(42)));
        assert_eq!(site.faults(), [(P[3], Fault::DoubleVote)]);
        bodies.on_link_down(P[3]);
        assert!(
            bodies.on_link(id, P[3]).is_none() && bodies.match_votes(&counted).votes.is_empty()
        );
    }
}
