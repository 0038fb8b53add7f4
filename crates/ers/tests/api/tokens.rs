//! Tokens for applications: their scopes, their ends, and what the ledger says of them.

use std::{fs, io::Read, path::Path};

use ers_node::{Client, Config, ErrorCode};
use serde_json::{Value, json};

use crate::{
    common::{Net, eventually},
    guards::example,
    http::{Api, alone, slot},
};

fn bearing(api: &Api, token: &str) -> Api {
    let mut api = api.with("Authorization", format!("Bearer {token}"));
    api.token = token.to_owned();
    api
}

/// p0's API with a new token. `words` follow `ers token create`.
#[track_caller]
fn create(net: &Net, words: &str) -> Api {
    let ran = net.run("p0", &format!("token create {words} --json"));
    bearing(
        &Api::of(net, "p0"),
        ran.exits(0).json()["token"].as_str().unwrap(),
    )
}

fn names(net: &Net) -> Vec<String> {
    let list = net.run("p0", "token list --json").exits(0).json();
    let name = |token: &Value| token["name"].as_str().unwrap().to_owned();
    list["tokens"]
        .as_array()
        .unwrap()
        .iter()
        .map(name)
        .collect()
}

fn is_in(path: &Path, text: &str) -> bool {
    if let Ok(mut entries) = path.read_dir() {
        return entries.any(|entry| is_in(&entry.unwrap().path(), text));
    }
    fs::read(path).is_ok_and(|bytes| String::from_utf8_lossy(&bytes).contains(text))
}

#[test]
fn each_route_opens_to_its_scopes_and_gives_others_403() {
    let net = alone(&[]);
    let description = Api::of(&net, "p0").get("/v1/openapi.json").json();
    for (path, method, scopes) in [
        ("/v1/sign", "post", json!(["sign"])),
        ("/v1/verify", "post", json!(["verify"])),
        ("/v1/present", "post", json!(["verify"])),
        ("/v1/ledger", "get", json!(["read"])),
        (
            "/v1/ledger/{slot}/documents/{index}",
            "get",
            json!(["read"]),
        ),
        ("/v1/ledger/{slot}/documents", "get", json!(["read"])),
        ("/v1/verdicts", "get", json!(["read"])),
        ("/v1/status", "get", json!(["read"])),
        ("/metrics", "get", json!(["metrics"])),
        ("/v1/export", "get", json!(["read"])),
        ("/v1/export/{slot}", "get", json!(["read"])),
        ("/v1/prune", "post", json!(["admin"])),
        ("/v1/reload", "post", json!(["admin"])),
        ("/v1/tokens", "post", json!(["admin"])),
        ("/v1/tokens/{name}", "delete", json!(["admin"])),
    ] {
        assert_eq!(
            description["paths"][path][method]["x-scopes"], scopes,
            "{path}"
        );
    }
    for own in [
        "metrics",
        "read",
        "verify",
        "sign",
        "admin",
        "metrics,verify",
    ] {
        let api = create(&net, &format!("{} --scope {own}", own.replace(',', "-")));
        for (path, methods) in description["paths"].as_object().unwrap() {
            for (method, operation) in methods.as_object().unwrap() {
                let Some(scopes) = operation["x-scopes"].as_array() else {
                    continue;
                };
                let has = |scope: &Value| own.split(',').any(|own| scope == own);
                // The verdict on a signature that the token has not asked for takes `read`.
                let foreign = own == "sign" && path == "/v1/verdicts/{slot}";
                let request = format!("{} {}", method.to_uppercase(), example(path));
                let answer = api.call(&request, "");
                if own == "admin" || (scopes.iter().any(has) && !foreign) {
                    assert!(![401, 403].contains(&answer.status), "{own}: {request}");
                } else {
                    let error = answer.fails(403, "forbidden");
                    assert!(
                        error["message"]
                            .as_str()
                            .unwrap()
                            .contains("lacks the scope")
                    );
                }
            }
        }
    }
}

#[test]
fn tokens_are_kept_as_digests_and_change_on_a_stopped_node_too() {
    let mut net = Net::init(2, &[]);
    net.run("p0", "token list").exits(0).says("no token");
    let early = net.run(
        "p0",
        "token create early --scope read --scope metrics --expires 2099-01-31",
    );
    assert!(early.stderr.contains("cannot be shown again"), "{early:#?}");
    net.start("p0");
    net.await_answer("p0");
    let early = bearing(&Api::of(&net, "p0"), early.stdout.trim());
    let late = create(&net, "late --scope read");
    net.run("p0", "token list")
        .says("early  metrics,read")
        .says("2099-01-3")
        .says("never");
    net.run("p0", "backup copy").exits(0);
    for api in [&early, &late] {
        api.get("/v1/status").json();
        assert!(!is_in(&net.path(""), &api.token[api.token.len() - 64..]));
    }

    net.kill("p0");
    net.run("p0", "token revoke early").exits(0);
    net.run("p0", "restore copy").exits(0);
    net.start("p0");
    net.await_answer("p0");
    early.get("/v1/status").fails(401, "unauthorized");
    late.get("/v1/status").json();
    assert_eq!(names(&net), ["late"]);
}

