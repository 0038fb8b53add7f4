//! Waiting for a slot's verdict, and putting its standing into words.

use ers_core::{Envelope, SlotName, Standing, ledger::Entry};
use tokio::{
    sync::oneshot,
    time::{Instant, timeout_at},
};

use super::Service;
use crate::{
    Error,
    api::{Outcome, Reason, Verdict, Waiting, Witnesses, warning},
};

/// Takes a waiter off the engine's list when its request ends without a verdict.
struct Waiter<'a> {
    service: &'a Service,
    slot: Option<SlotName>,
    verdict: oneshot::Receiver<Entry>,
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        self.verdict.close();
        if let Some(slot) = self.slot.take() {
            self.service.driver.act(move |driver| {
                driver.audience.tidy(&slot);
                Ok(())
            });
        }
    }
}

impl Service {
    pub(super) async fn standing(&self, slot: &SlotName) -> Result<Standing, Error> {
        let slot = slot.clone();
        self.driver
            .query(move |driver| driver.engine.standing(&slot))
            .await
    }

    /// The slot's standing once it is decided or void, or at the deadline.
    pub(super) async fn await_verdict(
        &self,
        slot: &SlotName,
        deadline: Instant,
    ) -> Result<Standing, Error> {
        let ((sender, verdict), name) = (oneshot::channel(), slot.clone());
        let mut waiter = Waiter {
            service: self,
            slot: Some(slot.clone()),
            verdict,
        };
        let standing = self.driver.query(move |driver| {
            let standing = driver.engine.standing(&name)?;
            if matches!(standing, Standing::Undecided(..)) && !sender.is_closed() {
                driver.audience.wait_for(name, sender);
            }
            Ok(standing)
        });
        let standing = standing.await?;
        if !matches!(standing, Standing::Undecided(..)) {
            waiter.slot = None;
            return Ok(standing);
        }
        match timeout_at(deadline, &mut waiter.verdict).await {
            Ok(Ok(entry)) => {
                waiter.slot = None;
                Ok(Standing::Decided(entry))
            }
            _ => self.standing(slot).await,
        }
    }

    /// The verdict on a slot itself, whatever documents anyone holds.
    pub(crate) async fn outcome(
        &self,
        slot: &SlotName,
        deadline: Instant,
    ) -> Result<Outcome, Error> {
        Ok(self.describe(&self.await_verdict(slot, deadline).await?))
    }

    pub(super) fn describe(&self, standing: &Standing) -> Outcome {
        match standing {
            Standing::Decided(entry) => {
                let mut outcome = match entry.verdict.into() {
                    Verdict::Valid => Outcome {
                        verdict: Verdict::Valid,
                        reason: None,
                        waiting: Waiting::default(),
                        info: None,
                        coverage: None,
                        differences: None,
                        witnesses: Witnesses::default(),
                        warning: None,
                    },
                    _ => self.rejected(&entry.envelope),
                };
                outcome.witnesses = Witnesses::of(entry);
                (outcome.info, outcome.warning) =
                    (Some((&*entry.envelope).into()), warning(entry.policy));
                outcome
            }
            Standing::Undecided(progress, _) => {
                let info = progress.envelope.as_deref().map(Into::into);
                Outcome {
                    info,
                    ..self.grounds(Verdict::Undecided, Reason::Waiting, self.waiting(progress))
                }
            }
            Standing::Unsigned => {
                let detail =
                    "the receivers have decided the shared slot, and it holds no such signature";
                let waiting = Waiting {
                    detail: Some(detail.to_owned()),
                    ..Waiting::default()
                };
                self.grounds(Verdict::Invalid, Reason::Rejected, waiting)
            }
            _ => {
                let detail = "this node will give no verdict: it lacks the slot, which was voided by a restore, a new \
                              roster or a forged opening, or presented without this call; ask another member, as \
                              `ers sync` and `ers verify --ask` do, or the signer to sign again";
                self.grounds(
                    Verdict::Undecided,
                    Reason::Void,
                    Waiting {
                        detail: Some(detail.to_owned()),
                        ..Waiting::default()
                    },
                )
            }
        }
    }

    pub(super) fn rejected(&self, envelope: &Envelope) -> Outcome {
        let detail = "the receivers found that what the presenter showed them was not signed";
        self.invalid(Reason::Rejected, detail, envelope)
    }

    pub(super) fn invalid(&self, reason: Reason, detail: &str, envelope: &Envelope) -> Outcome {
        let waiting = Waiting {
            detail: Some(detail.to_owned()),
            ..Waiting::default()
        };
        Outcome {
            info: Some(envelope.into()),
            ..self.grounds(Verdict::Invalid, reason, waiting)
        }
    }

    pub(super) fn grounds(&self, verdict: Verdict, reason: Reason, waiting: Waiting) -> Outcome {
        Outcome {
            verdict,
            reason: Some(reason),
            waiting,
            info: None,
            coverage: None,
            differences: None,
            witnesses: Witnesses::default(),
            warning: warning(self.roster.terms().policy),
        }
    }
}
