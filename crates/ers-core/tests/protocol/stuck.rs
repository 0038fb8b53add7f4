//! Signatures that cannot be decided, and the lanes that they are in.

use ers_core::{
    Document, MemberSet, Payload, SignRequest, maintenance,
    store::{Store, Table},
    testnet::{MemoryStore, SeededEntropy},
};

use super::*;

fn only(member: MemberId) -> MemberSet {
    MemberSet::from_iter([member])
}

fn restore(network: &mut Network, member: MemberId, mut backup: MemoryStore) {
    network.crash(member);
    maintenance::void_undecided(&mut backup, &mut SeededEntropy::new(9)).unwrap();
    *network.store(member) = backup;
    network.start(member);
    network.run_for(SECONDS);
}

/// A signature of 8,200 files, whose slot the last receiver loses in a restore.
fn bulky_and_lost(version: RosterVersion, dealt_before_backup: bool) -> (Network, Arc<Envelope>) {
    let mut network = network_at(version, Settings::default());
    let early = network.store(LAST).backup();
    send(&mut network, b"warm");
    let backup = if dealt_before_backup {
        network.store(LAST).backup()
    } else {
        early
    };
    network.crash(LAST);
    let document = |n: u32| Document {
        name: n.to_string().into(),
        length: 1,
    };
    let mut request = SignRequest::new(
        PRESENTER,
        (0..8200).map(document).collect(),
        Payload::new(vec![1; 8200]),
    );
    request.send = true;
    let id = network.submit(SIGNER, request);
    network.settle();
    restore(&mut network, LAST, backup);
    let envelope = network.signed(SIGNER, id).unwrap().unwrap();
    (network, envelope)
}

#[test]
fn a_lost_signature_leaves_the_window_and_the_memory_and_all_name_who_lost_it() {
    for (version, voided) in VERSIONS.into_iter().flat_map(|v| [(v, false), (v, true)]) {
        let (mut network, lost) = bulky_and_lost(version, voided);
        for member in [0, 1, 2, 3].map(MemberId) {
            let progress = progress(&mut network, member, &lost);
            assert_eq!(
                (progress.awaited, progress.stuck),
                (only(LAST), true),
                "{version} {member:?}"
            );
            assert_eq!(network.engine(member).instance_count(), 0);
        }
        if !voided {
            let own = progress(&mut network, LAST, &lost);
            assert_eq!((own.stage, own.awaited), (Stage::SlotLost, only(LAST)));
        }
        assert_eq!(network.engine(PRESENTER).stuck(10).unwrap().len(), 1);
        let next = send_soon(&mut network, b"next");
        assert_valid_everywhere(&mut network, &next);
        assert_nobody_blamed(&network);
    }
}

#[test]
fn a_receiver_that_finds_a_slot_missing_has_the_signer_drop_its_spares() {
    for (version, member) in VERSIONS
        .into_iter()
        .flat_map(|v| [(v, LAST), (v, PRESENTER)])
    {
        let mut network = network_at(version, Settings::default());
        send_all(&mut network, &numbered(20));
        // What the first release does when its calendar is a year ahead.
        let store = network.store(member);
        let rows = store.scan(Table::Slots, &[], 1000).unwrap();
        assert!(rows.len() > 2);
        rows.iter()
            .for_each(|(key, _)| store.delete(Table::Slots, key).unwrap());

        let lost = send_soon(&mut network, b"lost");
        assert_eq!(progress(&mut network, SIGNER, &lost).awaited, only(member));
        let next = send_soon(&mut network, b"next");
        assert_valid_everywhere(&mut network, &next);
    }
}

fn with_budget(slots: usize) -> Network {
    let mut settings = Settings::default();
    settings.max_stuck_slots = slots;
    let mut network = network_at(RosterVersion::V2, settings);
    withhold(&mut network, LAST, |message| {
        matches!(message, Message::Share(..))
    });
    network
}

#[test]
fn stuck_signatures_are_decided_after_all_even_across_restarts() {
    for restart in [false, true] {
        let mut network = with_budget(1024);
        let envelopes = send_all(&mut network, &numbered(300));
        assert_eq!(network.engine(PRESENTER).stuck_lanes()[0].signatures, 300);
        for member in network.roster().ids().iter().filter(|_| restart) {
            network.crash(member);
            network.start(member);
            // The crash undoes the last parkings, which no vote has synced.
            assert!(network.engine(member).instance_count() <= 128);
        }
        network.tamper(LAST, None);
        network.connect(LAST, PRESENTER);
        while network.round() {
            assert!(network.engine(PRESENTER).instance_count() <= 128);
        }
        network.run_for(A_WHILE);
        envelopes
            .iter()
            .for_each(|e| assert_valid_everywhere(&mut network, e));
        for member in network.roster().ids().iter() {
            assert_eq!(network.engine(member).stuck_lanes(), []);
        }
    }
}

