//! All that a parked instance knows besides its own votes.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};

use super::{Fetch, Instance, Retransmission, SavedVotes};
use crate::{
    Context, Disk, Fallible, Links, MemberId, MemberSet, codec,
    engine::{
        receiving::bodies::LinkVotes,
        records::{KeptBody, StuckSlot},
    },
    protocol::receiver::{BodyId, Input},
    store::{self, Table},
};

#[derive(Serialize, Deserialize)]
pub(super) struct Frozen {
    /// This comes first, so that it can be read alone.
    started: Duration,
    bodies: Vec<KeptBody>,
    heard: Vec<Input>,
    uncounted: BTreeMap<MemberId, Box<LinkVotes>>,
    lacking: MemberSet,
    forgetful: MemberSet,
    fetch: Fetch,
    retransmission: Retransmission,
    /// The epoch of each link, in roster order.
    epochs: Vec<Option<u64>>,
}

impl Frozen {
    /// Puts an instance's bodies on the disk, and returns the row from which it can be thawed.
    pub(super) fn row(
        cx: &Context,
        disk: &mut Disk,
        links: &Links,
        instance: &mut Instance,
    ) -> Fallible<StuckSlot> {
        let bodies = (0..instance.bodies.count()).map(|id| instance.bodies.keep(disk, BodyId(id)));
        let frozen = Self {
            started: instance.started,
            bodies: bodies.collect::<Fallible<_>>()?,
            heard: instance.receiver.heard(),
            uncounted: instance.bodies.uncounted(instance.receiver.body()),
            lacking: instance.lacking,
            forgetful: instance.forgetful,
            fetch: instance.fetch.clone(),
            retransmission: instance.retransmission.clone(),
            epochs: (cx.roster.ids().iter())
                .map(|peer| links[peer].epoch_number())
                .collect(),
        };
        Ok(StuckSlot {
            bytes: instance.bodies.total_load().bytes(),
            payloads: frozen.bodies.iter().map(|body| body.payload).collect(),
            state: codec::encode(&frozen).into(),
        })
    }

    pub(super) fn started(state: &[u8]) -> Option<Duration> {
        codec::decode_start(state).map(|(started, _)| started)
    }

    /// Fills a new instance from the `state` of such a row, and from its own votes.
    pub(super) fn thaw(
        cx: &Context,
        disk: &mut Disk,
        links: &Links,
        state: &[u8],
        instance: &mut Instance,
    ) -> Fallible {
        let frozen: Self = store::parse(Table::Meta, state)?;
        // These come first, since what was heard refers to bodies by their places.
        for kept in frozen.bodies {
            instance.bodies.insert_kept(disk, kept)?;
        }
        let (receiver, bodies) = (&mut instance.receiver, &mut instance.bodies);
        SavedVotes::load(disk, instance.slot, receiver, bodies)?;
        for input in frozen.heard {
            // These were counted before, so they call for nothing.
            _ = receiver.handle(input);
        }
        bodies.put_back(frozen.uncounted);
        instance.started = frozen.started;
        (instance.lacking, instance.forgetful) = (frozen.lacking, frozen.forgetful);
        (instance.fetch, instance.retransmission) = (frozen.fetch, frozen.retransmission);
        for (peer, epoch) in cx.roster.ids().iter().zip(frozen.epochs) {
            if links[peer].epoch_number() != epoch {
                instance.on_link_down(peer);
            }
        }
        Ok(())
    }
}
