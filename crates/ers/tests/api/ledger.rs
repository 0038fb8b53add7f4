//! Listing, downloading, pruning and following the ledger.

use serde_json::{Value, json};

use crate::{
    common::{Net, eventually},
    http::{Api, slot},
};

fn name(entry: &Value) -> &str {
    entry["info"]["documents"][0]["name"].as_str().unwrap()
}

/// Signs and sends a document, and waits until `witness` has its verdict.
fn send(signer: &Api, query: &str, witness: &Api) -> Value {
    let signed = signer.sign(&format!("send=true&{query}"), "content");
    let outcome = witness.get(&format!("/v1/verdicts/{}?timeout=120", slot(&signed)));
    assert_eq!(outcome.json()["verdict"], "valid");
    signed
}

/// The names on each page, with a space between pages.
fn pages(api: &Api, query: &str, cursor: &str, mut from: Value) -> String {
    let mut pages = Vec::new();
    while !from.is_null() {
        let mut page = api
            .get(&format!("/v1/ledger?{query}&{cursor}={from}"))
            .json();
        pages.push(
            page["entries"]
                .as_array()
                .unwrap()
                .iter()
                .map(name)
                .collect::<String>(),
        );
        from = page["next"].take();
    }
    pages.join(" ")
}

#[test]
fn the_ledger_pages_both_ways_and_filters() {
    let net = Net::up(2, &[]);
    let (api, other) = (Api::of(&net, "p0"), Api::of(&net, "p1"));
    send(&api, "to=p1&name=a&comment=rent", &api);
    send(&other, "to=p0&name=b", &api);
    send(&api, "to=p2&name=c", &api);
    send(&other, "to=p2&name=d&comment=more+rent", &api);
    api.sign("to=p1&name=e", "never presented");

    let backward = |query| pages(&api, query, "before", json!(u64::MAX));
    let forward = |query| pages(&api, query, "after", json!(0));
    assert_eq!(name(&api.get("/v1/ledger").json()["entries"][0]), "e");
    assert_eq!(backward("limit=2"), "ed cb a");
    assert_eq!(forward("limit=2"), "ab cd e");
    assert_eq!(forward("limit=5"), "abcde");
    assert_eq!(backward("signer=p0&limit=2"), "ec a");
    assert_eq!(forward("presenter=p2"), "cd");
    assert_eq!(forward("verdict=undecided"), "e");
    assert_eq!(forward("verdict=invalid"), "");
    assert_eq!(forward("text=rent"), "ad");
    assert_eq!(forward("text=c&signer=p0&verdict=valid"), "c");
    assert_eq!(forward("text=%25"), "");
    assert_eq!(forward("since=1"), "abcde");
    assert_eq!(forward("since=99999999999"), "");
    assert_eq!(pages(&api, "", "after", json!(u64::MAX)), "");

    let third = api.get("/v1/ledger?text=c").json()["entries"][0].take();
    assert_eq!(
        forward(&format!("before={}&limit=1", third["sequence"])),
        "a b"
    );
    assert_eq!(
        api.get(&format!("/v1/ledger/{}", slot(&third))).json(),
        third
    );
}

#[test]
fn a_document_downloads_as_inert_bytes_until_it_is_pruned() {
    let net = Net::up(2, &[]);
    let api = Api::of(&net, "p2");
    let signed = send(
        &Api::of(&net, "p0"),
        "to=p1&name=..%2F%22%0D%0AX:+1.html",
        &api,
    );
    let documents = format!("/v1/ledger/{}/documents", slot(&signed));
    let answer = api.get(&format!("{documents}/0"));
    assert_eq!(answer.text(), "content");
    for (header, value) in [
        ("content-type", "application/octet-stream"),
        (
            "content-disposition",
            "attachment; filename*=UTF-8''%2E%2E%2F%22%0D%0AX%3A%201%2Ehtml",
        ),
        ("content-security-policy", "default-src 'none'; sandbox"),
        ("cache-control", "no-store"),
        ("ers-verdict", "valid"),
    ] {
        assert_eq!(answer.headers[header], value);
    }
    api.get(&format!("{documents}/1")).fails(404, "not_found");

    let prune = |seconds: u32| {
        api.call(&format!("POST /v1/prune?older_than={seconds}"), "")
            .json()
    };
    assert_eq!(prune(3600)["signatures"], 0);
    let pruned = eventually("no member needs the document", || {
        Some(prune(0)).filter(|pruned| pruned["held"] == 0)
    });
    assert_eq!(pruned, json!({"signatures": 1, "bytes": 7, "held": 0}));
    api.get(&format!("{documents}/0")).fails(404, "not_found");
    assert_eq!(
        api.check("/v1/verify?signer=p0", &signed, &["content"])
            .json()["verdict"],
        "valid"
    );
}

#[test]
fn the_stream_of_verdicts_resumes_without_gap_or_repeat() {
    let mut net = Net::up(2, &[]);
    let (api, other) = (Api::of(&net, "p0"), Api::of(&net, "p1"));
    let follow = |api: &Api, query: &str| {
        let mut call = api.begin(&format!("GET /v1/verdicts{query}"));
        assert_eq!(call.answer().headers["content-type"], "text/event-stream");
        call
    };
    send(&api, "to=p1&name=old", &api);
    let mut live = follow(&api, "");
    let slow = api.sign("to=p1&name=slow", "content");
    send(&api, "to=p1&name=quick", &api);
    let quick = live.event();
    assert_eq!(name(&quick), "quick");

    // It was signed before the last event, and is decided while nobody listens.
    net.kill("p0");
    net.start_all();
    other
        .check("/v1/present?signer=p0&timeout=120", &slow, &["content"])
        .json();
    api.get(&format!("/v1/verdicts/{}?timeout=120", slot(&slow)))
        .json();

    let mut resumed = follow(&api.with("Last-Event-ID", &quick["sequence"]), "?after=0");
    let mut whole = follow(&api, "?after=0");
    send(&other, "to=p0&name=new", &api);
    for expected in ["slow", "new"] {
        assert_eq!(name(&resumed.event()), expected);
    }
    for expected in ["old", "quick", "slow", "new"] {
        assert_eq!(name(&whole.event()), expected);
    }
}
