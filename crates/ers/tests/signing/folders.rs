//! Many files at once, and a presenter that the node picks.

use std::{collections::HashSet, fs};

use ers_core::SlotName;
use ers_node::{Client, Config, Upload, api::SignOptions};

use crate::common::{Net, flip};

#[tokio::test]
async fn get_writes_no_tree_whose_names_lead_outside_or_collide() {
    let net = Net::up(2, &[]);
    let client = Client::new(&Config::load(&net.path("net/p0/node.toml")).unwrap()).unwrap();
    fs::create_dir_all(net.path("home/empty")).unwrap();
    let absolute = net.path("home/escaped");
    for (name, cause) in [
        ("../escaped", "has a part `..`"),
        ("a/../../../escaped", "has a part `..`"),
        ("..\\escaped", "has a part `..`"),
        (absolute.to_str().unwrap(), "absolute"),
        ("C:\\escaped", "drive"),
        ("a//b", "empty"),
        ("a\0b", "NUL"),
        ("first/file", "signed twice"),
        ("first", "both a file and a directory"),
        (&"long".repeat(100), "cannot write home/"),
    ] {
        let uploads = ["first/file", name].map(|name| Upload::bytes(name, "text"));
        let signed = client
            .sign_to_any(&SignOptions::to_any(), uploads.into())
            .await;
        let slot = signed.unwrap().info.slot;
        for target in ["home/new", "home/empty"] {
            net.run("p0", &format!("get -r {slot} -o {target}"))
                .refuses(cause);
        }
        let count = |directory| fs::read_dir(net.path(directory)).unwrap().count();
        assert_eq!((count("home"), count("home/empty")), (1, 0), "{name}");
    }
}

#[test]
fn a_tree_with_a_damaged_document_is_not_written() {
    let net = Net::up(2, &[]);
    fs::create_dir(net.path("tree")).unwrap();
    net.write("tree/a", "small");
    net.write("tree/b", vec![7; 3 << 20]);
    net.run("p0", "sign -r tree --send --timeout 120").exits(0);
    net.run("p2", "verify -r tree --signer p0 --timeout 120")
        .exits(0);
    flip(&net.await_file("p2", "documents", 3 << 20), 2 << 20);
    net.run("p2", "get -r tree.ers -o copy").refuses("damaged");
    assert!(!net.path("copy").exists());
}

#[test]
fn files_that_are_signed_each_by_itself_share_slots() {
    let net = Net::up(2, &[]);
    let names = Vec::from_iter((0..100).map(|number| format!("f{number}")));
    names.iter().for_each(|name| net.write(name, name));
    let line = format!(
        "sign --each --send --json --timeout 120 {}",
        names.join(" ")
    );
    let signed = net.run("p0", &line).exits(0).json();
    let files = signed["files"].as_array().unwrap();
    assert!(files.iter().map(|file| &file["file"]).eq(&names));
    let slots = files.iter().map(|file| {
        let name: SlotName = file["slot"].as_str().unwrap().parse().unwrap();
        name.shared_slot()
            .map_or(name.to_string(), |(slot, _)| slot.to_string())
    });
    let slots = HashSet::<String>::from_iter(slots).len();
    assert!(slots < 50, "{slots} slots");
    net.all_verify(&format!("{} --signer p0", names.join(" ")), 0);
}

#[test]
fn without_to_a_presenter_that_is_up_is_picked_and_a_retry_gets_the_same_signature() {
    let mut net = Net::up(4, &["--policy", "threshold"]);
    net.write("order", "pay 100");
    let sign = |net: &Net, key| {
        let line = format!("sign order --send -o - --json --timeout 120 --idempotency-key {key}");
        net.run("p0", &line).exits(0).json()
    };
    let first = sign(&net, 1);
    assert_eq!(first["presenter"], "p1");
    net.kill("p1");
    net.await_link("p0", "p1", |link| link["state"] == "down");
    let second = sign(&net, 2);
    assert_eq!(second["presenter"], "p2");
    assert_eq!(sign(&net, 1), first);
    net.start_all();
    assert_eq!(sign(&net, 2), second);
    assert_eq!(net.ledger("p0").len(), 2);
    net.run("p0", "sign order").exits(2);
}
