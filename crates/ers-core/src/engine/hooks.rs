//! What a dishonest member can see and do in its own engine. Nothing here acts unless called.

use std::sync::Arc;

use super::{Engine, body::Body};
use crate::{
    Bits, Digest, DigestHasher, Envelope, MemberId, Payload, SlotId,
    message::{Parcel, Role},
    store::StoreError,
    testnet::HeldSlot,
};

/// Hooks of the `testnet` feature. They are not a stable API.
impl Engine {
    /// Takes the messages that wait for `peer`, as they stand between an advance and a flush.
    pub fn take_outbox(&mut self, peer: MemberId) -> Vec<Parcel> {
        self.links[peer]
            .epoch_mut()
            .map_or_else(Vec::new, |epoch| epoch.take_outbox())
    }

    /// The number of messages that wait for `peer`.
    pub fn outbox_len(&self, peer: MemberId) -> usize {
        self.links[peer]
            .epoch()
            .map_or(0, |epoch| epoch.outbox_len())
    }

    /// Queues a message for `peer` to be piggybacked on the next frame, as [`Self::take_outbox`]
    /// found it.
    pub fn put_back(&mut self, peer: MemberId, parcel: Parcel) {
        self.links.piggyback(peer, parcel);
    }

    /// Sends any message to `peer` under a good tag, if the link is up.
    pub fn inject(&mut self, peer: MemberId, parcel: Parcel) {
        self.links.send(&self.cx, peer, parcel);
    }

    /// The digest hasher of the link to `peer`, whose key both ends know.
    pub fn link_hasher(&self, peer: MemberId) -> Option<DigestHasher> {
        Some(self.links[peer].epoch()?.auth.digest_hasher())
    }

    /// The point at which that hasher evaluates, with which collisions can be crafted.
    pub fn link_digest_key(&self, peer: MemberId) -> Option<Bits> {
        Some(self.links[peer].epoch()?.auth.digest_key.expose())
    }

    /// The digest of any payload on the link to `peer`.
    pub fn link_digest(&self, peer: MemberId, payload: &Payload) -> Option<Digest> {
        let mut hasher = self.link_hasher(peer)?;
        let mut sink = |bytes: &[u8]| {
            hasher.update(bytes);
            Ok(())
        };
        payload.read(0, payload.length(), &mut sink).ok()?;
        Some(hasher.finish())
    }

    /// The fingerprint by which a vote refers to any body on the link to `peer`.
    pub fn link_fingerprint(
        &self,
        peer: MemberId,
        envelope: &Envelope,
        payload: &Payload,
    ) -> Option<Bits> {
        Some(
            self.links[peer]
                .epoch()?
                .auth
                .fingerprint(&envelope.into(), &self.link_digest(peer, payload)?),
        )
    }

    /// A message that carries any body to `peer`.
    pub fn body_parcel(
        &self,
        peer: MemberId,
        role: Role,
        envelope: Arc<Envelope>,
        payload: Payload,
    ) -> Option<Parcel> {
        let digest = self.link_digest(peer, &payload)?;
        Some(Body { envelope, payload }.parcel(role, digest))
    }

    /// This receiver's share of an undecided slot, and under `sealed` its point and the value there.
    pub fn secrets(&mut self, slot: SlotId) -> Option<(Bits, Bits)> {
        let voted = self
            .instances
            .get(slot)
            .and_then(|instance| instance.receiver().part());
        voted
            .map(|part| part.expose())
            .or_else(|| Some(self.slots.get(&mut self.disk, slot).ok()??.part.expose()))
    }

    /// The delivery tag that lets this presenter present any envelope and documents in its slot.
    pub fn delivery_tag(&mut self, envelope: &Envelope, payload: &[u8]) -> Option<Bits> {
        let slot = envelope.header.slot.id(&self.cx.roster)?;
        let key = self
            .slots
            .get(&mut self.disk, slot)
            .ok()??
            .delivery_key
            .expose();
        let Some(family) = self.cx.parameters().delivery else {
            return Some(Bits::default());
        };
        let mut hasher = family.hasher(&key);
        hasher.update(&envelope.header.encode());
        hasher.update(payload);
        hasher.update(envelope.signature.as_bytes());
        Some(family.tag(hasher, &key))
    }

    /// Deals a slot of any name in one of this signer's lanes, and hands it out once the receivers
    /// have stored it. Call it until it does. The ledger learns nothing of it.
    pub fn hold_slot(&mut self, slot: SlotId) -> Result<Option<HeldSlot>, StoreError> {
        let (cx, disk, links) = (&self.cx, &mut self.disk, &mut self.links);
        let presenter = slot.lane.presenter;
        self.dealer.aim_at(slot);
        let used = self.dealer.take(cx, disk, links, presenter)?;
        let waiting_for = |p| usize::from(p == presenter && used.is_none());
        self.dealer
            .deal(cx, disk, links, &mut *self.entropy, waiting_for)?;
        Ok(used.map(|used| HeldSlot {
            roster: cx.roster.clone(),
            name: used.id.name(&cx.roster),
            expires: used.expires,
            keys: (used.keys.0.expose(), used.keys.1.expose()),
        }))
    }

    /// The number of slots that this node holds in memory as a receiver.
    pub fn instance_count(&self) -> usize {
        self.instances.iter().len()
    }
}