#[test]
fn a_bad_request_for_a_token_makes_none() {
    let net = alone(&[]);
    create(&net, "billing --scope sign");
    net.run("p0", "token create billing --scope read")
        .refuses("called billing already");
    net.run("p0", "token revoke shipping")
        .refuses("no token called shipping");
    net.run("p0", "token create a --scope read --expires 101y")
        .refuses("out of range");
    for words in [
        "a",
        "a --scope root",
        "a/b --scope read",
        "a --scope read --expires 2020-01-01",
    ] {
        net.run("p0", &format!("token create {words}")).exits(2);
    }
    for query in [
        "name=a",
        "name=a&scopes=",
        "name=a&scopes=other",
        "name=a%20b&scopes=read",
        "name=a&scopes=read&expires_in=0",
        "name=a&scopes=read&expires_in=18446744073709551615",
    ] {
        let request = format!("POST /v1/tokens?{query}");
        Api::of(&net, "p0")
            .call(&request, "")
            .fails(400, "bad_request");
    }
    assert_eq!(names(&net), ["billing"]);
}

#[test]
fn revoking_ends_a_tokens_streams_uploads_and_waiting_requests_and_no_others() {
    let mut net = alone(&[]);
    let [ended, kept] =
        ["ended", "kept"].map(|name| create(&net, &format!("{name} --scope sign,read")));
    let begin = |api: &Api| {
        let mut stream = api.begin("GET /v1/verdicts");
        assert_eq!(stream.answer().status, 200);
        let signing = api
            .with("Content-Length", 1)
            .begin("POST /v1/sign?to=p1&send=true&timeout=120");
        (stream, signing.send("x"))
    };
    let [(mut stream, mut waiting), (mut other_stream, mut other)] = [&ended, &kept].map(begin);
    let mut upload = ended
        .with("Content-Length", 2)
        .begin("POST /v1/sign?to=p1")
        .send("x");
    eventually("both requests wait for a slot", || {
        (net.status("p0")["waiting_requests"] == 2).then_some(())
    });

    net.run("p0", "token revoke ended").exits(0);
    assert_eq!(
        stream.line().as_deref(),
        Some("0"),
        "the stream's last chunk"
    );
    for call in [&mut waiting, &mut upload] {
        let error = call.answer().fails(401, "unauthorized");
        assert_eq!(error["message"], "the token ended was revoked");
    }
    ended.get("/v1/ledger").fails(401, "unauthorized");

    net.start_all();
    assert_eq!(other.answer().json()["outcome"]["verdict"], "valid");
    assert_eq!(other_stream.event()["token"], "kept");
    assert_eq!(net.ledger("p0").len(), 1);
}

#[test]
fn revoking_breaks_a_download_off() {
    const BYTES: usize = 32 << 20;
    let net = Net::up(2, &[]);
    let signed = Api::of(&net, "p0").sign("to=p1&send=true", vec![7; BYTES]);
    let reader = create(&net, "reader --scope read");
    let mut download = reader.begin(&format!("GET /v1/ledger/{}/documents/0", slot(&signed)));
    assert_eq!(download.line().unwrap(), "HTTP/1.1 200 OK");
    net.run("p0", "token revoke reader").exits(0);
    let mut rest = Vec::new();
    _ = download.stream().read_to_end(&mut rest);
    assert!(rest.len() < BYTES / 2, "{} bytes came", rest.len());
}

#[tokio::test]
async fn expiry_ends_a_stream_and_the_client_says_why() {
    let net = alone(&[]);
    let config = Config::load(&net.path("net/p0/node.toml")).unwrap();
    // A loaded machine may take longer to open the stream than a token lasts.
    let (brief, mut verdicts) = loop {
        let brief = create(&net, "brief --scope read --expires 1s");
        let client = Client::for_application(&config, &brief.token).unwrap();
        match client.verdicts(None).await {
            Ok(verdicts) => break (brief, verdicts),
            Err(error) => assert!(error.message.contains("expired"), "{error}"),
        }
    };
    let ended = tokio::time::timeout(crate::common::PATIENCE, verdicts.next()).await;
    let error = ended.unwrap().unwrap_err();
    assert_eq!(error.code, ErrorCode::Unauthorized);
    assert!(error.message.contains("brief expired at"), "{error}");
    brief.get("/v1/status").fails(401, "unauthorized");
    net.run("p0", "token list").says("(expired)");
}

