//! Step 2.2 over the link: the signer hands signed documents to their presenter, a window at a
//! time, until it hears a verdict.

use std::collections::BTreeMap;

use super::{
    Engine,
    instance::{Body, Load},
    jobs::{Order, Purpose},
};
use crate::{
    Connection, Digest, Lane, MemberId, MemberSet, SlotId, ledger,
    message::{Message, Parcel, Role},
    store::{Cursor, PayloadId, Records, StoreError, Table},
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// The presenter may have the body, and asks if it does not.
    Offered,
    Digesting,
    Sent,
}

struct Hand {
    body: Body,
    load: Load,
    stage: Stage,
}

#[derive(Default)]
pub(super) struct Handing {
    window: BTreeMap<SlotId, Hand>,
    /// The presenters for which the store may hold more than the window.
    backlog: MemberSet,
    /// Whether a window may have got room.
    stirred: bool,
}

impl Handing {
    pub(super) fn len(&self) -> usize {
        self.window.len()
    }

    fn load(&self, lane: Lane) -> Load {
        self.window
            .range(lane.slots())
            .fold(Load::default(), |sum, (_, hand)| sum + hand.load)
    }
}

impl Engine {
    pub(super) fn start_handing(
        &mut self,
        slot: SlotId,
        body: Body,
        kept: PayloadId,
        digests: Vec<(Connection, Digest)>,
    ) -> Result<(), StoreError> {
        self.env.store.write(Table::Handing, &slot.key(), &kept)?;
        if self.handing.backlog.contains(slot.lane.presenter)
            || !self.handing.load(slot.lane).leaves_room(&self.env, 1)
        {
            self.handing.backlog.insert(slot.lane.presenter);
            self.handing.stirred = true;
        } else {
            self.handing.window.insert(
                slot,
                Hand {
                    load: Load::of(&body),
                    body,
                    stage: Stage::Digesting,
                },
            );
            self.on_hand_digested(slot, digests);
        }
        Ok(())
    }

    pub(super) fn on_hand_digested(
        &mut self,
        slot: SlotId,
        mut digests: Vec<(Connection, Digest)>,
    ) {
        let (presenter, link) = (
            slot.lane.presenter,
            &self.links[slot.lane.presenter.index()],
        );
        let Some(hand) = self
            .handing
            .window
            .get_mut(&slot)
            .filter(|hand| hand.stage == Stage::Digesting)
        else {
            return;
        };
        let parcel = match digests
            .pop()
            .filter(|&(connection, _)| link.carries(connection))
        {
            Some((_, digest)) => {
                hand.stage = Stage::Sent;
                let message = Message::Body(Role::Hand, hand.body.envelope.clone());
                Parcel {
                    message,
                    payload: Some((hand.body.payload.clone(), digest)),
                }
            }
            None => {
                hand.stage = Stage::Offered;
                Message::Offer(slot).into()
            }
        };
        self.send(presenter, parcel);
    }

    pub(super) fn on_hand_wanted(&mut self, slot: SlotId) {
        if let Some(hand) = self
            .handing
            .window
            .get_mut(&slot)
            .filter(|hand| hand.stage == Stage::Offered)
        {
            hand.stage = Stage::Digesting;
            let order = Order::digests(
                hand.body.payload.clone(),
                MemberSet::from_iter([slot.lane.presenter]),
            );
            self.order(Purpose::Hand(slot), order);
        }
    }

    pub(super) fn repeat_handing(&mut self, peer: MemberId, only: Option<Lane>) {
        let lane = Lane {
            signer: self.env.me,
            presenter: peer,
        };
        if only.is_some_and(|only| only != lane) {
            return;
        }
        for (&slot, hand) in self
            .handing
            .window
            .range_mut(lane.slots())
            .filter(|(_, h)| h.stage != Stage::Digesting)
        {
            hand.stage = Stage::Offered;
            self.links[peer.index()].send(&self.env, Message::Offer(slot));
        }
        self.handing.backlog.insert(peer);
        self.handing.stirred = true;
    }

    pub(super) fn stop_handing(&mut self, slot: SlotId) -> Result<(), StoreError> {
        let Some(kept) = self
            .env
            .store
            .read::<PayloadId>(Table::Handing, &slot.key())?
        else {
            return Ok(());
        };
        if self.handing.window.remove(&slot).is_some() {
            self.handing.stirred = true;
            self.note_caught_up(slot.lane.presenter, slot.lane);
        }
        if !self.env.settings.archive {
            self.env.store.forget(kept)?;
        }
        self.env.store.delete(Table::Handing, &slot.key())
    }

    /// Moves signatures from the store into windows that have room.
    pub(super) fn advance_handing(&mut self) -> Result<(), StoreError> {
        if !std::mem::take(&mut self.handing.stirred) {
            return Ok(());
        }
        for presenter in self.handing.backlog.iter() {
            let lane = Lane {
                signer: self.env.me,
                presenter,
            };
            let (mut load, mut cursor) = (
                self.handing.load(lane),
                Cursor::new(Table::Handing, &lane.key()),
            );
            while load.leaves_room(&self.env, 1) {
                let Some((slot, kept)) = cursor.next::<PayloadId>(&mut *self.env.store)? else {
                    self.handing.backlog.remove(presenter);
                    break;
                };
                if self.handing.window.contains_key(&slot) {
                    continue;
                }
                let entry = ledger::entry(&mut *self.env.store, &slot.name(&self.env.roster))?;
                let entry =
                    entry.filter(|entry| self.env.now.wall <= entry.envelope.header.expires);
                let Some((entry, payload)) = entry.zip(self.env.store.payload(kept)?) else {
                    self.stop_handing(slot)?;
                    continue;
                };
                let body = Body {
                    envelope: entry.envelope,
                    payload,
                };
                let hand = Hand {
                    load: Load::of(&body),
                    body,
                    stage: Stage::Offered,
                };
                load = load + hand.load;
                self.handing.window.insert(slot, hand);
                self.send(presenter, Message::Offer(slot));
            }
        }
        Ok(())
    }

    /// Stops handing what can no longer be presented.
    pub(super) fn sweep_handing(&mut self) -> Result<(), StoreError> {
        let expired = self
            .handing
            .window
            .iter()
            .filter(|(_, hand)| hand.body.envelope.header.expires < self.env.now.wall);
        let expired: Vec<SlotId> = expired.map(|(&slot, _)| slot).collect();
        expired
            .into_iter()
            .try_for_each(|slot| self.stop_handing(slot))
    }
}
