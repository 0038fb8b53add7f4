//! Request bodies, streamed into the spool and the fingerprint hasher within fixed memory.

use std::{
    io,
    ops::ControlFlow,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    task::{Context, Poll, ready},
    time::Duration,
};

use axum::{
    body::{Body, BodyDataStream},
    http::{HeaderMap, header},
};
use bytes::Bytes;
use ers_core::{
    Document, Envelope, MAX_DOCUMENTS, MAX_NAME_BYTES, MAX_SIGNATURE_FILE_BYTES, Refusal, Unfit,
};
use futures_util::{Stream, StreamExt};
use multer::Multipart;
use tokio::{sync::SemaphorePermit, time::timeout};

use crate::{
    Error, ErrorCode,
    service::{Received, Service},
    spool::SpoolWriter,
};

/// How long a body may stall, or wait for its turn.
const STALL: Duration = Duration::from_secs(300);
/// The most bytes that the form parser may hold without handing any on.
const MAX_HELD_BYTES: u64 = 4 << 20;
/// An upload takes a turn only beyond this length, so that slow ones cannot hold small ones up.
const SMALL_BYTES: u64 = 64 << 10;

/// A request's body, one piece for each poll, since the form parser takes all that is ready.
struct Pieces {
    body: BodyDataStream,
    held: Arc<AtomicU64>,
    pause: bool,
}

impl Stream for Pieces {
    type Item = io::Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if std::mem::take(&mut self.pause) {
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
        let Some(piece) = ready!(self.body.poll_next_unpin(context)) else {
            return Poll::Ready(None);
        };
        let piece = piece.map_err(io::Error::other)?;
        self.pause = true;
        if self.held.fetch_add(piece.len() as u64, Ordering::Relaxed) > MAX_HELD_BYTES {
            return Poll::Ready(Some(Err(io::Error::other("a part's headers are too long"))));
        }
        Poll::Ready(Some(Ok(piece)))
    }
}

enum Content {
    /// The body is one document.
    Plain(Pieces),
    Form(Multipart<'static>),
}

/// A body that has not been read yet.
pub(super) struct Incoming {
    content: Content,
    held: Held,
    length: u64,
}

/// Counts what has been taken from the body and not yet handed on.
#[derive(Clone, Default)]
struct Held(Arc<AtomicU64>);

impl Held {
    /// Awaits the next thing from the body.
    async fn next<T, E: std::fmt::Display>(
        &self,
        next: impl Future<Output = Result<T, E>>,
    ) -> Result<T, Error> {
        let hint = "send the whole body, either as one document or as multipart/form-data";
        let next = timeout(STALL, next)
            .await
            .map_err(|_| Error::bad_request("the body has stalled", hint))?;
        self.0.store(0, Ordering::Relaxed);
        next.map_err(|error| {
            Error::bad_request(format_args!("the body cannot be read: {error}"), hint)
        })
    }

    /// A whole part that may have at most `limit` bytes.
    async fn small_part(&self, mut field: multer::Field<'_>, limit: u64) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        while let Some(piece) = self.next(field.chunk()).await? {
            bytes.extend(&piece);
            if bytes.len() as u64 > limit {
                let message = format!(
                    "the part `{}` has more than {limit} bytes",
                    field.name().unwrap_or_default()
                );
                return Err(Error::new(
                    ErrorCode::TooLarge,
                    message,
                    "check that it is the right file",
                ));
            }
        }
        Ok(bytes)
    }
}

/// What to do with the documents' bytes.
#[derive(Clone, Copy)]
pub(super) enum Use {
    /// Spool them. `to_keep` if they will be made durable.
    Sign { to_keep: bool },
    /// Fingerprint them. If `presenting`, also spool as many bytes as the signature covers.
    Verify { signed_bytes: u64, presenting: bool },
}

struct Collector<'a> {
    service: &'a Service,
    purpose: Use,
    writer: Option<SpoolWriter>,
    received: Received,
    bytes: u64,
    turn: Option<SemaphorePermit<'a>>,
}

