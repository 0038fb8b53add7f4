//! How much of its window each lane uses, and whether that moves.

use std::{collections::BTreeMap, time::Duration};

use super::{body::Load, receiving::Instances, signing::HandOver};
use crate::{Context, Lane, MemberId};

/// What is in one lane's window at this node. Stuck signatures have left it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct WindowUse {
    /// The signer.
    pub signer: MemberId,
    /// The presenter.
    pub presenter: MemberId,
    /// The slots in it.
    pub slots: usize,
    /// The share that they take of its slots, its envelopes' bytes or its documents' bytes,
    /// whichever is most. From 1 on the next waits. Receivers hold up to two windows.
    pub used: f64,
    /// For how long none of them has got further.
    pub still_for: Duration,
}

/// The lanes whose windows are not empty.
pub(super) fn in_use(cx: &Context, instances: &Instances, hand_over: &HandOver) -> Vec<WindowUse> {
    let received = instances
        .iter()
        .filter_map(|(slot, instance)| Some((slot.lane, instance.in_window()?)));
    let own = hand_over
        .windows()
        .map(|(presenter, held)| (cx.lane_to(presenter), held));
    let mut lanes: BTreeMap<Lane, (Load, Duration)> = BTreeMap::new();
    for (lane, (load, moved_at)) in received.chain(own) {
        let (sum, last) = lanes.entry(lane).or_default();
        *sum += load;
        *last = moved_at.max(*last);
    }
    let described = lanes.into_iter().map(|(lane, (load, moved_at))| WindowUse {
        signer: lane.signer,
        presenter: lane.presenter,
        slots: load.slots(),
        used: load.windows(cx),
        still_for: cx.now.steady.saturating_sub(moved_at),
    });
    described.filter(|window| window.slots > 0).collect()
}
