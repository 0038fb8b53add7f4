//! Steps 2.1 and 2.2: requests to sign, and the verdicts that receivers report back.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
};

use ers_hash::Hasher;

use super::{
    Engine,
    instance::Body,
    jobs::{Order, Purpose},
};
use crate::{
    Connection, Digest, Event, Fault, Fingerprint, Header, Job, MemberId, MemberSet, Refusal,
    RequestId, SignRequest, SlotId, SlotName, Unfit, Verdict,
    ledger::{self, Entry},
    protocol::bracha::Tally,
    protocol::signer::{self, Unfinished},
    store::{Records, StoreError, Table, Value},
};

type Request = (RequestId, SignRequest);

#[derive(Default)]
pub(super) struct Signer {
    /// The requests that wait for a slot, by presenter.
    waiting: BTreeMap<MemberId, VecDeque<Request>>,
    /// The idempotency keys of unfinished requests, each with the retries that wait behind it.
    retries: BTreeMap<String, Vec<Request>>,
    /// The slots whose documents are being hashed.
    hashing: BTreeSet<SlotId>,
    pub(super) reports: BTreeMap<SlotId, Tally<Verdict>>,
}

/// A signature whose documents are being hashed.
pub(super) struct Signing {
    id: RequestId,
    request: SignRequest,
    slot: SlotId,
    unfinished: Unfinished,
}

/// A retry whose documents are being compared with those that were signed.
pub(super) struct Replay {
    id: RequestId,
    entry: Entry,
}

impl Engine {
    /// Signs documents once a slot is ready. [`Event::Signed`] answers.
    pub fn sign(&mut self, id: RequestId, request: SignRequest) -> Result<(), StoreError> {
        if let Err(refusal) = self.admit_request(&request) {
            self.env.emit(Event::Signed(id, Err(refusal)));
            return Ok(());
        }
        if let Some(key) = &request.idempotency_key {
            if let Some(retries) = self.signer.retries.get_mut(key) {
                retries.push((id, request));
                return Ok(());
            }
            if let Some(slot) = self
                .env
                .store
                .read::<SlotName>(Table::Requests, key.as_bytes())?
            {
                return self.replay(id, request, &slot);
            }
            self.signer.retries.insert(key.clone(), Vec::new());
        }
        let presenter = request.presenter;
        let waiting = self.signer.waiting.entry(presenter).or_default();
        waiting.push_back((id, request));
        let ahead = waiting.len() - 1;
        self.expect_use(presenter, ahead);
        Ok(())
    }

    /// Withdraws a request to sign, and says whether that came in time to spend no slot.
    pub fn cancel(&mut self, id: RequestId) -> Result<bool, StoreError> {
        for retries in self.signer.retries.values_mut() {
            if let Some(position) = retries.iter().position(|(other, _)| *other == id) {
                retries.remove(position);
                return Ok(true);
            }
        }
        let withdrawn = self.signer.waiting.values_mut().find_map(|queue| {
            let position = queue.iter().position(|(other, _)| *other == id)?;
            queue.remove(position)
        });
        let Some((_, request)) = withdrawn else {
            return Ok(false);
        };
        self.release_retries(&request)?;
        Ok(true)
    }

    fn admit_request(&self, request: &SignRequest) -> Result<(), Refusal> {
        if request.presenter == self.env.me || !self.env.roster.has(request.presenter) {
            return Err(Refusal::NoSuchPresenter);
        }
        self.env
            .roster
            .admit(&request.documents, &request.comment)?;
        let declared: u64 = request
            .documents
            .iter()
            .map(|document| document.length)
            .sum();
        if declared == request.payload.length() {
            Ok(())
        } else {
            Err(Unfit::WrongLength.into())
        }
    }

    fn release_retries(&mut self, request: &SignRequest) -> Result<(), StoreError> {
        let retries = request
            .idempotency_key
            .as_ref()
            .and_then(|key| self.signer.retries.remove(key));
        retries
            .into_iter()
            .flatten()
            .try_for_each(|(id, retry)| self.sign(id, retry))
    }

    fn replay(
        &mut self,
        id: RequestId,
        request: SignRequest,
        slot: &SlotName,
    ) -> Result<(), StoreError> {
        let entry = ledger::entry(&mut *self.env.store, slot)?
            .ok_or(StoreError::Damaged(Table::Requests))?;
        let header = &entry.envelope.header;
        let asked = (
            self.env.roster.name(request.presenter),
            &request.comment,
            &request.documents,
        );
        if asked != (&header.slot.presenter, &header.comment, &header.documents) {
            self.env.emit(Event::Signed(id, Err(Refusal::KeyReused)));
            return Ok(());
        }
        let documents = Some(Job::lengths(&request.documents));
        let order = Order {
            documents,
            ..Order::digests(request.payload, MemberSet::default())
        };
        self.order(Purpose::Replay(Replay { id, entry }), order);
        Ok(())
    }

    pub(super) fn on_replayed(
        &mut self,
        Replay { id, entry }: Replay,
        fingerprints: &[Fingerprint],
    ) {
        let answer = if entry.fingerprints == fingerprints {
            Ok(entry.envelope)
        } else {
            Err(Refusal::KeyReused)
        };
        self.env.emit(Event::Signed(id, answer));
    }

