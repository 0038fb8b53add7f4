//! Members that get their history from the others.

use ers_core::{
    CannotAsk, Goal, MAX_DOCUMENTS, Matter, MemberSet, Opinion, Parameters, Payload, RequestId,
    SlotName, SurveyReport, maintenance,
    store::{Store, Table},
    testnet::{
        Answer, Bookmark, MemoryStore, Packing, Question, QuestionId, SeededEntropy, SlotId,
        Statement,
    },
};

use super::{
    packing::{hand, loose, name, signed},
    *,
};

const P2: MemberId = MemberId(2);
const P3: MemberId = MemberId(3);

fn sync_goal() -> Goal {
    Goal::Sync { waive: Vec::new() }
}

/// Afterwards nobody repeats a decided slot to a member that has lost it.
fn acknowledge(network: &mut Network) {
    for member in network.roster().ids().iter() {
        network.engine(member).collect_acknowledgements();
    }
    network.run_for(SECONDS);
}

fn wipe(network: &mut Network, member: MemberId) {
    network.crash(member);
    *network.store(member) = MemoryStore::default();
    network.start(member);
    network.run_for(SECONDS);
}

fn survey(network: &mut Network, member: MemberId, goal: Goal) -> SurveyReport {
    network
        .engine(member)
        .start_survey(goal, MemberSet::default())
        .unwrap();
    network.run_for(A_WHILE);
    let (report, running) = network.engine(member).survey().unwrap();
    assert!(report.finished && !running);
    report.clone()
}

fn found(report: &SurveyReport) -> Vec<(Matter, Vec<u8>)> {
    let members = |members: MemberSet| members.iter().map(|member| member.0).collect();
    report
        .findings
        .iter()
        .map(|f| (f.matter, members(f.members)))
        .collect()
}

fn witnesses(network: &mut Network, member: MemberId, slot: &SlotName) -> (Vec<String>, bool) {
    let entry = network.entry(member, slot).unwrap();
    let mark = entry.witnessed().unwrap();
    (
        mark.by.iter().map(|name| name.to_string()).collect(),
        mark.waived,
    )
}

fn prune(network: &mut Network, member: MemberId) {
    let roster = network.roster().clone();
    let store = network.engine(member).store();
    assert!(
        maintenance::prune(store, &roster, 0, ers_core::Timestamp(u64::MAX), true)
            .unwrap()
            .signatures
            > 0
    );
}

fn ask(network: &mut Network, member: MemberId, envelope: &Arc<Envelope>, file: &[u8]) -> Opinion {
    let file = Payload::new(file.to_vec());
    network
        .engine(member)
        .ask(RequestId(0), envelope.clone(), file, false)
        .unwrap();
    network.run_for(A_WHILE);
    let opinion = |event: &Event| match event {
        Event::Asked(_, opinion) => Some(opinion.clone()),
        _ => None,
    };
    network
        .events(member)
        .iter()
        .rev()
        .find_map(opinion)
        .unwrap()
}

/// From now on `liar` offers other bytes for all documents, and agrees with whatever it is shown.
fn forge_documents(network: &mut Network, liar: MemberId) {
    let tamper = |engine: &mut ers_core::Engine, peer, mut parcel: ers_core::testnet::Parcel| {
        let (id, answer) = match &parcel.message {
            Message::Attest(id, _) => (*id, Answer::Unable(Vec::new())),
            Message::Answer(id, _, text) => (*id, Answer::decode(text).unwrap()),
            _ => return vec![parcel],
        };
        let answer = match answer {
            Answer::Compared(answers) => Answer::Compared(vec![true; answers.len()]),
            Answer::Checked(ers_core::testnet::Testimony::Matched(word, _)) => {
                Answer::Checked(ers_core::testnet::Testimony::Matched(word, vec![0]))
            }
            other => other,
        };
        if let Some((payload, digest)) = &mut parcel.payload {
            *payload = Payload::new(vec![b'!'; payload.length() as usize]);
            *digest = engine.link_digest(peer, payload).unwrap();
        }
        parcel.message = Message::Answer(id, parcel.payload.is_some(), answer.encode());
        vec![parcel]
    };
    network.tamper(liar, Some(Box::new(tamper)));
}

