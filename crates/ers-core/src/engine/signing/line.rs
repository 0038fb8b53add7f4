//! Requests that wait for the same thing. Their requesters take turns, so that a few of one never
//! wait behind thousands of another.

use std::collections::VecDeque;

use super::queue::Request;
use crate::{RequestId, SignRequest};

/// The requests of each requester, in the order in which they came. None is empty, and the first
/// has its turn.
#[derive(Default)]
pub(super) struct Line(VecDeque<VecDeque<Request>>);

impl Line {
    fn own(&mut self, (_, request): &Request) -> &mut VecDeque<Request> {
        let is_own = |own: &VecDeque<Request>| own[0].1.requester == request.requester;
        let index = self.0.iter().position(is_own).unwrap_or_else(|| {
            self.0.push_back(VecDeque::new());
            self.0.len() - 1
        });
        &mut self.0[index]
    }

    pub(super) fn push_back(&mut self, request: Request) {
        self.own(&request).push_back(request);
    }

    /// Puts a request before the others of its requester.
    pub(super) fn push_front(&mut self, request: Request) {
        self.own(&request).push_front(request);
    }

    pub(super) fn front(&self) -> Option<&Request> {
        self.0.front()?.front()
    }

    pub(super) fn pop_front(&mut self) -> Option<Request> {
        let mut own = self.0.pop_front()?;
        let request = own.pop_front();
        self.0.extend((!own.is_empty()).then_some(own));
        request
    }

    pub(super) fn remove(&mut self, id: RequestId) -> Option<Request> {
        let mut all = self.0.iter_mut();
        let request = all.find_map(|own| own.remove(own.iter().position(|r| r.0 == id)?));
        self.0.retain(|own| !own.is_empty());
        request
    }

    pub(super) fn remove_if(&mut self, picks: impl Fn(&SignRequest) -> bool) -> Vec<Request> {
        let all = std::mem::take(&mut self.0).into_iter().flatten();
        let (picked, kept): (Vec<_>, Vec<_>) = all.partition(|(_, request)| picks(request));
        kept.into_iter().for_each(|request| self.push_back(request));
        picked
    }

    pub(super) fn len(&self) -> usize {
        self.0.iter().map(VecDeque::len).sum()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{fixture::P, testnet::Network};

    #[test]
    fn requesters_take_turns_and_each_keeps_its_order() {
        let mut line = Line::default();
        for (id, name) in (0..).zip(["a", "a", "a", "a", "", "b", "c", "b"]) {
            let mut request = Network::request(P[1], b"");
            request.requester = name.parse().ok();
            line.push_back((RequestId(id), request));
        }
        assert!(line.remove(RequestId(6)).is_some() && line.remove(RequestId(2)).is_some());
        assert!(line.remove(RequestId(6)).is_none());
        assert_eq!(line.len(), 6);
        let served = std::iter::from_fn(|| line.pop_front()).map(|(id, _)| id.0);
        assert_eq!(Vec::from_iter(served), [0, 4, 5, 1, 7, 3]);
    }
}
