//! The links to all peers, as the engine's parts use them: an outbox, and pools of slot key.

use std::ops::{Index, IndexMut};

use super::Link;
use crate::{
    Context, Lane, MemberId, MemberSet, Roster, message::Parcel, protocol::secret::OneTime,
};

pub(crate) struct Links(Vec<Link>);

impl Links {
    pub(crate) fn new(roster: &Roster) -> Self {
        Self(roster.ids().iter().map(Link::new).collect())
    }

    /// The members whose link is up.
    pub(crate) fn reachable(&self) -> MemberSet {
        let up = self.0.iter().filter(|link| link.is_up());
        up.map(|link| link.connection.peer).collect()
    }

    /// The first member from `first` on, around the roster, whose link is up. Without any, `first`.
    pub(crate) fn reachable_from(&self, first: MemberId) -> MemberId {
        let up = self.reachable().iter();
        up.min_by_key(|&peer| peer < first).unwrap_or(first)
    }

    pub(crate) fn unreachable(&self, cx: &Context) -> MemberSet {
        cx.peers().minus(self.reachable())
    }

    /// Whether a key source has run dry of late, so that work is slow without being stuck.
    pub(crate) fn is_short_of_key(&self, cx: &Context) -> bool {
        self.0
            .iter()
            .any(|link| link.is_up() && !cx.is_due(link.short_until))
    }

    /// Queues a message, if the link is up. It leaves after the next commit.
    pub(crate) fn send(&mut self, cx: &Context, peer: MemberId, parcel: impl Into<Parcel>) {
        if let Some(epoch) = self[peer].epoch_mut() {
            epoch.push(parcel.into());
            epoch.request_frame(cx.now.steady);
        }
    }

    /// Queues a message that is not worth a tag of its own.
    pub(crate) fn piggyback(&mut self, peer: MemberId, parcel: impl Into<Parcel>) {
        if let Some(epoch) = self[peer].epoch_mut() {
            epoch.push(parcel.into());
        }
    }

    /// What one slot of `lane` takes from the link between its signer and `receiver`.
    pub(crate) fn slot_key_bits(cx: &Context, lane: Lane, receiver: MemberId) -> u64 {
        let delivery = u32::from(receiver == lane.presenter) * cx.parameters().delivery_key_bits();
        (cx.scheme().key_bits() + delivery).into()
    }

    /// Takes that key, all of it or none: the slot's own, and then the presenter's delivery key.
    pub(crate) fn take_slot_key(
        &mut self,
        cx: &Context,
        lane: Lane,
        receiver: MemberId,
    ) -> Option<(OneTime, OneTime)> {
        let (dealing, bits) = (receiver != cx.me, Self::slot_key_bits(cx, lane, receiver));
        let link = &mut self[if dealing { receiver } else { lane.signer }];
        let auth = &mut link.epoch_mut()?.auth;
        let direction = if dealing {
            &mut auth.outgoing
        } else {
            &mut auth.incoming
        };
        let key = direction.slots.take(bits as u32)?;
        link.usage.slot_bits += bits;
        Some(key.split(cx.scheme().key_bits()))
    }
}

impl Index<MemberId> for Links {
    type Output = Link;

    fn index(&self, peer: MemberId) -> &Link {
        &self.0[peer.index()]
    }
}

impl IndexMut<MemberId> for Links {
    fn index_mut(&mut self, peer: MemberId) -> &mut Link {
        &mut self.0[peer.index()]
    }
}
