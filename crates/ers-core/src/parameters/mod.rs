//! The lengths, the error bound and the key costs that follow from a roster's terms.

mod cost;
mod paper;
mod repaired;

pub use cost::{KeyCost, LinkCost};
use serde::Serialize;

use crate::{HashFamily, Policy, Terms, family::Family, protocol::policy::Scheme};

/// The most bytes in one frame, without the documents that it vouches for.
pub(crate) const MAX_FRAME_BYTES: u64 = 2 << 20;

/// The longest header under any roster, and more than any envelope with it.
const MAX_HEADER_BYTES: u64 = 1 << 20;
pub(crate) const MAX_ENVELOPE_BYTES: u64 = MAX_HEADER_BYTES + 1024;

const MAX_DOCUMENT_BYTES: u64 = 1 << 50;

/// Why no lengths meet some terms.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ParametersError {
    /// Too few or too many members.
    #[error("a network has 3 to 256 members, so 2 to 255 receivers; this one has {0} receivers")]
    Receivers(usize),
    /// `threshold` with t = 0 would give every receiver the whole hash key.
    #[error("the threshold policy needs at least 4 receivers; add members or use \"sealed\"")]
    ThresholdTooSmall,
    /// Epsilon is no probability.
    #[error("epsilon must lie between 0 and 1, such as 1e-10")]
    Epsilon,
    /// The document limit is zero or absurd.
    #[error("max_document_bytes must lie between 1 and {MAX_DOCUMENT_BYTES}")]
    DocumentLimit,
    /// The slot lifetime is zero or absurd.
    #[error("slot_lifetime_seconds must lie between 2 seconds and 100 years")]
    SlotLifetime,
    /// The family's widest field is not enough.
    #[error(
        "the {0} family cannot meet this epsilon for documents of this size; \
         raise epsilon or lower max_document_bytes"
    )]
    Unreachable(HashFamily),
}

impl ParametersError {
    /// The roster key that is at fault.
    pub(crate) fn key(&self) -> &'static str {
        match self {
            Self::Receivers(_) => "member",
            Self::ThresholdTooSmall => "policy",
            Self::Epsilon | Self::Unreachable(_) => "epsilon",
            Self::DocumentLimit => "max_document_bytes",
            Self::SlotLifetime => "slot_lifetime_seconds",
        }
    }
}

/// The chance of each way in which one signature can fail, over all receivers and comparisons.
///
/// Under the `paper` policy these are the paper's two terms, which its flaws make void.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ErrorBound {
    /// Another document has the signature's tag.
    pub forgery: f64,
    /// A wrong opening passes a seal.
    pub seals: f64,
    /// A forged frame passes a link's tag.
    pub links: f64,
    /// A vote for one body is counted for another.
    pub fingerprints: f64,
    /// A wrong file passes the delivery tag and spoils the slot.
    pub delivery: f64,
    /// Two documents have the same private fingerprint.
    pub ledger: f64,
    /// A witness is counted for documents that it does not vouch for. It is zero where epsilon has
    /// no room for it, and members then cannot ask each other.
    pub witnesses: f64,
}

impl ErrorBound {
    /// The sum of the terms.
    pub fn total(&self) -> f64 {
        self.forgery
            + self.seals
            + self.links
            + self.fingerprints
            + self.delivery
            + self.ledger
            + self.witnesses
    }
}

/// The sizes that the lengths are chosen for.
#[derive(Clone, Copy, Debug)]
struct Sizes {
    receivers: u32,
    header_bytes: u64,
    document_bytes: u64,
}

impl Sizes {
    /// The longest input of a signature or a delivery tag, which also covers the signature.
    fn signed_bytes(self) -> u64 {
        self.header_bytes + self.document_bytes + 128
    }

    /// What a frame's tag covers, counting its context and the digests of its documents.
    fn frame_bytes() -> u64 {
        MAX_FRAME_BYTES + 4096
    }

    /// The chance of a forged tag or a false match on a link, whose tags and fingerprints cover
    /// documents through a digest under a key of its own.
    fn link_bound(self, family: Family) -> f64 {
        family.collision_bound(self.document_bytes) + family.forgery_bound(Self::frame_bytes())
    }
}

