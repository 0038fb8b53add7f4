//! Backups, pruning and expiry.

pub mod common;

use std::{fs, os::unix::fs::PermissionsExt, time::SystemTime};

use common::{Net, eventually};
use ers_core::Timestamp;

#[test]
fn a_slot_opened_after_the_backup_cannot_be_presented_again() {
    let mut net = Net::up(2, &[]);
    let old = net.sign_everywhere("p0", "p1", "old");
    net.write("opened", "signed before the backup, presented after it");
    net.run("p0", "sign opened --to p1").exits(0);
    net.run("p1", "backup saved").exits(0);
    let mode = net.path("saved").metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o077, 0);
    for member in ["p1", "p2", "p0"] {
        net.run(member, "verify opened --signer p0").exits(0);
    }

    net.run("p1", "restore saved").refuses("is running");
    net.kill("p1");
    let restored = net.run("p1", "restore saved --json").exits(0).json();
    assert!(restored["voided"].as_u64() > Some(0), "{restored}");
    let displaced = net.path(restored["displaced"].as_str().unwrap());
    assert!(displaced.join("store.sqlite").exists());
    net.start_all();

    net.run("p1", "verify opened --signer p0").refuses("void");
    net.run("p2", "verify opened --signer p0").exits(0);
    net.run("p1", "verify old --signer p0").exits(0);
    let document = net.run("p1", &format!("get {old} -o -")).exits(0);
    assert_eq!(document.stdout, "old");
    net.sign_everywhere("p0", "p1", "presented-here");
    net.sign_everywhere("p1", "p2", "signed-here");
    net.sign_everywhere("p2", "p0", "received-here");
    assert_eq!(net.status("p2")["faults"], serde_json::json!([]));
}

#[test]
fn a_signer_whose_disk_is_lost_comes_back_from_its_backup() {
    let mut net = Net::up(2, &[]);
    let old = net.sign_everywhere("p0", "p1", "old");
    net.kill("p0");
    net.run("p0", "backup saved").exits(0);
    net.start_all();
    let lost = net.sign_everywhere("p0", "p1", "lost");
    net.kill("p0");
    fs::remove_dir_all(net.path("net/p0/data")).unwrap();

    let restored = net.run("p0", "restore saved --json").exits(0).json();
    assert!(restored["displaced"].is_null());
    net.start_all();
    let new = net.sign_everywhere("p0", "p1", "new");
    assert!(new != old && new != lost);
    for member in ["p1", "p2"] {
        net.run(member, "verify old --signer p0").exits(0);
        net.run(member, "verify lost --signer p0").exits(0);
    }
}

#[test]
fn a_data_directory_that_is_a_link_stays_one() {
    let mut net = Net::init(2, &[]);
    fs::create_dir(net.path("volume")).unwrap();
    std::os::unix::fs::symlink(net.path("volume"), net.path("net/p1/data")).unwrap();
    net.start_all();
    net.sign_everywhere("p0", "p1", "old");
    net.run("p1", "backup saved").exits(0);
    net.sign_everywhere("p0", "p1", "newer");
    net.kill("p1");

    let restored = net.run("p1", "restore saved --json").exits(0).json();
    assert!(net.path("net/p1/data").is_symlink());
    assert_eq!(restored["displaced"], "net/p1/data/before-restore-1");
    assert!(net.path("volume/before-restore-1/store.sqlite").exists());
    net.start_all();
    assert_eq!(net.ledger("p1").len(), 1);
    net.run("p1", "verify old --signer p0").exits(0);
}

/// Signs a file that holds its own name, with that as the idempotency key, and gives the signature.
#[track_caller]
fn sign_once(net: &Net, name: &str, options: &str, code: i32) -> serde_json::Value {
    net.write(name, name);
    let line = format!("sign {name} --to p1 --force --json --idempotency-key {name} {options}");
    net.run("p0", line.trim_end()).exits(code).json()["signature"].take()
}

