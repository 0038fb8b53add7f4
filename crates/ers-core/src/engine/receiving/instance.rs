//! One slot at a receiver: the protocol's [`Receiver`], joined to its bodies, the disk and the links.

use super::{
    bodies::{Arrival, Bodies, Digesting},
    fetch::Fetch,
    retransmission::Retransmission,
};
use crate::{
    Bits, Context, Disk, Fallible, Fault, Links, MemberId, MemberSet, Outputs, Rows, SlotId,
    Timestamp, Verdict,
    engine::{
        body::{Body, Load},
        jobs::{Jobs, Order, Purpose, Results},
        records::{KeptBody, Unacknowledged, Votes},
    },
    ledger::Entry,
    message::{Message, Role},
    protocol::{
        receiver::{BodyId, Input, Outcome, Receiver},
        signer,
    },
    store::{StoreError, Table},
};

const VOTES: Rows<Votes> = Rows::new(Table::Votes);

/// What is kept of a decided slot.
pub(super) type Decision = (Verdict, KeptBody, Unacknowledged);

pub(crate) struct Instance {
    slot: SlotId,
    /// When its first body came, or until then its first vote.
    started: Timestamp,
    receiver: Receiver,
    /// Whether the receiver has asked to be persisted, and has not been yet.
    unsaved: bool,
    bodies: Bodies,
    fetch: Fetch,
    retransmission: Retransmission,
}

impl Instance {
    pub(super) fn new(cx: &Context, slot: SlotId) -> Box<Self> {
        Box::new(Self {
            slot,
            started: cx.now.wall,
            receiver: Receiver::new(cx.scheme(), cx.me, slot.lane),
            unsaved: false,
            bodies: Bodies::default(),
            fetch: Fetch::default(),
            retransmission: Retransmission::default(),
        })
    }

    /// The undecided slots on which this node voted before it was restarted.
    pub(super) fn restore_all(cx: &Context, disk: &mut Disk) -> Fallible<Vec<(SlotId, Box<Self>)>> {
        let (mut rows, mut all) = (VOTES.scan([]), Vec::new());
        while let Some((slot, votes)) = rows.next(disk)? {
            let mut instance = Self::new(cx, slot);
            for kept in votes.bodies {
                let payload = disk
                    .payload(kept.payload)?
                    .ok_or(StoreError::MissingPayload)?;
                let (envelope, id) = (kept.envelope, Some(kept.payload));
                let body = Body { envelope, payload };
                instance
                    .bodies
                    .insert(body, kept.fingerprints, kept.source, id);
            }
            let last = votes.saved.body.echoed.max(votes.saved.body.readied);
            if !slot.lane.fits(&cx.roster) || last >= Some(BodyId(instance.bodies.count())) {
                return Err(StoreError::Damaged(Table::Votes));
            }
            instance.receiver.restore(votes.part, votes.saved);
            (instance.started, instance.retransmission) =
                (votes.started, Retransmission::restored(cx));
            all.push((slot, instance));
        }
        Ok(all)
    }

    /// A decided slot, for a member that is behind. `None` if its documents are gone.
    pub(super) fn reload(
        cx: &Context,
        disk: &mut Disk,
        slot: SlotId,
        row: Unacknowledged,
    ) -> Fallible<Option<Box<Self>>> {
        let (entry, payload) = (
            disk.entry(&slot.name(&cx.roster))?,
            disk.payload(row.payload)?,
        );
        Ok(entry.zip(payload).and_then(|(entry, payload): (Entry, _)| {
            let (mut instance, envelope) = (Self::new(cx, slot), entry.envelope);
            let body = Body { envelope, payload };
            let id = instance
                .bodies
                .insert(body, entry.fingerprints, cx.me, None);
            instance.receiver.reload(id, row.opening, entry.verdict?);
            instance.retransmission = Retransmission::reloaded(cx, row.members);
            Some(instance)
        }))
    }

    /// Writes the receiver's votes with their bodies, to be synced before anything leaves.
    pub(super) fn save(&mut self, disk: &mut Disk) -> Fallible {
        if !self.unsaved || self.has_ended() {
            return Ok(());
        }
        let (mut saved, mut bodies, mut last) = (self.receiver.saved(), Vec::new(), None);
        for vote in [&mut saved.body.echoed, &mut saved.body.readied]
            .into_iter()
            .flatten()
        {
            if last.replace(*vote) != Some(*vote) {
                bodies.push(self.bodies.keep(disk, *vote)?);
            }
            *vote = BodyId(bodies.len() - 1);
        }
        let (started, part) = (self.started, self.receiver.part());
        let votes = Votes {
            started,
            part,
            bodies,
            saved,
        };
        Rows::new(Table::Votes).put(disk, self.slot.key(), &votes)?;
        disk.require_sync();
        self.unsaved = false;
        Ok(())
    }

