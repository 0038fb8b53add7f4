//! Floods, quotas and expiry.

use ers_core::{
    Bits, Closure, Lane, MAX_RECORD_BYTES, Payload, Refusal, RunId, SlotId, Stage, payloads_fit,
    store::Table,
    testnet::{Message, Record, Role},
};

use super::*;

#[test]
fn votes_on_invented_slots_fill_only_the_flooders_quota() {
    let mut network = network(Policy::Threshold, 4);
    let (lane, window) = (
        Lane {
            signer: SIGNER,
            presenter: PRESENTER,
        },
        network.roster().parameters().window(),
    );
    let opening = Bits::zeros(network.roster().parameters().opening_bits());
    for counter in 0..20 * window as u64 {
        let slot = SlotId {
            lane,
            run: RunId(1),
            counter,
        };
        network.engine(LAST).inject(
            MemberId(2),
            Message::ReadyOpening(slot, opening.clone()).into(),
        );
    }
    network.settle();
    assert_eq!(network.engine(MemberId(2)).instance_count(), 8 * window);
    assert_eq!(
        network
            .engine(MemberId(2))
            .link_status(MemberId(3))
            .usage
            .tag_bits,
        0
    );
    let envelope = send(&mut network, b"in the flooded lane");
    assert_valid_everywhere(&mut network, &envelope);
}

#[test]
fn bodies_for_invented_slots_fill_only_the_presenters_lane() {
    let mut network = network(Policy::Sealed, 4);
    let (real, window) = (
        network.sign(SIGNER, LAST, b"x").unwrap(),
        network.roster().parameters().window(),
    );
    for counter in 0..3 * window as u64 {
        let mut invented = Envelope::clone(&real);
        invented.header.slot.counter = 1000 + counter;
        let parcel = network.engine(LAST).body_parcel(
            PRESENTER,
            Role::Send,
            Arc::new(invented),
            Payload::new(vec![0]),
        );
        network.engine(LAST).inject(PRESENTER, parcel.unwrap());
    }
    network.settle();
    assert_eq!(network.engine(PRESENTER).instance_count(), 2 * window);
    assert_eq!(
        network
            .engine(PRESENTER)
            .link_status(MemberId(2))
            .usage
            .tag_bits,
        0
    );
    let envelope = send(&mut network, b"through another presenter");
    assert_valid_everywhere(&mut network, &envelope);
}

#[test]
fn a_presenter_gets_echoes_only_at_the_set_rate_and_loses_none() {
    // The flooding presenter has no limit of its own.
    let mut greedy = Settings::default();
    greedy.echo_interval = Duration::ZERO;
    let mut network = network(Policy::Sealed, 7);
    network.crash(PRESENTER);
    let usual = std::mem::replace(&mut network.settings, greedy);
    network.start(PRESENTER);
    let burst = network.roster().parameters().window();
    let ids: Vec<_> = numbered(100)
        .iter()
        .map(|document| {
            let mut request = Network::request(PRESENTER, document);
            request.send = true;
            network.submit(SIGNER, request)
        })
        .collect();
    network.run_for(usual.echo_interval * 20);
    assert!((burst..=burst + 20).contains(&network.store(LAST).rows(Table::Ledger)));
    network.run_for(A_WHILE);
    for id in ids {
        let envelope = network.signed(SIGNER, id).unwrap().unwrap();
        assert_valid_everywhere(&mut network, &envelope);
    }
}

#[test]
fn a_full_quota_of_unused_slots_holds_the_signer_back_until_one_is_presented() {
    let mut settings = Settings::default();
    (settings.max_unused_slots, settings.max_spare_slots) = (3, 0);
    let mut network = Network::new(roster(terms(Policy::Sealed), 4).unwrap(), settings, 1);
    let envelopes = [0; 3].map(|_| network.sign(SIGNER, PRESENTER, b"x").unwrap());
    let id = network.submit(SIGNER, Network::request(PRESENTER, b"y"));
    network.run_for(Duration::from_secs(20));
    assert!(network.signed(SIGNER, id).is_none());
    assert_eq!(
        network.engine(SIGNER).dealing(PRESENTER).stage,
        Stage::QuotaFull
    );
    assert!(
        network
            .sign(LAST, PRESENTER, b"another signer is not held back")
            .is_some()
    );

    network.present(&envelopes[0], b"x").unwrap();
    network.run_for(Duration::from_secs(20));
    assert!(network.signed(SIGNER, id).unwrap().is_ok());
}

