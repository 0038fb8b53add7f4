//! Shared slots among dishonest members and failing disks.

use std::{cell::RefCell, rc::Rc};

use ers_core::{
    Bits, Engine, MAX_DOCUMENTS, Now, OpenError, Payload, Refusal, RunId, SignRequest, SlotName,
    ledger::{self, Page},
    store::Table,
    testnet::{
        HeldSlot, Lane, LooseCall, MALFORMATIONS, Packing, Parcel, Role, SeededEntropy, SlotId,
        call_name, tag_under,
    },
};

use super::{
    damage::{Rotting, damage_reports},
    sharing::{call, content, share, slot_of},
    *,
};

type Body = (Arc<Envelope>, Vec<u8>);

const OTHERS: [MemberId; 3] = [MemberId(2), MemberId(3), LAST];

pub(super) fn name(network: &Network, counter: u64) -> SlotName {
    let (signer, presenter, run) = (SIGNER, PRESENTER, RunId(1));
    let lane = Lane { signer, presenter };
    SlotId { lane, run, counter }.name(network.roster())
}

fn hold(network: &mut Network, name: &SlotName) -> HeldSlot {
    let slot = SlotId::of(name, network.roster()).unwrap();
    let held = (0..10).find_map(|_| {
        network.run_for(Duration::from_secs(1));
        network.engine(SIGNER).hold_slot(slot).unwrap()
    });
    held.expect("the receivers store the slot")
}

pub(super) fn loose(number: usize) -> LooseCall {
    LooseCall::new(&format!("no. {number}"), &content(number))
}

fn calls(numbers: impl IntoIterator<Item = usize>) -> Packing {
    Packing::Shared(numbers.into_iter().map(loose).collect())
}

pub(super) fn signed(network: &mut Network, name: &SlotName, packing: &Packing) -> Body {
    hold(network, name).sign(packing, |_| {})
}

fn parcel(engine: &Engine, to: MemberId, role: Role, (envelope, bytes): &Body) -> Parcel {
    let payload = Payload::new(bytes.clone());
    (engine.body_parcel(to, role, envelope.clone(), payload)).unwrap()
}

/// The signer hands a body to a presenter that follows the protocol.
pub(super) fn hand(network: &mut Network, body: &Body) {
    let engine = network.engine(SIGNER);
    engine.inject(PRESENTER, parcel(engine, PRESENTER, Role::Hand, body));
    network.run_for(SECONDS);
}

/// The presenter sends a body, whatever its own engine thinks of it.
fn show(network: &mut Network, receivers: &[MemberId], body: &Body) {
    let engine = network.engine(PRESENTER);
    for &to in receivers {
        engine.inject(to, parcel(engine, to, Role::Send, body));
    }
}

/// Under `threshold`, three liars make the last receiver take any body as valid.
fn force(network: &mut Network, (envelope, bytes): &Body) {
    let (roster, mut envelope) = (network.roster().clone(), Envelope::clone(envelope));
    let parameters = roster.parameters();
    let key = Bits::zeros(parameters.hash_key_bits());
    envelope.signature = tag_under(parameters, &key, &envelope.header, bytes);
    let (slot, payload) = (
        SlotId::of(&envelope.header.slot, &roster).unwrap(),
        Payload::new(bytes.clone()),
    );
    show(network, &[LAST], &(envelope.clone().into(), bytes.clone()));
    for liar in [1, 2, 3].map(MemberId) {
        let engine = network.engine(liar);
        let fingerprint = engine.link_fingerprint(LAST, &envelope, &payload);
        let opening = Bits::zeros(parameters.opening_bits());
        engine.inject(LAST, Message::Ready(slot, fingerprint).into());
        engine.inject(LAST, Message::ReadyOpening(slot, opening).into());
    }
}

fn move_to_version_2(network: &mut Network) {
    let roster = Roster::clone(network.roster()).with_version(RosterVersion::V2);
    network.restart_under(Arc::new(roster));
}

