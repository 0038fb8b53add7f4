//! `ers doctor` finds each fault at its step, and says how to mend it.

use std::{
    fs::{self, Permissions},
    net::{Ipv4Addr, TcpListener},
    os::unix::fs::PermissionsExt,
};

use serde_json::Value;

use crate::{
    common::{Net, eventually},
    founded,
};

fn checks(net: &Net, member: &str, code: i32) -> Vec<Value> {
    let report = net.run(member, "doctor --json").exits(code).json();
    assert_eq!(report["ok"], code == 0);
    report["checks"].as_array().unwrap().clone()
}

#[track_caller]
fn assert_fails(net: &Net, member: &str, check: &str, [detail, remedy]: [&str; 2]) {
    let checks = checks(net, member, 1);
    let has = |text: &Value, words| text.as_str().is_some_and(|text| text.contains(words));
    let found = checks.iter().any(|found| {
        (found["check"] == check && found["result"] == "failed")
            && (has(&found["detail"], detail) && has(&found["remedy"], remedy))
    });
    assert!(found, "{checks:#?}");
}

#[test]
fn a_sound_site_passes_running_and_stopped() {
    let mut net = founded();
    net.start_all();
    let found = checks(&net, "p1", 0);
    let passed = found.iter().filter(|found| found["result"] == "ok");
    let passed: Vec<_> = passed
        .map(|found| found["check"].as_str().unwrap())
        .collect();
    assert_eq!(
        passed.join(", "),
        "configuration, roster, certificate, file modes, store, key for p0, key for p2, node, \
         link to p0, link to p2, key rate, clocks, signatures, lanes, backlog, disk, expiry, expiry"
    );

    net.kill("p1");
    let found = checks(&net, "p1", 0);
    let stopped = |found: &Value| found["check"] == "node" && found["result"] == "warning";
    assert!(found.iter().any(stopped), "{found:#?}");
    let link = net.await_problem("p0", "p1", "no connection");
    assert_eq!(link["problem_code"], "no_connection");
    assert_fails(&net, "p0", "link to p1", ["no connection", "firewall"]);
    net.start_all();
    net.sign_everywhere("p0", "p1", "afterwards");
}

#[test]
fn each_fault_of_a_stopped_site_has_its_remedy() {
    let mut net = founded();
    assert_fails(&net, "p0", "key for p1", ["cannot reach", "`endpoint`"]);
    assert_fails(&net, "p0", "link to p2", ["no connection", "its node runs"]);
    net.start("kms");

    let held = TcpListener::bind((Ipv4Addr::LOCALHOST, net.base_port + 1)).unwrap();
    assert_fails(&net, "p0", "ports", ["cannot accept links", "has the port"]);
    drop(held);

    let key = net.path("net/p0/kms-client.key");
    fs::set_permissions(key, Permissions::from_mode(0o644)).unwrap();
    assert_fails(&net, "p0", "file modes", ["kms-client.key", "chmod"]);

    for file in ["node.crt", "node.key"] {
        let [from, to] = ["net/p1", "net/p0"].map(|home| net.path(home).join(file));
        fs::copy(from, to).unwrap();
    }
    assert_fails(&net, "p0", "certificate", ["roster pins", "install"]);

    fs::create_dir(net.path("net/p0/data")).unwrap();
    net.write("net/p0/data/store.sqlite", [1; 8192]);
    assert_fails(&net, "p0", "store", ["damaged", "ers restore"]);

    let config = "net/p0/node.toml";
    net.edit(config, |text| text.replace("\nendpoint", "\n#endpoint"));
    assert_fails(&net, "p0", "key sources", ["needs `endpoint`", "[keys]"]);
    net.edit(config, |text| text + "colour = 1\n");
    assert_fails(&net, "p0", "configuration", ["key `colour`", "correct"]);
}

#[test]
fn key_files_of_different_pairs_fail_the_link() {
    let mut net = founded();
    for (member, peer) in [("p0", "p1"), ("p1", "p0")] {
        let line = format!("keygen p0 p1 --size 256KiB --dir net/{member}");
        net.run(member, &line).exits(0);
        net.edit(&format!("net/{member}/node.toml"), |text| {
            format!("{text}[keys.peers.{peer}]\nkind = \"file\"\nfile = \"{member}-{peer}.keys\"\n")
        });
    }
    for part in ["kms", "p0", "p1", "p2"] {
        net.start(part);
    }
    // The end that fetches first drops the connection, so it may be the only one that knows why.
    eventually("a doctor names the cause", || {
        let names = |member| {
            let ran = net.run(member, "doctor");
            ran.code == 1 && ran.stdout.contains("key files of the same pair")
        };
        (names("p0") || names("p1")).then_some(())
    });
}
