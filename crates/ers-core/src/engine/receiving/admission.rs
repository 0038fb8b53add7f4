//! This node's own limits on what it takes in and echoes.
//!
//! A peer's body or vote, a READY too, that finds no room is [`SetAside`]: it comes again later. Of
//! this node's own votes, the limits hold back only a first ECHO.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    Context, Lane, MemberId, MemberSet, SlotId,
    engine::body::Load,
    time::{Pace, RateLimit},
};

/// The slots without a body on which one peer may vote in one lane, in windows and in budgets of
/// stuck slots. An honest peer echoes at most two windows and one budget that are never decided, is
/// READY for at most twice that besides, and retransmits one more window.
const EARLY_WINDOWS: usize = 8;
const EARLY_BUDGETS: usize = 3;

/// The same over all lanes, counted in slots.
const MAX_EARLY_SLOTS: usize = 16_384;

/// So many in each lane may go beyond that, since the stuck slots of dishonest members' lanes can
/// use up an honest peer's total.
const RESERVED: usize = 2;

/// The envelopes of the largest size by which the lanes of one member may overshoot, if t is less.
const LARGE_ENVELOPES: usize = 7;

/// A message was dropped for lack of room. Its sender must be asked to resend the lane, through
/// [`CatchUp::set_aside`](crate::engine::catch_up::CatchUp::set_aside), so that nothing is lost.
#[derive(Debug, PartialEq)]
pub(crate) struct SetAside;

fn early_quota(cx: &Context) -> usize {
    EARLY_WINDOWS * cx.parameters().window() + EARLY_BUDGETS * cx.settings.max_stuck_slots
}

/// The first ECHOs over all lanes of one signer.
#[derive(Default)]
struct SignerRate {
    pace: Pace,
    /// The presenter whose lane had the last one.
    last: Option<MemberId>,
}

#[derive(Default)]
pub(super) struct Admission {
    echo_rates: BTreeMap<Lane, RateLimit>,
    signer_rates: BTreeMap<MemberId, SignerRate>,
    /// When the calls that each lane has had echoed will have been paid for.
    calls_paid_at: BTreeMap<Lane, Duration>,
    /// For each slot without a body, who is charged for having voted on it.
    early_voters: BTreeMap<SlotId, MemberSet>,
    /// The number of such slots that each peer is charged for, by lane and in all.
    early_by_lane: BTreeMap<(MemberId, Lane), usize>,
    early: BTreeMap<MemberId, usize>,
}

impl Admission {
    /// Whether a member whose bodies are this `load` in a lane may add another.
    pub(super) fn has_room_for_body(cx: &Context, load: Load) -> bool {
        load.leaves_room(cx, 2)
    }

    /// Whether a lane may overshoot its `windows` with a large envelope, given the `loads` of the
    /// lanes. Its signer and its presenter each have a total for that. One lane takes less of it
    /// than the largest envelope, so t members cannot use up the total of another.
    pub(super) fn has_room_for_excess(
        cx: &Context,
        (lane, windows): (Lane, usize),
        loads: impl IntoIterator<Item = (Lane, Load)>,
    ) -> bool {
        let (mut of_signer, mut of_presenter) = (0, 0);
        for (other, load) in loads {
            let excess = load.excess(cx, windows);
            of_signer += u64::from(other.signer == lane.signer) * excess;
            of_presenter += u64::from(other.presenter == lane.presenter) * excess;
        }
        let envelopes = cx.parameters().tolerated().max(LARGE_ENVELOPES) as u64;
        of_signer.max(of_presenter) <= envelopes * Load::largest_envelope(cx)
    }

    /// Whether a lane in which this node has echoed this `load` has room for another ECHO.
    /// Receivers keep to the window too, so a full budget of stuck slots stops the lane.
    pub(super) fn has_room_for_echo(cx: &Context, lane: Lane, load: Load) -> bool {
        load.leaves_room(cx, if lane.presenter == cx.me { 1 } else { 2 })
    }

    /// Whether a lane has had its turn in its signer's present round, which goes in roster order.
    pub(super) fn has_had_turn(&self, lane: Lane) -> bool {
        let rate = self.signer_rates.get(&lane.signer);
        rate.is_some_and(|rate| Some(lane.presenter) <= rate.last)
    }

    /// Counts a first ECHO if the rates of the signer and the lane allow one, and else sets the alarm.
    pub(super) fn take_echo(&mut self, cx: &Context, lane: Lane) -> bool {
        let (now, settings) = (cx.now.steady, &cx.settings);
        let of_signer = self.signer_rates.entry(lane.signer).or_default();
        let of_lane = self.echo_rates.entry(lane).or_default();
        let window = cx.parameters().window() as u32;
        let taken = of_signer
            .pace
            .check(now, settings.signer_interval, settings.signer_burst)
            .and_then(|()| of_lane.take(now, settings.echo_interval, window));
        match taken {
            Ok(()) => {
                of_signer.pace.count(now, settings.signer_interval);
                of_signer.last = Some(lane.presenter);
            }
            Err(at) => cx.wake_at(at),
        }
        taken.is_ok()
    }

    /// Whether a lane may have an ECHO for a shared slot, and else sets the alarm.
    pub(super) fn allows_calls(&self, cx: &Context, lane: Lane) -> bool {
        let paid_at = self.calls_paid_at.get(&lane).copied().unwrap_or_default();
        let allowed_at = paid_at.saturating_sub(Duration::from_secs(1));
        if !cx.is_due(allowed_at) {
            cx.wake_at(allowed_at);
        }
        cx.is_due(allowed_at)
    }

