//! What an operator relies on: probes, metrics, history, logs, stopping and the console's files.

use std::{
    collections::HashMap,
    fs::File,
    process::{Child, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::{
    common::{Net, eventually},
    http::{Api, alone, slot},
};

#[track_caller]
fn terminate(mut node: Child) {
    kill_process(Pid::from_child(&node), Signal::TERM).unwrap();
    // Unlike `wait`, this leaves standard input open, whose end would stop the node too.
    let status = eventually("the node has stopped", || node.try_wait().unwrap());
    assert_eq!(status.code(), Some(0));
}

fn metrics(api: &Api) -> HashMap<String, f64> {
    let text = api.get("/metrics").text();
    assert!(text.ends_with("# EOF\n"), "{text}");
    let samples = text.lines().filter(|line| !line.starts_with('#'));
    samples
        .map(|line| line.rsplit_once(' ').unwrap())
        .map(|(series, value)| (series.to_owned(), value.parse().unwrap()))
        .collect()
}

#[test]
fn health_needs_the_node_and_readiness_all_its_links() {
    let mut net = alone(&[]);
    let api = Api::of(&net, "p0");
    let probe = api.without("Authorization");
    assert_eq!(probe.get("/healthz").text(), "ok\n");
    probe.get("/readyz").fails(503, "unavailable");
    net.start_all();
    assert_eq!(probe.get("/readyz").text(), "ready\n");

    net.kill("p2");
    eventually("the node is not ready", || {
        (probe.get("/readyz").status == 503).then_some(())
    });
    assert_eq!(probe.get("/healthz").status, 200);
    let metrics = metrics(&api);
    assert_eq!(metrics["ers_link_up{peer=\"p1\"}"], 1.0);
    assert_eq!(metrics["ers_link_up{peer=\"p2\"}"], 0.0);
}

#[test]
fn metrics_and_history_agree_with_the_status() {
    let net = Net::up(2, &[]);
    let api = Api::of(&net, "p0");
    for document in ["one", "two"] {
        api.sign("to=p1&send=true", document);
    }
    let samples = |query: &str| {
        api.get(&format!("/v1/history{query}")).json()["samples"]
            .as_array()
            .unwrap()
            .clone()
    };
    eventually("the links are idle and have been sampled", || {
        let (status, metrics) = (api.get("/v1/status").json(), metrics(&api));
        assert_eq!(metrics["ers_verdicts_total{verdict=\"valid\"}"], 2.0);
        assert_eq!(metrics["ers_verdict_latency_seconds_count"], 2.0);
        assert_eq!(metrics["ers_bad_tags_total{peer=\"p2\"}"], 0.0);
        let link = &status["links"][1];
        let used = |purpose| {
            metrics[&format!("ers_key_used_bits_total{{peer=\"p2\",purpose=\"{purpose}\"}}")]
        };
        let (all, one) = (samples("").pop()?, samples("?peer=p2").pop()?);
        (link["key_bits_used"]
            == ["setup", "slot", "tag", "fingerprint"]
                .map(used)
                .iter()
                .sum::<f64>()
            && link["reserve_bits"] == metrics["ers_key_reserve_bits{peer=\"p2\"}"]
            && link["reserve_bits"] == one["reserve_bits"]
            && link["key_bits_used"] == one["key_bits_used"]
            && status["key_bits_used"] == all["key_bits_used"])
            .then_some(())
    });
    let history = samples("");
    assert!(history.is_sorted_by_key(|sample| sample["uptime_ms"].as_u64()));
    assert!(
        history[0]["key_bits_used"].as_u64() < history.last().unwrap()["key_bits_used"].as_u64()
    );
}

#[test]
fn the_json_log_holds_no_key_token_or_document() {
    let mut net = Net::init(2, &[]);
    let log = File::create(net.path("p0.log")).unwrap();
    let mut command = net.at("p0");
    command.args(["node", "--json", "--log", "debug", "--supervised"]);
    let node = command
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(log)
        .spawn()
        .unwrap();
    for part in ["kms", "p1", "p2"] {
        net.start(part);
    }
    net.await_ready("p0");
    let api = Api::of(&net, "p0");
    let signed = api.sign("to=p1&send=true&name=private&comment=private", "private");
    api.get(&format!("/v1/status/{}", api.token))
        .fails(404, "not_found");
    terminate(node);

    let log = net.log("p0");
    let lines: Vec<Value> = log
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        lines
            .iter()
            .any(|line| line["slot"] == slot(&signed) && line["verdict"] == "valid"),
        "{log}"
    );
    assert_eq!(lines.last().unwrap()["message"], "stopped");
    assert!(
        !log.contains(&api.token) && !log.contains("private"),
        "{log}"
    );
    // Key would show as a long word in hexadecimal or base64, or as a list of numbers.
    let mut words = log.split(|c: char| !c.is_ascii_alphanumeric());
    assert!(words.all(|word| word.len() <= 16), "{log}");
    assert!(
        !log.split('[')
            .skip(1)
            .any(|rest| rest.starts_with(|c: char| c.is_ascii_digit())),
        "{log}"
    );
}

#[test]
fn sigterm_answers_waiting_requests_and_loses_nothing() {
    let mut net = Net::up(2, &[]);
    let api = Api::of(&net, "p0");
    let signed = api.sign("to=p1", "kept");
    let mut waiting = api.begin(&format!("GET /v1/verdicts/{}?timeout=120", slot(&signed)));
    let _stalled = api
        .with("Content-Length", 2)
        .begin("POST /v1/sign?to=p1")
        .send("x");
    let mut stream = api.begin("GET /v1/verdicts");
    assert_eq!(stream.answer().status, 200);

    terminate(net.take("p0"));
    waiting.answer().fails(503, "unavailable");
    assert_eq!(
        stream.line().as_deref(),
        Some("0"),
        "the stream's last chunk"
    );

    net.start_all();
    let page = api.get("/v1/ledger").json();
    assert_eq!(page["entries"].as_array().unwrap().len(), 1);
    assert_eq!(page["entries"][0]["signature"], signed["signature"]);
}

#[test]
fn the_console_is_whole_and_confined_to_its_node() {
    let mut net = alone(&[]);
    let api = Api::of(&net, "p0").without("Authorization");
    let start = format!("http://127.0.0.1:{}/#token=ers", api.port);
    let printed = net.run("p0", "console -q").exits(0).stdout;
    assert!(printed.starts_with(&start) && printed.lines().count() == 1);

    let (mut files, mut next) = (vec!["/".to_owned()], 0);
    while let Some(path) = files.get(next) {
        let answer = api.get(path);
        assert_eq!(answer.status, 200, "{path}");
        let policy = &answer.headers["content-security-policy"];
        assert!(
            policy.starts_with("default-src 'none'")
                && !policy.contains("unsafe")
                && !policy.contains(['*', ':'])
        );
        assert!(!answer.text().contains(&api.token));
        for quoted in answer.text().split('"') {
            let path = match quoted.strip_prefix("console/") {
                Some(name) => format!("/console/{name}"),
                None => quoted.replacen("./", "/console/", 1),
            };
            if path.starts_with("/console/") && !files.contains(&path) {
                files.push(path);
            }
        }
        next += 1;
    }
    assert!(
        files.contains(&"/console/results.js".to_owned()),
        "{files:?}"
    );

    net.kill("p0");
    net.run("p0", "console").refuses("not running");
}
