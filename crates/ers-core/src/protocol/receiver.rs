//! One receiver's way through steps 2.3 to 2.6, for one slot.
//!
//! Most inputs only record what a peer has said. [`Input::Advance`] then takes the next step that
//! these allow. [`Receiver::messages`] follows from the state alone, so the same code sends a vote
//! first and sends it again after a crash. The caller must make [`Receiver::saved`] durable after
//! each step with `persist`, before any message leaves.
//!
//! `proofs/theories/Receiver.v` is the same function. A change here must be made there too.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    bracha::{Broadcast, Conflict, Delivered, OwnVotes},
    policy::{Part, Rank, Scheme},
};
#[cfg(feature = "testnet")]
use crate::testnet::Recorder;
use crate::{Bits, Fault, Lane, MemberId, MemberSet, Verdict};

/// The caller's number for one body. Equal bodies have equal numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct BodyId(pub usize);

/// What a receiver can learn. A vote comes from the receiver that it names.
#[derive(Serialize, Deserialize)]
pub(crate) enum Input {
    /// Its own part of the slot, from the signer's deal.
    Part(Part),
    /// The presenter's body. This counts as the presenter's ECHO at the other receivers.
    Send(BodyId),
    /// The node's clock and limits allow an ECHO. It is all that they have a say in.
    Admit,
    Echo(MemberId, BodyId),
    Ready(MemberId, BodyId),
    Share(MemberId, Bits),
    /// The presenter's opening, which counts as its ECHO.
    Open(Bits),
    EchoOpening(MemberId, Bits),
    ReadyOpening(MemberId, Bits),
    /// Forget a peer's share and its votes on the opening, which it will send again.
    Withdraw(MemberId),
    /// Take the next step: on the body until it is delivered, and then on the opening.
    Advance,
    /// The result of [`Step::hash`].
    Hashed(Verdict),
}

/// What the caller must do after one input.
#[derive(Debug, Default, PartialEq)]
#[must_use]
pub(crate) struct Step {
    /// The receiver has bound itself to something new.
    pub(crate) persist: bool,
    /// Check this body's signature under this X_s.
    pub(crate) hash: Option<(BodyId, Bits)>,
    pub(crate) faults: Vec<(MemberId, Fault)>,
    /// The slot has ended. Record this durably, in place of what was saved.
    pub(crate) outcome: Option<Outcome>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Decided(Verdict),
    /// The delivered opening fails this receiver's seal, so it gives no verdict.
    Void,
}

