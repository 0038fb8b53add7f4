//! `ers bench` reports what it is asked for. How fast anything is, is no matter for a test.

pub mod common;

use common::{Net, Ran, ers};

#[test]
fn a_throw_away_network_gives_rate_latency_and_key() {
    let arguments =
        "bench --json --seconds 0.2 --doc-bits 1e4 --receivers 2 --in-flight 4 --documents 3";
    let report = Ran::of(ers().args(arguments.split(' '))).exits(0).json();
    let figure = |name: &str| report[name].as_f64().unwrap();
    assert!(figure("signatures") >= 4.0 && figure("latency_ms") > 0.0);
    assert!((figure("documents_per_second") / figure("signatures_per_second") - 3.0).abs() < 1e-9);
    assert!(figure("key_bits_per_signature") > 0.0);
    assert!(figure("wire_bytes_per_signature") >= 2.0 * 3.0 * 1250.0);
}

#[test]
fn a_deployed_network_is_measured_through_one_node() {
    let net = Net::up(2, &[]);
    let before = net.key_bits_used("p0");
    net.run("p0", "bench --receivers 7")
        .refuses("from its roster");
    net.run("p0", "bench --doc-bits 1e11")
        .refuses("the roster allows");
    net.run("p0", "bench --to p9").refuses("no member p9");
    assert_eq!(net.key_bits_used("p0"), before);

    let report = net
        .run(
            "p0",
            "bench --json --seconds 0.2 --doc-bits 100 --in-flight 2",
        )
        .exits(0)
        .json();
    assert!(net.status("p0")["verdicts"]["valid"].as_u64() > report["signatures"].as_u64());
}

#[test]
fn the_sweep_writes_a_point_for_each_variant() {
    let dir = tempfile::tempdir().unwrap();
    let arguments = ["bench", "--receivers", "2", "--doc-bits", "100", "--sweep"];
    let sweep = || Ran::of(ers().args(arguments).arg(dir.path()));
    sweep().exits(0);
    sweep().refuses("--force");
    let read = |name| std::fs::read_to_string(dir.path().join(name)).unwrap();
    let table = read("field-test.csv");
    let variants: Vec<_> = table
        .lines()
        .skip(1)
        .filter_map(|row| Some(row.split_once(",100,")?.0))
        .collect();
    assert_eq!(
        variants,
        [
            "sealed,asu",
            "sealed,poly1305",
            "paper,asu",
            "paper,poly1305"
        ]
    );
    assert!(
        read("field-test-time.svg").contains("paper, poly1305")
            && read("field-test-key.svg").contains("<svg")
    );
}

fn bench(arguments: &str) -> Ran {
    let common = "bench --seconds 0.2 --doc-bits 1kB --receivers 2".split(' ');
    Ran::of(ers().args(common).args(arguments.split(' ')))
}

#[test]
fn callers_are_counted_under_the_limits_that_the_report_names() {
    let report = bench("--json --callers 50").exits(0).json();
    assert!(report["calls_per_slot"].as_f64().unwrap() > 1.0, "{report}");
    let figure = |name: &str| report[name].as_f64().unwrap();
    assert_eq!(report["limits"], "default");
    assert!((figure("calls") / figure("seconds") - figure("calls_per_second")).abs() < 1e-6);
    assert!(figure("call_p99_ms") >= figure("call_ms") && figure("key_bits_per_call") > 0.0);
    let report = bench("--json --callers 8 --documents 2 --lift-limits --no-share");
    let report = report.exits(0).json();
    assert_eq!(report["limits"], "lifted");
    assert_eq!(report["calls_per_slot"], 1.0);
}

#[test]
fn a_delay_holds_every_hop_back() {
    let report = bench("--json --callers 1 --delay 50ms").exits(0).json();
    assert_eq!(report["delay_ms"], 50.0);
    // No machine is fast enough to hand over, send, vote and report in fewer than four hops.
    assert!(report["call_ms"].as_f64().unwrap() >= 200.0, "{report}");
}

#[test]
fn no_more_key_is_counted_than_the_links_make() {
    let report = bench("--json --callers 4 --no-share --key-rate 20kbit/s");
    let report = report.exits(0).json();
    let figure = |name: &str| report[name].as_f64().unwrap();
    let presenters_links = 2.0 * 20_000.0;
    assert!(figure("calls_per_second") * figure("key_bits_per_call") <= presenters_links + 1e-6);
}

#[test]
fn mere_delivery_has_a_rate() {
    let report = bench("--json --delivery-only").exits(0).json();
    let figure = |name: &str| report[name].as_f64().unwrap();
    assert!(figure("bytes_per_second") > 0.0);
    assert!((figure("bytes_per_second") / figure("documents_per_second") - 1000.0).abs() < 1e-6);
}

#[test]
fn what_cannot_be_measured_is_refused() {
    bench("--callers 0").exits(2);
    bench("--callers 2 --in-flight 2").exits(2);
    bench("--delivery-only --delay 5").exits(2);
    bench("--delay 2s").exits(2);
    bench("--callers 1 --program /no/such/ers").refuses("/no/such/ers");
}
