//! This node's questions that are under way: sending them, again in each epoch, until they are
//! answered or the member counts as silent.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use super::{Hashing, bundle::Received};
use crate::{
    Bits, Connection, Context, Digest, Links, MemberId, MemberSet, Payload,
    engine::jobs::{Jobs, Order, Purpose, Results},
    message::{Message, Parcel},
    question::{Answer, Question, QuestionId},
};

/// How long a member is waited for whose link is not up.
const UNREACHABLE: Duration = Duration::from_secs(5);
/// How long an answer may take. Each MiB that the member must read or move adds a second.
const PATIENCE: Duration = Duration::from_secs(30);
/// How often a question is put, since each new epoch loses it.
const MAX_TRIES: u32 = 8;

/// Who waits for an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Owner {
    Learner,
    Survey,
    Inquiry,
}

/// How a question has ended.
#[derive(Debug)]
pub(super) enum Reply {
    Answer(Answer),
    Documents(Received),
    /// Whether the member's fingerprint is that of the bytes which the question was put with.
    Fingerprint(bool),
    /// Those bytes cannot be read here any more.
    Unreadable,
    /// No answer came in time, or none that could be read.
    Silence,
}

enum State {
    /// It waits for the link.
    Unsent,
    /// The bytes that go with it are being digested for the link.
    Digesting,
    Sent,
    /// The member has given this fingerprint, and our bytes are being digested to compare.
    Comparing(Bits),
}

struct Pending {
    owner: Owner,
    peer: MemberId,
    question: Question,
    /// What is sent along, or what a fingerprint is compared with.
    payload: Option<Payload>,
    /// The bytes that the member must read or move.
    bytes: u64,
    state: State,
    since: Option<Duration>,
    tries: u32,
}

impl Pending {
    fn sends_bytes(&self) -> Option<&Payload> {
        let compared = matches!(self.question, Question::Fingerprint(_));
        self.payload.as_ref().filter(|_| !compared)
    }

    fn digest(&self, links: &Links, jobs: &mut Jobs, id: QuestionId, payload: &Payload) {
        let order = Order::new(payload, []).digests(links, MemberSet::from_iter([self.peer]));
        jobs.start(Purpose::Witness(Hashing::Question(id)), order);
    }

    fn send(&mut self, cx: &Context, links: &mut Links, id: QuestionId, digest: Option<Digest>) {
        let payload = self.payload.clone().zip(digest);
        let message = Message::Question(id, payload.is_some(), self.question.encode());
        links.send(cx, self.peer, Parcel { message, payload });
        (self.state, self.since) = (State::Sent, Some(cx.now.steady));
    }

    /// When the member counts as silent, unless this node itself is still at work.
    fn deadline(&self, cx: &Context, links: &Links) -> Option<Duration> {
        let since = self.since.unwrap_or(cx.now.steady);
        // Slow links are no fault of the member's.
        let short = if links.is_short_of_key(cx) { 4 } else { 1 };
        match self.state {
            State::Unsent => Some(since + short * UNREACHABLE),
            State::Sent => Some(since + short * PATIENCE + Duration::from_secs(self.bytes >> 20)),
            State::Digesting | State::Comparing(_) => None,
        }
    }
}

#[derive(Default)]
pub(super) struct Questions {
    last: QuestionId,
    pending: BTreeMap<QuestionId, Pending>,
    replies: BTreeMap<Owner, VecDeque<(MemberId, Reply)>>,
}

impl Questions {
    /// Asks a member. Exactly one reply follows.
    pub(super) fn put(
        &mut self,
        owner: Owner,
        peer: MemberId,
        question: Question,
        payload: Option<Payload>,
    ) {
        let bytes = payload.as_ref().map_or(0, |payload| payload.length());
        self.put_for_bytes(owner, peer, question, payload, bytes);
    }

    /// The same for a question whose answer may take the time for so many bytes.
    pub(super) fn put_for_bytes(
        &mut self,
        owner: Owner,
        peer: MemberId,
        question: Question,
        payload: Option<Payload>,
        bytes: u64,
    ) {
        let pending = Pending {
            owner,
            peer,
            question,
            payload,
            bytes,
            state: State::Unsent,
            since: None,
            tries: 0,
        };
        self.pending.insert(self.last.advance(), pending);
    }

    pub(super) fn take(&mut self, owner: Owner) -> Option<(MemberId, Reply)> {
        self.replies.get_mut(&owner)?.pop_front()
    }

    /// Drops an owner's questions, and the replies that it has not taken.
    pub(super) fn withdraw(&mut self, owner: Owner) {
        self.pending.retain(|_, pending| pending.owner != owner);
        self.replies.remove(&owner);
    }