#[test]
fn only_a_full_budget_makes_the_lane_wait_and_it_says_so() {
    let mut network = with_budget(10);
    let envelopes = send_all(&mut network, &numbered(10 + 128 + 1));
    for member in [SIGNER, PRESENTER] {
        assert!(network.engine(member).stuck_lanes()[0].full);
        assert_eq!(
            progress(&mut network, member, &envelopes[138]).stage,
            Stage::LaneFull
        );
    }
    network.tamper(LAST, None);
    network.connect(LAST, PRESENTER);
    network.run_for(A_WHILE);
    envelopes
        .iter()
        .for_each(|e| assert_valid_everywhere(&mut network, e));
}

#[test]
fn a_budget_that_is_raised_in_a_running_engine_frees_the_lane() {
    let mut network = with_budget(10);
    send_all(&mut network, &numbered(10 + 128 + 1));
    assert!(network.engine(PRESENTER).stuck_lanes()[0].full);
    for member in network.roster().ids().iter() {
        network.engine(member).set_settings(Settings::default());
    }
    network.run_for(A_WHILE);
    for member in [SIGNER, PRESENTER] {
        let lane = &network.engine(member).stuck_lanes()[0];
        assert_eq!((lane.signatures, lane.full), (139, false), "{member:?}");
    }
}

#[test]
fn a_receiver_that_only_says_it_lacks_a_slot_voids_nothing() {
    let mut network = with_budget(1024);
    let envelope = send_soon(&mut network, b"deed");
    let slot = ers_core::testnet::SlotId::of(&envelope.header.slot, network.roster()).unwrap();
    for member in [0, 1, 2, 3].map(MemberId) {
        network
            .engine(LAST)
            .inject(member, Message::Lacks(slot).into());
    }
    (0..100).for_each(|_| network.run_for(Duration::from_secs(86_400)));
    assert_eq!(
        progress(&mut network, MemberId(2), &envelope).stage,
        Stage::SlotLost
    );
    network.tamper(LAST, None);
    network.connect(LAST, PRESENTER);
    network.run_for(SECONDS);
    assert_valid_everywhere(&mut network, &envelope);
}

#[test]
fn a_restored_signer_learns_later_verdicts_or_says_whom_to_ask() {
    for version in VERSIONS {
        let mut network = network_at(version, Settings::default());
        let before = network.sign(SIGNER, PRESENTER, b"deed").unwrap();
        let backup = network.store(SIGNER).backup();
        network.present(&before, b"deed").unwrap();
        let after = send(&mut network, b"not in the backup");
        network.engine(PRESENTER).collect_acknowledgements();
        network.engine(SIGNER).collect_acknowledgements();
        network.settle();
        restore(&mut network, SIGNER, backup);
        let mut unknown = vec![after];
        match version {
            RosterVersion::V1 => unknown.push(before),
            _ => assert_valid_everywhere(&mut network, &before),
        }
        for envelope in unknown {
            let progress = progress(&mut network, SIGNER, &envelope);
            assert_eq!(
                (progress.stage, progress.awaited.len()),
                (Stage::Forgotten, 4)
            );
        }
    }
}

#[test]
fn a_full_lane_does_not_have_its_backlog_sent_again_and_again() {
    let mut network = with_budget(10);
    send_all(&mut network, &numbered(500));
    let before = network.payload_bytes;
    network.run_for(A_WHILE);
    assert_eq!(network.payload_bytes, before);
}

#[test]
fn under_version_1_a_loss_is_announced_although_the_signer_is_out_of_reach_then() {
    let mut network = network_at(RosterVersion::V1, Settings::default());
    send_all(&mut network, &numbered(20));
    let rows = network.store(LAST).scan(Table::Slots, &[], 1000).unwrap();
    rows.iter()
        .for_each(|(key, _)| network.store(LAST).delete(Table::Slots, key).unwrap());
    network.disconnect(SIGNER, LAST);
    send_soon(&mut network, b"lost");
    network.connect(SIGNER, LAST);
    network.settle();
    let next = send_soon(&mut network, b"next");
    assert_valid_everywhere(&mut network, &next);
}

