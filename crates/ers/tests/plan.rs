//! `ers plan` as a user runs it.

pub mod common;

use common::{Ran, ers};
use serde_json::Value;

fn run(line: &str) -> Ran {
    Ran::of(ers().args(line.split(' ')))
}

fn json(line: &str) -> Value {
    run(&format!("{line} --json")).exits(0).json()
}

fn text(line: &str) -> String {
    run(line).exits(0).stdout
}

#[test]
fn a_plan_has_whole_lengths_unless_real_ones_are_asked_for() {
    let line = "plan --protocol ers-paper --doc-bits 125kB --receivers 2";
    let whole = json(line);
    assert_eq!(
        (&whole["key_bits"], &whole["signature_bits"]),
        (&413.into(), &174.into())
    );
    assert_eq!(
        whole["parameters"],
        serde_json::json!({ "b_H": 36, "b_auth": 55, "y": 138 })
    );
    assert!(whole["epsilon"].as_f64().unwrap() <= 1e-10);
    assert!(text(&format!("{line} --real")).contains("410.6 bits"));
}

#[test]
fn the_smallest_epsilon_survives_json() {
    let epsilon = json("plan --protocol garcia-cid --epsilon 1e-300")["epsilon"]
        .as_f64()
        .unwrap();
    assert!((1e-302..=1e-300).contains(&epsilon), "{epsilon}");
}

#[test]
fn without_a_protocol_all_stand_side_by_side() {
    let table = text("plan --receivers 2");
    for (protocol, key_bits) in [
        ("ers-paper", "413"),
        ("yin", "443"),
        ("garcia-cid", "10,446"),
        ("amiri", "108,704"),
    ] {
        assert!(
            table
                .lines()
                .any(|row| row.split_whitespace().take(2).eq([protocol, key_bits])),
            "{table}"
        );
    }
    assert!(
        table.contains("ers-threshold needs 4 to 255 receivers"),
        "{table}"
    );
    let all = json("plan --receivers 5");
    assert_eq!(all["plans"].as_array().unwrap().len(), 4);
    assert_eq!(
        all["refused"]["yin"],
        "yin needs exactly 2 receivers, not 5"
    );
}

#[test]
fn a_key_rate_gives_a_signature_rate_and_its_limit() {
    let line = "plan --protocol ers-paper --key-rate 7.15kbit/s";
    let plan = json(line);
    assert_eq!(
        (&plan["signatures_per_second"], &plan["limiting_link"]),
        (&10.0.into(), &"presenter-receiver".into())
    );
    assert!(
        text(line).contains("10.0 signatures a second, limited by the presenter-receiver link")
    );

    let plan = json("plan --protocol ers-threshold --key-rate 3000");
    let rate = |plan: &Value| plan["signatures_per_second"].as_f64().unwrap();
    assert!(rate(&plan["batched_throughput"]) > rate(&plan));
}

#[test]
fn impossible_requests_exit_2_with_the_reason() {
    for (line, reason) in [
        ("plan --protocol yin --receivers 3", "exactly 2 receivers"),
        ("plan --receivers 1", "2 to 255 receivers"),
        ("plan --epsilon 0", "epsilon cannot be 0"),
        ("plan --epsilon -1e-3", "epsilon cannot be -0.001"),
        (
            "plan --protocol ers --epsilon 1e-100",
            "wider than 128 bits",
        ),
        ("plan --doc-bits 10mb", "bits or bytes"),
        ("plan --doc-bits -5", "not above zero"),
        ("plan --key-rate fast", "does not start with a number"),
        ("plan --protocol rsa", "garcia-cid"),
    ] {
        let ran = run(line).exits(2);
        assert!(
            ran.stderr.contains(reason) && ran.stdout.is_empty(),
            "{line}: {ran:#?}"
        );
    }
}

/// The planner gives each message a frame of its own. Timing lets a few share one, and can make a
/// READY carry a fingerprint, so the two agree closely but not always to the bit.
#[test]
fn a_running_network_spends_what_the_planner_predicts() {
    for (protocol, policy) in [("ers", "sealed"), ("ers-threshold", "threshold")] {
        // The demo's roster allows documents of 10^10 bits.
        let plan = json(&format!(
            "plan --protocol {protocol} --doc-bits 1e10 --receivers 4"
        ));
        let demo = json(&format!("demo --policy {policy} --receivers 4"));
        assert_eq!(demo["signature_bits"], plan["signature_bits"]);
        let bound = |report: &Value| report["epsilon"].as_f64().unwrap();
        assert!((bound(&demo) / bound(&plan) - 1.0).abs() < 1e-9);

        let spent = demo["key_bits"]
            .as_object()
            .unwrap()
            .values()
            .map(|bits| bits.as_u64().unwrap());
        let share = spent.max().unwrap() as f64 / plan["key_bits"].as_f64().unwrap();
        assert!((0.8..=1.05).contains(&share), "{plan} against {demo}");
    }
}
