//! Signing, presenting and verifying, and what a retry or a broken request may spend.

use std::{fs, thread};

use ers_core::{Bits, Envelope};
use ers_node::{
    ErrorCode, Upload,
    api::{SignOptions, Verdict, VerifyOptions},
};
use serde_json::{Value, json};

use crate::{
    common::{Net, eventually},
    http::{Api, FORM, client, form, slot},
};

const VERIFY: &str = "/v1/verify?signer=p0&timeout=120";
const PRESENT: &str = "/v1/present?signer=p0&timeout=120";

fn counter(signed: &Value) -> u64 {
    slot(signed).rsplit(':').next().unwrap().parse().unwrap()
}

fn entries(api: &Api) -> usize {
    api.get("/v1/ledger").json()["entries"]
        .as_array()
        .unwrap()
        .len()
}

fn grounds(outcome: Value) -> Value {
    json!([outcome["verdict"], outcome["reason"]])
}

#[test]
fn a_signature_is_presented_once_and_then_verifies_at_every_member() {
    let net = Net::up(2, &[]);
    let members = ["p0", "p1", "p2"].map(|member| Api::of(&net, member));
    let [signer, presenter, receiver] = &members;
    let signed = signer.sign("to=p1&name=a+b.txt&comment=%C3%A9", "pay 100");
    assert_eq!(
        signed["info"]["documents"],
        json!([{"name": "a b.txt", "length": 7}])
    );
    assert_eq!(signed["info"]["comment"], "é");

    receiver
        .check(PRESENT, &signed, &["pay 100"])
        .fails(409, "unpresentable");
    let early = receiver
        .check("/v1/verify?signer=p0&timeout=0", &signed, &["pay 100"])
        .json();
    assert_eq!(early["awaited"], json!(["p1"]));
    assert_eq!(grounds(early), json!(["undecided", "waiting"]));
    for wrong in ["pay 900", "pay 1000", ""] {
        assert_eq!(
            grounds(presenter.check(PRESENT, &signed, &[wrong]).json()),
            json!(["invalid", "mismatch"])
        );
    }
    let other = presenter.check("/v1/verify?signer=p2", &signed, &["pay 100"]);
    assert_eq!(grounds(other.json()), json!(["invalid", "wrong_signer"]));
    assert_eq!(entries(presenter), 0);

    assert_eq!(
        presenter.check(PRESENT, &signed, &["pay 100"]).json()["verdict"],
        "valid"
    );
    for member in &members {
        assert_eq!(
            member.check(VERIFY, &signed, &["pay 100"]).json()["verdict"],
            "valid"
        );
        assert_eq!(
            member.check(VERIFY, &signed, &["pay 900"]).json()["verdict"],
            "invalid"
        );
        assert_eq!(
            member
                .get(&format!("/v1/verdicts/{}", slot(&signed)))
                .json()["verdict"],
            "valid"
        );
    }
}

/// The delivery tag is not signed, so a presenter could otherwise disown the signer's own file by
/// broadcasting another tag.
#[test]
fn the_ledger_compares_the_signature_and_not_the_delivery_tag() {
    let net = Net::up(2, &[]);
    let signed = Api::of(&net, "p0").sign("to=p1&send=true", "pay 100");
    let altered = |tag: fn(&mut Envelope) -> &mut Bits| {
        let mut file = Envelope::parse(signed["signature"].as_str().unwrap().as_bytes()).unwrap();
        let tag = tag(&mut file);
        *tag = tag.xor(&Bits::from_word(1, 1));
        json!({"signature": file.to_text()})
    };
    for member in ["p0", "p1", "p2"].map(|member| Api::of(&net, member)) {
        let verify = |file| grounds(member.check(VERIFY, &file, &["pay 100"]).json());
        assert_eq!(
            verify(altered(|file| &mut file.delivery_tag)),
            json!(["valid", null])
        );
        assert_eq!(
            verify(altered(|file| &mut file.signature)),
            json!(["invalid", "mismatch"])
        );
    }
}

#[test]
fn the_signature_may_come_anywhere_in_the_form_but_only_once() {
    let net = Net::up(2, &[]);
    let [signer, presenter] =
        ["p0", "p1"].map(|member| Api::of(&net, member).with("Content-Type", FORM));
    let (one, two) = (("document", "one"), ("document", "and two"));
    let signed = signer.sign("to=p1", form(&[("name", "first"), one, two]));
    assert_eq!(
        signed["info"]["documents"],
        json!([{"name": "first", "length": 3}, {"name": "document", "length": 7}])
    );

    let signature = ("signature", signed["signature"].as_str().unwrap());
    let post = |parts: &[_]| presenter.call(&format!("POST {VERIFY}"), form(parts));
    for parts in [
        &[one, two][..],
        &[signature],
        &[signature, one, two, signature],
        &[signature, one, two, ("name", "")],
    ] {
        post(parts).fails(400, "bad_request");
    }
    assert_eq!(
        post(&[one, ("document", "and ten"), signature]).json()["verdict"],
        "invalid"
    );
    assert_eq!(post(&[two, signature, one]).json()["verdict"], "valid");
    assert_eq!(post(&[two, signature]).json()["verdict"], "valid");
    assert_eq!(
        post(&[("document", "ten"), signature]).json()["verdict"],
        "invalid"
    );
}

