//! Documents on their way to the node.

use std::{
    fmt, fs,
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

use super::steady::{ReadError, Snapshot};
use crate::{Error, ErrorCode, entropy::SystemEntropy};

const PIECE_BYTES: usize = 512 << 10;

pub(super) type RequestBody = UnsyncBoxBody<Bytes, Error>;
type Reader = Pin<Box<dyn AsyncRead + Send>>;

enum Source {
    Bytes(Bytes),
    File(PathBuf),
    Opened(fs::File),
    Reader(Reader),
}

/// One document to sign or verify. Its bytes are streamed, and never changed.
pub struct Upload {
    name: Option<Vec<u8>>,
    source: Source,
    progress: Option<Box<dyn Fn(u64) + Send>>,
}

impl Upload {
    /// A document in memory.
    pub fn bytes(name: impl Into<Vec<u8>>, bytes: impl Into<Bytes>) -> Self {
        Self {
            name: Some(name.into()),
            source: Source::Bytes(bytes.into()),
            progress: None,
        }
    }

    /// A file, named by the last part of its path. It is opened when its turn comes. If it
    /// changes while it is read, the call fails and spends no key.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        let name = path
            .file_name()
            .unwrap_or(path.as_os_str())
            .as_encoded_bytes()
            .to_vec();
        Self {
            name: Some(name),
            source: Source::File(path),
            progress: None,
        }
    }

    /// The rest of a file that is open already, watched for changes like [`Self::file`].
    pub fn opened(name: impl Into<Vec<u8>>, file: fs::File) -> Self {
        Self {
            name: Some(name.into()),
            source: Source::Opened(file),
            progress: None,
        }
    }

    /// Whatever `reader` yields until its end.
    pub fn reader(name: impl Into<Vec<u8>>, reader: impl AsyncRead + Send + 'static) -> Self {
        Self {
            name: Some(name.into()),
            source: Source::Reader(Box::pin(reader)),
            progress: None,
        }
    }

    /// Gives it another name, such as its path within a tree.
    #[must_use]
    pub fn with_name(self, name: impl Into<Vec<u8>>) -> Self {
        let name = Some(name.into());
        Self { name, ..self }
    }

    /// Leaves the name out, so that it verifies by its content alone, or is signed as `document`.
    #[must_use]
    pub fn without_name(self) -> Self {
        Self { name: None, ..self }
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
        let label = match &source {
            Source::File(path) => path.as_os_str().as_encoded_bytes().to_vec(),
            _ => name.unwrap_or_else(|| "the document".into()),
        };
        let pieces = match source {
            Source::Bytes(bytes) => stream::iter([Ok(bytes)]).boxed(),
            Source::Reader(reader) => read_pieces(reader),
            Source::File(path) => read_file(tokio::fs::File::open(path)),
            Source::Opened(file) => read_file(std::future::ready(Ok(file.into()))),
        };
        pieces
            .inspect_ok(move |piece| {
                progress
                    .iter()
                    .for_each(|report| report(piece.len() as u64))
            })
            .map_err(move |error| match (error, Escaped::new(&label)) {
                (ReadError::Io(error), label) => {
                    Error::io(format_args!("cannot read {label}"), &error)
                }
                (ReadError::Changed, label) => Error::new(
                    ErrorCode::Io,
                    format_args!("{label} changed while it was read"),
                    "wait until nothing writes to it, or use a copy; no key was spent",
                ),
            })
            .boxed()
    }
}

impl fmt::Debug for Upload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Upload({})",
            Escaped::new(self.name.as_deref().unwrap_or_default())
        )
    }
}

fn read_pieces(reader: Reader) -> BoxStream<'static, Result<Bytes, ReadError>> {
    let next = async |mut reader: Reader| {
        let mut piece = BytesMut::with_capacity(PIECE_BYTES);
        Ok((reader.read_buf(&mut piece).await? > 0).then(|| (piece.freeze(), reader)))
    };
    stream::try_unfold(reader, next).boxed()
}

fn read_file(
    open: impl Future<Output = std::io::Result<tokio::fs::File>> + Send + 'static,
) -> BoxStream<'static, Result<Bytes, ReadError>> {
    let next = async |(mut file, mut snapshot): (tokio::fs::File, Option<Snapshot>)| {
        let mut piece = BytesMut::with_capacity(PIECE_BYTES);
        let read = file.read_buf(&mut piece).await?;
        if let Some(snapshot) = &mut snapshot {
            snapshot.check(&file, read).await?;
        }
        Ok((read > 0).then(|| (piece.freeze(), (file, snapshot))))
    };
    let start = async move {
        let mut file = open.await?;
        let snapshot = Snapshot::take(&mut file).await?;
        Ok::<_, ReadError>(stream::try_unfold((file, snapshot), next))
    };
    stream::once(start).try_flatten().boxed()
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
            .and_then(|only| String::from_utf8(only.name.clone()?).ok());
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
            let name = document.name.clone();
            let name = name.map(|name| [head("name"), name, "\r\n".into()].concat());
            parts.push(fixed([name.unwrap_or_default(), head("document")].concat()));
            parts.extend([document.into_stream(), fixed("\r\n".into())]);
        }
        parts.push(fixed(format!("--{boundary}--\r\n").into()));
        Ok(Self::streamed(
            format!("multipart/form-data; boundary={boundary}"),
            stream::iter(parts).flatten().boxed(),
        ))
    }
}
