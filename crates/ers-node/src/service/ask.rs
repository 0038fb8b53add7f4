//! Checking one file by the other members' word, where this node's ledger cannot.

use std::sync::Arc;

use ers_core::{Envelope, MemberSet, Opinion, Payload, RequestId, Standing};
use tokio::{
    sync::oneshot,
    time::{Instant, timeout_at},
};

use super::{
    Given, Patience, Received, Service, list,
    pairing::{Pairing, Unpaired},
};
use crate::{
    Error,
    api::{
        AskOptions, Coverage, Outcome, Reason, Verdict, VerifyOptions, Waiting, Witnesses, warning,
    },
};

/// Withdraws a question when its request ends, so that no file is sent for a caller that has gone.
struct Asking<'a>(&'a Service, RequestId);

impl Drop for Asking<'_> {
    fn drop(&mut self) {
        let id = self.1;
        self.0.driver.act(move |driver| {
            driver.audience.asking.remove(&id);
            driver.engine.stop_asking(id);
            Ok(())
        });
    }
}

impl From<&AskOptions> for VerifyOptions {
    fn from(options: &AskOptions) -> Self {
        let timeout = options.timeout;
        Self {
            timeout,
            ..Self::new(options.signer.clone())
        }
    }
}

impl Service {
    pub(crate) async fn ask(
        &self,
        options: &AskOptions,
        envelope: Envelope,
        mut received: Received<Given>,
    ) -> Result<Outcome, Error> {
        let (deadline, file) = (
            Patience::new(options.timeout)?.deadline(),
            received.payload.take(),
        );
        let [given] = &received.documents[..] else {
            return Err(Error::bad_request(
                "the others are asked about one file at a time",
                "ask once for each file",
            ));
        };
        let knows = match self.standing(&envelope.header.slot).await? {
            Standing::Decided(entry) => {
                entry.can_check() || entry.verdict == Some(ers_core::Verdict::Invalid)
            }
            standing => matches!(standing, Standing::Unsigned),
        };
        if knows || options.signer != envelope.header.slot.signer {
            return self.verify(&options.into(), envelope, received).await;
        }
        let (envelope, given) = (Arc::new(envelope), std::slice::from_ref(given));
        let signed = &envelope.header.documents;
        let mismatch =
            |cause: Unpaired| self.invalid(Reason::Mismatch, &cause.detail(given), &envelope);
        // A file that its length gives away is shown to nobody.
        if let Err(cause) =
            Pairing::new(signed).pair(given, |file, place| file.length == signed[place].length)
        {
            return Ok(mismatch(cause));
        }
        let file = file
            .filter(|file| file.length() == given[0].length)
            .ok_or(ers_core::CannotAsk::TooLarge)?;
        let file = file.expecting(
            Arc::new(self.fingerprinter.clone()),
            [given[0].content.clone()].into(),
        );

        let by = |members: MemberSet, signer_waived| Witnesses {
            witnessed_by: self.roster.names(members),
            signer_waived,
        };
        let undecided = |detail: String, awaited: MemberSet| {
            let (awaited, detail) = (self.roster.names(awaited), Some(detail));
            let waiting = Waiting {
                awaited,
                detail,
                ..Waiting::default()
            };
            self.grounds(Verdict::Undecided, Reason::Unvouched, waiting)
        };
        let (outcome, witnesses) = match self
            .put(envelope.clone(), file, options.waive, deadline)
            .await?
        {
            Some(Opinion::Signed {
                places,
                policy,
                witnesses,
                waived,
                ..
            }) => {
                let outcome =
                    match Pairing::new(signed).pair(given, |_, place| places.contains(&place)) {
                        Ok(_) => Outcome {
                            reason: None,
                            coverage: Some(Coverage::new(1, signed.len())),
                            warning: warning(policy),
                            ..self.grounds(Verdict::Valid, Reason::Other, Waiting::default())
                        },
                        Err(cause) => mismatch(cause),
                    };
                (outcome, by(witnesses, waived))
            }
            Some(Opinion::Rejected(members)) => (self.rejected(&envelope), by(members, false)),
            Some(Opinion::Other(members)) => (mismatch(Unpaired::Unsigned), by(members, false)),
            Some(Opinion::NoSigner(members)) => {
                let detail = format!(
                    "it is valid according to {}, but the signer does not vouch for it; if that has left or lost its \
                     record, `--waive` takes their word alone",
                    list(&self.roster.names(members))
                );
                (
                    undecided(detail, MemberSet::default()),
                    Witnesses::default(),
                )
            }
            Some(Opinion::Unknown(silent)) => {
                let mut detail =
                    "too few members vouch for any one answer; it may never have been presented"
                        .to_owned();
                if !silent.is_empty() {
                    detail += &format!(
                        "; nothing was heard from {}",
                        list(&self.roster.names(silent))
                    );
                }
                (undecided(detail, silent), Witnesses::default())
            }
            Some(_) => return Err(ers_core::Refusal::Damaged.into()),
            None => {
                let detail = "too few members have answered in time; allow longer".to_owned();
                (
                    undecided(detail, MemberSet::default()),
                    Witnesses::default(),
                )
            }
        };
        Ok(Outcome {
            info: Some((&*envelope).into()),
            witnesses,
            ..outcome
        })
    }

    /// The members' opinion, unless the deadline comes first.
    async fn put(
        &self,
        envelope: Arc<Envelope>,
        file: Payload,
        waive: bool,
        deadline: Instant,
    ) -> Result<Option<Opinion>, Error> {
        let (asking, (sender, opinion)) = (Asking(self, self.next_request()), oneshot::channel());
        let id = asking.1;
        let started = self.driver.call(move |driver| {
            driver.audience.asking.insert(id, sender);
            Ok(driver.engine.ask(id, envelope, file, waive))
        });
        started.await??;
        let opinion = timeout_at(deadline, opinion).await.ok();
        opinion.transpose().map_err(|_| Error::stopping())
    }
}
