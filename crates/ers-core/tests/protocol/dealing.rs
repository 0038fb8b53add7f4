//! The signer's stock of slots: how it grows, and what a receiver can make it waste.

use super::*;

/// The slots that the signer has dealt, as its link to an honest receiver shows.
fn dealt(network: &mut Network) -> u64 {
    let each = network.roster().parameters().key_cost().signer_receiver;
    let link = network.engine(SIGNER).link_status(MemberId(3));
    link.usage.slot_bits / each.slot_bits
}

/// Submits so many requests at once, and withdraws those that get no slot in ten seconds.
fn request(network: &mut Network, count: usize) {
    let ids: Vec<_> = (0..count)
        .map(|_| network.submit(SIGNER, Network::request(PRESENTER, b"x")))
        .collect();
    network.run_for(Duration::from_secs(10));
    for id in ids {
        network.engine(SIGNER).cancel(id).unwrap();
    }
}

#[test]
fn a_receiver_that_keeps_dropping_its_link_wastes_one_large_batch_and_no_more() {
    let mut network = network(Policy::Sealed, 4);
    let reconnect = |network: &mut Network| {
        network.connect(SIGNER, LAST);
        network.run_for(Duration::from_secs(10));
    };
    // Both the burst and the number of signatures make the stock grow.
    request(&mut network, 640);
    // These use up the confirmed slots, so that all others are lost with the link.
    withhold(&mut network, LAST, |message| {
        matches!(message, Message::Stored(_))
    });
    let most_spare = network.settings.max_spare_slots;
    request(&mut network, most_spare + 1);

    for _ in 0..3 {
        let before = dealt(&mut network);
        reconnect(&mut network);
        assert_eq!(dealt(&mut network), before, "nobody is signing");
        request(&mut network, 1);
        let batch = dealt(&mut network) - before;
        assert!((1..=2).contains(&batch), "{batch} slots for one request");
    }
}

#[test]
fn after_a_loss_waiting_requests_are_dealt_for_one_slot_at_first() {
    let mut network = network(Policy::Sealed, 4);
    withhold(&mut network, LAST, |message| {
        matches!(message, Message::Stored(_))
    });
    let waiting: Vec<_> = (0..100)
        .map(|_| network.submit(SIGNER, Network::request(PRESENTER, b"x")))
        .collect();
    network.run_for(Duration::from_secs(10));
    for _ in 0..3 {
        let before = dealt(&mut network);
        network.connect(SIGNER, LAST);
        network.run_for(Duration::from_secs(10));
        assert_eq!(dealt(&mut network) - before, 1);
    }

    network.tamper(LAST, None);
    network.connect(SIGNER, LAST);
    network.run_for(Duration::from_secs(10));
    for id in waiting {
        network.signed(SIGNER, id).unwrap().unwrap();
    }
}

#[test]
fn a_fast_signer_deals_in_batches_and_a_slow_one_a_slot_at_a_time() {
    for (pause_ms, expected) in [(10, 5..=25), (500, 55..=60)] {
        let (mut network, mut deals) = (network(Policy::Sealed, 4), 0);
        for _ in 0..60 {
            let before = dealt(&mut network);
            let id = network.submit(SIGNER, Network::request(PRESENTER, b"x"));
            network.run_for(Duration::from_millis(pause_ms));
            network.signed(SIGNER, id).unwrap().unwrap();
            deals += usize::from(dealt(&mut network) > before);
        }
        assert!(expected.contains(&deals), "{deals} at {pause_ms} ms");
    }
}

#[test]
fn a_refused_deal_pauses_its_own_lane_and_no_other() {
    let mut settings = Settings::default();
    settings.max_spare_slots = 0;
    let mut network = Network::new(roster(terms(Policy::Sealed), 4).unwrap(), settings, 1);
    network.sign(SIGNER, MemberId(2), b"in use").unwrap();
    network.tamper(
        LAST,
        Some(Box::new(|_, _, parcel| match parcel.message {
            Message::Stored(range) => vec![Message::Full(range).into()],
            _ => vec![parcel],
        })),
    );
    let refused = network.submit(SIGNER, Network::request(PRESENTER, b"x"));
    network.settle();
    network.tamper(LAST, None);

    // No time passes here.
    assert!(network.sign(SIGNER, MemberId(2), b"y").is_some());
    network.run_for(Duration::from_secs(4));
    assert!(network.signed(SIGNER, refused).is_none());
    network.run_for(Duration::from_secs(2));
    assert!(network.signed(SIGNER, refused).unwrap().is_ok());
}

#[test]
fn spares_in_other_lanes_give_way_when_they_fill_a_quota() {
    let mut settings = Settings::default();
    settings.max_unused_slots = 3;
    let mut network = network_at(RosterVersion::V2, settings);
    for presenter in [1, 2, 3, 4].map(MemberId) {
        let mut request = Network::request(presenter, b"yes");
        request.send = true;
        let id = network.submit(SIGNER, request);
        network.run_for(SECONDS);
        let envelope = network.signed(SIGNER, id).unwrap().unwrap();
        assert_valid_everywhere(&mut network, &envelope);
    }
}
