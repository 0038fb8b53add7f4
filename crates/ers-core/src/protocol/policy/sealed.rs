//! The `sealed` policy: each receiver holds one secret point of the polynomial that carries X_s.

use ers_hash::Field;

use super::{CheckKey, Deal, OneTime, Part, Share, polynomial::evaluate, xor_all};
use crate::Bits;

#[derive(Clone, Debug)]
pub(crate) struct Sealed {
    pub(super) field: Field,
    pub(super) receivers: u32,
    secret_bits: u32,
}

impl Sealed {
    pub(crate) fn new(field: Field, receivers: u32, secret_bits: u32) -> Self {
        Self {
            field,
            receivers,
            secret_bits,
        }
    }

    /// N + L - 2: there are N - 1 blinding coefficients below the L that hold X_s.
    pub(crate) fn degree(&self) -> u32 {
        self.receivers + self.secret_bits.div_ceil(self.field.degree()) - 2
    }

    pub(super) fn polynomial_bits(&self) -> u32 {
        (self.degree() + 1) * self.field.degree()
    }

    /// Q_i, the point and the pad.
    pub(crate) fn key_bits(&self) -> u32 {
        self.polynomial_bits() + 2 * self.field.degree()
    }

    /// X_s and each receiver's seal, from the key shared with each.
    pub(super) fn deal(&self, keys: Vec<OneTime>) -> Deal {
        let (width, end) = (self.field.degree(), self.polynomial_bits());
        let keys: Vec<Bits> = keys.into_iter().map(OneTime::spend).collect();
        let polynomial = xor_all(end, &keys);
        let coefficients = polynomial.words(width);
        let seal = |key: &Bits| {
            let value = evaluate(self.field, &coefficients, key.word(end, width));
            Bits::from_word(value ^ key.word(end + width, width), width)
        };
        Deal {
            key: OneTime::new(self.secret(&polynomial)),
            seals: keys.iter().map(seal).collect(),
            shares: Vec::new(),
        }
    }

    pub(super) fn accept(&self, key: OneTime, seal: &Bits) -> Part {
        let (width, end, key) = (self.field.degree(), self.polynomial_bits(), key.spend());
        let value = seal.xor(&key.slice(end + width, width));
        Part {
            share: Share(key.slice(0, end)),
            seal: CheckKey::new(OneTime::new(key.slice(end, width).concat(&value))),
        }
    }

    /// Whether `opening` passes through this receiver's point.
    pub(super) fn matches(&self, part: &Part, opening: &Bits) -> bool {
        let width = self.field.degree();
        part.seal.check(|seal| {
            let value = evaluate(self.field, &opening.words(width), seal.word(0, width));
            Bits::from_word(value, width) == seal.slice(width, width)
        })
    }

    pub(super) fn secret(&self, polynomial: &Bits) -> Bits {
        polynomial.slice((self.receivers - 1) * self.field.degree(), self.secret_bits)
    }
}
