//! Checking documents against a signature: by presenting it, or else by the ledger.

use std::{sync::Arc, time::Duration};

use ers_core::{Document, Envelope, Payload, Refusal, Stage, Standing, Unfit, ledger::Entry};
use futures_util::TryStreamExt;
use tokio::{
    sync::oneshot,
    time::{Instant, sleep},
};

use super::{Patience, Received, Service, find_member};
use crate::{
    Error,
    api::{Outcome, Reason, Verdict, VerifyOptions},
    spool::pieces,
};

const MISMATCH: &str = "these are not the documents and header that were signed";

/// What a request to verify comes to on this node.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    /// Start the joint verification, which needs the documents' bytes.
    Present,
    /// Compare with the ledger, which needs only their fingerprints.
    Look,
}

impl Service {
    /// Checks what can be checked before the documents are read.
    pub(crate) async fn intent(
        &self,
        options: &VerifyOptions,
        envelope: &Envelope,
        must_present: bool,
    ) -> Result<Intent, Error> {
        Patience::new(options.timeout)?;
        let (header, me) = (&envelope.header, self.roster.name(self.me));
        let standing = self.standing(&header.slot).await?;
        // The ledger outlives rosters, so it may know a signer or a network that the roster does not.
        if !matches!(standing, Standing::Decided(_)) || options.signer != header.slot.signer {
            find_member(&self.roster, &options.signer)?;
        }
        if !matches!(standing, Standing::Decided(_)) && header.network != *self.roster.network() {
            return Err(Refusal::from(Unfit::OtherNetwork(header.network.clone())).into());
        }
        if must_present && header.slot.presenter != *me {
            return Err(Refusal::NotPresenter.into());
        }
        let presenter = header.slot.presenter == *me && options.signer == header.slot.signer;
        match standing {
            Standing::Undecided(progress, _)
                if presenter && progress.stage == Stage::Unpresented =>
            {
                Ok(Intent::Present)
            }
            Standing::Void if presenter => Err(Refusal::Void.into()),
            _ => Ok(Intent::Look),
        }
    }

    pub(crate) async fn verify(
        &self,
        options: &VerifyOptions,
        envelope: Envelope,
        mut received: Received,
    ) -> Result<Outcome, Error> {
        let (started, deadline) = (Instant::now(), Patience::new(options.timeout)?.deadline());
        let (envelope, presenting) = (Arc::new(envelope), received.payload.is_some());
        let slot = &envelope.header.slot;
        if options.signer != slot.signer {
            let detail = format!(
                "the signature names {} as its signer, not {}",
                slot.signer, options.signer
            );
            return Ok(self.invalid(Reason::WrongSigner, &detail, &envelope));
        }
        if let Some(payload) = received.payload.take()
            && !self
                .present(&envelope, &received.documents, payload, deadline)
                .await?
        {
            return Ok(self.invalid(Reason::Mismatch, MISMATCH, &envelope));
        }

        // Once a slot is open anyone can make a matching tag, so only the ledger is believed.
        let matches = |entry: &Entry| {
            // The delivery tag is not signed, so a presenter may have broadcast another.
            (&entry.envelope.header, &entry.envelope.signature)
                == (&envelope.header, &envelope.signature)
                && received
                    .fingerprints
                    .iter()
                    .all(|f| entry.find(f).is_some())
        };
        let mut standing = self.standing(slot).await?;
        if matches!(&standing, Standing::Undecided(_, own) if own.as_ref().is_none_or(matches)) {
            standing = self.await_verdict(slot, deadline).await?;
        }
        let mut outcome = match &standing {
            Standing::Decided(entry) | Standing::Undecided(_, Some(entry)) if !matches(entry) => {
                self.invalid(Reason::Mismatch, MISMATCH, &envelope)
            }
            standing => self.describe(standing),
        };
        if presenting && outcome.verdict != Verdict::Undecided {
            self.counters
                .latency
                .observe(started.elapsed().as_secs_f64());
        }
        outcome.info = Some((&*envelope).into());
        Ok(outcome)
    }

