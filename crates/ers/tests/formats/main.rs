//! What earlier releases stored opens in this one. `scripts/make-format-fixture` made `v1/` and
//! `v2/`, whose keys guard nothing. If a test here fails, mend the program, not the fixture.

#[path = "../common/mod.rs"]
pub mod common;

use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use common::{Net, eventually};

const FIXTURE_PORT: u16 = 17400;

/// Copies a tree with private modes, which Git does not keep.
fn copy(from: &Path, to: &Path) {
    if from.is_dir() {
        fs::create_dir_all(to).unwrap();
        for name in from
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().file_name())
        {
            copy(&from.join(&name), &to.join(&name));
        }
    } else {
        fs::copy(from, to).unwrap();
    }
    let mode = if from.is_dir() { 0o700 } else { 0o600 };
    fs::set_permissions(to, Permissions::from_mode(mode)).unwrap();
}

/// A fixture's three sites, on free ports and with a new key manager.
fn sites(version: &str) -> Net {
    let net = Net::init(2, &[]);
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/formats")
        .join(version);
    copy(&fixture, &net.path(""));
    let readdress = |text| {
        (0..7).fold(text, |text: String, offset| {
            let [old, new] =
                [FIXTURE_PORT, net.base_port].map(|base| format!(":{}", base + offset));
            text.replace(&old, &new)
        })
    };
    for member in &net.members {
        for file in ["node", "roster", &format!("{member}.member")] {
            net.edit(&format!("net/{member}/{file}.toml"), readdress);
        }
    }
    net
}

fn assert_remembers(net: &Net, member: &str) {
    let verdict = net.run(member, "verify decided.txt --signer p0").exits(0);
    assert!(verdict.stdout.contains("an old comment"), "{verdict:#?}");
    let document = net.run(member, "get decided.txt.ers -o -").exits(0);
    assert_eq!(document.stdout, "This one is decided.\n");
    let line = "verify undecided.txt --signature decided.txt.ers --signer p0";
    net.run(member, line).exits(1);
}

#[test]
fn version_1_stores_keep_their_verdicts_documents_slots_and_votes() {
    let mut net = sites("v1");
    net.start("p1");
    net.await_link("p1", "p2", |link| link["state"] == "down");
    assert_remembers(&net, "p1");
    let pending = &net.status("p1")["pending"][0];
    assert_eq!(pending["info"]["documents"][0]["name"], "undecided.txt");

    net.start_all();
    assert_remembers(&net, "p2");
    // Nobody presents this again, so it can only be decided from the stored vote.
    net.run("p2", "verify undecided.txt --signer p0").exits(0);
    for member in ["p1", "p2", "p0"] {
        for name in ["decided", "undecided", "unpresented"] {
            net.run(member, &format!("verify {name}.txt --signer p0"))
                .exits(0);
        }
    }
    net.sign_everywhere("p0", "p1", "new");
    net.run("p0", "doctor").exits(0);
}

#[test]
fn a_version_1_backup_restores() {
    let mut net = sites("v1");
    net.run("p1", "restore p1-backup").exits(0);
    net.start_all();
    assert_remembers(&net, "p1");
    net.run("p1", "verify unpresented.txt --signer p0")
        .refuses("void");
}

#[test]
fn version_1_entries_assemble_into_the_version_1_roster() {
    let net = sites("v1");
    let entries = "net/p0/p0.member.toml net/p1/p1.member.toml net/p2/p2.member.toml";
    let line =
        format!("roster create {entries} --network fixture --slot-lifetime 90y --roster-version 1");
    net.run("p0", &line).exits(0);
    net.run("p0", "roster diff roster.toml net/p0/roster.toml")
        .exits(0);
}

#[test]
fn version_2_stores_keep_their_stuck_signatures() {
    let mut net = sites("v2");
    net.start("p1");
    net.await_answer("p1");
    let status = net.status("p1");
    assert_eq!(status["roster_version"], 2);
    assert_eq!(status["stuck_lanes"][0]["signatures"], 1);
    assert_eq!(
        status["pending"][0]["info"]["documents"][0]["name"],
        "undecided.txt"
    );
    assert!(
        !net.log("p1").contains("signature stuck"),
        "it got stuck anew"
    );
    assert_remembers(&net, "p1");

    net.start_all();
    for member in ["p2", "p1", "p0"] {
        net.run(member, "verify undecided.txt --signer p0").exits(0);
    }
    net.run("p1", "verify unpresented.txt --signer p0").exits(0);
    eventually("nothing is stuck", || {
        net.status("p1")["stuck_lanes"][0].is_null().then_some(())
    });
    net.sign_everywhere("p0", "p1", "new");
}

#[test]
fn version_2_stores_keep_their_witnesses() {
    let mut net = sites("v2");
    net.start("p2");
    net.await_answer("p2");
    for file in ["decided.txt", "call-2.txt"] {
        net.run("p2", &format!("verify {file} --signer p0"))
            .exits(0)
            .says("witnessed by p0, p1");
    }
}

#[test]
fn version_2_stores_and_backups_keep_their_shared_slots() {
    let mut net = sites("v2");
    net.run("p1", "restore p1-backup").exits(0);
    net.start_all();
    for (number, member) in (1..).zip(&net.members) {
        let file = format!("call-{number}.txt");
        net.run(member, &format!("inspect {file}.ers"))
            .says("shares");
        net.run(member, &format!("verify {file} --signer p0"))
            .exits(0)
            .says(&format!("call {number}"));
        let document = net.run(member, &format!("get {file}.ers -o -")).exits(0);
        assert_eq!(document.stdout, format!("This is call {number}.\n"));
    }
    let line = "sign call-2.txt --to p2 --send --idempotency-key 2 -o again.ers --comment";
    assert!(
        net.at("p0")
            .args(line.split(' '))
            .arg("call 2")
            .status()
            .unwrap()
            .success()
    );
    let [again, first] =
        ["again.ers", "call-2.txt.ers"].map(|file| fs::read(net.path(file)).unwrap());
    assert_eq!(again, first);
}
