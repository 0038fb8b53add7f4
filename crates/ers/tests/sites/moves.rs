//! A site's new certificate or address, which the others take one by one.

use std::{
    fs,
    net::{Ipv4Addr, TcpListener, TcpStream},
    os::unix::fs::PermissionsExt,
};

use serde_json::json;

use crate::{
    common::{Net, eventually},
    entry, epochs, found, founded, sites,
};

/// Of three members, p1 both dials and is dialled.
const NEW_ENTRY: &str = "net/p1/p1-2.member.toml";

/// Three running sites, and a port for links that none of them has.
fn running() -> (Net, u16) {
    let mut net = sites(4);
    found(&mut net);
    net.start_all();
    let spare = net.base_port + 7;
    (net, spare)
}

#[track_caller]
fn await_behind(net: &Net, behind: &[&str]) {
    let expected = json!({ "behind": behind, "unknown": [] });
    eventually(&format!("p1 waits for {behind:?}"), || {
        (net.status("p1")["moving"] == expected).then_some(())
    });
}

fn accept(net: &Net, member: &str, entry: &str) {
    net.run(member, &format!("roster accept {entry}")).exits(0);
}

fn restart(net: &mut Net, member: &str) {
    net.kill(member);
    net.start_all();
}

fn files(net: &Net, member: &str) -> Vec<(String, Vec<u8>)> {
    let entries = fs::read_dir(net.path(format!("net/{member}"))).unwrap();
    let mut files = Vec::from_iter(entries.flatten().filter_map(|entry| {
        let name = entry.file_name().into_string().unwrap();
        Some((name, fs::read(entry.path()).ok()?))
    }));
    files.sort();
    files
}

#[test]
fn the_others_take_a_new_certificate_and_address_one_by_one() {
    let (mut net, port) = running();
    net.write("waiting", "not presented yet");
    net.run("p0", "sign waiting --to p1").exits(0);
    let before = epochs(&net);
    let renew = format!("site renew --address 127.0.0.1:{port}");
    net.run("p1", &renew).exits(0).says(NEW_ENTRY);
    net.sign_everywhere("p1", "p2", "nobody-has-it");
    assert_eq!(epochs(&net), before);
    await_behind(&net, &["p0", "p2"]);
    net.run("p1", "doctor").exits(0).says("used by p0, p2");
    net.run("p1", "site finish").exits(1).says("entry: p0, p2");

    // Over days, nodes restart. Each link must come back on what its other end has.
    restart(&mut net, "p1");
    await_behind(&net, &["p0", "p2"]);
    let before = epochs(&net);
    accept(&net, "p2", NEW_ENTRY);
    await_behind(&net, &["p0"]);
    net.sign_everywhere("p0", "p1", "one-has-it");
    let after = epochs(&net);
    assert_eq!(after[0], before[0]);
    assert_eq!(after[1], [before[1][0], before[1][1] + 1]);

    net.kill("p0");
    net.await_link("p1", "p0", |link| link["state"] == "down");
    net.run("p1", "site finish").exits(1).says("Without a link");
    net.start_all();
    await_behind(&net, &["p0"]);
    accept(&net, "p0", NEW_ENTRY);
    await_behind(&net, &[]);
    net.await_ready("p0");

    let before = epochs(&net);
    net.run("p1", "site finish").exits(0).says("node.key");
    assert!(net.status("p1")["moving"].is_null());
    assert!(TcpStream::connect((Ipv4Addr::LOCALHOST, net.base_port + 3)).is_err());
    net.sign_everywhere("p2", "p0", "all-have-it");
    assert_eq!(epochs(&net), before);

    fs::remove_file(net.path("net/p1/node.key")).unwrap();
    restart(&mut net, "p1");
    net.run("p1", "verify waiting --signer p0").exits(0);
    for member in ["p0", "p2"] {
        let diff = format!("roster diff net/p1/roster.toml net/{member}/roster.toml");
        net.run(member, &diff).exits(0);
    }
}

#[test]
fn two_sites_move_at_once_and_one_of_them_twice() {
    let (mut net, port) = running();
    net.run("p0", "site renew").exits(0);
    net.run("p1", "site renew").exits(0);
    accept(&net, "p2", &format!("net/p0/p0-2.member.toml {NEW_ENTRY}"));
    let listen = format!("site move localhost:{port} --listen 127.0.0.1:{port}");
    net.run("p1", &listen).exits(0);
    net.run("p1", "site renew").exits(0);
    restart(&mut net, "p1");
    await_behind(&net, &["p0", "p2"]);

    // p0 takes the file by hand, and has the newest certificate at the oldest address.
    accept(&net, "p2", "net/p1/p1-4.member.toml");
    net.edit("net/p1/p1-4.member.toml", |text| {
        let old = format!("127.0.0.1:{}", net.base_port + 3);
        text.replace(&format!("localhost:{port}"), &old)
    });
    let create = "roster create --from net/p0/roster.toml net/p1/p1-4.member.toml -o new.toml";
    net.run("p0", create).exits(0);
    let diff = net.run("p0", "roster diff net/p0/roster.toml new.toml");
    diff.says("takes `ers reload`");
    crate::install(&net, "new.toml", "p0");
    let before = epochs(&net)[0][0];
    net.run("p0", "reload").says("the certificate of p1");
    net.await_link("p0", "p1", |link| link["epochs"] == before + 1);
    await_behind(&net, &["p0"]);
    net.sign_everywhere("p0", "p1", "order");
}

