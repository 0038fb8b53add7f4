//! The messages that frames carry.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    Bits, Digest, Envelope, Lane, MemberSet, Payload, Roster, RosterVersion, Shortage, SlotId,
    Timestamp, Verdict, codec, key::KeyTicket, question::QuestionId,
};

/// The most slots in one deal.
pub(crate) const MAX_DEAL: u64 = 1024;

/// What announced key is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    /// Pads for the announcer's tags and fingerprints.
    Pads,
    /// Slots that the announcer deals.
    Slots,
}

/// Why a body is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// Step 2.2: from the signer to the presenter.
    Hand,
    /// Step 2.3: the presenter's SEND, which counts as its ECHO.
    Send,
    /// The answer of another receiver to [`Message::Want`].
    Fetched,
    /// An ECHO with the whole body, under the `paper` policy.
    Echo,
    /// A READY with the whole body, under the `paper` policy.
    Ready,
}

/// Slots with consecutive counters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SlotRange {
    /// The first slot.
    pub first: SlotId,
    /// The number of slots.
    pub count: u64,
}

impl SlotId {
    /// This slot and those after it.
    pub(crate) fn range(self, count: u64) -> SlotRange {
        SlotRange { first: self, count }
    }
}

impl SlotRange {
    /// Rising slots of one run and lane, as ranges of at most `longest`.
    pub(crate) fn covering(slots: impl IntoIterator<Item = SlotId>, longest: u64) -> Vec<Self> {
        let mut ranges: Vec<Self> = Vec::new();
        for slot in slots {
            match ranges.last_mut().filter(|last| last.count < longest) {
                Some(last) if last.first.counter + last.count == slot.counter => last.count += 1,
                _ => ranges.push(slot.range(1)),
            }
        }
        ranges
    }

    pub(crate) fn contains(self, slot: SlotId) -> bool {
        (slot.lane, slot.run) == (self.first.lane, self.first.run)
            && slot
                .counter
                .checked_sub(self.first.counter)
                .is_some_and(|offset| offset < self.count)
    }

    pub(crate) fn slots(self) -> impl Iterator<Item = SlotId> {
        let counters = self.first.counter..self.first.counter.saturating_add(self.count);
        counters.map(move |counter| SlotId {
            counter,
            ..self.first
        })
    }
}

/// One message. New kinds go at the end, because the position is the encoding.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Message {
    /// The sender drew these keys, and the peer is to fetch them.
    Keys(Purpose, Vec<KeyTicket>),
    /// Send the acknowledgements that wait for a frame to share.
    Poke,

    /// Signer to receiver: each slot's seal or encrypted share, one after the other.
    Deal(SlotRange, Bits),
    /// Receiver to signer: the slots are durable.
    Stored(SlotRange),
    /// Receiver to signer: the slots are over the signer's quota, and were not stored.
    Full(SlotRange),
    /// Signer to receiver: the slots will never be used.
    Release(SlotRange),

    /// An envelope whose documents travel with the frame.
    Body(Role, Arc<Envelope>),
    /// The sender has a body that the peer may have got already.
    Offer(SlotId),
    /// Send the body.
    Want(SlotId),
    /// Presenter to signer: the body that was handed over cannot be presented.
    Declined(SlotId),
    /// ECHO for the body with this fingerprint, which the link encrypts.
    Echo(SlotId, Bits),
    /// READY for the body with this fingerprint, or else for the one that the sender echoed.
    Ready(SlotId, Option<Bits>),

    /// Step 2.4: a receiver's share, to the presenter.
    Share(SlotId, Bits),
    /// Step 2.5: the presenter's SEND of the opening, which counts as its ECHO.
    Open(SlotId, Bits),
    /// ECHO for an opening.
    EchoOpening(SlotId, Bits),
    /// READY for an opening.
    ReadyOpening(SlotId, Bits),

    /// Receiver to signer: its verdict.
    Verdict(SlotId, Verdict),
    /// The sender needs nothing more about the slot.
    Done(SlotId),
    /// Send again what is outstanding in the lane.
    Resend(Lane),
    /// The lane has more decided slots for the peer than were just resent.
    More(Lane),

    /// The sender's calendar. This and all below are sent only under a roster of version 2.
    Clock(Timestamp),
    /// A receiver has no part of a slot that the others vote on.
    Lacks(SlotId),
    /// Presenter to signer: the slot is stuck on these members, or if on none, on a full lane.
    Stuck(SlotId, MemberSet),
    /// Signer to receiver: report the verdict again, if there is one.
    Ask(SlotId),
    /// A receiver holds the lane's new documents back for this cause, or does so no longer.
    Short(Lane, Option<Shortage>),
    /// An encoded question about the ledger, and whether documents travel with it.
    Question(
        QuestionId,
        bool,
        #[serde(serialize_with = "codec::as_bytes")] Vec<u8>,
    ),
    /// The same for an answer.
    Answer(
        QuestionId,
        bool,
        #[serde(serialize_with = "codec::as_bytes")] Vec<u8>,
    ),
    /// The fingerprint that was asked for, which the link encrypts.
    Attest(QuestionId, Bits),
    /// Receiver to signer: it has heard that names of this run are taken, up to this one.
    Taken(SlotId),
}

