//! Links under an attacker who has broken TLS, and links without key.

use ers_core::{
    Closure, LinkState,
    testnet::{Message, Record},
};

use super::*;

fn closures(network: &Network, member: MemberId) -> Vec<Closure> {
    let closure = |event: &Event| {
        if let Event::LinkDown { closure, .. } = event {
            Some(closure.clone())
        } else {
            None
        }
    };
    network.events(member).iter().filter_map(closure).collect()
}

/// Runs until a frame from `LAST` to the presenter is on its way, and returns it.
fn next_frame(network: &mut Network) -> Vec<u8> {
    network.engine(LAST).inject(PRESENTER, Message::Poke.into());
    network.round();
    network
        .in_transit(LAST, PRESENTER)
        .unwrap()
        .pop_back()
        .unwrap()
        .0
}

#[test]
fn an_altered_replayed_or_reflected_frame_costs_one_epoch_and_nothing_else() {
    type Attack = fn(&mut Network, Vec<u8>) -> (MemberId, MemberId, Vec<Vec<u8>>);
    let attacks: [Attack; 4] = [
        |_, mut frame| {
            frame[3] ^= 1;
            (LAST, PRESENTER, vec![frame])
        },
        |_, frame| (LAST, PRESENTER, vec![frame.clone(), frame]),
        |network, _dropped| (LAST, PRESENTER, vec![next_frame(network)]),
        |_, frame| (PRESENTER, LAST, vec![frame]),
    ];
    for attack in attacks {
        let mut network = network(Policy::Sealed, 4);
        let frame = next_frame(&mut network);
        let (from, to, records) = attack(&mut network, frame);
        network
            .in_transit(from, to)
            .unwrap()
            .extend(records.into_iter().map(|record| (record, Vec::new())));
        let envelope = send(&mut network, b"still signs");
        assert_valid_everywhere(&mut network, &envelope);
        assert_eq!(closures(&network, to), [Closure::BadTag]);
        let status = network.engine(to).link_status(from);
        assert_eq!((status.bad_tags, status.epochs), (1, 2));
        assert_eq!(closures(&network, MemberId(2)), []);
        assert_nobody_blamed(&network);
    }
}

#[test]
fn bad_tags_slow_down_new_epochs() {
    let mut network = network(Policy::Sealed, 4);
    for _ in 0..600 {
        if network.engine(PRESENTER).link_status(LAST).state == LinkState::Up {
            let forged = Record::Frame(Vec::new(), ers_core::Bits::zeros(39)).encode();
            network
                .in_transit(LAST, PRESENTER)
                .unwrap()
                .push_back((forged, Vec::new()));
        }
        network.run_for(Duration::from_secs(1));
    }
    // Pauses of 1, 2, ... 32 seconds, and then of a minute.
    assert_eq!(network.engine(PRESENTER).link_status(LAST).bad_tags, 15);
}

#[test]
fn a_key_id_that_comes_again_is_refused_after_a_restart_too() {
    let mut network = network(Policy::Sealed, 4);
    let tickets = |network: &mut Network| loop {
        network.round();
        let queue = network.in_transit(LAST, PRESENTER).unwrap();
        if let Some(position) = queue
            .iter()
            .position(|(r, _)| matches!(Record::decode(r), Ok(Record::Tickets(_))))
        {
            break queue.remove(position).unwrap();
        }
    };
    network.connect(LAST, PRESENTER);
    let old = tickets(&mut network);
    network
        .in_transit(LAST, PRESENTER)
        .unwrap()
        .push_back(old.clone());
    network.settle();
    network.crash(PRESENTER);
    network.start(PRESENTER);
    tickets(&mut network);
    network.in_transit(LAST, PRESENTER).unwrap().push_back(old);
    network.run_for(A_WHILE);
    assert_eq!(
        closures(&network, PRESENTER).last(),
        Some(&Closure::RepeatedKeyId)
    );
    assert_eq!(
        network.engine(PRESENTER).link_status(LAST).state,
        LinkState::Up
    );
}

#[test]
fn an_idle_link_spends_no_key() {
    let mut network = network(Policy::Sealed, 4);
    send(&mut network, b"once");
    let before = network
        .roster()
        .ids()
        .iter()
        .map(|m| used_bits(&mut network, m))
        .collect::<Vec<_>>();
    network.run_for(Duration::from_secs(86_400));
    assert_eq!(
        network
            .roster()
            .ids()
            .iter()
            .map(|m| used_bits(&mut network, m))
            .collect::<Vec<_>>(),
        before
    );
}

#[test]
fn signing_waits_for_a_dry_link_and_resumes_with_nothing_half_spent() {
    let mut network = network(Policy::Sealed, 4);
    network.keys.limit(SIGNER, LAST, Some(0));
    let id = network.submit(SIGNER, Network::request(PRESENTER, b"deed"));
    network.run_for(A_WHILE);
    assert!(network.signed(SIGNER, id).is_none());
    assert_eq!(
        network
            .engine(SIGNER)
            .dealing(PRESENTER)
            .starved
            .iter()
            .collect::<Vec<_>>(),
        [LAST]
    );
    assert_eq!(
        network
            .engine(SIGNER)
            .link_status(PRESENTER)
            .usage
            .slot_bits,
        0
    );

    network.keys.limit(SIGNER, LAST, None);
    network.run_for(A_WHILE);
    assert!(network.signed(SIGNER, id).unwrap().is_ok());
}

#[test]
fn a_link_that_runs_out_of_pads_resumes_in_the_same_epoch() {
    let mut network = network(Policy::Sealed, 4);
    network.keys.limit(MemberId(3), LAST, Some(0));
    let envelopes: Vec<_> = numbered(12)
        .iter()
        .map(|document| send(&mut network, document))
        .collect();
    assert_eq!(
        network
            .entry(SIGNER, &envelopes[0].header.slot)
            .unwrap()
            .verdict,
        VALID
    );
    assert!(
        network
            .engine(LAST)
            .link_status(MemberId(3))
            .key_failure
            .unwrap()
            .dry
    );
    network.keys.limit(MemberId(3), LAST, None);
    network.run_for(A_WHILE);
    envelopes
        .iter()
        .for_each(|envelope| assert_valid_everywhere(&mut network, envelope));
    assert_eq!(network.engine(LAST).link_status(MemberId(3)).epochs, 1);
}

#[test]
fn invented_key_ids_take_no_room_and_new_epochs_come_at_the_set_rate() {
    use ers_core::{key::KeyTicket, store::Table, testnet::Purpose};

    let mut network = network(Policy::Sealed, 2);
    let before = network.store(PRESENTER).rows(Table::KeyIds);
    for round in 0..50 {
        let ticket = |index| KeyTicket {
            id: format!("invented-{round}x{index}").try_into().unwrap(),
            bytes: 32,
        };
        let keys = Message::Keys(Purpose::Pads, (0..100).map(ticket).collect());
        network.engine(SIGNER).inject(PRESENTER, keys.into());
        network.run_for(Duration::from_millis(100));
    }
    let epochs = network.engine(PRESENTER).link_status(SIGNER).epochs as usize;
    assert!(
        (9..=8 + 5).contains(&epochs),
        "a burst of eight and one a second, not {epochs}"
    );
    assert_eq!(
        network.store(PRESENTER).rows(Table::KeyIds) - before,
        2 * (epochs - 1)
    );
}
