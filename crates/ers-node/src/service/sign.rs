//! Signing, and waiting for a slot to sign with.

use std::sync::Arc;

use ers_core::{Envelope, MemberId, Payload, Refusal, RequestId, SignRequest, ledger::Entry};
use tokio::{
    sync::oneshot,
    time::{Instant, timeout_at},
};

use super::{Patience, Received, Service, find_member};
use crate::{
    Error, ErrorCode,
    api::{SignOptions, Signed, Verdict, warning},
    driver::{Caller, Handle},
};

/// Withdraws a request whose client has gone away, so that it spends no slot.
struct Withdrawal<'a>(&'a Handle, Option<RequestId>);

impl Drop for Withdrawal<'_> {
    fn drop(&mut self) {
        if let Some(id) = self.1 {
            self.0.act(move |driver| {
                driver.audience.withdraw(id);
                driver.engine.cancel(id).map(drop)
            });
        }
    }
}

impl Service {
    /// Checks what can be checked before the documents are read.
    pub(crate) fn presenter(&self, options: &SignOptions) -> Result<MemberId, Error> {
        Patience::new(options.timeout)?;
        Some(find_member(&self.roster, &options.to)?)
            .filter(|&to| to != self.me)
            .ok_or_else(|| Refusal::NoSuchPresenter.into())
    }

    pub(crate) async fn sign(
        &self,
        options: SignOptions,
        received: Received,
    ) -> Result<Signed, Error> {
        let (started, deadline) = (Instant::now(), Patience::new(options.timeout)?.deadline());
        let payload = received.payload.unwrap_or_else(|| Payload::new(Vec::new()));
        let mut request = SignRequest::new(self.presenter(&options)?, received.documents, payload);
        (request.comment, request.send) = (options.comment.unwrap_or_default(), options.send);
        request.idempotency_key = options.idempotency_key;
        let waits = options.wait != Some(false);
        request.share = options.share.unwrap_or(waits);
        // A repeated request may have its verdict already, so for that the engine must be asked.
        let is_new = request.idempotency_key.is_none();
        let (decided, verdict) = (options.send && waits && is_new)
            .then(oneshot::channel)
            .unzip();
        let envelope = self.submit(request, decided, deadline).await?;

        let mut outcome = None;
        if options.send && waits {
            let slot = &envelope.header.slot;
            let standing = match verdict {
                Some(verdict) => self.receive_verdict(slot, verdict, deadline).await?,
                None => self.await_verdict(slot, deadline).await?,
            };
            let outcome = outcome.insert(self.describe(&standing));
            if outcome.verdict != Verdict::Undecided {
                self.counters
                    .latency
                    .observe(started.elapsed().as_secs_f64());
            }
        }
        Ok(Signed {
            signature: envelope.to_text(),
            info: (&*envelope).into(),
            outcome,
            warning: warning(self.roster.terms().policy),
        })
    }

    async fn submit(
        &self,
        request: SignRequest,
        decided: Option<oneshot::Sender<Entry>>,
        deadline: Instant,
    ) -> Result<Arc<Envelope>, Error> {
        let (id, presenter, (signed, mut answer)) =
            (self.next_request(), request.presenter, oneshot::channel());
        let mut withdrawal = Withdrawal(&self.driver, Some(id));
        self.driver.bring(request.payload.length(), move |driver| {
            driver
                .audience
                .signing
                .insert(id, Caller { signed, decided });
            driver.engine.sign(id, request)
        });
        let answer = match timeout_at(deadline, &mut answer).await {
            Ok(answer) => answer,
            Err(_) => {
                // After a commit, so that a request with no patience still gets a slot that is ready.
                let withdrawn = self.driver.query(move |driver| {
                    Ok(driver
                        .engine
                        .cancel(id)?
                        .then(|| driver.engine.dealing(presenter)))
                });
                if let Some(progress) = withdrawn.await? {
                    let waiting = self.waiting(&progress);
                    let message = format!(
                        "nothing was signed in time: {}",
                        waiting.detail.unwrap_or_default()
                    );
                    let hint = "`ers status` shows each link; sign again or wait longer, and no slot is lost";
                    return Err(Error {
                        awaited: waiting.awaited,
                        ..Error::new(ErrorCode::Undecided, message, hint)
                    });
                }
                // It has its slot, and only the hashing is left.
                answer.await
            }
        };
        withdrawal.1 = None;
        Ok(answer.map_err(|_| Error::stopping())??)
    }
}
