//! Kept documents, and how they go.

use ers_core::{Payload, Shortage, Timestamp, maintenance, store::Store, testnet::Role};

use super::{
    sharing::{content, share},
    *,
};

fn acknowledge(network: &mut Network, member: MemberId) {
    network.engine(member).collect_acknowledgements();
    network.settle();
}

/// The signatures and bytes that pruning one signature drops at the last member.
fn prune_one(network: &mut Network, envelope: &Envelope, free: u64) -> Option<(u64, u64)> {
    let (roster, slot) = (network.roster().clone(), &envelope.header.slot);
    let pruned = maintenance::prune_one(network.store(LAST), &roster, slot, false, free).unwrap();
    pruned.ok().map(|pruned| (pruned.signatures, pruned.bytes))
}

fn prune_all(network: &mut Network, member: MemberId) -> (u64, u64) {
    let (roster, before) = (network.roster().clone(), Timestamp(u64::MAX));
    let pruned = maintenance::prune(network.store(member), &roster, 0, before, false).unwrap();
    (pruned.signatures, pruned.bytes)
}

/// The bytes that a member counts as `valid` and as `invalid`.
fn used(network: &mut Network, member: MemberId) -> (u64, u64) {
    let usage = network.engine(member).usage().unwrap();
    (usage.valid.values().sum(), usage.invalid.values().sum())
}

fn with_quota(bytes: u64) -> Settings {
    let mut settings = Settings::default();
    settings.quota = Some(bytes);
    settings
}

fn send_between(network: &mut Network, signer: MemberId, presenter: MemberId) -> Arc<Envelope> {
    let mut request = Network::request(presenter, &[7; 40]);
    request.send = true;
    let id = network.submit(signer, request);
    network.run_for(SECONDS);
    network.signed(signer, id).unwrap().unwrap()
}

#[track_caller]
fn assert_kept(network: &mut Network, calls: &[Arc<Envelope>], kept: &[usize]) {
    for (number, call) in calls.iter().enumerate() {
        let expected = kept.contains(&number).then(|| content(number));
        assert_eq!(network.document(LAST, &call.header.slot), expected);
        assert_valid_everywhere(network, call);
    }
    let payloads = network.store(LAST).kept();
    let bytes: u64 = payloads.iter().map(|payload| payload.length()).sum();
    assert_eq!(bytes, 14 * kept.len() as u64);
    assert_eq!(used(network, LAST), (bytes, 0));
}

#[test]
fn calls_of_a_shared_slot_are_pruned_one_by_one_in_any_order() {
    let mut network = network(Policy::Sealed, 4);
    let (calls, mut kept) = (share(&mut network, 0..5), Vec::from_iter(0..5));
    assert_eq!(prune_one(&mut network, &calls[2], 99), Some((0, 0)));
    acknowledge(&mut network, LAST);
    assert_eq!(prune_one(&mut network, &calls[2], 55), None);
    for number in [2, 0, 4, 3, 1] {
        assert_eq!(prune_one(&mut network, &calls[number], 56), Some((1, 14)));
        assert_eq!(prune_one(&mut network, &calls[number], 56), Some((0, 0)));
        kept.retain(|&other| other != number);
        network.crash(LAST);
        network.start(LAST);
        assert_kept(&mut network, &calls, &kept);
    }
}

#[test]
fn a_repair_brings_back_only_the_calls_that_were_not_pruned() {
    let mut network = network(Policy::Sealed, 4);
    let calls = share(&mut network, 0..3);
    acknowledge(&mut network, LAST);
    prune_one(&mut network, &calls[1], u64::MAX).unwrap();
    network.store(LAST).overwrite_payloads(&[0; 28]);
    let damaged = &calls[2].header.slot;
    network.engine(LAST).report_damage(damaged).unwrap();
    network.run_for(SECONDS);
    assert_kept(&mut network, &calls, &[0, 2]);
    assert_eq!(prune_all(&mut network, LAST), (2, 28));
    assert_kept(&mut network, &calls, &[]);
}

