//! The two hash families, keyed by bit strings as the protocols hold them.

use ers_hash::{Asu, Irreducible, PolyHash, Toeplitz};

use super::Random;
use super::bits::Bits;

/// The ASU family with tags of `tag_bits` that the paper's key length `y` pays for.
///
/// A real family has a whole sigma, large enough for the document and its closing bit, so its keys
/// can be a bit shorter or a few bits longer than `y`.
pub(crate) fn asu_family(tag_bits: u32, y: u32, doc_bytes: u64) -> Result<Asu, ers_hash::Error> {
    let mut sigma = y.saturating_sub(3 * tag_bits) / 2;
    loop {
        let family = Asu::new(tag_bits, sigma)?;
        if family.blocks(doc_bytes) <= 1 << sigma {
            return Ok(family);
        }
        sigma += 1;
    }
}

/// The tag of `document` under the ASU key (k1, k2, k3) that starts at bit `start` of `keys`.
pub(crate) fn asu_tag(family: Asu, keys: &Bits, start: usize, document: &[u8]) -> u128 {
    let m = family.field().degree() as usize;
    let mut hash = PolyHash::new(family.field(), keys.get(start, m));
    hash.update(document);
    let pad = keys.get(start + 2 * m, family.tag_bits() as usize);
    family.tag(hash.finish(), keys.get(start + m, m), pad)
}

/// A signer's fresh polynomial.
pub(crate) fn random_polynomial(degree: usize, random: &mut Random) -> Irreducible {
    loop {
        let bits = Bits::random(degree, random).get(0, degree);
        if let Some(polynomial) = Irreducible::from_shared_bits(degree as u32, bits) {
            return polynomial;
        }
    }
}

/// The Toeplitz matrix times the document. Protocols 1 and 2 take the state from a key that they
/// cannot draw again, and a zero state gives the zero matrix.
fn toeplitz(polynomial: &Irreducible, state: u128, document: &[u8]) -> u128 {
    Toeplitz::new(polynomial, state).map_or(0, |mut hash| {
        hash.update(document);
        hash.finish()
    })
}

/// The one-time signature of Protocols 1 and 2. Its key is the register's state and then a pad,
/// and it is the hash and the polynomial under that pad.
pub(crate) fn sign_once(key: &Bits, polynomial: &Irreducible, document: &[u8]) -> Bits {
    let b = key.len() / 3;
    let mut signature = key.part(b, 2 * b);
    signature.flip(0, b, toeplitz(polynomial, key.get(0, b), document));
    signature.flip(b, b, polynomial.coefficients());
    signature
}

/// The polynomial inside a one-time signature. A reducible one names no member of the family.
pub(crate) fn polynomial_of(key: &Bits, signature: &Bits) -> Option<Irreducible> {
    let b = key.len() / 3;
    Irreducible::new(b as u32, signature.get(b, b) ^ key.get(2 * b, b)).ok()
}

pub(crate) fn verify_once(key: &Bits, signature: &Bits, document: &[u8]) -> bool {
    polynomial_of(key, signature).is_some_and(|p| sign_once(key, &p, document) == *signature)
}
