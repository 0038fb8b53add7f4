//! Requests to sign, from their arrival until they get a slot, and their retries.

use std::collections::BTreeMap;

use super::queue::{Kind, Queue, Request};
use crate::{
    Context, Disk, Event, Fallible, Header, MemberId, MemberSet, Outputs, Payload, Refusal,
    RequestId, Rows, SignRequest, SlotName, Unfit,
    engine::jobs::{Jobs, Order, Purpose, Results},
    ledger::Entry,
    store::{StoreError, Table},
};

pub(super) const IDEMPOTENCY_KEYS: Rows<SlotName> = Rows::new(Table::Requests);

#[derive(Default)]
pub(crate) struct Requests {
    /// The requests that wait for a slot, by presenter.
    waiting: BTreeMap<MemberId, Queue>,
    /// The idempotency keys of unfinished requests, each with the retries that wait behind it.
    retries: BTreeMap<String, Vec<Request>>,
}

/// A retry whose documents are being compared with those that were signed.
pub(crate) struct Replay(RequestId, Entry, Payload);

impl Replay {
    /// The answer, and the entry with the retry's documents if they are those that were signed.
    pub(crate) fn answer(self, hashed: &Results) -> (Event, Option<(Entry, Payload)>) {
        let Self(id, entry, payload) = self;
        let refusal = if hashed.damaged {
            Refusal::Damaged
        } else {
            Refusal::KeyReused
        };
        let same = entry.fingerprints == hashed.fingerprints;
        let answer = same.then(|| entry.envelope.clone()).ok_or(refusal);
        (Event::Signed(id, answer), same.then_some((entry, payload)))
    }
}

impl Requests {
    /// Takes a request, and says whether one more slot is needed now.
    pub(crate) fn submit(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        jobs: &mut Jobs,
        out: &mut Outputs,
        (id, request): Request,
    ) -> Fallible<bool> {
        if let Err(refusal) = check(cx, &request) {
            out.emit(Event::Signed(id, Err(refusal)));
            return Ok(false);
        }
        if let Some(key) = &request.idempotency_key {
            if let Some(retries) = self.retries.get_mut(key) {
                retries.push((id, request));
                return Ok(false);
            }
            if let Some(slot) = IDEMPOTENCY_KEYS.get(disk, key)? {
                let entry = disk
                    .signature(&slot)?
                    .ok_or(StoreError::Damaged(Table::Requests))?;
                if asks_for(cx, &request, &entry.envelope.header) {
                    let order = Order::new(&request.payload, []).fingerprints(&request.documents);
                    jobs.start(Purpose::Replay(Replay(id, entry, request.payload)), order);
                } else {
                    out.emit(Event::Signed(id, Err(Refusal::KeyReused)));
                }
                return Ok(false);
            }
            self.retries.insert(key.clone(), Vec::new());
        }
        let queue = self.waiting.entry(request.presenter).or_default();
        let before = queue.slots();
        queue.push(cx, (id, request));
        Ok(queue.slots() > before)
    }

    /// Withdraws a request that has no slot yet, and returns the retries to submit in its place.
    pub(crate) fn cancel(&mut self, id: RequestId) -> Option<Vec<Request>> {
        for retries in self.retries.values_mut() {
            if let Some(position) = retries.iter().position(|(other, _)| *other == id) {
                retries.remove(position);
                return Some(Vec::new());
            }
        }
        let (_, request) = self
            .waiting
            .values_mut()
            .find_map(|queue| queue.remove(id))?;
        Some(self.take_retries(&request))
    }

    /// Moves the requests that take any presenter to the one that stands in for theirs. For each
    /// slot that is newly needed, it returns the presenter and how many are needed before it.
    pub(crate) fn redirect(
        &mut self,
        cx: &Context,
        stand_in: impl Fn(MemberId) -> MemberId,
    ) -> Vec<(MemberId, usize)> {
        let mut moved = Vec::new();
        for (&presenter, queue) in &mut self.waiting {
            let other = stand_in(presenter);
            if other != presenter {
                let taken = queue.remove_if(|request| request.any_presenter);
                moved.extend(taken.into_iter().map(|request| (other, request)));
            }
        }
        let mut needed = Vec::new();
        for (presenter, (id, mut request)) in moved {
            request.presenter = presenter;
            let queue = self.waiting.entry(presenter).or_default();
            let before = queue.slots();
            queue.push(cx, (id, request));
            needed.extend((queue.slots() > before).then_some((presenter, before)));
        }
        needed
    }

    /// The retries that waited for a request to end.
    pub(crate) fn take_retries(&mut self, request: &SignRequest) -> Vec<Request> {
        let key = request.idempotency_key.as_ref();
        key.and_then(|key| self.retries.remove(key))
            .unwrap_or_default()
    }

