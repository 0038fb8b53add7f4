//! Honest members, and users who make mistakes.

use ers_core::{
    Document, HashFamily, Parameters, ParametersError, Payload, Refusal, Stage, Standing, Unfit,
    store::Table, testnet::Quorums,
};

use super::*;

#[test]
fn every_policy_and_family_signs_at_every_size() {
    for policy in [Policy::Sealed, Policy::Threshold, Policy::Paper] {
        for hash in [HashFamily::Asu, HashFamily::Poly1305] {
            for receivers in [2, 3, 4, 5, 6, 7, 10]
                .into_iter()
                .filter(|&n| n >= 4 || policy != Policy::Threshold)
            {
                let mut terms = terms(policy);
                terms.hash = hash;
                let mut network =
                    Network::new(roster(terms, receivers).unwrap(), Settings::default(), 1);
                // Neither the signer nor the presenter is the first member.
                let (signer, presenter) = (MemberId(1), MemberId(receivers as u8));
                for document in [&b"a contract"[..], b""] {
                    let envelope = network.sign(signer, presenter, document).unwrap();
                    network.present(&envelope, document).unwrap();
                    assert_valid_everywhere(&mut network, &envelope);
                    assert_eq!(
                        network
                            .document(MemberId(0), &envelope.header.slot)
                            .unwrap(),
                        document
                    );
                }
                assert_nobody_blamed(&network);
            }
        }
    }
}

#[test]
fn quorums_are_brachas() {
    let expected = [
        (2, 2, 1, 1),
        (3, 2, 1, 1),
        (4, 3, 2, 3),
        (5, 4, 2, 3),
        (6, 4, 2, 3),
        (7, 5, 3, 5),
        (10, 7, 4, 7),
    ];
    for (parties, echo, amplify, deliver) in expected {
        assert_eq!(
            Quorums::new(parties),
            Quorums {
                echo,
                amplify,
                deliver
            }
        );
    }
}

#[test]
fn threshold_signs_with_t_receivers_down_and_not_with_one_more() {
    for receivers in [4, 5, 6, 7, 10] {
        let t = (receivers - 1) / 3;
        let mut network = network(Policy::Threshold, receivers);
        let (first, second) = (
            network.sign(SIGNER, PRESENTER, b"1").unwrap(),
            network.sign(SIGNER, PRESENTER, b"2").unwrap(),
        );
        (0..t).for_each(|down| network.crash(MemberId((receivers - down) as u8)));
        network.present(&first, b"1").unwrap();
        assert_eq!(
            network.verdicts(&first.header.slot)[..=receivers - t],
            vec![VALID; receivers - t + 1]
        );

        let quorum = Quorums::new(receivers).echo;
        (quorum..=receivers - t).for_each(|down| network.crash(MemberId(down as u8)));
        network.present(&second, b"2").unwrap();
        network.run_for(A_WHILE);
        assert_eq!(
            network.verdicts(&second.header.slot),
            vec![None; receivers + 1]
        );
    }
}

#[test]
fn a_wrong_file_does_not_spoil_the_signature() {
    let mut network = network(Policy::Sealed, 4);
    let envelope = network.sign(SIGNER, PRESENTER, b"right").unwrap();
    let before = used_bits(&mut network, PRESENTER);
    assert_eq!(network.present(&envelope, b"wrong"), Err(Refusal::Mismatch));
    assert_eq!(
        network.present(&envelope, b"longer"),
        Err(Unfit::WrongLength.into())
    );
    let mut other = Envelope::clone(&envelope);
    other.header.comment = "added".to_owned();
    assert_eq!(
        network.present(&Arc::new(other), b"right"),
        Err(Refusal::Mismatch)
    );
    assert_eq!(used_bits(&mut network, PRESENTER), before);
    assert_eq!(network.verdicts(&envelope.header.slot), [None; 5]);

    network.present(&envelope, b"right").unwrap();
    assert_valid_everywhere(&mut network, &envelope);
}

