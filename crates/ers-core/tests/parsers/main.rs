//! Seeded property tests of every parser: well-formed input, damaged at random.

pub mod targets;

use rand::{Rng, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

/// Pieces that sit on the edges of numbers, lengths and encodings.
const PIECES: &[&[u8]] = &[
    b"\0",
    b"\n",
    b"%",
    b"\x1b[2J",
    b"\xc3",
    "\u{202e}".as_bytes(),
    b"\xff\xff\xff\xff\x0f",
    b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01",
    b"18446744073709551615",
    b"-1",
    b"e-300",
];

fn damage(bytes: &mut Vec<u8>, samples: &[Vec<u8>], random: &mut ChaCha8Rng) {
    let start = random.random_range(0..=bytes.len());
    let end = (start + random.random_range(0..3)).min(bytes.len());
    match (random.random_range(0..8), bytes.get_mut(start)) {
        (0..3, Some(byte)) => *byte ^= 1 << random.random_range(0..8),
        (3, Some(byte)) => *byte = random.random_range(0..24),
        (4, _) => bytes.truncate(start),
        (5, _) => _ = bytes.drain(start..end),
        (6, _) => {
            let other = samples.choose(random).unwrap();
            bytes.extend(&other[random.random_range(0..4).min(other.len())..]);
        }
        _ => _ = bytes.splice(start..end, PIECES.choose(random).unwrap().iter().copied()),
    }
}

/// Checks the samples and so many damaged copies, of which some must be read and some refused.
fn exercise(check: fn(&[u8]) -> bool, samples: &[Vec<u8>], cases: usize) {
    assert!(samples.iter().all(|sample| check(sample)));
    let mut random = ChaCha8Rng::seed_from_u64(5);
    let mut read = 0;
    for _ in 0..cases {
        let mut bytes = samples.choose(&mut random).unwrap().clone();
        for _ in 0..random.random_range(1..3) {
            damage(&mut bytes, samples, &mut random);
        }
        let outcome = std::panic::catch_unwind(|| check(&bytes));
        read += usize::from(outcome.unwrap_or_else(|_| panic!("input {}", hex::encode(&bytes))));
    }
    assert!(0 < read && read < cases, "{read} of {cases} were read");
}

#[test]
fn no_record_stops_a_link_for_good() {
    exercise(targets::records::check, &targets::records::samples(), 1000);
}

#[test]
fn no_tagged_message_breaks_an_engine() {
    exercise(
        targets::messages::check,
        &targets::messages::samples(),
        1000,
    );
}

#[test]
fn any_bytes_are_a_signature_file_or_a_clear_error() {
    exercise(
        targets::signature_file::check,
        &targets::signature_file::samples(),
        10_000,
    );
}

#[test]
fn any_bytes_are_a_roster_or_a_clear_error() {
    exercise(targets::roster::check, &targets::roster::samples(), 3000);
}