#[test]
fn only_the_signers_ledger_names_the_token_and_each_has_its_own_keys() {
    let mut net = Net::init(2, &[]);
    net.start("p0");
    net.await_answer("p0");
    net.run("p0", "backup copy").exits(0);
    let [billing, shipping] =
        ["billing", "shipping"].map(|name| create(&net, &format!("{name} --scope sign")));
    let callers = [&billing, &shipping, &Api::of(&net, "p0")]
        .map(|api| api.with("Idempotency-Key", "order-7"));
    let begin = |api: &Api, document: usize| {
        let api = api.with("Content-Length", 1);
        api.begin("POST /v1/sign?to=p1&send=true&timeout=120")
            .send(document.to_string())
    };
    let calls = Vec::from_iter((0..3).map(|index| begin(&callers[index], index)));
    eventually("all wait, and so will share a slot", || {
        (net.status("p0")["waiting_requests"] == 3).then_some(())
    });
    net.start_all();
    let mut signed = Vec::from_iter(calls.into_iter().map(|mut call| call.answer().json()));
    assert!(signed.iter().all(|s| {
        slot(s)
            .parse::<ers_core::SlotName>()
            .unwrap()
            .shared_slot()
            .is_some()
    }));
    signed.push(
        shipping
            .with("Idempotency-Key", "alone")
            .sign("to=p2", "alone"),
    );
    let tokens = [
        json!("billing"),
        json!("shipping"),
        json!(null),
        json!("shipping"),
    ];

    let verdict = format!("/v1/verdicts/{}", slot(&signed[0]));
    assert_eq!(billing.get(&verdict).json()["verdict"], "valid");
    shipping.get(&verdict).fails(403, "forbidden");
    let log = net.run("p0", "log --token shipping").exits(0).stdout;
    assert!(
        log.lines().count() == 2 && log.lines().all(|line| line.ends_with("(token shipping)")),
        "{log}"
    );
    for peer in ["p1", "p2"] {
        Api::of(&net, peer)
            .get(&format!("{verdict}?timeout=120"))
            .json();
        net.kill(peer);
        assert!(!is_in(&net.path(format!("net/{peer}")), "billing"));
    }

    // All of it outlives a restore, and the renewal of a token.
    net.kill("p0");
    let keys = net.stored("p0", "SELECT key FROM requests");
    assert!(
        keys.contains(&b"order-7".to_vec()),
        "as the first release stores it"
    );
    net.run("p0", "restore copy").exits(0);
    net.run("p0", "token revoke billing").exits(0);
    let [_, second, third] = callers;
    let renewed = create(&net, "billing --scope sign").with("Idempotency-Key", "order-7");
    net.start_all();
    for (index, api) in [renewed, second, third].iter().enumerate() {
        assert_eq!(
            begin(api, index).answer().json()["signature"],
            signed[index]["signature"]
        );
        begin(api, index + 1).answer().fails(409, "key_reused");
    }
    let ledger = net.ledger("p0");
    assert_eq!(ledger.len(), 4);
    for (signed, token) in signed.iter().zip(tokens) {
        let entry = Api::of(&net, "p0")
            .get(&format!("/v1/ledger/{}", slot(signed)))
            .json();
        assert!(
            entry["token"] == token && ledger.contains(&entry),
            "{entry}"
        );
    }
}

#[test]
fn the_console_gets_a_token_that_expires_and_is_cleared_out() {
    let net = alone(&[]);
    let own = Api::of(&net, "p0");
    let open = |options: &str| {
        let printed = net
            .run("p0", &format!("console --json{options}"))
            .exits(0)
            .json();
        let (_, token) = printed["console"]
            .as_str()
            .unwrap()
            .split_once("#token=")
            .unwrap();
        (
            printed["name"].as_str().unwrap().to_owned(),
            bearing(&own, token),
        )
    };
    create(&net, "console-of-ours --scope read --expires 1s");
    let (_, brief) = open(" --expires 1s");
    eventually("it has expired", || {
        (brief.get("/v1/status").status == 401).then_some(())
    });

    let mut expected = vec!["console-of-ours".to_owned()];
    for (options, scopes) in [
        ("", json!(["read", "verify", "sign"])),
        (" --scope read", json!(["read"])),
    ] {
        let (name, api) = open(options);
        let rights = api.get("/v1/token").json();
        assert!(
            rights["expires"].is_string() && rights["scopes"] == scopes,
            "{rights}"
        );
        expected.push(name);
    }
    expected.sort();
    assert_eq!(names(&net), expected);
}
