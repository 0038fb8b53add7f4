//! Calls that share a slot.

use ers_core::{
    Document, Payload, Refusal, RequestId, SignRequest, SlotName, Timestamp,
    ledger::{self, Page},
    maintenance,
    store::{Store, Table},
    testnet::SeededEntropy,
};

use super::*;

pub(super) fn call(number: usize) -> SignRequest {
    let mut request = Network::request(PRESENTER, &content(number));
    (request.send, request.share) = (true, true);
    (request.comment, request.idempotency_key) =
        (format!("no. {number}"), Some(number.to_string()));
    request
}

pub(super) fn content(number: usize) -> Vec<u8> {
    format!("document {number:05}").into_bytes()
}

fn submit(network: &mut Network, numbers: impl IntoIterator<Item = usize>) -> Vec<RequestId> {
    let submit = |number| network.submit(SIGNER, call(number));
    numbers.into_iter().map(submit).collect()
}

/// Makes the calls all at once, and lets the network run.
pub(super) fn share(
    network: &mut Network,
    numbers: impl IntoIterator<Item = usize>,
) -> Vec<Arc<Envelope>> {
    let ids = submit(network, numbers);
    network.run_for(SECONDS);
    let signed = |id| network.signed(SIGNER, id).unwrap().unwrap();
    ids.into_iter().map(signed).collect()
}

pub(super) fn slot_of(call: &Envelope) -> SlotName {
    call.header.slot.shared_slot().unwrap().0
}

fn decided(network: &Network, member: MemberId) -> Vec<(u64, Arc<Envelope>)> {
    let entry = |event: &Event| match event {
        Event::Recorded(entry) if entry.verdict.is_some() => {
            Some((entry.sequence, entry.envelope.clone()))
        }
        _ => None,
    };
    network.events(member).iter().filter_map(entry).collect()
}

#[test]
fn each_call_has_its_own_name_entry_event_and_documents_under_every_policy() {
    for (policy, receivers) in [
        (Policy::Sealed, 4),
        (Policy::Threshold, 4),
        (Policy::Paper, 4),
        (Policy::Paper, 2),
    ] {
        let mut network = network(policy, receivers);
        let calls = share(&mut network, 0..20);
        for (number, envelope) in calls.iter().enumerate() {
            let header = &envelope.header;
            assert_eq!(
                header.slot.shared_slot(),
                Some((slot_of(&calls[0]), number))
            );
            assert_eq!(
                (&header.comment, header.documents.len()),
                (&format!("no. {number}"), 1)
            );
            assert_eq!(
                Envelope::parse(envelope.to_text().as_bytes()).unwrap(),
                **envelope
            );
            assert_valid_everywhere(&mut network, envelope);
            for member in network.roster().ids().iter() {
                let entry = network.entry(member, &header.slot).unwrap();
                assert_eq!(
                    decided(&network, member)[number],
                    (entry.sequence, envelope.clone())
                );
                assert_eq!(entry.envelope, *envelope);
                assert_eq!(
                    network.document(member, &header.slot).unwrap(),
                    content(number)
                );
                for other in 0..20 {
                    let mut hasher = network.engine(member).fingerprinter();
                    hasher.update(&content(other));
                    assert_eq!(entry.find(&hasher.finish()), (other == number).then_some(0));
                }
            }
        }
        assert_nobody_blamed(&network);
    }
}

#[test]
fn a_thousand_calls_spend_the_key_of_one() {
    let [one, thousand] = [1, 1000].map(|count| {
        let mut network = network(Policy::Sealed, 4);
        share(&mut network, 0..count);
        used_bits(&mut network, PRESENTER)
    });
    assert_eq!(one, thousand);
}

#[test]
fn these_calls_have_a_slot_of_their_own() {
    let alone = |network: &mut Network, change: fn(&mut SignRequest)| {
        let ids = [0, 1, 2].map(|number| {
            let mut request = call(number);
            request.idempotency_key = None;
            change(&mut request);
            network.submit(SIGNER, request)
        });
        network.run_for(SECONDS);
        ids.map(|id| network.signed(SIGNER, id).unwrap().unwrap())
            .iter()
            .all(|e| e.header.slot.shared_slot().is_none())
    };
    let network = &mut network(Policy::Sealed, 4);
    assert!(!alone(network, |_| {}));
    assert!(alone(network, |request| request.share = false));
    assert!(alone(network, |request| request.send = false));
    assert!(alone(network, |request| {
        request.documents[0].length = (1 << 20) + 1;
        request.payload = Payload::new(vec![0; (1 << 20) + 1]);
    }));
    network.crash(PRESENTER);
    assert!(alone(network, |_| {}));
    assert!(alone(
        &mut network_at(RosterVersion::V1, Settings::default()),
        |_| {}
    ));
}

