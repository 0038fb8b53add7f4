//! Messages that a member sends under a good tag, in the middle of a signature.
//!
//! The input is three bytes that pick a roster and whether the slot is shared, the sender and the moment, and then the content
//! of a frame, which goes to every other member.

use std::{cell::RefCell, rc::Rc, time::Duration};

use ers_core::{
    Event, MemberId, Payload, Policy, RequestId, Verdict,
    testnet::{Message, Network, Packing, Parcel, decode_messages, encode_messages},
};

use super::live::{DOCUMENT, PRESENTER, ROSTERS, SIGNER, network, start_calls, start_signature};

/// The rounds that a signature takes, and a few more.
const ROUNDS: u8 = 20;

fn start(network: &mut Network, choice: u8) -> RequestId {
    match usize::from(choice) / ROSTERS.len() % 2 {
        0 => start_signature(network),
        _ => start_calls(network),
    }
}

/// Messages read back as they are written, and so do the calls of a shared header. They make no engine panic or damage its store, get no
/// one else blamed for certain, and under `threshold` a mere receiver's do not stop a signature.
pub fn check(bytes: &[u8]) -> bool {
    let Some((&[choice, sender, moment], content)) = bytes.split_first_chunk() else {
        return false;
    };
    let Some(messages) = decode_messages(content) else {
        return false;
    };
    assert_eq!(
        decode_messages(&encode_messages(&messages)).as_ref(),
        Some(&messages)
    );

    let mut network = network(choice);
    let roster = network.roster().clone();
    let sender = MemberId(sender % roster.members().len() as u8);
    let others = roster.ids().without(sender);
    let id = start(&mut network, choice);
    (0..moment % ROUNDS).for_each(|_| _ = network.round());
    let engine = network.engine(sender);
    for peer in others.iter() {
        for message in &messages {
            let parcel = match message.clone() {
                Message::Body(role, envelope) => {
                    let length = envelope.header.payload_bytes().min(64) as usize;
                    let bytes = DOCUMENT.iter().copied().cycle().take(length);
                    let bytes = Vec::from_iter(bytes);
                    if let Some(packing) = Packing::of(&envelope.header, &bytes) {
                        let mut header = envelope.header.clone();
                        assert_eq!(packing.write(&mut header), bytes);
                        assert_eq!(header, envelope.header);
                    }
                    let payload = Payload::new(bytes);
                    engine.body_parcel(peer, role, envelope, payload).unwrap()
                }
                message => message.into(),
            };
            engine.inject(peer, parcel);
        }
    }
    network.run_for(Duration::from_secs(10));

    for member in others.iter() {
        for event in network.events(member) {
            if let Event::Fault { member, fault } = event {
                assert!(*member == sender || !fault.is_proven(), "{event:?}");
            }
        }
        // What the messages left on its disk must load again.
        network.crash(member);
        network.start(member);
    }
    if roster.terms().policy == Policy::Threshold && ![SIGNER, PRESENTER].contains(&sender) {
        let envelope = network.signed(SIGNER, id).unwrap().unwrap();
        for member in others.iter() {
            let entry = network.entry(member, &envelope.header.slot).unwrap();
            assert_eq!(entry.verdict, Some(Verdict::Valid));
        }
    }
    true
}

/// Each message of an honest signature, as sent at its own moment and a little earlier.
pub fn samples() -> Vec<Vec<u8>> {
    let mut samples = Vec::new();
    for choice in 0..2 * ROSTERS.len() as u8 {
        let (mut network, sent) = (network(choice), Rc::new(RefCell::new(Vec::new())));
        for member in network.roster().ids().iter() {
            let sent = sent.clone();
            let listen = move |_: &mut _, _, parcel: Parcel| {
                sent.borrow_mut().push((member, parcel.message.clone()));
                vec![parcel]
            };
            network.tamper(member, Some(Box::new(listen)));
        }
        start(&mut network, choice);
        for moment in 0..ROUNDS {
            network.round();
            for (sender, message) in sent.take() {
                for moment in [moment, moment.saturating_sub(2)] {
                    let content = encode_messages([&message]);
                    samples.push([vec![choice, sender.0, moment], content].concat());
                }
            }
        }
    }
    samples.sort();
    samples.dedup();
    samples
}
