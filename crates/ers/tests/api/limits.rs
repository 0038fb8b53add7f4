//! Bodies that are too long, endless or slow, and too many connections.

use std::{
    io::Write,
    net::{Ipv4Addr, Shutdown, TcpStream},
    process::{Child, Command, Stdio},
    thread,
};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;

use crate::{
    common::{Net, eventually},
    http::{Answer, Api, Call, FORM, form, part},
};

const LIMIT_BYTES: usize = 125_000;
const LIMITED: &[&str] = &["--max-doc-bits", "1Mbit"];

/// Sends `start` and then filler until the node answers. The body is never ended.
fn endless(api: &Api, request: &str, start: &str) -> Answer {
    let chunk = |text: &str| format!("{:x}\r\n{text}\r\n", text.len());
    let mut call = api
        .with("Transfer-Encoding", "chunked")
        .begin(request)
        .send(chunk(start));
    let (mut stream, filler) = (
        call.stream().try_clone().unwrap(),
        chunk(&"x".repeat(1 << 16)),
    );
    thread::scope(|scope| {
        scope.spawn(move || (0..1024).try_for_each(|_| stream.write_all(filler.as_bytes())));
        let answer = call.answer();
        _ = call.stream().shutdown(Shutdown::Both);
        answer
    })
}

#[test]
fn the_rosters_limit_holds_to_the_byte() {
    let net = Net::up(2, LIMITED);
    let api = Api::of(&net, "p0");
    let (fits, request) = ("x".repeat(LIMIT_BYTES), "POST /v1/sign?to=p1");
    api.call(request, fits.clone() + "x")
        .fails(413, "too_large");
    api.with("Content-Length", 1u64 << 50)
        .begin(request)
        .answer()
        .fails(413, "too_large");
    let forms = api.with("Content-Type", FORM);
    forms
        .call(request, form(&[("document", &fits), ("document", "x")]))
        .fails(413, "too_large");
    forms
        .call(request, form(&vec![("document", ""); 10_001]))
        .fails(413, "too_large");
    assert_eq!(api.get("/v1/status").json()["links"][0]["slot_bits"], 0);
    assert_eq!(
        api.sign("to=p1&send=true", fits)["outcome"]["verdict"],
        "valid"
    );
}

#[test]
fn an_endless_body_is_cut_off() {
    let net = Net::up(2, LIMITED);
    let (api, sign) = (Api::of(&net, "p0"), "POST /v1/sign?to=p1");
    endless(&api, sign, "x").fails(413, "too_large");
    let forms = api.with("Content-Type", FORM);
    endless(&forms, sign, &part("document")).fails(413, "too_large");
    endless(&forms, sign, &part("name")).fails(413, "too_large");
    endless(&forms, sign, "--edge\r\nHeader: ").fails(400, "bad_request");
    let verify = "POST /v1/verify?signer=p0&timeout=120";
    endless(&forms, verify, &part("document")).fails(413, "too_large");
    endless(&forms, verify, &part("signature")).fails(413, "too_large");

    // A document that only begins like the signed one is another, before and after the verdict.
    let document = "x".repeat(LIMIT_BYTES);
    let signed = api.sign("to=p1", &document);
    let start =
        part("signature") + signed["signature"].as_str().unwrap() + "\r\n" + &part("document");
    let presenter = Api::of(&net, "p1").with("Content-Type", FORM);
    for _ in 0..2 {
        let outcome = endless(&presenter, verify, &start).json();
        assert_eq!(
            json!([outcome["verdict"], outcome["reason"]]),
            json!(["invalid", "mismatch"])
        );
        let outcome = presenter.check("/v1/verify?signer=p0&timeout=120", &signed, &[&document]);
        assert_eq!(outcome.json()["verdict"], "valid");
    }
}

#[test]
fn slow_uploads_hold_no_small_one_up_and_all_finish() {
    let net = Net::up(2, &[]);
    let api = Api::of(&net, "p0");
    let start = vec![0; 70_000];
    let slow = api.with("Content-Length", start.len() + 1);
    // More of them than the node reads at a time.
    let stalled: Vec<Call> = (0..40)
        .map(|_| slow.begin("POST /v1/sign?to=p1&timeout=120").send(&start))
        .collect();
    assert_eq!(
        api.sign("to=p1&send=true", "small")["outcome"]["verdict"],
        "valid"
    );
    let finished: Vec<Call> = stalled.into_iter().map(|call| call.send("!")).collect();
    for mut call in finished {
        assert_eq!(
            call.answer().json()["info"]["documents"][0]["length"],
            70_001
        );
    }
}