#[test]
fn a_call_in_a_quiet_lane_goes_at_once_and_is_a_signature_like_any_other() {
    let mut network = network(Policy::Sealed, 4);
    for number in 0..5 {
        let id = network.submit(SIGNER, call(number));
        network.settle();
        let envelope = network.signed(SIGNER, id).unwrap().unwrap();
        assert_eq!(envelope.header.slot.counter, number as u64);
        assert_valid_everywhere(&mut network, &envelope);
    }
}

#[test]
fn a_refused_or_cancelled_call_leaves_the_others_alone() {
    let mut network = network(Policy::Sealed, 4);
    let ids = submit(&mut network, 0..3);
    let mut short = call(3);
    short.documents.push(Document {
        name: vec![],
        length: 1,
    });
    let refused = network.submit(SIGNER, short);
    assert!(network.engine(SIGNER).cancel(ids[1]).unwrap());
    network.settle();
    assert!(matches!(
        network.signed(SIGNER, refused),
        Some(Err(Refusal::Unfit(_)))
    ));
    assert_eq!(network.signed(SIGNER, ids[1]), None);
    let comments = decided(&network, LAST)
        .into_iter()
        .map(|(_, e)| e.header.comment.clone());
    assert_eq!(Vec::from_iter(comments), ["no. 0", "no. 2"]);
}

#[test]
fn after_a_crash_at_any_step_a_retry_finds_each_call_signed_once() {
    for (rounds, victim) in (0..25).flat_map(|n| [(n, SIGNER), (n, PRESENTER), (n, LAST)]) {
        let mut network = network(Policy::Sealed, 4);
        let first = submit(&mut network, 0..4);
        (0..rounds).for_each(|_| _ = network.round());
        network.crash(victim);
        network.start(victim);
        let again = share(&mut network, (0..6).rev());
        for (id, envelope) in first.iter().zip(again.iter().rev()) {
            assert!(
                network
                    .signed(SIGNER, *id)
                    .is_none_or(|earlier| earlier == Ok(envelope.clone()))
            );
        }
        again
            .iter()
            .for_each(|envelope| assert_valid_everywhere(&mut network, envelope));
        for member in [SIGNER, LAST] {
            assert_eq!(
                ledger::page(network.store(member), Page::After(0), 100)
                    .unwrap()
                    .len(),
                6
            );
        }
    }
}

#[test]
fn pages_start_and_end_within_slots_in_both_directions() {
    let mut network = network(Policy::Sealed, 4);
    for numbers in [0..5, 5..6, 6..9, 9..11] {
        share(&mut network, numbers);
    }
    for member in [SIGNER, LAST] {
        let store = network.store(member);
        let mut page = |page, limit| {
            let entries = ledger::page(store, page, limit).unwrap().into_iter();
            Vec::from_iter(entries.map(|e| (e.sequence, e.envelope.header.comment.clone())))
        };
        let all = page(Page::After(0), 100);
        assert!(
            all.iter()
                .map(|(_, comment)| comment.clone())
                .eq((0..11).map(|n| format!("no. {n}")))
        );
        for (from, limit) in (0..25).flat_map(|from| (0..13).map(move |limit| (from, limit))) {
            let later = all.iter().filter(|(sequence, _)| *sequence > from);
            let earlier = all.iter().rev().filter(|(sequence, _)| *sequence < from);
            assert!(later.take(limit).eq(&page(Page::After(from), limit)));
            assert!(earlier.take(limit).eq(&page(Page::Before(from), limit)));
        }
    }
}

#[test]
fn pruning_counts_calls_and_leaves_their_verdicts() {
    let mut network = network(Policy::Sealed, 4);
    let calls = share(&mut network, 0..5);
    network.engine(LAST).collect_acknowledgements();
    network.settle();
    let roster = network.roster().clone();
    let pruned =
        maintenance::prune(network.store(LAST), &roster, 0, Timestamp(u64::MAX), false).unwrap();
    assert_eq!(
        (pruned.signatures, pruned.bytes, pruned.resume_after),
        (5, 70, Some(5))
    );
    assert_eq!(network.document(LAST, &calls[3].header.slot), None);
    assert_valid_everywhere(&mut network, &calls[3]);
}