#[tokio::test]
async fn the_client_streams_several_documents_in_any_order() {
    let net = Net::up(2, &[]);
    let large: Vec<u8> = (0..3_000_000u32).map(|index| (index % 251) as u8).collect();
    net.write("large", &large);
    let uploads = || {
        vec![
            Upload::bytes(&b"\"odd\"\r\n\xff"[..], "--\r\n"),
            Upload::file(net.path("large")),
        ]
    };
    let options = SignOptions::new("p1".parse().unwrap());
    let signer = client(&net, "p0");
    let missing = signer
        .sign(&options, vec![Upload::file(net.path("missing"))])
        .await;
    assert_eq!(missing.unwrap_err().code, ErrorCode::Io);
    let signed = signer.sign(&options, uploads()).await.unwrap();
    let signature = Envelope::parse(signed.signature.as_bytes()).unwrap();
    assert_eq!(signature.header.documents[0].name, b"\"odd\"\r\n\xff");

    let (presenter, mut options) = (
        client(&net, "p1"),
        VerifyOptions::new("p0".parse().unwrap()),
    );
    options.timeout = Some(120.0);
    let partial = presenter
        .present(&options, &signature, uploads().split_off(1))
        .await;
    assert_eq!(partial.unwrap_err().code, ErrorCode::BadRequest);
    let outcome = presenter
        .present(&options, &signature, uploads().into_iter().rev().collect())
        .await;
    assert_eq!(outcome.unwrap().verdict, Verdict::Valid);

    let receiver = client(&net, "p2");
    let entry = receiver
        .verdicts(Some(0))
        .await
        .unwrap()
        .next()
        .await
        .unwrap();
    assert_eq!(entry.info, signed.info);
    let (mut download, mut bytes) = (
        receiver.document(&signature.header.slot, 1).await.unwrap(),
        Vec::new(),
    );
    while let Some(piece) = download.next().await.unwrap() {
        bytes.extend(piece);
    }
    assert!(bytes == large);
}

#[test]
fn retries_take_no_second_slot_even_at_once_or_after_a_crash() {
    let mut net = Net::up(2, &[]);
    let api = Api::of(&net, "p0");
    // Long enough to be hashed apart from the engine, so that retries meet an unfinished request.
    let (retrying, document) = (
        api.with("Idempotency-Key", "order-17"),
        "x".repeat(1_100_000),
    );
    let sign = || retrying.sign("to=p1", &document);
    let answers = thread::scope(|scope| {
        [(); 8]
            .map(|()| scope.spawn(sign))
            .map(|retry| retry.join().unwrap())
    });
    assert!(answers.iter().all(|answer| *answer == answers[0]));
    assert_eq!(sign(), answers[0]);

    let changed = document.replacen('x', "y", 1);
    for (query, document) in [
        ("to=p2", &document),
        ("to=p1&comment=new", &document),
        ("to=p1", &changed),
    ] {
        retrying
            .call(&format!("POST /v1/sign?{query}"), document)
            .fails(409, "key_reused");
    }
    assert_eq!(
        counter(&api.sign("to=p1", "next")),
        counter(&answers[0]) + 1
    );

    net.kill("p0");
    net.start_all();
    assert_eq!(sign(), answers[0]);
    assert_eq!(entries(&api), 2);

    let sending = api.with("Idempotency-Key", "order-18");
    let sent = sending.sign("to=p1&send=true", "sent");
    assert_eq!(sent["outcome"]["verdict"], "valid");
    assert_eq!(sending.sign("to=p1&send=true", "sent"), sent);
    assert_eq!(entries(&Api::of(&net, "p1")), 1);
}

#[test]
fn an_upload_that_breaks_off_spends_nothing_and_leaves_nothing() {
    let net = Net::up(2, &[]);
    let api = Api::of(&net, "p0").with("Idempotency-Key", "cut");
    let slot_bits = || api.get("/v1/status").json()["links"][0]["slot_bits"].clone();
    let spooled = || fs::read_dir(net.path("net/p0/data/spool")).unwrap().count();
    let piece = "x".repeat(2 << 20);
    for (api, start) in [
        (api.with("Content-Length", 3 << 20), piece.clone()),
        (
            api.with("Transfer-Encoding", "chunked"),
            format!("{:x}\r\n{piece}\r\n", piece.len()),
        ),
    ] {
        let call = api.begin("POST /v1/sign?to=p1&send=true").send(start);
        eventually("the upload is being spooled", || {
            (spooled() == 1).then_some(())
        });
        drop(call);
        eventually("the spool is empty", || (spooled() == 0).then_some(()));
    }
    assert_eq!((slot_bits(), entries(&api)), (json!(0), 0));
    assert_eq!(counter(&api.sign("to=p1", "whole")), 0);
}