#[test]
fn each_of_many_documents_is_found_in_every_ledger_by_content() {
    let mut network = network(Policy::Sealed, 4);
    let contents = numbered(1000);
    let mut request = Network::request(PRESENTER, b"");
    request.documents = contents
        .iter()
        .map(|c| Document {
            name: c.clone(),
            length: c.len() as u64,
        })
        .collect();
    (request.payload, request.send) = (Payload::new(contents.concat()), true);
    let id = network.submit(SIGNER, request);
    network.settle();
    let slot = network
        .signed(SIGNER, id)
        .unwrap()
        .unwrap()
        .header
        .slot
        .clone();
    for member in network.roster().ids().iter() {
        let entry = network.entry(member, &slot).unwrap();
        let mut find = |content: &[u8]| {
            let mut hasher = network.engine(member).fingerprinter();
            hasher.update(content);
            entry.find(&hasher.finish())
        };
        assert_eq!(
            (
                find(&contents[0]),
                find(&contents[999]),
                find(b"document 1000")
            ),
            (Some(0), Some(999), None)
        );
        assert_eq!(entry.verdict, VALID);
    }
}

#[test]
fn a_retry_with_the_same_key_takes_no_second_slot() {
    let mut network = network(Policy::Sealed, 4);
    let submit = |network: &mut Network, document: &[u8]| {
        let mut request = Network::request(PRESENTER, document);
        request.idempotency_key = Some("order-17".to_owned());
        network.submit(SIGNER, request)
    };
    let together = [submit(&mut network, b"pay"), submit(&mut network, b"pay")];
    network.settle();
    network.crash(SIGNER);
    network.start(SIGNER);
    let (later, other) = (submit(&mut network, b"pay"), submit(&mut network, b"PAY"));
    network.settle();
    let first = network.signed(SIGNER, together[0]).unwrap();
    assert!(first.is_ok());
    assert_eq!(
        [
            network.signed(SIGNER, together[1]).unwrap(),
            network.signed(SIGNER, later).unwrap()
        ],
        [first.clone(), first]
    );
    assert_eq!(
        network.signed(SIGNER, other).unwrap(),
        Err(Refusal::KeyReused)
    );
    assert_eq!(network.store(SIGNER).rows(Table::Ledger), 1);
}

#[test]
fn a_refused_request_spends_no_key() {
    let mut terms = terms(Policy::Sealed);
    terms.max_document_bytes = 10;
    let mut network = Network::new(roster(terms, 2).unwrap(), Settings::default(), 1);
    let before = used_bits(&mut network, SIGNER);
    let ids = [(SIGNER, 1), (MemberId(3), 1), (PRESENTER, 11)]
        .map(|(to, len)| network.submit(SIGNER, Network::request(to, &vec![0; len])));
    network.run_for(A_WHILE);
    let too_large = Unfit::TooLarge {
        bytes: 11,
        limit: 10,
    }
    .into();
    assert_eq!(
        ids.map(|id| network.signed(SIGNER, id).unwrap().unwrap_err()),
        [
            Refusal::NoSuchPresenter,
            Refusal::NoSuchPresenter,
            too_large
        ]
    );
    assert_eq!(used_bits(&mut network, SIGNER), before);
}

#[test]
fn sealed_names_the_receiver_that_is_down_and_finishes_when_it_returns() {
    let mut network = network(Policy::Sealed, 4);
    send(&mut network, b"warm");
    network.crash(LAST);
    let envelope = send(&mut network, b"waits");
    for member in (0..4).map(MemberId) {
        let Standing::Undecided(progress, _) = network
            .engine(member)
            .standing(&envelope.header.slot)
            .unwrap()
        else {
            panic!("{member:?} has decided");
        };
        assert_eq!(progress.awaited.iter().collect::<Vec<_>>(), [LAST]);
    }
    let id = network.submit(SIGNER, Network::request(PRESENTER, b"no slot"));
    network.run_for(A_WHILE);
    let dealing = network.engine(SIGNER).dealing(PRESENTER);
    assert_eq!(
        (dealing.stage, dealing.awaited.iter().collect()),
        (Stage::Dealing, vec![LAST])
    );

    network.start(LAST);
    network.run_for(A_WHILE);
    assert_valid_everywhere(&mut network, &envelope);
    assert!(network.signed(SIGNER, id).unwrap().is_ok());
}

