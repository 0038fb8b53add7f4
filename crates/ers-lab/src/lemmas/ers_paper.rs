//! Protocol 4, ERS as published.

use super::{asu_epsilon, axu_epsilon};
use crate::{Named, Probability, Quantity};

/// The lengths of Protocol 4.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ErsPaper {
    pub(crate) receivers: usize,
    pub(crate) b_m: f64,
    pub(crate) b_h: f64,
    pub(crate) y: f64,
    pub(crate) b_auth: f64,
}

impl ErsPaper {
    /// Lemma IV.2. It covers a presenter that opens truthfully and leaves the masked key alone.
    pub(crate) fn forgery(&self) -> Probability {
        asu_epsilon(self.b_h)
    }

    pub(crate) fn longest_message(&self) -> f64 {
        self.b_m + self.signature_bits()
    }

    /// Lemma IV.1.
    pub(crate) fn repudiation(&self) -> Probability {
        axu_epsilon(self.longest_message(), self.b_auth)
    }

    /// Table II: what the presenter spends, which is more than any other receiver does.
    pub(crate) fn key_bits(&self) -> f64 {
        self.y + (self.receivers - 1) as f64 * self.presenter_link_bits()
    }

    /// The hash key, the share, and two broadcasts of five messages each (one each at N = 2).
    pub(crate) fn presenter_link_bits(&self) -> f64 {
        self.b_auth * if self.receivers == 2 { 5.0 } else { 13.0 }
    }

    /// The hash key, and an ECHO and a READY each way in both broadcasts.
    pub(crate) fn receiver_link_bits(&self) -> f64 {
        10.0 * self.b_auth
    }

    pub(crate) fn signature_bits(&self) -> f64 {
        self.b_h + self.y
    }

    pub(crate) fn parameters(&self) -> Named<Quantity> {
        Named::quantities(&[("b_H", self.b_h), ("b_auth", self.b_auth), ("y", self.y)])
    }
}
