//! Fields, polynomials and residues.

use std::collections::HashMap;

use num_bigint::BigUint;
use rand::Rng;

use super::{reference, seeded};
use crate::residue::{MASK_42, MASK_44, Residue};
use crate::ring::{Ring, low_bits};
use crate::{Asu, Backend, Error, Field, Irreducible, Toeplitz, kernel};

fn fields() -> impl Iterator<Item = Field> {
    (1..=128).map(|degree| Field::new(degree).unwrap())
}

#[test]
fn each_modulus_is_the_smallest_irreducible_polynomial() {
    for field in fields() {
        let smallest = (0..).find(|&low| reference::is_irreducible(field.degree(), low));
        assert_eq!(Some(field.modulus()), smallest, "{field:?}");
    }
}

#[test]
fn products_match_the_reference_for_any_modulus() {
    let mut rng = seeded(1);
    for field in fields() {
        let (degree, mask) = (field.degree(), field.mask());
        for low in [field.modulus(), mask, rng.random::<u128>() & mask] {
            let ring = Ring::new(degree, low);
            let values = [0, 1, mask, 1 << (degree - 1), rng.random::<u128>() & mask];
            for (a, b) in values.iter().flat_map(|&a| values.map(|b| (a, b))) {
                let expected = reference::mul(degree, low, a, b);
                for backend in Backend::available() {
                    assert_eq!(
                        kernel::mul(backend, &ring, a, b),
                        expected,
                        "{backend} {field:?}"
                    );
                }
            }
        }
    }
}

#[test]
fn inverses_invert_and_high_bits_are_ignored() {
    let mut rng = seeded(2);
    for field in fields() {
        assert_eq!(field.invert(0), 0);
        assert_eq!(field.invert(!field.mask()), 0);
        for a in [1, u128::MAX, rng.random::<u128>() | 1] {
            assert_eq!(field.mul(a, field.invert(a)), 1, "{field:?}");
            assert_eq!(field.mul(1, a), a & field.mask());
        }
    }
}

#[test]
fn the_irreducibility_test_agrees_with_ben_or() {
    let mut rng = seeded(3);
    let small = (1..=10).flat_map(|degree| (0..1 << degree).map(move |low| (degree, low)));
    let large = (11..=128).map(|degree| (degree, rng.random::<u128>() & low_bits(degree) | 1));
    let moduli = fields().map(|field| (field.degree(), field.modulus()));
    for (degree, low) in small.chain(large).chain(moduli) {
        let expected = reference::is_irreducible(degree, low);
        assert_eq!(
            Irreducible::new(degree, low).is_ok(),
            expected,
            "{degree} {low:x}"
        );
    }
}

/// Such a product divides `x^(2^n) - x` as an irreducible polynomial does.
#[test]
fn a_product_of_two_halves_is_reducible() {
    let mut rng = seeded(4);
    for half in [16, 32, 33, 64] {
        let [p, q] = [(); 2].map(|()| {
            Irreducible::from_shared_bits(half, rng.random())
                .unwrap()
                .coefficients()
        });
        let low = (p ^ q) << half ^ reference::mul(128, 0, p, q);
        assert_eq!(
            Irreducible::new(2 * half, low).unwrap_err(),
            Error::Reducible
        );
    }
}

#[test]
fn shared_bits_give_every_irreducible_polynomial_equally_often() {
    for degree in 1..=10 {
        let mut draws = HashMap::new();
        for polynomial in
            (0..1 << degree).filter_map(|bits| Irreducible::from_shared_bits(degree, bits))
        {
            *draws.entry(polynomial.coefficients()).or_insert(0) += 1;
        }
        let irreducible = (0..1 << degree).filter(|&low| reference::is_irreducible(degree, low));
        assert_eq!(draws, irreducible.map(|low| (low, degree)).collect());
    }
}

#[test]
fn shared_bits_are_a_root_of_their_polynomial() {
    let mut rng = seeded(5);
    for field in fields().skip(31) {
        let (degree, bits) = (field.degree(), rng.random());
        let low = Irreducible::from_shared_bits(degree, bits)
            .unwrap()
            .coefficients();
        let value = (0..degree)
            .rev()
            .fold(1, |sum, bit| field.mul(sum, bits) ^ low >> bit & 1);
        assert_eq!(value, 0, "{field:?}");
        assert!(reference::is_irreducible(degree, low));
    }
}

#[test]
fn an_element_of_a_subfield_gives_no_polynomial() {
    let field = Field::new(128).unwrap();
    let element = seeded(6).random();
    let conjugate = (0..64).fold(element, |a, _| field.mul(a, a));
    for bits in [0, 1, field.mul(element, conjugate)] {
        assert!(Irreducible::from_shared_bits(128, bits).is_none());
    }
}

#[test]
fn residues_around_the_prime_reduce_fully() {
    let lows = (0..8).chain(MASK_44 - 8..MASK_44 + 8);
    for a in lows {
        for (b, c) in [
            (MASK_44, MASK_42),
            (MASK_44 + 1, MASK_42),
            (0, MASK_42 + 1),
            (MASK_44, 1),
        ] {
            let value = (BigUint::from(c) << 88) + (BigUint::from(b) << 44) + a;
            let expected = reference::low_128(value % reference::prime());
            assert_eq!(Residue([a, b, c]).low_128(), expected);
        }
    }
}

#[test]
fn asu_reports_its_sizes_and_bound() {
    let family = Asu::new(40, 24).unwrap();
    assert_eq!(
        (family.tag_bits(), family.sigma(), family.key_bits()),
        (40, 24, 168)
    );
    assert_eq!([0, 7, 8].map(|bytes| family.blocks(bytes)), [1, 1, 2]);
    let longest = (8 << 24) - 1;
    assert_eq!(family.epsilon(longest), 0.5f64.powi(39));
    assert!(family.epsilon(longest + 1) > 0.5f64.powi(39));
    assert_eq!(
        Asu::new(128, 0).unwrap().tag(u128::MAX, 1, 1),
        u128::MAX - 1
    );
}

#[test]
fn bad_parameters_are_refused() {
    for degree in [0, 129, 256, u32::MAX] {
        assert_eq!(Field::new(degree), Err(Error::Degree(degree)));
        assert_eq!(
            Irreducible::new(degree, 1).unwrap_err(),
            Error::Degree(degree)
        );
        assert!(Irreducible::from_shared_bits(degree, 2).is_none());
    }
    for (tag_bits, sigma) in [(0, 0), (0, 8), (100, 29), (2, u32::MAX)] {
        assert_eq!(
            Asu::new(tag_bits, sigma),
            Err(Error::AsuParameters { tag_bits, sigma })
        );
    }
    assert!(matches!(
        Irreducible::new(3, 0b1011),
        Err(Error::TooWide { .. })
    ));
    let polynomial = Irreducible::new(3, 0b011).unwrap();
    assert_eq!(Toeplitz::new(&polynomial, 0).unwrap_err(), Error::ZeroState);
    assert!(matches!(
        Toeplitz::new(&polynomial, 8),
        Err(Error::TooWide { .. })
    ));
}