#[test]
fn a_full_quota_holds_back_only_its_signer_also_after_a_restart_and_until_a_prune() {
    for version in VERSIONS {
        let mut network = network_at(version, with_quota(100));
        let burst = send_all(&mut network, &[[1; 40], [2; 40], [3; 40]].map(Vec::from));
        network.restart_under(network.roster().clone());
        network.run_for(A_WHILE);
        assert_valid_everywhere(&mut network, &burst[1]);
        assert_eq!(network.verdicts(&burst[2].header.slot), [None; 5]);
        let waits = progress(&mut network, PRESENTER, &burst[2]);
        assert_eq!(
            (waits.stage, waits.held_back[0].shortage),
            (Stage::NoRoom, Shortage::Quota)
        );
        let told = progress(&mut network, SIGNER, &burst[2]).held_back;
        assert_eq!(told.len(), usize::from(version == RosterVersion::V2));

        let others = send_between(&mut network, LAST, PRESENTER);
        assert_valid_everywhere(&mut network, &others);
        for member in network.roster().ids().without(SIGNER).iter() {
            assert_eq!(used(&mut network, member), (120, 0));
            acknowledge(&mut network, member);
            prune_all(&mut network, member);
        }
        network.run_for(SECONDS);
        assert_valid_everywhere(&mut network, &burst[2]);
        assert_eq!(used(&mut network, LAST), (40, 0));
        assert_nobody_blamed(&network);
    }
}

#[test]
fn what_a_signer_hands_over_beyond_its_quota_takes_no_room_and_holds_up_nothing_smaller() {
    let mut network = network_at(RosterVersion::V2, with_quota(100));
    let beyond = send_all(&mut network, &vec![vec![1; 101]; 20]);
    assert!(network.engine(PRESENTER).in_progress(usize::MAX).is_empty());
    let small = send(&mut network, b"small");
    assert_valid_everywhere(&mut network, &small);
    let spent = (used_bits(&mut network, PRESENTER), network.payload_bytes);
    network.run_for(A_WHILE);
    assert_eq!(
        (used_bits(&mut network, PRESENTER), network.payload_bytes),
        spent
    );

    // A user's own presentation waits in the window instead.
    let by_hand = network.sign(SIGNER, PRESENTER, &[2; 101]).unwrap();
    network.present(&by_hand, &[2; 101]).unwrap();
    assert_eq!(
        progress(&mut network, PRESENTER, &by_hand).stage,
        Stage::NoRoom
    );

    network.settings = with_quota(3000);
    network.restart_under(network.roster().clone());
    network.present(&by_hand, &[2; 101]).unwrap();
    network.run_for(A_WHILE);
    for envelope in beyond.iter().chain([&by_hand]) {
        assert_valid_everywhere(&mut network, envelope);
    }
}

#[test]
fn a_member_over_its_quota_still_decides_what_the_others_have_echoed() {
    let mut network = network(Policy::Sealed, 4);
    network.crash(LAST);
    network.settings = with_quota(0);
    network.start(LAST);
    let envelope = send(&mut network, b"more than nothing");
    assert_valid_everywhere(&mut network, &envelope);
    assert_eq!(used(&mut network, LAST), (17, 0));
}

#[test]
fn a_presenters_rubbish_fills_only_its_own_lane() {
    let mut network = network_at(RosterVersion::V2, with_quota(100));
    let spoiled = network.sign(SIGNER, PRESENTER, &[1; 90]).unwrap();
    let rubbish = |engine: &mut ers_core::Engine, peer, parcel: ers_core::testnet::Parcel| {
        let Message::Body(Role::Send, envelope) = &parcel.message else {
            return vec![parcel];
        };
        let payload = Payload::new(vec![2; 90]);
        Vec::from_iter(engine.body_parcel(peer, Role::Send, envelope.clone(), payload))
    };
    network.tamper(PRESENTER, Some(Box::new(rubbish)));
    network.present(&spoiled, &[1; 90]).unwrap();
    network.run_for(A_WHILE);
    network.tamper(PRESENTER, None);
    assert_eq!(used(&mut network, LAST), (0, 90));

    let same_lane = send_between(&mut network, SIGNER, PRESENTER);
    let waits = progress(&mut network, LAST, &same_lane);
    assert_eq!(waits.held_back[0].shortage, Shortage::LaneQuota);
    let other_lane = send_between(&mut network, SIGNER, MemberId(2));
    assert_valid_everywhere(&mut network, &other_lane);
}

