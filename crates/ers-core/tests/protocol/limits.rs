//! Floods, quotas and expiry.

use ers_core::{
    Bits, Closure, MAX_RECORD_BYTES, Payload, Refusal, RunId, Stage, payloads_fit,
    store::Table,
    testnet::{Lane, Message, Record, Role, SlotId},
};

use super::*;

#[test]
fn votes_on_invented_slots_fill_only_the_flooders_quota() {
    let mut network = network(Policy::Threshold, 4);
    let at_start = tag_bits(&mut network, MemberId(2), MemberId(3));
    let (lane, window) = (
        Lane {
            signer: SIGNER,
            presenter: PRESENTER,
        },
        network.roster().parameters().window(),
    );
    let opening = Bits::zeros(network.roster().parameters().opening_bits());
    let quota = 8 * window + 3 * network.settings.max_stuck_slots;
    for counter in 0..2 * quota as u64 {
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
    assert_eq!(network.engine(MemberId(2)).instance_count(), quota);
    assert_eq!(tag_bits(&mut network, MemberId(2), MemberId(3)), at_start);
    let envelope = send(&mut network, b"in the flooded lane");
    assert_valid_everywhere(&mut network, &envelope);
}

#[test]
fn bodies_for_invented_slots_fill_only_the_presenters_lane() {
    let mut network = network(Policy::Sealed, 4);
    let at_start = tag_bits(&mut network, PRESENTER, MemberId(2));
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
    assert_eq!(tag_bits(&mut network, PRESENTER, MemberId(2)), at_start);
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

/// Every member stores at most so many unused slots, and deals none ahead.
fn with_quota(slots: usize) -> Settings {
    let mut settings = Settings::default();
    (settings.max_unused_slots, settings.max_spare_slots) = (slots, 0);
    settings
}

#[test]
fn more_requests_at_once_than_the_quota_of_unused_slots_all_get_signed() {
    for policy in [Policy::Sealed, Policy::Threshold] {
        let mut network = Network::new(roster(terms(policy), 4).unwrap(), with_quota(3), 1);
        for envelope in send_all(&mut network, &numbered(10)) {
            assert_valid_everywhere(&mut network, &envelope);
        }
    }
}

#[test]
fn a_full_quota_is_probed_with_one_slot_however_many_requests_wait() {
    let spent = |waiting: usize| {
        let roster = roster(terms(Policy::Sealed), 4).unwrap();
        let mut network = Network::new(roster, with_quota(0), 1);
        for _ in 0..waiting {
            network.submit(SIGNER, Network::request(PRESENTER, b"x"));
        }
        let mut slot_bits = || {
            network.run_for(Duration::from_secs(60));
            network.engine(SIGNER).link_status(LAST).usage.slot_bits
        };
        let before = slot_bits();
        slot_bits() - before
    };
    assert!(spent(1) > 0);
    assert_eq!(spent(20), spent(1));
}

#[test]
fn a_share_that_found_the_quota_full_is_dealt_again_once_there_is_room() {
    let roster = roster(terms(Policy::Threshold), 4).unwrap();
    let mut network = Network::new(roster, with_quota(10), 1);
    network.crash(LAST);
    network.settings = with_quota(1);
    network.start(LAST);
    network.settle();
    let [stored, refused] = [0; 2].map(|_| network.sign(SIGNER, PRESENTER, b"x").unwrap());
    network.crash(MemberId(3));
    network.present(&refused, b"x").unwrap();
    network.run_for(A_WHILE);
    assert_eq!(network.verdicts(&refused.header.slot), [None; 5]);

    network.present(&stored, b"x").unwrap();
    network.run_for(A_WHILE);
    assert_eq!(
        network.verdicts(&refused.header.slot),
        [VALID, VALID, VALID, None, VALID]
    );
}

#[test]
fn an_unused_slot_expires_and_one_with_a_vote_does_not() {
    let mut terms = terms(Policy::Sealed);
    terms.slot_lifetime_seconds = 100;
    let mut network = Network::new(roster(terms, 4).unwrap(), Settings::default(), 1);
    let [unused, started] = [0; 2].map(|_| network.sign(SIGNER, PRESENTER, b"x").unwrap());
    withhold(&mut network, LAST, |message| {
        matches!(message, Message::Share(..))
    });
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

#[test]
fn a_flooding_signer_takes_no_echoes_from_another() {
    let mut network = network(Policy::Sealed, 10);
    network.sign(LAST, PRESENTER, b"warm").unwrap();
    let mut submit = |signer, document: &[u8]| {
        let mut request = Network::request(PRESENTER, document);
        request.send = true;
        network.submit(signer, request)
    };
    numbered(60)
        .iter()
        .for_each(|document| _ = submit(SIGNER, document));
    network.run_for(Duration::from_millis(30));
    let mut request = Network::request(PRESENTER, b"behind the flood");
    request.send = true;
    let id = network.submit(LAST, request);
    network.run_for(Duration::from_millis(40));
    let envelope = network.signed(LAST, id).unwrap().unwrap();
    assert_valid_everywhere(&mut network, &envelope);
    assert!(
        network.store(LAST).rows(Table::Ledger) < 50,
        "the flood is still being held back"
    );
}

#[test]
fn headers_of_many_documents_count_at_their_size_in_memory_and_go_after_a_lifetime() {
    let mut terms = terms(Policy::Sealed);
    terms.slot_lifetime_seconds = 100;
    let mut network = Network::new(roster(terms, 4).unwrap(), Settings::default(), 1);
    let mut invented = Envelope::clone(&network.sign(SIGNER, LAST, b"").unwrap());
    invented.header.documents = vec![invented.header.documents[0].clone(); ers_core::MAX_DOCUMENTS];
    for counter in 1000..1010 {
        invented.header.slot.counter = counter;
        let parcel = network.engine(LAST).body_parcel(
            PRESENTER,
            Role::Send,
            Arc::new(invented.clone()),
            Payload::new(vec![]),
        );
        network.engine(LAST).inject(PRESENTER, parcel.unwrap());
    }
    network.settle();
    assert_eq!(network.engine(PRESENTER).instance_count(), 2);
    network.run_for(A_WHILE);
    assert_eq!(network.engine(PRESENTER).instance_count(), 0);
}

#[test]
fn a_receiver_that_asks_for_every_old_body_is_served_a_window_at_a_time() {
    let mut network = network(Policy::Sealed, 10);
    withhold(&mut network, LAST, |message| {
        matches!(message, Message::Done(_))
    });
    let (documents, roster) = (numbered(50), network.roster().clone());
    for envelope in send_all(&mut network, &documents) {
        for _ in 0..2 {
            let want = Message::Want(SlotId::of(&envelope.header.slot, &roster).unwrap());
            network.engine(LAST).inject(PRESENTER, want.into());
        }
    }
    let (before, mut most) = (network.payload_bytes, 0);
    for _ in 0..10 {
        network.round();
        most = most.max(network.engine(PRESENTER).instance_count());
    }
    assert_eq!(most, roster.parameters().window());
    assert_eq!(
        network.payload_bytes - before,
        documents.concat().len() as u64
    );
}
