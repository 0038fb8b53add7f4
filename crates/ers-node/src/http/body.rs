//! A request's body as a series of parts, read within fixed memory and time.

use std::{
    fmt::Display,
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
use ers_core::{Envelope, MAX_NAME_BYTES, MAX_SIGNATURE_FILE_BYTES, Refusal, Unfit};
use futures_util::{Stream, StreamExt, TryStreamExt, stream::BoxStream};
use multer::Multipart;
use tokio::time::timeout;

use crate::{Error, ErrorCode};

/// How long a body may stall.
pub(super) const STALL: Duration = Duration::from_secs(300);
/// The most bytes that the form parser may hold without handing any on.
const MAX_HELD_BYTES: u64 = 4 << 20;

/// A form's body, one piece for each poll, since its parser takes all that is ready.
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

/// Counts what has been taken from the body and not yet handed on.
#[derive(Clone, Default)]
struct Held(Arc<AtomicU64>);

impl Held {
    /// Awaits the next thing from the body.
    async fn next<T, E: Display>(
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

pub(super) enum Part {
    Signature(Box<Envelope>),
    /// It must be read or dropped before the next part is asked for.
    Document(IncomingDocument),
}

pub(super) struct IncomingDocument {
    pub(super) name: Option<Vec<u8>>,
    pieces: BoxStream<'static, io::Result<Bytes>>,
    held: Held,
}

impl IncomingDocument {
    pub(super) async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        self.held.next(self.pieces.try_next()).await
    }
}

enum Content {
    /// The body is one document, until that has been taken.
    Plain(Option<BodyDataStream>),
    Form(Multipart<'static>),
}

/// A body that is still to be read.
pub(super) struct Incoming {
    content: Content,
    held: Held,
    /// The length that it is said to have, or zero.
    pub(super) length: u64,
}

impl Incoming {
    pub(super) fn new(headers: &HeaderMap, body: Body) -> Result<Self, Error> {
        let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
        let (held, body) = (Held::default(), body.into_data_stream());
        let form = text(header::CONTENT_TYPE)
            .filter(|kind| kind.to_ascii_lowercase().starts_with("multipart/form-data"));
        let content = match form.map(multer::parse_boundary) {
            Some(Ok(boundary)) => {
                let (held, pause) = (held.0.clone(), false);
                Content::Form(Multipart::new(Pieces { body, held, pause }, boundary))
            }
            Some(Err(_)) => {
                return Err(Error::bad_request(
                    "the form's Content-Type names no boundary",
                    "let the HTTP library set that header",
                ));
            }
            None => Content::Plain(Some(body)),
        };
        Ok(Self {
            content,
            held,
            length: text(header::CONTENT_LENGTH)
                .and_then(|length| length.parse().ok())
                .unwrap_or(0),
        })
    }

    pub(super) fn is_form(&self) -> bool {
        matches!(self.content, Content::Form(_))
    }

    pub(super) async fn next(&mut self) -> Result<Option<Part>, Error> {
        let held = &self.held;
        let document = |name, pieces| {
            Part::Document(IncomingDocument {
                name,
                pieces,
                held: held.clone(),
            })
        };
        let form = match &mut self.content {
            Content::Plain(pieces) => {
                let pieces = pieces.take().map(|body| body.map_err(io::Error::other));
                return Ok(pieces.map(|pieces| document(None, pieces.boxed())));
            }
            Content::Form(form) => form,
        };
        let mut name = None;
        while let Some(field) = held.next(form.next_field()).await? {
            match field.name() {
                Some("name") if name.is_none() => {
                    name = Some(held.small_part(field, MAX_NAME_BYTES as u64).await?)
                }
                Some("document") => {
                    let name = name.or_else(|| field.file_name().map(Vec::from));
                    if name
                        .as_ref()
                        .is_some_and(|name| name.len() > MAX_NAME_BYTES)
                    {
                        return Err(Refusal::from(Unfit::TextTooLong).into());
                    }
                    return Ok(Some(document(
                        name,
                        field.map_err(io::Error::other).boxed(),
                    )));
                }
                Some("signature") if name.is_none() => {
                    let file = held.small_part(field, MAX_SIGNATURE_FILE_BYTES).await?;
                    return Ok(Some(Part::Signature(parse_signature(file).await?.into())));
                }
                _ => return Err(unexpected_part()),
            }
        }
        name.map_or(Ok(None), |_| Err(unexpected_part()))
    }
}

async fn parse_signature(file: Vec<u8>) -> Result<Envelope, Error> {
    if let Ok(envelope) = Envelope::parse_unchanged(&file) {
        return Ok(envelope);
    }
    // A search through pasted text must not hold up other requests.
    let search = tokio::task::spawn_blocking(move || Envelope::parse(&file));
    search
        .await
        .map_err(|_| Error::stopping())?
        .map_err(|error| {
            Error::new(
                ErrorCode::BadSignature,
                format_args!("the signature file is damaged: {error}"),
                "get a fresh copy of it, and check that the parts `signature` and `document` are not swapped",
            )
        })
}

pub(super) fn unexpected_part() -> Error {
    Error::bad_request(
        "the form has an unexpected part",
        "send a `document` for each file, after its `name` if any, and one `signature` to verify",
    )
}
