//! What each peer has been sent about one slot in its present epoch. There is no queue: a peer
//! that has lost something is marked as not sent to, and gets the receiver's messages again.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::bodies::Bodies;
use crate::{
    Context, Links, MemberId, MemberSet, SlotId,
    message::{Message, Parcel, Role},
    protocol::receiver::{BodyId, Receiver, Statement},
};

/// The bits of [`Sent::statements`].
const PROPOSAL: u8 = 1;
const ECHO: u8 = 2;

fn bit(statement: &Statement) -> u8 {
    match statement {
        Statement::Echo(_) => ECHO,
        Statement::Ready(_) => 4,
        Statement::Share(_) => 8,
        Statement::Open(_) => 16,
        Statement::EchoOpening(_) => 32,
        Statement::ReadyOpening(_) => 64,
        Statement::Verdict(_) => 128,
    }
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
enum Transfer {
    #[default]
    Unasked,
    Wanted,
    Sent,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Sent {
    statements: u8,
    body: Transfer,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Retransmission {
    /// By member. Empty until there is something to send.
    sent: Vec<Sent>,
    /// Who may have got our SEND, and so is offered the body before it is sent again.
    contacted: MemberSet,
    /// Who needs nothing more.
    acknowledged: MemberSet,
    /// Who knows that this node lacks the slot.
    told_of_loss: MemberSet,
    /// On whom the signer was told that the slot is stuck.
    told_stuck_on: Option<MemberSet>,
}

impl Retransmission {
    /// After a restart, when any peer may have the body and none is known to have the votes.
    pub(super) fn restored(cx: &Context) -> Self {
        let contacted = cx.peers();
        Self {
            contacted,
            ..Self::default()
        }
    }

    /// For a decided slot, of which nothing is sent until a peer asks.
    pub(super) fn reloaded(cx: &Context, unacknowledged: MemberSet) -> Self {
        let (statements, body) = (u8::MAX, Transfer::Unasked);
        Self {
            sent: vec![Sent { statements, body }; cx.roster.members().len()],
            contacted: cx.peers(),
            acknowledged: cx.peers().minus(unacknowledged),
            ..Self::default()
        }
    }

    pub(super) fn unacknowledged(&self, cx: &Context) -> MemberSet {
        cx.peers().minus(self.acknowledged)
    }

    pub(super) fn on_done(&mut self, peer: MemberId) {
        self.acknowledged.insert(peer);
    }

    /// The peer gets the body once in an epoch, unless it has us resend.
    pub(super) fn on_want(&mut self, cx: &Context, peer: MemberId) {
        self.sent.resize(cx.roster.members().len(), Sent::default());
        if self.sent[peer.index()].body == Transfer::Unasked {
            self.sent[peer.index()].body = Transfer::Wanted;
        }
    }

    pub(super) fn is_wanted_by(&self, peer: MemberId) -> bool {
        self.sent
            .get(peer.index())
            .is_some_and(|sent| sent.body != Transfer::Unasked)
    }

    /// Starts over with a peer. Its unanswered request for the body stands, unless `anew`.
    pub(super) fn reset(&mut self, peer: MemberId, anew: bool) {
        if let Some(sent) = self.sent.get_mut(peer.index()) {
            sent.statements = 0;
            if anew || sent.body == Transfer::Sent {
                sent.body = Transfer::Unasked;
            }
        }
    }

    /// Tells everyone, once in an epoch, that this node lacks the slot.
    pub(super) fn report_loss(&mut self, cx: &Context, links: &mut Links, slot: SlotId) {
        for peer in links
            .reachable()
            .iter()
            .filter(|&peer| self.told_of_loss.insert(peer))
        {
            links.send(cx, peer, Message::Lacks(slot));
        }
    }

    /// Tells the signer on whom the slot is stuck, unless it knows.
    pub(super) fn report_stuck(
        &mut self,
        cx: &Context,
        links: &mut Links,
        slot: SlotId,
        awaited: MemberSet,
    ) {
        if links[slot.lane.signer].is_up() && self.told_stuck_on.replace(awaited) != Some(awaited) {
            links.send(cx, slot.lane.signer, Message::Stuck(slot, awaited));
        }
    }

    pub(super) fn on_link_down(&mut self, slot: SlotId, peer: MemberId) {
        self.reset(peer, true);
        self.told_of_loss.remove(peer);
        self.told_stuck_on.take_if(|_| peer == slot.lane.signer);
    }

    /// Sends what has not been sent. Returns the bodies that must first be digested for some links.
    pub(super) fn transmit(
        &mut self,
        cx: &Context,
        links: &mut Links,
        slot: SlotId,
        receiver: &Receiver,
        bodies: &Bodies,
    ) -> BTreeMap<BodyId, MemberSet> {
        let mut undigested: BTreeMap<BodyId, MemberSet> = BTreeMap::new();
        self.sent.resize(cx.roster.members().len(), Sent::default());
        for peer in links.reachable().iter() {
            let mut send = |parcel| links.send(cx, peer, parcel);
            if let Err(body) = self.transmit_to(cx, peer, slot, receiver, bodies, &mut send) {
                undigested.entry(body).or_default().insert(peer);
            }
        }
        undigested
    }

    fn transmit_to(
        &mut self,
        cx: &Context,
        peer: MemberId,
        slot: SlotId,
        receiver: &Receiver,
        bodies: &Bodies,
        send: &mut impl FnMut(Parcel),
    ) -> Result<(), BodyId> {
        let (sent, in_full) = (&mut self.sent[peer.index()], cx.scheme().votes_in_full());
        let on_link = |id| bodies.on_link(id, peer).cloned().ok_or(id);
        let whole = |id, role| on_link(id).map(|(digest, _)| bodies.get(id).parcel(role, digest));
        let (echoed, readied) = (receiver.body().echoed(), receiver.body().readied());
        let needs_votes = !self.acknowledged.contains(peer);
        let (served, role) = match slot.lane.presenter == cx.me {
            true => (echoed, Role::Send),
            false => (readied, Role::Fetched),
        };
        if let Some(&id) = served {
            // Step 2.3.
            let proposes = role == Role::Send && needs_votes && peer != slot.lane.signer;
            if proposes && sent.statements & PROPOSAL == 0 {
                sent.statements |= PROPOSAL;
                match self.contacted.insert(peer) {
                    true => sent.body = Transfer::Wanted,
                    false => send(Message::Offer(slot).into()),
                }
            }
            if sent.body == Transfer::Wanted {
                send(whole(id, role)?);
                sent.body = Transfer::Sent;
                // A READY can refer to a SEND as it can to an ECHO.
                sent.statements |= if role == Role::Send && !in_full {
                    ECHO
                } else {
                    0
                };
            }
        }
        for statement in receiver.messages(peer).filter(|_| needs_votes) {
            let (bit, echo_sent) = (bit(&statement), sent.statements & ECHO != 0);
            // A damaged body that was only echoed must not hold up the votes for another.
            let damaged = matches!(statement, Statement::Echo(id) if bodies.is_damaged(id));
            if sent.statements & bit != 0 || damaged {
                continue;
            }
            send(match statement {
                Statement::Echo(id) if in_full => whole(id, Role::Echo)?,
                Statement::Ready(id) if in_full => whole(id, Role::Ready)?,
                Statement::Echo(id) => Message::Echo(slot, on_link(id)?.1).into(),
                Statement::Ready(_) if echo_sent && echoed == readied => {
                    Message::Ready(slot, None).into()
                }
                Statement::Ready(id) => Message::Ready(slot, Some(on_link(id)?.1)).into(),
                Statement::Share(share) => Message::Share(slot, share).into(),
                Statement::Open(q) => Message::Open(slot, q.clone()).into(),
                Statement::EchoOpening(q) => Message::EchoOpening(slot, q.clone()).into(),
                Statement::ReadyOpening(q) => Message::ReadyOpening(slot, q.clone()).into(),
                Statement::Verdict(verdict) => Message::Verdict(slot, verdict).into(),
            });
            sent.statements |= bit;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Bits, Policy, Verdict,
        fixture::{LANE, P, Site, slot},
    };

    /// The presenter of a decided slot.
    fn presenter() -> (Site, Receiver, Bodies) {
        let (mut site, mut bodies) = (Site::new(Policy::Sealed, 1), Bodies::default());
        let mut receiver = Receiver::new(site.cx.scheme(), P[1], LANE);
        receiver.reload(
            bodies.hold(&mut site, b"yes"),
            Bits::zeros(8),
            Verdict::Valid,
        );
        (site, receiver, bodies)
    }

    #[test]
    fn each_message_goes_once_and_the_body_again_only_on_request() {
        let ((mut site, receiver, bodies), mut sent) = (presenter(), Retransmission::default());
        let mut transmit = |sent: &mut Retransmission| {
            assert!(
                sent.transmit(&site.cx, &mut site.links, slot(0), &receiver, &bodies)
                    .is_empty()
            );
            site.sent(2)
        };
        assert!(matches!(
            transmit(&mut sent)[..],
            [Message::Body(Role::Send, _), Message::Ready(_, None), _, _]
        ));
        assert_eq!(transmit(&mut sent), []);
        sent.reset(P[2], true);
        assert!(matches!(
            transmit(&mut sent)[..],
            [Message::Offer(_), Message::Ready(_, Some(_)), _, _]
        ));
        for bodies in [1, 0] {
            sent.on_want(&Site::new(Policy::Sealed, 1).cx, P[2]);
            assert_eq!(transmit(&mut sent).len(), bodies);
        }
        sent.reset(P[2], true);
        sent.on_done(P[2]);
        assert_eq!(transmit(&mut sent), []);
    }

    #[test]
    fn a_link_without_the_digest_holds_up_only_its_own_peer() {
        let ((mut site, receiver, mut bodies), mut sent) = (presenter(), Retransmission::default());
        bodies.on_link_down(P[3]);
        let lacking = sent.transmit(&site.cx, &mut site.links, slot(0), &receiver, &bodies);
        assert_eq!(lacking, [(BodyId(0), MemberSet::from_iter([P[3]]))].into());
        assert_eq!([0, 2, 3].map(|peer| site.sent(peer).len()), [1, 4, 0]);
    }
}
