//! Changes to a document that keep its hash under as many keys as possible.

use ers_hash::{Field, Irreducible};
use rand::Rng;

use crate::model::Random;
use crate::model::bits::Bits;

/// The polynomial itself as a string of bits. XORed into a message, it keeps the Toeplitz hash.
pub(super) fn as_bits(polynomial: &Irreducible) -> Bits {
    let mut bits = Bits::default();
    bits.push(polynomial.degree() as usize, polynomial.coefficients());
    bits.push(1, 1);
    bits
}

/// The product of as many irreducible polynomials of this degree as fit into the document.
///
/// XORed into a message, it keeps the Toeplitz hash whenever the secret polynomial is a factor.
pub(super) fn toeplitz_collision(degree: usize, doc_bytes: usize) -> Bits {
    let candidates = (0..1 << degree).filter_map(|low| Irreducible::new(degree as u32, low).ok());
    let mut product = Bits::default();
    product.push(1, 1);
    for factor in candidates.take((8 * doc_bytes - 1) / degree) {
        let mut next = Bits::zeros(product.len() + degree);
        let factor = as_bits(&factor).get(0, degree + 1);
        for power in (0..product.len()).filter(|&power| product.get(power, 1) == 1) {
            next.flip(power, degree + 1, factor);
        }
        product = next;
    }
    product
}

/// Multiplies a polynomial, highest coefficient first, by x + `root`.
fn add_root(field: Field, polynomial: &mut Vec<u128>, root: u128) {
    polynomial.push(0);
    for index in (1..polynomial.len()).rev() {
        polynomial[index] ^= field.mul(polynomial[index - 1], root);
    }
}

/// The polynomial with the most distinct roots that the document's whole blocks can hold.
///
/// XORed into the document, it keeps the ASU tag whenever the secret point is a root. The block
/// with the closing bit stays as it is, which makes zero one more root.
pub(super) fn asu_collision(field: Field, doc_bytes: usize) -> Bits {
    let width = field.degree() as usize;
    let mut polynomial = vec![1];
    for root in 1..8 * doc_bytes / width {
        add_root(field, &mut polynomial, root as u128);
    }
    let mut bits = Bits::default();
    polynomial.iter().for_each(|&block| bits.push(width, block));
    bits
}

/// P(x + `shift`), for a polynomial P with its highest coefficient first.
fn shifted(field: Field, polynomial: &[u128], shift: u128) -> Vec<u128> {
    let mut result = Vec::new();
    for (index, coefficient) in polynomial.iter().enumerate() {
        add_root(field, &mut result, shift);
        result[index] ^= coefficient;
    }
    result
}

/// A shift d, and another document whose hash at k1 + d is this document's hash at k1.
///
/// The shifted polynomial is a document if the highest 1 of its last block can be a closing bit,
/// which at least one shift in 256 brings about. Its length may differ by up to one block.
pub(super) fn shifted_document(
    field: Field,
    document: &[u8],
    random: &mut Random,
) -> (u128, Vec<u8>) {
    let width = field.degree() as usize;
    let mut message = Bits::from_bytes(document);
    message.push(1, 1);
    let blocks = message.len().div_ceil(width);
    message.push(width, 0);
    let coefficients = (0..blocks).map(|block| message.get(block * width, width));
    let polynomial: Vec<u128> = [1].into_iter().chain(coefficients).collect();
    loop {
        let shift = random.random::<u128>() & field.mask();
        let last_block = polynomial
            .iter()
            .fold(0, |sum, block| field.mul(sum, shift) ^ block);
        let length = last_block
            .checked_ilog2()
            .map(|top| (blocks - 1) * width + top as usize);
        if let Some(length) = length.filter(|length| length % 8 == 0) {
            let mut bits = Bits::default();
            shifted(field, &polynomial, shift)[1..]
                .iter()
                .for_each(|&block| bits.push(width, block));
            let forged = bits.bytes()[..length / 8].to_vec();
            if forged != document {
                return (shift, forged);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use ers_hash::{PolyHash, Toeplitz};
    use rand::SeedableRng;

    use super::*;

    fn changed(document: &[u8], change: &Bits) -> Vec<u8> {
        let mut bits = Bits::from_bytes(document);
        bits.xor(change);
        bits.bytes().to_vec()
    }

    #[test]
    fn the_toeplitz_collision_holds_under_one_polynomial_for_each_factor() {
        let document = [0x5a; 16];
        let other = changed(&document, &toeplitz_collision(8, 16));
        let collides = |polynomial: &Irreducible| {
            let [a, b] = [&document[..], &other].map(|bytes| {
                let mut hash = Toeplitz::new(polynomial, 1).unwrap();
                hash.update(bytes);
                hash.finish()
            });
            a == b
        };
        let polynomials = (0..256).filter_map(|low| Irreducible::new(8, low).ok());
        assert_eq!(polynomials.filter(collides).count(), 15);
    }

    #[test]
    fn the_asu_collision_holds_at_one_point_for_each_whole_block() {
        let (field, document) = (Field::new(8).unwrap(), [0x5a; 63]);
        let other = changed(&document, &asu_collision(field, 63));
        let collides = |&point: &u128| {
            let [a, b] = [&document[..], &other].map(|bytes| {
                let mut hash = PolyHash::new(field, point);
                hash.update(bytes);
                hash.finish()
            });
            a == b
        };
        assert_eq!((0..256).filter(collides).count(), 63);
    }

    #[test]
    fn a_document_of_any_length_can_be_shifted() {
        let (field, mut random) = (Field::new(41).unwrap(), Random::seed_from_u64(3));
        let hash = |point, bytes: &[u8]| {
            let mut hash = PolyHash::new(field, point);
            hash.update(bytes);
            hash.finish()
        };
        for length in 0..50 {
            let document = vec![b'a'; length];
            let (shift, forged) = shifted_document(field, &document, &mut random);
            assert_ne!(forged, document);
            assert_eq!(
                hash(0x1234_5678 ^ shift, &forged),
                hash(0x1234_5678, &document)
            );
        }
    }
}