/// A network whose p0 runs under the limits that these options of `ulimit` set. That process ends
/// when it is dropped, since its standard input closes.
fn with_file_limit(options: &str) -> (Net, Child) {
    let files = getrlimit(Resource::Nofile);
    let current = Some(files.maximum.unwrap_or(u64::MAX).min(8192));
    setrlimit(Resource::Nofile, Rlimit { current, ..files }).unwrap();
    let mut net = Net::init(2, &[]);
    for part in ["kms", "p1", "p2"] {
        net.start(part);
    }
    let script = format!("ulimit {options}; exec \"$0\" node --supervised --config \"$1\"");
    let node = Command::new("sh")
        .args(["-c", &script, env!("CARGO_BIN_EXE_ers")])
        .arg(net.path("net/p0/node.toml"))
        .stdin(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    net.await_ready("p0");
    (net, node)
}

fn stop(mut node: Child) {
    drop(node.stdin.take());
    assert!(node.wait().unwrap().success());
}

fn follow_verdicts(api: &Api, count: usize) -> Vec<Call> {
    let mut calls = Vec::from_iter((0..count).map(|_| api.begin("GET /v1/verdicts?after=0")));
    for call in &mut calls {
        assert_eq!(call.answer().status, 200);
    }
    calls
}

fn assert_monitored(api: &Api) {
    for path in ["/metrics", "/readyz", "/healthz", "/v1/status"] {
        assert_eq!(api.get(path).status, 200, "{path}");
    }
}

/// The places for requests that a limit of 256 open files leaves.
const FEW: &str = "-n 256";
const FEW_PLACES: usize = 112;

#[test]
fn two_thousand_requests_are_served_at_once_under_the_usual_soft_limit() {
    let (net, node) = with_file_limit("-S -n 1024");
    let api = Api::of(&net, "p0");
    let followers = follow_verdicts(&api, 2000);
    assert_monitored(&api);
    let signed = api.sign("to=p1&send=true", "a");
    for mut follower in followers {
        assert_eq!(follower.event()["info"]["slot"], signed["info"]["slot"]);
    }
    stop(node);
}

#[test]
fn connections_that_say_nothing_make_way() {
    let (net, node) = with_file_limit(FEW);
    let api = Api::of(&net, "p0");
    let mut follower = follow_verdicts(&api, 1).remove(0);
    let connect = |_| TcpStream::connect((Ipv4Addr::LOCALHOST, api.port)).unwrap();
    let silent = Vec::from_iter((0..300).map(connect));
    assert_monitored(&api);
    let signed = api.sign("to=p1&send=true", "a");
    assert_eq!(follower.event()["info"]["slot"], signed["info"]["slot"]);
    drop(silent);
    stop(node);
}

#[test]
fn an_application_that_holds_every_place_keeps_no_other_out() {
    let (net, node) = with_file_limit(FEW);
    let api = Api::of(&net, "p0");
    let mut followers = follow_verdicts(&api, FEW_PLACES);
    assert_monitored(&api);
    let signed = eventually("a follower makes way", || {
        let answer = api.call("POST /v1/sign?to=p1&send=true&timeout=120", "a");
        (answer.status != 503).then(|| answer.json())
    });
    assert_eq!(signed["outcome"]["verdict"], "valid");
    let told =
        |call: &mut Call| std::iter::from_fn(|| call.line()).any(|line| line.starts_with("data:"));
    let kept = followers.iter_mut().map(told).filter(|&told| told).count();
    assert_eq!(kept, FEW_PLACES - 1);
    stop(node);
}

#[test]
fn a_request_without_a_place_is_refused_and_uploads_go_on() {
    let (net, node) = with_file_limit(FEW);
    let api = Api::of(&net, "p0");
    let slow = api.with("Content-Length", 1).with("Expect", "100-continue");
    let begin = |_| {
        let mut call = slow.begin("POST /v1/sign?to=p1&timeout=120");
        assert_eq!(call.answer().status, 100);
        call
    };
    let uploads = Vec::from_iter((0..FEW_PLACES).map(begin));
    let refused = api.call("POST /v1/sign?to=p1", "a");
    refused.fails(503, "unavailable");
    assert_eq!(refused.headers["connection"], "close");
    assert_monitored(&api);
    for mut upload in Vec::from_iter(uploads.into_iter().map(|call| call.send("!"))) {
        assert_eq!(upload.answer().status, 200);
    }
    stop(node);
}
