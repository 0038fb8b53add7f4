//! Wegman-Carter authentication with key recycling, for one epoch of one link.

use ers_hash::Hasher;

use super::{
    KeyUsage,
    wire::{self, Hello},
};
use crate::{
    Bits, Digest, DigestHasher, Envelope, Name, Parameters, Payload, SlotName, codec,
    family::Family,
    message::{Message, Parcel, Purpose},
    protocol::{
        pool::Pool,
        secret::{HashKey, OneTime},
    },
};

/// The tags that each direction can make from the epoch's own key.
pub(super) const FIRST_PADS: u32 = 24;

/// Keeps the inputs of the four uses of the hash key apart.
#[derive(Clone, Copy, serde::Serialize)]
enum Domain {
    Confirm,
    Frame,
    Fingerprint,
    Attest,
}

/// One direction of a link. Its sender draws the key for both pools.
#[derive(Default)]
pub(crate) struct Direction {
    pub(super) pads: Pool,
    pub(super) slots: Pool,
    /// The network, both ends in this direction's order, and the epoch.
    context: Vec<u8>,
    sequence: u64,
}

impl Direction {
    pub(super) fn pool(&mut self, purpose: Purpose) -> &mut Pool {
        match purpose {
            Purpose::Pads => &mut self.pads,
            Purpose::Slots => &mut self.slots,
        }
    }
}

/// Why a frame was not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rejected {
    /// Anyone on the path may have made it.
    BadTag,
    /// The peer itself tagged nonsense.
    Malformed,
}

/// The secrets of one epoch.
pub(crate) struct Authenticator {
    family: Family,
    fingerprint: Family,
    hash_key: HashKey,
    /// Documents enter tags and fingerprints as a digest under this key, so that one pass over a
    /// document serves both and a frame can vouch for many.
    pub(crate) digest_key: HashKey,
    pub(super) outgoing: Direction,
    pub(super) incoming: Direction,
}

/// An envelope as link fingerprints take it in. Encoding it costs far more than hashing it, so one
/// encoding serves all links.
pub(crate) struct EncodedEnvelope(Vec<u8>);

impl From<&Envelope> for EncodedEnvelope {
    fn from(envelope: &Envelope) -> Self {
        Self(codec::encode(&(Domain::Fingerprint, envelope)))
    }
}

impl Authenticator {
    /// What each end must draw for an epoch.
    pub(super) fn key_bytes(parameters: &Parameters) -> u32 {
        let family = parameters.link;
        (family.hash_key_bits() + family.point_bits()).div_ceil(8)
            + 2 * Self::first_pad_bytes(family)
    }

    fn first_pad_bytes(family: Family) -> u32 {
        (FIRST_PADS * family.tag_bits()).div_ceil(8)
    }

    /// `key` has [`Self::key_bytes`].
    pub(super) fn new(
        parameters: &Parameters,
        network: &Name,
        mine: Hello,
        theirs: Hello,
        key: OneTime,
    ) -> Self {
        let (family, pad_bits) = (parameters.link, 8 * Self::first_pad_bytes(parameters.link));
        let (first, rest) = key.split(pad_bits);
        let (second, rest) = rest.split(pad_bits);
        let (hash_key, rest) = rest.split(family.hash_key_bits());
        let mut pads = [first, second];
        pads.rotate_left((theirs.from < mine.from).into());
        let [my_pads, their_pads] = pads;
        let direction = |from: Hello, to: Hello, pads| Direction {
            pads: Pool::of(pads),
            context: codec::encode(&(network, from, to)),
            ..Direction::default()
        };
        Self {
            family,
            fingerprint: parameters.fingerprint,
            hash_key: HashKey::new(hash_key),
            digest_key: HashKey::new(rest.split(family.point_bits()).0),
            outgoing: direction(mine, theirs, my_pads),
            incoming: direction(theirs, mine, their_pads),
        }
    }

    pub(crate) fn digest_hasher(&self) -> DigestHasher {
        DigestHasher(self.digest_key.hasher(self.family))
    }

    /// A body's fingerprint on this link. It is as secret as the hash key until it is encrypted.
    pub(crate) fn fingerprint(&self, envelope: &EncodedEnvelope, digest: &Digest) -> Bits {
        self.fingerprint_of(&envelope.0, digest)
    }

    /// The same for the documents of several slots, one after the other.
    pub(crate) fn attest(&self, names: &[SlotName], digest: &Digest) -> Bits {
        self.fingerprint_of(&codec::encode(&(Domain::Attest, names)), digest)
    }

    fn fingerprint_of(&self, subject: &[u8], digest: &Digest) -> Bits {
        let mut hasher = self.hash_key.hasher(self.fingerprint);
        hasher.update(subject);
        hasher.update(digest.0.as_bytes());
        self.hash_key.compress(self.fingerprint, hasher)
    }

