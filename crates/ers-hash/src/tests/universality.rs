//! Each binary family's epsilon, by trying every key in tiny fields.

use std::collections::HashMap;

use crate::{Asu, Irreducible, PolyHash, Toeplitz};

/// Messages of up to `longest` bytes, among them ones that differ only in trailing zeros.
fn messages(longest: usize) -> Vec<Vec<u8>> {
    let mut messages = vec![vec![]];
    for len in 1..=longest {
        for byte in [0, 1, 0x16, 0x80, 0xa7, 0xff] {
            messages.push([vec![0; len - 1], vec![byte]].concat());
            messages.push(vec![byte; len]);
        }
    }
    messages.sort();
    messages.dedup();
    messages
}

/// How often the most common value occurs.
fn mode(values: impl Iterator<Item = u128>) -> usize {
    let mut counts = HashMap::new();
    values.for_each(|value| *counts.entry(value).or_insert(0) += 1);
    counts.into_values().max().unwrap()
}

/// The largest count of keys under which two messages' tags combine to one value.
fn worst_pair(tags: &[Vec<u128>], combine: impl Fn(u128, u128) -> u128) -> usize {
    let pairs = tags
        .iter()
        .enumerate()
        .flat_map(|(index, a)| tags[..index].iter().map(move |b| (a, b)));
    pairs
        .map(|(a, b)| mode(a.iter().zip(b).map(|(&a, &b)| combine(a, b))))
        .max()
        .unwrap()
}

#[test]
fn asu_is_almost_strongly_universal() {
    for (b, sigma, longest) in [(2, 2, 1), (3, 2, 2), (2, 3, 4), (4, 1, 1)] {
        let family = Asu::new(b, sigma).unwrap();
        let (field, keys) = (family.field(), 1usize << family.key_bits());
        let all_tags = |message: &Vec<u8>| {
            let mut tags = Vec::new();
            for k1 in 0..=field.mask() {
                let mut hash = PolyHash::new(field, k1);
                hash.update(message);
                let sum = hash.finish();
                for k2 in 0..=field.mask() {
                    let unpadded = family.tag(sum, k2, 0);
                    assert_eq!(family.tag(sum, k2, k1), unpadded ^ (k1 % (1 << b)));
                    tags.extend((0..1 << b).map(|k3| unpadded ^ k3));
                }
            }
            assert_eq!(tags.len(), keys);
            assert_eq!(mode(tags.iter().copied()), keys >> b, "one tag is uniform");
            tags
        };
        let tags: Vec<_> = messages(longest).iter().map(all_tags).collect();
        let forgery =
            worst_pair(&tags, |seen, forged| seen << b | forged) as f64 / (keys >> b) as f64;
        let bound = family.epsilon(longest as u64);
        assert!(forgery <= bound, "ASU({b}, {sigma}): {forgery} > {bound}");
        assert!(bound <= 2.0 / f64::from(1 << b));
        assert!(
            forgery > 1.0 / f64::from(1 << b),
            "no pair of messages ever collided"
        );
    }
}

#[test]
fn toeplitz_is_almost_xor_universal() {
    for (b, longest) in [(6, 1), (7, 2)] {
        let polynomials: Vec<_> = (0..1 << b)
            .filter_map(|low| Irreducible::new(b, low).ok())
            .collect();
        let all_tags = |message: &Vec<u8>| {
            let keys = polynomials
                .iter()
                .flat_map(|p| (1..1 << b).map(move |state| (p, state)));
            let tag = |(polynomial, state)| {
                let mut hash = Toeplitz::new(polynomial, state).unwrap();
                hash.update(message);
                hash.finish()
            };
            keys.map(tag).collect::<Vec<_>>()
        };
        let tags: Vec<_> = messages(longest).iter().map(all_tags).collect();
        let forgery = worst_pair(&tags, |a, b| a ^ b) as f64 / tags[0].len() as f64;
        let bound = (8 * longest + 1) as f64 * 2.0 / f64::from(1 << b);
        assert!(
            forgery <= bound && bound < 0.3,
            "AXU({b}): {forgery} > {bound}"
        );
        assert!(
            forgery >= 1.0 / polynomials.len() as f64,
            "no pair of messages ever collided"
        );
    }
}
