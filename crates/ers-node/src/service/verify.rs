//! Checking documents against a signature: by presenting it, or else by the ledger.

use std::{sync::Arc, time::Duration};

use ers_core::{Envelope, Payload, Progress, Refusal, SlotName, Stage, Standing, Unfit};
use futures_util::TryStreamExt;
use tokio::{
    sync::oneshot,
    time::{Instant, sleep},
};

use super::{
    Given, Patience, Received, Service,
    comparison::{Comparison, Fault},
    find_member,
    pairing::Orders,
};
use crate::{
    Error,
    api::{Coverage, Outcome, Reason, Verdict, VerifyOptions, Witnesses},
    spool::checked_pieces,
};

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
        let decided = matches!(standing, Standing::Decided(_) | Standing::Unsigned);
        if !decided || options.signer != header.slot.signer {
            find_member(&self.roster, &options.signer)?;
        }
        if !decided && header.network != *self.roster.network() {
            return Err(Refusal::from(Unfit::OtherNetwork(header.network.clone())).into());
        }
        if must_present && header.slot.presenter != *me {
            return Err(Refusal::NotPresenter.into());
        }
        // Only the signer's node has the other calls of a shared slot.
        let presenter = header.slot.presenter == *me
            && options.signer == header.slot.signer
            && !self.is_call(&header.slot);
        match standing {
            // Presenting again brings the good copy that no member has.
            Standing::Undecided(progress, _) if presenter && wants_documents(&progress) => {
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
        received: Received<Given>,
    ) -> Result<Outcome, Error> {
        let (started, deadline) = (Instant::now(), Patience::new(options.timeout)?.deadline());
        let (envelope, presenting) = (Arc::new(envelope), received.payload.is_some());
        let (slot, given) = (&envelope.header.slot, &received.documents[..]);
        if options.signer != slot.signer {
            let detail = format!(
                "the signature names {} as its signer, not {}",
                slot.signer, options.signer
            );
            return Ok(self.invalid(Reason::WrongSigner, &detail, &envelope));
        }
        let coverage = Coverage::new(given.len(), envelope.header.documents.len());
        let comparison = Comparison::new(&envelope, given, options, received.cut_short);
        let refuted = |fault: Fault| Outcome {
            differences: fault.differences,
            ..self.invalid(fault.reason, &fault.detail, &envelope)
        };
        if let Some(payload) = received.payload
            && comparison.by_itself().is_none()
        {
            if let Some(fault) = comparison.by_lengths() {
                return Ok(refuted(fault));
            }
            comparison.check_presentable()?;
            let orders = comparison.orders();
            if !self
                .present(&envelope, (given, orders), payload, deadline)
                .await?
            {
                return Ok(refuted(comparison.failed_tag()));
            }
        }

        // Once a slot is open anyone can make a matching tag, so only the ledger is believed.
        let mut standing = self.standing(slot).await?;
        let mut fault = comparison.fault(&standing);
        if fault.is_none() && matches!(standing, Standing::Undecided(..)) {
            standing = self.await_verdict(slot, deadline).await?;
            fault = comparison.fault(&standing);
        }
        let mut outcome = fault.map_or_else(|| self.describe(&standing), refuted);
        if let Standing::Decided(entry) = &standing {
            if outcome.verdict == Verdict::Valid && !entry.can_check() {
                let detail = "the signature is valid, but this node never had its documents, so it cannot tell \
                              whether these are they; `ers verify --ask` sends a file to the members that can";
                (outcome.verdict, outcome.reason) = (Verdict::Undecided, Some(Reason::AskOthers));
                outcome.waiting.detail = Some(detail.to_owned());
            }
            outcome.witnesses = Witnesses::of(entry);
        }
        if presenting && outcome.verdict != Verdict::Undecided {
            self.counters
                .latency
                .observe(started.elapsed().as_secs_f64());
        }
        outcome.info = Some((&*envelope).into());
        outcome.coverage = (outcome.verdict == Verdict::Valid).then_some(coverage);
        Ok(outcome)
    }

    /// Starts the joint verification. False if the documents are not the signed ones.
    async fn present(
        &self,
        envelope: &Arc<Envelope>,
        (given, orders): (&[Given], Orders),
        payload: Payload,
        deadline: Instant,
    ) -> Result<bool, Error> {
        // Bytes beyond those that can have been signed were not spooled.
        if payload.length() != given.iter().map(|document| document.length).sum::<u64>() {
            return Ok(false);
        }
        for order in &orders.candidates {
            let slot = &envelope.header.slot;
            let payload = self.reorder(slot, payload.clone(), given, order).await?;
            if self.offer(envelope, payload, deadline).await? {
                return Ok(true);
            }
        }
        if orders.exhaustive {
            return Ok(false);
        }
        Err(Error::bad_request(
            "in this order the files are not the signed ones, and their names and lengths leave too many other orders",
            "give them under their signed names or in their signed order, which `ers inspect` shows; nothing is spoiled",
        ))
    }

    /// Has the engine check the delivery tag, and broadcast the documents if it passes.
    async fn offer(
        &self,
        envelope: &Arc<Envelope>,
        payload: Payload,
        deadline: Instant,
    ) -> Result<bool, Error> {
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

    /// The given documents' bytes in another order. They are checked whenever they are read.
    async fn reorder(
        &self,
        slot: &SlotName,
        payload: Payload,
        given: &[Given],
        order: &[usize],
    ) -> Result<Payload, Error> {
        let hasher = Arc::new(self.fingerprinter.clone());
        let spool_failed = |error| Error::io("cannot spool the documents", &error);
        let damaged = |_| {
            self.report_damage(slot.clone());
            Refusal::Damaged
        };
        let contents = given.iter().map(|document| document.content.clone());
        let payload = payload.expecting(hasher.clone(), contents.collect());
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
        if !writer.make_room(payload.length()) {
            return Err(self.spool.space.refusal(payload.length()));
        }
        for &index in order {
            let start = starts[index];
            let mut pieces =
                checked_pieces(payload.clone(), index, start..start + given[index].length);
            while let Some(piece) = pieces.try_next().await.map_err(damaged)? {
                writer.buffer.extend(piece);
                writer.spill().await.map_err(spool_failed)?;
            }
        }
        let contents = order.iter().map(|&index| given[index].content.clone());
        let reordered = writer.finish().await.map_err(spool_failed)?;
        Ok(reordered.expecting(hasher, contents.collect()))
    }
}

fn wants_documents(progress: &Progress) -> bool {
    match progress.stage {
        Stage::NoRoom => progress.envelope.is_none(),
        stage => matches!(
            stage,
            Stage::Unpresented | Stage::DecidedElsewhere | Stage::NoCopy
        ),
    }
}
