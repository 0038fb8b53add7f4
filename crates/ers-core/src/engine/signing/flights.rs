//! When the calls that wait for a presenter go, and so how many share a slot.
//!
//! There is no timer. A call in a quiet lane goes at once, and the others gather while the slots
//! before them are under way, or while the receivers' limits would hold a slot back.

use std::{collections::BTreeMap, time::Duration};

use crate::{Context, Links, MemberId, SlotId, time::Pace};

/// Calls go once there is one of them for so many that are under way. So under steady load about
/// this many slots are under way and one gathers, however many callers there are.
const AHEAD: usize = 2;

/// The most such slots under way in one lane, unless the window is shorter.
const MAX_FLIGHTS: usize = 8;

/// A slot of calls that has no verdict yet.
struct Flight {
    calls: usize,
    /// From then on it holds no call back.
    stalls_at: Duration,
}

#[derive(Default)]
pub(crate) struct Flights {
    all: BTreeMap<SlotId, Flight>,
    /// This node's own limits on first ECHOs stand for the receivers'.
    lane_paces: BTreeMap<MemberId, Pace>,
    pace: Pace,
    /// The presenter of the last one.
    last: Option<MemberId>,
}

impl Flights {
    /// Whether `waiting` calls may take a slot now. If not, the alarm is set.
    pub(crate) fn may_start(
        &mut self,
        cx: &Context,
        links: &Links,
        presenter: MemberId,
        waiting: usize,
    ) -> bool {
        self.all.retain(|_, flight| !cx.is_due(flight.stalls_at));
        let (settings, now, window) = (&cx.settings, cx.now.steady, cx.parameters().window());
        let flights = self.all.range(cx.lane_to(presenter).slots());
        if let Some(stalls_at) = flights.clone().map(|(_, flight)| flight.stalls_at).min() {
            let ahead: usize = flights.clone().map(|(_, flight)| flight.calls).sum();
            let crowded = flights.count() >= MAX_FLIGHTS.min(window);
            if crowded || waiting * AHEAD < ahead || links.is_short_of_key(cx) {
                cx.wake_at(stalls_at);
                return false;
            }
        }
        // Half of each burst is left for delays on the way.
        let of_lane = self.lane_paces.entry(presenter).or_default();
        let allowed = of_lane
            .check(now, settings.echo_interval, window as u32 / 2)
            .and((self.pace).check(now, settings.signer_interval, settings.signer_burst / 2));
        allowed.inspect_err(|&at| cx.wake_at(at)).is_ok()
    }

    /// Whether a lane has had its turn in the present round, which goes in roster order.
    pub(crate) fn has_had_turn(&self, presenter: MemberId) -> bool {
        Some(presenter) <= self.last
    }

    pub(crate) fn start(&mut self, cx: &Context, slot: SlotId, calls: usize) {
        let (now, presenter) = (cx.now.steady, slot.lane.presenter);
        let of_lane = self.lane_paces.entry(presenter).or_default();
        of_lane.count(now, cx.settings.echo_interval);
        self.pace.count(now, cx.settings.signer_interval);
        // At the receivers it may have to wait for the others, and for a burst of other signatures.
        let before = cx.settings.signer_burst.saturating_add(MAX_FLIGHTS as u32);
        let wait = cx.settings.signer_interval.saturating_mul(before);
        let stalls_at = (now + cx.settings.stuck_after).saturating_add(wait);
        self.all.insert(slot, Flight { calls, stalls_at });
        self.last = Some(presenter);
    }

    /// A slot has got its verdict, or will not get one soon.
    pub(crate) fn end(&mut self, slot: SlotId) {
        self.all.remove(&slot);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{P, Site, slot},
    };

    #[test]
    fn calls_gather_behind_a_slot_until_they_are_half_of_it_or_it_ends_or_stalls() {
        let (mut site, mut flights) = (Site::new(Policy::Sealed, 0), Flights::default());
        assert!(flights.may_start(&site.cx, &site.links, P[1], 1));
        flights.start(&site.cx, slot(0), 30);
        let mut may_start = |to, waiting| flights.may_start(&site.cx, &site.links, P[to], waiting);
        assert!(!may_start(1, 14) && may_start(1, 15) && may_start(2, 1));
        flights.end(slot(0));
        assert!(flights.may_start(&site.cx, &site.links, P[1], 1));

        flights.start(&site.cx, slot(1), 30);
        site.cx.now.steady = site.cx.alarm.take().unwrap();
        assert!(flights.may_start(&site.cx, &site.links, P[1], 1));
    }

    #[test]
    fn slots_keep_to_the_signers_rate_over_all_lanes() {
        let (mut site, mut flights) = (Site::new(Policy::Sealed, 0), Flights::default());
        (
            site.cx.settings.signer_interval,
            site.cx.settings.signer_burst,
        ) = (Duration::from_secs(1), 2);
        flights.start(&site.cx, slot(0), 1);
        assert!(!flights.may_start(&site.cx, &site.links, P[2], 1000));
        site.wait(1);
        assert!(flights.may_start(&site.cx, &site.links, P[2], 1));
    }
}