#[test]
fn a_wiped_member_gets_verdicts_and_documents_back_for_a_few_key_bits_each() {
    for policy in [Policy::Sealed, Policy::Threshold, Policy::Paper] {
        let mut network = network(policy, 4);
        let documents = numbered(1500);
        let mut envelopes = send_all(&mut network, &documents[..20]);
        let ids = Vec::from_iter(documents[20..].iter().map(|document| {
            let mut request = Network::request(PRESENTER, document);
            (request.send, request.share) = (true, true);
            network.submit(SIGNER, request)
        }));
        network.run_for(A_WHILE);
        envelopes.extend(
            ids.into_iter()
                .map(|id| network.signed(SIGNER, id).unwrap().unwrap()),
        );
        acknowledge(&mut network);
        wipe(&mut network, LAST);
        let before = used_bits(&mut network, LAST);

        let report = survey(&mut network, LAST, sync_goal());
        assert_eq!((report.verdicts as usize, found(&report)), (1500, vec![]));
        let bits = used_bits(&mut network, LAST) - before;
        assert!(bits < 5 * 1500, "{policy}: {bits}");
        network.crash(LAST);
        network.start(LAST);
        for (envelope, document) in envelopes.iter().zip(&documents) {
            let entry = network.entry(LAST, &envelope.header.slot).unwrap();
            let mut content = network.engine(LAST).fingerprinter();
            content.update(document);
            assert!(
                entry.verdict == VALID
                    && entry.envelope == *envelope
                    && entry.holds(0, &content.finish())
            );
            assert_eq!(
                network.document(LAST, &envelope.header.slot).as_ref(),
                Some(document)
            );
        }
        assert_eq!(survey(&mut network, LAST, sync_goal()).verdicts, 0);
        assert_eq!(
            found(&survey(&mut network, LAST, Goal::Audit { repair: false })),
            []
        );
        assert_nobody_blamed(&network);
    }
}

/// A network with one signature that all have acknowledged.
fn settled(policy: Policy) -> (Network, Arc<Envelope>) {
    let mut network = network(policy, 4);
    let envelope = send(&mut network, b"the will");
    acknowledge(&mut network);
    (network, envelope)
}

#[test]
fn under_sealed_all_other_receivers_cannot_forge_even_if_the_signer_is_wiped() {
    let (mut network, envelope) = settled(Policy::Sealed);
    let slot = &envelope.header.slot;
    for liar in [PRESENTER, P2, P3] {
        forge_documents(&mut network, liar);
    }
    prune(&mut network, SIGNER);
    wipe(&mut network, LAST);
    assert!(matches!(
        ask(&mut network, LAST, &envelope, b"!!!!!!!!"),
        Opinion::NoSigner(_)
    ));
    let report = survey(&mut network, LAST, sync_goal());
    assert_eq!(
        found(&report),
        [(Matter::UnvouchedDocuments, vec![1, 2, 3])]
    );
    assert!(!network.entry(LAST, slot).unwrap().can_check());

    wipe(&mut network, SIGNER);
    wipe(&mut network, LAST);
    for member in [SIGNER, LAST] {
        let report = survey(&mut network, member, sync_goal());
        assert_eq!(found(&report), [(Matter::NeedsSigner, vec![1, 2, 3])]);
        assert!(network.entry(member, slot).is_none());
    }
}

#[test]
fn a_signer_that_got_its_entry_from_witnesses_gives_no_word_for_it() {
    let (mut network, envelope) = settled(Policy::Sealed);
    wipe(&mut network, SIGNER);
    let waive = vec![envelope.header.slot.signer.clone()];
    survey(&mut network, SIGNER, Goal::Sync { waive });
    let (by, waived) = witnesses(&mut network, SIGNER, &envelope.header.slot);
    assert!(waived && by == ["p1", "p2", "p3", "p4"]);
    wipe(&mut network, LAST);
    assert_eq!(
        found(&survey(&mut network, LAST, sync_goal())),
        [(Matter::NeedsSigner, vec![1, 2, 3])]
    );
}