#[test]
fn a_site_trusts_only_the_certificate_in_its_own_roster() {
    let mut net = founded();
    net.start_all();
    let old = files(&net, "p1");
    net.run("p1", "site renew").exits(0);
    accept(&net, "p2", NEW_ENTRY);
    await_behind(&net, &["p0"]);

    // That p2 and p1 itself have the new certificate means nothing to p0.
    net.run("p1", "site finish --force").exits(0);
    net.await_problem("p0", "p1", "is not the one in its entry");
    net.await_problem("p1", "p0", "has not connected");
    accept(&net, "p0", NEW_ENTRY);
    net.start_all();

    // Nor does the old key count for anything now, at either end of a link.
    net.kill("p1");
    for (name, bytes) in old {
        net.write(format!("net/p1/{name}"), bytes);
    }
    net.start("p1");
    net.await_answer("p1");
    net.await_problem("p0", "p1", "is not the one in its entry");
    net.await_problem("p1", "p2", "refuses this node's certificate");
    assert_eq!(net.status("p1")["links"][0]["key_bits_drawn"], 0);
    assert_eq!(net.status("p1")["links"][1]["key_bits_drawn"], 0);
}

#[test]
fn a_change_that_is_refused_leaves_every_file_as_it_was() {
    let (net, port) = running();
    let (before, links) = (files(&net, "p1"), epochs(&net));
    let taken = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).unwrap();
    let text = |member| fs::read_to_string(net.path(entry(member))).unwrap();
    net.write("twin", text("p0").replace("\"p0\"", "\"p2\""));
    let at = |offset: u16| format!("127.0.0.1:{}", net.base_port + offset);
    for (line, cause) in [
        (
            format!("site renew --address {}", at(7)),
            "cannot accept links",
        ),
        (format!("site move {}", at(7)), "the files are as they were"),
        (format!("site move {}", at(3)), "address already"),
        (format!("site move {}", at(1)), "would not work"),
        (format!("roster accept {}", entry("p3")), "not a member"),
        (format!("roster accept {}", entry("p1")), "this site itself"),
        (
            format!("roster accept {0} {0}", entry("p0")),
            "second entry",
        ),
        ("roster accept twin".to_owned(), "would not work"),
        ("roster accept net/p1/node.key".to_owned(), "private key"),
    ] {
        net.run("p1", &line).refuses(cause);
        assert!(files(&net, "p1") == before, "{line}");
    }
    drop(taken);
    net.run("p1", "site finish")
        .exits(0)
        .says("keeps no previous");
    net.run("p1", "doctor").exits(0);
    assert_eq!(epochs(&net), links);
}

#[test]
fn a_stopped_node_gets_its_files_changed_with_their_comments_and_modes() {
    let mut net = founded();
    let (config, roster) = (net.path("net/p1/node.toml"), "net/p0/roster.toml");
    fs::set_permissions(&config, PermissionsExt::from_mode(0o640)).unwrap();
    let (before, old_roster) = (
        fs::read_to_string(&config).unwrap(),
        fs::read(net.path("net/p1/roster.toml")).unwrap(),
    );
    let renewed = net.run("p1", "site renew").exits(0);
    assert!(renewed.stderr.contains("next start"), "{renewed:#?}");
    net.run("p1", "site finish").refuses("not running");
    net.edit(roster, |text| format!("# Ours.\r\n{text}"));
    accept(&net, "p0", NEW_ENTRY);
    assert!(fs::read(net.path(roster)).unwrap().starts_with(b"# Ours."));

    // A crash between the two files leaves the old roster, on which the node starts too.
    let new_roster = fs::read(net.path("net/p1/roster.toml")).unwrap();
    net.write("net/p1/roster.toml", old_roster);
    net.start_all();
    await_behind(&net, &["p2"]);
    net.run("p1", "site finish --force").refuses("as they were");

    net.write("net/p1/roster.toml", new_roster);
    net.run("p1", "site finish --force").exits(0);
    let after = fs::read_to_string(&config).unwrap();
    assert_eq!(after, before.replace("\"node.", "\"node-2."));
    assert_eq!(
        config.metadata().unwrap().permissions().mode() & 0o777,
        0o640
    );
}