impl Message {
    /// The slot that the message names, or the first of its range.
    pub fn slot(&self, roster: &Roster) -> Option<SlotId> {
        match self {
            Self::Keys(..) | Self::Poke | Self::Clock(_) | Self::Resend(_) | Self::More(_) => None,
            Self::Short(..) => None,
            Self::Question(..) | Self::Answer(..) | Self::Attest(..) => None,
            Self::Body(_, envelope) => envelope.header.slot.id(roster),
            Self::Deal(range, _)
            | Self::Stored(range)
            | Self::Full(range)
            | Self::Release(range) => Some(range.first),
            Self::Offer(slot)
            | Self::Want(slot)
            | Self::Declined(slot)
            | Self::Echo(slot, _)
            | Self::Ready(slot, _)
            | Self::Share(slot, _)
            | Self::Open(slot, _)
            | Self::EchoOpening(slot, _)
            | Self::ReadyOpening(slot, _)
            | Self::Verdict(slot, _)
            | Self::Lacks(slot)
            | Self::Stuck(slot, _)
            | Self::Ask(slot)
            | Self::Taken(slot)
            | Self::Done(slot) => Some(*slot),
        }
    }

    /// Whether documents travel with it.
    pub fn has_payload(&self) -> bool {
        matches!(
            self,
            Self::Body(..) | Self::Question(_, true, _) | Self::Answer(_, true, _)
        )
    }

    /// Whether it passes between a witness and a member that asks.
    pub fn is_testimony(&self) -> bool {
        matches!(
            self,
            Self::Question(..) | Self::Answer(..) | Self::Attest(..)
        )
    }

    /// The fingerprint that takes a pad from the link.
    pub(crate) fn fingerprint_mut(&mut self) -> Option<&mut Bits> {
        match self {
            Self::Echo(_, fingerprint)
            | Self::Ready(_, Some(fingerprint))
            | Self::Attest(_, fingerprint) => Some(fingerprint),
            _ => None,
        }
    }
}

/// A message inside a node, where its fingerprint is not encrypted.
#[derive(Clone, Debug)]
pub struct Parcel {
    /// The message.
    pub message: Message,
    /// The documents that travel with it, and their digest on the link that they cross.
    pub payload: Option<(Payload, Digest)>,
}

impl Parcel {
    /// The slot that a well-formed message is about, or the first of its range or lane.
    pub(crate) fn subject(&self, roster: &Roster) -> Option<SlotId> {
        let scheme = &roster.parameters().scheme;
        let slot = match &self.message {
            Message::Body(_, envelope) => envelope
                .check(roster, self.payload.as_ref()?.0.length())
                .ok(),
            Message::Resend(lane) | Message::More(lane) => Some(*lane.slots().start()),
            Message::Short(lane, _) if roster.version() >= RosterVersion::V2 => {
                Some(*lane.slots().start())
            }
            Message::Share(_, share) if share.len() != scheme.share_bits() => None,
            Message::Open(_, q) | Message::EchoOpening(_, q) | Message::ReadyOpening(_, q)
                if q.len() != scheme.opening_bits() =>
            {
                None
            }
            Message::Lacks(_) | Message::Stuck(..) | Message::Ask(_) | Message::Taken(_)
                if roster.version() == RosterVersion::V1 =>
            {
                None
            }
            message => message.slot(roster),
        };
        slot.filter(|slot| slot.lane.fits(roster))
    }

    /// The memory that its envelope, if it has one, takes beyond that weight.
    pub(crate) fn overhead(&self) -> usize {
        match &self.message {
            Message::Body(_, envelope) => envelope.overhead(),
            _ => 0,
        }
    }

    /// About the memory that the parcel holds, without its documents and its overhead.
    pub(crate) fn weight(&self) -> usize {
        size_of::<Self>() + codec::size(&self.message)
    }
}

impl From<Message> for Parcel {
    fn from(message: Message) -> Self {
        Self {
            message,
            payload: None,
        }
    }
}