/// The same while no list of taken names gets through, so that each receiver has only its own memory.
fn move_without_lists(network: &mut Network) {
    for member in network.roster().ids().iter() {
        withhold(network, member, Message::is_testimony);
    }
    move_to_version_2(network);
}

/// The final answer for a name: the verdict, and the comment if there is an entry.
fn answer(network: &mut Network, member: MemberId, name: &SlotName) -> Option<(Verdict, String)> {
    match network.engine(member).standing(name).unwrap() {
        Standing::Decided(entry) => Some((entry.verdict?, entry.envelope.header.comment.clone())),
        Standing::Unsigned => Some((Verdict::Invalid, String::new())),
        _ => None,
    }
}

fn valid(number: usize) -> Option<(Verdict, String)> {
    Some((Verdict::Valid, format!("no. {number}")))
}

const UNSIGNED: Option<(Verdict, String)> = Some((Verdict::Invalid, String::new()));

/// The verdicts and comments in a member's ledger.
fn log(network: &mut Network, member: MemberId) -> Vec<Option<(Verdict, String)>> {
    let entries = ledger::page(network.store(member), Page::After(0), 100).unwrap();
    let line = |e: ledger::Entry| Some((e.verdict?, e.envelope.header.comment.clone()));
    entries.into_iter().map(line).collect()
}

#[test]
fn a_malformed_index_gets_no_vote_and_names_its_sender() {
    let mut network = network(Policy::Sealed, 4);
    let slot = name(&network, 0);
    let held = hold(&mut network, &slot);
    for (before, spoil) in MALFORMATIONS.into_iter().enumerate() {
        let body = held.sign(&calls(0..3), spoil);
        show(&mut network, &OTHERS, &body);
        hand(&mut network, &body);
        for (member, liar) in [(PRESENTER, SIGNER), (LAST, PRESENTER)] {
            let blamed = vec![(liar, Fault::Malformed); before + 1];
            assert_eq!(faults(&network, member), blamed);
            assert_eq!(network.store(member).rows(Table::Votes), 0);
        }
    }
    hand(&mut network, &held.sign(&calls(0..3), |_| {}));
    assert_eq!(log(&mut network, LAST), [0, 1, 2].map(valid));
}

#[test]
fn receivers_that_are_shown_two_splits_of_the_same_bytes_decide_on_one() {
    let mut network = network(Policy::Threshold, 4);
    let slot = name(&network, 0);
    let (held, mut joined) = (hold(&mut network, &slot), loose(0));
    joined.absorb(loose(1));
    let [first, second] =
        [calls(0..3), Packing::Shared(vec![joined, loose(2)])].map(|p| held.sign(&p, |_| {}));
    assert_eq!(first.1, second.1);
    show(&mut network, &[LAST], &second);
    network.settle();
    hand(&mut network, &first);
    for member in OTHERS {
        assert_eq!(log(&mut network, member), [0, 1, 2].map(valid));
        let second_call = network.document(member, &call_name(&slot, 1));
        assert_eq!(second_call, Some(content(1)));
    }
}

#[test]
fn no_call_is_valid_if_the_presenter_changes_what_the_slot_holds() {
    type Change = fn(Vec<LooseCall>) -> Packing;
    let changes: [(usize, Change); 6] = [
        (3, |c| {
            Packing::Shared([1, 0, 2].map(|n| c[n].clone()).into())
        }),
        (3, |c| Packing::Shared(c[..2].to_vec())),
        (3, |c| Packing::Shared([c, vec![loose(9)]].concat())),
        (3, |mut c| {
            (c[0].bytes, c[1].bytes) = (content(1), content(0));
            Packing::Shared(c)
        }),
        (3, |mut c| Packing::Plain(c.remove(0))),
        (1, Packing::Shared),
    ];
    for (count, change) in changes {
        let (mut network, handed) = (network(Policy::Sealed, 4), Rc::new(RefCell::new(None)));
        let seen = handed.clone();
        let intercept = move |_: &mut _, _, parcel: Parcel| {
            let Message::Body(Role::Hand, envelope) = &parcel.message else {
                return vec![parcel];
            };
            seen.replace(Some(Envelope::clone(envelope)));
            Vec::new()
        };
        network.tamper(SIGNER, Some(Box::new(intercept)));
        share(&mut network, 0..count);
        let mut envelope = handed.take().unwrap();
        let bytes = Vec::from_iter((0..count).flat_map(content));
        let changed = change(match Packing::of(&envelope.header, &bytes).unwrap() {
            Packing::Plain(call) => vec![call],
            Packing::Shared(calls) => calls,
        });
        let bytes = changed.write(&mut envelope.header);
        let tag = network.engine(PRESENTER).delivery_tag(&envelope, &bytes);
        envelope.delivery_tag = tag.unwrap();
        network.present(&Arc::new(envelope), &bytes).unwrap();
        network.run_for(SECONDS);
        for member in network.roster().ids().iter() {
            let log = log(&mut network, member);
            let invalid = |line: &Option<_>| matches!(line, Some((Verdict::Invalid, _)));
            assert!(!log.is_empty() && log.iter().all(invalid), "{changed:?}");
        }
    }
}