    pub(crate) fn count(&self) -> usize {
        self.waiting.values().map(Queue::len).sum()
    }

    pub(crate) fn presenters(&self) -> MemberSet {
        self.waiting.keys().copied().collect()
    }

    /// The slots that are needed now for a presenter.
    pub(crate) fn waiting_for(&self, presenter: MemberId) -> usize {
        self.waiting.get(&presenter).map_or(0, Queue::slots)
    }

    /// How the next slot for a presenter would be used, if so many calls `may_start`.
    pub(crate) fn next(
        &self,
        presenter: MemberId,
        may_start: impl FnOnce(usize) -> bool,
    ) -> Option<Kind> {
        self.waiting.get(&presenter)?.next(may_start)
    }

    /// The requests for that slot. Calls go `together` or singly.
    pub(crate) fn take(
        &mut self,
        cx: &Context,
        presenter: MemberId,
        kind: Kind,
        together: bool,
    ) -> Vec<Request> {
        let queue = self.waiting.entry(presenter).or_default();
        queue.take(cx, kind, together)
    }

    /// Takes back the calls of a shared slot in which some documents were unreadable. Those that lie
    /// on the disk go alone next time, so that only the damaged ones fail.
    pub(crate) fn put_back(&mut self, cx: &Context, calls: Vec<Request>) {
        for (id, mut request) in calls.into_iter().rev() {
            request.share = request.payload.is_in_memory();
            let queue = self.waiting.entry(request.presenter).or_default();
            queue.put_back(cx, (id, request));
        }
    }
}

fn check(cx: &Context, request: &SignRequest) -> Result<(), Refusal> {
    if !cx.peers().contains(request.presenter) {
        return Err(Refusal::NoSuchPresenter);
    }
    cx.roster.admit(&request.documents, &request.comment)?;
    let declared: u64 = request.documents.iter().map(|d| d.length).sum();
    let complete = declared == request.payload.length();
    Ok(complete.then_some(()).ok_or(Unfit::WrongLength)?)
}

fn asks_for(cx: &Context, request: &SignRequest, signed: &Header) -> bool {
    (request.any_presenter || *cx.roster.name(request.presenter) == signed.slot.presenter)
        && request.comment == signed.comment
        && request.documents == signed.documents
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        engine::signing::{Signing, dealer::UsedSlot},
        fixture::{P, Site, slot},
        testnet::Network,
    };

    fn submit(site: &mut Site, requests: &mut Requests, id: u64, bytes: &[u8]) -> bool {
        let mut request = Network::request(P[1], bytes);
        request.idempotency_key = Some("key".to_owned());
        requests
            .submit(
                &site.cx,
                &mut site.disk,
                &mut site.jobs,
                &mut site.out,
                (RequestId(id), request),
            )
            .unwrap()
    }

    #[test]
    fn a_retry_waits_behind_its_request_and_takes_its_place_if_that_is_cancelled() {
        let (mut site, mut requests) = (Site::new(Policy::Sealed, 0), Requests::default());
        assert!(
            submit(&mut site, &mut requests, 1, b"yes")
                && !submit(&mut site, &mut requests, 2, b"yes")
        );
        assert_eq!(requests.waiting_for(P[1]), 1);
        assert!(matches!(
            requests.cancel(RequestId(1)).unwrap()[..],
            [(RequestId(2), _)]
        ));
        assert!(requests.cancel(RequestId(1)).is_none());
    }

    #[test]
    fn a_used_key_gives_the_same_signature_for_the_same_bytes_only() {
        let (mut site, mut requests) = (Site::new(Policy::Sealed, 0), Requests::default());
        assert!(submit(&mut site, &mut requests, 1, b"yes"));
        let slot = UsedSlot {
            id: slot(0),
            keys: Default::default(),
            expires: site.cx.now.wall,
        };
        let taken = (
            Kind::Alone,
            requests.take(&site.cx, P[1], Kind::Alone, false),
        );
        let outbox = (&site.links, &mut site.jobs);
        Signing::start(&site.cx, outbox, &mut site.entropy, slot, taken).unwrap();
        let Some((Purpose::Sign(signing), hashed)) = site.hash().pop() else {
            panic!("nothing is signed")
        };
        let signed = signing.finish(&site.cx, &mut site.disk, hashed);
        let ((_, request), entry) = signed.unwrap().answers.remove(0);
        requests.take_retries(&request);
        for (bytes, expected) in [
            (b"yes", Ok(entry.envelope)),
            (b"no!", Err(Refusal::KeyReused)),
        ] {
            assert!(!submit(&mut site, &mut requests, 2, bytes));
            let Some((Purpose::Replay(replay), hashed)) = site.hash().pop() else {
                panic!("nothing is compared")
            };
            assert!(
                matches!(replay.answer(&hashed).0, Event::Signed(_, answer) if answer == expected)
            );
        }
    }
}
