//! Probabilities kept as logarithms, binomial tails and confidence intervals.

use std::f64::consts::{LN_2, LN_10};
use std::fmt;
use std::ops::{Add, Mul};

use serde::{Serialize, Serializer};

/// A probability, or a bound on one, kept as its logarithm so that it never underflows.
///
/// It serialises as a plain number, which is zero below about 1e-323. `Display` has no such limit.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Probability {
    ln: f64,
}

impl Probability {
    /// The impossible event.
    pub(crate) const ZERO: Self = Self::from_ln(f64::NEG_INFINITY);
    /// The certain event.
    pub(crate) const ONE: Self = Self::from_ln(0.0);

    /// Wraps a number that is not negative.
    pub(crate) fn new(value: f64) -> Self {
        Self::from_ln(value.ln())
    }

    pub(crate) const fn from_ln(ln: f64) -> Self {
        Self { ln }
    }

    pub(crate) fn from_log2(log2: f64) -> Self {
        Self::from_ln(log2 * LN_2)
    }

    /// The plain number.
    pub fn value(self) -> f64 {
        self.ln.exp()
    }

    /// The logarithm to base 2.
    pub fn log2(self) -> f64 {
        self.ln / LN_2
    }

    pub(crate) fn max(self, other: Self) -> Self {
        Self::from_ln(self.ln.max(other.ln))
    }

    /// A union bound may exceed 1, where it says no more than 1 does.
    pub(crate) fn capped(self) -> Self {
        Self::from_ln(self.ln.min(0.0))
    }

    pub(crate) fn pow(self, exponent: f64) -> Self {
        Self::from_ln(self.ln * exponent)
    }

    /// What is left of this budget after `spent`, if anything is.
    pub(crate) fn left_after(self, spent: Self) -> Option<Self> {
        (spent < self).then(|| Self::from_ln(self.ln + ln_complement(spent.ln - self.ln)))
    }
}

impl Add for Probability {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (low, high) = (self.ln.min(other.ln), self.ln.max(other.ln));
        if low == f64::NEG_INFINITY {
            return Self::from_ln(high);
        }
        Self::from_ln(high + (low - high).exp().ln_1p())
    }
}

impl Mul for Probability {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self::from_ln([self.ln, other.ln].iter().sum())
    }
}

impl Mul<f64> for Probability {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        self * Self::new(factor)
    }
}

impl fmt::Display for Probability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let log10 = self.ln / LN_10;
        if *self == Self::ZERO || *self == Self::ONE {
            f.pad(&self.value().to_string())
        } else if log10 >= -3.0 {
            f.pad(&format!("{:.4}", self.value()))
        } else {
            // The margin keeps a mantissa of 9.996 from being printed as 10.00.
            let exponent = (log10 + 2.2e-4).floor();
            f.pad(&format!("{:.2}e{exponent}", 10f64.powf(log10 - exponent)))
        }
    }
}

impl Serialize for Probability {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.value())
    }
}

/// ln(1 - e^x) for x <= 0, accurate at both ends.
fn ln_complement(x: f64) -> f64 {
    if x > -LN_2 {
        (-x.exp_m1()).ln()
    } else {
        (-x.exp()).ln_1p()
    }
}

/// The logarithm of the binomial coefficient, for k <= n.
pub(crate) fn ln_choose(n: u64, k: u64) -> f64 {
    let ln_factorial = |x: u64| libm::lgamma(x as f64 + 1.0);
    ln_factorial(n) - ln_factorial(k) - ln_factorial(n - k)
}

/// The paper's Xi(k, n, p): the chance of at least `k` successes in `n` trials.
pub(crate) fn at_least(k: u64, n: u64, p: Probability) -> Probability {
    if k > n || (k > 0 && p == Probability::ZERO) {
        return Probability::ZERO;
    }
    if k == 0 || p >= Probability::ONE {
        return Probability::ONE;
    }
    let ln_q = ln_complement(p.ln);
    // Sum the side that does not hold the mean, where the terms fall from the first one on.
    Probability::from_ln(if k as f64 > n as f64 * p.value() {
        ln_falling_tail(k, n, p.ln, ln_q)
    } else {
        ln_complement(ln_falling_tail(n - k + 1, n, ln_q, p.ln))
    })
}

