//! Documents' bytes, and the hashing of them that the engine hands out as jobs.

use std::{any::Any, fmt, io, sync::Arc};

use ers_hash::{Asu, Hasher};
use serde::{Deserialize, Serialize};

use crate::{Bits, family::Family, protocol::secret::HashKey};

/// Where the bytes of a [`Payload`] lie. They never change.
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

/// The documents of one signature, one after the other. Cloning it copies no bytes.
#[derive(Clone)]
pub struct Payload(Arc<dyn PayloadSource>);

impl Payload {
    /// Wraps a source.
    pub fn new(source: impl PayloadSource) -> Self {
        Self(Arc::new(source))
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

/// A payload's hash under the digest key of one epoch of one link. It never leaves the node.
#[derive(Clone, Debug)]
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
pub struct Fingerprint(Bits, u64);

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
        Fingerprint(self.0.finish().0, self.1)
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
}

impl Job {
    /// The number of bytes that the job reads.
    pub fn bytes(&self) -> u64 {
        self.payload.length()
    }

    /// Reads the payload and hashes it.
    pub fn run(self) -> io::Result<Hashed> {
        let Self {
            id,
            payload,
            mut hashers,
            documents,
        } = self;
        let feed = |hashers: &mut [Hasher], offset, length| {
            payload.read(offset, length, &mut |bytes| {
                ers_hash::update_all(hashers, bytes);
                Ok(())
            })
        };
        let mut fingerprints = Vec::new();
        if let Some((FingerprintHasher(DigestHasher(private), _), lengths)) = documents {
            let mut offset = 0;
            for length in lengths {
                hashers.push(private.clone());
                feed(&mut hashers, offset, length)?;
                fingerprints.extend(
                    hashers
                        .pop()
                        .map(|hasher| FingerprintHasher(DigestHasher(hasher), length).finish()),
                );
                offset += length;
            }
        } else {
            feed(&mut hashers, 0, payload.length())?;
        }
        Ok(Hashed {
            id,
            hashers,
            fingerprints,
        })
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Job({} bytes)", self.bytes())
    }
}
