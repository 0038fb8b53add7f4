//! Documents on their way to the node.

use std::{
    fmt, io,
    path::PathBuf,
    pin::Pin,
    sync::{Arc, OnceLock},
};

use bytes::{Bytes, BytesMut};
use ers_core::{Entropy, Envelope, text::Escaped};
use futures_util::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use http_body_util::{BodyExt, Full, StreamBody, combinators::UnsyncBoxBody};
use hyper::body::Frame;
use tokio::io::{AsyncRead, AsyncReadExt};

use crate::{Error, entropy::SystemEntropy};

const PIECE_BYTES: usize = 512 << 10;

pub(super) type RequestBody = UnsyncBoxBody<Bytes, Error>;
type Reader = Pin<Box<dyn AsyncRead + Send>>;

enum Source {
    Bytes(Bytes),
    File(PathBuf),
    Reader(Reader),
}

/// One document to sign or verify. Its bytes are streamed, and never changed.
pub struct Upload {
    name: Vec<u8>,
    source: Source,
    progress: Option<Box<dyn Fn(u64) + Send>>,
}

impl Upload {
    /// A document in memory.
    pub fn bytes(name: impl Into<Vec<u8>>, bytes: impl Into<Bytes>) -> Self {
        Self {
            name: name.into(),
            source: Source::Bytes(bytes.into()),
            progress: None,
        }
    }

    /// A file, named by the last part of its path. It is opened when its turn comes.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        let name = path
            .file_name()
            .unwrap_or(path.as_os_str())
            .as_encoded_bytes()
            .to_vec();
        Self {
            name,
            source: Source::File(path),
            progress: None,
        }
    }

    /// Whatever `reader` yields until its end.
    pub fn reader(name: impl Into<Vec<u8>>, reader: impl AsyncRead + Send + 'static) -> Self {
        Self {
            name: name.into(),
            source: Source::Reader(Box::pin(reader)),
            progress: None,
        }
    }

    /// Calls `progress` with the length of each piece that is read.
    #[must_use]
    pub fn with_progress(self, progress: impl Fn(u64) + Send + 'static) -> Self {
        Self {
            progress: Some(Box::new(progress)),
            ..self
        }
    }

    fn into_stream(self) -> BoxStream<'static, Result<Bytes, Error>> {
        let Self {
            name,
            source,
            progress,
        } = self;
        let pieces = match source {
            Source::Bytes(bytes) => stream::iter([Ok(bytes)]).boxed(),
            Source::Reader(reader) => read_pieces(reader),
            Source::File(path) => stream::once(tokio::fs::File::open(path))
                .map_ok(|file| read_pieces(Box::pin(file)))
                .try_flatten()
                .boxed(),
        };
        pieces
            .inspect_ok(move |piece| {
                progress
                    .iter()
                    .for_each(|report| report(piece.len() as u64))
            })
            .map_err(move |error| {
                Error::io(format_args!("cannot read {}", Escaped::new(&name)), &error)
            })
            .boxed()
    }
}

impl fmt::Debug for Upload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Upload({})", Escaped::new(&self.name))
    }
}

fn read_pieces(reader: Reader) -> BoxStream<'static, io::Result<Bytes>> {
    let next = async |mut reader: Reader| {
        let mut piece = BytesMut::with_capacity(PIECE_BYTES);
        Ok((reader.read_buf(&mut piece).await? > 0).then(|| (piece.freeze(), reader)))
    };
    stream::try_unfold(reader, next).boxed()
}

/// A request's body.
pub(super) struct Outgoing {
    pub(super) content_type: String,
    pub(super) body: RequestBody,
    /// Why the body broke off, if it did. The node then discards what it has got.
    pub(super) failure: Arc<OnceLock<Error>>,
}

impl Outgoing {
    const PLAIN: &str = "application/octet-stream";

    pub(super) fn empty() -> Self {
        Self::whole(Bytes::new())
    }

    fn whole(bytes: Bytes) -> Self {
        let body = Full::new(bytes)
            .map_err(|never| match never {})
            .boxed_unsync();
        Self {
            content_type: Self::PLAIN.to_owned(),
            body,
            failure: Arc::default(),
        }
    }

    fn streamed(content_type: String, pieces: BoxStream<'static, Result<Bytes, Error>>) -> Self {
        let failure = Arc::<OnceLock<Error>>::default();
        let noted = failure.clone();
        let frames = pieces
            .inspect_err(move |error| _ = noted.set(error.clone()))
            .map_ok(Frame::data);
        Self {
            content_type,
            body: StreamBody::new(frames).boxed_unsync(),
            failure,
        }
    }

    /// One document goes as it is if its name fits the query, which saves parsing a form.
    pub(super) fn for_signing(
        mut documents: Vec<Upload>,
        plain_name: &mut Option<String>,
    ) -> Result<Self, Error> {
        let name = documents
            .first()
            .filter(|_| documents.len() == 1)
            .and_then(|only| String::from_utf8(only.name.clone()).ok());
        let Some(only) = documents.pop_if(|_| name.is_some()) else {
            return Self::form(None, documents);
        };
        *plain_name = plain_name.take().or(name);
        Ok(match only {
            Upload {
                source: Source::Bytes(bytes),
                progress: None,
                ..
            } => Self::whole(bytes),
            upload => Self::streamed(Self::PLAIN.to_owned(), upload.into_stream()),
        })
    }

    pub(super) fn form(
        signature: Option<&Envelope>,
        documents: Vec<Upload>,
    ) -> Result<Self, Error> {
        let mut random = [0; 24];
        SystemEntropy::open(None)?
            .fill(&mut random)
            .map_err(|error| Error::io("cannot get randomness", &error))?;
        let boundary = hex::encode(random);
        let head = |name: &str| {
            format!("--{boundary}\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n")
                .into_bytes()
        };
        let fixed = |bytes: Vec<u8>| stream::iter([Ok(Bytes::from(bytes))]).boxed();

        let mut parts = Vec::new();
        parts.extend(signature.map(|envelope| {
            fixed([head("signature"), envelope.to_text().into(), "\r\n".into()].concat())
        }));
        for document in documents {
            parts.push(fixed(
                [
                    head("name"),
                    document.name.clone(),
                    "\r\n".into(),
                    head("document"),
                ]
                .concat(),
            ));
            parts.extend([document.into_stream(), fixed("\r\n".into())]);
        }
        parts.push(fixed(format!("--{boundary}--\r\n").into()));
        Ok(Self::streamed(
            format!("multipart/form-data; boundary={boundary}"),
            stream::iter(parts).flatten().boxed(),
        ))
    }
}