    pub(super) fn count_calls(&mut self, cx: &Context, lane: Lane, calls: usize) {
        let paid_at = self.calls_paid_at.entry(lane).or_default();
        let cost = cx.settings.call_interval.saturating_mul(calls as u32);
        *paid_at = cx.now.steady.max(*paid_at).saturating_add(cost);
    }

    /// Charges a peer, once, for voting on a slot whose body this node lacks.
    pub(super) fn charge(
        &mut self,
        cx: &Context,
        peer: MemberId,
        slot: SlotId,
    ) -> Result<(), SetAside> {
        if self.early_voters(slot).contains(peer) {
            return Ok(());
        }
        let in_lane = self.early_by_lane.entry((peer, slot.lane)).or_default();
        let in_all = self.early.entry(peer).or_default();
        let total = MAX_EARLY_SLOTS * if *in_lane < RESERVED { 2 } else { 1 };
        if *in_lane >= early_quota(cx) || *in_all >= total {
            return Err(SetAside);
        }
        (*in_lane, *in_all) = (*in_lane + 1, *in_all + 1);
        self.early_voters.entry(slot).or_default().insert(peer);
        Ok(())
    }

    pub(super) fn early_voters(&self, slot: SlotId) -> MemberSet {
        self.early_voters.get(&slot).copied().unwrap_or_default()
    }

    /// Takes that charge back, and says whether there was one.
    pub(super) fn refund(&mut self, peer: MemberId, slot: SlotId) -> bool {
        let voters = self.early_voters.get_mut(&slot);
        let charged = voters.is_some_and(|voters| voters.remove(peer));
        if charged {
            *self.early_by_lane.entry((peer, slot.lane)).or_default() -= 1;
            *self.early.entry(peer).or_default() -= 1;
            if self.early_voters(slot).is_empty() {
                self.early_voters.remove(&slot);
            }
        }
        charged
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{LANE, P, Site, slot},
    };

    #[test]
    fn early_votes_are_charged_once_to_their_voter_and_lane() {
        let (cx, mut admission) = (Site::new(Policy::Sealed, 2).cx, Admission::default());
        let quota = early_quota(&cx) as u64;
        for counter in (0..quota).chain(0..quota) {
            assert_eq!(admission.charge(&cx, P[3], slot(counter)), Ok(()));
        }
        assert_eq!(admission.charge(&cx, P[3], slot(quota)), Err(SetAside));
        assert_eq!(admission.charge(&cx, P[4], slot(quota)), Ok(()));
        assert!(admission.refund(P[3], slot(0)) && !admission.refund(P[3], slot(0)));
        assert_eq!(admission.charge(&cx, P[3], slot(quota)), Ok(()));
    }

    #[test]
    fn early_votes_have_a_total_over_all_lanes() {
        let (cx, mut admission) = (Site::new(Policy::Sealed, 2).cx, Admission::default());
        let lanes = P
            .iter()
            .flat_map(|&signer| P.map(|presenter| Lane { signer, presenter }));
        let slots = lanes.flat_map(|lane| (0..1000).map(move |n| SlotId { lane, ..slot(n) }));
        let admitted = slots.filter(|&slot| admission.charge(&cx, P[3], slot).is_ok());
        // The seventeenth lane reaches the total, and the eight after it keep their reserve.
        assert_eq!(admitted.count(), MAX_EARLY_SLOTS + 8 * RESERVED);
    }

    #[test]
    fn first_echoes_keep_to_the_rate_after_a_burst() {
        let (mut site, mut admission) = (Site::new(Policy::Sealed, 2), Admission::default());
        let burst = (0..1000).take_while(|_| admission.take_echo(&site.cx, LANE));
        assert_eq!(burst.count(), site.cx.parameters().window());
        assert!(admission.take_echo(
            &site.cx,
            Lane {
                presenter: P[3],
                ..LANE
            }
        ));
        site.cx.now.steady = site.cx.alarm.get().unwrap();
        assert!(admission.take_echo(&site.cx, LANE));
    }

    #[test]
    fn the_lanes_of_a_signer_share_a_rate_that_can_change() {
        let (mut site, mut admission) = (Site::new(Policy::Sealed, 2), Admission::default());
        let lane = |signer, presenter| Lane { signer, presenter };
        let (start, minute) = (site.cx.now.steady, Duration::from_secs(60));
        site.cx.settings.signer_interval = minute;
        let burst =
            (0..1000).take_while(|n| admission.take_echo(&site.cx, lane(P[0], P[1 + n % 4])));
        assert_eq!(burst.count(), site.cx.settings.signer_burst as usize);
        assert!(admission.take_echo(&site.cx, lane(P[1], P[0])));
        assert_eq!(site.cx.alarm.take(), Some(start + minute));

        site.cx.settings.signer_interval = minute / 60;
        for second in 1..4 {
            assert!(!admission.take_echo(&site.cx, LANE));
            site.cx.now.steady = site.cx.alarm.take().unwrap();
            assert_eq!(site.cx.now.steady, start + Duration::from_secs(second));
            assert!(admission.take_echo(&site.cx, LANE));
        }
    }
}