#[test]
fn documents_that_are_not_archived_leave_the_count() {
    let mut settings = with_quota(100);
    settings.archive = false;
    let mut network = network_at(RosterVersion::V2, settings);
    for _ in 0..5 {
        let envelope = send_between(&mut network, SIGNER, PRESENTER);
        assert_valid_everywhere(&mut network, &envelope);
        for member in network.roster().ids().iter() {
            used(&mut network, member);
            acknowledge(&mut network, member);
            assert_eq!(used(&mut network, member), (0, 0));
        }
    }
}

const DAY: Duration = Duration::from_secs(86_400);

fn with_retention(days: u32) -> Settings {
    let mut settings = Settings::default();
    settings.retention = Some(days * DAY);
    settings
}

/// Lets so many days pass, in each hour of which the last member tidies up.
fn live(network: &mut Network, days: u32) {
    for _ in 0..24 * days {
        while network.engine(LAST).tidy().unwrap() {}
        network.run_for(DAY / 24);
    }
}

fn is_kept(network: &mut Network, envelope: &Envelope) -> bool {
    network.document(LAST, &envelope.header.slot).is_some()
}

#[test]
fn retention_drops_each_document_after_its_own_period_and_only_if_it_is_set() {
    for (settings, drops) in [(with_retention(10), true), (Settings::default(), false)] {
        let mut network = network_at(RosterVersion::V2, settings);
        let first = share(&mut network, 0..3).remove(1);
        live(&mut network, 5);
        let second = send(&mut network, b"second");
        for (days, expected) in [(4, [true, true]), (2, [false, true]), (5, [false, false])] {
            live(&mut network, days);
            let kept = [&first, &second].map(|envelope| is_kept(&mut network, envelope));
            assert_eq!(kept, expected.map(|kept| kept || !drops));
        }
        assert_valid_everywhere(&mut network, &first);
        assert_eq!(used(&mut network, LAST).0, if drops { 0 } else { 48 });
    }
}

#[test]
fn retention_takes_both_the_calendar_and_running_time_summed_over_runs() {
    const YEAR: i64 = 365 * 86_400;
    for (skew, goes) in [(10 * YEAR, true), (-YEAR, false)] {
        let mut network = network_at(RosterVersion::V2, Settings::default());
        let envelope = send(&mut network, b"document");
        acknowledge(&mut network, LAST);
        network.skew(LAST, skew);
        // The period is set only after the first run, and no run is as long as it.
        network.settings = with_retention(10);
        for _ in 0..3 {
            live(&mut network, 3);
            network.store(LAST).commit(true).unwrap();
            network.crash(LAST);
            network.run_for(30 * DAY);
            network.start(LAST);
        }
        assert!(is_kept(&mut network, &envelope));
        live(&mut network, 2);
        assert_eq!(is_kept(&mut network, &envelope), !goes);
        network.skew(LAST, 0);
        live(&mut network, 1);
        assert!(!is_kept(&mut network, &envelope));
    }
}

#[test]
fn retention_waits_for_a_member_that_is_away() {
    let roster = roster(terms(Policy::Threshold), 4).unwrap();
    let (mut network, away) = (Network::new(roster, with_retention(1), 7), MemberId(3));
    network.crash(away);
    let missed = send_all(&mut network, &numbered(300));
    live(&mut network, 3);
    assert!(
        missed
            .iter()
            .all(|envelope| is_kept(&mut network, envelope))
    );

    network.start(away);
    live(&mut network, 1);
    assert_eq!(network.store(LAST).payloads(), 0);
    assert_valid_everywhere(&mut network, &missed[299]);
}
