//! One slot at a receiver: the protocol's [`Receiver`], joined to its bodies, the disk and the links.

mod frozen;

use std::time::Duration;

use self::frozen::Frozen;
use super::{
    bodies::{Arrival, Bodies, Digesting},
    fetch::Fetch,
    retransmission::Retransmission,
    saved_votes::SavedVotes,
};
use crate::{
    Bits, Context, Disk, Fallible, Fault, Links, MemberId, MemberSet, Outputs, Payload, SlotId,
    Verdict,
    engine::{
        body::{Body, Identity, Load},
        jobs::{Jobs, Order, Purpose, Results},
        records::{KeptBody, StuckSlot, Unacknowledged},
    },
    ledger::Entry,
    message::{Message, Role},
    protocol::{
        receiver::{BodyId, Input, Outcome, Receiver},
        signer,
    },
};

/// What is kept of a decided slot.
pub(super) type Decision = (Verdict, KeptBody, Unacknowledged);

/// The hash that yields the verdict.
enum Verification {
    NotYet,
    /// With the opened key. It waits while the body is damaged.
    Due(BodyId, Bits),
    Running(BodyId),
}

pub(crate) struct Instance {
    slot: SlotId,
    /// When its first body came, and when it last got further.
    started: Duration,
    moved_at: Duration,
    /// Whether it has been parked, and so counts against the budget and not the window.
    stuck: bool,
    receiver: Receiver,
    /// Whether the receiver has asked to be persisted, and has not been yet.
    unsaved: bool,
    verification: Verification,
    /// Who lacks the slot: this node, or by their own word others.
    lacking: MemberSet,
    /// Who has asked for the body after it had shown that it held it.
    forgetful: MemberSet,
    /// Whose body the disk had no room for.
    declined: MemberSet,
    bodies: Bodies,
    fetch: Fetch,
    retransmission: Retransmission,
}

impl Instance {
    pub(super) fn new(cx: &Context, slot: SlotId) -> Box<Self> {
        Box::new(Self {
            slot,
            started: cx.now.steady,
            moved_at: cx.now.steady,
            stuck: false,
            receiver: Receiver::new(cx.scheme(), cx.me, slot.lane),
            unsaved: false,
            verification: Verification::NotYet,
            lacking: MemberSet::default(),
            forgetful: MemberSet::default(),
            declined: MemberSet::default(),
            bodies: Bodies::default(),
            fetch: Fetch::default(),
            retransmission: Retransmission::default(),
        })
    }

    /// Reads an undecided slot back: its own votes, and the `state` in which this run has parked it.
    pub(super) fn restore(
        cx: &Context,
        disk: &mut Disk,
        links: &Links,
        slot: SlotId,
        state: &[u8],
    ) -> Fallible<Box<Self>> {
        let mut instance = Self::new(cx, slot);
        if state.is_empty() {
            SavedVotes::load(disk, slot, &mut instance.receiver, &mut instance.bodies)?;
            instance.retransmission = Retransmission::restored(cx);
        } else {
            Frozen::thaw(cx, disk, links, state, &mut instance)?;
        }
        Ok(instance)
    }

    /// Puts its bodies on the disk, and returns the row from which it can be restored.
    pub(super) fn freeze(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &Links,
    ) -> Fallible<StuckSlot> {
        Frozen::row(cx, disk, links, self)
    }

