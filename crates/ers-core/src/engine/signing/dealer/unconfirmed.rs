//! The shares of used slots that their receivers have not confirmed. An echo quorum may need them,
//! so they are kept on disk and dealt until the slot is decided or expires.

use std::collections::{BTreeMap, BTreeSet};

use super::UsedSlot;
use crate::{
    Context, Disk, Fallible, Lane, Links, MemberId, MemberSet, Rows, SlotId,
    engine::records::KeptShare,
    message::{Message, SlotRange},
    protocol::secret::Share,
    store::Table,
};

const SHARES: Rows<KeptShare> = Rows::new(Table::Shares);

/// The most such shares on their way to one receiver.
const IN_FLIGHT: usize = 256;

#[derive(Default)]
pub(super) struct Unconfirmed {
    /// The receivers for which the store may hold shares that are not on their way.
    backlog: MemberSet,
    in_flight: BTreeMap<MemberId, BTreeSet<SlotId>>,
}

fn key(peer: MemberId, slot: SlotId) -> Vec<u8> {
    [vec![peer.0], slot.key()].concat()
}

impl Unconfirmed {
    /// Keeps a share, which is on its way already if `dealt`.
    pub(super) fn keep(
        &mut self,
        disk: &mut Disk,
        slot: &UsedSlot,
        peer: MemberId,
        share: Share,
        dealt: bool,
    ) -> Fallible {
        if dealt {
            self.in_flight.entry(peer).or_default().insert(slot.id);
        } else {
            self.backlog.insert(peer);
        }
        let expires = slot.expires;
        SHARES.put(disk, key(peer, slot.id), &KeptShare { share, expires })
    }

    /// Deals a receiver its shares, and returns the key that the link lacks for more.
    pub(super) fn deal(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        links: &mut Links,
        peer: MemberId,
    ) -> Fallible<u64> {
        let in_flight = self.in_flight.entry(peer).or_default();
        if !self.backlog.contains(peer) || in_flight.len() > IN_FLIGHT / 2 {
            return Ok(0);
        }
        let (mut shares, mut seen, mut lacking) = (SHARES.scan([peer.0]), 0, 0);
        while seen < IN_FLIGHT {
            let Some((slot, kept)) = shares.next(disk)? else {
                if lacking == 0 {
                    self.backlog.remove(peer);
                }
                break;
            };
            if cx.has_surely_expired(kept.expires) {
                in_flight.remove(&slot);
                SHARES.delete(disk, key(peer, slot))?;
                continue;
            }
            seen += 1;
            if in_flight.contains(&slot) {
                continue;
            }
            // The presenter confirms a slot before it is used, so no delivery key is taken here.
            if let Some((pad, _)) = links.take_slot_key(cx, slot.lane, peer) {
                links.send(
                    cx,
                    peer,
                    Message::Deal(slot.range(1), kept.share.encrypt(pad)),
                );
                in_flight.insert(slot);
            } else {
                lacking += Links::slot_key_bits(cx, slot.lane, peer);
            }
        }
        Ok(lacking)
    }

    /// A receiver's shares in one lane, or in all, count as not dealt.
    pub(super) fn deal_again(&mut self, peer: MemberId, lane: Option<Lane>) {
        let in_flight = self.in_flight.entry(peer).or_default();
        in_flight.retain(|slot| lane.is_some_and(|lane| lane != slot.lane));
        self.backlog.insert(peer);
    }

    /// Forgets confirmed shares, and says whether that makes room for others.
    pub(super) fn on_stored(
        &mut self,
        disk: &mut Disk,
        peer: MemberId,
        range: SlotRange,
    ) -> Fallible<bool> {
        let in_flight = self.in_flight.entry(peer).or_default().range(range.first..);
        let stored: Vec<SlotId> = in_flight
            .copied()
            .take_while(|&s| range.contains(s))
            .collect();
        let forget = |room, slot| Ok(room | self.forget(disk, peer, slot)?);
        stored.into_iter().try_fold(false, forget)
    }

    /// The same for one share.
    pub(super) fn forget(
        &mut self,
        disk: &mut Disk,
        peer: MemberId,
        slot: SlotId,
    ) -> Fallible<bool> {
        SHARES.delete(disk, key(peer, slot))?;
        Ok(self.in_flight.entry(peer).or_default().remove(&slot) && self.backlog.contains(peer))
    }
}
