//! Calendars that are wrong.

use ers_core::{Refusal, store::Table};

use super::*;

const YEAR: i64 = 365 * 86_400;

/// Runs a member for three seconds with a wrong calendar, and then with the right one.
fn run_wrong(
    network: &mut Network,
    member: MemberId,
    skew: i64,
    meanwhile: impl FnOnce(&mut Network),
) {
    network.crash(member);
    network.skew(member, skew);
    network.start(member);
    network.run_for(Duration::from_secs(3));
    meanwhile(network);
    network.crash(member);
    network.skew(member, 0);
    network.start(member);
    network.run_for(SECONDS);
}

#[test]
fn a_wrong_calendar_destroys_no_slot_whether_dealt_before_or_meanwhile() {
    for (version, skew) in VERSIONS.into_iter().flat_map(|v| [(v, YEAR), (v, -YEAR)]) {
        for member in [SIGNER, PRESENTER, MemberId(2)] {
            let mut network = network_at(version, Settings::default());
            let mut signed = vec![network.sign(SIGNER, PRESENTER, b"deed").unwrap()];
            run_wrong(&mut network, member, skew, |network| {
                signed.extend((0..3).map(|_| network.sign(SIGNER, PRESENTER, b"deed").unwrap()));
            });
            for envelope in &signed {
                network.present(envelope, b"deed").unwrap();
                assert_valid_everywhere(&mut network, envelope);
            }
            let fresh = send_soon(&mut network, b"after");
            assert_valid_everywhere(&mut network, &fresh);
        }
    }
}

#[test]
fn a_hand_over_outlasts_the_presenters_wrong_calendar() {
    for version in VERSIONS {
        let mut network = network_at(version, Settings::default());
        network.sign(SIGNER, PRESENTER, b"warm").unwrap();
        network.skew(PRESENTER, YEAR);
        let envelope = send_soon(&mut network, b"deed");
        assert_eq!(network.verdicts(&envelope.header.slot), [None; 5]);
        network.skew(PRESENTER, 0);
        network.run_for(SECONDS);
        assert_valid_everywhere(&mut network, &envelope);
    }
}

#[test]
fn a_calendar_that_stays_ahead_deletes_a_slot_once_it_has_really_expired() {
    let mut network = network(Policy::Sealed, 4);
    let envelope = network.sign(SIGNER, PRESENTER, b"deed").unwrap();
    let day = Duration::from_secs(86_400);
    network.skew(PRESENTER, YEAR);
    (0..29).for_each(|_| network.run_for(day));
    assert!(matches!(
        network.present(&envelope, b"deed"),
        Err(Refusal::Expired(_))
    ));
    (0..4).for_each(|_| network.run_for(day));
    assert_eq!(network.store(PRESENTER).rows(Table::Slots), 0);
}

#[test]
fn peers_learn_the_offset_at_no_cost_and_again_after_a_jump() {
    let offsets = |network: &mut Network| {
        [(SIGNER, LAST), (LAST, SIGNER), (SIGNER, PRESENTER)]
            .map(|(a, b)| network.engine(a).link_status(b).clock_offset)
    };
    let mut network = network_at(RosterVersion::V2, Settings::default());
    network.run_for(A_WHILE);
    let at_start = tag_bits(&mut network, SIGNER, LAST);
    network.skew(LAST, 90);
    network.crash(LAST);
    network.start(LAST);
    network.settle();
    assert_eq!(offsets(&mut network), [Some(90), Some(-90), Some(0)]);
    assert_eq!(tag_bits(&mut network, SIGNER, LAST), at_start);
    network.skew(LAST, -YEAR);
    network.settle();
    assert_eq!(offsets(&mut network), [Some(-YEAR), Some(YEAR), Some(0)]);
    assert_eq!(
        offsets(&mut network_at(RosterVersion::V1, Settings::default())),
        [None; 3]
    );
}

#[test]
fn a_signature_made_while_the_calendar_is_behind_stays_in_the_signers_queue() {
    let (mut network, day) = (network(Policy::Sealed, 4), Duration::from_secs(86_400));
    (0..40).for_each(|_| network.run_for(day));
    network.sign(SIGNER, PRESENTER, b"warm").unwrap();
    network.run_for(day);
    network.crash(PRESENTER);
    network.skew(SIGNER, -YEAR);
    let envelope = send_soon(&mut network, b"deed");
    network.skew(SIGNER, 0);
    network.run_for(day);
    network.start(PRESENTER);
    network.run_for(SECONDS);
    assert_valid_everywhere(&mut network, &envelope);
}
