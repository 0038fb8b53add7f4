//! The paper's bounds and costs, one type for each of its four protocols.
//!
//! Lengths are floats because the paper optimises them as real numbers. Fields carry the paper's
//! symbols: `b_m` is the document's length, `b_h` the hash's and `b_auth` the link tag's (b'_H).

mod amiri;
mod ers_paper;
mod garcia_cid;
mod yin;

pub(crate) use amiri::Amiri;
pub(crate) use ers_paper::ErsPaper;
pub(crate) use garcia_cid::GarciaCid;
pub(crate) use yin::Yin;

use crate::Probability;

/// Table I: the chance to forge one LFSR-Toeplitz tag on a message of this length.
fn axu_epsilon(message_bits: f64, tag_bits: f64) -> Probability {
    Probability::from_log2(message_bits.log2() + 1.0 - tag_bits)
}

/// The tag length at which [`axu_epsilon`] equals `budget`.
pub(crate) fn axu_tag_bits(message_bits: f64, budget: Probability) -> f64 {
    message_bits.log2() + 1.0 - budget.log2()
}

/// Table I: the chance to forge one ASU tag.
fn asu_epsilon(tag_bits: f64) -> Probability {
    Probability::from_log2(1.0 - tag_bits)
}

/// Table I: the length y of an ASU key, before rounding. The logarithm would be negative or
/// undefined for a document shorter than two tags, which needs no extra key at all.
pub(crate) fn asu_key_bits(b_m: f64, b_h: f64) -> f64 {
    3.0 * b_h + 2.0 * (b_m / b_h - 1.0).max(1.0).log2()
}
