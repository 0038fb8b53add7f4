//! Protocol 3, by Amiri et al., with the paper's choice of floor(N/4) dishonest receivers.

use super::{asu_epsilon, axu_epsilon};
use crate::probability::at_least;
use crate::{Named, Probability, Quantity};

/// The parameters of Protocol 3.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Amiri {
    pub(crate) receivers: usize,
    pub(crate) k: u64,
    pub(crate) b_h: f64,
    pub(crate) y: f64,
    pub(crate) b_auth: f64,
}

impl Amiri {
    fn n(&self) -> u64 {
        self.receivers as u64
    }

    /// The paper's omega_R: the receivers that may collude with a dishonest sender.
    pub(crate) fn colluders(&self) -> u64 {
        self.n() / 4
    }

    /// The paper's omega: the receivers that may collude against an honest sender.
    pub(crate) fn forgers(&self) -> u64 {
        self.colluders() + 1
    }

    /// The highest verification level. The paper's formula divides by omega_R, and it takes 1
    /// where that is zero.
    pub(crate) fn l_max(&self) -> i64 {
        match self.colluders() {
            0 => 1,
            colluders => self.n().div_ceil(2 * colluders) as i64 - 2,
        }
    }

    /// The most mismatches, out of k, that pass a test at a level from -1 to l_max.
    ///
    /// The thresholds s_l are evenly spaced from 1/2 - delta down to delta, for a vanishing delta.
    /// So delta only decides whether exactly s_l k mismatches pass: they do in the upper levels.
    pub(crate) fn tolerance(&self, level: i64) -> u64 {
        let l_max = self.l_max();
        let scaled = self.k * (l_max - level) as u64;
        let steps = 2 * (l_max + 1) as u64;
        if 2 * (level + 1) > l_max + 1 {
            scaled / steps
        } else {
            scaled.div_ceil(steps) - 1
        }
    }

    /// The fewest passed tests that exceed N delta_l.
    pub(crate) fn tests_needed(&self, level: i64) -> u64 {
        self.n() / 2 + (level + 1) as u64 * self.colluders() + 1
    }

    /// The chance that guessed tags pass one test. At level 0 it is the paper's p_t.
    fn guessed_test(&self, level: i64) -> Probability {
        at_least(
            self.k - self.tolerance(level),
            self.k,
            asu_epsilon(self.b_h),
        )
    }

    /// Lemma III.6.
    pub(crate) fn forgery(&self) -> Probability {
        let honest = self.n() - self.forgers();
        at_least(self.n() / 2, honest, self.guessed_test(0)) * honest as f64
    }

    /// The p_attack of Lemma III.6 as printed, with the threshold s_0.
    pub(crate) fn dispute_forgery_as_printed(&self) -> Probability {
        self.dispute_forgery_at(0)
    }

    /// The same with the threshold s_(-1), at which the vote's tests really run.
    pub(crate) fn dispute_forgery(&self) -> Probability {
        self.dispute_forgery_at(-1)
    }

    fn dispute_forgery_at(&self, level: i64) -> Probability {
        let (needed, honest) = (self.n() / 2 + 1 - self.forgers(), self.n() - self.forgers());
        at_least(
            needed,
            honest,
            at_least(needed, honest, self.guessed_test(level)),
        )
    }

    /// The number of pairs of honest receivers.
    pub(crate) fn pairs(&self) -> f64 {
        let honest = self.n() - self.colluders();
        (honest * (honest - 1) / 2) as f64
    }

    /// The exponent's scale: one test splits two receivers with probability exp(-k / this).
    pub(crate) fn split_scale(&self) -> u64 {
        8 * (self.l_max() + 1).pow(2) as u64
    }

    fn split_test(&self) -> Probability {
        Probability::from_ln(-(self.k as f64) / self.split_scale() as f64)
    }

    /// The epsilon_(i,j) of Lemma III.7.
    pub(crate) fn split_pair(&self) -> Probability {
        self.split_test() * (self.n() - self.colluders()) as f64
    }

