//! Calls that share a slot, which their callers cannot tell from signatures of their own.

use std::{collections::BTreeSet, fs};

use ers_core::SlotName;
use serde_json::{Value, json};

use crate::{
    common::{Net, VERSIONS, eventually},
    http::{Api, Call, slot},
};

const VERIFY: &str = "/v1/verify?signer=p0&timeout=120";
const PRESENT: &str = "/v1/present?signer=p0&timeout=120";

pub(crate) fn content(number: usize) -> String {
    format!("pay {number:03}")
}

pub(crate) fn begin(api: &Api, query: &str, number: usize) -> Call {
    let request = format!(
        "POST /v1/sign?to=p1&send=true&timeout=120&name=order-{number}&comment=no.{number}{query}"
    );
    let api = api.with("Content-Length", content(number).len());
    api.begin(&request).send(content(number))
}

/// Has the calls wait together, since no slot can be dealt while a receiver is away.
pub(crate) fn gathered(
    net: &mut Net,
    count: usize,
    call: impl Fn(&Api, usize) -> Call,
) -> Vec<Value> {
    let api = Api::of(net, "p0");
    net.kill("p2");
    net.await_link("p0", "p2", |link| link["state"] != "up");
    let calls = Vec::from_iter((0..count).map(|number| call(&api, number)));
    net.start("p2");
    calls
        .into_iter()
        .map(|mut call| call.answer().json())
        .collect()
}

fn shared_slot(signed: &Value) -> Option<SlotName> {
    let name: SlotName = slot(signed).parse().unwrap();
    name.shared_slot().map(|(slot, _)| slot)
}

