//! The people at the nodes. They ask for signatures, carry them to presenters, and ask again
//! when their node has crashed.

use std::sync::Arc;

use ers_core::{
    Document, Envelope, Event, MemberId, Payload, Policy, Refusal, RequestId, SignRequest,
    testnet::Lane,
};
use rand::{Rng, RngCore};

use super::{
    agenda::{Happening, MILLISECOND, SECOND, Time},
    marks::Mark,
    media::{bytes_of, file},
    report::{Check, Checked},
    scenario::pick,
    wires::flipped,
    world::World,
};

/// The ID of requests that are meant to be refused, or whose answer does not matter.
pub(super) const STRAY: RequestId = RequestId(u64::MAX);

pub(super) struct Request {
    pub(super) lane: Lane,
    /// Its comment is its place among the requests.
    pub(super) request: SignRequest,
    /// Whether it was made after the faults, when it cannot expire by waiting.
    pub(super) probe: bool,
    pub(super) signed: Option<Arc<Envelope>>,
    /// Whether its signer has lost its idempotency key, so that its user does not ask again.
    pub(super) abandoned: bool,
    /// Whether its user has withdrawn it in time, so that it must never be signed.
    pub(super) withdrawn: bool,
    /// In the runs that share slots, the signer's copy from each time that it was asked.
    pub(super) uploads: Vec<Payload>,
    sign_at: Time,
    present_at: Option<Time>,
}

#[derive(Default)]
pub(super) struct Users {
    pub(super) requests: Vec<Request>,
}

impl Users {
    pub(super) fn count(&self) -> usize {
        self.requests.len()
    }

    pub(super) fn uploads(&self, signer: MemberId) -> Vec<Payload> {
        let own = self.requests.iter().filter(|r| r.lane.signer == signer);
        own.flat_map(|request| request.uploads.clone()).collect()
    }

    pub(super) fn give_up_on(&mut self, signer: MemberId, now: Time) {
        for request in self.requests.iter_mut().filter(|r| r.lane.signer == signer) {
            request.abandoned |= request.sign_at <= now;
        }
    }
}