#[test]
fn under_threshold_a_restore_also_costs_the_spares_that_it_had_not_confirmed() {
    let mut network = network(Policy::Threshold, 4);
    withhold(&mut network, LAST, |message| {
        matches!(message, Message::Stored(_))
    });
    send(&mut network, b"warm");
    network.tamper(LAST, None);
    let backup = network.store(LAST).backup();
    restore(&mut network, LAST, backup);
    let next = send_soon(&mut network, b"next");
    assert_valid_everywhere(&mut network, &next);
}

#[test]
fn another_receivers_body_does_not_make_the_presenter_think_that_it_has_presented() {
    let mut network = network(Policy::Paper, 4);
    let envelope = network.sign(SIGNER, PRESENTER, b"deed").unwrap();
    let (role, payload) = (
        ers_core::testnet::Role::Echo,
        Payload::new(b"fake".to_vec()),
    );
    let echo = network
        .engine(LAST)
        .body_parcel(PRESENTER, role, envelope.clone(), payload);
    network.engine(LAST).inject(PRESENTER, echo.unwrap());
    network.run_for(SECONDS);
    network.present(&envelope, b"deed").unwrap();
    assert_valid_everywhere(&mut network, &envelope);
}

#[test]
fn a_second_restore_still_asks_for_verdicts_and_admits_that_keys_may_be_lost() {
    let mut network = network(Policy::Sealed, 4);
    let mut request = Network::request(PRESENTER, b"deed");
    request.idempotency_key = Some("key".to_owned());
    let id = network.submit(SIGNER, request);
    network.settle();
    let envelope = network.signed(SIGNER, id).unwrap().unwrap();
    let backup = network.store(SIGNER).backup();
    network.present(&envelope, b"deed").unwrap();
    network.engine(SIGNER).collect_acknowledgements();
    network.settle();

    let restore_over = |displaced: &mut MemoryStore, seed| {
        let mut store = backup.backup();
        maintenance::void_undecided(&mut store, &mut SeededEntropy::new(seed)).unwrap();
        let carried = maintenance::carry_requests(displaced, vec![b"key".to_vec()], &mut store);
        (store, carried.unwrap().complete)
    };
    let (mut sound, complete) = restore_over(network.store(SIGNER), 1);
    assert!(complete && restore_over(&mut sound, 2).1);
    let mut afresh = Network::new(network.roster().clone(), Settings::default(), 8);
    let mut blank = backup.backup();
    maintenance::void_undecided(&mut blank, &mut SeededEntropy::new(3)).unwrap();
    let carried = maintenance::carry_requests(afresh.store(SIGNER), Vec::new(), &mut blank);
    assert!(!carried.unwrap().complete);

    let (mut first, _) = restore_over(&mut MemoryStore::default(), 4);
    let (second, complete) = restore_over(&mut first, 5);
    assert!(!complete);
    network.crash(SIGNER);
    *network.store(SIGNER) = second;
    network.start(SIGNER);
    network.settle();
    assert_valid_everywhere(&mut network, &envelope);
}

#[test]
fn a_receiver_that_voted_before_its_restore_is_named_too() {
    for policy in [Policy::Sealed, Policy::Paper] {
        let mut network = network(policy, 4);
        withhold(&mut network, LAST, |message| {
            matches!(message, Message::Share(..))
        });
        let envelope = send_soon(&mut network, b"deed");
        let backup = network.store(LAST).backup();
        restore(&mut network, LAST, backup);
        assert_eq!(
            progress(&mut network, MemberId(2), &envelope).awaited,
            only(LAST)
        );
    }
}

#[test]
fn a_receiver_that_is_restored_during_the_opening_is_named_under_version_1_too() {
    let mut network = network_at(RosterVersion::V1, Settings::default());
    let backup = network.store(LAST).backup();
    let to_presenter_alone = |_: &mut _, to, parcel: ers_core::testnet::Parcel| {
        let of_opening = matches!(
            parcel.message,
            Message::EchoOpening(..) | Message::ReadyOpening(..)
        );
        let passes = matches!(parcel.message, Message::EchoOpening(..)) && to == PRESENTER;
        Vec::from_iter((!of_opening || passes).then_some(parcel))
    };
    network.tamper(LAST, Some(Box::new(to_presenter_alone)));
    let lost = send_soon(&mut network, b"lost");
    network.tamper(LAST, None);
    restore(&mut network, LAST, backup);
    assert_eq!(progress(&mut network, PRESENTER, &lost).awaited, only(LAST));
}
