//! A receiver is down.

use std::fs;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::common::{Net, eventually};

/// Asserts that a member has the verdict and the document.
#[track_caller]
fn has_caught_up(net: &Net, member: &str, file: &str) {
    net.run(member, &format!("verify {file} --signer p0 --timeout 120"))
        .exits(0);
    let copy = net
        .run(member, &format!("get {file}.ers -o -"))
        .exits(0)
        .stdout;
    assert!(copy == fs::read_to_string(net.path(file)).unwrap());
}

#[test]
fn threshold_signs_without_a_receiver_which_then_catches_up() {
    let mut net = Net::init(4, &["--policy", "threshold"]);
    for part in ["kms", "p0", "p1", "p2", "p3"] {
        net.start(part);
    }
    net.await_answer("p0");
    net.write("first", "p4 has never run");
    net.write("large", "spooled, not held in memory\n".repeat(100_000));
    for file in ["first", "large"] {
        net.run("p0", &format!("sign {file} --to p1 --send --timeout 120"))
            .exits(0);
    }
    // With the presenter gone too, the documents must come from the other receivers.
    has_caught_up(&net, "p1", "large");
    for member in ["p2", "p3"] {
        has_caught_up(&net, member, "first");
        has_caught_up(&net, member, "large");
    }
    net.kill("p1");
    net.start("p4");
    net.await_answer("p4");
    has_caught_up(&net, "p4", "first");
    has_caught_up(&net, "p4", "large");
}

#[test]
fn threshold_finishes_when_a_receiver_is_killed_midway() {
    let mut net = Net::up(4, &["--policy", "threshold"]);
    net.write("order", "pay 100");
    net.run("p0", "sign order --to p1").exits(0);
    // Two frozen receivers hold the broadcast open until p2 has voted in it.
    let signal = |net: &Net, signal| {
        for member in ["p3", "p4"] {
            kill_process(Pid::from_raw(net.pid(member) as i32).unwrap(), signal).unwrap();
        }
    };
    signal(&net, Signal::STOP);
    net.run("p1", "verify order --signer p0 --timeout 0")
        .exits(3);
    eventually("p2 has the body", || {
        net.status("p2")["pending"].get(0).cloned()
    });
    net.kill("p2");
    signal(&net, Signal::CONT);
    for member in ["p0", "p1", "p3", "p4"] {
        net.run(member, "verify order --signer p0 --timeout 120")
            .exits(0);
    }
    net.write("later", "pay 200");
    net.run("p0", "sign later --to p1 --send --timeout 120")
        .exits(0);

    net.start_all();
    has_caught_up(&net, "p2", "order");
    has_caught_up(&net, "p2", "later");
}

#[test]
fn sealed_names_who_is_awaited_and_completes_by_itself() {
    let mut net = Net::up(4, &[]);
    net.write("order", "pay 100");
    net.run("p0", "sign order --to p1").exits(0);
    net.kill("p3");
    eventually("only p3 is awaited", || {
        let outcome = net
            .run("p1", "verify order --signer p0 --timeout 0.1 --json")
            .exits(3)
            .json();
        assert_eq!(outcome["verdict"], "undecided");
        (outcome["awaited"] == json!(["p3"])).then_some(())
    });
    let shown = net
        .run("p1", "verify order --signer p0 --timeout 0")
        .exits(3)
        .stdout;
    assert!(
        shown.starts_with("undecided") && shown.contains("waiting for p3"),
        "{shown}"
    );
    assert!(
        net.run("p1", "status")
            .exits(1)
            .stdout
            .contains("waiting for p3")
    );

    // No slot has been dealt for p2, and none can be without p3.
    eventually("dealing waits for p3 alone", || {
        let refusal = net
            .run("p0", "sign order --to p2 -o other.ers --timeout 0.2 --json")
            .exits(3)
            .json();
        (refusal["error"]["awaited"] == json!(["p3"])).then_some(())
    });
    assert!(!net.path("other.ers").exists());

    net.start("p3");
    net.await_answer("p3");
    for member in &net.members {
        eventually("it is decided without being asked again", || {
            net.ledger(member)
                .into_iter()
                .find(|entry| entry["verdict"] == "valid")
        });
    }
    has_caught_up(&net, "p3", "order");
}
