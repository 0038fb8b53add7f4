//! What is signed, what verifies, and what a restart keeps.

use std::{
    fs::{self, File},
    io::{Read, Seek, SeekFrom, Write},
    process::Stdio,
};

use crate::common::{Net, Ran, eventually};

#[test]
fn a_wrong_file_first_spoils_nothing() {
    let net = Net::up(2, &[]);
    net.write("order", "pay 100");
    net.run("p0", "sign order --to p1").exits(0);
    for wrong in ["pay 900", "pay 1000", ""] {
        net.write("wrong", wrong);
        let ran = net
            .run("p1", "verify wrong -s order.ers --signer p0 --json")
            .exits(1);
        assert_eq!(ran.json()["verdict"], "invalid");
    }
    net.run("p1", "verify order --signer p2").exits(1);
    assert!(net.ledger("p1").is_empty() && net.ledger("p2").is_empty());
    for member in ["p1", "p2", "p0"] {
        net.run(member, "verify order --signer p0").exits(0);
    }
}

#[test]
fn verdicts_and_unpresented_signatures_survive_a_restart_of_every_node() {
    let mut net = Net::up(3, &[]);
    net.write("decided", "before");
    net.write("waiting", "after");
    net.run("p0", "sign decided --to p1 --send").exits(0);
    net.run("p0", "sign waiting --to p1").exits(0);
    net.all_verify("decided --signer p0", 0);
    for part in ["kms", "p0", "p1", "p2", "p3"] {
        net.kill(part);
    }
    // Alone, a node has nobody from whom to learn a verdict again.
    for member in net.members.clone() {
        net.start(&member);
        net.await_answer(&member);
        net.run(&member, "verify decided --signer p0 --timeout 0")
            .exits(0);
        net.kill(&member);
    }
    net.start_all();
    net.run("p1", "verify waiting --signer p0").exits(0);
    net.all_verify("waiting --signer p0", 0);
}

#[test]
fn an_empty_file_and_200_megabytes_sign_and_verify() {
    const LENGTH: u64 = 200_000_000;
    let net = Net::up(2, &[]);
    net.write("empty", "");
    net.run("p0", "sign empty --to p1 --send").exits(0);
    net.all_verify("empty --signer p0", 0);

    let mut file = File::create(net.path("large")).unwrap();
    let mut mark = |offset, text: &str| {
        file.seek(SeekFrom::Start(offset)).unwrap();
        file.write_all(text.as_bytes()).unwrap();
    };
    for offset in (0..LENGTH).step_by(1_000_003) {
        mark(offset, &offset.to_string());
    }
    mark(LENGTH - 1, "a");
    let signed = net
        .run("p0", "sign large --to p1 --json --timeout 120")
        .exits(0);
    assert_eq!(signed.json()["documents"][0]["length"], LENGTH);
    net.run("p1", "verify large --signer p0 --timeout 120")
        .exits(0);
    net.run("p2", "verify large --signer p0 --timeout 120")
        .exits(0);

    let mut get = net.at("p2");
    let mut get = get
        .args(["get", "large.ers", "-o", "-"])
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut fetched, mut original) = (
        get.stdout.take().unwrap(),
        File::open(net.path("large")).unwrap(),
    );
    let (mut theirs, mut ours) = (vec![0; 1_000_000], vec![0; 1_000_000]);
    for _ in 0..LENGTH / 1_000_000 {
        fetched.read_exact(&mut theirs).unwrap();
        original.read_exact(&mut ours).unwrap();
        assert!(theirs == ours);
    }
    assert!(fetched.read(&mut theirs).unwrap() == 0 && get.wait().unwrap().success());

    mark(LENGTH - 1, "b");
    net.run("p2", "verify large --signer p0").exits(1);
}

#[test]
fn bad_input_exits_2_with_a_hint_and_spends_no_key() {
    let mut net = Net::up(2, &["--max-doc-bits", "1kB"]);
    net.write("order", "pay 100");
    net.write("large", [0; 1001]);
    net.run("p0", "sign order --to p1").exits(0);
    let signature = fs::read_to_string(net.path("order.ers")).unwrap();
    net.write(
        "changed.ers",
        signature.replace("document: 7", "document: 8"),
    );
    net.write("short.ers", &signature[..signature.len() / 2]);
    let config = fs::read_to_string(net.path("net/p0/node.toml")).unwrap();
    net.write("net/p0/bad.toml", config.replace("archive", "archiv"));

    let spent = |net: &Net| {
        net.members
            .iter()
            .map(|m| net.key_bits_used(m))
            .collect::<Vec<_>>()
    };
    let before = eventually("the links rest", || {
        Some(spent(&net)).filter(|first| *first == spent(&net))
    });
    // Nothing has been dealt for p2, so a request that got through would spend key at once.
    for (member, line, cause) in [
        ("p0", "sign missing --to p2", "cannot read missing"),
        (
            "p0",
            "sign order missing --to p2 -o both.ers",
            "cannot read missing",
        ),
        ("p0", "sign order --to p2", "order.ers exists"),
        (
            "p0",
            "sign order --to p2 -o nowhere/order.ers",
            "cannot write nowhere",
        ),
        ("p0", "sign large --to p2", "the roster allows 1000"),
        ("p0", "sign order --to p9 -o new.ers", "p9"),
        ("p0", "sign order --to p0 -o new.ers", "another member"),
        (
            "p0",
            "sign order --to p2 -o new.ers --config net/p0/bad.toml",
            "bad.toml: line 7, key `archiv`",
        ),
        (
            "p0",
            "sign order --to p2 -o new.ers --config none.toml",
            "cannot read none.toml",
        ),
        (
            "p1",
            "verify missing -s order.ers --signer p0",
            "cannot read missing",
        ),
        (
            "p1",
            "verify order -s missing.ers --signer p0",
            "cannot read missing.ers",
        ),
        ("p1", "verify order -s changed.ers --signer p0", "checksum"),
        (
            "p1",
            "verify order -s short.ers --signer p0",
            "short.ers is damaged",
        ),
        ("p1", "verify order --signer p9", "p9"),
    ] {
        let error = net
            .run(member, &format!("{line} --json"))
            .refuses(cause)
            .json();
        assert!(error["error"]["hint"].is_string(), "{line}: {error}");
    }
    let mut piped = net.at("p0");
    piped
        .args(["sign", "-", "--to", "p2"])
        .stdin(File::open("/dev/zero").unwrap());
    Ran::of(&mut piped).refuses("1000");
    assert_eq!(spent(&net), before);
    assert_eq!(net.ledger("p0").len(), 1);
    net.run("p1", "verify order --signer p0").exits(0);

    net.kill("p0");
    for line in [
        "sign order --to p1 -o new.ers",
        "verify order --signer p0",
        "status",
        "log",
        "get order.ers -o copy",
    ] {
        net.run("p0", line).refuses("is not running");
    }
    let names = fs::read_dir(net.path(""))
        .unwrap()
        .map(|entry| entry.unwrap().file_name());
    let left: Vec<_> = names
        .filter(|name| name == "new.ers" || name.as_encoded_bytes().starts_with(b"."))
        .collect();
    assert!(left.is_empty(), "{left:?}");
}