/// Two calls that have shared a slot, with their numbers.
pub(crate) fn neighbours(calls: &[Value]) -> [(usize, &Value); 2] {
    let together = |&(a, b): &(usize, usize)| {
        shared_slot(&calls[a]).is_some() && shared_slot(&calls[a]) == shared_slot(&calls[b])
    };
    let mut pairs = (0..calls.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
    let (a, b) = pairs.find(together).expect("some calls have shared a slot");
    [(a, &calls[a]), (b, &calls[b])]
}

#[test]
fn each_call_has_its_own_file_entry_event_and_document_at_every_member() {
    let mut net = Net::up(2, &[]);
    let mut stream = Api::of(&net, "p1").begin("GET /v1/verdicts?after=0");
    assert_eq!(stream.answer().status, 200);
    let calls = gathered(&mut net, 30, |api, number| begin(api, "", number));
    let events = BTreeSet::from_iter(calls.iter().map(|_| slot(&stream.event()).to_owned()));
    assert!(
        events
            .iter()
            .eq(BTreeSet::from_iter(calls.iter().map(slot)))
    );
    assert_eq!(events.len(), 30);

    for (number, call) in calls.iter().enumerate() {
        let info = &call["info"];
        assert_eq!(
            (&call["outcome"]["verdict"], &call["outcome"]["info"]),
            (&json!("valid"), info)
        );
        assert_eq!(info["comment"], format!("no.{number}"));
        assert_eq!(
            info["documents"],
            json!([{"name": format!("order-{number}"), "length": 7}])
        );
    }
    let [(own, call), (other, _)] = neighbours(&calls);
    for api in ["p0", "p1", "p2"].map(|member| Api::of(&net, member)) {
        let verdict =
            |number| api.check(VERIFY, call, &[&content(number)]).json()["verdict"].take();
        assert_eq!([verdict(own), verdict(other)], ["valid", "invalid"]);
        let entry = format!("/v1/ledger/{}", slot(call));
        assert_eq!(api.get(&entry).json()["signature"], call["signature"]);
        assert_eq!(
            api.get(&format!("{entry}/documents/0")).text(),
            content(own)
        );
        api.get(&format!("{entry}/documents/1"))
            .fails(404, "not_found");
        // Neither the slot itself nor a place that no call has is a signature.
        let shared = shared_slot(call).unwrap();
        let unused = format!("{}9999", &slot(call)[..slot(call).len() - 4]);
        for name in [shared.to_string(), unused] {
            api.get(&format!("/v1/ledger/{name}"))
                .fails(404, "not_found");
            assert_eq!(
                api.get(&format!("/v1/verdicts/{name}")).json()["verdict"],
                "invalid"
            );
        }
    }
    let presented = Api::of(&net, "p1").check(PRESENT, call, &[&content(own)]);
    assert_eq!(presented.json()["verdict"], "valid");
}

#[test]
fn the_commands_work_on_a_call_also_after_pruning_and_a_restore() {
    let mut net = Net::up(2, &[]);
    let calls = gathered(&mut net, 10, |api, number| begin(api, "", number));
    let [(own, call), (other, _)] = neighbours(&calls);
    net.write("call.ers", call["signature"].as_str().unwrap());
    net.write("own", content(own));
    net.write("other", content(other));
    let check = |net: &Net| {
        net.all_verify("own -s call.ers --signer p0 --all", 0);
        net.all_verify("other -s call.ers --signer p0", 1);
        eventually("every call is listed", || {
            (net.ledger("p2").len() == 10).then_some(())
        });
    };
    check(&net);
    net.run("p2", "inspect call.ers")
        .says(&format!("0: order-{own} (7 bytes)"));
    net.run("p2", "backup saved").exits(0);

    let pruned = net
        .run("p2", "prune --older-than 0s --force --json")
        .exits(0)
        .json();
    assert_eq!(
        (&pruned["signatures"], &pruned["bytes"]),
        (&json!(10), &json!(70))
    );
    net.run("p2", "get call.ers -o fetched").refuses("pruned");
    check(&net);

    net.kill("p2");
    net.run("p2", "restore saved").exits(0);
    net.start_all();
    check(&net);
    net.run("p2", "get call.ers -o fetched").exits(0);
    assert_eq!(
        fs::read_to_string(net.path("fetched")).unwrap(),
        content(own)
    );
}

#[test]
fn who_shares_follows_from_the_parameters_and_the_rosters_version() {
    let queries = ["", "&share=true&wait=false", "&share=false", "&wait=false"];
    for (version, sharing) in VERSIONS.into_iter().zip([0, 2]) {
        let mut net = Net::up(2, &version);
        let calls = gathered(&mut net, 40, |api, n| begin(api, queries[n % 4], n));
        for (kind, query) in queries.into_iter().enumerate() {
            let mut of_kind = calls.iter().skip(kind).step_by(4);
            assert_eq!(
                of_kind.any(|call| shared_slot(call).is_some()),
                kind < sharing,
                "{query}"
            );
        }
    }
}

#[test]
fn the_command_line_shares_unless_it_is_told_not_to() {
    for (flags, shares) in [(&[][..], true), (&["--no-share"], false)] {
        let mut net = Net::up(2, &[]);
        net.kill("p2");
        net.await_link("p0", "p2", |link| link["state"] != "up");
        let commands = [0, 1, 2].map(|number| {
            net.write(number.to_string(), content(number));
            let line = format!("sign {number} --to p1 --send --timeout 120 --quiet");
            net.at("p0")
                .args(line.split(' '))
                .args(flags)
                .spawn()
                .unwrap()
        });
        eventually("all three wait", || {
            (net.status("p0")["waiting_requests"] == 3).then_some(())
        });
        net.start("p2");
        commands
            .into_iter()
            .for_each(|mut command| assert!(command.wait().unwrap().success()));
        assert!(
            net.ledger("p0")
                .iter()
                .all(|entry| shared_slot(entry).is_some() == shares)
        );
        net.all_verify("2 --signer p0", 0);
    }
}

#[test]
fn a_call_that_is_slow_refused_broken_off_or_impatient_holds_no_other_up() {
    let mut net = Net::up(2, &[]);
    let api = Api::of(&net, "p0");
    net.kill("p2");
    net.await_link("p0", "p2", |link| link["state"] != "up");
    let waiting = |count| {
        let status = || api.get("/v1/status").json();
        eventually("the calls wait", || {
            (status()["waiting_requests"] == count).then_some(())
        })
    };
    let (request, long) = (
        "POST /v1/sign?to=p1&send=true&timeout=120",
        vec![7; 200_000],
    );
    // More of them than the node reads at a time.
    let large = api.with("Content-Length", long.len());
    let slow = Vec::from_iter((0..40).map(|_| large.begin(request).send(&long[..100_000])));
    let calls = [begin(&api, "", 0), large.begin(request).send(&long)];
    let gone = begin(&api, "", 1);
    waiting(3);
    drop(gone);
    api.call("POST /v1/sign?to=p1&send=true&timeout=0", "late")
        .fails(503, "undecided");
    api.call(
        &format!("{request}&comment={}", "x".repeat(3000)),
        "refused",
    )
    .fails(400, "bad_request");
    waiting(2);

    net.start("p2");
    for mut call in calls {
        assert_eq!(call.answer().json()["outcome"]["verdict"], "valid");
    }
    assert_eq!(net.ledger("p0").len(), 2);
    for call in slow {
        let signed = call.send(&long[100_000..]).answer().json();
        assert_eq!(signed["outcome"]["verdict"], "valid");
        assert_eq!(
            api.get(&format!("/v1/ledger/{}/documents/0", slot(&signed)))
                .body,
            long
        );
    }
}

#[test]
fn a_retry_finds_its_call_after_the_signer_was_killed() {
    let mut net = Net::up(2, &[]);
    let keyed = |api: &Api, number| begin(&api.with("Idempotency-Key", number), "", number);
    let calls = gathered(&mut net, 10, keyed);
    let [(own, call), (other, _)] = neighbours(&calls);
    net.kill("p0");
    net.start_all();
    let api = Api::of(&net, "p0");
    let again = keyed(&api, own).answer().json();
    assert_eq!(
        (&again["signature"], &again["outcome"]),
        (&call["signature"], &call["outcome"])
    );
    begin(&api.with("Idempotency-Key", own), "", other)
        .answer()
        .fails(409, "key_reused");
    assert_eq!(net.ledger("p0").len(), 10);
}