impl World<'_> {
    pub(super) fn plan_request(&mut self, time: Time, lane: Lane, probe: bool) {
        let index = self.users.count();
        // A collision takes two blocks of the first document.
        let mut lengths = vec![self.random.random_range(32..100)];
        if self.random.random_bool(0.1) {
            lengths.extend([0, self.random.random_range(0..1000)]);
        }
        if self.scenario.bulky && index == 0 {
            lengths.resize(64 * self.scenario.roster.parameters().window(), 0);
        }
        let mut bytes = vec![0; lengths.iter().sum::<u64>() as usize];
        self.random.fill_bytes(&mut bytes);
        let documents = lengths
            .into_iter()
            .zip((b'a'..=b'z').cycle())
            .map(|(length, name)| Document {
                name: vec![name],
                length,
            });
        let mut request =
            SignRequest::new(lane.presenter, documents.collect(), Payload::new(bytes));
        request.comment = index.to_string();
        request.idempotency_key = Some(index.to_string());
        request.send = self
            .random
            .random_bool(if self.scenario.expiring { 0.3 } else { 0.7 });
        if let Some(sharing) = self.scenario.sharing {
            request.share = self.random.random_bool(sharing.chance);
            request.send |= request.share && self.random.random_bool(0.8);
        }
        self.users.requests.push(Request {
            lane,
            request,
            probe,
            signed: None,
            abandoned: false,
            withdrawn: false,
            uploads: Vec::new(),
            sign_at: time,
            present_at: None,
        });
        self.agenda.at(time, lane.signer, Happening::Sign(index));
    }

    /// Asks a member that has just started again for everything that it was asked before.
    pub(super) fn retry_requests(&mut self, member: MemberId) {
        self.retry(member, self.agenda.now(), |_| true);
    }

    fn retry(&mut self, member: MemberId, time: Time, picks: impl Fn(&Request) -> bool) {
        let now = self.agenda.now();
        for (index, request) in self
            .users
            .requests
            .iter()
            .enumerate()
            .filter(|(_, r)| picks(r))
        {
            if request.lane.signer == member && request.sign_at <= now {
                self.agenda.at(time, member, Happening::Sign(index));
            }
            if request.lane.presenter == member && request.present_at.is_some_and(|at| at <= now) {
                self.agenda.at(time, member, Happening::Present(index));
            }
        }
    }

    pub(super) fn sign(&mut self, index: usize) -> Checked {
        let Request {
            lane,
            request,
            abandoned: false,
            withdrawn: false,
            ..
        } = &self.users.requests[index]
        else {
            return Ok(());
        };
        let (signer, mut request) = (lane.signer, request.clone());
        if self.scenario.sharing.is_some() {
            return self.call(index, request);
        }
        request.payload = file(&bytes_of(&request.payload));
        Ok(self.input(signer).sign(RequestId(index as u64), request)?)
    }

    pub(super) fn present(&mut self, index: usize) -> Checked {
        let request = &self.users.requests[index];
        let (presenter, payload) = (
            request.lane.presenter,
            file(&bytes_of(&request.request.payload)),
        );
        let Some(envelope) = request.signed.clone() else {
            return Ok(());
        };
        // Under `paper` nothing tells a wrong file from the right one.
        if self.scenario.roster.terms().policy != Policy::Paper && self.random.random_bool(0.2) {
            let wrong = Payload::new(flipped(&bytes_of(&payload), &mut self.random));
            self.input(presenter)
                .present(STRAY, envelope.clone(), wrong)?;
        }
        Ok(self
            .input(presenter)
            .present(RequestId(index as u64), envelope, payload)?)
    }

    pub(super) fn tell_user(&mut self, member: MemberId, event: Event) -> Checked {
        match event {
            Event::Signed(STRAY, answer) => {
                self.marks.set(Mark::CallRefused);
                let detail = || "a call that had to be refused got a signature".to_owned();
                Check::Forgery.require(answer.is_err(), detail)?;
            }
            Event::Signed(RequestId(index), Ok(envelope)) => {
                self.on_signed(index as usize, envelope)?;
            }
            Event::Signed(RequestId(index), Err(refusal)) => {
                self.on_refused(index as usize, &refusal)?;
            }
            Event::Presented(STRAY, Err(Refusal::Mismatch)) => self.marks.set(Mark::Mismatch),
            Event::Presented(STRAY, _) => {}
            Event::Presented(RequestId(index), Err(Refusal::Busy))
                if self
                    .scenario
                    .promises_progress(self.users.requests[index as usize].lane) =>
            {
                self.agenda
                    .after(SECOND, member, Happening::Present(index as usize));
            }
            Event::Presented(RequestId(index), Err(Refusal::Expired(_))) => {
                self.marks.set(Mark::Expired);
                // The user comes back once the presenter's calendar has been set right.
                if self.agenda.now() <= self.scenario.calm && !self.scenario.expiring {
                    let later = self.scenario.calm + 1;
                    self.agenda
                        .at(later, member, Happening::Present(index as usize));
                }
            }
            // Where the node has the only copy, its user brings the documents again.
            Event::Damaged(slot) => {
                let within = |e: &Arc<Envelope>| {
                    let shared = e.header.slot.shared_slot();
                    e.header.slot == slot || shared.is_some_and(|(shared, _)| shared == slot)
                };
                let signed = |r: &Request| r.signed.as_ref().is_none_or(within);
                self.retry(member, self.agenda.now(), signed);
                // What a caller brings may be damaged in turn, until the faults end.
                if self.scenario.sharing.is_some() {
                    self.retry(member, self.scenario.calm, signed);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn on_signed(&mut self, index: usize, envelope: Arc<Envelope>) -> Checked {
        let request = &mut self.users.requests[index];
        if let Some(earlier) = &request.signed {
            let shared = envelope.header.slot.shared_slot();
            self.marks
                .set(shared.map_or(Mark::Retried, |_| Mark::CallRetried));
            let detail = || format!("request {index} got two different signatures");
            return Check::Durability.require(*earlier == envelope, detail);
        }
        request.signed = Some(envelope.clone());
        let (lane, send, probe) = (request.lane, request.request.send, request.probe);
        // Few moments lie between a signature and its verdict, so some backups are put there.
        if self.scenario.forgetful().contains(lane.signer) && self.random.random() {
            self.back_up(lane.signer);
        }
        self.after_call(index);
        self.abuse_signature(lane, &envelope)?;
        if send {
            return Ok(());
        }
        let mut delay = pick(&mut self.random, &[0, 5, 500]) * MILLISECOND;
        if self.scenario.expiring && !probe && self.random.random_bool(0.7) {
            self.marks.set(Mark::AtExpiry);
            let left = envelope
                .header
                .expires
                .0
                .saturating_sub(self.clock(lane.signer).wall.0);
            delay =
                (left * SECOND).saturating_sub(SECOND) + self.random.random_range(0..2 * SECOND);
        }
        self.users.requests[index].present_at = Some(self.agenda.now() + delay);
        self.agenda
            .after(delay, lane.presenter, Happening::Present(index));
        Ok(())
    }
}
