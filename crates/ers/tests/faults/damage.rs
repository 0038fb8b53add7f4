//! Documents that change on a node's own disk.

use std::{fs, process::Command};

use crate::common::{Net, Ran, VERSIONS, eventually, flip};

/// More than a node holds in memory, where the disk could not change it.
const BYTES: u64 = 5_000_000;

fn content(bytes: u64) -> Vec<u8> {
    (0..bytes).map(|index| b'a' + (index % 23) as u8).collect()
}

#[track_caller]
fn assert_nobody_blamed(net: &Net) {
    for member in &net.members {
        let status = net.status(member);
        assert_eq!(status["faults"], serde_json::json!([]), "{member}");
        for link in status["links"].as_array().unwrap() {
            assert_eq!(link["bad_tags"], 0, "{member}: {link}");
        }
    }
}

/// A signature that p1, p2 and p3 hold undecided, because p4 is down.
fn undecided(version: &[&str]) -> Net {
    let mut net = Net::up(4, version);
    net.write("deed", content(BYTES));
    net.run("p0", "sign deed --to p1 --timeout 120").exits(0);
    net.kill("p4");
    net.run("p1", "verify deed --signer p0 --timeout 0")
        .exits(3);
    for member in ["p1", "p2", "p3"] {
        net.await_file(member, "documents", BYTES);
    }
    net
}

#[test]
fn a_byte_that_changes_in_a_running_receivers_store_changes_no_verdict() {
    for version in VERSIONS {
        let mut net = undecided(&version);
        flip(&net.await_file("p2", "documents", BYTES), BYTES / 2);
        net.start_all();
        net.all_verify("deed --signer p0", 0);
        net.run("p2", "get deed.ers -o copy").exits(0);
        assert!(fs::read(net.path("copy")).unwrap() == content(BYTES));
        assert_nobody_blamed(&net);

        let (log, metrics) = (net.log("p2"), net.fetch("p2", "/metrics"));
        assert!(
            log.contains("are damaged") && log.contains("repaired"),
            "{log}"
        );
        for sample in ["found_total 1", "repaired_total 1", "unrepaired 0"] {
            assert!(
                metrics.contains(&format!("\ners_damage_{sample}\n")),
                "{metrics}"
            );
        }
        net.run("p2", "status")
            .exits(0)
            .says("1 repaired, 0 without");
        net.run("p2", "doctor").exits(0).says("warning documents: ");
        assert_eq!(net.status("p3")["damage"]["found"], 0);
    }
}

#[test]
fn without_a_good_copy_it_stays_undecided_until_it_is_presented_again() {
    for version in VERSIONS {
        let mut net = undecided(&version);
        for member in ["p1", "p2", "p3"] {
            flip(&net.await_file(member, "documents", BYTES), 7);
        }
        net.start_all();
        eventually("p1 has asked everyone in vain", || {
            let advice = "no member has sent a good copy; present the files again";
            net.run("p1", "status")
                .stdout
                .contains(advice)
                .then_some(())
        });
        net.run("p1", "doctor").exits(1).says("FAILED  documents: ");
        net.run("p1", "verify deed --signer p0 --timeout 120")
            .exits(0);
        net.all_verify("deed --signer p0", 0);
        assert_nobody_blamed(&net);
    }
}

#[test]
fn a_document_that_changes_while_it_is_sent_causes_no_bad_tag() {
    // More than the sockets between two nodes hold.
    const LARGE: u64 = 48 << 20;
    for version in VERSIONS {
        let net = Net::up(2, &version);
        net.sign_everywhere("p0", "p1", "first");
        net.write("deed", content(LARGE));
        let signal = |name| {
            let line = format!("kill -{name} {}", net.pid("p1"));
            Ran::of(Command::new("sh").args(["-c", &line])).exits(0);
        };
        let sign = "sign deed --to p1 --send --idempotency-key once --force";
        signal("STOP");
        net.run("p0", &format!("{sign} --timeout 1")).exits(3);
        net.await_link("p0", "p1", |link| link["bytes_sent"].as_u64() > Some(LARGE));
        flip(&net.await_file("p0", "documents", LARGE), LARGE - 1);
        signal("CONT");
        net.await_link("p1", "p0", |link| link["epochs"].as_u64() > Some(1));
        assert_nobody_blamed(&net);

        eventually("p0 has no copy", || {
            let outcome = net
                .run("p0", "verify deed --signer p0 --timeout 0")
                .exits(3);
            outcome
                .stdout
                .contains("same idempotency key")
                .then_some(())
        });
        net.run("p0", &format!("{sign} --timeout 120")).exits(0);
        assert_nobody_blamed(&net);
    }
}

#[test]
fn a_damaged_document_never_arrives_whole_and_is_fetched_again() {
    for version in VERSIONS {
        let net = Net::up(4, &version);
        net.write("note", "a note");
        net.write("deed", content(BYTES));
        let line = "sign note deed --to p1 --send -o both.ers --timeout 120 --json";
        let slot = net.run("p0", line).exits(0).json()["slot"].take();
        net.all_verify("note --signer p0 --signature both.ers", 0);
        let pack = |member| net.await_file(member, "documents", BYTES);
        let get = |member, name| net.run(member, &format!("get both.ers --name {name} -o copy"));
        let mended = |member, name| {
            eventually("it is repaired", || {
                (get(member, name).code == 0).then_some(())
            });
            assert!(fs::read(net.path("copy")).unwrap() == fs::read(net.path(name)).unwrap());
            fs::remove_file(net.path("copy")).unwrap();
        };

        flip(&pack("p1"), BYTES / 2);
        let answer = net.fetch(
            "p1",
            &format!("/v1/ledger/{}/documents/1", slot.as_str().unwrap()),
        );
        assert!(answer.len() < BYTES as usize, "it came whole");
        mended("p1", "deed");

        // Late in a long document, in a short one, and with the whole file gone.
        flip(&pack("p2"), BYTES);
        flip(&pack("p3"), 0);
        fs::remove_file(pack("p4")).unwrap();
        for (member, name) in [("p2", "deed"), ("p3", "note"), ("p4", "deed")] {
            get(member, name).refuses("copy of the document is damaged");
            assert!(!net.path("copy").exists());
            mended(member, name);
            assert_eq!(net.status(member)["damage"]["repaired"], 1);
        }
        assert_nobody_blamed(&net);
    }
}
