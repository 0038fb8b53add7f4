//! What one signature is expected to take from the keys of each kind of link.

use serde::Serialize;

use super::Parameters;

/// The key bits that one signature takes from one link, over both directions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LinkCost {
    /// For the slot.
    pub slot_bits: u64,
    /// For the fingerprints in votes.
    pub fingerprint_bits: u64,
    /// For tags, when each message has a frame to itself. Messages that wait together share one.
    pub tag_bits: u64,
}

impl LinkCost {
    /// What a signature takes when no two of its messages share a frame. A READY that overtakes
    /// its ECHO adds a fingerprint, and now and then a frame announces more pads.
    pub fn alone(&self) -> u64 {
        self.shared() + self.tag_bits
    }

    /// What the cost of a signature approaches when many share their frames.
    pub fn shared(&self) -> u64 {
        self.slot_bits + self.fingerprint_bits
    }
}

/// The key that one signature takes, by kind of link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct KeyCost {
    /// Between the signer and the presenter.
    pub signer_presenter: LinkCost,
    /// Between the signer and each other receiver.
    pub signer_receiver: LinkCost,
    /// Between the presenter and each other receiver.
    pub presenter_receiver: LinkCost,
    /// Between two other receivers.
    pub receiver_receiver: LinkCost,
    /// Over all links of the presenter.
    pub presenter: LinkCost,
    /// Over all links of another receiver.
    pub receiver: LinkCost,
    /// Over all links of the signer.
    pub signer: LinkCost,
}

impl Parameters {
    /// The key that one signature takes on links that are up, when the signer sends it to the
    /// presenter itself.
    pub fn key_cost(&self) -> KeyCost {
        let link = |slot_bits: u32, fingerprints: u64, frames: u64| LinkCost {
            slot_bits: slot_bits.into(),
            fingerprint_bits: fingerprints * u64::from(self.fingerprint_bits()),
            tag_bits: frames * u64::from(self.link_tag_bits()),
        };
        let slot = self.scheme.key_bits();
        // Key IDs, the deal, its confirmation and the verdict; for the presenter, the documents too.
        let signer_receiver = link(slot, 0, 4);
        let signer_presenter = link(slot + self.delivery_key_bits(), 0, 5);
        // Two votes each way in each of two broadcasts; with the presenter, the share too.
        let presenter_receiver = link(0, 1, if self.scheme.has_votes() { 9 } else { 3 });
        let receiver_receiver = link(0, 2, 8);

        let others = self.receivers() as u64 - 1;
        let sum = |parts: &[(u64, LinkCost)]| {
            let total = |part: fn(&LinkCost) -> u64| {
                parts.iter().map(|(count, cost)| count * part(cost)).sum()
            };
            LinkCost {
                slot_bits: total(|cost| cost.slot_bits),
                fingerprint_bits: total(|cost| cost.fingerprint_bits),
                tag_bits: total(|cost| cost.tag_bits),
            }
        };
        KeyCost {
            signer_presenter,
            signer_receiver,
            presenter_receiver,
            receiver_receiver,
            presenter: sum(&[(1, signer_presenter), (others, presenter_receiver)]),
            receiver: sum(&[
                (1, signer_receiver),
                (1, presenter_receiver),
                (others - 1, receiver_receiver),
            ]),
            signer: sum(&[(1, signer_presenter), (others, signer_receiver)]),
        }
    }
}