#[test]
fn a_liars_copy_is_passed_over_for_the_next() {
    let (mut network, envelope) = settled(Policy::Threshold);
    prune(&mut network, SIGNER);
    prune(&mut network, P3);
    forge_documents(&mut network, PRESENTER);
    wipe(&mut network, LAST);
    assert_eq!(found(&survey(&mut network, LAST, sync_goal())), []);
    assert_eq!(
        network.document(LAST, &envelope.header.slot).unwrap(),
        b"the will"
    );
}

#[test]
fn where_all_have_pruned_the_verdict_comes_back_and_a_file_can_be_put_to_them() {
    let (mut network, envelope) = settled(Policy::Sealed);
    for member in [SIGNER, PRESENTER, P2, P3] {
        prune(&mut network, member);
    }
    wipe(&mut network, LAST);
    assert_eq!(
        progress(&mut network, LAST, &envelope).stage,
        Stage::DecidedElsewhere
    );
    let report = survey(&mut network, LAST, sync_goal());
    assert_eq!(
        (report.verdicts, report.without_documents, found(&report)),
        (1, 1, vec![])
    );
    let entry = network.entry(LAST, &envelope.header.slot).unwrap();
    assert!(entry.verdict == VALID && !entry.can_check());
    for (file, expected) in [(b"the will", &[0][..]), (b"the bill", &[])] {
        let opinion = ask(&mut network, LAST, &envelope, file);
        assert!(
            matches!(&opinion, Opinion::Signed { places, .. } if places == expected),
            "{opinion:?}"
        );
    }
    let mut other = Envelope::clone(&envelope);
    other.header.comment = "and more".to_owned();
    assert!(matches!(
        ask(&mut network, LAST, &Arc::new(other), b"the will"),
        Opinion::Other(_)
    ));
}

#[test]
fn documents_that_come_later_complete_an_entry() {
    let (mut network, envelope) = settled(Policy::Threshold);
    for member in [SIGNER, PRESENTER, P2] {
        prune(&mut network, member);
    }
    network.crash(P3);
    wipe(&mut network, LAST);
    let report = survey(&mut network, LAST, sync_goal());
    assert_eq!(
        (report.without_documents, report.silent),
        (1, MemberSet::from_iter([P3]))
    );
    network.start(P3);
    survey(&mut network, LAST, sync_goal());
    assert_eq!(
        network.document(LAST, &envelope.header.slot).unwrap(),
        b"the will"
    );
    assert_eq!(network.store(LAST).rows(Table::Journal), 1);
}

#[test]
fn an_audit_names_what_each_side_lacks_and_a_liar() {
    let (mut network, _) = settled(Policy::Sealed);
    wipe(&mut network, LAST);
    let audit = Goal::Audit { repair: false };
    assert_eq!(
        found(&survey(&mut network, LAST, audit.clone())),
        [(Matter::LackedHere, vec![0, 1, 2, 3])]
    );
    answer_with(&mut network, P3, |answer| {
        if let Answer::Statements(said) = answer
            && let Statement::Entry(entry) = &mut said[0]
        {
            entry.word.verdict = Some(Verdict::Invalid);
        }
    });
    let expected = [(Matter::Conflict, vec![3]), (Matter::LackedThere, vec![4])];
    assert_eq!(found(&survey(&mut network, P2, audit)), expected);
}