    /// Clears an ended slot's votes from the disk, and returns what to keep unless it is void.
    pub(super) fn end(&mut self, cx: &Context, disk: &mut Disk) -> Fallible<Option<Decision>> {
        let mut decision = None;
        if let Some(Outcome::Decided(verdict)) = self.receiver.outcome()
            && let Some(&id) = self.receiver.body().delivered()
            && let Some(opening) = self.receiver.opening().delivered().cloned()
        {
            let body = self.bodies.keep(disk, id)?;
            let (payload, members) = (body.payload, self.retransmission.unacknowledged(cx));
            decision = Some((
                verdict,
                body,
                Unacknowledged {
                    opening,
                    payload,
                    members,
                },
            ));
        }
        self.bodies
            .forget_all_but(disk, decision.as_ref().map(|(_, body, _)| body.payload))?;
        VOTES.delete(disk, self.slot.key())?;
        Ok(decision)
    }

    /// Passes an input to the receiver. Returns the body and the key of a signature to check.
    pub(super) fn apply(&mut self, out: &mut Outputs, input: Input) -> Option<(BodyId, Bits)> {
        let step = self.receiver.handle(input);
        self.unsaved |= step.persist;
        for (member, fault) in step.faults {
            out.blame(member, fault);
        }
        step.hash
    }

    /// Whether a body could tell this node anything new.
    pub(super) fn needs(&self, out: &mut Outputs, arrival: &Arrival) -> bool {
        let (source, counted) = (arrival.source, self.receiver.body());
        if self
            .bodies
            .is_arriving(|s, role| (s, role) == (source, arrival.role))
        {
            return false;
        }
        match arrival.role {
            Role::Hand | Role::Send => {
                let first = self
                    .receiver
                    .proposed()
                    .map(|id| &self.bodies.get(id).envelope);
                if first.is_some_and(|first| *first != arrival.body.envelope) {
                    out.blame(source, Fault::Equivocation);
                }
                first.is_none()
            }
            Role::Fetched => self.fetch.expects(source),
            Role::Echo => counted.echoes().vote_of(source).is_none(),
            Role::Ready => counted.readies().vote_of(source).is_none(),
        }
    }

    pub(super) fn on_answer(&mut self, peer: MemberId, admitted: bool) {
        self.fetch.on_answer(peer, admitted);
    }

    /// Notes that a body is being hashed, and says whether it is the slot's first.
    pub(super) fn begin_arrival(&mut self, cx: &Context, arrival: &Arrival) -> bool {
        let first = self.bodies.is_empty();
        // Votes may have come a lifetime ago, and must not exempt the body from the lane's quota.
        if first {
            self.started = cx.now.wall;
        }
        self.bodies.begin_arrival(arrival);
        first
    }

    /// Takes a body that has been hashed, if it has passed.
    pub(super) fn end_arrival(
        &mut self,
        links: &Links,
        out: &mut Outputs,
        arrival: Arrival,
        passed: Option<Results>,
    ) {
        self.bodies.end_arrival(&arrival);
        let late =
            self.has_ended() || (arrival.role == Role::Hand && self.receiver.proposed().is_some());
        let Some(mut hashed) = passed.filter(|_| !late) else {
            return;
        };
        let source = arrival.source;
        let id = self
            .bodies
            .insert(arrival.body, hashed.fingerprints, source, None);
        hashed
            .digests
            .extend(arrival.digest.filter(|_| source != self.slot.lane.signer));
        self.bodies.add_digests(links, id, hashed.digests);
        match arrival.role {
            Role::Hand | Role::Send => self.apply(out, Input::Send(id)),
            Role::Echo => self.apply(out, Input::Echo(source, id)),
            Role::Ready => self.apply(out, Input::Ready(source, id)),
            Role::Fetched => None,
        };
    }

    pub(super) fn on_digested(&mut self, links: &Links, job: &Digesting, hashed: Results) -> bool {
        self.bodies.on_digested(links, job, hashed)
    }

    /// Takes another receiver's offer, vote or share.
    pub(super) fn on_vote(
        &mut self,
        cx: &Context,
        links: &mut Links,
        out: &mut Outputs,
        from: MemberId,
        message: Message,
    ) {
        let input = match message {
            Message::Share(_, share) => Input::Share(from, share),
            Message::Open(_, opening) => Input::Open(opening),
            Message::EchoOpening(_, opening) => Input::EchoOpening(from, opening),
            Message::ReadyOpening(_, opening) => Input::ReadyOpening(from, opening),
            Message::Offer(slot) if self.lacks_proposal() => {
                return self.fetch.ask(cx, links, slot, from);
            }
            // A vote on the body reaches the receiver once its fingerprint has been matched.
            vote => return self.bodies.on_vote(out, from, vote),
        };
        self.apply(out, input);
    }