#[test]
fn a_request_repeated_after_a_restore_is_not_signed_again() {
    let mut net = Net::up(2, &[]);
    let before = sign_once(&net, "before", "", 0);
    net.run("p0", "backup saved").exits(0);
    net.run("p1", "verify before --signer p0").exits(0);
    net.run("p0", "verify before --signer p0").exits(0);
    let sent = sign_once(&net, "sent", "--send", 0);
    let unpresented = sign_once(&net, "unpresented", "", 0);
    net.kill("p0");

    let restored = net.run("p0", "restore saved --json").exits(0).json();
    net.start_all();
    assert_eq!(sign_once(&net, "before", "", 0), before);
    assert_eq!(sign_once(&net, "sent", "--send", 0), sent);
    assert_eq!(sign_once(&net, "unpresented", "", 0), unpresented);
    assert_eq!(net.ledger("p0").len(), 3);
    assert_eq!(restored["idempotency_keys_carried"], 2);
    assert_eq!(restored["idempotency_keys_complete"], true);
    net.run(
        "p0",
        "sign before --to p1 -o other.ers --idempotency-key sent",
    )
    .refuses("idempotency key");

    assert_eq!(net.run("p0", "get sent.ers -o -").exits(0).stdout, "sent");
    net.run("p0", "verify before --signer p0 --timeout 0")
        .exits(0);
    net.run("p1", "verify unpresented --signer p0").exits(0);
    net.run("p0", "verify unpresented --signer p0").exits(0);
}

#[test]
fn a_carried_request_that_was_still_to_be_sent_is_sent() {
    let mut net = Net::up(2, &[]);
    net.run("p0", "backup saved").exits(0);
    net.sign_everywhere("p0", "p1", "first");
    // A slot that was dealt ahead lets the signer sign while its presenter is away.
    let unsent = eventually("a spare slot is ready", || {
        net.kill("p1");
        let signature = sign_once(&net, "unsent", "--send --timeout 1", 3);
        if signature.is_null() {
            net.start_all();
            net.run("p0", "sign first --to p1 --force").exits(0);
        }
        Some(signature).filter(|signature| !signature.is_null())
    });
    net.kill("p0");
    net.run("p0", "restore saved").exits(0);
    net.start_all();
    assert_eq!(sign_once(&net, "unsent", "--send", 0), unsent);
}

#[test]
fn what_is_damaged_in_the_displaced_store_is_left_behind_and_said_to_be() {
    let mut net = Net::up(2, &[]);
    net.run("p0", "backup saved").exits(0);
    sign_once(&net, "a-lost", "--send", 0);
    let kept = sign_once(&net, "b-kept", "--send", 0);
    net.kill("p0");
    let database = rusqlite::Connection::open(net.path("net/p0/data/store.sqlite")).unwrap();
    let damage = "UPDATE requests SET crc = 0 WHERE key = CAST('a-lost' AS BLOB)";
    assert_eq!(database.execute(damage, []).unwrap(), 1);
    drop(database);
    net.write("net/p0/data/documents/1.pack", [0; 1 << 16]);

    let restored = net.run("p0", "restore saved --json").exits(0);
    assert!(restored.stderr.contains("signed again"), "{restored:#?}");
    assert_eq!(restored.json()["idempotency_keys_carried"], 1);
    net.start_all();
    assert_eq!(sign_once(&net, "b-kept", "--send", 0), kept);
    assert_eq!(net.ledger("p0")[0]["archived"], false);

    net.kill("p0");
    for part in ["store.sqlite", "store.sqlite-wal"] {
        net.write(format!("net/p0/data/{part}"), [7; 8192]);
    }
    let restored = net.run("p0", "restore saved --json").exits(0).json();
    assert_eq!(restored["idempotency_keys_complete"], false);
    net.start_all();
    net.sign_everywhere("p0", "p1", "afterwards");
}

#[test]
fn requests_of_a_node_that_began_afresh_are_carried_only_if_they_can_be_checked() {
    let mut net = Net::up(2, &[]);
    net.run("p0", "backup saved").exits(0);
    net.kill("p0");
    fs::remove_dir_all(net.path("net/p0/data")).unwrap();
    net.start_all();
    let sent = sign_once(&net, "sent", "--send", 0);
    sign_once(&net, "without-documents", "", 0);
    net.kill("p0");

    let restored = net.run("p0", "restore saved --json").exits(0).json();
    assert_eq!(restored["idempotency_keys_complete"], false);
    net.start_all();
    assert_eq!(net.ledger("p0").len(), 1);
    assert_eq!(sign_once(&net, "sent", "--send", 0), sent);
    net.run("p0", "verify sent --signer p0").exits(0);
}

