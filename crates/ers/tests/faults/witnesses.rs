//! Members that have lost their history, and get it from the others.

use std::fs;

use serde_json::json;

use crate::common::{Net, VERSIONS, eventually, flip};

/// Starts a member again on an empty disk, once nobody would repeat anything to it.
fn wipe(net: &mut Net, member: &str) {
    for member in &net.members {
        // Its frames carry the acknowledgements that wait for one.
        net.run(member, "audit");
    }
    net.kill(member);
    fs::remove_dir_all(net.path(format!("net/{member}/data"))).unwrap();
    net.start_all();
    eventually("it has heard the lists", || {
        (net.status(member)["unheard"] == json!([])).then_some(())
    });
}

#[test]
fn a_member_that_lost_its_disk_syncs_and_then_answers_like_any_other() {
    let mut net = Net::up(4, &[]);
    net.sign_everywhere("p0", "p1", "will");
    net.write("deed", vec![7; 5_000_000]);
    net.run("p2", "sign deed --to p4 --send --timeout 120")
        .exits(0);
    net.all_verify("deed --signer p2", 0);
    net.write("forged", "bill");
    wipe(&mut net, "p4");

    net.run("p4", "verify will --signer p0 --timeout 0")
        .exits(3)
        .says("`ers sync` fetches");
    net.run("p4", "audit")
        .exits(1)
        .says("this node lacks the verdict");
    net.run("p1", "audit").exits(1).says("lacking at p4");
    net.run("p4", "verify will --signer p0 --ask")
        .exits(0)
        .says("witnessed by p0, ");
    net.run("p4", "verify forged -s will.ers --signer p0 --ask")
        .exits(1);
    assert!(net.ledger("p4").is_empty());

    net.run("p4", "sync").exits(0).says("Fetched 2 verdicts");
    net.kill("p4");
    net.start_all();
    net.run("p4", "verify deed --signer p2")
        .exits(0)
        .says("witnessed by p0, p1, p2, p3");
    net.run("p4", "verify forged -s will.ers --signer p0")
        .exits(1);
    net.run("p4", "get deed.ers -o copy")
        .exits(0)
        .says("witnessed by");
    assert!(fs::read(net.path("copy")).unwrap() == fs::read(net.path("deed")).unwrap());
    net.run("p4", "log")
        .exits(0)
        .says("(witnessed by p0, p1, p2, p3)");
    assert_eq!(net.run("p4", "sync --json").exits(0).json()["verdicts"], 0);
    net.run("p1", "audit").exits(0).says("All agree");
    net.sign_everywhere("p4", "p0", "later");
    assert_eq!(net.ledger("p4")[2]["witnessed_by"], json!([]));
}

#[test]
fn a_pruned_signature_comes_back_as_a_verdict_and_only_asking_checks_its_file() {
    let mut net = Net::up(4, &[]);
    net.sign_everywhere("p0", "p1", "will");
    net.write("forged", "bill");
    wipe(&mut net, "p4");
    for member in ["p0", "p1", "p2", "p3"] {
        net.run(member, "prune --older-than 0s --force").exits(0);
    }
    net.run("p4", "sync").exits(0).says("1 came without theirs");
    assert_eq!(net.ledger("p4")[0]["verdict"], "valid");
    for (file, code) in [("will", 0), ("forged", 1)] {
        let line = format!("verify {file} -s will.ers --signer p0");
        net.run("p4", &line).exits(3).says("`ers verify --ask`");
        net.run("p4", &format!("{line} --ask")).exits(code);
    }
    net.run("p4", "verify will forged -s will.ers --signer p0 --ask")
        .refuses("one file");
}

#[test]
fn a_signer_that_lost_its_own_record_must_waive_its_word() {
    let mut net = Net::up(4, &[]);
    net.sign_everywhere("p0", "p1", "will");
    wipe(&mut net, "p0");
    net.run("p0", "sync")
        .exits(3)
        .says("the signer does not vouch");
    net.run("p0", "verify will --signer p0 --ask").exits(3);
    net.run("p0", "verify will --signer p0 --ask --waive")
        .exits(0);
    net.run("p0", "sync --waive p0").exits(0);
    net.run("p0", "verify will --signer p0")
        .exits(0)
        .says("without the signer's word");
    net.run("p0", "sync --without p9").refuses("no member p9");
}

#[test]
fn an_audit_finds_a_changed_byte_and_repairs_it_when_told() {
    for version in VERSIONS {
        let net = Net::up(4, &version);
        net.write("deed", vec![7; 3_000_000]);
        let signed = net
            .run("p0", "sign deed --to p1 --send --timeout 120 --json")
            .exits(0)
            .json();
        net.all_verify("deed --signer p0", 0);
        flip(&net.await_file("p2", "documents", 3_000_000), 1_500_000);
        let named = format!(
            "{}: the documents have changed",
            signed["slot"].as_str().unwrap()
        );
        net.run("p2", "audit").exits(1).says(&named);
        if net.status("p2")["roster_version"] == 1 {
            net.run("p2", "sync").refuses("version 2");
            continue;
        }
        net.run("p2", "audit --repair")
            .exits(0)
            .says("were fetched from");
        assert_eq!(net.run("p2", "audit --json").exits(0).json()["found"], 0);
        net.run("p2", "get deed.ers -o copy").exits(0);
    }
}