#[test]
fn an_unused_slot_expires_and_one_with_a_vote_does_not() {
    let mut terms = terms(Policy::Sealed);
    terms.slot_lifetime_seconds = 100;
    let mut network = Network::new(roster(terms, 4).unwrap(), Settings::default(), 1);
    let [unused, started] = [0; 2].map(|_| network.sign(SIGNER, PRESENTER, b"x").unwrap());
    network.tamper(
        LAST,
        Some(Box::new(|_, _, parcel| {
            if matches!(parcel.message, Message::Share(..)) {
                vec![]
            } else {
                vec![parcel]
            }
        })),
    );
    network.present(&started, b"x").unwrap();
    network.run_for(Duration::from_secs(101));
    assert_eq!(
        network.present(&unused, b"x"),
        Err(Refusal::Expired(unused.header.expires))
    );
    network.run_for(A_WHILE);
    assert_eq!(network.store(LAST).rows(Table::Slots), 0);

    network.tamper(LAST, None);
    network.connect(LAST, PRESENTER);
    network.settle();
    assert_valid_everywhere(&mut network, &started);
    let fresh = network.sign(SIGNER, PRESENTER, b"y").unwrap();
    network.present(&fresh, b"y").unwrap();
    assert_valid_everywhere(&mut network, &fresh);
}

#[test]
fn a_receiver_whose_slot_expired_while_it_was_down_still_gives_the_common_verdict() {
    for policy in [Policy::Sealed, Policy::Threshold] {
        let mut terms = terms(policy);
        terms.slot_lifetime_seconds = 100;
        let mut network = Network::new(roster(terms, 4).unwrap(), Settings::default(), 1);
        let envelope = network.sign(SIGNER, PRESENTER, b"x").unwrap();
        network.crash(LAST);
        network.present(&envelope, b"x").unwrap();
        network.run_for(Duration::from_secs(150));
        network.start(LAST);
        network.run_for(A_WHILE);
        assert_valid_everywhere(&mut network, &envelope);
    }
}

#[test]
fn oversized_records_and_payloads_are_refused() {
    let mut network = network(Policy::Sealed, 2);
    let frame = Record::Frame(vec![0; MAX_RECORD_BYTES], Bits::zeros(8)).encode();
    network
        .in_transit(SIGNER, PRESENTER)
        .unwrap()
        .push_back((frame, Vec::new()));
    network.settle();
    assert!(network.events(PRESENTER).iter().any(|e| matches!(
        e,
        Event::LinkDown {
            closure: Closure::Malformed,
            ..
        }
    )));

    assert!(payloads_fit(&[1 << 30], 1 << 30) && payloads_fit(&[1 << 17; 64], 1 << 30));
    assert!(
        !payloads_fit(&[101], 100)
            && !payloads_fit(&[1; 65], 100)
            && !payloads_fit(&[5 << 20; 2], 1 << 30)
    );
}

#[test]
fn a_peer_that_takes_no_messages_loses_its_connection_and_not_the_nodes_memory() {
    let mut network = network(Policy::Sealed, 2);
    network.keys.limit(SIGNER, PRESENTER, Some(0));
    let slot = SlotId {
        lane: Lane {
            signer: SIGNER,
            presenter: PRESENTER,
        },
        run: RunId(1),
        counter: 1,
    };
    (0..300).for_each(|_| {
        network
            .engine(PRESENTER)
            .inject(SIGNER, Message::Share(slot, Bits::zeros(1 << 20)).into())
    });
    network.round();
    assert!(network.events(PRESENTER).iter().any(|e| matches!(
        e,
        Event::LinkDown {
            closure: Closure::Backlog,
            ..
        }
    )));
}
