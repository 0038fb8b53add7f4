//! Checks who may send each message, and passes it to the part that acts on it.

use super::{
    Engine,
    bodies::Arrival,
    instance::{Body, Instance},
};
use crate::{
    Bits, Fault, Lane, MemberId, SlotId,
    message::{Message, Parcel, Role},
    protocol::bracha::Conflict,
    protocol::policy::Rank,
    store::StoreError,
};

/// A member's part in a lane.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Party {
    Signer,
    Presenter,
    Other,
}

impl Party {
    fn of(member: MemberId, lane: Lane) -> Self {
        match member {
            _ if member == lane.signer => Self::Signer,
            _ if member == lane.presenter => Self::Presenter,
            _ => Self::Other,
        }
    }
}

impl Engine {
    pub(super) fn dispatch(&mut self, from: MemberId, parcel: Parcel) -> Result<(), StoreError> {
        use Party::{Other, Presenter, Signer};
        let Some(slot) = self.subject(&parcel) else {
            self.env.blame(from, Fault::Malformed);
            return Ok(());
        };
        let (lane, whole_votes) = (slot.lane, self.env.parameters().scheme.votes_in_full());
        match (
            Party::of(from, lane),
            Party::of(self.env.me, lane),
            parcel.message,
        ) {
            (_, _, Message::Resend(_)) => self.on_resend(from, lane),
            (Presenter | Other, _, Message::More(_)) => self.on_more(from, lane),
            (_, Presenter | Other, Message::Done(_)) => self.on_done(from, slot)?,

            (Signer, _, Message::Deal(range, seals)) => self.on_deal(range, &seals)?,
            (Signer, _, Message::Release(range)) => self.on_release(range)?,
            (Signer, Presenter, Message::Offer(_)) => self.on_hand_offered(slot)?,
            (_, Signer, Message::Stored(range)) => self.on_stored(from, range)?,
            (_, Signer, Message::Full(range)) => self.on_full(from, range),
            (_, Signer, Message::Verdict(_, verdict)) => self.on_report(from, slot, verdict)?,
            (Presenter, Signer, Message::Want(_)) => self.on_hand_wanted(slot),
            (Presenter, Signer, Message::Declined(_)) => self.stop_handing(slot)?,

            (sender, me, Message::Body(role, envelope)) => {
                let allowed = match role {
                    Role::Hand => (sender, me) == (Signer, Presenter),
                    Role::Send => (sender, me) == (Presenter, Other),
                    Role::Fetched => sender == Other && me != Signer,
                    Role::Echo | Role::Ready => whole_votes && sender != Signer && me != Signer,
                };
                let Some((payload, digest)) = parcel.payload.filter(|_| allowed) else {
                    self.env.blame(from, Fault::OutOfRole);
                    return Ok(());
                };
                let digest = Some((self.link(from).connection(), digest));
                let body = Body { envelope, payload };
                self.on_body(Arrival {
                    slot,
                    body,
                    source: from,
                    role,
                    digest,
                    request: None,
                    delivery_key: None,
                })?;
            }

            (Presenter | Other, Presenter | Other, Message::Want(_)) => self.on_want(from, slot),
            (Presenter, Other, message @ (Message::Offer(_) | Message::Open(..)))
            | (Other, Presenter, message @ Message::Share(..))
            | (
                Presenter | Other,
                Presenter | Other,
                message @ (Message::Echo(..)
                | Message::Ready(..)
                | Message::EchoOpening(..)
                | Message::ReadyOpening(..)),
            ) => self.on_vote(from, slot, message)?,
            _ => self.env.blame(from, Fault::OutOfRole),
        }
        Ok(())
    }

    /// The slot that a well-formed message is about, or the first of its range or lane.
    fn subject(&self, parcel: &Parcel) -> Option<SlotId> {
        let (roster, scheme) = (&self.env.roster, &self.env.parameters().scheme);
        let slot = match &parcel.message {
            Message::Keys(..) | Message::Poke => return None,
            Message::Body(_, envelope) => envelope
                .check(roster, parcel.payload.as_ref()?.0.length())
                .ok()?,
            Message::Deal(range, _)
            | Message::Stored(range)
            | Message::Full(range)
            | Message::Release(range) => range.first,
            Message::Share(slot, share) => (share.len() == scheme.share_bits()).then_some(*slot)?,
            Message::Open(slot, opening)
            | Message::EchoOpening(slot, opening)
            | Message::ReadyOpening(slot, opening) => {
                (opening.len() == scheme.opening_bits()).then_some(*slot)?
            }
            Message::Offer(slot)
            | Message::Want(slot)
            | Message::Declined(slot)
            | Message::Echo(slot, _)
            | Message::Ready(slot, _)
            | Message::Verdict(slot, _)
            | Message::Done(slot) => *slot,
            Message::Resend(lane) | Message::More(lane) => *lane.slots().start(),
        };
        slot.lane.fits(roster).then_some(slot)
    }

    /// Takes another receiver's word about a slot.
    fn on_vote(
        &mut self,
        from: MemberId,
        slot: SlotId,
        message: Message,
    ) -> Result<(), StoreError> {
        if self.is_finished(slot)? {
            // A member that has decided ends with one of these, and waits for our answer.
            if matches!(message, Message::ReadyOpening(..) | Message::Open(..)) {
                self.acknowledge(from, slot);
            }
            return Ok(());
        }
        let Some(instance) = self.hear(from, slot) else {
            return Ok(());
        };
        let (mut want, mut fault) = (false, Fault::DoubleVote);
        let counted = match message {
            Message::Offer(_) => {
                want = !instance.has_proposal()
                    && instance.body.delivered().is_none()
                    && instance.fetch.ask(from);
                Ok(())
            }
            Message::Echo(_, name) => {
                set_once(&mut instance.named.entry(from).or_default().echo, name)
            }
            Message::Ready(_, Some(name)) => {
                set_once(&mut instance.named.entry(from).or_default().ready, name)
            }
            Message::Ready(_, None) => {
                instance.named.entry(from).or_default().ready_as_echoed = true;
                Ok(())
            }
            Message::Share(_, share) => record_share(instance, from, share),
            Message::Open(_, opening) => {
                fault = Fault::Equivocation;
                instance.opening.echoes.record(from, opening)
            }
            Message::EchoOpening(_, opening) => instance.opening.echoes.record(from, opening),
            Message::ReadyOpening(_, opening) => instance.opening.readies.record(from, opening),
            _ => Ok(()),
        };
        if want {
            self.send(from, Message::Want(slot));
        }
        if counted.is_err() {
            self.env.blame(from, fault);
        }
        self.dirty.insert(slot);
        Ok(())
    }
}

fn record_share(instance: &mut Instance, from: MemberId, share: Bits) -> Result<(), Conflict> {
    let rank = Rank::of(from, instance.slot.lane.signer);
    if let Some(earlier) = instance.shares.get(&rank) {
        return if *earlier == share {
            Ok(())
        } else {
            Err(Conflict)
        };
    }
    instance.shares.insert(rank, share);
    instance.new_shares = true;
    Ok(())
}

fn set_once(vote: &mut Option<Bits>, value: Bits) -> Result<(), Conflict> {
    if *vote.get_or_insert_with(|| value.clone()) == value {
        Ok(())
    } else {
        Err(Conflict)
    }
}
