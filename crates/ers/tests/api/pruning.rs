//! What pruning leaves on the disk.

use std::{fs, path::Path};

use serde_json::json;

use crate::{
    common::{Net, eventually},
    http::slot,
    sharing::{begin, content, gathered, neighbours},
};

/// Whether any file in a directory, or below it, has these bytes.
pub(crate) fn holds(dir: &Path, marker: &str) -> bool {
    let mut paths = fs::read_dir(dir).unwrap().map(|e| e.unwrap().path());
    paths.any(|path| match path.is_dir() {
        true => holds(&path, marker),
        false => String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).contains(marker),
    })
}

fn pack_bytes(net: &Net, member: &str) -> u64 {
    let packs = fs::read_dir(net.path(format!("net/{member}/data/documents"))).unwrap();
    packs.map(|e| e.unwrap().metadata().unwrap().len()).sum()
}

/// Prunes one signature once all have acknowledged it, and returns the bytes that were dropped.
fn prune(net: &Net, member: &str, slot: &str) -> u64 {
    eventually("no member needs the document", || {
        let ran = net.run(member, &format!("prune --slot {slot} --json"));
        let pruned = ran.exits(0).json();
        pruned["bytes"].as_u64().filter(|_| pruned["held"] == 0)
    })
}

#[test]
fn a_pruned_document_is_in_no_file_of_the_store_or_of_a_later_backup() {
    let mut net = Net::up(2, &[]);
    let sign = |name: &str, content: String| {
        net.write(name, content);
        let line = format!("sign {name} --to p1 --send --timeout 120 --json");
        let signed = net.run("p0", &line).exits(0).json();
        net.all_verify(&format!("{name} --signer p0"), 0);
        signed["slot"].as_str().unwrap().to_owned()
    };
    sign("first", "stays before".to_owned());
    let small = sign("small", "secret one".repeat(10_000));
    let large = sign("large", "secret two".repeat(500_000));
    sign("last", "stays behind".to_owned());

    for member in ["p0", "p1", "p2"] {
        let data = net.path(format!("net/{member}/data"));
        assert!(holds(&data, "secret one") && holds(&data, "secret two"));
        assert_eq!(prune(&net, member, &small), 100_000);
        assert_eq!(prune(&net, member, &large), 5_000_000);
        assert_eq!(pack_bytes(&net, member), 24);
        net.run(member, &format!("backup {member}.saved")).exits(0);
        assert!(!holds(&data, "secret") && !holds(&net.path(format!("{member}.saved")), "secret"));
    }
    net.kill("p1");
    net.kill("p2");
    net.run("p2", "restore p2.saved").exits(0);
    net.start_all();
    for member in ["p0", "p1", "p2"] {
        net.run(member, "get first.ers -o -").says("stays before");
        net.run(member, "get last.ers -o -").says("stays behind");
        net.run(member, "get small.ers -o -").refuses("pruned");
    }
    net.all_verify("small --signer p0", 0);
    net.run("p2", "prune --slot p0:p1:0000000000000000:1")
        .refuses("no entry");
    net.run("p2", "prune").exits(2);
}

#[test]
fn one_call_of_a_shared_slot_goes_alone() {
    let mut net = Net::up(2, &[]);
    let calls = gathered(&mut net, 10, |api, number| begin(api, "", number));
    let [(gone, call), (stays, neighbour)] = neighbours(&calls);
    eventually("every call is listed", || {
        (net.ledger("p2").len() == 10).then_some(())
    });
    assert_eq!(prune(&net, "p2", slot(call)), 7);
    net.run("p2", "backup saved").exits(0);
    for dir in ["net/p2/data", "saved"].map(|dir| net.path(dir)) {
        let found = [gone, stays].map(|number| holds(&dir, &content(number)));
        assert_eq!(found, [false, true]);
    }
    net.run("p2", &format!("get {} -o -", slot(neighbour)))
        .says(&content(stays));
    let archived = net
        .ledger("p2")
        .into_iter()
        .filter(|e| e["archived"] == true);
    assert_eq!(archived.count(), 9);

    let rest = net.run("p2", "prune --older-than 0s --force --json");
    assert_eq!(
        rest.exits(0).json(),
        json!({"signatures": 9, "bytes": 63, "held": 0})
    );
    assert_eq!(pack_bytes(&net, "p2"), 0);
}

#[test]
fn retention_takes_a_document_off_the_disk_by_itself() {
    let mut net = Net::init(2, &[]);
    net.edit("net/p2/node.toml", |text| {
        text.replace("[limits]", "[limits]\nretention = \"3s\"")
    });
    net.start_all();
    net.write("order", "a passing secret");
    let signed = std::time::Instant::now();
    net.run("p0", "sign order --to p1 --send --timeout 120")
        .exits(0);
    net.all_verify("order --signer p0", 0);
    eventually("the document has gone", || {
        (!holds(&net.path("net/p2/data"), "passing secret")).then_some(())
    });
    assert!(signed.elapsed().as_secs() >= 3);
    net.run("p2", "get order.ers -o -").refuses("pruned");
    net.run("p1", "get order.ers -o -").says("passing secret");
    net.all_verify("order --signer p0", 0);
}
