//! Step 2.2 at the presenter: what it checks before it starts a joint verification, for its own
//! user or for the signer.

use super::{Arrival, Decided, Instances, Parking, StoredSlots, admission::SetAside};
use crate::{
    Context, Disk, Fallible, Links, Refusal, RequestId, SlotId,
    engine::{
        catch_up::CatchUp,
        jobs::{Jobs, Purpose, Results},
    },
    message::Message,
    protocol::{secret::CheckKey, signer},
};

/// A body whose delivery tag is being checked.
pub(crate) struct Presentation {
    /// Who asked, unless the signer did.
    pub(crate) request: Option<RequestId>,
    delivery_key: CheckKey,
}

impl Presentation {
    pub(crate) fn check(
        &self,
        cx: &Context,
        arrival: &Arrival,
        hashed: &mut Results,
    ) -> Result<(), Refusal> {
        arrival
            .is_intact(hashed)
            .then_some(())
            .ok_or(Refusal::Damaged)?;
        let (envelope, hasher) = (&arrival.body.envelope, hashed.hashers.pop());
        let intact = signer::is_intact(cx.parameters(), &self.delivery_key, envelope, hasher);
        intact.then_some(()).ok_or(Refusal::Mismatch)
    }
}

/// The presenter has no state of its own. It reads these, and adds to the instances.
pub(crate) struct Presenter<'a> {
    pub(crate) cx: &'a Context,
    pub(crate) slots: &'a StoredSlots,
    pub(crate) catch_up: &'a CatchUp,
    pub(crate) parking: &'a Parking,
    pub(crate) instances: &'a mut Instances,
}

impl Presenter<'_> {
    /// Starts to check a body's delivery tag, or returns the answer that needs no such check.
    pub(crate) fn begin(
        self,
        disk: &mut Disk,
        links: &Links,
        jobs: &mut Jobs,
        arrival: Arrival,
        request: Option<RequestId>,
    ) -> Fallible<Option<Result<(), Refusal>>> {
        let (cx, slot) = (self.cx, arrival.slot);
        if Decided::is_void(cx, disk, slot)? {
            return Ok(Some(Err(Refusal::Void)));
        }
        if self.has_started(disk, slot)? {
            return Ok(Some(Ok(())));
        }
        Ok(Some(Err(match self.slots.get(disk, slot)? {
            None => Refusal::UnknownSlot,
            Some(stored) if stored.expiry(&arrival.body.envelope) < cx.now.wall => {
                Refusal::Expired(stored.expiry(&arrival.body.envelope))
            }
            Some(_) if !self.instances.admits(cx, &arrival) => Refusal::Busy,
            Some(stored) => {
                let (delivery_key, envelope) = (stored.delivery_key, &arrival.body.envelope);
                let hasher = signer::delivery_hasher(cx.parameters(), &delivery_key, envelope);
                let order = self.instances.begin_arrival(cx, links, &arrival, hasher);
                jobs.start(
                    Purpose::Present(
                        arrival,
                        Presentation {
                            request,
                            delivery_key,
                        },
                    ),
                    order,
                );
                return Ok(None);
            }
        })))
    }

    /// The answer to a signer that offers a body, which it may have sent before.
    pub(crate) fn answer_offer(
        self,
        disk: &mut Disk,
        slot: SlotId,
    ) -> Fallible<Result<Option<Message>, SetAside>> {
        let from_signer = |source, _| source == slot.lane.signer;
        let instance = self.instances.get(slot);
        let arriving = instance.is_some_and(|i| i.bodies().is_arriving(from_signer));
        Ok(Ok(if Decided::is_void(self.cx, disk, slot)? {
            Some(Message::Declined(slot))
        } else if arriving || self.has_started(disk, slot)? {
            None
        } else if self.slots.get(disk, slot)?.is_none() {
            Some(Message::Declined(slot))
        } else if self
            .instances
            .has_room(self.cx, slot.lane, slot.lane.signer)
        {
            Some(Message::Want(slot))
        } else {
            return Ok(Err(SetAside));
        }))
    }

    fn has_started(&self, disk: &mut Disk, slot: SlotId) -> Fallible<bool> {
        let instance = self.instances.get(slot);
        Ok(
            instance.is_some_and(|instance| instance.receiver().proposed().is_some())
                || self.parking.is_parked(disk, slot)?
                || Decided::has_ended(self.cx, disk, self.instances, self.catch_up, slot)?,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy,
        fixture::{P, Site, slot},
        message::Role,
    };

    #[test]
    fn only_a_held_slot_is_wanted_and_checked_and_a_wrong_tag_fails() {
        let (mut site, mut slots) = (Site::new(Policy::Sealed, 1), StoredSlots::default());
        let (parking, mut instances) =
            Parking::open(&site.cx, &mut site.disk, &site.links).unwrap();
        let catch_up = CatchUp::default();
        assert!(slots.deal(&mut site, slot(0).range(1)));
        for (slot, offer, answer) in [
            (
                slot(1),
                Message::Declined(slot(1)),
                Some(Err(Refusal::UnknownSlot)),
            ),
            (slot(0), Message::Want(slot(0)), None),
        ] {
            let (cx, slots, catch_up) = (&site.cx, &slots, &catch_up);
            let presenter = Presenter {
                cx,
                slots,
                catch_up,
                parking: &parking,
                instances: &mut instances,
            };
            assert_eq!(
                presenter.answer_offer(&mut site.disk, slot).unwrap(),
                Ok(Some(offer))
            );
            let arrival = Arrival {
                slot,
                body: site.body(slot, b"yes"),
                source: P[0],
                role: Role::Hand,
                digest: None,
            };
            let presenter = Presenter {
                cx,
                slots,
                catch_up,
                parking: &parking,
                instances: &mut instances,
            };
            assert_eq!(
                presenter
                    .begin(&mut site.disk, &site.links, &mut site.jobs, arrival, None)
                    .unwrap(),
                answer
            );
        }
        let Some((Purpose::Present(arrival, presentation), mut hashed)) = site.hash().pop() else {
            panic!("the delivery tag is not being checked");
        };
        assert_eq!(
            presentation.check(&site.cx, &arrival, &mut hashed),
            Err(Refusal::Mismatch)
        );
    }
}