#[test]
fn a_wrong_backup_changes_nothing() {
    let mut net = Net::up(2, &[]);
    net.sign_everywhere("p0", "p1", "doc");
    net.run("p2", "backup theirs").exits(0);
    net.run("p1", "backup theirs").refuses("exists");
    net.run("p1", "backup damaged").exits(0);
    net.run("p1", "backup partial").exits(0);
    net.kill("p1");

    fs::remove_file(net.path("partial/documents/1.pack")).unwrap();
    net.run("p1", "restore partial").refuses("1.pack");
    net.run("p1", "restore theirs").refuses("is p2's");
    net.run("p1", "restore net").refuses("holds no backup");
    let snapshot = fs::read(net.path("damaged/store.backup")).unwrap();
    net.write("damaged/store.backup", &snapshot[..snapshot.len() / 2]);
    net.run("p1", "restore damaged").refuses("damaged");
    net.start_all();
    net.run("p1", "verify doc --signer p0").exits(0);

    // Copying a backup into place would roll the node back without voiding anything.
    net.kill("p2");
    fs::remove_dir_all(net.path("net/p2/data")).unwrap();
    fs::rename(net.path("theirs"), net.path("net/p2/data")).unwrap();
    net.run("p2", "node").refuses("ers restore");
}

#[test]
fn pruned_documents_go_and_their_verdicts_stay() {
    let net = Net::up(2, &[]);
    let slot = net.sign_everywhere("p0", "p1", "doc");
    let prune = |age| {
        let ran = net.run("p2", &format!("prune --older-than {age} --json"));
        ran.exits(0).json()
    };
    assert_eq!(prune("30d")["signatures"], 0);
    net.run("p2", &format!("get {slot} -o -")).exits(0);
    let pruned = eventually("the others have acknowledged", || {
        Some(prune("0s")).filter(|pruned| pruned["held"] == 0)
    });
    assert_eq!([&pruned["signatures"], &pruned["bytes"]], [1, 3]);

    net.run("p2", &format!("get {slot} -o -")).exits(2);
    net.run("p2", "verify doc --signer p0").exits(0);
    net.write("doc", "dog");
    net.run("p2", "verify doc --signer p0").exits(1);
    net.run("p2", "prune --older-than 30").exits(2);
}

#[test]
fn only_force_prunes_what_an_absent_member_still_needs() {
    let mut net = Net::up(4, &["--policy", "threshold"]);
    net.kill("p4");
    net.members.pop();
    net.sign_everywhere("p0", "p1", "doc");
    let prune = |line| {
        let pruned = net.run("p2", line).exits(0).json();
        ["signatures", "held"].map(|field| pruned[field].as_u64().unwrap())
    };
    assert_eq!(prune("prune --older-than 0s --json"), [0, 1]);
    assert_eq!(prune("prune --older-than 0s --force --json"), [1, 0]);
    net.run("p2", "verify doc --signer p0").exits(0);
}

#[test]
fn sign_says_until_when_and_a_later_presentation_is_refused() {
    let mut net = Net::init(2, &[]);
    net.edit("net/roster.toml", |text| text.replace("= 2592000", "= 6"));
    net.start_all();
    net.write("late", "presented too late");
    let said = net.run("p0", "sign late --to p1").exits(0).stdout;
    let (_, until) = said.split_once("p1 can present it until ").unwrap();
    let until: Timestamp = until.split_whitespace().next().unwrap().parse().unwrap();

    // Presenting any sooner would succeed, so only the clock can be waited for. The presenter's
    // own limit is later by the time that the deal took.
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let signed = now();
    assert!(until.0 <= signed + 6);
    eventually("the slot has expired", || {
        (now() > signed + 6).then_some(())
    });
    let refused = net
        .run("p1", "verify late --signer p0")
        .refuses("sign again");
    assert!(
        ["could be presented until", "expired"]
            .iter()
            .any(|words| refused.stderr.contains(words)),
        "{refused:#?}"
    );
    assert_eq!(net.status("p2")["ledger_sequence"], 0);
}
