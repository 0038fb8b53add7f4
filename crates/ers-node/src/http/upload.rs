//! Uploaded documents, streamed into the spool and the fingerprint hasher.

use std::{io, pin::pin, time::Duration};

use ers_core::{Document, Envelope, MAX_DOCUMENTS, Name, Payload, Refusal, Unfit};
use tokio::{
    sync::SemaphorePermit,
    time::{Instant, sleep, timeout, timeout_at},
};

use super::{
    body::{Incoming, IncomingDocument, Part, STALL, unexpected_part},
    fingerprints::Fingerprints,
};
use crate::{
    Error, ErrorCode,
    api::{SignOptions, VerifyOptions},
    service::{Given, Intent, Patience, Received, Service},
    spool::{CHUNK_BYTES, SpoolWriter},
};

/// An upload takes a turn only to hold more than this in memory.
const SMALL_BYTES: u64 = 64 << 10;
/// After this long it moves what it has to the disk and gives its turn up, so that slow uploads
/// hold no others up.
const TURN: Duration = Duration::from_millis(250);

/// How often an upload that waits for room on the disk looks again.
const ROOM_POLL: Duration = Duration::from_millis(100);

/// Reads the documents that are to be signed.
pub(super) async fn for_signing(
    service: &Service,
    options: &SignOptions<Option<Name>>,
    mut body: Incoming,
) -> Result<Received, Error> {
    if !body.is_form() {
        check_size(service, body.length)?;
    }
    let mut collector = Collector::new(service, Use::Sign, Patience::new(options.timeout)?);
    collector.to_keep = options.send;
    collector.writer = Some(service.spool.writer(body.length, options.send));
    collector.fingerprints = Some(Fingerprints::new(&service.fingerprinter));
    collector.await_room(body.length).await?;
    let mut documents = Vec::new();
    while let Some(part) = collector.receive(body.next()).await? {
        let Part::Document(mut document) = part else {
            return Err(unexpected_part());
        };
        let length = collector.read(&mut document, |_| {}).await?;
        let name = document
            .name
            .or_else(|| options.name.clone().map(Vec::from))
            .unwrap_or_else(|| "document".into());
        documents.push(Document { name, length });
    }
    if documents.is_empty() {
        return Err(no_document());
    }
    collector.finish(documents, false).await
}

/// Which route a signature and its documents have come to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Check {
    Verify,
    Present,
    Ask,
}

/// Reads a signature and its documents. Those that come before it have to be spooled in case
/// they are to be presented.
pub(super) async fn for_verifying(
    service: &Service,
    options: &VerifyOptions,
    check: Check,
    mut body: Incoming,
) -> Result<(Envelope, Received<Given>), Error> {
    let missing = || {
        Error::bad_request(
            "the body has no part `signature`",
            "send multipart/form-data: `signature`, then each `document`",
        )
    };
    if !body.is_form() {
        return Err(missing());
    }
    let signed_bytes = service.roster.terms().max_document_bytes;
    let (purpose, patience) = (
        Use::Verify { signed_bytes },
        Patience::new(options.timeout)?,
    );
    let (mut collector, mut signature) = (Collector::new(service, purpose, patience), None);
    collector.writer = Some(service.spool.writer(body.length, true));
    let (mut given, mut cut_short) = (Vec::new(), false);
    while let Some(part) = collector.receive(body.next()).await? {
        match part {
            Part::Signature(_) if signature.is_some() => return Err(unexpected_part()),
            Part::Signature(envelope) => {
                // The others may know a signer or a network that the roster does not.
                if check != Check::Ask
                    && service
                        .intent(options, &envelope, check == Check::Present)
                        .await?
                        == Intent::Look
                {
                    collector.writer = None;
                }
                collector.to_keep = true;
                collector.purpose = Use::Verify {
                    signed_bytes: envelope.header.payload_bytes(),
                };
                signature = Some(*envelope);
            }
            Part::Document(mut document) => {
                let mut hasher = service.fingerprinter.clone();
                let read = collector.read(&mut document, |piece| hasher.update(piece));
                let length = read.await?;
                given.push(Given {
                    name: document.name,
                    length,
                    content: hasher.finish(),
                });
                cut_short = collector.is_overlong(length);
                if cut_short {
                    break;
                }
            }
        }
    }
    let Some(signature) = signature else {
        return check_size(service, collector.bytes).and(Err(missing()));
    };
    // An empty tree is one from which everything is missing.
    if given.is_empty() && !options.exact {
        return Err(no_document());
    }
    Ok((signature, collector.finish(given, cut_short).await?))
}

