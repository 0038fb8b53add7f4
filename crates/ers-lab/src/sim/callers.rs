//! What users do besides in the runs that share slots: they withdraw calls, make calls that must
//! be refused, and ask again for what has been signed.

use ers_core::{Payload, Refusal, RequestId, SignRequest};
use rand::Rng;

use super::{
    agenda::{Happening, MILLISECOND},
    marks::Mark,
    media::{bytes_of, file, is_damaged},
    report::{Check, Checked},
    scenario::pick,
    users::STRAY,
    wires::flipped,
    world::World,
};

impl World<'_> {
    /// Submits a call as the daemon does, with the fingerprints that its upload had on arrival.
    pub(super) fn call(&mut self, index: usize, mut request: SignRequest) -> Checked {
        let (signer, bytes) = (
            self.users.requests[index].lane.signer,
            bytes_of(&request.payload),
        );
        let (fresh, mut rest) = (self.engine(signer).fingerprinter(), &bytes[..]);
        let fingerprints = request.documents.iter().map(|document| {
            let (mut hasher, length) = (fresh.clone(), document.length as usize);
            hasher.update(&rest[..length]);
            rest = &rest[length..];
            hasher.finish()
        });
        let fingerprints = fingerprints.collect();
        request.payload = file(&bytes).expecting(fresh.into(), fingerprints);
        if self.disk_fails(signer, 0.5) {
            self.marks.set(Mark::SpoolDamage);
            self.damage(signer, &request.payload);
        }
        let asked = &mut self.users.requests[index];
        asked.uploads.push(request.payload.clone());
        if !asked.probe && asked.uploads.len() == 1 && self.random.random_bool(0.12) {
            let patience = pick(&mut self.random, &[0, 0, 1, 10]) * MILLISECOND;
            self.agenda
                .after(patience, signer, Happening::Cancel(index));
        }
        if self.random.random_bool(0.15) {
            // It has the key of a good call, and other bytes or too many.
            let (mut bad, mut bytes) = (request.clone(), flipped(&bytes, &mut self.random));
            bytes.extend(asked.signed.is_none().then_some(0));
            bad.payload = Payload::new(bytes);
            self.input(signer).sign(STRAY, bad)?;
        }
        Ok(self.input(signer).sign(RequestId(index as u64), request)?)
    }

    /// If that comes too late, the user takes the signature after all.
    pub(super) fn cancel(&mut self, index: usize) -> Checked {
        let request = &self.users.requests[index];
        let (signer, id) = (request.lane.signer, RequestId(index as u64));
        if request.uploads.len() == 1 && self.input(signer).cancel(id)? {
            self.marks.set(Mark::Withdrawn);
            self.note(signer, format_args!("withdraws {index}"));
            self.users.requests[index].withdrawn = true;
        }
        Ok(())
    }

    /// Only a call whose own upload has changed may fail. Its user sends it again.
    pub(super) fn on_refused(&mut self, index: usize, refusal: &Refusal) -> Checked {
        let request = &self.users.requests[index];
        let deserved = *refusal == Refusal::Damaged && request.uploads.iter().any(is_damaged);
        Check::Progress.require(deserved, || format!("request {index}: {refusal}"))?;
        self.agenda
            .after(MILLISECOND, request.lane.signer, Happening::Sign(index));
        Ok(())
    }

    /// A call has been answered for the first time.
    pub(super) fn after_call(&mut self, index: usize) {
        let request = &self.users.requests[index];
        let signer = request.lane.signer;
        let Some(upload) = request.uploads.last().cloned() else {
            return;
        };
        // The signer has the only copy until it has handed it over.
        if self.disk_fails(signer, 0.5) {
            self.damage(signer, &upload);
        }
        if self.random.random_bool(0.2) {
            let delay = self.long_delay();
            self.agenda.after(delay, signer, Happening::Sign(index));
        }
    }
}
