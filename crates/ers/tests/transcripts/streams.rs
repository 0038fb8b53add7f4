//! What a transcript cannot show: endless output, closed pipes and other encodings.

use std::{
    fs,
    io::{self, BufRead, BufReader},
    process::Stdio,
};

use serde_json::Value;

use crate::common::{Net, Ran};

#[test]
fn a_follower_misses_nothing_across_a_restart_and_ends_with_its_reader() {
    let mut net = Net::up(2, &[]);
    let sign = |net: &Net, signer: &str, file: &str| {
        net.write(file, file);
        net.run(signer, &format!("sign {file} --to p1 --send --timeout 120"))
            .exits(0);
        net.run(
            "p2",
            &format!("verify {file} --signer {signer} --timeout 120"),
        )
        .exits(0);
    };
    sign(&net, "p0", "old");
    let mut follow = net.at("p2");
    follow.args(["log", "--follow", "--json", "--signer", "p0"]);
    let mut follower = follow
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(follower.stdout.take().unwrap()).lines();
    let mut next = || {
        let entry: Value = serde_json::from_str(&lines.next().unwrap().unwrap()).unwrap();
        entry["info"]["documents"][0]["name"].clone()
    };
    assert_eq!(next(), "old");
    sign(&net, "p2", "filtered");
    sign(&net, "p0", "new");
    assert_eq!(next(), "new");
    net.kill("p2");
    net.start_all();
    sign(&net, "p0", "restarted");
    assert_eq!(next(), "restarted");
    drop(lines);
    sign(&net, "p0", "unread");
    assert!(follower.wait().unwrap().success());
}

#[test]
fn a_closed_pipe_changes_no_exit_status() {
    let net = Net::up(2, &[]);
    net.write("order", vec![b'x'; 3 << 20]);
    net.write("wrong", "pay 900");
    let closed = || io::pipe().unwrap().1;
    for (line, code) in [
        ("sign order --to p2 --send", 0),
        ("sign wrong --to p2 -o -", 0),
        ("verify order --signer p1", 0),
        ("verify wrong -s order.ers --signer p1 --json", 1),
        ("verify missing --signer p1 --json", 2),
        ("get order.ers --signature-only -o -", 0),
        ("log", 0),
        ("status", 0),
        ("inspect order.ers", 0),
        ("completions bash", 0),
        ("--help", 0),
    ] {
        Ran::of(
            net.at("p1")
                .args(line.split(' '))
                .stdout(closed())
                .stderr(closed()),
        )
        .exits(code);
    }
    net.run("p2", "verify order --signer p1").exits(0);
    let get = Ran::of(
        net.at("p2")
            .args(["get", "order.ers", "-o", "-"])
            .stdout(closed()),
    );
    assert_eq!(get.exits(0).stderr, "");
}

#[test]
fn files_that_went_through_windows_read_like_the_clean_ones() {
    let mut net = Net::init(2, &[]);
    let windows = |net: &Net, name: &str| {
        let text = fs::read_to_string(net.path(name))
            .unwrap()
            .replace('\n', " \r\n");
        let units = "\u{feff}".encode_utf16().chain(text.encode_utf16());
        net.write(name, units.flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    };
    for name in ["net/kms.toml", "net/roster.toml", "net/p1/node.toml"] {
        windows(&net, name);
    }
    net.start_all();
    net.write("order", "pay 100\n");
    net.run("p0", "sign order --to p1").exits(0);
    windows(&net, "order.ers");
    net.run("p1", "verify order --signer p0").exits(0);
    // A document is its bytes.
    windows(&net, "order");
    net.run("p1", "verify order --signer p0").exits(1);
}