fn no_document() -> Error {
    Error::bad_request(
        "the request has no document",
        "add a part called `document`",
    )
}

#[derive(Clone, Copy)]
enum Use {
    Sign,
    /// Spool no more bytes than the signature covers.
    Verify {
        signed_bytes: u64,
    },
}

struct Collector<'a> {
    service: &'a Service,
    purpose: Use,
    writer: Option<SpoolWriter>,
    /// Whether what it spools is known to stay on the disk.
    to_keep: bool,
    /// How long it waits for room there, and until when once it has begun to.
    patience: (Patience, Option<Instant>),
    /// Documents to verify are fingerprinted in any case, and need none of these.
    fingerprints: Option<Fingerprints>,
    documents: usize,
    bytes: u64,
    /// How many of those had come when its last turn ended.
    unloaded: u64,
    /// Its turn, and when that ends.
    turn: Option<(SemaphorePermit<'a>, Instant)>,
}

impl<'a> Collector<'a> {
    fn new(service: &'a Service, purpose: Use, patience: Patience) -> Self {
        Self {
            service,
            purpose,
            writer: None,
            to_keep: false,
            patience: (patience, None),
            fingerprints: None,
            documents: 0,
            bytes: 0,
            unloaded: 0,
            turn: None,
        }
    }

    /// Whether so many bytes would go to the disk.
    fn needs_room(&self, bytes: u64) -> bool {
        self.writer.is_some() && (self.to_keep || bytes > CHUNK_BYTES as u64)
    }

    /// Waits until a body of this length would fit, so that one which does not takes nothing.
    async fn await_room(&mut self, length: u64) -> Result<(), Error> {
        let length = self.spooled(length);
        while self.needs_room(length) && self.service.spool.space.room() < length {
            self.pause(length).await?;
        }
        Ok(())
    }

    /// Takes room for the first so many bytes, and waits for it if need be.
    async fn make_room(&mut self, bytes: u64) -> Result<(), Error> {
        let bytes = self.spooled(bytes);
        while self.needs_room(bytes) && self.writer.as_mut().is_some_and(|w| !w.make_room(bytes)) {
            self.pause(bytes).await?;
        }
        Ok(())
    }

    async fn pause(&mut self, bytes: u64) -> Result<(), Error> {
        let (patience, deadline) = &mut self.patience;
        if *deadline.get_or_insert_with(|| patience.deadline()) <= Instant::now() {
            return Err(self.service.spool.space.refusal(bytes));
        }
        sleep(ROOM_POLL).await;
        Ok(())
    }

    /// Of so many bytes, those that are spooled.
    fn spooled(&self, bytes: u64) -> u64 {
        let limit = self.service.roster.terms().max_document_bytes;
        match self.purpose {
            Use::Sign => bytes.min(limit),
            Use::Verify { signed_bytes } => bytes.min(signed_bytes).min(limit),
        }
    }

    async fn count(&mut self, bytes: u64) -> Result<(), Error> {
        self.bytes += bytes;
        if self.bytes - self.unloaded > SMALL_BYTES && self.turn.is_none() {
            let turn = timeout(STALL, self.service.counters.uploads.acquire()).await;
            let busy = |_| {
                Error::new(
                    ErrorCode::Unavailable,
                    "the node is busy with other uploads",
                    "try again; no key was spent",
                )
            };
            self.turn = turn.map_err(busy)?.ok().zip(Some(Instant::now() + TURN));
        }
        Ok(())
    }