#[test]
fn a_restored_member_counts_among_the_t_until_it_has_heard_the_lists() {
    let (mut network, _) = settled(Policy::Threshold);
    assert!(network.engine(LAST).unheard().is_empty());
    network.crash(P3);
    network.crash(LAST);
    maintenance::void_undecided(network.store(LAST), &mut SeededEntropy::new(1)).unwrap();
    network.start(LAST);
    network.run_for(A_WHILE);
    assert_eq!(network.engine(LAST).unheard(), MemberSet::from_iter([P3]));
    network.start(P3);
    network.run_for(SECONDS);
    network.crash(LAST);
    network.start(LAST);
    assert!(network.engine(LAST).unheard().is_empty());
}

#[test]
fn two_restored_receivers_decide_a_name_again_only_under_version_1() {
    for version in VERSIONS {
        let roster =
            Roster::clone(&roster(terms(Policy::Threshold), 4).unwrap()).with_version(version);
        let mut network = Network::new(Arc::new(roster), Settings::default(), 7);
        let (name, backups) = (
            name(&network, 0),
            [P2, P3].map(|m| (m, network.store(m).backup())),
        );
        let first = signed(&mut network, &name, &Packing::Plain(loose(1)));
        hand(&mut network, &first);
        assert_eq!(network.verdicts(&name)[1..], [VALID; 4]);
        acknowledge(&mut network);
        // The two liars forget on purpose, and neither ask for a list nor give one.
        for liar in [SIGNER, PRESENTER] {
            withhold(&mut network, liar, Message::is_testimony);
            wipe(&mut network, liar);
        }
        for (member, mut backup) in backups {
            network.crash(member);
            maintenance::void_undecided(&mut backup, &mut SeededEntropy::new(member.0.into()))
                .unwrap();
            *network.store(member) = backup;
            network.start(member);
        }
        let second = signed(&mut network, &name, &Packing::Plain(loose(2)));
        hand(&mut network, &second);
        let again = network
            .entry(P2, &name)
            .is_some_and(|entry| entry.envelope == second.0);
        assert_eq!(again, version == RosterVersion::V1);
        if !again {
            assert_eq!(
                progress(&mut network, P2, &second.0).stage,
                Stage::DecidedElsewhere
            );
        }
    }
}

#[test]
fn a_witnessed_name_is_still_decided_by_the_node_itself() {
    let mut network = network(Policy::Threshold, 4);
    let votes = |message: &Message| {
        !message.is_testimony()
            && message
                .slot(&roster(Terms::default(), 4).unwrap())
                .is_some()
    };
    let others = network.roster().ids().without(LAST);
    for member in others.iter() {
        let deaf = move |_: &mut _, peer, parcel: ers_core::testnet::Parcel| {
            Vec::from_iter((peer != LAST || !votes(&parcel.message)).then_some(parcel))
        };
        network.tamper(member, Some(Box::new(deaf)));
    }
    let envelope = send(&mut network, b"the will");
    assert_eq!(survey(&mut network, LAST, sync_goal()).verdicts, 1);
    for member in others.iter() {
        network.tamper(member, None);
        network.disconnect(member, LAST);
        network.connect(member, LAST);
    }
    network.run_for(A_WHILE);
    let entry = network.entry(LAST, &envelope.header.slot).unwrap();
    assert!(entry.verdict == VALID && entry.witnessed().is_none());
    assert_eq!(
        (
            network.store(LAST).rows(Table::Journal),
            network.store(LAST).payloads()
        ),
        (1, 1)
    );
}

#[test]
fn a_list_that_names_unused_slots_costs_the_signer_only_a_new_run() {
    let (mut network, first) = settled(Policy::Sealed);
    let run = SlotName {
        counter: 0,
        ..first.header.slot.clone()
    };
    answer_with(&mut network, P2, move |answer| {
        if let Answer::Names(page) = answer {
            page.decided.push((run.clone(), u64::MAX));
        }
    });
    wipe(&mut network, P3);
    wipe(&mut network, LAST);
    send_soon(&mut network, b"dealt before the warning, perhaps");
    let later = send_soon(&mut network, b"later");
    assert_ne!(later.header.slot.run, first.header.slot.run);
    assert_valid_everywhere(&mut network, &later);
}

