//! Request bodies, streamed into the spool and the fingerprint hasher within fixed memory.

use std::{
    io,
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
use tokio::time::timeout;

use crate::{
    Error, ErrorCode,
    service::{Received, Service},
    spool::SpoolWriter,
};

/// How long a body may stall.
const STALL: Duration = Duration::from_secs(300);
/// The most bytes that the form parser may hold without handing any on.
const MAX_HELD_BYTES: u64 = 4 << 20;
/// How long the rest of a refused body is read, so that the client gets to see the refusal.
const LINGER: Duration = Duration::from_secs(2);

/// A request's body, one piece for each poll, since the form parser takes all that is ready.
struct Pieces {
    body: Option<BodyDataStream>,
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
        let Some(body) = &mut self.body else {
            return Poll::Ready(None);
        };
        let Some(piece) = ready!(body.poll_next_unpin(context)) else {
            self.body = None;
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

impl Drop for Pieces {
    fn drop(&mut self) {
        if let Some((body, runtime)) = self
            .body
            .take()
            .zip(tokio::runtime::Handle::try_current().ok())
        {
            runtime.spawn(timeout(
                LINGER,
                body.take_while(|piece| std::future::ready(piece.is_ok()))
                    .count(),
            ));
        }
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
    /// Fingerprint them, and spool them if they are not more than `spool_bytes`.
    Verify { spool_bytes: Option<u64> },
}

struct Collector<'a> {
    service: &'a Service,
    purpose: Use,
    writer: Option<SpoolWriter>,
    received: Received,
}

impl Collector<'_> {
    async fn add<E: std::fmt::Display>(
        &mut self,
        name: Vec<u8>,
        held: &Held,
        mut pieces: impl Stream<Item = Result<Bytes, E>> + Unpin,
    ) -> Result<(), Error> {
        if self.received.documents.len() == MAX_DOCUMENTS {
            return Err(Refusal::from(Unfit::DocumentCount).into());
        }
        let verifying = matches!(self.purpose, Use::Verify { .. });
        let (mut hasher, mut length) = (verifying.then(|| self.service.fingerprinter.clone()), 0);
        while let Some(piece) = held.next(async { pieces.next().await.transpose() }).await? {
            length += piece.len() as u64;
            hasher.iter_mut().for_each(|hasher| hasher.update(&piece));
            let Some(writer) = &mut self.writer else {
                continue;
            };
            let (bytes, limit) = (
                writer.length() + piece.len() as u64,
                self.service.roster.terms().max_document_bytes,
            );
            match self.purpose {
                // The lengths alone show that these are not the signed documents.
                Use::Verify { spool_bytes } if Some(bytes) > spool_bytes.min(Some(limit)) => {
                    continue;
                }
                Use::Sign { .. } if bytes > limit => {
                    return Err(Refusal::from(Unfit::TooLarge { bytes, limit }).into());
                }
                _ => writer.buffer.extend_from_slice(&piece),
            }
            writer.spill().await.map_err(spool_failed)?;
        }
        self.received.documents.push(Document { name, length });
        self.received
            .fingerprints
            .extend(hasher.map(|hasher| hasher.finish()));
        Ok(())
    }
}

fn spool_failed(error: io::Error) -> Error {
    Error::io("the node cannot spool the documents", &error)
}

impl Incoming {
    pub(super) fn new(headers: &HeaderMap, body: Body) -> Self {
        let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
        let held = Held::default();
        let pieces = Pieces {
            body: Some(body.into_data_stream()),
            held: held.0.clone(),
            pause: false,
        };
        let content =
            match text(header::CONTENT_TYPE).and_then(|kind| multer::parse_boundary(kind).ok()) {
                Some(boundary) => Content::Form(Multipart::new(pieces, boundary)),
                None => Content::Plain(pieces),
            };
        Self {
            content,
            held,
            length: text(header::CONTENT_LENGTH)
                .and_then(|length| length.parse().ok())
                .unwrap_or(0),
        }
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
        let _turn = service.counters.uploads.acquire().await;
        let writer = match purpose {
            Use::Sign { to_keep } => Some(service.spool.writer(self.length, to_keep)),
            Use::Verify { spool_bytes } => {
                spool_bytes.map(|bytes| service.spool.writer(bytes, true))
            }
        };
        let (mut collector, held) = (
            Collector {
                service,
                purpose,
                writer,
                received: Received::default(),
            },
            self.held,
        );
        match self.content {
            Content::Plain(pieces) => {
                collector
                    .add(plain_name.unwrap_or("document").into(), &held, pieces)
                    .await?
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
                            collector.add(name, &held, field).await?;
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
