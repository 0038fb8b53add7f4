//! Crashes, outages, backups and new rosters.

use ers_core::{
    Engine, Now, OpenError, Refusal, Standing, Timestamp, maintenance,
    store::Table,
    testnet::{Message, SeededEntropy},
};

use super::*;

#[test]
fn a_signature_finishes_whichever_member_crashes_at_whichever_step() {
    for (policy, receivers) in [
        (Policy::Sealed, 4),
        (Policy::Threshold, 4),
        (Policy::Paper, 4),
        (Policy::Paper, 2),
        (Policy::Sealed, 2),
    ] {
        for victim in (0..=receivers as u8).map(MemberId) {
            for rounds in 1..12 {
                let mut network = network(policy, receivers);
                network.sign(SIGNER, PRESENTER, b"warm").unwrap();
                let mut request = Network::request(PRESENTER, b"deed");
                request.send = true;
                let id = network.submit(SIGNER, request);
                (0..rounds).for_each(|_| _ = network.round());
                network.crash(victim);
                network.round();
                network.start(victim);
                network.run_for(A_WHILE);
                let envelope = network.signed(SIGNER, id).unwrap().unwrap();
                let verdicts = network.verdicts(&envelope.header.slot);
                assert_eq!(
                    verdicts,
                    vec![VALID; receivers + 1],
                    "{policy}, {victim:?} after {rounds} rounds"
                );
                assert_nobody_blamed(&network);
            }
        }
    }
}

#[test]
fn a_restart_of_everyone_keeps_used_slots_and_releases_the_rest() {
    let mut network = network(Policy::Sealed, 4);
    let (decided, unpresented) = (
        send(&mut network, b"old"),
        network.sign(SIGNER, PRESENTER, b"new").unwrap(),
    );
    assert!(network.store(LAST).rows(Table::Slots) > 1);
    let members = network.roster().ids();
    members.iter().for_each(|member| network.crash(member));
    members.iter().for_each(|member| network.start(member));
    network.engine(SIGNER).collect_acknowledgements();
    network.settle();
    network.engine(SIGNER).collect_acknowledgements();
    network.settle();
    assert_eq!(network.store(LAST).rows(Table::Slots), 1);
    network.present(&unpresented, b"new").unwrap();
    assert_valid_everywhere(&mut network, &decided);
    assert_valid_everywhere(&mut network, &unpresented);
}

#[test]
fn a_receiver_catches_up_on_more_than_fits_its_quota() {
    for presenter_stays in [true, false] {
        // Ten receivers have a window of 20 slots.
        let mut network = network(Policy::Threshold, 10);
        let late = MemberId(10);
        network.crash(late);
        let documents = numbered(50);
        let envelopes = send_all(&mut network, &documents);
        if !presenter_stays {
            network.crash(PRESENTER);
        }
        let before = network.payload_bytes;
        network.start(late);
        network.run_for(A_WHILE);
        for (envelope, document) in envelopes.iter().zip(&documents) {
            assert_valid_everywhere(&mut network, envelope);
            assert_eq!(
                network.document(late, &envelope.header.slot).as_ref(),
                Some(document)
            );
        }
        assert_eq!(
            network.payload_bytes - before,
            documents.concat().len() as u64,
            "each document came once"
        );
        assert_nobody_blamed(&network);
    }
}

#[test]
fn a_signer_that_was_down_learns_every_verdict() {
    let mut network = network(Policy::Sealed, 7);
    let documents = numbered(100);
    let envelopes: Vec<_> = documents
        .iter()
        .map(|d| network.sign(SIGNER, PRESENTER, d).unwrap())
        .collect();
    network.crash(SIGNER);
    for (envelope, document) in envelopes.iter().zip(&documents) {
        network.present(envelope, document).unwrap();
    }
    network.run_for(A_WHILE);
    network.start(SIGNER);
    network.run_for(A_WHILE);
    envelopes
        .iter()
        .for_each(|envelope| assert_valid_everywhere(&mut network, envelope));
}

#[test]
fn threshold_keeps_dealing_a_share_that_the_quorum_needs() {
    let mut network = network(Policy::Threshold, 4);
    network.crash(LAST);
    let envelope = network.sign(SIGNER, PRESENTER, b"deed").unwrap();
    network.crash(SIGNER);
    network.crash(MemberId(3));
    network.start(LAST);
    network.present(&envelope, b"deed").unwrap();
    assert_eq!(network.verdicts(&envelope.header.slot), [None; 5]);
    network.start(SIGNER);
    network.run_for(A_WHILE);
    assert_eq!(
        network.verdicts(&envelope.header.slot),
        [VALID, VALID, VALID, None, VALID]
    );
    assert_eq!(network.store(SIGNER).rows(Table::Shares), 0);
}