    /// Starts the joint verification. False if the documents are not the signed ones.
    async fn present(
        &self,
        envelope: &Arc<Envelope>,
        given: &[Document],
        payload: Payload,
        deadline: Instant,
    ) -> Result<bool, Error> {
        let signed = &envelope.header.documents;
        // Bytes beyond those that can have been signed were not spooled.
        if payload.length() != given.iter().map(|document| document.length).sum::<u64>() {
            return Ok(false);
        }
        if given.len() < signed.len() {
            return Err(Error::bad_request(
                format_args!(
                    "the signature covers {} documents, and presenting it takes all of them, not {}",
                    signed.len(),
                    given.len()
                ),
                "give every file this first time; afterwards each can be verified alone",
            ));
        }
        let Some(order) = arrange(signed, given) else {
            return Ok(false);
        };
        let payload = self
            .reorder(payload, given, &order)
            .await
            .map_err(|error| Error::io("cannot spool the documents", &error))?;
        loop {
            let (id, (sender, answer)) = (self.next_request(), oneshot::channel());
            let (envelope, payload) = (envelope.clone(), payload.clone());
            self.driver.bring(payload.length(), move |driver| {
                driver.audience.presenting.insert(id, sender);
                driver.engine.present(id, envelope, payload)
            });
            match answer.await.map_err(|_| Error::stopping())? {
                Ok(()) => return Ok(true),
                Err(Refusal::Mismatch) => return Ok(false),
                Err(Refusal::Busy) if Instant::now() < deadline => {
                    sleep(Duration::from_millis(20)).await
                }
                Err(refusal) => return Err(refusal.into()),
            }
        }
    }

    /// The given documents' bytes in another order.
    async fn reorder(
        &self,
        payload: Payload,
        given: &[Document],
        order: &[usize],
    ) -> std::io::Result<Payload> {
        if order.is_sorted() {
            return Ok(payload);
        }
        let starts: Vec<u64> = given
            .iter()
            .scan(0, |end, document| {
                Some(std::mem::replace(end, *end + document.length))
            })
            .collect();
        let mut writer = self.spool.writer(payload.length(), true);
        for &index in order {
            let start = starts[index];
            let mut pieces = pieces(payload.clone(), start..start + given[index].length);
            while let Some(piece) = pieces.try_next().await? {
                writer.buffer.extend(piece);
                writer.spill().await?;
            }
        }
        writer.finish().await
    }
}

/// Which given document stands for each signed one: that of the same name and length, or else the
/// next of the same length, since files may have been renamed.
fn arrange(signed: &[Document], given: &[Document]) -> Option<Vec<usize>> {
    let mut free: Vec<usize> = (0..given.len()).collect();
    let mut take = |fits: &dyn Fn(&Document) -> bool| {
        Some(free.remove(free.iter().position(|&index| fits(&given[index]))?))
    };
    let named: Vec<Option<usize>> = signed
        .iter()
        .map(|document| take(&|other| other == document))
        .collect();
    let rest = named
        .into_iter()
        .zip(signed)
        .map(|(found, document)| found.or_else(|| take(&|other| other.length == document.length)));
    rest.collect::<Option<_>>()
        .filter(|_| given.len() == signed.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn documents_are_arranged_by_name_and_then_by_length() {
        let list = |items: &[(&str, u64)]| {
            items
                .iter()
                .map(|&(name, length)| Document {
                    name: name.into(),
                    length,
                })
                .collect::<Vec<_>>()
        };
        let signed = list(&[("a", 1), ("b", 1), ("c", 2)]);
        assert_eq!(
            arrange(&signed, &list(&[("x", 2), ("b", 1), ("y", 1)])),
            Some(vec![2, 1, 0])
        );
        assert_eq!(
            arrange(&signed, &list(&[("a", 1), ("b", 1), ("c", 3)])),
            None
        );
        assert_eq!(
            arrange(&signed, &list(&[("a", 1), ("b", 1), ("c", 2), ("d", 2)])),
            None
        );
    }
}