    pub(super) fn advance_signer(&mut self) -> Result<(), StoreError> {
        for (presenter, mut queue) in std::mem::take(&mut self.signer.waiting) {
            while !queue.is_empty()
                && let Some(spare) = self.take_slot(presenter)?
                && let Some((id, request)) = queue.pop_front()
            {
                self.start_signing(id, request, spare)?;
            }
            if !queue.is_empty() {
                self.signer.waiting.insert(presenter, queue);
            }
        }
        let waiting = self
            .signer
            .waiting
            .iter()
            .map(|(&presenter, queue)| (presenter, queue.len()))
            .collect();
        self.deal(&waiting)?;
        self.advance_handing()
    }

    fn start_signing(
        &mut self,
        id: RequestId,
        request: SignRequest,
        spare: super::dealer::Spare,
    ) -> Result<(), StoreError> {
        let roster = self.env.roster.clone();
        let (parameters, slot) = (roster.parameters(), spare.slot);
        let header = Header {
            network: roster.network().clone(),
            slot: slot.name(&roster),
            time: self.env.now.wall,
            expires: spare.expires,
            comment: request.comment.clone(),
            documents: request.documents.clone(),
        };
        let keys = (spare.key, spare.delivery_key);
        let (unfinished, hashers) =
            signer::begin(parameters, header, keys, &mut *self.env.entropy)?;
        let order = Order {
            payload: request.payload.clone(),
            hashers,
            links: request
                .send
                .then_some(request.presenter)
                .into_iter()
                .collect(),
            documents: Some(Job::lengths(&request.documents)),
        };
        self.signer.hashing.insert(slot);
        let signing = Signing {
            id,
            request,
            slot,
            unfinished,
        };
        self.order(Purpose::Sign(signing), order);
        Ok(())
    }

    pub(super) fn on_signed(
        &mut self,
        signing: Signing,
        hashers: Vec<Hasher>,
        fingerprints: Vec<Fingerprint>,
        digests: Vec<(Connection, Digest)>,
    ) -> Result<(), StoreError> {
        let Signing {
            id,
            request,
            slot,
            unfinished,
        } = signing;
        let envelope = Arc::new(signer::sign(self.env.parameters(), unfinished, hashers));

        let mut entry = Entry {
            sequence: 0,
            recorded: self.env.now.wall,
            policy: self.env.roster.terms().policy,
            envelope: envelope.clone(),
            verdict: None,
            fingerprints,
            payload: request
                .send
                .then(|| self.env.store.keep(&request.payload))
                .transpose()?,
        };
        self.journal.append(&mut *self.env.store, &mut entry)?;
        self.env
            .store
            .put(Table::Awaiting, &slot.key(), Value::default())?;
        if let Some(key) = &request.idempotency_key {
            self.env
                .store
                .write(Table::Requests, key.as_bytes(), &envelope.header.slot)?;
        }
        self.env.must_sync = true;
        if let Some(kept) = entry.payload {
            self.start_handing(
                slot,
                Body {
                    envelope: envelope.clone(),
                    payload: request.payload.clone(),
                },
                kept,
                digests,
            )?;
        }
        self.env.emit(Event::Signed(id, Ok(envelope)));
        self.env.emit(Event::Recorded(entry));
        self.signer.hashing.remove(&slot);
        self.release_retries(&request)?;
        self.count_reports(slot)
    }

    pub(super) fn on_report(
        &mut self,
        from: MemberId,
        slot: SlotId,
        verdict: Verdict,
    ) -> Result<(), StoreError> {
        let open = self.signer.reports.contains_key(&slot)
            || self.signer.hashing.contains(&slot)
            || (!self.recent.contains(slot)
                && (self.env.store.contains(Table::Awaiting, &slot.key())?
                    || self.dealer.has_spare(slot)));
        if !open {
            self.acknowledge(from, slot);
            return Ok(());
        }
        if self
            .signer
            .reports
            .entry(slot)
            .or_default()
            .record(from, verdict)
            .is_err()
        {
            self.env.blame(from, Fault::DoubleVote);
        }
        self.count_reports(slot)
    }

    /// Takes t + 1 matching reports as this node's own verdict, since one of them is honest.
    fn count_reports(&mut self, slot: SlotId) -> Result<(), StoreError> {
        let Some(reports) = self
            .signer
            .reports
            .get(&slot)
            .filter(|_| !self.signer.hashing.contains(&slot))
        else {
            return Ok(());
        };
        let Some(&verdict) = reports.reaching(self.env.parameters().tolerated() + 1) else {
            return Ok(());
        };
        let reporters = reports.voters();
        self.signer.reports.remove(&slot);
        if let Some(mut entry) = ledger::entry(&mut *self.env.store, &slot.name(&self.env.roster))?
        {
            (entry.verdict, entry.recorded) = (Some(verdict), self.env.now.wall);
            self.journal.append(&mut *self.env.store, &mut entry)?;
            self.env.store.delete(Table::Awaiting, &slot.key())?;
            self.stop_handing(slot)?;
            self.forget_shares(slot)?;
            self.env.must_sync = true;
            self.env.emit(Event::Recorded(entry));
        } else {
            // The presenter has opened a slot that we had not used, so its key is public.
            self.discard_spares(|spare| spare.slot == slot);
        }
        self.recent.insert(slot);
        reporters
            .iter()
            .for_each(|peer| self.acknowledge(peer, slot));
        Ok(())
    }
}
