//! Polynomials over a binary field, lowest coefficient first.

use ers_hash::Field;

/// The value at `point`, in constant time.
pub(super) fn evaluate(field: Field, coefficients: &[u128], point: u128) -> u128 {
    coefficients
        .iter()
        .rev()
        .fold(0, |sum, coefficient| field.mul(sum, point) ^ coefficient)
}

/// Gao's Reed-Solomon decoder for fixed points. Its running time depends on the values, which
/// are shares that their holders have already made public.
pub(super) struct Decoder {
    field: Field,
    /// The product of x - p over all points p.
    vanishing: Vec<u128>,
    /// For each point, the polynomial that is one there and zero at the others.
    basis: Vec<Vec<u128>>,
}

impl Decoder {
    /// The points must differ from each other.
    pub(super) fn new(field: Field, points: Vec<u128>) -> Self {
        let vanishing = points.iter().fold(vec![1], |product, &point| {
            multiply(field, &product, &[point, 1])
        });
        let lagrange = |&point: &u128| {
            let (others, _) = divide(field, vanishing.clone(), &[point, 1]);
            multiply(
                field,
                &others,
                &[field.invert(evaluate(field, &others, point))],
            )
        };
        let basis = points.iter().map(lagrange).collect();
        Self {
            field,
            vanishing,
            basis,
        }
    }

    /// The polynomial of at most `count` coefficients that misses at most half of the spare points.
    pub(super) fn decode(&self, values: &[u128], count: usize) -> Option<Vec<u128>> {
        let field = self.field;
        let terms = self.basis.iter().zip(values);
        let through_all = terms.fold(Vec::new(), |sum, (basis, &value)| {
            add(sum, &multiply(field, basis, &[value]))
        });
        let (mut previous, mut remainder) = (self.vanishing.clone(), through_all);
        let (mut previous_locator, mut locator) = (Vec::new(), vec![1]);
        // Euclid's algorithm, stopped once the remainder's degree is below (n + count) / 2.
        while 2 * remainder.len() >= values.len() + count + 2 {
            let (quotient, next) = divide(field, previous, &remainder);
            let next_locator = add(previous_locator, &multiply(field, &quotient, &locator));
            (previous, remainder) = (remainder, next);
            (previous_locator, locator) = (locator, next_locator);
        }
        let (message, rest) = divide(field, remainder, &locator);
        (rest.is_empty() && message.len() <= count).then_some(message)
    }
}

fn trim(mut polynomial: Vec<u128>) -> Vec<u128> {
    while polynomial.last() == Some(&0) {
        polynomial.pop();
    }
    polynomial
}

fn add(mut a: Vec<u128>, b: &[u128]) -> Vec<u128> {
    a.resize(a.len().max(b.len()), 0);
    a.iter_mut().zip(b).for_each(|(a, b)| *a ^= b);
    trim(a)
}

fn multiply(field: Field, a: &[u128], b: &[u128]) -> Vec<u128> {
    let mut product = vec![0; a.len() + b.len()];
    for (i, &x) in a.iter().enumerate() {
        for (j, &y) in b.iter().enumerate() {
            product[i + j] ^= field.mul(x, y);
        }
    }
    trim(product)
}

/// Quotient and remainder. The divisor is trimmed and not zero.
fn divide(field: Field, mut rest: Vec<u128>, divisor: &[u128]) -> (Vec<u128>, Vec<u128>) {
    let scale = divisor.last().map_or(0, |&lead| field.invert(lead));
    let mut quotient = vec![0; (rest.len() + 1).saturating_sub(divisor.len())];
    for shift in (0..quotient.len()).rev() {
        let factor = field.mul(rest[shift + divisor.len() - 1], scale);
        quotient[shift] = factor;
        rest[shift..]
            .iter_mut()
            .zip(divisor)
            .for_each(|(term, &d)| *term ^= field.mul(factor, d));
    }
    (trim(quotient), trim(rest))
}