/// Every length that the protocol uses. They follow from the roster alone.
#[derive(Clone, Debug)]
pub struct Parameters {
    sizes: Sizes,
    pub(crate) signature: Family,
    pub(crate) delivery: Option<Family>,
    pub(crate) link: Family,
    /// The link's family, cut to the length of a fingerprint.
    pub(crate) fingerprint: Family,
    pub(crate) scheme: Scheme,
    bound: ErrorBound,
}

impl Parameters {
    /// The shortest lengths that keep the error bound within `terms.epsilon`.
    pub fn new(terms: &Terms, receivers: usize) -> Result<Self, ParametersError> {
        if !(2..=255).contains(&receivers) {
            return Err(ParametersError::Receivers(receivers));
        }
        if terms.policy == Policy::Threshold && receivers < 4 {
            return Err(ParametersError::ThresholdTooSmall);
        }
        if !(terms.epsilon > 0.0 && terms.epsilon < 1.0) {
            return Err(ParametersError::Epsilon);
        }
        if !(1..=MAX_DOCUMENT_BYTES).contains(&terms.max_document_bytes) {
            return Err(ParametersError::DocumentLimit);
        }
        if !(2..=100 * 366 * 86_400).contains(&terms.slot_lifetime_seconds) {
            return Err(ParametersError::SlotLifetime);
        }
        let sizes = Sizes {
            receivers: receivers as u32,
            header_bytes: (terms.max_document_bytes / 4).clamp(4096, MAX_HEADER_BYTES),
            document_bytes: terms.max_document_bytes,
        };
        let chosen = match terms.policy {
            Policy::Sealed | Policy::Threshold => repaired::choose(terms, sizes),
            Policy::Paper => paper::choose(terms, sizes),
        };
        chosen
            .filter(|parameters| parameters.bound.total() <= terms.epsilon)
            .ok_or(ParametersError::Unreachable(terms.hash))
    }

    /// N, the number of receivers of each signature.
    pub fn receivers(&self) -> usize {
        self.sizes.receivers as usize
    }

    /// t, the number of dishonest receivers that agreement tolerates.
    pub fn tolerated(&self) -> usize {
        crate::protocol::bracha::tolerated(self.receivers())
    }

    /// The length of the signature proper.
    pub fn signature_bits(&self) -> u32 {
        self.tag_bits() + self.scheme.masked_key_bits()
    }

    /// b_H, the length of the signature's tag.
    pub fn tag_bits(&self) -> u32 {
        self.signature.tag_bits()
    }

    /// y, the length of the signature's hash key.
    pub fn hash_key_bits(&self) -> u32 {
        self.signature.key_bits()
    }

    /// m, the width of the blocks in which a signature hashes.
    pub fn block_bits(&self) -> u32 {
        self.signature.point_bits()
    }

    /// The length of the delivery tag, which is zero under the `paper` policy.
    pub fn delivery_tag_bits(&self) -> u32 {
        self.delivery.map_or(0, Family::tag_bits)
    }

    /// b'_H, the length of a frame's tag.
    pub fn link_tag_bits(&self) -> u32 {
        self.link.tag_bits()
    }

    /// The length of the fingerprint in a vote, which is zero under the `paper` policy.
    pub fn fingerprint_bits(&self) -> u32 {
        if self.scheme.votes_in_full() {
            0
        } else {
            self.fingerprint.tag_bits()
        }
    }

    /// w, the width of the words in which the hash key is dealt.
    pub fn word_bits(&self) -> u32 {
        self.scheme.word_bits()
    }

    /// The length of an opening.
    pub fn opening_bits(&self) -> u32 {
        self.scheme.opening_bits()
    }

    /// The most bytes in a header.
    pub(crate) fn max_header_bytes(&self) -> u64 {
        self.sizes.header_bytes
    }

    /// The error bound for each signature and each attempt.
    pub fn error_bound(&self) -> ErrorBound {
        self.bound
    }

    /// Whether the error bound covers witnesses, or is void in any case.
    pub(crate) fn allows_witnesses(&self) -> bool {
        self.bound.witnesses > 0.0 || self.delivery.is_none()
    }

    /// The most undecided signatures that one presenter has open for one signer.
    pub fn window(&self) -> usize {
        (2048 / self.receivers().pow(2)).clamp(4, 128)
    }

    /// The length of the key of the delivery tag.
    pub(crate) fn delivery_key_bits(&self) -> u32 {
        self.delivery.map_or(0, Family::key_bits)
    }
}
