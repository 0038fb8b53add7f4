//! The bytes of documents that a presenter can make a receiver hold.

use std::io;

use ers_core::{
    Payload, PayloadSource,
    testnet::{Role, SlotId},
};

use super::*;

const VICTIM: MemberId = MemberId(2);
/// The quota is twice the default limit of 1.25 GB, and the last body may overshoot it.
const GIGABYTES_THAT_FIT: usize = 3;

/// Claims a length and yields no bytes, at both ends of a link alike.
struct Hollow(u64);

impl PayloadSource for Hollow {
    fn length(&self) -> u64 {
        self.0
    }

    fn read(&self, _: u64, _: u64, _: &mut dyn FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
        Ok(())
    }
}

/// Ten envelopes for a gigabyte each, in slots that were never dealt.
fn invented(network: &mut Network, presenter: MemberId) -> Vec<Envelope> {
    let mut envelope = Envelope::clone(&network.sign(SIGNER, presenter, b"").unwrap());
    envelope.header.documents[0].length = 1_000_000_000;
    let numbered = |counter| {
        envelope.header.slot.counter = counter;
        envelope.clone()
    };
    (1000..1010).map(numbered).collect()
}

/// Sends the bodies to the victim, and returns how many it then holds in all lanes.
fn flood(network: &mut Network, presenter: MemberId, envelopes: Vec<Envelope>) -> usize {
    let engine = network.engine(presenter);
    for envelope in envelopes {
        let payload = Payload::new(Hollow(envelope.header.payload_bytes()));
        let parcel = engine.body_parcel(VICTIM, Role::Send, Arc::new(envelope), payload);
        engine.inject(VICTIM, parcel.unwrap());
    }
    network.settle();
    network.engine(VICTIM).in_progress(usize::MAX).len()
}

#[test]
fn each_lane_has_a_quota_of_document_bytes() {
    let mut network = network(Policy::Sealed, 4);
    for (presenter, lanes) in [(PRESENTER, 1), (LAST, 2)] {
        let envelopes = invented(&mut network, presenter);
        assert_eq!(
            flood(&mut network, presenter, envelopes),
            lanes * GIGABYTES_THAT_FIT
        );
    }
    assert_nobody_blamed(&network);
}

#[test]
fn a_body_counts_however_long_ago_its_slot_was_first_named() {
    let mut terms = terms(Policy::Sealed);
    terms.slot_lifetime_seconds = 100;
    let mut network = Network::new(roster(terms, 4).unwrap(), Settings::default(), 1);
    let envelopes = invented(&mut network, PRESENTER);
    for envelope in &envelopes {
        let slot = SlotId::of(&envelope.header.slot, network.roster()).unwrap();
        network
            .engine(PRESENTER)
            .inject(VICTIM, Message::Offer(slot).into());
    }
    network.run_for(A_WHILE);
    assert_eq!(
        flood(&mut network, PRESENTER, envelopes),
        GIGABYTES_THAT_FIT
    );
}