#[test]
fn under_version_2_a_slot_with_a_calls_name_gets_no_vote_before_or_after_the_shared_slot() {
    let mut network = network(Policy::Sealed, 4);
    let slot = name(&network, 0);
    let [before, after] = [0, 1].map(|n| {
        signed(
            &mut network,
            &call_name(&slot, n),
            &Packing::Plain(loose(9)),
        )
    });
    let shared = signed(&mut network, &slot, &calls(0..2));
    for body in [before, shared, after] {
        show(&mut network, &OTHERS, &body);
        hand(&mut network, &body);
    }
    for member in OTHERS {
        assert_eq!(log(&mut network, member), [0, 1].map(valid));
        assert_eq!(network.store(member).rows(Table::Votes), 0);
    }
}

#[test]
fn a_slot_is_not_shared_if_a_name_of_its_calls_was_decided_under_version_1() {
    for place in [1, MAX_DOCUMENTS - 1] {
        let mut network = network_at(RosterVersion::V1, Settings::default());
        let slot = name(&network, 0);
        let usurper = signed(
            &mut network,
            &call_name(&slot, place),
            &Packing::Plain(loose(9)),
        );
        hand(&mut network, &usurper);
        move_to_version_2(&mut network);
        // The names of the next slot's calls are free.
        for (slot, numbers) in [(slot, 0..2), (name(&network, 1), 2..4)] {
            let shared = signed(&mut network, &slot, &calls(numbers));
            show(&mut network, &OTHERS, &shared);
            hand(&mut network, &shared);
        }
        for member in OTHERS {
            assert_eq!(log(&mut network, member), [9, 2, 3].map(valid));
        }
    }
}

#[test]
fn votes_from_version_1_on_a_calls_name_let_only_one_of_the_two_be_decided() {
    for (voters, place, expected) in [(1, 1, valid(1)), (1, 5, UNSIGNED), (2, 1, valid(9))] {
        let mut network = network_at(RosterVersion::V1, Settings::default());
        let slot = name(&network, 0);
        let contested = call_name(&slot, place);
        let usurper = signed(&mut network, &contested, &Packing::Plain(loose(9)));
        network.disconnect(OTHERS[0], OTHERS[1]);
        show(&mut network, &OTHERS[..voters], &usurper);
        network.run_for(SECONDS);
        assert_eq!(network.store(OTHERS[0]).rows(Table::Votes), 1);
        move_without_lists(&mut network);
        let shared = signed(&mut network, &slot, &calls(0..2));
        hand(&mut network, &shared);
        show(&mut network, &[LAST], &usurper);
        network.run_for(A_WHILE);
        for member in OTHERS {
            assert_eq!(answer(&mut network, member, &contested), expected);
            let first_call = answer(&mut network, member, &call_name(&slot, 0));
            assert_eq!(first_call, valid(0).filter(|_| voters == 1));
        }
    }
}

