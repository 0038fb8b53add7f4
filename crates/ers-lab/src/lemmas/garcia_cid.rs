//! Protocol 2, modified from García Cid et al.

use super::axu_epsilon;
use crate::probability::{at_least, ln_choose};
use crate::{Named, Probability, Quantity};

/// The parameters of Protocol 2. `n` is even and `e_max` is below half of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct GarciaCid {
    pub(crate) b_m: f64,
    pub(crate) n: u64,
    pub(crate) e_max: u64,
    pub(crate) b_h: f64,
    pub(crate) b_auth: f64,
}

impl GarciaCid {
    /// Lemma III.4.
    pub(crate) fn forgery(&self) -> Probability {
        let half = self.n / 2;
        at_least(half - self.e_max, half, axu_epsilon(self.b_m, self.b_h))
    }

    /// The product in Lemma III.5: the chance that e_max + 1 spoiled blocks all miss Bob.
    pub(crate) fn unseen_errors(&self) -> Probability {
        let errors = self.e_max + 1;
        Probability::from_ln(ln_choose(self.n / 2, errors) - ln_choose(self.n, errors))
    }

    /// The maximum in the proof of Lemma III.5.
    pub(crate) fn longest_message(&self) -> f64 {
        (self.b_m + self.signature_bits()).max(self.position_bits() / 2.0)
    }

    /// Lemma III.5.
    pub(crate) fn repudiation(&self) -> Probability {
        self.unseen_errors()
            .max(axu_epsilon(self.longest_message(), self.b_auth))
    }

    pub(crate) fn key_bits(&self) -> f64 {
        self.signer_link_bits() + self.receiver_link_bits()
    }

    pub(crate) fn signer_link_bits(&self) -> f64 {
        3.0 * self.n as f64 * self.b_h
    }

    pub(crate) fn receiver_link_bits(&self) -> f64 {
        self.signer_link_bits() + self.position_bits() + 7.0 * self.b_auth
    }

    /// The positions of the exchanged blocks, both ways together.
    pub(crate) fn position_bits(&self) -> f64 {
        self.n as f64 * (self.n as f64).log2()
    }

    pub(crate) fn signature_bits(&self) -> f64 {
        4.0 * self.n as f64 * self.b_h
    }

    pub(crate) fn parameters(&self) -> Named<Quantity> {
        Named::quantities(&[
            ("n", self.n as f64),
            ("e_max", self.e_max as f64),
            ("b_H", self.b_h),
            ("b_auth", self.b_auth),
        ])
    }
}
