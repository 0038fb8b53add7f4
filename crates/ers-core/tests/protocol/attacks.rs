//! Dishonest presenters and receivers.

use std::{cell::RefCell, rc::Rc};

use ers_core::{
    Bits, Engine, Parameters, Payload,
    testnet::{Message, Parcel, Role, SlotId, hash_key_of, opening_for, tag_under},
};

use super::*;

const SIGNED: &[u8] = b"pay 100";
const FORGED: &[u8] = b"pay 999";

/// Has `liars` show the others `FORGED` under a hash key of their own choice, and open that key.
fn forge_opening(network: &mut Network, liars: &[MemberId]) -> Arc<Envelope> {
    let parameters = network.roster().parameters().clone();
    let envelope = network.sign(SIGNER, PRESENTER, SIGNED).unwrap();
    let key = Bits::from_word(0x1234_5678_9abc_def1, 64)
        .concat(&Bits::from_word(77, 128))
        .slice(0, parameters.hash_key_bits());
    // Under the paper's policy the masked key is the key itself, since the forger opens zero.
    let paper = network.roster().terms().policy == Policy::Paper;
    let mut forged = Envelope::clone(&envelope);
    forged.signature = tag_under(&parameters, &key, &forged.header, FORGED)
        .concat(&key)
        .slice(0, parameters.signature_bits());
    let (forged, opened) = (
        Arc::new(forged),
        if paper { Bits::zeros(key.len()) } else { key },
    );
    for &liar in liars {
        let (parameters, forged, opened, liars) = (
            parameters.clone(),
            forged.clone(),
            opened.clone(),
            liars.to_vec(),
        );
        network.tamper(
            liar,
            Some(Box::new(move |engine, peer, parcel| {
                if liars.contains(&peer) {
                    vec![parcel]
                } else {
                    swap(engine, peer, parcel, &parameters, &forged, &opened)
                }
            })),
        );
    }
    network.present(&envelope, SIGNED).unwrap();
    forged
}

/// What a liar tells an honest peer: every vote for the forgery, and at once.
fn swap(
    engine: &mut Engine,
    peer: MemberId,
    parcel: Parcel,
    parameters: &Parameters,
    forged: &Arc<Envelope>,
    opened: &Bits,
) -> Vec<Parcel> {
    let payload = Payload::new(FORGED.to_vec());
    let slot = SlotId::of(&forged.header.slot, engine.roster()).unwrap();
    let opening = opening_for(parameters, &Bits::zeros(parameters.opening_bits()), opened);
    let body = |role| {
        engine
            .body_parcel(peer, role, forged.clone(), payload.clone())
            .unwrap()
    };
    let name = engine.link_fingerprint(peer, forged, &payload).unwrap();
    let mut votes = match parcel.message {
        Message::Body(Role::Send, _) => vec![
            body(Role::Send),
            Message::Open(slot, opening.clone()).into(),
        ],
        Message::Body(Role::Echo, _) | Message::Echo(..) => Vec::new(),
        Message::Stored(_) | Message::Keys(..) => return vec![parcel],
        _ => return Vec::new(),
    };
    if parameters.fingerprint_bits() == 0 {
        votes.extend([body(Role::Echo), body(Role::Ready)]);
    } else {
        votes.extend(
            [
                Message::Echo(slot, name.clone()),
                Message::Ready(slot, Some(name)),
            ]
            .map(Parcel::from),
        );
    }
    votes.extend(
        [
            Message::EchoOpening(slot, opening.clone()),
            Message::ReadyOpening(slot, opening),
        ]
        .map(Parcel::from),
    );
    votes
}

#[test]
fn a_forged_opening_fools_every_receiver_under_the_published_protocol() {
    for receivers in [2, 3, 4, 7] {
        let mut network = network(Policy::Paper, receivers);
        let forged = forge_opening(&mut network, &[PRESENTER]);
        for member in (2..=receivers as u8).map(MemberId) {
            assert_eq!(
                network.entry(member, &forged.header.slot).unwrap().verdict,
                VALID
            );
            assert_eq!(
                network.document(member, &forged.header.slot).unwrap(),
                FORGED
            );
        }
    }
}

