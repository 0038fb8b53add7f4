//! Protocol 1, by Yin et al.

use super::axu_epsilon;
use crate::{Named, Probability, Quantity};

/// The lengths of Protocol 1.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Yin {
    pub(crate) b_m: f64,
    pub(crate) b_h: f64,
    pub(crate) b_auth: f64,
}

impl Yin {
    /// Lemma III.1.
    pub(crate) fn forgery(&self) -> Probability {
        axu_epsilon(self.b_m, self.b_h)
    }

    /// The lemma assumes b_M > b_H. Its proof takes this maximum, which needs no assumption.
    pub(crate) fn longest_message(&self) -> f64 {
        2.0 * self.b_h + self.b_m.max(self.b_h)
    }

    /// Lemma III.2.
    pub(crate) fn repudiation(&self) -> Probability {
        axu_epsilon(self.longest_message(), self.b_auth)
    }

    pub(crate) fn key_bits(&self) -> f64 {
        self.signer_link_bits() + self.receiver_link_bits()
    }

    pub(crate) fn signer_link_bits(&self) -> f64 {
        3.0 * self.b_h
    }

    pub(crate) fn receiver_link_bits(&self) -> f64 {
        5.0 * self.b_auth
    }

    pub(crate) fn signature_bits(&self) -> f64 {
        2.0 * self.b_h
    }

    pub(crate) fn parameters(&self) -> Named<Quantity> {
        Named::quantities(&[("b_H", self.b_h), ("b_auth", self.b_auth)])
    }
}
