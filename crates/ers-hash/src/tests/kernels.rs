//! The three families on every backend, at lengths around each boundary of the kernels.

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::{random_bytes, reference, seeded};
use crate::ring::low_bits;
use crate::{Backend, Field, Irreducible, Poly1305, PolyHash, Toeplitz};

/// Each multiple of `unit`, with its neighbours.
fn around(unit: usize, multiples: &[usize]) -> impl Iterator<Item = usize> {
    multiples
        .iter()
        .flat_map(move |count| [count * unit - 1, count * unit, count * unit + 1])
}

/// The message whole, and cut at random places, with empty pieces among them.
fn cuttings<'a>(rng: &mut ChaCha8Rng, message: &'a [u8]) -> [Vec<&'a [u8]>; 2] {
    let (mut pieces, mut rest) = (Vec::new(), message);
    while !rest.is_empty() {
        let most = [1, 20, 300, message.len()][rng.random_range(0..4)];
        let (piece, tail) = rest.split_at(rng.random_range(0..=most.min(rest.len())));
        pieces.push(piece);
        rest = tail;
    }
    [vec![message], pieces]
}

fn check_asu(rng: &mut ChaCha8Rng, field: Field, key: u128, message: &[u8]) {
    let expected =
        reference::poly_hash(field.degree(), field.modulus(), key & field.mask(), message);
    for pieces in cuttings(rng, message) {
        for backend in Backend::available() {
            let mut hash = PolyHash::on(backend, field, key);
            pieces.iter().for_each(|piece| hash.update(piece));
            assert_eq!(
                hash.finish(),
                expected,
                "{backend}, {field:?}, {} bytes",
                message.len()
            );
        }
    }
}

fn check_toeplitz(rng: &mut ChaCha8Rng, degree: u32, len: usize) {
    let polynomial = std::iter::repeat_with(|| Irreducible::from_shared_bits(degree, rng.random()));
    let polynomial = polynomial.flatten().next().unwrap();
    let (state, message) = (
        rng.random_range(1..=low_bits(degree)),
        random_bytes(rng, len),
    );
    let expected = reference::toeplitz(degree, polynomial.coefficients(), state, &message);
    for pieces in cuttings(rng, &message) {
        for backend in Backend::available() {
            let mut hash = Toeplitz::on(backend, &polynomial, state).unwrap();
            pieces.iter().for_each(|piece| hash.update(piece));
            assert_eq!(
                hash.finish(),
                expected,
                "{backend}, degree {degree}, {len} bytes"
            );
        }
    }
}

fn check_poly1305(rng: &mut ChaCha8Rng, r: u128, message: &[u8]) {
    let s = rng.random();
    let expected = reference::poly1305(r, s, message);
    for pieces in cuttings(rng, message) {
        for backend in Backend::available() {
            let mut hash = Poly1305::on(backend, r);
            pieces.iter().for_each(|piece| hash.update(piece));
            assert_eq!(
                hash.finish(s),
                expected,
                "{backend}, {} bytes",
                message.len()
            );
        }
    }
}

#[test]
fn asu_at_every_degree() {
    let mut rng = seeded(10);
    for degree in 1..=128 {
        let field = Field::new(degree).unwrap();
        for len in around(degree as usize, &[1, 2, 9, 35]) {
            let (key, message) = (rng.random(), random_bytes(&mut rng, len));
            check_asu(&mut rng, field, key, &message);
        }
    }
}

#[test]
fn asu_at_every_short_length_and_table_size() {
    let mut rng = seeded(11);
    for degree in [7, 50, 57, 61, 64, 65, 128] {
        let field = Field::new(degree).unwrap();
        let long = around(degree as usize, &[8, 32, 128, 512])
            .chain([2048, 2079].map(|n| n * degree as usize));
        for len in (0..=2 * degree as usize).chain(long) {
            let (key, message) = (rng.random(), random_bytes(&mut rng, len));
            check_asu(&mut rng, field, key, &message);
        }
    }
}

#[test]
fn asu_with_extreme_keys_and_messages() {
    let mut rng = seeded(12);
    for degree in [1, 57, 63, 64, 127, 128] {
        for (key, byte) in [(0, 0xff), (1, 0xff), (u128::MAX, 0xff), (u128::MAX, 0)] {
            check_asu(&mut rng, Field::new(degree).unwrap(), key, &[byte; 1500]);
        }
    }
}

#[test]
fn toeplitz_at_every_degree() {
    let mut rng = seeded(13);
    for degree in 1..=128 {
        for len in [0, 5, 16, 100, 1100 + degree as usize] {
            check_toeplitz(&mut rng, degree, len);
        }
    }
}

#[test]
fn toeplitz_around_every_boundary() {
    let mut rng = seeded(14);
    for degree in [37, 64, 65, 128] {
        for len in (0..=33).chain(around(64, &[1, 2, 4, 8, 16, 32, 48, 200])) {
            check_toeplitz(&mut rng, degree, len);
        }
    }
}

#[test]
fn poly1305_around_every_boundary() {
    let mut rng = seeded(15);
    let blocks: Vec<_> = (62..=132).chain([1000]).collect();
    for len in (0..=50).chain(around(16, &blocks)) {
        let (r, message) = (rng.random(), random_bytes(&mut rng, len));
        check_poly1305(&mut rng, r, &message);
    }
}

#[test]
fn poly1305_with_the_largest_limbs() {
    let mut rng = seeded(16);
    let keys: Vec<_> = (0..20)
        .map(|_| rng.random())
        .chain([0, 1, 2, u128::MAX])
        .collect();
    for r in keys {
        check_poly1305(&mut rng, r, &[0xff; 5000]);
    }
}

#[test]
fn poly1305_gives_the_example_of_rfc_8439() {
    let key =
        hex::decode("85d6be7857556d337f4452fe42d506a80103808afb0db2fd4abff6af4149f51b").unwrap();
    let [r, s] = [0, 1].map(|half| u128::from_le_bytes(key.as_chunks().0[half]));
    let mut hash = Poly1305::new(r);
    hash.update(b"Cryptographic Forum Research Group");
    assert_eq!(
        hex::encode(hash.finish(s).to_le_bytes()),
        "a8061dc1305136c6c22b8baf0c0127a9"
    );
}
