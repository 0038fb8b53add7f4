//! What a stretch of signing took.

use std::time::Duration;

use ers_node::api::{Link, Status};

pub(super) struct Sample {
    pub(super) signatures: u64,
    pub(super) elapsed: Duration,
    /// In rising order.
    latencies: Vec<Duration>,
    /// Each node's state before and after: the signer's, and then the presenter's and the others'.
    states: Vec<(Status, Status)>,
}

impl Sample {
    pub(super) fn new(
        signatures: u64,
        elapsed: Duration,
        mut latencies: Vec<Duration>,
        (before, after): (Vec<Status>, Vec<Status>),
    ) -> Self {
        latencies.sort_unstable();
        Self {
            signatures,
            elapsed,
            latencies,
            states: before.into_iter().zip(after).collect(),
        }
    }

    /// This run and a later one as one.
    pub(super) fn followed_by(mut self, later: Self) -> Self {
        self.signatures += later.signatures;
        self.elapsed += later.elapsed;
        self.latencies.extend(later.latencies);
        self.latencies.sort_unstable();
        for ((_, after), (_, latest)) in self.states.iter_mut().zip(later.states) {
            *after = latest;
        }
        self
    }

    pub(super) fn latency(&self, quantile: f64) -> Duration {
        let rank = (quantile * self.latencies.len() as f64).ceil() as usize;
        self.latencies
            .get(rank.saturating_sub(1))
            .copied()
            .unwrap_or_default()
    }

    /// The most key that any one link has used.
    pub(super) fn busiest_link_bits(&self) -> u64 {
        let links = (self.states.iter()).flat_map(|(old, new)| old.links.iter().zip(&new.links));
        let used = links.map(|(old, new)| new.key_bits_used.saturating_sub(old.key_bits_used));
        used.max().unwrap_or(0)
    }

    fn growth(&self, count: fn(&Link) -> u64) -> impl Iterator<Item = f64> {
        let total = move |status: &Status| status.links.iter().map(count).sum::<u64>();
        self.states.iter().map(move |(before, after)| {
            total(after).saturating_sub(total(before)) as f64 / self.signatures as f64
        })
    }

    fn growth_at_receivers(&self, count: fn(&Link) -> u64) -> impl Iterator<Item = f64> {
        self.growth(count).skip(usize::from(self.states.len() > 1))
    }

    /// A count for each signature, at the receiver where it is highest, or else at the signer.
    pub(super) fn most(&self, count: fn(&Link) -> u64) -> f64 {
        self.growth_at_receivers(count).fold(0.0, f64::max)
    }

    /// A count for each signature, at the presenter, or else at the signer.
    pub(super) fn at_presenter(&self, count: fn(&Link) -> u64) -> f64 {
        self.growth_at_receivers(count).next().unwrap_or(0.0)
    }

    /// A count for each signature, over all nodes.
    pub(super) fn total(&self, count: fn(&Link) -> u64) -> f64 {
        self.growth(count).sum()
    }

    pub(super) fn peak_memory_bytes(&self) -> Option<u64> {
        self.states
            .iter()
            .filter_map(|(_, after)| after.peak_memory_bytes)
            .max()
    }
}