impl Collector<'_> {
    async fn count(&mut self, bytes: u64) -> Result<(), Error> {
        self.bytes += bytes;
        if self.bytes > SMALL_BYTES && self.turn.is_none() {
            let turn = timeout(STALL, self.service.counters.uploads.acquire()).await;
            let busy = |_| {
                Error::new(
                    ErrorCode::Unavailable,
                    "the node is busy with other uploads",
                    "try again; no key was spent",
                )
            };
            self.turn = turn.map_err(busy)?.ok();
        }
        Ok(())
    }

    /// Reads one document. It breaks off one that is longer than any that can have been signed.
    async fn add<E: std::fmt::Display>(
        &mut self,
        name: Vec<u8>,
        held: &Held,
        mut pieces: impl Stream<Item = Result<Bytes, E>> + Unpin,
    ) -> Result<ControlFlow<()>, Error> {
        if self.received.documents.len() == MAX_DOCUMENTS {
            return Err(Refusal::from(Unfit::DocumentCount).into());
        }
        let verifying = matches!(self.purpose, Use::Verify { .. });
        let (mut hasher, mut length) = (verifying.then(|| self.service.fingerprinter.clone()), 0);
        let (limit, mut flow) = (
            self.service.roster.terms().max_document_bytes,
            ControlFlow::Continue(()),
        );
        while let Some(piece) = held.next(async { pieces.next().await.transpose() }).await? {
            length += piece.len() as u64;
            self.count(piece.len() as u64).await?;
            hasher.iter_mut().for_each(|hasher| hasher.update(&piece));
            match self.purpose {
                Use::Sign { .. } => check_size(self.service, self.bytes)?,
                // The ledger outlives rosters, so what was signed may be over today's limit.
                Use::Verify { signed_bytes, .. } if length > signed_bytes.max(limit) => {
                    flow = ControlFlow::Break(());
                    break;
                }
                // The lengths alone show that these are not the signed documents.
                Use::Verify { signed_bytes, .. } if self.bytes > signed_bytes.min(limit) => {
                    continue;
                }
                Use::Verify { .. } => {}
            }
            if let Some(writer) = &mut self.writer {
                writer.buffer.extend_from_slice(&piece);
                writer.spill().await.map_err(spool_failed)?;
            }
        }
        self.received.documents.push(Document { name, length });
        self.received
            .fingerprints
            .extend(hasher.map(|hasher| hasher.finish()));
        Ok(flow)
    }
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

impl Incoming {
    pub(super) fn new(headers: &HeaderMap, body: Body) -> Result<Self, Error> {
        let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
        let held = Held::default();
        let pieces = Pieces {
            body: body.into_data_stream(),
            held: held.0.clone(),
            pause: false,
        };
        let form = text(header::CONTENT_TYPE)
            .filter(|kind| kind.to_ascii_lowercase().starts_with("multipart/form-data"));
        let content = match form.map(multer::parse_boundary) {
            Some(Ok(boundary)) => Content::Form(Multipart::new(pieces, boundary)),
            Some(Err(_)) => {
                return Err(Error::bad_request(
                    "the form's Content-Type names no boundary",
                    "let the HTTP library set that header",
                ));
            }
            None => Content::Plain(pieces),
        };
        Ok(Self {
            content,
            held,
            length: text(header::CONTENT_LENGTH)
                .and_then(|length| length.parse().ok())
                .unwrap_or(0),
        })
    }

    /// The signature file, which is a form's first part.
    pub(super) async fn signature(&mut self) -> Result<Envelope, Error> {
        let first = match &mut self.content {
            Content::Form(form) => self.held.next(form.next_field()).await?,
            Content::Plain(_) => None,
        };
        let field = first
            .filter(|field| field.name() == Some("signature"))
            .ok_or_else(|| {
                Error::bad_request(
                    "the body does not begin with a part `signature`",
                    "send multipart/form-data: `signature`, then each `document`",
                )
            })?;
        Envelope::parse(
            &self
                .held
                .small_part(field, MAX_SIGNATURE_FILE_BYTES)
                .await?,
        )
        .map_err(|error| {
            Error::new(
                ErrorCode::BadSignature,
                format_args!("the signature file is damaged: {error}"),
                "get a fresh copy of it",
            )
        })
    }

    /// The documents. A plain body is one, called `plain_name`.
    pub(super) async fn documents(
        self,
        service: &Service,
        purpose: Use,
        plain_name: Option<&str>,
    ) -> Result<Received, Error> {
        let writer = match purpose {
            Use::Sign { to_keep } => Some(service.spool.writer(self.length, to_keep)),
            Use::Verify {
                signed_bytes,
                presenting,
            } => presenting.then(|| service.spool.writer(signed_bytes, true)),
        };
        let (mut collector, held) = (
            Collector {
                service,
                purpose,
                writer,
                received: Received::default(),
                bytes: 0,
                turn: None,
            },
            self.held,
        );
        match self.content {
            Content::Plain(pieces) => {
                check_size(service, self.length)?;
                let name = plain_name.unwrap_or("document").into();
                _ = collector.add(name, &held, pieces).await?;
            }
            Content::Form(mut form) => {
                let mut next_name = None;
                while let Some(field) = held.next(form.next_field()).await? {
                    match field.name() {
                        Some("name") => {
                            next_name = Some(held.small_part(field, MAX_NAME_BYTES as u64).await?)
                        }
                        Some("document") => {
                            let name = next_name
                                .take()
                                .unwrap_or_else(|| field.file_name().unwrap_or("document").into());
                            if name.len() > MAX_NAME_BYTES {
                                return Err(Refusal::from(Unfit::TextTooLong).into());
                            }
                            if collector.add(name, &held, field).await?.is_break() {
                                break;
                            }
                        }
                        _ => {
                            return Err(Error::bad_request(
                                "the form has an unexpected part",
                                "call each file's part `document`",
                            ));
                        }
                    }
                }
            }
        }
        if collector.received.documents.is_empty() {
            return Err(Error::bad_request(
                "the request has no document",
                "add a part called `document`",
            ));
        }
        if let Some(writer) = &mut collector.writer {
            collector.received.payload = Some(writer.finish().await.map_err(spool_failed)?);
        }
        Ok(collector.received)
    }
}