#[test]
fn a_member_that_was_away_catches_up_on_shared_slots() {
    let mut network = network(Policy::Threshold, 4);
    network.crash(LAST);
    let calls = share(&mut network, 0..5);
    for member in [PRESENTER, MemberId(2), MemberId(3)] {
        network.crash(member);
        network.start(member);
    }
    network.start(LAST);
    network.run_for(A_WHILE);
    assert_valid_everywhere(&mut network, &calls[4]);
    assert_eq!(
        network.document(LAST, &calls[4].header.slot).unwrap(),
        content(4)
    );
}

#[test]
fn an_undecided_call_shows_its_own_header_and_cannot_be_presented_by_hand() {
    let mut network = network(Policy::Sealed, 4);
    withhold(&mut network, LAST, |message| {
        matches!(message, Message::Share(..))
    });
    let calls = share(&mut network, 0..3);
    for member in [SIGNER, PRESENTER, MemberId(2)] {
        assert_eq!(
            progress(&mut network, member, &calls[2]).envelope.as_ref(),
            Some(&calls[2])
        );
        assert_eq!(
            network.engine(member).stuck(9).unwrap()[0]
                .envelope
                .as_ref(),
            Some(&calls[0])
        );
    }
    assert_eq!(
        network.present(&calls[2], &content(2)),
        Err(Refusal::Shared)
    );
    network.tamper(LAST, None);
    network.connect(LAST, PRESENTER);
    network.run_for(SECONDS);
    assert_valid_everywhere(&mut network, &calls[2]);
}

#[test]
fn a_restore_carries_every_key_of_a_shared_slot_over() {
    let mut network = network(Policy::Sealed, 4);
    let mut backup = network.store(SIGNER).backup();
    let calls = share(&mut network, 0..5);
    network.crash(SIGNER);
    maintenance::void_undecided(&mut backup, &mut SeededEntropy::new(9)).unwrap();
    let displaced = network.store(SIGNER);
    let keys = displaced
        .scan(Table::Requests, &[], 99)
        .unwrap()
        .into_iter()
        .map(|(key, _)| key)
        .collect();
    let carried = maintenance::carry_requests(displaced, keys, &mut backup).unwrap();
    assert_eq!((carried.requests, carried.complete), (5, true));
    *displaced = backup;
    network.start(SIGNER);
    assert_eq!(share(&mut network, 0..5), calls);
    assert_eq!(
        network.document(SIGNER, &calls[4].header.slot).unwrap(),
        content(4)
    );
}

#[test]
fn a_backlog_of_signatures_that_cannot_share_starves_no_call_and_is_not_starved() {
    let mut settings = Settings::default();
    settings.signer_interval = Duration::from_millis(300);
    let mut network = network_at(RosterVersion::V2, settings);
    for number in 0..500 {
        let mut request = call(number);
        request.share = false;
        network.submit(SIGNER, request);
    }
    network.run_for(SECONDS);
    let before = decided(&network, LAST).len();
    let mut ids = Vec::new();
    for number in 1000..1200 {
        ids.extend(submit(&mut network, [number]));
        network.run_for(Duration::from_millis(100));
    }
    for &id in &ids[..100] {
        let envelope = network.signed(SIGNER, id).unwrap().unwrap();
        assert_valid_everywhere(&mut network, &envelope);
    }
    let of_backlog = decided(&network, LAST)
        .into_iter()
        .filter(|(_, e)| e.header.comment.len() < 8);
    assert!((before + 20..400).contains(&of_backlog.count()));
}

#[test]
fn the_calls_of_a_lane_keep_to_their_rate_and_every_one_has_its_event() {
    let mut settings = Settings::default();
    settings.call_interval = Duration::from_millis(1);
    let mut network = network_at(RosterVersion::V2, settings);
    submit(&mut network, 0..25_000);
    for decided_by_now in [9999, 19_998, 25_000] {
        network.run_for(Duration::from_secs(8));
        assert_eq!(decided(&network, LAST).len(), decided_by_now);
    }
}
