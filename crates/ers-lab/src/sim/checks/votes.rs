//! Each message that leaves an honest member, held against what its disk would keep in a crash.

use std::sync::Arc;

use ers_core::{
    Envelope, MemberId, Payload,
    testnet::{Answer, Durable, Message, Question, Role, SlotId},
};

use crate::sim::{
    marks::Mark,
    media::bytes_of,
    report::{Check, Checked},
    world::World,
};

impl World<'_> {
    pub(super) fn trace_message(&mut self, member: MemberId, peer: MemberId, message: &Message) {
        if self.trace.is_some() {
            let text = self.describe(message);
            self.note(member, format_args!("> p{} {text}", peer.0));
        }
    }

    fn describe(&self, message: &Message) -> String {
        let (roster, debug) = (&self.scenario.roster, format!("{message:?}"));
        let Some(slot) = message.slot(roster) else {
            return match message {
                Message::Question(id, _, text) => format!("{id:?} {:?}", Question::decode(text)),
                Message::Answer(id, _, text) => format!("{id:?} {:?}", Answer::decode(text)),
                _ => debug,
            };
        };
        let (kind, slot) = (
            debug.split('(').next().unwrap_or_default(),
            slot.name(roster),
        );
        match message {
            Message::Body(role, _) => format!("{role:?} body {slot}"),
            Message::Deal(range, _)
            | Message::Stored(range)
            | Message::Full(range)
            | Message::Release(range) => format!("{kind} {slot} +{}", range.count),
            _ => format!("{kind} {slot}"),
        }
    }

    pub(super) fn check_message(&mut self, member: MemberId, message: &Message) -> Checked {
        match message {
            Message::Offer(_) => self.marks.set(Mark::Offered),
            Message::Body(Role::Fetched, _) => self.marks.set(Mark::Fetched),
            Message::Resend(_) => self.marks.set(Mark::Resend),
            Message::More(_) => self.marks.set(Mark::More),
            Message::Full(_) => self.marks.set(Mark::Full),
            Message::Release(_) => self.marks.set(Mark::Released),
            Message::Lacks(_) => self.marks.set(Mark::Lacks),
            Message::Ask(_) => self.marks.set(Mark::Asked),
            Message::Answer(_, _, text) if self.scenario.forgetful().contains(member) => {
                let page = Answer::decode(text);
                self.witness.lists_lost_votes |=
                    matches!(page, Some(Answer::Names(page)) if !page.voted.is_empty());
            }
            Message::Taken(_) => self.marks.set(Mark::NewRun),
            Message::Declined(_) => self.marks.set(Mark::Declined),
            _ => {}
        }
        let slot = message.slot(&self.scenario.roster);
        let Some(slot) = slot.filter(|slot| slot.lane.signer != member) else {
            return Ok(());
        };
        let disk = self.durable(member, slot)?;
        let delivered = disk.ended || (disk.delivered && disk.readied.is_some());
        let (in_order, backed) = match message {
            Message::Share(..) => (delivered, true),
            Message::Open(_, opening) | Message::EchoOpening(_, opening) => {
                (delivered, disk.echoed_opening.as_ref() == Some(opening))
            }
            Message::ReadyOpening(_, opening) => {
                (delivered, disk.readied_opening.as_ref() == Some(opening))
            }
            Message::Echo(..) | Message::Body(Role::Send | Role::Echo, _) => {
                (true, disk.echoed.is_some())
            }
            Message::Ready(..) | Message::Body(Role::Fetched | Role::Ready, _) => {
                (true, disk.readied.is_some())
            }
            Message::Verdict(..) | Message::Done(_) => (true, false),
            _ => (true, true),
        };
        let backed = match message {
            Message::Verdict(_, verdict) => disk.verdict == Some(*verdict),
            _ => backed || disk.ended,
        };
        let sent = || format!("p{} sent {}", member.0, self.describe(message));
        Check::EarlyShare.require(in_order, || sent() + " before its document was durable")?;
        Check::Durability.require(backed, || sent() + " before that was durable")
    }

    /// What a member's disk holds of a slot. It has all the votes that it ever had.
    fn durable(&mut self, member: MemberId, slot: SlotId) -> Checked<&Durable> {
        let known = self.witness.bound.entry((member, slot)).or_default();
        if !self.witness.fresh.contains(&slot) {
            self.witness.fresh.push(slot);
            let roster = &self.scenario.roster;
            let now = Durable::read(&self.nodes[member.index()].store, roster, slot)?;
            Check::Durability.require(extends(&now, known), || {
                format!("p{} changed its votes on {}", member.0, slot.name(roster))
            })?;
            if now.readied.is_some() && body(&now.readied) != body(&now.echoed) {
                self.marks.set(Mark::WithoutEcho);
            }
            *known = now;
        }
        Ok(known)
    }
}

fn body(vote: &Option<(Arc<Envelope>, Payload)>) -> Option<(&Envelope, Vec<u8>)> {
    vote.as_ref()
        .map(|(envelope, payload)| (&**envelope, bytes_of(payload)))
}

fn extends(now: &Durable, before: &Durable) -> bool {
    fn stands<T: PartialEq>(now: Option<T>, before: Option<T>) -> bool {
        before.is_none() || now == before
    }
    if now.ended || before.ended {
        return now.ended && stands(now.verdict, before.verdict);
    }
    stands(body(&now.echoed), body(&before.echoed))
        && stands(body(&now.readied), body(&before.readied))
        && stands(now.echoed_opening.as_ref(), before.echoed_opening.as_ref())
        && stands(
            now.readied_opening.as_ref(),
            before.readied_opening.as_ref(),
        )
        && (now.delivered || !before.delivered)
        && (!before.refused || (now.refused && now.echoed_opening.is_none()))
}
