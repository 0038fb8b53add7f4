//! Bodies that are too long, endless or slow, and too many connections.

use std::{io::Write, net::Shutdown, thread, time::Duration};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;

use crate::{
    common::{Net, PATIENCE},
    http::{Answer, Api, Call, FORM, alone, form, part},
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

#[test]
fn a_connection_over_the_limit_waits_for_a_free_one() {
    let files = getrlimit(Resource::Nofile);
    setrlimit(
        Resource::Nofile,
        Rlimit {
            current: Some(files.maximum.unwrap_or(u64::MAX).min(8192)),
            ..files
        },
    )
    .unwrap();
    let net = alone(&[]);
    let api = Api::of(&net, "p0");
    let mut held = Vec::new();
    while held.len() < 1024 {
        for mut call in [(); 64].map(|()| api.begin("GET /v1/verdicts?after=0")) {
            assert_eq!(call.answer().status, 200);
            held.push(call);
        }
    }
    let mut extra = api.begin("GET /healthz");
    extra
        .stream()
        .set_read_timeout(Some(Duration::from_millis(300)))
        .unwrap();
    assert!(extra.stream().peek(&mut [0]).is_err(), "it was served");
    extra.stream().set_read_timeout(Some(PATIENCE)).unwrap();
    held.pop();
    assert_eq!(extra.answer().text(), "ok\n");
}