/// Something that a peer must be told.
#[derive(Debug, PartialEq)]
pub(crate) enum Statement<'a> {
    Echo(BodyId),
    Ready(BodyId),
    Share(Bits),
    Open(&'a Bits),
    EchoOpening(&'a Bits),
    ReadyOpening(&'a Bits),
    Verdict(Verdict),
}

/// All that a receiver has bound itself to. Its layout is part of the store's format.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Saved {
    pub(crate) body: OwnVotes<BodyId>,
    pub(crate) opening: OwnVotes<Bits>,
    pub(crate) refused: bool,
}

#[derive(Clone, Copy)]
enum Phase {
    /// Step 2.3.
    Body,
    /// Steps 2.4 and 2.5.
    Opening(Delivered<BodyId>),
    /// Step 2.6.
    Hashing(Delivered<BodyId>),
    Ended(Outcome),
    /// Decided earlier, and read back from the ledger for a peer that is behind.
    Reloaded(Verdict),
}

pub(crate) struct Receiver {
    scheme: Scheme,
    me: MemberId,
    lane: Lane,
    phase: Phase,
    part: Option<Part>,
    proposed: Option<BodyId>,
    body: Broadcast<BodyId>,
    /// At the presenter, the shares, and whether they have failed to combine as they stand.
    shares: BTreeMap<Rank, Bits>,
    too_few_shares: bool,
    opening: Broadcast<Bits, Delivered<BodyId>>,
    /// An opening has failed this receiver's check, and no other is checked for an ECHO.
    refused: bool,
    #[cfg(feature = "testnet")]
    recorder: Recorder,
}

impl Receiver {
    pub(crate) fn new(scheme: &Scheme, me: MemberId, lane: Lane) -> Self {
        Self {
            scheme: scheme.clone(),
            me,
            lane,
            phase: Phase::Body,
            part: None,
            proposed: None,
            body: Broadcast::new(me, scheme.body_quorums()),
            shares: BTreeMap::new(),
            too_few_shares: false,
            opening: Broadcast::new(me, scheme.opening_quorums()),
            refused: false,
            #[cfg(feature = "testnet")]
            recorder: Recorder::new(scheme, me, lane),
        }
    }

    pub(crate) fn handle(&mut self, input: Input) -> Step {
        use Fault::{DoubleVote, Equivocation};
        #[cfg(feature = "testnet")]
        self.recorder.input(&input);
        let (mut step, presenter) = (Step::default(), self.lane.presenter);
        let mut count = |voter, vote: Result<(), Conflict>, fault| {
            step.faults.extend(vote.err().map(|_| (voter, fault)));
        };
        match (self.phase, input) {
            (Phase::Ended(_) | Phase::Reloaded(_), _) => {}
            (_, Input::Part(part)) if self.part.is_none() => {
                (self.part, step.persist) = (Some(part), true);
            }
            (_, Input::Send(body)) => {
                self.proposed.get_or_insert(body);
                count(presenter, self.body.on_echo(presenter, body), Equivocation);
            }
            (_, Input::Echo(from, body)) => {
                count(from, self.body.on_echo(from, body), Equivocation)
            }
            (_, Input::Ready(from, body)) => {
                count(from, self.body.on_ready(from, body), Equivocation)
            }
            (_, Input::Share(from, share)) => count(from, self.on_share(from, share), DoubleVote),
            (_, Input::Open(q)) => {
                count(presenter, self.opening.on_echo(presenter, q), Equivocation)
            }
            (_, Input::EchoOpening(from, q)) => {
                count(from, self.opening.on_echo(from, q), DoubleVote)
            }
            (_, Input::ReadyOpening(from, q)) => {
                count(from, self.opening.on_ready(from, q), DoubleVote)
            }
            (Phase::Body, Input::Withdraw(peer)) => {
                self.opening.withdraw(peer);
                self.shares.remove(&Rank::of(peer, self.lane.signer));
            }
            (Phase::Body, Input::Admit) => {
                let body = self.proposed.filter(|_| self.part.is_some());
                step.persist = body.is_some_and(|body| self.body.echo(body, ()));
            }
            (Phase::Body, Input::Advance) => {
                step.persist = self.body.step(());
                self.phase = self.body.delivery().map_or(Phase::Body, Phase::Opening);
            }
            (Phase::Opening(delivered), Input::Advance) => {
                self.agree_on_opening(delivered, &mut step);
                self.read_key(delivered, &mut step);
            }
            (Phase::Hashing(delivered), Input::Advance) => {
                self.agree_on_opening(delivered, &mut step)
            }
            (Phase::Hashing(_), Input::Hashed(verdict)) => {
                self.end(Outcome::Decided(verdict), &mut step)
            }
            (_, Input::Part(_) | Input::Withdraw(_) | Input::Admit | Input::Hashed(_)) => {}
        }
        #[cfg(feature = "testnet")]
        self.recorder.step(&step, || self.saved());
        step
    }

    /// Step 2.4, at the presenter.
    fn on_share(&mut self, from: MemberId, share: Bits) -> Result<(), Conflict> {
        let rank = Rank::of(from, self.lane.signer);
        if let Some(first) = self.shares.get(&rank) {
            return (*first == share).then_some(()).ok_or(Conflict);
        }
        self.shares.insert(rank, share);
        self.too_few_shares = false;
        Ok(())
    }

    /// Step 2.5. One opening is checked for an ECHO, and the result is durable either way.
    fn agree_on_opening(&mut self, delivered: Delivered<BodyId>, step: &mut Step) {
        if self.opening.echoed().is_none()
            && !self.refused
            && let Some((opening, passes)) = self.check_opening(delivered, &mut step.faults)
        {
            self.refused = !(passes && self.opening.echo(opening, delivered));
            step.persist = true;
        }
        step.persist |= self.opening.step(delivered);
    }

    /// The opening that is up for this receiver's ECHO, if there is one yet, and whether it passes.
    fn check_opening(
        &mut self,
        delivered: Delivered<BodyId>,
        faults: &mut Vec<(MemberId, Fault)>,
    ) -> Option<(Bits, bool)> {
        let (Lane { signer, presenter }, part) = (self.lane, self.part.as_ref()?);
        let rank = Rank::of(self.me, signer);
        if presenter != self.me {
            let opening = self.opening.echoes().vote_of(presenter)?.clone();
            let passes = self.scheme.vouches(part, rank, &opening);
            faults.extend((!passes).then_some((presenter, Fault::WrongOpening)));
            return Some((opening, passes));
        }
        if std::mem::replace(&mut self.too_few_shares, true) {
            return None;
        }
        self.shares.insert(rank, part.reveal(delivered));
        let (opening, wrong) = self.scheme.combine(&self.shares)?;
        let liars = wrong.into_iter().filter(|&other| other != rank);
        faults.extend(liars.map(|liar| (liar.member(signer), Fault::WrongShare)));
        // A decoded opening has a quorum of shares behind it, even if ours is not among them.
        let passes = self.scheme.opened_key(Some(part), &opening).is_some();
        Some((opening, passes))
    }

    /// Step 2.6. A seal checks the delivered opening too, since others' READYs can deliver it.
    fn read_key(&mut self, delivered: Delivered<BodyId>, step: &mut Step) {
        let Some(opening) = self.opening.delivered() else {
            return;
        };
        match self.scheme.opened_key(self.part.as_ref(), opening) {
            Some(key) => {
                step.hash = Some((delivered.value(), key));
                self.phase = Phase::Hashing(delivered);
            }
            None => self.end(Outcome::Void, step),
        }
    }

    fn end(&mut self, outcome: Outcome, step: &mut Step) {
        (self.phase, self.part, step.outcome) = (Phase::Ended(outcome), None, Some(outcome));
    }

    /// All that `peer` must be told by now, in this order, besides the presenter's body.
    pub(crate) fn messages(&self, peer: MemberId) -> impl Iterator<Item = Statement<'_>> {
        let Lane { signer, presenter } = self.lane;
        let (presenting, to_receiver) = (presenter == self.me, peer != signer);
        let votes = to_receiver && self.scheme.has_votes();
        let echoes = votes && (self.scheme.votes_in_full() || !presenting);
        let (delivered, verdict, reloaded) = match self.phase {
            Phase::Opening(delivered) | Phase::Hashing(delivered) => (Some(delivered), None, false),
            Phase::Ended(Outcome::Decided(verdict)) => (None, Some(verdict), false),
            Phase::Reloaded(verdict) => (None, Some(verdict), true),
            Phase::Body | Phase::Ended(Outcome::Void) => (None, None, false),
        };
        // After the end, this receiver's READY is all that anyone needs of the body.
        let echo = self
            .body
            .echoed()
            .filter(|_| echoes && self.outcome().is_none());
        let ready = self.body.readied().filter(|_| votes);
        // Step 2.4: the one place where a share leaves, but for the presenter's in its opening.
        let unopened = peer == presenter && self.opening.echoes().vote_of(presenter).is_none();
        let share = self.part.as_ref().zip(delivered).filter(|_| unopened);
        let opening = self.opening.echoed();
        // Without votes there are no READYs, but a retransmission needs one to be acknowledged.
        let ready_opening = self
            .opening
            .readied()
            .filter(|_| votes || (reloaded && to_receiver));
        let statements = [
            echo.copied().map(Statement::Echo),
            ready.copied().map(Statement::Ready),
            share.map(|(part, delivered)| Statement::Share(part.reveal(delivered))),
            opening
                .filter(|_| presenting && to_receiver)
                .map(Statement::Open),
            opening
                .filter(|_| echoes && !reloaded)
                .map(Statement::EchoOpening),
            ready_opening.map(Statement::ReadyOpening),
            verdict.filter(|_| !to_receiver).map(Statement::Verdict),
        ];
        #[cfg(feature = "testnet")]
        self.recorder.messages(peer, &statements);
        statements.into_iter().flatten()
    }

    /// What must survive a crash, besides the part and the bodies that it names.
    pub(crate) fn saved(&self) -> Saved {
        Saved {
            body: self.body.own_votes(),
            opening: self.opening.own_votes(),
            refused: self.refused,
        }
    }

    /// Goes on after a crash. With its votes back in place, it cannot cast others.
    pub(crate) fn restore(&mut self, part: Option<Part>, saved: Saved) {
        #[cfg(feature = "testnet")]
        self.recorder.restore(part.as_ref(), &saved);
        (self.part, self.proposed, self.refused) = (part, saved.body.echoed, saved.refused);
        self.body.restore(saved.body, self.lane.presenter);
        self.opening.restore(saved.opening, self.lane.presenter);
        self.phase = self.body.delivery().map_or(Phase::Body, Phase::Opening);
    }

    /// The inputs that tell a restored receiver all that this one has heard from its peers.
    pub(crate) fn heard(&self) -> Vec<Input> {
        let mut inputs = Vec::from_iter(self.proposed.map(Input::Send));
        inputs.extend(
            self.body
                .echoes()
                .votes()
                .map(|(from, body)| Input::Echo(from, body)),
        );
        inputs.extend(
            self.body
                .readies()
                .votes()
                .map(|(from, body)| Input::Ready(from, body)),
        );
        let share = |(rank, share): (&Rank, &Bits)| {
            Input::Share(rank.member(self.lane.signer), share.clone())
        };
        // The presenter's own share stays here. It is revealed again when it is needed.
        let own = Rank::of(self.me, self.lane.signer);
        inputs.extend(
            self.shares
                .iter()
                .filter(|(rank, _)| **rank != own)
                .map(share),
        );
        inputs.extend(
            self.opening
                .echoes()
                .votes()
                .map(|(from, q)| Input::EchoOpening(from, q)),
        );
        inputs.extend(
            self.opening
                .readies()
                .votes()
                .map(|(from, q)| Input::ReadyOpening(from, q)),
        );
        inputs
    }

    /// Takes up a decided slot again, only to retransmit it.
    pub(crate) fn reload(&mut self, body: BodyId, opening: Bits, verdict: Verdict) {
        #[cfg(feature = "testnet")]
        self.recorder.reload(body, &opening, verdict);
        let (presenter, presenting) = (self.lane.presenter, self.lane.presenter == self.me);
        self.body
            .restore(OwnVotes::delivered(body, presenting), presenter);
        self.opening
            .restore(OwnVotes::delivered(opening, presenting), presenter);
        (self.proposed, self.phase) = (presenting.then_some(body), Phase::Reloaded(verdict));
    }

    pub(crate) fn outcome(&self) -> Option<Outcome> {
        match self.phase {
            Phase::Ended(outcome) => Some(outcome),
            Phase::Reloaded(verdict) => Some(Outcome::Decided(verdict)),
            Phase::Body | Phase::Opening(_) | Phase::Hashing(_) => None,
        }
    }

    pub(crate) fn is_reloaded(&self) -> bool {
        matches!(self.phase, Phase::Reloaded(_))
    }

    pub(crate) fn has_voted(&self) -> bool {
        self.body.echoed().is_some() || self.body.readied().is_some()
    }

    pub(crate) fn has_refused(&self) -> bool {
        self.refused
    }

    pub(crate) fn part(&self) -> Option<&Part> {
        self.part.as_ref()
    }

    /// The presenter's body.
    pub(crate) fn proposed(&self) -> Option<BodyId> {
        self.proposed
    }

    pub(crate) fn body(&self) -> &Broadcast<BodyId> {
        &self.body
    }

    pub(crate) fn opening(&self) -> &Broadcast<Bits, Delivered<BodyId>> {
        &self.opening
    }

    /// Whose shares the presenter has.
    pub(crate) fn sharers(&self) -> MemberSet {
        self.shares
            .keys()
            .map(|rank| rank.member(self.lane.signer))
            .collect()
    }
}

#[cfg(test)]
mod tests;