    /// A decided slot, for members that are behind or need its body. `None` if that is gone.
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
            let (mut instance, fingerprints) = (Self::new(cx, slot), entry.fingerprints.into());
            let (envelope, payload) = (entry.envelope, disk.checked(&payload, &fingerprints));
            let id = instance
                .bodies
                .insert(Body { envelope, payload }, fingerprints, cx.me, None);
            instance.receiver.reload(id, row.opening, entry.verdict?);
            instance.retransmission = Retransmission::reloaded(cx, row.members);
            Some(instance)
        }))
    }

    /// Writes the receiver's votes with their bodies, to be synced before anything leaves.
    pub(super) fn save(&mut self, cx: &Context, disk: &mut Disk) -> Fallible {
        if !self.unsaved || self.has_ended() {
            return Ok(());
        }
        SavedVotes::save(cx, disk, self.slot, &self.receiver, &mut self.bodies)?;
        (self.unsaved, self.moved_at) = (false, cx.now.steady);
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
        SavedVotes::delete(disk, self.slot)?;
        Ok(decision)
    }

    /// Passes an input to the receiver, and notes what its step calls for.
    pub(super) fn apply(&mut self, out: &mut Outputs, input: Input) {
        let step = self.receiver.handle(input);
        self.unsaved |= step.persist;
        for (member, fault) in step.faults {
            out.blame(member, fault);
        }
        if let Some((id, key)) = step.hash {
            self.verification = Verification::Due(id, key);
        }
    }

    /// Whether a body could tell this node anything new.
    pub(super) fn needs(&self, out: &mut Outputs, arrival: &Arrival) -> bool {
        let source = arrival.source;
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
            Role::Echo | Role::Ready => !self.has_counted(arrival),
        }
    }

    /// Whether a body comes as a vote that its source has cast before.
    pub(super) fn has_counted(&self, arrival: &Arrival) -> bool {
        let tally = match arrival.role {
            Role::Echo => self.receiver.body().echoes(),
            Role::Ready => self.receiver.body().readies(),
            Role::Hand | Role::Send | Role::Fetched => return false,
        };
        tally.vote_of(arrival.source).is_some()
    }

    pub(super) fn on_answer(&mut self, peer: MemberId, admitted: bool) {
        self.fetch.on_answer(peer, admitted);
    }

    pub(crate) fn on_declined(&mut self, peer: MemberId) {
        self.fetch.on_answer(peer, false);
        self.declined.insert(peer);
    }

    /// Notes that a body is being hashed, and says whether it is the slot's first.
    pub(super) fn begin_arrival(&mut self, cx: &Context, arrival: &Arrival) -> bool {
        let first = self.bodies.is_empty();
        if first {
            self.started = cx.now.steady;
        }
        self.bodies.begin_arrival(arrival);
        first
    }

    /// Takes a body that has been hashed, if it has passed.
    pub(super) fn end_arrival(
        &mut self,
        (cx, disk, links): (&Context, &Disk, &Links),
        out: &mut Outputs,
        mut arrival: Arrival,
        passed: Option<Results>,
    ) {
        self.bodies.end_arrival(&arrival);
        let late =
            self.has_ended() || (arrival.role == Role::Hand && self.receiver.proposed().is_some());
        let Some(mut hashed) = passed.filter(|_| !late) else {
            return;
        };
        let (source, fingerprints) = (arrival.source, hashed.fingerprints.into());
        arrival.body.payload = disk.checked(&arrival.body.payload, &fingerprints);
        if self.bodies.count() == 0 {
            self.moved_at = cx.now.steady;
        }
        let id = self.bodies.insert(arrival.body, fingerprints, source, None);
        hashed
            .digests
            .extend(arrival.digest.filter(|_| source != self.slot.lane.signer));
        self.bodies.add_digests(links, id, hashed.digests);
        match arrival.role {
            Role::Hand | Role::Send => self.apply(out, Input::Send(id)),
            Role::Echo => self.apply(out, Input::Echo(source, id)),
            Role::Ready => self.apply(out, Input::Ready(source, id)),
            Role::Fetched => {}
        }
    }

    pub(crate) fn on_digested(
        &mut self,
        links: &Links,
        job: &Digesting,
        hashed: Results,
    ) -> Option<Identity> {
        self.bodies.on_digested(links, job, hashed)
    }

    /// Puts a good copy in place of a damaged body.
    pub(crate) fn repair(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        of: &Identity,
        good: &Payload,
    ) -> Fallible {
        self.bodies.repair(disk, of, good)?;
        self.unsaved |= self.receiver.has_voted();
        self.save(cx, disk)
    }

    /// Takes what a peer says about the slot, other than a body.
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
            Message::Lacks(_) => {
                self.lacking.insert(from);
                return;
            }
            Message::Want(_) => return self.on_want(cx, from),
            Message::Done(_) => return self.on_done(from),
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
            // Among more than t, one is honest, and another copy would fit no better than its.
            && self.declined.len() <= cx.parameters().tolerated()
            && self.fetch.poll(cx, links, self.slot, holders, proposed)
    }

    /// Steps 2.4 to 2.6, as far as ordering the hash.
    pub(super) fn agree_on_opening(&mut self, cx: &Context, jobs: &mut Jobs, out: &mut Outputs) {
        if self.receiver.body().delivered().is_some() {
            self.apply(out, Input::Advance);
        }
        if let Verification::Due(id, key) = &self.verification
            && !self.bodies.is_damaged(*id)
        {
            let Body { envelope, payload } = self.bodies.get(*id);
            let hasher = signer::verifying_hasher(cx.parameters(), key, envelope);
            jobs.start(
                Purpose::Verify(self.slot, key.clone()),
                Order::new(payload, [hasher]),
            );
            self.verification = Verification::Running(*id);
        }
    }

    /// The rest of step 2.6. Bytes that the disk has changed yield no verdict, but what they should be.
    pub(crate) fn on_verified(
        &mut self,
        cx: &Context,
        out: &mut Outputs,
        key: Bits,
        mut hashed: Results,
    ) -> Option<Identity> {
        let Verification::Running(id) = self.verification else {
            return None;
        };
        if hashed.damaged {
            self.verification = Verification::Due(id, key);
            return Some(self.bodies.mark_damaged(id));
        }
        let (envelope, hasher) = (&self.bodies.get(id).envelope, hashed.hashers.pop()?);
        self.apply(
            out,
            Input::Hashed(signer::verify(cx.parameters(), &key, envelope, hasher)),
        );
        None
    }

    /// Notes whether this node lacks the slot, and says whether that is new.
    pub(super) fn set_lacking(&mut self, cx: &Context, lacking: bool) -> bool {
        let new = lacking && self.lacking.insert(cx.me);
        if !lacking {
            self.lacking.remove(cx.me);
        }
        new
    }

    /// At the presenter, tells the signer on whom the slot is stuck.
    pub(super) fn report_stuck(&mut self, cx: &Context, links: &mut Links, awaited: MemberSet) {
        if cx.speaks_version_2() && self.slot.lane.presenter == cx.me {
            self.retransmission
                .report_stuck(cx, links, self.slot, awaited);
        }
    }

    /// Sends what there is to send, and says whether no digest is still to come for that.
    pub(super) fn transmit(&mut self, cx: &Context, links: &mut Links, jobs: &mut Jobs) -> bool {
        if cx.speaks_version_2() && self.lacking.contains(cx.me) && !self.has_ended() {
            self.retransmission.report_loss(cx, links, self.slot);
        }
        if !self.receiver.has_voted() {
            return true;
        }
        let undigested =
            self.retransmission
                .transmit(cx, links, self.slot, &self.receiver, &self.bodies);
        for (&id, &peers) in &undigested {
            self.bodies.digest(links, jobs, self.slot, id, peers);
        }
        undigested.keys().all(|&id| self.bodies.is_damaged(id))
    }

    /// Makes room for what a peer will resend, by dropping its votes if they are `charged` to it.
    pub(super) fn expect_resend(&mut self, peer: MemberId, charged: bool) {
        self.fetch.reset(peer, false);
        self.declined.remove(peer);
        if charged {
            self.bodies.forget_votes(peer);
            _ = self.receiver.handle(Input::Withdraw(peer));
        }
    }

    pub(super) fn on_link_down(&mut self, peer: MemberId) {
        self.fetch.reset(peer, true);
        self.bodies.on_link_down(peer);
        self.retransmission.on_link_down(self.slot, peer);
    }

    pub(super) fn on_resend(&mut self, peer: MemberId) {
        self.retransmission.reset(peer, false);
    }

    pub(super) fn on_want(&mut self, cx: &Context, peer: MemberId) {
        let echoers = self.receiver.body().echoes().voters();
        if echoers.union(self.receiver.sharers()).contains(peer) {
            self.forgetful.insert(peer);
        }
        if self.receiver.has_voted() {
            self.retransmission.on_want(cx, peer);
        }
    }

    pub(super) fn on_done(&mut self, peer: MemberId) {
        self.retransmission.on_done(peer);
    }

    /// Who has voted for the body that the presenter proposes.
    pub(super) fn backers(&self) -> MemberSet {
        let (counted, proposed) = (self.receiver.body(), self.receiver.proposed());
        let backs = |&voter: &MemberId| {
            let votes = [counted.echoes(), counted.readies()].map(|tally| tally.vote_of(voter));
            proposed.is_some() && votes.contains(&proposed.as_ref())
        };
        self.voters().iter().filter(backs).collect()
    }

    pub(super) fn set_stuck(&mut self) {
        self.stuck = true;
    }

    pub(crate) fn is_stuck(&self) -> bool {
        self.stuck
    }

    pub(crate) fn slot(&self) -> SlotId {
        self.slot
    }

    pub(crate) fn lacking(&self) -> MemberSet {
        self.lacking
    }

    pub(super) fn forgetful(&self) -> MemberSet {
        self.forgetful
    }

    /// When its first body came, if it has one and has not ended.
    pub(crate) fn undecided_since(&self) -> Option<Duration> {
        (self.bodies.count() > 0 && !self.has_ended()).then_some(self.started)
    }

    /// The same for one that this run has parked in that `state`.
    pub(crate) fn parked_since(state: &[u8]) -> Option<Duration> {
        Frozen::started(state)
    }

    /// What it takes of its lane's window, if anything, and when it last got further.
    pub(crate) fn in_window(&self) -> Option<(Load, Duration)> {
        self.undecided_since().filter(|_| !self.stuck)?;
        let load = self
            .echoed_load()
            .unwrap_or_else(|| self.bodies.load(BodyId(0)));
        Some((load, self.moved_at))
    }

    /// When it counts as stuck, unless it has no body or waits for a job of its own.
    pub(super) fn stuck_at(&self, cx: &Context) -> Option<Duration> {
        let busy =
            self.bodies.is_hashing() || matches!(self.verification, Verification::Running(_));
        let stall = self.bodies.total_load().stall_after(cx);
        (self.bodies.count() > 0 && !busy && !self.has_ended()).then_some(self.moved_at + stall)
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
        let counted = self.receiver.body();
        counted
            .echoes()
            .voters()
            .union(counted.readies().voters())
            .union(self.bodies.voters())
    }

    pub(super) fn is_older_than_a_lifetime(&self, cx: &Context) -> bool {
        self.started + Duration::from_secs(cx.lifetime()) < cx.now.steady
    }

    pub(crate) fn awaits_echo(&self) -> bool {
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