    /// Step 2.3. Says whether it waits for a body, and so for the alarm.
    pub(super) fn agree_on_body(
        &mut self,
        cx: &Context,
        links: &mut Links,
        jobs: &mut Jobs,
        out: &mut Outputs,
    ) -> bool {
        if self.receiver.body().delivered().is_some() {
            return false;
        }
        let matches = self.bodies.match_votes(self.receiver.body());
        for id in (0..self.bodies.count()).map(BodyId) {
            self.bodies
                .digest(links, jobs, self.slot, id, matches.unknown);
        }
        for input in matches.votes.into_iter().chain([Input::Advance]) {
            self.apply(out, input);
        }
        let (holders, proposed) = (matches.ready_for_other, self.receiver.proposed().is_some());
        !self.bodies.is_hashing()
            && self.receiver.body().readied().is_none()
            && self.fetch.poll(cx, links, self.slot, holders, proposed)
    }

    /// Steps 2.4 to 2.6, as far as ordering the hash.
    pub(super) fn agree_on_opening(&mut self, cx: &Context, jobs: &mut Jobs, out: &mut Outputs) {
        if self.receiver.body().delivered().is_some()
            && let Some((id, key)) = self.apply(out, Input::Advance)
        {
            let Body { envelope, payload } = self.bodies.get(id);
            let hasher = signer::verifying_hasher(cx.parameters(), &key, envelope);
            let mut order = Order::new(payload, [hasher]);
            if self.bodies.expected(id).is_some() {
                order = order.fingerprints(&envelope.header.documents);
            }
            jobs.start(Purpose::Verify(self.slot, key), order);
        }
    }

    /// The rest of step 2.6. Says whether the slot has ended.
    pub(crate) fn on_verified(
        &mut self,
        cx: &Context,
        out: &mut Outputs,
        key: &Bits,
        mut hashed: Results,
    ) -> Fallible<bool> {
        let (Some(&id), Some(hasher)) = (self.receiver.body().delivered(), hashed.hashers.pop())
        else {
            return Ok(false);
        };
        // A document that the disk has damaged must not end in a final `invalid`.
        if self
            .bodies
            .expected(id)
            .is_some_and(|known| known != hashed.fingerprints)
        {
            return Err(StoreError::MissingPayload);
        }
        let verdict = signer::verify(cx.parameters(), key, &self.bodies.get(id).envelope, hasher);
        self.apply(out, Input::Hashed(verdict));
        Ok(self.has_ended())
    }

    /// Sends what there is to send, and says whether nothing waits for a digest.
    pub(super) fn transmit(&mut self, cx: &Context, links: &mut Links, jobs: &mut Jobs) -> bool {
        if !self.receiver.has_voted() {
            return true;
        }
        let undigested =
            self.retransmission
                .transmit(cx, links, self.slot, &self.receiver, &self.bodies);
        for (&id, &peers) in &undigested {
            self.bodies.digest(links, jobs, self.slot, id, peers);
        }
        undigested.is_empty()
    }

    /// Makes room for what a peer will resend, by dropping its votes if they are `charged` to it.
    pub(super) fn expect_resend(&mut self, peer: MemberId, charged: bool) {
        self.fetch.reset(peer, false);
        if charged {
            self.bodies.forget_votes(peer);
            _ = self.receiver.handle(Input::Withdraw(peer));
        }
    }

    pub(super) fn on_link_down(&mut self, peer: MemberId) {
        self.fetch.reset(peer, true);
        self.bodies.on_link_down(peer);
        self.retransmission.reset(peer, true);
    }

    pub(super) fn on_resend(&mut self, peer: MemberId) {
        self.retransmission.reset(peer, false);
    }

    pub(super) fn on_want(&mut self, cx: &Context, peer: MemberId) {
        if self.receiver.has_voted() {
            self.retransmission.on_want(cx, peer);
        }
    }

    pub(super) fn on_done(&mut self, peer: MemberId) {
        self.retransmission.on_done(peer);
    }

    pub(crate) fn receiver(&self) -> &Receiver {
        &self.receiver
    }

    pub(crate) fn bodies(&self) -> &Bodies {
        &self.bodies
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.receiver.outcome().is_some()
    }

    /// Who is known to have voted on the body.
    pub(crate) fn voters(&self) -> MemberSet {
        self.receiver
            .body()
            .readies()
            .voters()
            .union(self.bodies.voters())
    }

    pub(super) fn is_older_than_a_lifetime(&self, cx: &Context) -> bool {
        self.started.plus(cx.lifetime()) < cx.now.wall
    }

    pub(super) fn awaits_echo(&self) -> bool {
        let counted = self.receiver.body();
        self.receiver.proposed().is_some() && counted.echoed().or(counted.delivered()).is_none()
    }

    pub(super) fn echoed_load(&self) -> Option<Load> {
        self.receiver
            .body()
            .echoed()
            .map(|&id| self.bodies.load(id))
    }

    /// Whether it was reloaded, and `peer` has asked for its body.
    pub(super) fn serves(&self, peer: MemberId) -> bool {
        self.receiver.is_reloaded() && self.retransmission.is_wanted_by(peer)
    }

    fn lacks_proposal(&self) -> bool {
        let proposing = |_, role| matches!(role, Role::Send | Role::Hand);
        self.receiver.proposed().is_none()
            && self.receiver.body().delivered().is_none()
            && !self.bodies.is_arriving(proposing)
    }
}
