//! Signing again and again, and counting what that takes.

use std::{
    cell::{Cell, RefCell},
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use bytes::Bytes;
use ers_core::{Name, SlotName};
use ers_node::{
    Client, Error, ErrorCode, Upload,
    api::{Outcome, SignOptions, Status, Verdict},
};
use futures_util::future::try_join_all;

use super::{LARGE_BYTES, sample::Sample};
use crate::Result;

/// No signature of a benchmark may take longer.
const PATIENCE_SECONDS: f64 = 600.0;

/// Under load, one signature in this many is followed to every receiver, which takes requests of
/// its own. The others are counted there at the end.
const FOLLOWED: u64 = 32;

enum Content {
    Memory(Bytes),
    File(PathBuf),
}

/// The documents under each signature. No step of the protocol takes a time that depends on
/// their content.
pub(super) struct Documents {
    content: Content,
    count: usize,
}

impl Documents {
    pub(super) fn new(dir: &Path, bytes: u64, count: usize) -> Result<Self> {
        if bytes < LARGE_BYTES {
            return Ok(Self {
                content: Content::Memory(vec![b'e'; bytes as usize].into()),
                count,
            });
        }
        let path = dir.join("document");
        let write = |mut file: File| {
            io::copy(&mut io::repeat(b'e').take(bytes), &mut file).and_then(|_| file.sync_all())
        };
        File::create(&path)
            .and_then(write)
            .map_err(|error| Error::file("write", &path, &error))?;
        Ok(Self {
            content: Content::File(path),
            count,
        })
    }

    pub(super) fn file(&self) -> Option<&Path> {
        if let Content::File(path) = &self.content {
            Some(path)
        } else {
            None
        }
    }

    pub(super) fn uploads(&self) -> Vec<Upload> {
        let upload = |_| match &self.content {
            Content::Memory(bytes) => Upload::bytes("benchmark", bytes.clone()),
            Content::File(path) => Upload::file(path),
        };
        (0..self.count).map(upload).collect()
    }
}

/// The nodes that a benchmark can reach.
pub(super) struct Target {
    pub(super) signer: Client,
    pub(super) presenter: Name,
    /// None on a deployed network, where they are other sites'.
    pub(super) receivers: Vec<Client>,
    /// What each call says about sharing its slot.
    pub(super) share: Option<bool>,
}

impl Target {
    /// Keeps `in_flight` signatures going for `span`, and at least one round of them. The clock
    /// stops when every receiver has every verdict.
    pub(super) async fn run(
        &self,
        documents: &Documents,
        in_flight: usize,
        span: Duration,
    ) -> Result<Sample> {
        let before = self.states().await?;
        let (started, count, latencies) = (Instant::now(), Cell::new(0), RefCell::new(Vec::new()));
        let worker = async |_| loop {
            let (number, began) = (count.replace(count.get() + 1), Instant::now());
            let followed = in_flight == 1 || number % FOLLOWED == 0;
            self.sign(documents, followed).await?;
            latencies
                .borrow_mut()
                .extend(followed.then(|| began.elapsed()));
            if started.elapsed() >= span {
                return Ok::<_, Error>(());
            }
        };
        try_join_all((0..in_flight).map(worker)).await?;

        let after = self.settled(&before, count.get()).await?;
        let (elapsed, latencies) = (started.elapsed(), latencies.into_inner());
        Ok(Sample::new(
            count.get(),
            elapsed,
            latencies,
            (before, after),
        ))
    }

    /// The nodes' states, once each has `count` more valid verdicts than `before`.
    pub(super) async fn settled(&self, before: &[Status], count: u64) -> Result<Vec<Status>> {
        let started = Instant::now();
        loop {
            let after = self.states().await?;
            let mut nodes = before.iter().zip(&after);
            if nodes.all(|(old, new)| new.verdicts.valid >= old.verdicts.valid + count) {
                return Ok(after);
            }
            if started.elapsed().as_secs_f64() > PATIENCE_SECONDS {
                return Err(Error::new(
                    ErrorCode::Undecided,
                    "a receiver did not reach every verdict",
                    "report this",
                ));
            }
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    }

    pub(super) async fn states(&self) -> Result<Vec<Status>> {
        try_join_all(
            [&self.signer]
                .into_iter()
                .chain(&self.receivers)
                .map(Client::status),
        )
        .await
    }

    pub(super) fn options(&self, wait: bool) -> SignOptions {
        let mut options = SignOptions::new(self.presenter.clone());
        (options.send, options.wait, options.timeout) = (true, Some(wait), Some(PATIENCE_SECONDS));
        options.share = self.share;
        options
    }

    async fn sign(&self, documents: &Documents, followed: bool) -> Result<()> {
        let at_signer = !followed || self.receivers.is_empty();
        let options = self.options(at_signer);
        let signed = self.signer.sign(&options, documents.uploads()).await?;
        if let Some(outcome) = signed.outcome {
            return expect_valid(outcome);
        }
        let slot: SlotName = signed
            .info
            .slot
            .parse()
            .map_err(|error| Error::new(ErrorCode::Other, error, "report this"))?;
        let outcomes = try_join_all(
            self.receivers
                .iter()
                .map(|receiver| receiver.verdict(&slot, PATIENCE_SECONDS)),
        )
        .await?;
        outcomes.into_iter().try_for_each(expect_valid)
    }
}

fn expect_valid(outcome: Outcome) -> Result<()> {
    if outcome.verdict == Verdict::Valid {
        return Ok(());
    }
    let message = format!(
        "a signature came out {}: {}",
        outcome.verdict,
        outcome.waiting.detail.unwrap_or_default()
    );
    Err(Error::new(
        ErrorCode::Unavailable,
        message,
        "`ers status` shows the links",
    ))
}
