//! Hashing under several keys and on several threads.

use rand::Rng;

use super::{random_bytes, seeded};
use crate::hasher::update_in_segments;
use crate::{Field, Hasher, Poly1305, PolyHash, update_all};

/// Hashers of all kinds, each a different way into its message.
fn mixed(degrees: &[u32]) -> Vec<Hasher> {
    let mut rng = seeded(20);
    let mut hashers = vec![Hasher::Poly1305(Poly1305::new(rng.random()))];
    for &degree in degrees {
        hashers.push(Hasher::Poly(PolyHash::new(
            Field::new(degree).unwrap(),
            rng.random(),
        )));
    }
    for (index, hasher) in hashers.iter_mut().enumerate() {
        hasher.update(&random_bytes(&mut rng, 3 + 125 * index));
    }
    hashers
}

fn assert_same_as_one_by_one(
    mut hashers: Vec<Hasher>,
    bytes: &[u8],
    update: impl Fn(&mut [Hasher]),
) {
    let mut expected = hashers.clone();
    expected.iter_mut().for_each(|hasher| hasher.update(bytes));
    update(&mut hashers);
    for (mut hasher, mut expected) in hashers.into_iter().zip(expected) {
        hasher.update(b"and a suffix");
        expected.update(b"and a suffix");
        assert_eq!(hasher.finish(), expected.finish(), "{} bytes", bytes.len());
    }
}

#[test]
fn any_number_of_segments_gives_the_same_hash() {
    let mut rng = seeded(21);
    for (count, len) in [(1, 500), (2, 4096), (3, 7001), (16, 9999)] {
        let bytes = random_bytes(&mut rng, len);
        let hashers = mixed(&[128, 1, 50, 61, 64, 101]);
        assert_same_as_one_by_one(hashers, &bytes, |all| {
            update_in_segments(all, &bytes, count)
        });
    }
}

#[test]
fn update_all_is_the_same_below_and_above_the_threshold_for_threads() {
    let mut rng = seeded(22);
    for len in [0, 50, 140_000, (2 << 20) + 77] {
        let bytes = random_bytes(&mut rng, len);
        assert_same_as_one_by_one(mixed(&[128, 50]), &bytes, |all| update_all(all, &bytes));
        update_all(&mut [], &bytes);
    }
}