    /// The exponent of epsilon_auth: how many exchanges an attacker must alter.
    pub(crate) fn altered_exchanges(&self) -> f64 {
        (self.n().div_ceil(2) - (self.l_max() + 1) as u64 * self.colluders()) as f64
    }

    /// The second factor of epsilon_hyb.
    pub(crate) fn hybrid_factor(&self) -> Probability {
        at_least(
            self.n() / 2 + 1,
            self.n() - self.colluders(),
            self.split_test(),
        )
    }

    /// What one receiver sends to another in step 1.3: k functions and their positions.
    pub(crate) fn exchange_bits(&self) -> f64 {
        self.k as f64 * (self.y + ((self.n() * self.k) as f64).log2())
    }

    /// Lemma III.7, for transferability and repudiation alike.
    pub(crate) fn repudiation(&self) -> Probability {
        let altered = axu_epsilon(self.exchange_bits(), self.b_auth);
        let worst = self
            .split_pair()
            .max(altered.pow(self.altered_exchanges()))
            .max(altered * self.hybrid_factor());
        worst * self.pairs()
    }

    /// Table II. It counts the pads for what a receiver sends, but not for what it receives.
    pub(crate) fn key_bits(&self) -> f64 {
        let per_peer = self.exchange_bits() + 6.0 * self.b_auth;
        self.signer_link_bits() + (self.n() - 1) as f64 * per_peer + self.b_auth
    }

    pub(crate) fn signer_link_bits(&self) -> f64 {
        (self.n() * self.k) as f64 * self.y
    }

    /// A link carries the exchange both ways, and at most one forwarded pair.
    pub(crate) fn receiver_link_bits(&self) -> f64 {
        2.0 * self.exchange_bits() + 7.0 * self.b_auth
    }

    pub(crate) fn signature_bits(&self) -> f64 {
        (self.n().pow(2) * self.k) as f64 * self.b_h
    }

    pub(crate) fn parameters(&self) -> Named<Quantity> {
        Named::quantities(&[
            ("k", self.k as f64),
            ("b_H", self.b_h),
            ("b_auth", self.b_auth),
            ("y", self.y),
            ("l_max", self.l_max() as f64),
        ])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn amiri(receivers: usize, k: u64) -> Amiri {
        Amiri {
            receivers,
            k,
            b_h: 2.0,
            y: 44.0,
            b_auth: 50.0,
        }
    }

    #[test]
    fn levels_follow_the_papers_case_table() {
        for receivers in 2..=255 {
            let expected = match receivers {
                7 => 2,
                n if n % 4 == 0 => 0,
                _ => 1,
            };
            assert_eq!(amiri(receivers, 1).l_max(), expected, "N = {receivers}");
        }
    }

    #[test]
    fn tolerances_are_the_limit_of_a_vanishing_delta() {
        let delta = 2f64.powi(-20);
        for (receivers, k) in [2, 4, 7]
            .into_iter()
            .flat_map(|n| (1..50).map(move |k| (n, k)))
        {
            let amiri = amiri(receivers, k);
            let spacing = (0.5 - 2.0 * delta) / (amiri.l_max() + 1) as f64;
            for level in -1..=amiri.l_max() {
                let threshold = (0.5 - delta - (level + 1) as f64 * spacing) * k as f64;
                assert_eq!(amiri.tolerance(level), threshold.ceil() as u64 - 1);
            }
        }
    }

    #[test]
    fn two_receivers_give_the_last_row_of_the_table() {
        let amiri = amiri(2, 760);
        let forgery = at_least(3 * 760 / 4 + 1, 760, Probability::new(0.5));
        let close = |a: Probability, b: Probability| (a.log2() - b.log2()).abs() < 1e-9;
        assert!(close(amiri.forgery(), forgery));
        assert!(close(amiri.dispute_forgery_as_printed(), forgery));
        let split = Probability::new(2.0 * (-760.0f64 / 32.0).exp());
        assert!(close(amiri.repudiation(), split));
    }
}