#[test]
fn a_forged_opening_fools_nobody_under_the_repaired_policies() {
    for (policy, receivers) in [
        (Policy::Sealed, 2),
        (Policy::Sealed, 4),
        (Policy::Sealed, 7),
        (Policy::Threshold, 4),
        (Policy::Threshold, 7),
    ] {
        let mut network = network(policy, receivers);
        let forged = forge_opening(&mut network, &[PRESENTER]);
        network.run_for(A_WHILE);
        for member in (2..=receivers as u8).map(MemberId) {
            assert!(network.entry(member, &forged.header.slot).is_none());
            assert!(
                faults(&network, member).contains(&(PRESENTER, Fault::WrongOpening)),
                "the forgery got as far as the check"
            );
        }
    }
}

#[test]
fn all_receivers_but_one_cannot_forge_under_sealed() {
    for receivers in [3, 4, 5, 7, 10] {
        let mut network = network(Policy::Sealed, receivers);
        let victim = MemberId(receivers as u8);
        let forged = forge_opening(
            &mut network,
            &(1..victim.0).map(MemberId).collect::<Vec<_>>(),
        );
        network.run_for(A_WHILE);
        assert!(network.entry(victim, &forged.header.slot).is_none());
        // The liars' READYs made it deliver their opening, and its own seal had the last word.
        assert!(
            network
                .events(victim)
                .iter()
                .any(|event| matches!(event, Event::Voided(slot) if *slot == forged.header.slot))
        );
    }
}

#[test]
fn a_refusal_survives_a_restart_so_the_presenter_gets_no_second_try() {
    let mut network = network(Policy::Sealed, 4);
    let envelope = network.sign(SIGNER, PRESENTER, SIGNED).unwrap();
    network.tamper(
        PRESENTER,
        Some(Box::new(|_, peer, parcel| match parcel.message {
            Message::Open(slot, opening) if peer == LAST => {
                vec![Message::Open(slot, opening.xor(&Bits::from_word(1, 1))).into()]
            }
            _ => vec![parcel],
        })),
    );
    network.present(&envelope, SIGNED).unwrap();
    network.tamper(PRESENTER, None);
    network.crash(LAST);
    network.start(LAST);
    network.run_for(A_WHILE);
    assert_eq!(network.verdicts(&envelope.header.slot), [None; 5]);
}

#[test]
fn a_presenter_that_sends_two_documents_never_splits_honest_receivers() {
    let mut decided = 0;
    for (policy, receivers) in [4, 5, 7]
        .into_iter()
        .flat_map(|n| [Policy::Sealed, Policy::Threshold, Policy::Paper].map(|p| (p, n)))
    {
        for misled in 0..receivers as u8 {
            let mut network = network(policy, receivers);
            let envelope = network.sign(SIGNER, PRESENTER, SIGNED).unwrap();
            network.tamper(
                PRESENTER,
                Some(Box::new(move |engine, peer, parcel| match parcel.message {
                    Message::Body(role, envelope) if peer.0 < 2 + misled => engine
                        .body_parcel(peer, role, envelope, Payload::new(FORGED.to_vec()))
                        .into_iter()
                        .collect(),
                    _ => vec![parcel],
                })),
            );
            network.present(&envelope, SIGNED).unwrap();
            network.run_for(A_WHILE);
            let slot = &envelope.header.slot;
            let mut views = (2..=receivers as u8).map(MemberId).map(|m| {
                (
                    network.entry(m, slot).map(|e| e.verdict),
                    network.document(m, slot),
                )
            });
            let first = views.next().unwrap();
            assert!(
                views.all(|view| view == first),
                "{policy}, N = {receivers}, {misled} misled"
            );
            assert_ne!(first, (Some(VALID), Some(FORGED.to_vec())));
            decided += usize::from(misled > 0 && first.0.is_some());
        }
    }
    assert!(decided >= 9, "misled receivers fetch the agreed document");
}

