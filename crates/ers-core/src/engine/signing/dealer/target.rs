//! How many unused slots a lane should have.

use std::{collections::VecDeque, time::Duration};

/// Steady use adds one spare slot for every so many signatures.
const USES_PER_SPARE: usize = 64;
/// A signer that uses [`FAST`] slots in this much time stocks half of what it used, so that it
/// seldom deals. A slower one would only have more slots to lose.
const RECENT: Duration = Duration::from_secs(1);
const FAST: usize = 16;

#[derive(Default)]
pub(super) struct Target {
    uses: usize,
    /// When the slots were taken that count as recent.
    recent: VecDeque<Duration>,
    /// How many slots bursts of requests have shown to be needed.
    burst: usize,
    /// Cleared when slots are lost, so that whoever causes that cannot drain key by it.
    deal_ahead: bool,
    /// Once slots have been lost, the stock grows by one slot with each use, however many
    /// requests wait, so that losses cost no more than uses, and one slot each.
    slow_start: bool,
    refilling: bool,
}

impl Target {
    /// A request that finds no slot ready makes the stock grow by one.
    pub(super) fn on_request(&mut self, slot_ready: bool) {
        self.burst += usize::from(!slot_ready);
        self.deal_ahead = true;
    }

    pub(super) fn on_use(&mut self, now: Duration) {
        self.uses += 1;
        let old = self.recent.partition_point(|&taken| taken + RECENT <= now);
        self.recent.drain(..old);
        self.recent.push_back(now);
    }

    pub(super) fn on_loss(&mut self) {
        (self.uses, self.burst, self.deal_ahead, self.slow_start) = (0, 0, false, true);
        self.recent.clear();
    }

    pub(super) fn on_refilled(&mut self) {
        self.refilling = false;
    }

    /// How many slots to deal now: nothing until half the stock is gone, then all of that.
    pub(super) fn lacking(&mut self, have: usize, waiting: usize, most_spare: usize) -> usize {
        let recent = Some(self.recent.len()).filter(|&uses| uses >= FAST);
        let ahead = (self.burst.max(1 + self.uses / USES_PER_SPARE)).max(recent.unwrap_or(0) / 2);
        let ahead = ahead.min(if self.deal_ahead { most_spare } else { 0 });
        let most = self.slow_start.then_some(1 + self.uses);
        let wanted = (waiting + ahead).min(most.unwrap_or(usize::MAX));
        self.refilling = have < wanted && (self.refilling || have <= waiting + ahead / 2);
        if self.refilling { wanted - have } else { 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stock_is_refilled_only_once_half_of_it_is_gone() {
        let mut target = Target::default();
        (0..8).for_each(|_| target.on_request(false));
        assert_eq!(
            [5, 4, 6].map(|have| target.lacking(have, 0, 256)),
            [0, 4, 2]
        );
        assert_eq!(target.lacking(0, 1, 3), 4);
    }

    #[test]
    fn after_a_loss_it_grows_by_one_slot_with_each_use() {
        let mut target = Target::default();
        target.on_loss();
        assert_eq!(target.lacking(0, 0, 256), 0);
        for uses in 0..3 {
            assert_eq!(target.lacking(0, 100, 256), 1 + uses);
            target.on_use(Duration::ZERO);
        }
    }
}
