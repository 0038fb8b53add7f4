//! Honest runs: every receiver accepts, and the key drawn is the formula's.

use ers_lab::plan::{Request, plan};
use ers_lab::run::{Run, Setup};
use ers_lab::{Error, Protocol, Verdict};

fn run_at(protocol: Protocol, bytes: usize, receivers: usize, epsilon: f64) -> Run {
    let document: Vec<u8> = (0..bytes).map(|i| (7 * i + 1) as u8).collect();
    let setup = Setup::new(protocol, bytes as u64, receivers, epsilon).unwrap();
    let run = setup.run(&document, 1).unwrap();
    let verdicts: Vec<_> = run
        .observed
        .verdicts
        .iter()
        .map(|(_, &verdict)| verdict)
        .collect();
    assert_eq!(verdicts, vec![Verdict::Valid; receivers], "{protocol}");
    let explained: i64 = run.observed.differences.iter().map(|(_, bits)| bits).sum();
    assert_eq!(
        run.key_bits as i64,
        run.formula_key_bits as i64 + explained,
        "{run:?}"
    );
    run
}

fn run(protocol: Protocol, bytes: usize, receivers: usize) -> Run {
    run_at(protocol, bytes, receivers, 1e-10)
}

#[test]
fn a_megabit_costs_exactly_what_the_table_says() {
    for (protocol, receivers, key_bits, signature_bits) in [
        (Protocol::Yin, 2, 443, 112),
        (Protocol::ErsPaper, 2, 413, 174),
        (Protocol::ErsPaper, 4, 2283, 174),
        (Protocol::ErsPaper, 5, 2998, 174),
        (Protocol::ErsPaper, 10, 6573, 174),
    ] {
        let run = run(protocol, 125_000, receivers);
        assert_eq!(
            (run.key_bits, run.formula_key_bits),
            (key_bits, key_bits),
            "{protocol}"
        );
        assert_eq!(run.observed.signature_bits, signature_bits, "{protocol}");
    }
}

#[test]
fn garcia_cid_only_rounds_its_positions_up() {
    let run = run(Protocol::GarciaCid, 125_000, 2);
    // 48 positions take 6 bits each, where the formula counts log2(48).
    assert_eq!(
        (run.key_bits, run.formula_key_bits),
        (10_446 + 288 - 269, 10_446)
    );
    assert_eq!(run.observed.signature_bits, 6528);
}

#[test]
fn amiri_accepts_at_the_top_level_and_wins_the_vote() {
    for (receivers, l_max) in [(2, 1), (3, 1), (4, 0), (5, 1), (7, 2)] {
        let run = run_at(Protocol::Amiri, 100, receivers, 1e-3);
        let levels: Vec<_> = run
            .observed
            .levels
            .iter()
            .map(|(_, &level)| level)
            .collect();
        assert_eq!(levels, vec![l_max; receivers]);
        assert_eq!(run.observed.majority_vote, Some(Verdict::Valid));
    }
}

#[test]
fn amiri_draws_the_pads_of_both_directions() {
    let run = run(Protocol::Amiri, 125_000, 2);
    // k = 760 functions of 44 bits at positions of 11, and tags of 50 bits.
    assert_eq!(run.formula_key_bits, 108_704);
    assert_eq!(run.key_bits, 2 * 760 * 44 + 2 * 760 * (44 + 11) + 7 * 50);
    assert_eq!(run.observed.signature_bits, 6080);
}

#[test]
fn every_protocol_signs_short_and_empty_documents() {
    for &protocol in Protocol::ALL {
        for bytes in [0, 1, 13, 1000] {
            assert_eq!(
                run(protocol, bytes, protocol.default_receivers()).doc_bits,
                8 * bytes as u64
            );
        }
    }
}

#[test]
fn the_repaired_policies_spend_what_the_planner_predicts() {
    for (protocol, receivers) in [
        (Protocol::Ers, 2),
        (Protocol::Ers, 7),
        (Protocol::ErsThreshold, 4),
    ] {
        let run = run(protocol, 125_000, receivers);
        // Timing decides how many messages share a frame, so the planner gives both extremes.
        let plan = plan(protocol, &Request::new(1_000_000, receivers)).unwrap();
        let predicted = plan.batched.unwrap().key_bits.0..=plan.key_bits.0;
        assert!(predicted.contains(&(run.key_bits as f64)), "{run:?}");
    }
}

#[test]
fn short_link_tags_are_sometimes_drawn_again() {
    // At 12 bits, one element in 54 lies in a subfield, and this network has 45 links.
    let setup = Setup::new(Protocol::ErsPaper, 100, 10, 0.6).unwrap();
    let runs = Vec::from_iter((0..20).map(|seed| setup.run(&[0; 100], seed).unwrap()));
    let redrew = |run: &Run| {
        run.observed
            .differences
            .iter()
            .any(|(why, _)| why.contains("again"))
    };
    assert!(runs.iter().any(redrew));
    for run in runs {
        let explained: i64 = run.observed.differences.iter().map(|(_, bits)| bits).sum();
        assert_eq!(run.key_bits as i64, run.formula_key_bits as i64 + explained);
    }
}

#[test]
fn a_run_that_cannot_finish_is_refused_with_its_estimate() {
    let error = Setup::new(Protocol::Amiri, 1_000_000, 102, 1e-10).unwrap_err();
    assert!(matches!(error, Error::TooLarge { .. }));
    assert!(error.to_string().contains("hours"), "{error}");
    let error = Setup::new(Protocol::Yin, 5_000_000_000, 2, 1e-10).unwrap_err();
    assert!(error.to_string().contains("GB of memory"), "{error}");
}

#[test]
fn lengths_beyond_the_hash_families_are_refused() {
    for &protocol in Protocol::ALL {
        let refused = Setup::new(protocol, 100, protocol.default_receivers(), 1e-60);
        assert!(
            matches!(refused, Err(Error::Unreachable { .. })),
            "{protocol}"
        );
    }
}

#[test]
fn a_document_longer_than_planned_is_refused() {
    let setup = Setup::new(Protocol::Yin, 10, 2, 1e-10).unwrap();
    assert!(matches!(
        setup.run(&[0; 11], 1),
        Err(Error::OutOfRange { .. })
    ));
}
