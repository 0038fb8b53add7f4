//! Documents' bytes, and the hashing of them that the engine hands out as jobs.

use std::{any::Any, fmt, io, sync::Arc};

use ers_hash::{Asu, Hasher};
use serde::{Deserialize, Serialize};

use crate::{Bits, bits::Word, family::Family, protocol::secret::HashKey};

/// Where the bytes of a [`Payload`] lie. They never change, unless a disk fails.
pub trait PayloadSource: Any + Send + Sync {
    /// The number of bytes.
    fn length(&self) -> u64;

    /// Passes `length` bytes from `offset` on to `sink`, in pieces of any size.
    fn read(
        &self,
        offset: u64,
        length: u64,
        sink: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()>;

    /// Whether the bytes have never left the memory, and so need no check when they are read again.
    fn is_in_memory(&self) -> bool {
        false
    }
}

impl PayloadSource for Vec<u8> {
    fn length(&self) -> u64 {
        self.len() as u64
    }

    fn read(
        &self,
        offset: u64,
        length: u64,
        sink: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let bytes = self
            .get(offset as usize..)
            .and_then(|rest| rest.get(..length as usize));
        sink(bytes.ok_or(io::ErrorKind::UnexpectedEof)?)
    }
}

/// So many bytes, which were not kept.
struct Declined(u64);

impl PayloadSource for Declined {
    fn length(&self) -> u64 {
        self.0
    }

    fn read(&self, _: u64, _: u64, _: &mut dyn FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
        Err(io::ErrorKind::StorageFull.into())
    }
}

/// The documents of one signature, one after the other. Cloning it copies no bytes.
#[derive(Clone)]
pub struct Payload(Arc<dyn PayloadSource>, Option<Expected>);

/// The node's private fingerprint key, and what the documents hashed to when they came.
type Expected = (Arc<FingerprintHasher>, Arc<[Fingerprint]>);

impl Payload {
    /// Wraps a source.
    pub fn new(source: impl PayloadSource) -> Self {
        Self(Arc::new(source), None)
    }

    /// Stands for bytes from a peer that were hashed for the link's tag and then thrown away, since
    /// the disk had no room. The engine asks for them again once it has.
    pub fn declined(length: u64) -> Self {
        Self::new(Declined(length))
    }

    /// Whether it is one of those.
    pub fn is_declined(&self) -> bool {
        self.source::<Declined>().is_some()
    }

    /// The same documents, which must have these private fingerprints whenever they are read.
    #[must_use]
    pub fn expecting(
        self,
        hasher: Arc<FingerprintHasher>,
        fingerprints: Arc<[Fingerprint]>,
    ) -> Self {
        let expected = (!self.is_in_memory()).then_some((hasher, fingerprints));
        Self(self.0, expected)
    }

    /// The bytes alone, without what another engine of this process expects of them.
    pub(crate) fn unchecked(self) -> Self {
        Self(self.0, None)
    }

    /// Whether these are its documents' fingerprints, as far as any are expected.
    pub(crate) fn agrees_with(&self, fingerprints: &[Fingerprint]) -> bool {
        (self.1.as_ref()).is_none_or(|(_, expected)| **expected == *fingerprints)
    }

    /// The check to feed while reading from the start of document `first` on, if there is one.
    pub fn check(&self, first: usize) -> Option<PayloadCheck> {
        let expected = self.1.clone()?;
        let hasher = FingerprintHasher::clone(&expected.0);
        Some(PayloadCheck {
            expected,
            index: first,
            hasher,
        })
    }

    /// The source, if it is a `T`.
    pub fn source<T: PayloadSource>(&self) -> Option<&T> {
        (&*self.0 as &dyn Any).downcast_ref()
    }
}

impl std::ops::Deref for Payload {
    type Target = dyn PayloadSource;

    fn deref(&self) -> &Self::Target {
        &*self.0
    }
}

impl fmt::Debug for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Payload({} bytes)", self.length())
    }
}

/// Holds documents against their private fingerprints as they are read.
pub struct PayloadCheck {
    expected: Expected,
    index: usize,
    hasher: FingerprintHasher,
}

impl PayloadCheck {
    /// Takes the next bytes. It fails on those that end a changed document, so whoever passes bytes
    /// on only after their check never passes on the whole of one.
    pub fn update(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        let (fresh, fingerprints) = &self.expected;
        while let Some(expected) = fingerprints.get(self.index) {
            let (piece, rest) =
                bytes.split_at((expected.1 - self.hasher.1).min(bytes.len() as u64) as usize);
            self.hasher.update(piece);
            if self.hasher.1 < expected.1 {
                break;
            }
            let hasher = std::mem::replace(&mut self.hasher, FingerprintHasher::clone(fresh));
            if hasher.finish() != *expected {
                let cause = "a document has changed on this node's disk";
                return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
            }
            (bytes, self.index) = (rest, self.index + 1);
        }
        Ok(())
    }
}

