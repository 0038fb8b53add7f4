//! Rosters that differ, and moving from one to the next.

use std::fs;

use crate::{common::Net, entry, found, founded, install, plain, sites};

fn stop_all(net: &mut Net) {
    for member in net.members.clone() {
        net.kill(&member);
    }
}

/// Starts everything, although p2's links cannot come up.
fn start_divided(net: &mut Net) {
    for part in ["kms", "p0", "p1", "p2"] {
        net.start(part);
    }
    net.await_link("p0", "p1", |link| link["state"] == "up");
}

/// Waits until both ends say why, and checks that neither has drawn key.
fn assert_refused(net: &Net, ends: [(&str, &str); 2]) {
    for (here, there) in [(0, 1), (1, 0)] {
        let link = net.await_problem(ends[here].0, ends[there].0, ends[here].1);
        assert_ne!(link["state"], "up");
        let code = match ends[here].1.contains("has not connected") {
            true => "not_dialled",
            false => "rosters_differ",
        };
        assert_eq!(link["problem_code"], code);
        assert_eq!(link["key_bits_drawn"], 0);
    }
}

#[test]
fn nodes_with_other_terms_refuse_each_other_and_say_where() {
    let mut net = founded();
    let line = "roster create --from roster.toml --epsilon 1e-12 -o other.toml";
    plain(&net, line).exits(0);
    install(&net, "other.toml", "p2");
    start_divided(&mut net);
    assert_refused(
        &net,
        [
            ("p0", "epsilon is 1e-10 here and 1e-12 there"),
            ("p2", "epsilon is 1e-12 here and 1e-10 there"),
        ],
    );
    let doctor = net.run("p2", "doctor").exits(1).stdout;
    assert!(doctor.contains("ers roster diff"), "{doctor}");
}

#[test]
fn a_member_that_only_one_roster_has_is_named() {
    let mut net = sites(4);
    found(&mut net);
    let line = format!("roster create --from roster.toml {} -o 4.toml", entry("p3"));
    plain(&net, &line).exits(0);
    install(&net, "4.toml", "p2");
    start_divided(&mut net);
    assert_refused(
        &net,
        [
            ("p1", "member p3 is missing here"),
            ("p2", "member p3 is missing there"),
        ],
    );
}

#[test]
fn a_new_certificate_works_once_every_site_has_it_and_keeps_the_slots() {
    let mut net = founded();
    net.start_all();
    net.sign_everywhere("p0", "p1", "old");
    net.write("waiting", "not presented yet");
    net.run("p0", "sign waiting --to p2").exits(0);
    stop_all(&mut net);
    net.kill("kms");

    let key = fs::read(net.path("net/p2/node.key")).unwrap();
    plain(&net, "identity net/p2 --renew").exits(0);
    assert_eq!(fs::read(net.path("net/p2/node.key")).unwrap(), key);
    let line = "roster create --from roster.toml net/p2/p2-2.member.toml -o new.toml";
    plain(&net, line).exits(0);
    install(&net, "new.toml", "p2");
    net.run("p2", "node").refuses("not the certificate");
    net.edit("net/p2/node.toml", |text| {
        text.replace("\"node.", "\"node-2.")
    });

    // TLS fails before p2 learns who calls, so only the end that dials can name the entry.
    start_divided(&mut net);
    assert_refused(
        &net,
        [
            ("p0", "is not the one in its entry"),
            ("p2", "has not connected"),
        ],
    );

    for member in ["p0", "p1"] {
        net.kill(member);
        install(&net, "new.toml", member);
    }
    net.start_all();
    net.run("p2", "verify waiting --signer p0").exits(0);
    net.run("p2", "verify old --signer p0").exits(0);
}

#[test]
fn members_come_and_go_and_old_verdicts_stay() {
    let mut net = sites(4);
    found(&mut net);
    net.start_all();
    net.sign_everywhere("p0", "p1", "three");
    net.write("waiting", "not presented yet");
    net.run("p0", "sign waiting --to p1").exits(0);

    let line = format!("roster create --from roster.toml {} -o 4.toml", entry("p3"));
    plain(&net, &line).exits(0);
    install(&net, "4.toml", "p1");
    net.run("p1", "roster adopt").refuses("is running");
    let doctor = net.run("p1", "doctor").exits(1).stdout;
    assert!(doctor.contains("started with another roster"), "{doctor}");
    stop_all(&mut net);
    net.run("p1", "node").refuses("ers roster adopt");
    let doctor = net.run("p1", "doctor").exits(1).stdout;
    assert!(doctor.contains("member p3 is missing there"), "{doctor}");

    net.members.push("p3".to_owned());
    for member in &net.members {
        install(&net, "4.toml", member);
        let adopted = net.run(member, "roster adopt --json").exits(0).json();
        assert!(member != "p1" || adopted["voided"].as_u64() > Some(0));
    }
    net.start_all();
    net.run("p1", "verify waiting --signer p0").refuses("void");
    net.sign_everywhere("p3", "p0", "four");

    // The new member gets older entries only from the sites that allow it.
    assert!(
        net.run("p3", "sync")
            .exits(0)
            .stderr
            .contains("held back at p0, p1, p2")
    );
    net.run("p3", "get three.ers -o copy").refuses("no entry");
    net.run("p3", "verify three --signer p0 --ask").exits(0);
    for member in ["p0", "p2"] {
        net.kill(member);
        net.edit(&format!("net/{member}/node.toml"), |text| {
            format!("share_history = [\"p3\"]\n{text}")
        });
    }
    net.start_all();
    assert!(
        net.run("p3", "sync")
            .exits(0)
            .stderr
            .contains("held back at p1;")
    );
    net.run("p3", "verify three --signer p0")
        .exits(0)
        .says("witnessed by p0, p2");

    // Without p0, every other member's position changes.
    plain(&net, "roster create --from 4.toml --remove p0 -o 3.toml").exits(0);
    stop_all(&mut net);
    net.members.remove(0);
    for member in &net.members {
        install(&net, "3.toml", member);
        net.run(member, "roster adopt").exits(0);
    }
    net.start_all();
    net.sign_everywhere("p1", "p2", "later");
    for member in ["p1", "p2"] {
        net.run(member, "verify three --signer p0").exits(0);
        net.run(member, "verify four --signer p3").exits(0);
        let line = "verify four --signature three.ers --signer p0";
        net.run(member, line).exits(1);
    }
}

#[test]
fn another_members_store_is_not_adopted() {
    let mut net = founded();
    net.start_all();
    stop_all(&mut net);
    net.edit("net/p0/node.toml", |text| {
        text.replace("\"data\"", "\"../p1/data\"")
    });
    net.run("p0", "roster adopt").refuses("is p1's");
}
