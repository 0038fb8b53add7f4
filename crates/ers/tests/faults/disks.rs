//! A full disk, a damaged store, and two nodes on one directory.

use std::{
    fs,
    process::{Child, Command, Stdio},
};

use crate::common::{Net, Ran};

const STORE: &str = "net/p1/data/store.sqlite";
const NODE: &str = "node -q --supervised";

/// A network in which `order` has its verdict.
fn with_a_verdict() -> Net {
    let net = Net::up(2, &[]);
    net.write("order", "pay 100 to the bearer");
    net.run("p0", "sign order --to p1 --send").exits(0);
    net.all_verify("order --signer p0", 0);
    net
}

/// Stops p1 cleanly, which leaves its whole database in one file.
fn stop(net: &mut Net) {
    let mut node = net.take("p1");
    drop(node.stdin.take());
    assert!(node.wait().unwrap().success());
}

/// Starts a command at p1 so that no file of its can grow beyond `blocks` of 512 bytes.
fn cramped(net: &Net, blocks: u32, line: &str) -> Child {
    let script = format!("ulimit -f {blocks}; exec \"$0\" {line} --config net/p1/node.toml");
    Command::new("sh")
        .args(["-c", &script, env!("CARGO_BIN_EXE_ers")])
        .current_dir(net.path(""))
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap()
}

/// Waits for a process to stop by itself.
fn last_words(mut node: Child) -> Ran {
    let _supervision = node.stdin.take();
    node.wait_with_output().unwrap().into()
}

#[test]
fn a_full_disk_is_refused_clearly_and_loses_nothing() {
    let mut net = with_a_verdict();
    stop(&mut net);
    last_words(cramped(&net, 1, NODE)).refuses("free s");

    let mut node = cramped(&net, 1024, NODE);
    net.await_ready("p1");
    net.write("large", vec![7; 8 << 20]);
    let refusal = net
        .run("p1", "sign large --to p2 --json")
        .refuses("free some space")
        .json();
    assert_eq!(refusal["error"]["code"], "disk_full");
    assert_eq!(net.ledger("p1").len(), 1);

    // The node cannot vote once its store cannot grow, so it stops.
    let mut signed = Vec::new();
    while node.try_wait().unwrap().is_none() {
        let file = format!("more{}", signed.len());
        assert!(signed.len() < 200, "the store never filled");
        net.write(&file, &file);
        net.run("p0", &format!("sign {file} --to p1 --send --timeout 1"));
        signed.extend(net.path(format!("{file}.ers")).exists().then_some(file));
    }
    last_words(node).refuses("free s");

    net.start_all();
    for file in signed.iter().map(String::as_str).chain(["order"]) {
        net.all_verify(&format!("{file} --signer p0"), 0);
    }
    net.run("p1", "sign large --to p2 --send --timeout 120")
        .exits(0);
}

#[test]
fn a_limit_on_file_size_is_a_write_error_that_leaves_no_output() {
    let net = with_a_verdict();
    let files = || fs::read_dir(net.path("")).unwrap().count();
    let before = files();
    for line in ["get order.ers -o copy", "keygen p1 p2", "backup saved"] {
        last_words(cramped(&net, 0, line)).refuses("error: ");
        assert_eq!(files(), before, "{line}");
    }
}

#[test]
fn a_damaged_store_is_refused_and_left_as_it_is() {
    let mut net = with_a_verdict();
    stop(&mut net);
    let good = fs::read(net.path(STORE)).unwrap();
    let overwritten = |range: std::ops::Range<usize>| {
        let mut bytes = good.clone();
        bytes[range].fill(0xa5);
        bytes
    };
    // SQLite itself does not notice a changed byte inside a row.
    let mut changed_row = good.clone();
    for at in (0..good.len()).filter(|&at| good[at..].starts_with(b"\x05order")) {
        changed_row[at + 1] = b'O';
    }
    for damaged in [
        overwritten(0..16),
        overwritten(4096..good.len()),
        good[..good.len() / 2].to_vec(),
        Vec::new(),
        changed_row,
    ] {
        net.write(STORE, &damaged);
        net.run("p1", "node --supervised")
            .refuses("the store is damaged");
        assert!(fs::read(net.path(STORE)).unwrap() == damaged);
    }
    net.write(STORE, good);
    net.start_all();
    net.run("p1", "verify order --signer p0 --timeout 0")
        .exits(0);
}

#[test]
fn a_damaged_document_is_not_handed_out() {
    let net = with_a_verdict();
    net.edit("net/p1/data/documents/1.pack", |pack| {
        pack.replace("100", "900")
    });
    net.run("p1", "get order.ers -o copy").refuses("damaged");
    assert!(!net.path("copy").exists());
    net.run("p1", "verify order --signer p0").exits(0);
    net.run("p2", "get order.ers -o copy").exits(0);
}

#[test]
fn a_second_node_on_one_directory_is_refused() {
    let net = with_a_verdict();
    let config = fs::read_to_string(net.path("net/p1/node.toml")).unwrap();
    let api = format!("127.0.0.1:{}", net.base_port + 4);
    net.write("net/p1/twin.toml", config.replace(&api, "127.0.0.1:0"));
    for file in ["node", "twin"] {
        let line = format!("node --supervised --config net/p1/{file}.toml");
        net.run("p1", &line).refuses("another node is running");
    }
    net.run("p1", "get order.ers -o copy").exits(0);
    net.run("p0", "sign copy --to p1 --send").exits(0);
}
