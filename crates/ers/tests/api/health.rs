//! What the status, the doctor and the metrics say of a node whose trouble no link shows.

use std::{fs, time::SystemTime};

use ers_core::Timestamp;
use serde_json::{Value, json};

use crate::{
    common::{Net, eventually},
    http::Api,
};

fn metric(net: &Net, member: &str, series: &str) -> Option<f64> {
    let text = Api::of(net, member).get("/metrics").text();
    let mut values = text
        .lines()
        .filter_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
    values.next().map(|value| value.parse().unwrap())
}

#[test]
fn a_lane_that_stands_still_shows_in_age_window_and_backlog_until_it_moves() {
    let mut net = Net::init(2, &[]);
    net.edit("net/p0/node.toml", |text| {
        text.replace("[limits]", "[limits]\nquota = \"1MB\"")
    });
    net.edit("net/p1/node.toml", |text| {
        text.replace("[limits]", "[limits]\nmax_stuck_slots = 1")
    });
    net.start_all();
    let signed = ["one", "two"].map(|document| Api::of(&net, "p0").sign("to=p1", document));
    let status = net.status("p0");
    assert!(status["oldest_undecided"].is_null() && status["windows"] == json!([]));
    assert_eq!(
        metric(&net, "p0", "ers_oldest_undecided_seconds"),
        Some(0.0)
    );
    net.run("p0", "status")
        .says("every window is empty")
        .says(" free of ");
    let free = metric(&net, "p0", "ers_disk_free_bytes").unwrap();
    assert!(0.0 < free && Some(free) < metric(&net, "p0", "ers_disk_size_bytes"));
    assert!(metric(&net, "p0", "ers_disk_room_bytes") > Some(0.0));
    assert_eq!(
        metric(&net, "p0", "ers_quota_used_ratio{signer=\"p1\"}"),
        Some(0.0)
    );

    net.kill("p2");
    for (signed, document) in signed.iter().zip(["one", "two"]) {
        Api::of(&net, "p1")
            .check("/v1/present?signer=p0&timeout=0", signed, &[document])
            .json();
    }
    let status = eventually("one is stuck, and the other stays in the window", || {
        Some(net.status("p1")).filter(|status| status["stuck_lanes"][0]["full"] == true)
    });
    let (oldest, window) = (&status["oldest_undecided"], &status["windows"][0]);
    assert!(
        oldest["signer"] == "p0" && oldest["age_seconds"].as_u64() >= Some(2),
        "{oldest}"
    );
    assert!(
        window["slots"] == 1 && window["clogged"] == false,
        "{window}"
    );
    let used = metric(
        &net,
        "p1",
        "ers_window_used_ratio{signer=\"p0\",presenter=\"p1\"}",
    );
    assert!(used > Some(0.0) && used == window["used"].as_f64());
    assert!(metric(&net, "p1", "ers_oldest_undecided_seconds") >= Some(2.0));
    net.run("p1", "status")
        .says("undecided one, from p0 to p1, is")
        .says("p0 to p1 uses 1% of its window");

    net.start("p2");
    eventually("both are decided", || {
        let status = net.status("p1");
        (status["oldest_undecided"].is_null() && status["windows"] == json!([])).then_some(())
    });
}

#[test]
fn a_peer_that_is_away_has_a_backlog_that_outlives_a_restart() {
    let mut net = Net::up(4, &["--policy", "threshold"]);
    net.kill("p4");
    for document in ["one", "two", "three"] {
        Api::of(&net, "p0").sign("to=p1&send=true", document);
    }
    net.await_link("p1", "p4", |link| link["backlog"] == 3);
    net.kill("p1");
    net.start("p1");
    net.await_answer("p1");
    assert_eq!(
        metric(&net, "p1", "ers_backlog_slots{peer=\"p4\"}"),
        Some(3.0)
    );
    let table = net.run("p1", "status").stdout;
    assert!(
        table
            .lines()
            .any(|line| line.split_whitespace().eq(["p4", "3", "-", "-"])),
        "{table}"
    );
    net.run("p1", "doctor")
        .says("backlog: the longest is that of p4, with 3 slots");
    net.start_all();
    eventually("p4 has caught up", || {
        // An idle peer holds its last acknowledgements back until they are asked for.
        net.run("p1", "prune --older-than 0s").exits(0);
        (net.status("p1")["links"][3]["backlog"] == 0).then_some(())
    });
}

/// Gives p0's API a certificate that expires at the midnight before so many days from now.
fn certify(net: &Net, days: i64) {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let date = Timestamp(now.saturating_add_signed(days * 86_400)).to_string();
    let mut params = rcgen::CertificateParams::default();
    params
        .distinguished_name
        .push(rcgen::DnType::CommonName, "sign.example");
    let [month, day] = [&date[5..7], &date[8..10]].map(|number| number.parse().unwrap());
    params.not_after = rcgen::date_time_ymd(date[..4].parse().unwrap(), month, day);
    let key = rcgen::KeyPair::generate().unwrap();
    net.write("net/p0/api.crt", params.self_signed(&key).unwrap().pem());
    // The copy has the mode of a secret.
    fs::copy(net.path("net/p0/node.key"), net.path("net/p0/api.key")).unwrap();
    net.write("net/p0/api.key", key.serialize_pem());
}

fn expiries(net: &Net, code: i32) -> Vec<Value> {
    let report = net.run("p0", "doctor --json").exits(code).json();
    let checks = report["checks"].as_array().unwrap().iter();
    checks
        .filter(|found| found["check"] == "expiry")
        .cloned()
        .collect()
}

#[test]
fn certificates_that_are_checked_by_date_count_down_and_follow_a_reload() {
    let mut net = Net::init(2, &[]);
    certify(&net, 10);
    net.edit("net/p0/node.toml", |text| {
        text.replace(
            "[api]",
            "[api]\ncertificate = \"api.crt\"\nprivate_key = \"api.key\"",
        )
    });
    net.start_all();
    let certificates = net.status("p0")["certificates"].take();
    let field = |name| Value::from_iter((0..3).map(|index| certificates[index][name].clone()));
    assert_eq!(field("role"), json!(["api", "key_client", "key_manager"]));
    assert_eq!(field("peers"), json!([[], ["p1", "p2"], ["p1", "p2"]]));
    assert!((8.9..=10.0).contains(&certificates[0]["days_left"].as_f64().unwrap()));
    net.run("p0", "status")
        .exits(0)
        .says("the API's certificate (CN=sign.example) expires in ");
    let series = "ers_certificate_left_seconds{role=\"key_manager\",peer=\"p0\"}";
    assert!(metric(&net, "p1", series) > Some(1e9));
    assert_eq!(expiries(&net, 0)[0]["result"], "warning");
    assert_eq!(metric(&net, "p1", "ers_reload_refused"), Some(0.0));

    // What counts is the certificate in force, and not the one in the file.
    certify(&net, 400);
    assert_eq!(expiries(&net, 0)[0]["result"], "warning");
    net.run("p0", "doctor")
        .says("still shows its earlier certificate");
    net.run("p0", "reload").exits(0);
    assert!(
        expiries(&net, 0)
            .iter()
            .all(|found| found["result"] == "ok")
    );

    net.kill("p0");
    certify(&net, -1);
    let found = expiries(&net, 1);
    assert!(
        found.len() == 3 && found[0]["result"] == "failed",
        "{found:#?}"
    );
    assert!(found[0]["detail"].as_str().unwrap().contains("expired at"));
}
