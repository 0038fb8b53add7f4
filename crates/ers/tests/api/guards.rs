//! Who may call, and how everyone else is refused.

use std::{
    fs::{self, Permissions},
    io::Read,
    os::unix::fs::PermissionsExt,
};

use ers_node::{Client, ErrorCode, Upload, api::SignOptions};

use crate::{
    common::Net,
    http::{Api, FORM, alone, client, form},
};

const SLOT: &str = "p0:p1:00c0ffee00c0ffee:7";

/// A described path with its variable parts filled in.
pub(crate) fn example(path: &str) -> String {
    let path = path.replace("{slot}", SLOT).replace("{index}", "0");
    path.replace("{name}", "nobody")
}

/// A request to each route that the node describes, and whether it is said to need no token.
fn described(api: &Api) -> Vec<(String, bool)> {
    let description = api.without("Authorization").get("/v1/openapi.json").json();
    let mut routes = Vec::new();
    for (path, methods) in description["paths"].as_object().unwrap() {
        let path = example(path);
        for (method, operation) in methods.as_object().unwrap() {
            routes.push((
                format!("{} {path}", method.to_uppercase()),
                operation.get("security").is_some(),
            ));
        }
    }
    routes
}

#[test]
fn every_route_but_the_probes_needs_the_token() {
    let net = alone(&[]);
    let api = Api::of(&net, "p0");
    let (open, guarded): (Vec<_>, Vec<_>) =
        described(&api).into_iter().partition(|(_, open)| *open);
    assert_eq!(
        open.iter().map(|(request, _)| request).collect::<Vec<_>>(),
        ["GET /healthz", "GET /readyz"]
    );
    assert_eq!(guarded.len(), 26);

    let token = &api.token;
    let wrong = [
        "Bearer".to_owned(),
        format!("Bearer {}", &token[1..]),
        format!("Bearer {token}0"),
        format!("Basic {token}"),
        token.clone(),
    ];
    for (request, _) in guarded {
        let answer = api.without("Authorization").call(&request, "");
        answer.fails(401, "unauthorized");
        assert_eq!(answer.headers["www-authenticate"], "Bearer");
        for credentials in &wrong {
            api.with("Authorization", credentials)
                .call(&request, "")
                .fails(401, "unauthorized");
        }
    }
    api.with("Authorization", format!("bearer {token}"))
        .get("/v1/status")
        .json();
}

#[test]
fn a_foreign_host_or_origin_is_refused_even_with_the_token() {
    let mut net = Net::init(2, &[]);
    net.edit("net/p0/node.toml", |text| {
        text.replace("[api]", "[api]\nhosts = [\"sign.example\"]")
    });
    net.start("p0");
    net.await_answer("p0");
    let api = Api::of(&net, "p0");
    let own = format!("127.0.0.1:{}", api.port);

    let pages = ["GET /", "GET /v1/openapi.json", "OPTIONS /v1/sign"].map(str::to_owned);
    for request in described(&api)
        .into_iter()
        .map(|(request, _)| request)
        .chain(pages)
    {
        for host in [
            "other.example",
            "localhost.other.example",
            "127.0.0.1.other.example",
            "",
        ] {
            api.with("Host", host)
                .call(&request, "")
                .fails(403, "forbidden");
        }
        api.without("Host")
            .call(&request, "")
            .fails(403, "forbidden");
        for origin in [
            "http://other.example",
            "null",
            "http://127.0.0.1:1",
            &format!("https://{own}"),
        ] {
            api.with("Origin", origin)
                .call(&request, "")
                .fails(403, "forbidden");
        }
    }
    for host in [&own, "localhost:9", "[::1]:9", "Sign.Example"] {
        let api = api
            .with("Host", host)
            .with("Origin", format!("http://{host}"));
        let answer = api.get("/v1/status");
        assert_eq!(answer.json()["member"], "p0");
        assert!(!answer.headers.contains_key("access-control-allow-origin"));
    }
}

#[test]
fn behind_a_proxy_only_the_consoles_own_origin_passes() {
    let mut net = Net::init(2, &[]);
    net.edit("net/p0/node.toml", |text| {
        text.replace("[api]", "[api]\nhosts = [\"sign.example\"]")
    });
    net.start("p0");
    net.await_answer("p0");
    let (same, other) = (
        ("Sec-Fetch-Site", "same-origin"),
        ("Sec-Fetch-Site", "same-site"),
    );
    let (forwarded, none) = (("X-Forwarded-Proto", "https"), ("Accept", "*/*"));
    for (host, origin, (name, value), status) in [
        ("sign.example", "https://sign.example", none, 200),
        ("sign.example", "https://sign.example:8443", same, 200),
        ("127.0.0.1:7401", "https://sign.example", same, 200),
        ("localhost:8443", "https://localhost:8443", forwarded, 200),
        ("localhost:8443", "https://localhost:8443", none, 403),
        ("sign.example", "https://sign.example", other, 403),
        ("sign.example", "https://sign.example:8443", other, 403),
        ("sign.example", "https://sign.example:8443", forwarded, 403),
        ("sign.example", "http://localhost:3000", other, 403),
        ("127.0.0.1:7401", "https://other.example", same, 403),
        ("other.example", "https://other.example", same, 403),
        ("sign.example", "null", same, 403),
    ] {
        let api = Api::of(&net, "p0")
            .with("Host", host)
            .with("Origin", origin);
        let answer = api.with(name, value).get("/v1/status");
        assert_eq!(answer.status, status, "{origin} at {host} with {value}");
    }
    let stream = Api::of(&net, "p0").get("/v1/verdicts");
    assert_eq!(stream.headers["x-accel-buffering"], "no");
}

