//! What an engine says of undecided signatures, windows and backlogs.

use ers_core::{Census, Outstanding};

use super::*;

/// A whole census, and the steps that it took.
fn census(network: &mut Network, member: MemberId) -> (Outstanding, usize) {
    let (mut census, mut steps) = (Census::default(), 0);
    while !census.is_complete() {
        network.engine(member).count(&mut census).unwrap();
        steps += 1;
    }
    (census.finish(), steps)
}

#[test]
fn the_oldest_undecided_signature_keeps_its_date_when_it_is_parked_and_across_a_restart() {
    for version in VERSIONS {
        let mut network = network_at(version, Settings::default());
        let members = network.roster().ids();
        network.sign(SIGNER, PRESENTER, b"never presented").unwrap();
        send(&mut network, b"decided");
        for member in members.iter() {
            assert_eq!(census(&mut network, member).0.oldest(), None);
        }

        withhold(&mut network, LAST, |message| {
            matches!(message, Message::Share(..))
        });
        let first = send(&mut network, b"first");
        let second = send(&mut network, b"second");
        assert!(first.header.time.0 + 60 < second.header.time.0);
        for (member, restart) in members
            .iter()
            .flat_map(|member| [(member, false), (member, true)])
        {
            if restart {
                network.crash(member);
                network.start(member);
            }
            let oldest = census(&mut network, member).0.oldest().unwrap();
            assert_eq!((oldest.signer, oldest.presenter), (SIGNER, PRESENTER));
            assert!(
                oldest.since.0.abs_diff(first.header.time.0) <= 2,
                "{member:?} {oldest:?}"
            );
        }

        network.tamper(LAST, None);
        network.crash(LAST);
        network.start(LAST);
        network.run_for(A_WHILE);
        assert_valid_everywhere(&mut network, &first);
        for member in members.iter() {
            assert_eq!(census(&mut network, member).0.oldest(), None);
            assert_eq!(network.engine(member).windows(), []);
        }
    }
}

#[test]
fn a_clogged_lane_shows_a_full_window_that_stands_still() {
    let mut settings = Settings::default();
    settings.max_stuck_slots = 1;
    let mut network = network_at(RosterVersion::V2, settings);
    let window = network.roster().parameters().window();
    withhold(&mut network, LAST, |message| {
        matches!(message, Message::Share(..))
    });
    send_all(&mut network, &numbered(window + 1));
    for member in [PRESENTER, MemberId(2)] {
        let [lane] = network.engine(member).windows()[..] else {
            panic!("not one lane")
        };
        assert_eq!((lane.signer, lane.presenter), (SIGNER, PRESENTER));
        assert_eq!((lane.slots, lane.used), (window, 1.0));
        assert!(lane.still_for > A_WHILE / 2, "{lane:?}");
    }
    assert_eq!(
        census(&mut network, SIGNER).0.backlog(PRESENTER),
        window as u64 + 1
    );
}

#[test]
fn a_long_backlog_is_counted_in_steps_and_goes_when_the_peer_is_back() {
    let mut network = network(Policy::Threshold, 4);
    network.run_for(SECONDS);
    network.crash(LAST);
    assert!(!network.engine(PRESENTER).is_connected());
    send_all(&mut network, &numbered(2100));
    let backlogs = |network: &mut Network| {
        network.engine(PRESENTER).collect_acknowledgements();
        network.run_for(SECONDS);
        let (found, steps) = census(network, PRESENTER);
        (
            Vec::from_iter((0..5).map(|peer| found.backlog(MemberId(peer)))),
            steps,
        )
    };
    assert_eq!(backlogs(&mut network), (vec![0, 0, 0, 0, 2100], 2));
    network.start(LAST);
    network.run_for(A_WHILE);
    assert!(network.engine(PRESENTER).is_connected());
    assert_eq!(backlogs(&mut network), (vec![0; 5], 1));
}
