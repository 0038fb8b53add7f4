//! The files that `identity`, `roster` and `keygen` write.

use std::{fs, os::unix::fs::PermissionsExt};

use crate::{common::Net, entry, founded, plain, sites};

fn read(net: &Net, name: &str) -> String {
    fs::read_to_string(net.path(name)).unwrap()
}

fn mode(net: &Net, name: &str) -> u32 {
    net.path(name).metadata().unwrap().permissions().mode() & 0o777
}

#[test]
fn an_identity_keeps_its_key_private_and_overwrites_nothing() {
    let net = Net::init(2, &[]);
    let line = "identity site --name oslo --address oslo.example:7400 --state state --json";
    let made = plain(&net, line).exits(0).json();
    assert_eq!(made["entry"], "site/oslo.member.toml");
    assert_eq!(
        (mode(&net, "site"), mode(&net, "site/node.key")),
        (0o700, 0o600)
    );
    let (entry, key) = (
        read(&net, "site/oslo.member.toml"),
        read(&net, "site/node.key"),
    );
    assert!(entry.contains(made["member"]["certificate"].as_str().unwrap()));
    assert!(key.lines().all(|line| !entry.contains(line)));
    assert!(read(&net, "site/node.toml").contains("/state/data\""));

    plain(&net, line).refuses("exists");
    assert_eq!(read(&net, "site/node.key"), key);
    for file in ["node.key", "node.crt", "oslo.member.toml"] {
        fs::remove_file(net.path("site").join(file)).unwrap();
    }
    plain(&net, line).refuses("node.toml exists");
    assert_eq!(fs::read_dir(net.path("site")).unwrap().count(), 1);
}

#[test]
fn every_commented_setting_of_a_new_configuration_is_real() {
    let net = Net::init(2, &[]);
    plain(
        &net,
        "identity site --name oslo --address oslo.example:7400",
    )
    .exits(0);
    let text = read(&net, "site/node.toml");
    let lines = text.lines().filter(|line| !line.starts_with("# "));
    let lines: Vec<_> = lines.map(|line| line.trim_start_matches('#')).collect();
    let file: ers_node::ConfigFile = toml::from_str(&lines.join("\n")).unwrap();
    assert!(!file.archive && file.limits.reserve_bits.is_some());
    assert_eq!(file.keys.peers.len(), 2);
}

#[test]
fn entries_give_the_same_roster_in_any_order_and_any_encoding() {
    let net = founded();
    net.edit(&entry("p1"), |text| {
        format!("\u{feff}{}", text.replace('\n', "\r\n"))
    });
    let entries = ["p2", "p0", "p1"].map(entry).join(" ");
    let line = format!("roster create {entries} --network test -o again.toml");
    plain(&net, &line).exits(0);
    assert_eq!(read(&net, "again.toml"), read(&net, "roster.toml"));
    plain(&net, "roster diff roster.toml again.toml").exits(0);
    let shown = net.run("p1", "roster show --json").exits(0).json();
    assert_eq!(shown["members"][2]["name"], "p2");
    assert_eq!(shown["policy"], "sealed");
}

#[test]
fn a_roster_that_cannot_work_is_not_written() {
    let net = founded();
    let (all, first) = (["p0", "p1", "p2"].map(entry).join(" "), entry("p0"));
    net.write("twin", read(&net, &first).replace("\"p0\"", "\"twin\""));
    for (arguments, cause) in [
        (format!("{all} {first}"), "second entry for p0"),
        (format!("{all} twin"), "two members have the address"),
        (format!("{all} net/p0/node.key"), "holds a private key"),
        (format!("{all} roster.toml"), "is not a member entry"),
        (format!("{all} --policy paper"), "--allow-forgeable"),
        (format!("{all} --policy threshold"), "threshold"),
        (first.clone(), "members"),
        ("--from roster.toml --remove p9".to_owned(), "p9"),
    ] {
        let line = format!("roster create --network test -o new.toml {arguments}");
        plain(&net, &line).refuses(cause);
        assert!(!net.path("new.toml").exists());
    }
    let before = read(&net, "roster.toml");
    plain(&net, &format!("roster create --network other {all}")).refuses("never overwritten");
    assert_eq!(read(&net, "roster.toml"), before);
}

#[test]
fn a_derived_roster_keeps_the_terms_and_the_order_of_unchanged_members() {
    let net = sites(3);
    net.edit("net/roster.toml", |text| text.replace("\"p0\"", "\"zulu\""));
    let line = "roster create --from net/roster.toml --slot-lifetime 2h -o a.toml";
    plain(&net, line).exits(0);
    let line = format!("roster create --from a.toml {} -o b.toml", entry("p1"));
    let derived = plain(&net, &format!("{line} --json")).exits(0).json();
    assert_eq!(derived["slot_lifetime_seconds"], 7200);
    assert_eq!(derived["members"][0]["name"], "zulu");
    let diff = plain(&net, "roster diff a.toml b.toml --json");
    let diff = diff.exits(1).json();
    assert_eq!(diff["keeps_slots"], true);
    assert!(
        diff["differences"]
            .to_string()
            .contains("certificate of p1")
    );
}

#[test]
fn key_files_are_private_and_come_in_whole_pairs() {
    let net = Net::init(2, &[]);
    let ran = plain(&net, "keygen a b --size 8KiB").exits(0);
    assert!(ran.stderr.contains("--entropy"));
    let key = |name| fs::read(net.path(name)).unwrap().split_off(512);
    let before = key("a-b.keys");
    assert_eq!((before.len(), &before), (8192, &key("b-a.keys")));
    assert_eq!(mode(&net, "b-a.keys"), 0o600);

    fs::remove_file(net.path("b-a.keys")).unwrap();
    plain(&net, "keygen b a --size 8KiB").refuses("exists");
    assert!(key("a-b.keys") == before && !net.path("b-a.keys").exists());

    net.write("noise", [7; 8192]);
    plain(&net, "keygen a c --size 16KiB --entropy noise").refuses("cannot read enough");
    plain(&net, "keygen a c --size 8KiB --entropy noise").exits(0);
    assert_ne!(key("a-c.keys"), [7; 8192]);
    plain(&net, "keygen a a").refuses("two different member names");
    plain(&net, "keygen a d --size 1KiB").refuses("4 KiB");
}