#[test]
fn a_request_that_gives_up_waiting_for_a_slot_signs_nothing() {
    let mut net = Net::up(2, &[]);
    let api = Api::of(&net, "p0");
    net.kill("p2");
    let error = eventually("only p2 is awaited", || {
        let error = api
            .call("POST /v1/sign?to=p1&timeout=0.1", "impatient")
            .fails(503, "undecided");
        (error["awaited"] == json!(["p2"])).then_some(error)
    });
    assert!(error["message"].as_str().unwrap().contains("p2"), "{error}");

    let mut leaving = api
        .with("Content-Length", 4)
        .begin("POST /v1/sign?to=p1&timeout=120")
        .send("gone");
    api.get("/v1/status").json();
    leaving
        .stream()
        .shutdown(std::net::Shutdown::Write)
        .unwrap();
    assert_eq!(leaving.line(), None);

    net.start_all();
    assert_eq!(counter(&api.sign("to=p1", "patient")), 0);
    assert_eq!(entries(&api), 1);
}

#[test]
fn a_call_that_sends_needs_no_presenter() {
    let net = Net::up(2, &[]);
    let api = Api::of(&net, "p2").with("Idempotency-Key", "any");
    api.call("POST /v1/sign", "kept").fails(400, "bad_request");
    let signed = api.sign("send=true", "sent");
    assert_eq!(signed["info"]["presenter"], "p0");
    assert_eq!(signed["outcome"]["verdict"], "valid");
    assert_eq!(api.sign("send=true", "sent"), signed);
    api.call("POST /v1/sign?send=true&to=p1", "sent")
        .fails(409, "key_reused");

    let description = api.get("/v1/openapi.json").json();
    let to = &description["paths"]["/v1/sign"]["post"]["parameters"][0];
    assert_eq!(
        json!([to["name"], to["required"], to["schema"]["type"]]),
        json!(["to", false, "string"])
    );
    assert!(description["components"]["schemas"]["Differences"].is_object());
}

#[test]
fn an_invalid_verdict_names_the_files_at_fault() {
    let net = Net::up(2, &["--max-doc-bits", "1kB"]);
    let [signer, presenter] =
        ["p0", "p1"].map(|member| Api::of(&net, member).with("Content-Type", FORM));
    fn parts<'a>(files: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
        let parts = files
            .iter()
            .map(|&(name, text)| [("name", name), ("document", text)]);
        parts.flatten().collect()
    }
    let right = [("d/a", "1"), ("d/b", "22"), ("c", "333")];
    let signed = signer.sign("to=p1", form(&parts(&right)));
    let verify = |query: &str, files: &[(&str, &str)]| {
        let signature = vec![("signature", signed["signature"].as_str().unwrap())];
        let body = form(&[signature, parts(files)].concat());
        presenter
            .call(&format!("POST {VERIFY}{query}"), body)
            .json()
    };
    let wrong = [("d/a", "9"), ("d/b", "2"), ("x", "4444")];
    assert_eq!(
        verify("", &wrong)["differences"],
        json!({"differing": ["d/b"], "missing": ["c"], "extra": ["x"], "contents_compared": false})
    );
    let respelt = [("d\\a", "1"), ("d\\b", "22"), ("c", "333")];
    assert_eq!(verify("&exact=true", &respelt)["verdict"], "valid");
    assert_eq!(
        verify("", &wrong)["differences"],
        json!({"differing": ["d/a", "d/b"], "missing": ["c"], "extra": ["x"], "contents_compared": true})
    );
    let renamed = [right[0], right[1], ("x", "333")];
    assert_eq!(verify("&all=true", &renamed)["verdict"], "valid");
    assert_eq!(
        verify("&exact=true", &renamed)["differences"]["extra"],
        json!(["x"])
    );
    // The files after one that is too long go unread, and are not called missing.
    let unread = verify(
        "&all=true",
        &[("d/a", &"1".repeat(2000)), right[1], right[2]],
    );
    assert_eq!(
        unread["differences"],
        json!({"differing": ["d/a"], "missing": [], "extra": [], "contents_compared": true})
    );
    let all = presenter.get(&format!("/v1/ledger/{}/documents", slot(&signed)));
    assert_eq!(all.body, b"122333");
}