#[test]
fn a_slot_opened_after_a_backup_cannot_be_presented_after_the_restore() {
    let mut network = network(Policy::Sealed, 4);
    let (decided, later) = (
        send(&mut network, b"old"),
        network.sign(SIGNER, PRESENTER, b"new").unwrap(),
    );
    let mut backup = network.store(PRESENTER).backup();
    network.present(&later, b"new").unwrap();

    network.crash(PRESENTER);
    assert!(maintenance::void_undecided(&mut backup, &mut SeededEntropy::new(9)).unwrap() >= 1);
    *network.store(PRESENTER) = backup;
    network.start(PRESENTER);
    assert_eq!(network.present(&later, b"new"), Err(Refusal::Void));
    assert!(matches!(
        network
            .engine(PRESENTER)
            .standing(&later.header.slot)
            .unwrap(),
        Standing::Void
    ));
    assert_valid_everywhere(&mut network, &decided);

    let fresh = send(
        &mut network,
        b"the signer drops the spare slots that were voided",
    );
    assert_valid_everywhere(&mut network, &fresh);
}

#[test]
fn a_store_moves_to_a_new_roster_only_when_told_and_keeps_its_verdicts() {
    let mut old = network(Policy::Sealed, 4);
    let (decided, undecided) = (
        send(&mut old, b"old"),
        old.sign(SIGNER, PRESENTER, b"new").unwrap(),
    );
    let (mut store, larger) = (
        old.store(LAST).backup(),
        roster(terms(Policy::Threshold), 5).unwrap(),
    );
    let open = |store, member| {
        Engine::open(
            larger.clone(),
            member,
            Settings::default(),
            Box::new(store),
            Box::new(SeededEntropy::new(1)),
            Now::default(),
        )
    };
    assert!(matches!(
        open(store.clone(), SIGNER),
        Err(OpenError::OtherMember(_))
    ));
    let Err(OpenError::RosterChanged(differences)) = open(store.clone(), LAST) else {
        panic!("the roster has changed")
    };
    assert_eq!(
        differences,
        [
            "policy is \"threshold\" here and \"sealed\" there",
            "member p5 is missing there"
        ]
    );

    maintenance::adopt(&mut store, &larger, &mut SeededEntropy::new(2)).unwrap();
    let mut engine = open(store, LAST).unwrap();
    assert!(
        matches!(engine.standing(&decided.header.slot).unwrap(), Standing::Decided(entry) if entry.verdict == VALID)
    );
    assert!(matches!(
        engine.standing(&undecided.header.slot).unwrap(),
        Standing::Void
    ));
}

#[test]
fn pruning_spares_what_a_receiver_still_needs_unless_forced() {
    let mut network = network(Policy::Threshold, 4);
    let acknowledged = send(&mut network, b"seen by all");
    network.engine(PRESENTER).collect_acknowledgements();
    network.settle();
    network.crash(LAST);
    let owed = send(&mut network, b"missed by one");
    let roster = network.roster().clone();
    let prune = |network: &mut Network, force| {
        let pruned = maintenance::prune(
            network.store(PRESENTER),
            &roster,
            0,
            Timestamp(u64::MAX),
            force,
        )
        .unwrap();
        (pruned.signatures, pruned.held)
    };
    assert_eq!(prune(&mut network, false), (1, 1));
    assert_eq!(network.document(PRESENTER, &acknowledged.header.slot), None);
    assert!(network.document(PRESENTER, &owed.header.slot).is_some());
    assert_eq!(prune(&mut network, true), (1, 0));
    assert_valid_everywhere(&mut network, &acknowledged);
}

#[test]
fn without_an_archive_documents_go_once_everyone_has_acknowledged() {
    let mut settings = Settings::default();
    settings.archive = false;
    let mut network = Network::new(roster(terms(Policy::Sealed), 4).unwrap(), settings, 1);
    send_all(&mut network, &numbered(5));
    for member in network.roster().ids().iter() {
        network.engine(member).collect_acknowledgements();
    }
    network.settle();
    for member in network.roster().ids().iter() {
        let store = network.store(member);
        let leftovers = [
            Table::Votes,
            Table::Settling,
            Table::Handing,
            Table::Awaiting,
        ]
        .map(|table| store.rows(table));
        assert_eq!(
            (store.payloads(), leftovers, store.rows(Table::Ledger)),
            (0, [0; 4], 5)
        );
        assert_eq!(network.engine(member).instance_count(), 0);
    }
}

#[test]
fn the_three_message_form_is_acknowledged_after_a_lost_connection() {
    let other = MemberId(2);
    let mut network = network(Policy::Paper, 2);
    let envelope = network.sign(SIGNER, PRESENTER, b"deed").unwrap();
    // The presenter decides first, and its opening and acknowledgement are lost.
    withhold(&mut network, PRESENTER, |message| {
        matches!(message, Message::Open(..) | Message::Done(_))
    });
    network.present(&envelope, b"deed").unwrap();
    assert_eq!(
        network.verdicts(&envelope.header.slot),
        [VALID, VALID, None]
    );
    network.tamper(PRESENTER, None);
    network.connect(PRESENTER, other);
    network.run_for(A_WHILE);
    assert_valid_everywhere(&mut network, &envelope);

    network.engine(other).collect_acknowledgements();
    network.settle();
    assert_eq!(network.store(other).rows(Table::Settling), 0);
}