#[tokio::test]
async fn beyond_loopback_the_api_needs_tls_and_the_client_pins_it() {
    let mut net = Net::init(2, &[]);
    let config = "net/p0/node.toml";
    net.edit(config, |text| {
        text.replace("[api]\nlisten = \"127.0.0.1", "[api]\nlisten = \"0.0.0.0")
    });
    net.run("p0", "node --supervised").refuses("needs TLS");

    net.edit(config, |text| {
        text.replace(
            "[api]",
            "[api]\ncertificate = \"node.crt\"\nprivate_key = \"node.key\"",
        )
    });
    net.start_all();
    let secure = client(&net, "p0");
    assert!(secure.console_url().starts_with("https://127.0.0.1:"));
    let documents = vec![Upload::bytes("large", vec![7; 3 << 20])];
    let signed = secure
        .sign(&SignOptions::new("p1".parse().unwrap()), documents)
        .await;
    assert_eq!(signed.unwrap().info.documents[0].length, 3 << 20);

    let mut reply = Vec::new();
    _ = Api::of(&net, "p0")
        .begin("GET /healthz")
        .stream()
        .read_to_end(&mut reply);
    assert!(!reply.starts_with(b"HTTP"));

    net.edit(config, |text| {
        text.replace("[api]\ncertificate = \"", "[api]\ncertificate = \"../p1/")
    });
    let error = client(&net, "p0").status().await.unwrap_err();
    assert!(error.message.contains("certificate"), "{error}");
}

#[test]
fn the_token_file_is_private_and_outlives_a_restart() {
    let mut net = alone(&[]);
    let (path, api) = (net.path("net/p0/api.token"), Api::of(&net, "p0"));
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(api.token.len(), 64);
    net.kill("p0");

    fs::set_permissions(&path, Permissions::from_mode(0o640)).unwrap();
    net.run("p0", "node --supervised").refuses("chmod 600");
    fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
    net.start("p0");
    net.await_answer("p0");
    api.get("/v1/status").json();

    net.kill("p0");
    fs::remove_file(&path).unwrap();
    net.start("p0");
    net.await_answer("p0");
    api.get("/v1/status").fails(401, "unauthorized");
}

#[tokio::test]
async fn a_refusal_reaches_a_client_that_is_still_sending() {
    let net = alone(&[]);
    let api = Api::of(&net, "p0");
    let large = vec![0; 16 << 20];
    api.without("Authorization")
        .call("POST /v1/sign?to=p1", &large)
        .fails(401, "unauthorized");
    api.call("POST /v1/sign?to=p9", &large)
        .fails(404, "unknown_member");

    let stranger = Client::with_token(([127, 0, 0, 1], api.port).into(), "wrong").unwrap();
    let documents = vec![Upload::bytes("large", large)];
    let refusal = stranger
        .sign(&SignOptions::new("p1".parse().unwrap()), documents)
        .await;
    assert_eq!(refusal.unwrap_err().code, ErrorCode::Unauthorized);
}

#[test]
fn every_fault_has_the_one_error_shape() {
    let net = alone(&[]);
    let api = Api::of(&net, "p0");
    for request in [
        "POST /v1/sign",
        "POST /v1/sign?to=p0",
        "POST /v1/sign?to=%1b%5b31m",
        "POST /v1/sign?to=p1&sned=true",
        "POST /v1/sign?to=p1&to=p2",
        "POST /v1/sign?to=p1&timeout=NaN",
        "POST /v1/sign?to=p1&timeout=-1",
        &format!("POST /v1/sign?to=p1&comment={}", "c".repeat(2049)),
        "POST /v1/verify?signer=p1",
        "POST /v1/present",
        "POST /v1/prune",
        "GET /v1/ledger?limit=0",
        "GET /v1/ledger?limit=1001",
        "GET /v1/ledger?verdict=maybe",
        "GET /v1/ledger/%ff",
        "GET /v1/ledger/not-a-slot",
        &format!("GET /v1/ledger/{SLOT}/documents/-1"),
        &format!("GET /v1/verdicts/{SLOT}?timeout=1e99"),
        "GET /v1/verdicts?after=x",
        "GET /v1/history?peer=p0",
    ] {
        api.call(request, "text").fails(400, "bad_request");
    }
    for path in [
        "/v2/status",
        "/console/../node.toml",
        &format!("/v1/ledger/{SLOT}"),
    ] {
        api.get(path).fails(404, "not_found");
    }
    api.get("/v1/history?peer=p9").fails(404, "unknown_member");
    for (request, allowed) in [("GET /v1/sign", "POST"), ("POST /", "GET,HEAD")] {
        let answer = api.call(request, "");
        answer.fails(405, "method_not_allowed");
        assert_eq!(answer.headers["allow"], allowed);
    }
    api.with("Last-Event-ID", "x")
        .get("/v1/verdicts")
        .fails(400, "bad_request");
    api.with("Idempotency-Key", "two words")
        .call("POST /v1/sign?to=p1", "")
        .fails(400, "bad_request");

    let whole = form(&[("document", "text")]);
    api.with("Content-Type", "multipart/form-data")
        .call("POST /v1/sign?to=p1", &whole)
        .fails(400, "bad_request");
    let api = api.with("Content-Type", FORM);
    for body in [
        &form(&[]),
        &form(&[("file", "text")]),
        whole.trim_end_matches("--edge--\r\n"),
    ] {
        api.call("POST /v1/sign?to=p1", body)
            .fails(400, "bad_request");
    }
    let damaged = form(&[("signature", "\x1b[2J"), ("document", "text")]);
    api.call("POST /v1/verify?signer=p1", damaged)
        .fails(400, "bad_signature");
}