    /// Awaits the next thing from the body, without holding a turn beyond its end.
    async fn receive<T>(
        &mut self,
        next: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let mut next = pin!(next);
        if let Some((_, end)) = self.turn {
            if Instant::now() < end
                && let Ok(received) = timeout_at(end, &mut next).await
            {
                return received;
            }
            if let Some(writer) = &mut self.writer {
                if let Some(fingerprints) = &mut self.fingerprints {
                    fingerprints.catch_up(&writer.buffer);
                }
                writer.unload().await.map_err(spool_failed)?;
            }
            (self.turn, self.unloaded) = (None, self.bytes);
        }
        next.await
    }

    /// Whether a document is longer than any that can have been signed. The ledger outlives
    /// rosters, so what was signed may be over today's limit.
    fn is_overlong(&self, length: u64) -> bool {
        let limit = self.service.roster.terms().max_document_bytes;
        matches!(self.purpose, Use::Verify { signed_bytes } if length > signed_bytes.max(limit))
    }

    /// Shows `see` one document, and returns its length. It breaks off one that is overlong.
    async fn read(
        &mut self,
        document: &mut IncomingDocument,
        mut see: impl FnMut(&[u8]),
    ) -> Result<u64, Error> {
        if self.documents == MAX_DOCUMENTS {
            return Err(Refusal::from(Unfit::DocumentCount).into());
        }
        self.documents += 1;
        let (limit, mut length) = (self.service.roster.terms().max_document_bytes, 0);
        while let Some(piece) = self.receive(document.next()).await? {
            length += piece.len() as u64;
            self.make_room(self.bytes + piece.len() as u64).await?;
            self.count(piece.len() as u64).await?;
            see(&piece);
            match self.purpose {
                Use::Sign => check_size(self.service, self.bytes)?,
                Use::Verify { .. } if self.is_overlong(length) => break,
                // The lengths alone show that these are not the signed documents.
                Use::Verify { signed_bytes } if self.bytes > signed_bytes.min(limit) => {
                    continue;
                }
                Use::Verify { .. } => {}
            }
            if let Some(writer) = &mut self.writer {
                writer.buffer.extend_from_slice(&piece);
                if let Some(fingerprints) = self.fingerprints.as_mut().filter(|_| writer.is_full())
                {
                    fingerprints.catch_up(&writer.buffer);
                }
                writer.spill().await.map_err(spool_failed)?;
            }
        }
        if let Some(fingerprints) = &mut self.fingerprints {
            fingerprints.end_document(length);
        }
        Ok(length)
    }

    async fn finish<D>(mut self, documents: Vec<D>, cut_short: bool) -> Result<Received<D>, Error> {
        self.make_room(self.bytes).await?;
        let payload = match self.writer {
            Some(writer) => Some(
                end_spooling(writer, self.fingerprints)
                    .await
                    .map_err(spool_failed)?,
            ),
            None => None,
        };
        Ok(Received {
            documents,
            payload,
            cut_short,
        })
    }
}

async fn end_spooling(
    mut writer: SpoolWriter,
    fingerprints: Option<Fingerprints>,
) -> io::Result<Payload> {
    let Some(mut fingerprints) = fingerprints else {
        return writer.finish().await;
    };
    if let Some(payload) = writer.finish_in_memory() {
        return Ok(payload);
    }
    fingerprints.catch_up(&writer.buffer);
    Ok(fingerprints.guard(writer.finish().await?))
}

fn check_size(service: &Service, bytes: u64) -> Result<(), Error> {
    let limit = service.roster.terms().max_document_bytes;
    if bytes > limit {
        return Err(Refusal::from(Unfit::TooLarge { bytes, limit }).into());
    }
    Ok(())
}

fn spool_failed(error: io::Error) -> Error {
    Error::io("the node cannot spool the documents", &error)
}
