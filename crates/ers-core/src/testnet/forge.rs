//! The signer's arithmetic, for a party that holds or invents a hash key.

use crate::{Bits, Header, Parameters, protocol::policy::Scheme};

/// The tag of a header and its documents under `key`, which has [`Parameters::hash_key_bits`]:
/// for ASU, k1, k2 and k3 in this order.
pub fn tag_under(parameters: &Parameters, key: &Bits, header: &Header, payload: &[u8]) -> Bits {
    let mut hasher = parameters.signature.hasher(key);
    hasher.update(&header.encode());
    hasher.update(payload);
    parameters.signature.tag(hasher, key)
}

/// X_s as anyone can read it from an opening.
pub fn hash_key_of(parameters: &Parameters, opening: &Bits) -> Bits {
    opening.slice(key_offset(parameters), parameters.hash_key_bits())
}

/// `opening` with its X_s replaced by `key`.
pub fn opening_for(parameters: &Parameters, opening: &Bits, key: &Bits) -> Bits {
    opening.xor(
        &Bits::zeros(key_offset(parameters)).concat(&key.xor(&hash_key_of(parameters, opening))),
    )
}

fn key_offset(parameters: &Parameters) -> u32 {
    match parameters.scheme {
        Scheme::Sealed(_) => (parameters.receivers() as u32 - 1) * parameters.word_bits(),
        Scheme::Threshold(_) | Scheme::Paper { .. } => 0,
    }
}
