//! Records and frames from anyone on the path, in any state of a link.
//!
//! The input is one byte that picks a roster and how far the link has come, and then a record.

use std::time::Duration;

use ers_core::{
    Event, Verdict,
    testnet::{Network, Record},
};

use super::{
    assert_printable,
    live::{PRESENTER, SIGNER, network, start_signature},
};

/// The rounds in which a link is keyed and carries its first frames.
const ROUNDS: u8 = 8;

/// A network whose link from signer to presenter has just been through part of its handshake.
fn reconnecting(choice: u8) -> (Network, ers_core::RequestId) {
    let mut network = network(choice / ROUNDS % 2);
    network.connect(SIGNER, PRESENTER);
    let id = start_signature(&mut network);
    (0..choice % ROUNDS).for_each(|_| _ = network.round());
    (network, id)
}

/// A record reads back as it is written, and at worst costs the link one connection.
pub fn check(bytes: &[u8]) -> bool {
    let Some((&choice, bytes)) = bytes.split_first() else {
        return false;
    };
    let decoded = Record::decode(bytes);
    match &decoded {
        Ok(record) => assert_eq!(Record::decode(&record.encode()).as_ref(), Ok(record)),
        // A link treats all unreadable records alike, so a few of them are enough.
        Err(_) if bytes.len() > 2 => return false,
        Err(_) => {}
    }
    let (mut network, id) = reconnecting(choice);
    let queue = network.in_transit(SIGNER, PRESENTER).unwrap();
    queue.push_front((bytes.to_vec(), Vec::new()));
    network.run_for(Duration::from_secs(60));

    let envelope = network.signed(SIGNER, id).unwrap().unwrap();
    assert_eq!(
        network.verdicts(&envelope.header.slot),
        [Some(Verdict::Valid); 3]
    );
    for event in network.events(PRESENTER) {
        assert!(!matches!(event, Event::Fault { .. }), "{event:?}");
        if let Event::LinkDown { closure, .. } = event {
            assert_printable(closure);
        }
    }
    decoded.is_ok()
}

/// The records that are really on their way in each state.
pub fn samples() -> Vec<Vec<u8>> {
    let mut samples = Vec::new();
    for choice in 0..2 * ROUNDS {
        let (mut network, _) = reconnecting(choice);
        for (from, to) in [(SIGNER, PRESENTER), (PRESENTER, SIGNER)] {
            let records = network.in_transit(from, to).unwrap().iter();
            samples.extend(records.map(|(record, _)| [&[choice], &record[..]].concat()));
        }
    }
    samples
}