    /// The pad bits that a message takes besides the frame's tag.
    pub(super) fn pad_bits(&self, message: &mut Message) -> u64 {
        message
            .fingerprint_mut()
            .map_or(0, |_| self.fingerprint.tag_bits().into())
    }

    /// Starts a tag in one direction, and moves that direction's sequence number on.
    fn begin(&mut self, outgoing: bool, domain: Domain, length: usize) -> Hasher {
        let direction = if outgoing {
            &mut self.outgoing
        } else {
            &mut self.incoming
        };
        let mut hasher = self.hash_key.hasher(self.family);
        hasher.update(&codec::encode(&(
            domain,
            &direction.context,
            direction.sequence,
            length as u64,
        )));
        direction.sequence += 1;
        hasher
    }

    /// The tag that confirms a handshake, ours if `outgoing` and else the one that we expect.
    pub(super) fn confirmation(&mut self, outgoing: bool, transcript: &[u8]) -> Option<Bits> {
        let mut hasher = self.begin(outgoing, Domain::Confirm, transcript.len());
        hasher.update(transcript);
        let direction = if outgoing {
            &mut self.outgoing
        } else {
            &mut self.incoming
        };
        let pad = direction.pads.take(self.family.tag_bits())?;
        Some(self.hash_key.tag(self.family, hasher, pad))
    }

    fn frame_hasher<'a>(
        &mut self,
        outgoing: bool,
        content: &[u8],
        payloads: impl Iterator<Item = &'a (Payload, Digest)>,
    ) -> Hasher {
        let mut hasher = self.begin(outgoing, Domain::Frame, content.len());
        hasher.update(content);
        for (payload, digest) in payloads {
            hasher.update(&payload.length().to_le_bytes());
            hasher.update(digest.0.as_bytes());
        }
        hasher
    }

    /// Encrypts the fingerprints in `parcels`, and makes the content and tag of their frame.
    pub(super) fn seal(
        &mut self,
        parcels: &mut [Parcel],
        usage: &mut KeyUsage,
    ) -> Option<(Vec<u8>, Bits)> {
        let (tag_bits, fingerprint_bits) = (self.family.tag_bits(), self.fingerprint.tag_bits());
        let pad = self.outgoing.pads.take(tag_bits)?;
        usage.tag_bits += u64::from(tag_bits);
        for fingerprint in parcels
            .iter_mut()
            .filter_map(|parcel| parcel.message.fingerprint_mut())
        {
            *fingerprint = self
                .outgoing
                .pads
                .take(fingerprint_bits)?
                .encrypt(&fingerprint.slice(0, fingerprint_bits));
            usage.fingerprint_bits += u64::from(fingerprint_bits);
        }
        let content = wire::encode_messages(parcels.iter().map(|parcel| &parcel.message));
        let hasher = self.frame_hasher(
            true,
            &content,
            parcels.iter().filter_map(|parcel| parcel.payload.as_ref()),
        );
        let tag = self.hash_key.tag(self.family, hasher, pad);
        Some((content, tag))
    }

    /// Checks a frame's tag, and only then reads its messages and decrypts their fingerprints.
    pub(super) fn open(
        &mut self,
        content: &[u8],
        tag: &Bits,
        payloads: Vec<(Payload, Digest)>,
        usage: &mut KeyUsage,
    ) -> Result<Vec<Parcel>, Rejected> {
        let (tag_bits, fingerprint_bits) = (self.family.tag_bits(), self.fingerprint.tag_bits());
        let pad = self.incoming.pads.take(tag_bits).ok_or(Rejected::BadTag)?;
        usage.tag_bits += u64::from(tag_bits);
        let hasher = self.frame_hasher(false, content, payloads.iter());
        if self.hash_key.tag(self.family, hasher, pad) != *tag {
            return Err(Rejected::BadTag);
        }
        let mut payloads = payloads.into_iter();
        let mut parcels = Vec::new();
        for mut message in wire::decode_messages(content).ok_or(Rejected::Malformed)? {
            if let Some(fingerprint) = message.fingerprint_mut() {
                if fingerprint.len() != fingerprint_bits {
                    return Err(Rejected::Malformed);
                }
                // A forged receipt can make an honest peer spend pads that we do not have yet.
                *fingerprint = self
                    .incoming
                    .pads
                    .take(fingerprint_bits)
                    .ok_or(Rejected::BadTag)?
                    .encrypt(fingerprint);
                usage.fingerprint_bits += u64::from(fingerprint_bits);
            }
            let payload = match message.has_payload() {
                true => Some(payloads.next().ok_or(Rejected::Malformed)?),
                false => None,
            };
            parcels.push(Parcel { message, payload });
        }
        if payloads.next().is_some() {
            Err(Rejected::Malformed)
        } else {
            Ok(parcels)
        }
    }
}
