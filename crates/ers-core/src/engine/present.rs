//! The presenter's start of a joint verification, for its own user or for the signer.

use std::sync::Arc;

use ers_hash::Hasher;

use super::{Engine, bodies::Arrival, instance::Body};
use crate::{
    Envelope, Event, Fault, Payload, Refusal, RequestId, SlotId,
    message::{Message, Role},
    protocol::signer,
    store::{StoreError, Table},
};

impl Engine {
    /// Presents a signature whose presenter this node is. [`Event::Presented`] answers. Nothing
    /// is broadcast unless the delivery tag passes, so wrong documents do not spoil the slot.
    pub fn present(
        &mut self,
        request: RequestId,
        envelope: Arc<Envelope>,
        payload: Payload,
    ) -> Result<(), StoreError> {
        let refusal = match envelope.check(&self.env.roster, payload.length()) {
            Ok(slot) if slot.lane.presenter == self.env.me => {
                let (body, source, request) =
                    (Body { envelope, payload }, self.env.me, Some(request));
                return self.on_handed(Arrival {
                    slot,
                    body,
                    source,
                    role: Role::Hand,
                    digest: None,
                    request,
                    delivery_key: None,
                });
            }
            Ok(_) => Refusal::NotPresenter,
            Err(unfit) => unfit.into(),
        };
        self.env.emit(Event::Presented(request, Err(refusal)));
        Ok(())
    }

    pub(super) fn on_handed(&mut self, mut arrival: Arrival) -> Result<(), StoreError> {
        let Arrival {
            slot,
            source,
            request,
            ..
        } = arrival;
        let answer = if self.is_void(slot)? {
            Err(Refusal::Void)
        } else if self.is_finished(slot)?
            || self
                .instances
                .get(&slot)
                .is_some_and(|i| i.proposed.is_some())
        {
            Ok(())
        } else {
            match self.holding(slot)? {
                None => Err(Refusal::UnknownSlot),
                Some(holding) if holding.expires < self.env.now.wall => {
                    Err(Refusal::Expired(holding.expires))
                }
                Some(_) if !self.has_room(slot.lane, source) => Err(Refusal::Busy),
                Some(holding) => {
                    let hasher = signer::delivery_hasher(
                        self.env.parameters(),
                        &holding.delivery_key,
                        &arrival.body.envelope,
                    );
                    arrival.delivery_key = Some(holding.delivery_key);
                    self.identify(arrival, hasher.into_iter().collect());
                    return Ok(());
                }
            }
        };
        self.answer_handing(slot, request, answer);
        Ok(())
    }

    pub(super) fn passes_delivery_tag(&self, arrival: &Arrival, hasher: Option<Hasher>) -> bool {
        let (key, envelope) = (arrival.delivery_key.as_ref(), &arrival.body.envelope);
        key.is_some_and(|key| signer::is_intact(self.env.parameters(), key, envelope, hasher))
    }

    /// Answers this node's user, or else the signer.
    pub(super) fn answer_handing(
        &mut self,
        slot: SlotId,
        request: Option<RequestId>,
        answer: Result<(), Refusal>,
    ) {
        let signer = slot.lane.signer;
        match (request, answer) {
            (Some(request), answer) => self.env.emit(Event::Presented(request, answer)),
            (None, Ok(())) => {}
            (None, Err(Refusal::Busy)) => self.missed(signer, slot.lane),
            (None, Err(refusal)) => {
                if refusal == Refusal::Mismatch {
                    self.env.blame(signer, Fault::BadDelivery);
                }
                self.send(signer, Message::Declined(slot));
            }
        }
    }

    /// The signer has a signature for us that it may have sent before.
    pub(super) fn on_hand_offered(&mut self, slot: SlotId) -> Result<(), StoreError> {
        let signer = slot.lane.signer;
        let under_way = self.instances.get(&slot).is_some_and(|instance| {
            instance.proposed.is_some()
                || instance
                    .arriving
                    .iter()
                    .any(|&(source, ..)| source == signer)
        });
        if self.env.store.contains(Table::Slots, &slot.key())? {
            if !under_way {
                self.send(signer, Message::Want(slot));
            }
        } else if self.is_void(slot)? || !(under_way || self.is_finished(slot)?) {
            self.send(signer, Message::Declined(slot));
        }
        Ok(())
    }
}