#[test]
fn questions_are_answered_at_a_limited_rate_and_nonsense_is_blamed() {
    let (mut network, _) = settled(Policy::Sealed);
    let answers = std::rc::Rc::new(std::cell::Cell::new(0));
    let counter = answers.clone();
    answer_with(&mut network, P2, move |_| counter.set(counter.get() + 1));
    for id in 0..1000 {
        let question = Message::Question(QuestionId(id), false, Question::List(0).encode());
        network.engine(LAST).inject(P2, question.into());
        network.run_for(Duration::from_micros(100));
    }
    assert!((1..=21).contains(&answers.get()), "{}", answers.get());
    network.run_for(SECONDS);
    network.engine(LAST).inject(
        P2,
        Message::Question(QuestionId(0), false, vec![255]).into(),
    );
    network.run_for(SECONDS);
    assert_eq!(faults(&network, P2), [(LAST, Fault::Malformed)]);
}

#[test]
fn under_version_1_nobody_is_asked() {
    let mut network = network_at(RosterVersion::V1, Settings::default());
    let envelope = send(&mut network, b"old");
    let engine = network.engine(LAST);
    assert_eq!(
        engine.start_survey(sync_goal(), MemberSet::default()),
        Err(CannotAsk::Version1)
    );
    let slot = SlotId::of(&envelope.header.slot, engine.roster()).unwrap();
    for message in [
        Message::Question(QuestionId(1), false, Question::List(0).encode()),
        Message::Taken(slot),
    ] {
        engine.inject(SIGNER, message.into());
    }
    let report = survey(&mut network, LAST, Goal::Audit { repair: false });
    assert_eq!((report.bytes, report.silent.len()), (3, 4));
    assert_eq!(faults(&network, SIGNER), [(LAST, Fault::Malformed); 2]);
}

#[test]
fn the_default_epsilon_has_room_for_witnesses_in_every_network() {
    for (policy, least) in [(Policy::Sealed, 2), (Policy::Threshold, 4)] {
        for receivers in least..=255 {
            let bound = Parameters::new(&terms(policy), receivers)
                .unwrap()
                .error_bound();
            assert!(
                bound.witnesses > 0.0 && bound.total() <= 1e-10,
                "{policy} {receivers}"
            );
        }
    }
}

/// From now on `liar` changes each of its answers.
fn answer_with(
    network: &mut Network,
    liar: MemberId,
    mut change: impl FnMut(&mut Answer) + 'static,
) {
    let tamper = move |_: &mut _, _, mut parcel: ers_core::testnet::Parcel| {
        if let Message::Answer(_, _, text) = &mut parcel.message {
            let mut answer = Answer::decode(text).unwrap();
            change(&mut answer);
            *text = answer.encode();
        }
        vec![parcel]
    };
    network.tamper(liar, Some(Box::new(tamper)));
}

#[test]
fn a_list_that_is_too_long_only_by_hearsay_still_counts() {
    let (mut network, envelope) = settled(Policy::Threshold);
    let (name, mut pages) = (envelope.header.slot.clone(), 0_u8);
    answer_with(&mut network, SIGNER, move |answer| {
        if let Answer::Names(page) = answer {
            pages += 1;
            page.decided = vec![(name.clone(), 0); MAX_DOCUMENTS];
            page.next = Some(Bookmark {
                table: 3,
                key: vec![pages],
            });
        }
    });
    wipe(&mut network, LAST);
    network.run_for(A_WHILE);
    assert!(network.engine(LAST).unheard().is_empty());
    assert_nobody_blamed(&network);
}

#[test]
fn a_signer_cannot_take_a_signature_back_by_listing_it() {
    let mut network = network_at(RosterVersion::V1, Settings::default());
    let envelope = network.sign(SIGNER, PRESENTER, b"the will").unwrap();
    let name = envelope.header.slot.clone();
    answer_with(&mut network, SIGNER, move |answer| {
        if let Answer::Names(page) = answer {
            page.decided.push((name.clone(), name.counter));
        }
    });
    network.restart_under(Arc::new(
        Roster::clone(network.roster()).with_version(RosterVersion::V2),
    ));
    network.run_for(SECONDS);
    network.present(&envelope, b"the will").unwrap();
    assert_valid_everywhere(&mut network, &envelope);
}