#[test]
fn a_tag_recomputed_under_the_public_key_matches_no_ledger() {
    let mut network = network(Policy::Sealed, 4);
    let seen = Rc::new(RefCell::new(None));
    let eavesdropper = seen.clone();
    network.tamper(
        LAST,
        Some(Box::new(move |_, _, parcel| {
            if let Message::ReadyOpening(_, opening) = &parcel.message {
                *eavesdropper.borrow_mut() = Some(opening.clone());
            }
            vec![parcel]
        })),
    );
    let envelope = send(&mut network, SIGNED);
    let parameters = network.roster().parameters().clone();
    let key = hash_key_of(&parameters, &seen.take().unwrap());
    assert_eq!(
        tag_under(&parameters, &key, &envelope.header, SIGNED),
        envelope.signature
    );

    let mut forged = Envelope::clone(&envelope);
    forged.signature = tag_under(&parameters, &key, &forged.header, FORGED);
    network.present(&Arc::new(forged), FORGED).unwrap();
    for member in network.roster().ids().iter() {
        let mut hasher = network.engine(member).fingerprinter();
        hasher.update(FORGED);
        let entry = network.entry(member, &envelope.header.slot).unwrap();
        assert_eq!(
            (entry.find(&hasher.finish()), entry.envelope),
            (None, envelope.clone())
        );
    }
}

#[test]
fn threshold_outvotes_and_names_a_lying_receiver() {
    let liar = MemberId(2);
    let mut network = network(Policy::Threshold, 4);
    network.tamper(
        liar,
        Some(Box::new(|_, _, parcel| {
            let flip = |bits: &Bits| bits.xor(&Bits::from_word(1, 1));
            match &parcel.message {
                Message::Share(slot, share) => vec![Message::Share(*slot, flip(share)).into()],
                Message::Echo(slot, name) => vec![Message::Echo(*slot, flip(name)).into(), parcel],
                Message::Verdict(slot, _) => vec![Message::Verdict(*slot, Verdict::Invalid).into()],
                _ => vec![parcel],
            }
        })),
    );
    let envelope = send(&mut network, SIGNED);
    assert_valid_everywhere(&mut network, &envelope);
    assert_eq!(
        faults(&network, PRESENTER),
        [(liar, Fault::DoubleVote), (liar, Fault::WrongShare)]
    );
    assert_eq!(faults(&network, LAST), [(liar, Fault::DoubleVote)]);
}

#[test]
fn only_the_presenter_can_start_a_slot() {
    let mut network = network(Policy::Sealed, 4);
    let envelope = network.sign(SIGNER, PRESENTER, SIGNED).unwrap();
    for peer in (1..4).map(MemberId) {
        let parcel = network.engine(LAST).body_parcel(
            peer,
            Role::Send,
            envelope.clone(),
            Payload::new(FORGED.to_vec()),
        );
        network.engine(LAST).inject(peer, parcel.unwrap());
    }
    network.present(&envelope, SIGNED).unwrap();
    assert_valid_everywhere(&mut network, &envelope);
    assert_eq!(faults(&network, MemberId(2)), [(LAST, Fault::OutOfRole)]);
}

#[test]
fn one_ready_starts_no_slot_even_where_agreement_tolerates_no_liar() {
    let (mut network, liar, victim) = (network(Policy::Sealed, 3), MemberId(3), MemberId(2));
    let envelope = network.sign(SIGNER, PRESENTER, SIGNED).unwrap();
    let (slot, garbage) = (
        SlotId::of(&envelope.header.slot, network.roster()).unwrap(),
        Payload::new(FORGED.to_vec()),
    );
    let name = network
        .engine(liar)
        .link_fingerprint(victim, &envelope, &garbage)
        .unwrap();
    network
        .engine(liar)
        .inject(victim, Message::Ready(slot, Some(name)).into());
    network.run_for(A_WHILE);
    let body = network
        .engine(liar)
        .body_parcel(victim, Role::Fetched, envelope.clone(), garbage);
    network.engine(liar).inject(victim, body.unwrap());
    network.run_for(A_WHILE);
    assert_eq!(network.store(victim).rows(ers_core::store::Table::Votes), 0);
}
