//! Documents that change on a node's own disk.

use std::{
    io,
    sync::atomic::{AtomicBool, Ordering},
};

use ers_core::{Payload, PayloadSource, Refusal, maintenance, testnet::SeededEntropy};

use super::*;

/// "pay 100", until it rots.
#[derive(Clone, Default)]
pub(super) struct Rotting(Arc<AtomicBool>);

impl Rotting {
    pub(super) fn rot(&self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl PayloadSource for Rotting {
    fn length(&self) -> u64 {
        7
    }

    fn read(
        &self,
        offset: u64,
        length: u64,
        sink: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let rotten = self.0.load(Ordering::Relaxed);
        (if rotten { b"pay 900" } else { b"pay 100" })
            .to_vec()
            .read(offset, length, sink)
    }
}

pub(super) fn damage_reports(network: &Network, member: MemberId) -> [usize; 2] {
    let count = |picks: fn(&&Event) -> bool| network.events(member).iter().filter(picks).count();
    [
        count(|e| matches!(e, Event::Damaged(_))),
        count(|e| matches!(e, Event::Repaired(_))),
    ]
}

/// A signature that all but the last receiver hold undecided, because that one is down.
fn undecided(version: RosterVersion) -> (Network, Arc<Envelope>) {
    let mut network = network_at(version, Settings::default());
    let envelope = network.sign(SIGNER, PRESENTER, b"pay 100").unwrap();
    network.crash(LAST);
    network.present(&envelope, b"pay 100").unwrap();
    (network, envelope)
}

#[test]
fn a_receiver_fetches_an_undecided_document_again_and_gives_the_common_verdict() {
    for version in VERSIONS {
        for (victim, on_disk) in [
            (PRESENTER, &b"pay 900"[..]),
            (MemberId(2), b"pay 900"),
            (MemberId(2), b"pay"),
        ] {
            let (mut network, envelope) = undecided(version);
            // By now the slot is stuck, and is read from the disk again.
            network.run_for(SECONDS);
            network.store(victim).overwrite_payloads(on_disk);
            network.start(LAST);
            network.run_for(A_WHILE);
            assert_valid_everywhere(&mut network, &envelope);
            assert_eq!(
                network.document(victim, &envelope.header.slot).unwrap(),
                b"pay 100"
            );
            assert_eq!(damage_reports(&network, victim), [1, 1]);
            assert_nobody_blamed(&network);
        }
    }
}

#[test]
fn without_a_good_copy_it_stays_undecided_and_says_why_until_a_user_brings_one() {
    let (mut network, envelope) = undecided(RosterVersion::V2);
    for member in [1, 2, 3].map(MemberId) {
        network.crash(member);
        network.store(member).overwrite_payloads(b"pay 900");
    }
    (1..5).for_each(|member| network.start(MemberId(member)));
    network.run_for(A_WHILE);
    assert_eq!(network.verdicts(&envelope.header.slot), [None; 5]);
    assert_eq!(
        progress(&mut network, PRESENTER, &envelope).stage,
        Stage::NoCopy
    );
    assert_eq!(
        network.engine(PRESENTER).damaged(),
        std::slice::from_ref(&envelope.header.slot)
    );

    network.present(&envelope, b"pay 100").unwrap();
    network.run_for(A_WHILE);
    assert_valid_everywhere(&mut network, &envelope);
    assert_nobody_blamed(&network);
}

#[test]
fn a_signer_hands_over_no_changed_document_and_a_retry_mends_it() {
    let (mut network, file) = (network(Policy::Sealed, 4), Rotting::default());
    network.sign(SIGNER, PRESENTER, b"warm").unwrap();
    network.crash(PRESENTER);
    let mut request = Network::request(PRESENTER, b"pay 100");
    (request.send, request.idempotency_key) = (true, Some("key".to_owned()));
    let retry = request.clone();
    request.payload = Payload::new(file.clone());
    let id = network.submit(SIGNER, request);
    network.settle();
    let envelope = network.signed(SIGNER, id).unwrap().unwrap();
    file.rot();
    network.start(PRESENTER);
    network.run_for(A_WHILE);
    assert_eq!(
        progress(&mut network, SIGNER, &envelope).stage,
        Stage::NoCopy
    );

    network.submit(SIGNER, retry);
    network.run_for(A_WHILE);
    assert_valid_everywhere(&mut network, &envelope);
    assert_nobody_blamed(&network);
}

#[test]
fn documents_that_change_before_they_are_hashed_are_not_signed() {
    let (mut network, file) = (network(Policy::Sealed, 4), Rotting::default());
    let fresh = network.engine(SIGNER).fingerprinter();
    let mut hasher = fresh.clone();
    hasher.update(b"pay 100");
    let mut request = Network::request(PRESENTER, b"pay 100");
    request.payload = Payload::new(file.clone()).expecting(fresh.into(), [hasher.finish()].into());
    file.rot();
    let id = network.submit(SIGNER, request);
    network.settle();
    assert_eq!(network.signed(SIGNER, id), Some(Err(Refusal::Damaged)));
}

/// Changes a member's copy of a decided document, has that noticed, and returns its copy then.
fn after_damage(network: &mut Network, member: MemberId, envelope: &Envelope) -> Vec<u8> {
    let name = &envelope.header.slot;
    network.store(member).overwrite_payloads(b"pay 900");
    let entry = network.entry(member, name).unwrap();
    let payload = network.engine(member).documents(&entry).unwrap().unwrap();
    let mut check = payload.check(0).unwrap();
    assert!(check.update(b"pay 90").is_ok() && check.update(b"0").is_err());
    network.engine(member).report_damage(name).unwrap();
    network.run_for(A_WHILE);
    network.document(member, name).unwrap()
}

#[test]
fn an_archived_document_is_fetched_again_and_from_version_2_on_also_by_its_signer() {
    for (version, signers_copy) in VERSIONS.into_iter().zip([b"pay 900", b"pay 100"]) {
        let mut network = network_at(version, Settings::default());
        let envelope = send(&mut network, b"pay 100");
        for member in network.roster().ids().iter() {
            network.engine(member).collect_acknowledgements();
        }
        network.settle();
        assert_eq!(after_damage(&mut network, LAST, &envelope), b"pay 100");
        assert_eq!(after_damage(&mut network, SIGNER, &envelope), signers_copy);
        assert_nobody_blamed(&network);
    }
}

#[test]
fn a_member_that_joined_later_cannot_ask_for_an_older_document() {
    let mut old = network(Policy::Sealed, 4);
    let name = send(&mut old, b"secret").header.slot.clone();
    let mut new = network(Policy::Sealed, 5);
    let (larger, mut store) = (new.roster().clone(), old.store(PRESENTER).backup());
    maintenance::adopt(&mut store, &larger, &mut SeededEntropy::new(1)).unwrap();
    new.crash(PRESENTER);
    *new.store(PRESENTER) = store;
    new.start(PRESENTER);
    new.settle();
    let slot = ers_core::testnet::SlotId::of(&name, &larger).unwrap();
    for (asker, bytes) in [(MemberId(5), 0), (LAST, 6)] {
        new.engine(asker)
            .inject(PRESENTER, Message::Want(slot).into());
        new.run_for(SECONDS);
        assert_eq!(new.payload_bytes, bytes);
    }
}

#[test]
fn a_damaged_body_that_was_only_echoed_holds_up_no_vote_for_the_delivered_one() {
    let (mut network, misled) = (network(Policy::Threshold, 4), MemberId(2));
    let envelope = network.sign(SIGNER, PRESENTER, b"pay 100").unwrap();
    let (file, other) = (Rotting::default(), {
        let mut other = Envelope::clone(&envelope);
        other.header.comment = "other".to_owned();
        Arc::new(other)
    });
    let (role, payload) = (ers_core::testnet::Role::Send, Payload::new(file.clone()));
    let send = network
        .engine(PRESENTER)
        .body_parcel(misled, role, other, payload);
    network.engine(PRESENTER).inject(misled, send.unwrap());
    network.disconnect(misled, LAST);
    network.settle();
    file.rot();
    network.connect(misled, LAST);
    // The last receiver needs the misled one's READY for the opening, and the others need the last's.
    let tamper = |_: &mut _, peer, parcel: ers_core::testnet::Parcel| match parcel.message {
        Message::ReadyOpening(..) => Vec::new(),
        Message::Open(..) if peer == LAST => Vec::new(),
        _ => vec![parcel],
    };
    network.tamper(PRESENTER, Some(Box::new(tamper)));
    network.present(&envelope, b"pay 100").unwrap();
    network.run_for(A_WHILE);
    assert_eq!(network.verdicts(&envelope.header.slot)[2..], [VALID; 3]);
}
