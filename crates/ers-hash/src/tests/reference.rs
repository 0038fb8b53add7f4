//! The definitions, bit by bit, sharing no arithmetic with the crate.

use num_bigint::BigUint;

/// `a * b` modulo `x^degree + low`.
pub(super) fn mul(degree: u32, low: u128, mut a: u128, b: u128) -> u128 {
    let top = 1 << (degree - 1);
    let mut product = 0;
    for bit in 0..degree {
        product ^= a * (b >> bit & 1);
        a = ((a & !top) << 1) ^ (low * u128::from(a & top != 0));
    }
    product
}

fn bits(message: &[u8]) -> impl Iterator<Item = u128> {
    let bits = message
        .iter()
        .flat_map(|&byte| (0..8).map(move |bit| u128::from(byte >> bit & 1)));
    bits.chain([1])
}

pub(super) fn poly_hash(degree: u32, low: u128, key: u128, message: &[u8]) -> u128 {
    let mut sum = 1;
    for (bit, place) in bits(message).zip((0..degree).cycle()) {
        if place == 0 {
            sum = mul(degree, low, sum, key);
        }
        sum ^= bit << place;
    }
    sum
}

pub(super) fn toeplitz(degree: u32, low: u128, mut state: u128, message: &[u8]) -> u128 {
    let mut tag = 0;
    for bit in bits(message) {
        tag ^= state * bit;
        state = state >> 1 | u128::from((state & low).count_ones() % 2) << (degree - 1);
    }
    tag
}

pub(super) fn prime() -> BigUint {
    (BigUint::from(1u8) << 130) - 5u8
}

pub(super) fn low_128(value: BigUint) -> u128 {
    (value & BigUint::from(u128::MAX)).try_into().unwrap()
}

pub(super) fn poly1305(r: u128, s: u128, message: &[u8]) -> u128 {
    let (prime, r) = (prime(), r & 0x0fff_fffc_0fff_fffc_0fff_fffc_0fff_ffff);
    let sum = message.chunks(16).fold(BigUint::ZERO, |sum, block| {
        (sum + BigUint::from_bytes_le(&[block, &[1]].concat())) * r % &prime
    });
    low_128(sum + s)
}

/// Ben-Or's test: no `x^(2^d) - x` up to half the degree shares a factor with the polynomial.
pub(super) fn is_irreducible(degree: u32, low: u128) -> bool {
    let mut power = 2;
    (0..degree / 2).all(|_| {
        power = mul(degree, low, power, power);
        let (mut a, mut b) = (
            (BigUint::from(1u8) << degree) + low,
            BigUint::from(power ^ 2),
        );
        while b.bits() > 0 {
            while a.bits() >= b.bits() {
                a ^= &b << (a.bits() - b.bits());
            }
            (a, b) = (b, a);
        }
        a.bits() == 1
    })
}