#[test]
fn even_more_than_t_liars_overwrite_no_verdict_in_either_order() {
    for (usurper_first, place, expected, logged) in [
        (true, 1, valid(9), &[9, 0, 2][..]),
        (true, 5, valid(9), &[9, 0, 1, 2]),
        (false, 1, valid(1), &[0, 1, 2]),
        (false, 5, UNSIGNED, &[0, 1, 2]),
    ] {
        let mut network = network(Policy::Threshold, 4);
        let slot = name(&network, 0);
        let contested = call_name(&slot, place);
        let mut bodies = [
            signed(&mut network, &slot, &calls(0..3)),
            signed(&mut network, &contested, &Packing::Plain(loose(9))),
        ];
        bodies.rotate_left(usurper_first.into());
        for body in bodies {
            force(&mut network, &body);
            network.run_for(SECONDS);
            assert_eq!(answer(&mut network, LAST, &contested), expected);
            network.crash(LAST);
            network.start(LAST);
            network.settle();
        }
        assert_eq!(answer(&mut network, LAST, &contested), expected);
        let logged = Vec::from_iter(logged.iter().copied().map(valid));
        assert_eq!(log(&mut network, LAST), logged);
    }
}

#[test]
fn receivers_that_have_forgotten_a_name_overwrite_it_at_no_other() {
    let mut network = network_at(RosterVersion::V1, Settings::default());
    let backups = [1, 2, 3].map(|n| (MemberId(n), network.store(MemberId(n)).backup()));
    let slot = name(&network, 0);
    let usurper = signed(
        &mut network,
        &call_name(&slot, 1),
        &Packing::Plain(loose(9)),
    );
    hand(&mut network, &usurper);
    for member in network.roster().ids().iter() {
        network.engine(member).collect_acknowledgements();
    }
    network.run_for(SECONDS);
    move_without_lists(&mut network);
    for (member, backup) in backups {
        network.crash(member);
        *network.store(member) = backup;
    }
    (1..4).for_each(|member| network.start(MemberId(member)));
    // What the last receiver still has to say about the name would remind them.
    withhold(&mut network, LAST, |message| match message {
        Message::Ready(slot, _) | Message::ReadyOpening(slot, _) => slot.counter > 0,
        other => other.is_testimony(),
    });
    let shared = signed(&mut network, &slot, &calls(0..3));
    hand(&mut network, &shared);
    assert_eq!(log(&mut network, PRESENTER), [0, 1, 2].map(valid));
    assert_eq!(log(&mut network, LAST), [9, 0, 2].map(valid));
}

#[test]
fn a_store_that_has_signed_or_voted_on_a_shared_slot_refuses_version_1() {
    let mut network = network(Policy::Sealed, 4);
    let old = Arc::new(Roster::clone(network.roster()).with_version(RosterVersion::V1));
    let open = |network: &mut Network, member| {
        let (store, entropy) = (network.store(member).backup(), SeededEntropy::new(1));
        let (settings, now) = (Settings::default(), Now::default());
        Engine::open(
            old.clone(),
            member,
            settings,
            Box::new(store),
            Box::new(entropy),
            now,
        )
        .err()
    };
    share(&mut network, 0..1);
    assert!(open(&mut network, SIGNER).is_none() && open(&mut network, LAST).is_none());
    withhold(&mut network, LAST, |m| matches!(m, Message::Share(..)));
    let undecided = share(&mut network, 1..3);
    assert_eq!(network.verdicts(&undecided[0].header.slot), [None; 5]);
    for member in network.roster().ids().iter() {
        let refusal = open(&mut network, member);
        assert!(matches!(refusal, Some(OpenError::NeedsVersion2)));
    }
}

#[test]
fn one_calls_damaged_document_is_fetched_again_and_the_others_stay_readable() {
    let mut network = network(Policy::Sealed, 4);
    let calls = share(&mut network, 0..3);
    for member in [SIGNER, PRESENTER, LAST] {
        let changed = [0, 7, 2].map(content).concat();
        network.store(member).overwrite_payloads(&changed);
        for (number, envelope) in calls.iter().enumerate() {
            let entry = network.entry(member, &envelope.header.slot).unwrap();
            let payload = network.engine(member).documents(&entry).unwrap().unwrap();
            let bytes = network.document(member, &envelope.header.slot).unwrap();
            assert_eq!(
                payload.check(0).unwrap().update(&bytes).is_ok(),
                number != 1
            );
        }
        let damaged = &calls[1].header.slot;
        network.engine(member).report_damage(damaged).unwrap();
        network.run_for(A_WHILE);
        assert_eq!(network.document(member, damaged), Some(content(1)));
        assert_eq!(damage_reports(&network, member), [1, 1]);
    }
    assert_nobody_blamed(&network);
}