fn ln_falling_tail(k: u64, n: u64, ln_p: f64, ln_q: f64) -> f64 {
    let odds = (ln_p - ln_q).exp();
    let (mut term, mut sum) = (1.0, 1.0);
    for j in k..n {
        term *= odds * (n - j) as f64 / (j + 1) as f64;
        sum += term;
        if term < sum * 1e-18 {
            break;
        }
    }
    (ln_choose(n, k) + k as f64 * ln_p + (n - k) as f64 * ln_q + f64::ln(sum)).min(0.0)
}

/// The exact (Clopper-Pearson) two-sided interval for a rate, at a `confidence` such as 0.99.
pub(crate) fn confidence_interval(successes: u64, trials: u64, confidence: f64) -> [f64; 2] {
    let tail = Probability::new((1.0 - confidence) / 2.0);
    let least_rate = |count: u64| {
        if count == 0 {
            return 0.0;
        }
        let (mut low, mut high) = (0.0, 1.0);
        for _ in 0..60 {
            let middle = f64::midpoint(low, high);
            if at_least(count, trials, Probability::new(middle)) < tail {
                low = middle;
            } else {
                high = middle;
            }
        }
        low
    };
    [
        least_rate(successes),
        1.0 - least_rate(trials.saturating_sub(successes)),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tails_equal_the_plain_sum() {
        for (n, p) in [(1, 0.5), (7, 0.01), (20, 0.3), (40, 0.97f64)] {
            let mut masses = vec![(1.0 - p).powi(n as i32)];
            for j in 0..n {
                masses.push(masses[j] * p / (1.0 - p) * (n - j) as f64 / (j + 1) as f64);
            }
            for k in 0..=n {
                let plain: f64 = masses[k..].iter().sum();
                let tail = at_least(k as u64, n as u64, Probability::new(p)).value();
                assert!((tail / plain - 1.0).abs() < 1e-11, "{k} of {n} at {p}");
            }
        }
    }

    #[test]
    fn tails_far_below_the_smallest_float_keep_their_digits() {
        // All but one of 5000 fair coins: 5001 outcomes of 2^5000.
        let tail = at_least(4999, 5000, Probability::new(0.5));
        assert!((tail.log2() - (5001f64.log2() - 5000.0)).abs() < 1e-8);
        assert_eq!(tail.to_string(), "3.54e-1502");
    }

    #[test]
    fn tails_at_the_edges() {
        let half = Probability::new(0.5);
        assert_eq!(at_least(0, 3, Probability::ZERO), Probability::ONE);
        assert_eq!(at_least(1, 3, Probability::ZERO), Probability::ZERO);
        assert_eq!(at_least(4, 3, half), Probability::ZERO);
        assert_eq!(at_least(3, 3, half * 8.0), Probability::ONE);
    }

    #[test]
    fn budgets_subtract_without_underflow() {
        let budget = Probability::from_log2(-2000.0);
        let left = budget.left_after(budget * 0.75).unwrap();
        assert!((left.log2() + 2002.0).abs() < 1e-9);
        assert_eq!(budget.left_after(budget), None);
    }

    #[test]
    fn intervals_match_the_closed_forms() {
        let edge = 0.025f64.powf(0.1);
        let [low, high] = confidence_interval(0, 10, 0.95);
        assert!(low == 0.0 && (high - (1.0 - edge)).abs() < 1e-9);
        let [low, high] = confidence_interval(10, 10, 0.95);
        assert!(high == 1.0 && (low - edge).abs() < 1e-9);
        let [low, high] = confidence_interval(5, 10, 0.95);
        assert!((low - 0.1871).abs() < 1e-4 && (high - 0.8129).abs() < 1e-4);
    }

    #[test]
    fn a_mantissa_never_prints_as_ten() {
        assert_eq!(Probability::new(9.9999e-11).to_string(), "1.00e-10");
        assert_eq!(Probability::new(9.99e-11).to_string(), "9.99e-11");
    }
}