    /// Gives up on those that are overdue.
    pub(super) fn expire(&mut self, cx: &Context, links: &Links) {
        let overdue = |pending: &Pending| match pending.state {
            State::Unsent if links[pending.peer].is_up() => pending.tries == MAX_TRIES,
            _ => pending.deadline(cx, links).is_some_and(|at| cx.is_due(at)),
        };
        let overdue = self.pending.iter().filter(|(_, pending)| overdue(pending));
        for id in Vec::from_iter(overdue.map(|(&id, _)| id)) {
            self.end(id, Reply::Silence);
        }
    }

    /// Sends those whose link is up, and sets the alarm for the others.
    pub(super) fn send(&mut self, cx: &Context, links: &mut Links, jobs: &mut Jobs) {
        for (&id, pending) in &mut self.pending {
            pending.since.get_or_insert(cx.now.steady);
            if matches!(pending.state, State::Unsent) && links[pending.peer].is_up() {
                pending.tries += 1;
                if let Some(payload) = pending.sends_bytes() {
                    pending.digest(links, jobs, id, payload);
                    pending.state = State::Digesting;
                } else {
                    pending.send(cx, links, id, None);
                }
            }
            if let Some(at) = pending.deadline(cx, links) {
                cx.wake_at(at);
            }
        }
    }

    /// Takes an answer, and says whether it could be read. One that nobody waits for is not looked at.
    pub(super) fn on_answer(
        &mut self,
        from: MemberId,
        id: QuestionId,
        text: &[u8],
        bytes: Option<Received>,
    ) -> bool {
        if self.awaited(from, id).is_none() {
            return true;
        }
        let reply = match (Answer::decode(text), bytes) {
            (Some(Answer::Documents), Some(bytes)) => Reply::Documents(bytes),
            (Some(answer), None) => Reply::Answer(answer),
            _ => Reply::Silence,
        };
        let readable = !matches!(reply, Reply::Silence);
        self.end(id, reply);
        readable
    }

    pub(super) fn on_fingerprint(
        &mut self,
        links: &Links,
        jobs: &mut Jobs,
        (from, id): (MemberId, QuestionId),
        fingerprint: Bits,
    ) {
        if let Some(pending) = self.awaited(from, id)
            && let (Question::Fingerprint(_), Some(payload)) = (&pending.question, &pending.payload)
        {
            pending.digest(links, jobs, id, payload);
            pending.state = State::Comparing(fingerprint);
        }
    }

    pub(super) fn on_digested(
        &mut self,
        cx: &Context,
        links: &mut Links,
        id: QuestionId,
        mut hashed: Results,
    ) {
        let Some(pending) = self.pending.get_mut(&id) else {
            return;
        };
        let link = &links[pending.peer];
        let current = |(connection, _): &(Connection, Digest)| link.carries(*connection);
        match (
            hashed.digests.pop().filter(current),
            &pending.state,
            &pending.question,
        ) {
            _ if hashed.damaged => self.end(id, Reply::Unreadable),
            (Some((_, digest)), State::Digesting, _) => pending.send(cx, links, id, Some(digest)),
            (Some((_, digest)), State::Comparing(theirs), Question::Fingerprint(names)) => {
                let ours = link.epoch().map(|epoch| epoch.auth.attest(names, &digest));
                let same = ours.as_ref() == Some(theirs);
                self.end(id, Reply::Fingerprint(same));
            }
            _ => (pending.state, pending.since) = (State::Unsent, None),
        }
    }

    /// What was sent in that epoch is sent again. A job that is under way finds out by itself.
    pub(super) fn on_link_down(&mut self, peer: MemberId) {
        for pending in self.pending.values_mut().filter(|p| p.peer == peer) {
            if matches!(pending.state, State::Sent) {
                (pending.state, pending.since) = (State::Unsent, None);
            }
        }
    }

    fn awaited(&mut self, from: MemberId, id: QuestionId) -> Option<&mut Pending> {
        let sent = |pending: &&mut Pending| matches!(pending.state, State::Sent);
        self.pending
            .get_mut(&id)
            .filter(|p| p.peer == from)
            .filter(sent)
    }

    fn end(&mut self, id: QuestionId, reply: Reply) {
        if let Some(Pending { owner, peer, .. }) = self.pending.remove(&id) {
            self.replies
                .entry(owner)
                .or_default()
                .push_back((peer, reply));
        }
    }
}

impl QuestionId {
    fn advance(&mut self) -> Self {
        self.0 += 1;
        *self
    }
}