#[test]
fn votes_that_a_restore_has_voided_are_still_listed() {
    let mut network = network(Policy::Sealed, 4);
    let envelope = network.sign(SIGNER, PRESENTER, b"the will").unwrap();
    network.crash(LAST);
    network.present(&envelope, b"the will").unwrap();
    network.crash(P2);
    maintenance::void_undecided(network.store(P2), &mut SeededEntropy::new(1)).unwrap();
    network.start(P2);
    let listed = std::rc::Rc::new(std::cell::RefCell::new(Vec::new()));
    let seen = listed.clone();
    answer_with(&mut network, P2, move |answer| {
        if let Answer::Names(page) = answer {
            seen.borrow_mut().clone_from(&page.voted);
        }
    });
    wipe(&mut network, LAST);
    assert_eq!(
        *listed.borrow(),
        std::slice::from_ref(&envelope.header.slot)
    );
}

#[test]
fn one_liar_neither_makes_all_later_members_nor_has_all_asked_about_each_entry() {
    let mut network = network(Policy::Threshold, 4);
    let envelopes = send_all(&mut network, &numbered(60));
    acknowledge(&mut network);
    let all = network.roster().ids();
    answer_with(&mut network, P3, move |answer| {
        if let Answer::Statements(said) = answer {
            said.truncate(1);
            if let Statement::Entry(entry) = &mut said[0] {
                entry.later = all;
            }
        }
    });
    wipe(&mut network, LAST);
    let report = survey(&mut network, LAST, sync_goal());
    assert_eq!(
        (report.verdicts, report.silent),
        (60, MemberSet::from_iter([P3]))
    );
    network.tamper(P3, None);
    wipe(&mut network, P2);
    assert!(survey(&mut network, P2, sync_goal()).withheld.is_empty());
    assert!(
        envelopes
            .iter()
            .all(|e| network.document(P2, &e.header.slot).is_some())
    );
}

#[test]
fn a_header_that_no_frame_holds_is_put_to_nobody() {
    let (mut network, envelope) = settled(Policy::Sealed);
    let mut huge = Envelope::clone(&envelope);
    huge.header.comment = "x".repeat(3 << 20);
    let asked = network.engine(LAST).ask(
        RequestId(0),
        Arc::new(huge),
        Payload::new(vec![0; 8]),
        false,
    );
    assert_eq!(asked, Err(CannotAsk::TooLarge));
}

#[test]
fn a_signers_own_entry_gets_a_missed_verdict_as_witnessed_and_keeps_its_word() {
    let mut network = network(Policy::Sealed, 4);
    let envelope = network.sign(SIGNER, PRESENTER, b"the will").unwrap();
    let backup = network.store(SIGNER).backup();
    network.present(&envelope, b"the will").unwrap();
    acknowledge(&mut network);
    network.crash(SIGNER);
    *network.store(SIGNER) = backup;
    // A new roster ends the wait for reports.
    let store = network.store(SIGNER);
    for (key, _) in store.scan(Table::Awaiting, &[], 9).unwrap() {
        store.delete(Table::Awaiting, &key).unwrap();
    }
    store.commit(true).unwrap();
    network.start(SIGNER);
    assert_eq!(survey(&mut network, SIGNER, sync_goal()).verdicts, 1);
    assert_eq!(
        witnesses(&mut network, SIGNER, &envelope.header.slot)
            .0
            .len(),
        4
    );
    wipe(&mut network, LAST);
    assert_eq!(found(&survey(&mut network, LAST, sync_goal())), []);
    assert_eq!(
        network.document(LAST, &envelope.header.slot).unwrap(),
        b"the will"
    );
}