/// Call 1, for "pay 100" in this file.
fn call_on(file: Payload) -> SignRequest {
    let mut request = call(1);
    (request.documents[0].length, request.payload) = (file.length(), file);
    request
}

#[test]
fn a_damaged_upload_fails_alone() {
    let (mut network, file) = (network(Policy::Sealed, 4), Rotting::default());
    let fresh = network.engine(SIGNER).fingerprinter();
    let mut hasher = fresh.clone();
    hasher.update(b"pay 100");
    let upload = Payload::new(file.clone()).expecting(fresh.into(), [hasher.finish()].into());
    file.rot();
    let ids = [call(0), call_on(upload), call(2)].map(|call| network.submit(SIGNER, call));
    network.run_for(SECONDS);
    assert_eq!(network.signed(SIGNER, ids[1]), Some(Err(Refusal::Damaged)));
    for member in [SIGNER, LAST] {
        assert_eq!(log(&mut network, member), [0, 2].map(valid));
    }
}

#[test]
fn a_retry_of_the_damaged_call_mends_a_shared_slot_of_which_the_signer_has_the_only_copy() {
    let (mut network, file) = (network(Policy::Sealed, 4), Rotting::default());
    withhold(&mut network, SIGNER, |m| matches!(m, Message::Body(..)));
    let calls = [call(0), call_on(Payload::new(file.clone())), call(2)];
    let ids = calls.map(|call| network.submit(SIGNER, call));
    network.run_for(SECONDS);
    let first = network.signed(SIGNER, ids[0]).unwrap().unwrap();
    file.rot();
    network.tamper(SIGNER, None);
    network.connect(SIGNER, PRESENTER);
    for (retry, damaged) in [
        (call(2), vec![slot_of(&first)]),
        (call_on(Payload::new(b"pay 100".to_vec())), Vec::new()),
    ] {
        network.run_for(A_WHILE);
        assert_eq!(progress(&mut network, SIGNER, &first).stage, Stage::NoCopy);
        network.submit(SIGNER, retry);
        network.run_for(A_WHILE);
        assert_eq!(network.engine(SIGNER).damaged(), damaged);
    }
    assert_eq!(log(&mut network, LAST), [0, 1, 2].map(valid));
    assert_nobody_blamed(&network);
}

#[test]
fn events_that_do_not_fit_one_flush_follow_in_order_and_before_newer_ones() {
    let (mut network, half) = (network(Policy::Threshold, 4), MAX_DOCUMENTS / 2);
    let bodies = [(0, half), (1, half), (2, half), (3, 2)].map(|(counter, count)| {
        let slot = name(&network, counter);
        signed(&mut network, &slot, &calls(0..count))
    });
    let announced = |network: &Network| {
        Vec::from_iter(network.events(LAST).iter().filter_map(|event| match event {
            Event::Recorded(entry) => Some(entry.sequence as usize),
            _ => None,
        }))
    };
    // The liars' links are to have key in stock, so that their votes arrive together.
    network.run_for(SECONDS);
    bodies[..3]
        .iter()
        .for_each(|body| force(&mut network, body));
    while announced(&network).is_empty() {
        assert!(network.round());
    }
    let decided = ledger::page(network.store(LAST), Page::Before(u64::MAX), 1).unwrap();
    assert_eq!(
        (announced(&network).len(), decided[0].sequence as usize),
        (2 * half, 3 * half)
    );
    force(&mut network, &bodies[3]);
    network.run_for(SECONDS);
    assert!(announced(&network).into_iter().eq(1..=3 * half + 2));
}
