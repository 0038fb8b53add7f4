//! A receiver whose disk has no room for new documents.

use ers_core::Shortage;

use super::*;

static LARGE: [u8; 20_000] = [7; 20_000];

fn epochs(network: &mut Network, member: MemberId) -> u64 {
    let peers = network.roster().ids().without(member);
    let epochs = |peer| network.engine(member).link_status(peer).epochs;
    peers.iter().map(epochs).sum()
}

#[test]
fn a_body_without_room_waits_while_others_go_on_and_comes_by_itself_later() {
    for (version, full) in VERSIONS
        .into_iter()
        .flat_map(|v| [(v, PRESENTER), (v, LAST)])
    {
        let mut network = network_at(version, Settings::default());
        network.set_room(full, Some(10_000));
        let large = send(&mut network, &LARGE);
        let small = send(&mut network, b"small");
        assert_valid_everywhere(&mut network, &small);
        assert_eq!(network.verdicts(&large.header.slot), [None; 5]);
        assert_eq!(progress(&mut network, full, &large).stage, Stage::NoRoom);
        for member in network.roster().ids().iter() {
            let told = progress(&mut network, member, &large).held_back;
            let told = told.first().map(|held| (held.by, held.shortage));
            let knows = member == full || version == RosterVersion::V2;
            assert_eq!(told, knows.then_some((full, Shortage::Disk)));
        }

        // Waiting costs neither key nor copies.
        let spent = (used_bits(&mut network, full), network.payload_bytes);
        assert!(spent.1 < 7 * LARGE.len() as u64, "{spent:?}");
        network.run_for(A_WHILE);
        assert_eq!(
            (used_bits(&mut network, full), network.payload_bytes),
            spent
        );

        network.set_room(full, None);
        network.run_for(A_WHILE);
        assert_valid_everywhere(&mut network, &large);
        assert_eq!(network.engine(SIGNER).held_back(1), []);
        assert_eq!(epochs(&mut network, full), 4);
        assert_nobody_blamed(&network);
    }
}

#[test]
fn under_threshold_the_others_decide_and_the_full_member_catches_up() {
    let mut network = network(Policy::Threshold, 4);
    network.set_room(LAST, Some(0));
    let signed = send_all(&mut network, &numbered(300));
    for envelope in &signed {
        let verdicts = network.verdicts(&envelope.header.slot);
        assert_eq!(verdicts, [VALID, VALID, VALID, VALID, None]);
    }
    assert_eq!(network.store(LAST).payloads(), 0);
    network.set_room(LAST, None);
    network.run_for(A_WHILE);
    for envelope in &signed {
        assert_valid_everywhere(&mut network, envelope);
    }
    assert_nobody_blamed(&network);
}

#[test]
fn a_signature_whose_documents_are_here_is_decided_without_room() {
    let mut network = network(Policy::Sealed, 4);
    let envelope = network.sign(SIGNER, PRESENTER, &LARGE).unwrap();
    network.crash(LAST);
    network.present(&envelope, &LARGE).unwrap();
    network.run_for(A_WHILE);
    for member in [PRESENTER, MemberId(2), MemberId(3)] {
        network.set_room(member, Some(0));
    }
    network.start(LAST);
    network.run_for(A_WHILE);
    assert_valid_everywhere(&mut network, &envelope);
}