/// A payload's hash under the digest key of one epoch of one link. It never leaves the node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Digest(pub(crate) Bits);

/// Computes a [`Digest`] while a payload streams in. Clone it for each payload.
#[derive(Clone)]
pub struct DigestHasher(pub(crate) Hasher);

impl DigestHasher {
    /// Takes the next bytes.
    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    /// The digest.
    pub fn finish(self) -> Digest {
        Digest(Bits::from_word(self.0.finish(), 128))
    }
}

impl fmt::Debug for DigestHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("DigestHasher")
    }
}

/// A document's hash under a key that only this node knows, and its length. It never leaves the
/// node. With the length, a search among many documents errs no more often than one among all
/// their bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint(Word, u64);

impl Fingerprint {
    pub(crate) fn length(&self) -> u64 {
        self.1
    }
}

/// Computes a [`Fingerprint`] while a document streams in. Clone it for each document.
#[derive(Clone)]
pub struct FingerprintHasher(DigestHasher, u64);

impl FingerprintHasher {
    pub(crate) const KEY_BITS: u32 = 128;

    /// The family is the same under every roster, so that old verdicts stay checkable.
    pub(crate) fn new(key: &HashKey) -> Self {
        let family = Asu::new(Self::KEY_BITS, 0).expect("128 is a supported degree");
        Self(DigestHasher(key.hasher(Family::Asu(family))), 0)
    }

    /// Takes the next bytes.
    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
        self.1 += bytes.len() as u64;
    }

    /// The fingerprint.
    pub fn finish(self) -> Fingerprint {
        Fingerprint(Word::new(self.0.0.finish()), self.1)
    }
}

/// One pass over a payload that serves several keys. Run it on any thread, and give the result
/// back to the engine.
pub struct Job {
    pub(crate) id: u64,
    pub(crate) payload: Payload,
    pub(crate) hashers: Vec<Hasher>,
    /// If set, each document also gets a private fingerprint.
    pub(crate) documents: Option<(FingerprintHasher, Vec<u64>)>,
}

/// The result of a [`Job`].
pub struct Hashed {
    pub(crate) id: u64,
    pub(crate) hashers: Vec<Hasher>,
    pub(crate) fingerprints: Vec<Fingerprint>,
    /// The payload could not be read, or is not what it was. The rest means nothing then.
    pub(crate) damaged: bool,
}

impl Job {
    /// The number of bytes that the job reads.
    pub fn bytes(&self) -> u64 {
        self.payload.length()
    }

    /// Reads the payload and hashes it. A payload that cannot be read is no error here: the engine
    /// learns of it from the result, and gets the documents again.
    pub fn run(mut self) -> io::Result<Hashed> {
        let expected = self.payload.1.clone();
        if let (None, Some((hasher, fingerprints))) = (&self.documents, &expected) {
            let lengths = fingerprints.iter().map(|fingerprint| fingerprint.1);
            self.documents = Some((FingerprintHasher::clone(hasher), lengths.collect()));
        }
        let read = self.hash().ok();
        let fingerprints = read.filter(|read| expected.is_none_or(|(_, known)| *known == **read));
        Ok(Hashed {
            id: self.id,
            hashers: self.hashers,
            damaged: fingerprints.is_none(),
            fingerprints: fingerprints.unwrap_or_default(),
        })
    }

    fn hash(&mut self) -> io::Result<Vec<Fingerprint>> {
        let (payload, hashers) = (&self.payload, &mut self.hashers);
        let feed = |hashers: &mut [Hasher], offset, length| {
            payload.read(offset, length, &mut |bytes| {
                ers_hash::update_all(hashers, bytes);
                Ok(())
            })
        };
        let Some((FingerprintHasher(DigestHasher(private), _), lengths)) = &self.documents else {
            return feed(hashers, 0, payload.length()).map(|()| Vec::new());
        };
        let (mut fingerprints, mut offset) = (Vec::new(), 0);
        for &length in lengths {
            hashers.push(private.clone());
            let (fed, hasher) = (feed(hashers, offset, length), hashers.pop());
            fed?;
            fingerprints
                .extend(hasher.map(|h| FingerprintHasher(DigestHasher(h), length).finish()));
            offset += length;
        }
        Ok(fingerprints)
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Job({} bytes)", self.bytes())
    }
}
