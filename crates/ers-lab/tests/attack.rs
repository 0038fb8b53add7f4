//! Each attack succeeds where it must, fails where it must, and keeps to the valid bounds.

use ers_lab::attack::{Attack, Options, Report};
use ers_lab::{Error, Protocol};

const REPAIRED: [Protocol; 2] = [Protocol::Ers, Protocol::ErsThreshold];

fn options(trials: u64, receivers: Option<usize>) -> Options {
    let mut options = Options::default();
    (options.trials, options.receivers) = (Some(trials), receivers);
    options
}

fn mount(attack: Attack, protocol: Protocol, trials: u64, receivers: Option<usize>) -> Report {
    attack.mount(protocol, &options(trials, receivers)).unwrap()
}

fn assert_seen_within_bound(report: &Report) {
    assert!(report.successes > 0, "{report:?}");
    assert!(
        report.bound.value() < 1.0 && report.exceeded.is_empty(),
        "{report:?}"
    );
}

fn assert_rate(report: &Report, expected: f64) {
    let [low, high] = report.interval;
    assert!(
        (low..high).contains(&expected),
        "{expected} is outside {report:?}"
    );
}

#[test]
fn both_flaws_break_the_published_protocol_and_neither_repair() {
    for attack in [Attack::ForgedOpening, Attack::ShiftedKey] {
        for receivers in [2, 4, 7] {
            let report = mount(attack, Protocol::ErsPaper, 3, Some(receivers));
            assert_eq!(
                (report.successes, report.exceeded.len()),
                (3, 1),
                "{report:?}"
            );
            assert_eq!(
                mount(attack, Protocol::Ers, 3, Some(receivers)).successes,
                0
            );
        }
        for receivers in [4, 7] {
            assert_eq!(
                mount(attack, Protocol::ErsThreshold, 3, Some(receivers)).successes,
                0
            );
        }
    }
}

#[test]
fn equivocation_splits_only_amiri() {
    let report = mount(Attack::Equivocation, Protocol::Amiri, 2, None);
    assert_eq!((report.receivers, report.successes), (5, 2));
    for protocol in REPAIRED.into_iter().chain([Protocol::ErsPaper]) {
        for receivers in [4, 5, 7] {
            assert_eq!(
                mount(Attack::Equivocation, protocol, 10, Some(receivers)).successes,
                0
            );
        }
    }
}

#[test]
fn a_reused_polynomial_is_a_certain_forgery() {
    assert_eq!(
        mount(Attack::ReusedPolynomial, Protocol::Yin, 50, None).successes,
        50
    );
}

#[test]
fn attacks_on_a_toeplitz_hash_win_once_for_each_factor() {
    for attack in [Attack::Forgery, Attack::Repudiation] {
        let report = mount(attack, Protocol::Yin, 2000, None);
        assert_seen_within_bound(&report);
        assert_rate(&report, 42.0 / 335.0);
    }
}

#[test]
fn garcia_cid_is_forged_within_its_bound_and_repudiated_at_it() {
    assert_seen_within_bound(&mount(Attack::Forgery, Protocol::GarciaCid, 500, None));
    let report = mount(Attack::Repudiation, Protocol::GarciaCid, 1000, None);
    assert_rate(&report, (4.0 * 3.0 * 2.0) / (8.0 * 7.0 * 6.0));
    assert_rate(&report, report.bound.value());
}

#[test]
fn amiri_is_forged_and_repudiated_within_its_bounds() {
    for receivers in [2, 4, 5] {
        assert_seen_within_bound(&mount(
            Attack::Forgery,
            Protocol::Amiri,
            500,
            Some(receivers),
        ));
    }
    assert_seen_within_bound(&mount(Attack::Repudiation, Protocol::Amiri, 500, None));
    assert!(mount(Attack::Repudiation, Protocol::Amiri, 300, Some(4)).successes > 0);
}

#[test]
fn the_dispute_forgery_exceeds_the_printed_bound_but_not_the_corrected_one() {
    let report = mount(Attack::DisputeForgery, Protocol::Amiri, 1000, None);
    assert_eq!(report.exceeded, ["p_attack of Lemma III.6 as printed"]);
    assert!(report.interval[1] < report.bound.value(), "{report:?}");
}

#[test]
fn every_ers_policy_is_forged_by_luck_within_its_bound() {
    for protocol in REPAIRED.into_iter().chain([Protocol::ErsPaper]) {
        assert_seen_within_bound(&mount(Attack::Forgery, protocol, 300, None));
    }
}

#[test]
fn every_ers_policy_is_split_by_a_forged_tag_within_its_bound() {
    for protocol in REPAIRED {
        assert_seen_within_bound(&mount(Attack::Repudiation, protocol, 300, None));
    }
    let report = mount(Attack::Repudiation, Protocol::ErsPaper, 500, None);
    assert_seen_within_bound(&report);
    assert_rate(&report, 42.0 / 335.0);
}

#[test]
fn a_seed_fixes_the_count() {
    let count = |seed| {
        let mut options = options(300, None);
        options.seed = seed;
        Attack::Forgery
            .mount(Protocol::Yin, &options)
            .unwrap()
            .successes
    };
    assert_eq!(count(1), count(1));
    assert!((2..6).any(|seed| count(seed) != count(1)));
}

#[test]
fn attacks_that_make_no_sense_are_refused() {
    let refusal = |attack: Attack, protocol, trials, receivers| {
        attack
            .mount(protocol, &options(trials, receivers))
            .unwrap_err()
    };
    let error = refusal(Attack::DisputeForgery, Protocol::Yin, 1, None);
    assert_eq!(error.hint(), "it applies to amiri");
    assert!(matches!(
        refusal(Attack::Forgery, Protocol::Yin, 0, None),
        Error::OutOfRange { .. }
    ));
    for (attack, receivers) in [(Attack::Equivocation, 3), (Attack::Forgery, 102)] {
        assert!(matches!(
            refusal(attack, Protocol::Amiri, 1, Some(receivers)),
            Error::Receivers { .. }
        ));
    }
}
