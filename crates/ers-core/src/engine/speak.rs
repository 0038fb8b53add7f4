//! Telling each peer what it has not heard in its present epoch. Messages follow from an
//! instance's state, so the same code sends a vote first and sends it again after a restart.

use super::{
    Engine,
    instance::{Instance, Outcome},
};
use crate::{
    MemberId, MemberSet,
    message::{Message, Parcel, Role},
};

/// What one peer has been told about one slot.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Told {
    proposal: bool,
    /// The body itself has gone out.
    body: bool,
    /// The peer has asked for the body.
    wanted: bool,
    echo: bool,
    ready: bool,
    share: bool,
    open: bool,
    echo_opening: bool,
    ready_opening: bool,
    verdict: bool,
}

impl Told {
    /// Nothing is left to say, unless the peer asks for the body.
    pub(super) const EVERYTHING: Self = Self {
        proposal: true,
        body: false,
        wanted: false,
        echo: true,
        ready: true,
        share: true,
        open: true,
        echo_opening: true,
        ready_opening: true,
        verdict: true,
    };

    /// Starts over within an epoch. A request that has not been answered yet stands.
    pub(super) fn forget(&mut self) {
        *self = Self {
            wanted: self.wanted && !self.body,
            ..Self::default()
        };
    }
}

impl Instance {
    pub(super) fn note_want(&mut self, peer: MemberId, members: usize) {
        if self.has_voted() {
            self.told.resize(members, Told::default());
            self.told[peer.index()].wanted = true;
        }
    }

    pub(super) fn is_wanted_by(&self, peer: MemberId) -> bool {
        self.told.get(peer.index()).is_some_and(|told| told.wanted)
    }
}

/// Sets a flag, and says whether it was clear.
fn first_time(flag: &mut bool) -> bool {
    !std::mem::replace(flag, true)
}

impl Engine {
    /// Says what there is to say, and returns whether nothing waits for a digest.
    pub(super) fn speak(&mut self, instance: &mut Instance) -> bool {
        if !instance.has_voted() {
            return true;
        }
        instance.told.resize(self.links.len(), Told::default());
        let mut unnamed = vec![MemberSet::default(); instance.candidates.len()];
        for peer in self.reachable().minus(instance.done).iter() {
            if peer == instance.slot.lane.signer {
                if let Some(Outcome::Decided(verdict)) = instance.outcome
                    && first_time(&mut instance.told[peer.index()].verdict)
                {
                    self.send(peer, Message::Verdict(instance.slot, verdict));
                }
            } else if let Err(index) = self.speak_of_body(instance, peer) {
                unnamed[index].insert(peer);
            } else {
                self.speak_of_opening(instance, peer);
            }
        }
        let all_told = unnamed.iter().all(MemberSet::is_empty);
        for (index, peers) in unnamed.into_iter().enumerate() {
            self.name(instance, index, peers);
        }
        all_told
    }

    /// Fails with the candidate that has no name on the link yet.
    fn speak_of_body(&mut self, instance: &mut Instance, peer: MemberId) -> Result<(), usize> {
        let scheme = &self.env.parameters().scheme;
        let (whole, votes) = (scheme.votes_in_full(), scheme.has_votes());
        let (slot, presenting) = (instance.slot, instance.slot.lane.presenter == self.env.me);
        let (echoed, readied) = (
            instance.body.echoed().copied(),
            instance.body.readied().copied(),
        );
        let (candidates, told) = (&instance.candidates, &mut instance.told[peer.index()]);
        let name = |index: usize| candidates[index].names.get(&peer).ok_or(index);
        let body = |index: usize, role| {
            let body = &candidates[index].body;
            let payload = Some((body.payload.clone(), name(index)?.digest.clone()));
            Ok::<_, usize>(Parcel {
                message: Message::Body(role, body.envelope.clone()),
                payload,
            })
        };

        if presenting && echoed.is_some() && first_time(&mut told.proposal) {
            if instance.contacted.insert(peer) {
                told.wanted = true;
            } else {
                self.send(peer, Message::Offer(slot));
            }
        }
        let (asked_for, role) = if presenting {
            (echoed, Role::Send)
        } else {
            (readied, Role::Fetched)
        };
        if let Some(index) = asked_for.filter(|_| told.wanted && !told.body) {
            self.send(peer, body(index, role)?);
            told.body = true;
            // SEND counts as the presenter's ECHO, except where the paper is followed to the letter.
            told.echo |= presenting && !whole;
        }
        // Once we have decided, our READY is all that anyone needs.
        let echo_matters = instance.outcome.is_none() && (whole || !presenting);
        if let Some(index) = echoed.filter(|_| votes && echo_matters && !told.echo) {
            let echo = if whole {
                body(index, Role::Echo)?
            } else {
                Message::Echo(slot, name(index)?.fingerprint.clone()).into()
            };
            self.send(peer, echo);
            told.echo = true;
        }
        if let Some(index) = readied.filter(|_| votes && !told.ready) {
            let ready = match (whole, told.echo && echoed == readied) {
                (true, _) => body(index, Role::Ready)?,
                (false, true) => Message::Ready(slot, None).into(),
                (false, false) => {
                    Message::Ready(slot, Some(name(index)?.fingerprint.clone())).into()
                }
            };
            self.send(peer, ready);
            told.ready = true;
        }
        Ok(())
    }

    fn speak_of_opening(&mut self, instance: &mut Instance, peer: MemberId) {
        let scheme = &self.env.parameters().scheme;
        let (whole, votes) = (scheme.votes_in_full(), scheme.has_votes());
        let (slot, presenter) = (instance.slot, instance.slot.lane.presenter);
        let (presenting, undecided) = (presenter == self.env.me, instance.outcome.is_none());
        let told = &mut instance.told[peer.index()];

        // Step 2.4.
        if peer == presenter
            && instance.body.delivered().is_some()
            && instance.opening.echoes.vote_of(presenter).is_none()
            && let Some(part) = instance.part.as_ref().filter(|_| undecided)
            && first_time(&mut told.share)
        {
            self.send(peer, Message::Share(slot, part.reveal()));
        }
        if let Some(opening) = instance.opening.echoed() {
            if presenting && first_time(&mut told.open) {
                self.send(peer, Message::Open(slot, opening.clone()));
            }
            if votes
                && !instance.revived
                && (whole || !presenting)
                && first_time(&mut told.echo_opening)
            {
                self.send(peer, Message::EchoOpening(slot, opening.clone()));
            }
        }
        // Without a broadcast there are no READYs, but a repeat needs one to be acknowledged.
        if let Some(opening) = instance
            .opening
            .readied()
            .filter(|_| votes || instance.revived)
            && first_time(&mut told.ready_opening)
        {
            self.send(peer, Message::ReadyOpening(slot, opening.clone()));
        }
    }
}
