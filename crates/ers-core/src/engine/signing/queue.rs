//! The requests that wait for a slot to one presenter.

use super::line::Line;
use crate::{
    Context, RequestId, SignRequest,
    calls::{Call, Room},
};

/// A call with more bytes than this has a slot of its own, and holds up no smaller one.
const MAX_CALL_BYTES: u64 = 1 << 20;
/// The most bytes of documents in a shared slot.
const MAX_SHARED_BYTES: u64 = 4 << 20;

pub(crate) type Request = (RequestId, SignRequest);

/// What a request adds to a shared header.
pub(super) fn call<'a>(cx: &Context, request: &'a SignRequest) -> Call<'a> {
    Call {
        time: cx.now.wall,
        comment: &request.comment,
        documents: &request.documents,
    }
}

/// How the requests at the head of a queue would use a slot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// One request that cannot share.
    Alone,
    /// As many calls as fit. One that finds no company is signed as if it could not share.
    Calls,
}

#[derive(Default)]
pub(super) struct Queue {
    alone: Line,
    calls: Line,
    /// The two kinds take turns, so that neither can starve the other.
    calls_went_last: bool,
}

impl Queue {
    pub(super) fn push(&mut self, cx: &Context, request: Request) {
        self.line(cx, &request.1).push_back(request);
    }

    /// Takes a request back whose slot was given up.
    pub(super) fn put_back(&mut self, cx: &Context, request: Request) {
        self.line(cx, &request.1).push_front(request);
    }

    fn line(&mut self, cx: &Context, request: &SignRequest) -> &mut Line {
        let small = request.payload.length() <= MAX_CALL_BYTES;
        match request.share && request.send && small && cx.speaks_version_2() {
            true => &mut self.calls,
            false => &mut self.alone,
        }
    }

    pub(super) fn remove(&mut self, id: RequestId) -> Option<Request> {
        [&mut self.alone, &mut self.calls]
            .into_iter()
            .find_map(|line| line.remove(id))
    }

    pub(super) fn remove_if(&mut self, picks: impl Fn(&SignRequest) -> bool) -> Vec<Request> {
        let lines = [&mut self.alone, &mut self.calls].into_iter();
        lines.flat_map(|line| line.remove_if(&picks)).collect()
    }

    pub(super) fn len(&self) -> usize {
        self.alone.len() + self.calls.len()
    }

    /// The slots that it needs now.
    pub(super) fn slots(&self) -> usize {
        self.alone.len() + usize::from(!self.calls.is_empty())
    }

    /// Whose turn it is, if so many calls `may_start`.
    pub(super) fn next(&self, may_start: impl FnOnce(usize) -> bool) -> Option<Kind> {
        let alone = (!self.alone.is_empty()).then_some(Kind::Alone);
        let yields = self.calls.is_empty() || (self.calls_went_last && alone.is_some());
        match !yields && may_start(self.calls.len()) {
            true => Some(Kind::Calls),
            false => alone,
        }
    }

    /// The requests for the next slot, each in its turn. Calls go `together` or singly.
    pub(super) fn take(&mut self, cx: &Context, kind: Kind, together: bool) -> Vec<Request> {
        self.calls_went_last = kind == Kind::Calls;
        if kind == Kind::Alone {
            return Vec::from_iter(self.alone.pop_front());
        }
        let (mut room, mut taken) = (Room::new(&cx.roster, MAX_SHARED_BYTES), Vec::new());
        while let Some((_, request)) = self.calls.front()
            && together
            && room.take(call(cx, request), request.payload.length())
        {
            taken.extend(self.calls.pop_front());
        }
        if taken.is_empty() {
            taken.extend(self.calls.pop_front());
        }
        taken
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{P, Site},
        testnet::Network,
    };

    #[test]
    fn small_calls_go_together_and_take_turns_with_those_that_cannot_share() {
        let (cx, mut queue) = (Site::new(Policy::Sealed, 0).cx, Queue::default());
        let large = MAX_CALL_BYTES as usize;
        let sizes = [(true, large + 1), (false, 1), (true, 1)];
        for (id, (share, bytes)) in (0..).zip(sizes.into_iter().chain([(true, large); 9])) {
            let mut request = Network::request(P[1], &vec![0; bytes]);
            (request.send, request.share) = (true, share);
            queue.push(&cx, (RequestId(id), request));
        }
        assert_eq!(queue.slots(), 3);
        let slots = std::iter::from_fn(|| {
            let requests = queue.take(&cx, queue.next(|_| true)?, true);
            Some(Vec::from_iter(requests.iter().map(|(id, _)| id.0)))
        });
        assert_eq!(
            Vec::from_iter(slots),
            [&[2, 3, 4, 5][..], &[0], &[6, 7, 8, 9], &[1], &[10, 11]]
        );
    }

    #[test]
    fn one_requesters_call_gets_the_next_slot_whatever_another_has_queued() {
        for share in [false, true] {
            let (cx, mut queue) = (Site::new(Policy::Sealed, 0).cx, Queue::default());
            for id in 0..=50 {
                let mut request = Network::request(P[1], &vec![0; 1 << 19]);
                (request.send, request.share) = (true, share);
                request.requester = if id < 50 { "flood" } else { "one" }.parse().ok();
                queue.push(&cx, (RequestId(id), request));
            }
            let slots = std::iter::from_fn(|| Some(queue.take(&cx, queue.next(|_| true)?, true)));
            let served = slots.flatten().map(|(id, _)| id.0);
            assert_eq!(Vec::from_iter(served.take(3)), [0, 50, 1]);
        }
    }
}
