//! The planner against known answers and the paper's own figures.

use ers_lab::plan::{Lengths, Plan, Request, plan};
use ers_lab::{Error, Protocol};
use serde_json::Value;

const PAPERS: [Protocol; 4] = [
    Protocol::ErsPaper,
    Protocol::Yin,
    Protocol::GarciaCid,
    Protocol::Amiri,
];

fn request(doc_bits: u64, receivers: usize, epsilon: f64, lengths: Lengths) -> Request {
    let mut request = Request::new(doc_bits, receivers);
    (request.epsilon, request.lengths) = (epsilon, lengths);
    request
}

fn real(protocol: Protocol, doc_bits: u64, receivers: usize) -> Plan {
    plan(
        protocol,
        &request(doc_bits, receivers, 1e-10, Lengths::Real),
    )
    .unwrap()
}

#[test]
fn every_known_cost_is_met() {
    let lines: Vec<_> = include_str!("data/costs.jsonl").lines().collect();
    assert_eq!(lines.len(), 42);
    for line in lines {
        let known: Value = serde_json::from_str(line).unwrap();
        let number = |key: &str| known[key].as_u64().unwrap();
        let protocol = known["protocol"].as_str().unwrap().parse().unwrap();
        let request = Request::new(number("doc_bits"), number("receivers") as usize);
        let found = serde_json::to_value(plan(protocol, &request).unwrap()).unwrap();
        for key in ["key_bits", "signature_bits", "parameters"] {
            assert_eq!(found[key], known[key], "{line}");
        }
    }
}

#[test]
fn real_lengths_give_the_papers_key_costs() {
    let key = |protocol, receivers| real(protocol, 1_000_000, receivers).key_bits;
    assert_eq!(key(Protocol::ErsPaper, 2).to_string(), "410.6");
    assert_eq!(key(Protocol::Yin, 2).to_string(), "440.8");
    assert_eq!(format!("{:.0e}", key(Protocol::GarciaCid, 2).0), "1e4");
    assert_eq!(format!("{:.1e}", key(Protocol::Amiri, 2).0), "1.1e5");
    assert_eq!(format!("{:.0e}", key(Protocol::ErsPaper, 102).0), "7e4");
    assert_eq!(format!("{:.1e}", key(Protocol::Amiri, 102).0), "1.2e7");
}

#[test]
fn real_lengths_give_the_papers_signature_lengths() {
    let signature = |protocol, receivers| real(protocol, 10_000_000_000, receivers).signature_bits;
    // Forgery gets 2.933 / (2.933 + 1313) of epsilon, the ratio of the two lengths' costs. That is
    // b_H = 43.03 and y = 184.67, under the paper's ceiling of 230.
    assert_eq!(signature(Protocol::ErsPaper, 102).to_string(), "227.7");
    assert!(signature(Protocol::ErsPaper, 2).0 < 200.0);
    assert!(signature(Protocol::Amiri, 102).0 > 1e7);
}

#[test]
fn every_plan_keeps_its_bound_and_rounding_only_adds_key() {
    for protocol in PAPERS {
        let multiparty = matches!(protocol, Protocol::ErsPaper | Protocol::Amiri);
        let networks: &[usize] = if multiparty {
            &[2, 3, 4, 7, 8, 255]
        } else {
            &[2]
        };
        for &receivers in networks {
            for (doc_bits, epsilon) in [1, 1000, 1 << 53]
                .into_iter()
                .flat_map(|bits| [0.99, 0.5, 1e-10, 1e-300].map(|epsilon| (bits, epsilon)))
            {
                let case = format!("{protocol}, {doc_bits} bits, N = {receivers}, {epsilon}");
                let [whole, real] = [Lengths::Whole, Lengths::Real].map(|lengths| {
                    let plan = plan(protocol, &request(doc_bits, receivers, epsilon, lengths));
                    plan.unwrap_or_else(|error| panic!("{case}: {error}"))
                });
                for plan in [&whole, &real] {
                    let reached = plan.epsilon.value();
                    assert!(reached > 0.0 && reached <= epsilon, "{case}: {reached}");
                }
                assert!(
                    whole.parameters.iter().all(|(_, x)| x.0.fract() == 0.0),
                    "{case}"
                );
                assert!(real.key_bits <= whole.key_bits, "{case}");
            }
        }
    }
}

#[test]
fn the_repaired_policies_are_planned_by_the_nodes_code() {
    let node = ers_core::Parameters::new(&ers_core::Terms::default(), 4).unwrap();
    let plan = plan(Protocol::Ers, &Request::new(10_000_000_000, 4)).unwrap();
    assert_eq!(plan.signature_bits.0, f64::from(node.signature_bits()));
    assert_eq!(plan.key_bits.0, node.key_cost().presenter.alone() as f64);
    assert!((plan.epsilon.value() / node.error_bound().total() - 1.0).abs() < 1e-12);
}

#[test]
fn the_busiest_link_limits_the_rate() {
    let limit = |protocol, receivers| {
        let plan = plan(protocol, &Request::new(1_000_000, receivers)).unwrap();
        let throughput = plan.throughput(7150.0);
        (throughput.signatures_per_second, throughput.limiting_link)
    };
    // 13 tags and 5 tags of 55 bits, and 5 * 839 functions of 44 bits.
    assert_eq!(
        limit(Protocol::ErsPaper, 4),
        (10.0, "presenter-receiver".to_owned())
    );
    assert_eq!(
        limit(Protocol::Yin, 2),
        (26.0, "receiver-receiver".to_owned())
    );
    assert_eq!(
        limit(Protocol::Amiri, 5),
        (7150.0 / 184_580.0, "signer-receiver".to_owned())
    );
}

#[test]
fn the_vote_of_amiri_is_bounded_at_both_thresholds() {
    let plan = plan(Protocol::Amiri, &Request::new(1_000_000, 2)).unwrap();
    let bound = |name| plan.other_bounds.get(name).unwrap().value();
    assert!(bound("dispute_forgery_as_printed") < 1e-40);
    // More than half of 760 fair coins.
    assert!((bound("dispute_forgery") - 0.4855).abs() < 1e-4);
    assert!(
        plan.warnings
            .iter()
            .any(|warning| warning.contains("majority vote"))
    );
}

#[test]
fn impossible_requests_are_refused_with_the_reason() {
    let refusal = |protocol, doc_bits, receivers, epsilon| {
        plan(
            protocol,
            &request(doc_bits, receivers, epsilon, Lengths::Whole),
        )
        .unwrap_err()
    };
    let error = refusal(Protocol::Yin, 100, 5, 1e-10);
    assert_eq!(error.to_string(), "yin needs exactly 2 receivers, not 5");
    assert_eq!(error.hint(), "try --receivers 2");
    for (protocol, receivers) in [
        (Protocol::ErsThreshold, 3),
        (Protocol::Amiri, 1),
        (Protocol::Ers, 256),
    ] {
        assert!(matches!(
            refusal(protocol, 100, receivers, 1e-10),
            Error::Receivers { .. }
        ));
    }
    for epsilon in [0.0, 1.0, -1.0, 1e-301, f64::NAN] {
        assert!(matches!(
            refusal(Protocol::Amiri, 100, 2, epsilon),
            Error::OutOfRange { .. }
        ));
    }
    assert!(matches!(
        refusal(Protocol::Yin, 0, 2, 1e-10),
        Error::OutOfRange { .. }
    ));
    assert!(matches!(
        refusal(Protocol::Ers, 100, 4, 1e-100),
        Error::Unreachable { .. }
    ));
}
