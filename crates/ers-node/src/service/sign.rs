//! Signing, and waiting for a slot to sign with.

use std::sync::Arc;

use ers_core::{
    Envelope, MemberId, Name, Payload, Refusal, RequestId, SignRequest, Standing, ledger::Entry,
};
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
    ///
    /// Without `to` the first choice is the next member in the roster. So calls go the same way and
    /// can share slots, while different signers load different presenters.
    pub(crate) fn presenter(&self, options: &SignOptions<Option<Name>>) -> Result<MemberId, Error> {
        Patience::new(options.timeout)?;
        let presenter = match &options.to {
            Some(name) => Some(find_member(&self.roster, name)?),
            None if options.send => self.roster.ids().iter().min_by_key(|&id| id <= self.me),
            None => {
                return Err(Error::bad_request(
                    "a signature that is not sent needs a presenter",
                    "name it with `to`, or pass `send=true` and the node picks one",
                ));
            }
        };
        presenter
            .filter(|&to| to != self.me)
            .ok_or_else(|| Refusal::NoSuchPresenter.into())
    }

    pub(crate) async fn sign(
        &self,
        options: SignOptions<Option<Name>>,
        requester: Option<Name>,
        received: Received,
    ) -> Result<Signed, Error> {
        let (started, deadline) = (Instant::now(), Patience::new(options.timeout)?.deadline());
        let payload = received.payload.unwrap_or_else(|| Payload::new(Vec::new()));
        let mut request = SignRequest::new(self.presenter(&options)?, received.documents, payload);
        request.any_presenter = options.to.is_none();
        (request.comment, request.send) = (options.comment.unwrap_or_default(), options.send);
        (request.idempotency_key, request.requester) = (options.idempotency_key, requester);
        let waits = options.wait != Some(false);
        request.share = options.share.unwrap_or(waits);
        let waits = waits && options.send;
        let (envelope, decided) = self.submit(request, waits, deadline).await?;

        let mut outcome = None;
        if waits {
            let outcome = outcome.insert(match decided {
                Some(entry) => self.describe(&Standing::Decided(entry)),
                None => Box::pin(self.outcome(&envelope.header.slot, deadline)).await?,
            });
            if outcome.verdict != Verdict::Undecided {
                self.counters
                    .latency
                    .observe(started.elapsed().as_secs_f64());
            }
        }
        Ok(Signed {
            signature: envelope.to_text(),
            info: (outcome.as_ref().and_then(|outcome| outcome.info.clone()))
                .unwrap_or_else(|| (&*envelope).into()),
            outcome,
            warning: warning(self.roster.terms().policy),
        })
    }

    /// The signature. If the caller `waits` and all goes well, its decided entry comes with it.
    async fn submit(
        &self,
        request: SignRequest,
        waits: bool,
        deadline: Instant,
    ) -> Result<(Arc<Envelope>, Option<Entry>), Error> {
        let (id, presenter, (signed, mut answer)) =
            (self.next_request(), request.presenter, oneshot::channel());
        let mut withdrawal = Withdrawal(&self.driver, Some(id));
        let (decided, verdict) = waits.then(oneshot::channel).unzip();
        self.driver.gather(request.payload.length(), move |driver| {
            driver
                .audience
                .signing
                .insert(id, Caller { signed, decided });
            driver.engine.sign(id, request)
        });
        if let Some(verdict) = verdict
            && let Ok(Ok(entry)) = timeout_at(deadline, verdict).await
        {
            withdrawal.1 = None;
            return Ok((entry.envelope.clone(), Some(entry)));
        }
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
        Ok((answer.map_err(|_| Error::stopping())??, None))
    }
}