#[test]
fn lengths_meet_the_bound_for_every_size_of_network() {
    for receivers in 2..=255 {
        let parameters = Parameters::new(&Terms::default(), receivers).unwrap();
        assert!(parameters.signature_bits() <= 64 && parameters.error_bound().total() <= 1e-10);
        assert_eq!(parameters.block_bits(), 128);
    }
    let mut terms = Terms::default();
    terms.max_document_bytes = 125_000;
    assert_eq!(Parameters::new(&terms, 4).unwrap().block_bits(), 64);
    (terms.epsilon, terms.max_document_bytes) = (1e-24, 64 << 30);
    for policy in [Policy::Sealed, Policy::Threshold] {
        terms.policy = policy;
        let mut network = Network::new(roster(terms, 4).unwrap(), Settings::default(), 1);
        let envelope = send(&mut network, b"tight");
        assert_valid_everywhere(&mut network, &envelope);
    }
    terms.epsilon = 1e-30;
    assert_eq!(
        Parameters::new(&terms, 4).unwrap_err(),
        ParametersError::Unreachable(HashFamily::Asu)
    );
    assert_eq!(
        Parameters::new(&terms, 3).unwrap_err(),
        ParametersError::ThresholdTooSmall
    );
}

fn for_any_presenter(key: &str, document: &[u8]) -> ers_core::SignRequest {
    let mut request = Network::request(PRESENTER, document);
    (request.any_presenter, request.send) = (true, true);
    request.idempotency_key = Some(key.to_owned());
    request
}

#[test]
fn a_request_for_any_presenter_gets_one_that_is_up_and_its_retry_the_same_signature() {
    let mut network = network(Policy::Threshold, 4);
    let sign = |network: &mut Network, request| {
        let id = network.submit(SIGNER, request);
        network.run_for(SECONDS);
        network.signed(SIGNER, id).unwrap()
    };
    let first = sign(&mut network, for_any_presenter("1", b"first")).unwrap();
    assert_eq!(
        network.roster().find(&first.header.slot.presenter),
        Some(PRESENTER)
    );

    network.crash(PRESENTER);
    let second = sign(&mut network, for_any_presenter("2", b"second")).unwrap();
    assert_eq!(
        network.roster().find(&second.header.slot.presenter),
        Some(MemberId(2))
    );
    assert_eq!(
        network.entry(SIGNER, &second.header.slot).unwrap().verdict,
        VALID
    );
    assert_eq!(
        sign(&mut network, for_any_presenter("1", b"first")),
        Ok(first)
    );
    let other = sign(&mut network, for_any_presenter("1", b"other"));
    assert_eq!(other, Err(Refusal::KeyReused));

    network.start(PRESENTER);
    network.connect(SIGNER, PRESENTER);
    network.run_for(SECONDS);
    assert_eq!(
        sign(&mut network, for_any_presenter("2", b"second")),
        Ok(second)
    );
}

#[test]
fn a_request_that_waits_for_any_presenter_moves_to_one_that_comes_up() {
    let mut network = network(Policy::Threshold, 4);
    let peers = network.roster().ids().without(SIGNER);
    peers
        .iter()
        .for_each(|peer| network.disconnect(SIGNER, peer));
    let [any, retry] = [(); 2].map(|()| network.submit(SIGNER, for_any_presenter("1", b"any")));
    let named = network.submit(SIGNER, Network::request(PRESENTER, b"named"));
    network.run_for(SECONDS);
    for peer in peers.without(PRESENTER).iter() {
        network.connect(SIGNER, peer);
    }
    network.run_for(SECONDS);
    let signed = network.signed(SIGNER, any).unwrap().unwrap();
    assert_ne!(
        network.roster().find(&signed.header.slot.presenter),
        Some(PRESENTER)
    );
    assert_eq!(
        network.entry(SIGNER, &signed.header.slot).unwrap().verdict,
        VALID
    );
    assert_eq!(network.signed(SIGNER, retry), Some(Ok(signed)));
    if let Some(signed) = network.signed(SIGNER, named) {
        assert_eq!(
            network
                .roster()
                .find(&signed.unwrap().header.slot.presenter),
            Some(PRESENTER)
        );
    }
}
