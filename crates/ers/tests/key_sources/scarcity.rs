//! Links with little key, or none.

use std::{process::Stdio, time::Instant};

use ers_keys::kms::Quirk;

use crate::{
    common::{Net, PATIENCE, Ran},
    configure, configure_kms, share_files,
};

/// Only the link from p0 to p2 depends on the key manager, which has stopped making key.
fn dry_link_resumes(quirks: &[Quirk]) {
    let mut net = Net::init(2, &["--key-rate", "1"]);
    configure_kms(&net, |config| {
        (config.key_rate, config.quirks) = (Some(0), quirks.to_vec());
    });
    share_files(&net, ["p0", "p1"], "1MiB");
    share_files(&net, ["p1", "p2"], "1MiB");
    net.start_all();
    net.write("doc", "again and again");
    let mut attempts =
        (0..500).map(|_| net.run("p0", "sign doc --to p1 -o early.ers -f --timeout 1"));
    let refused = attempts.find(|ran| ran.stderr.contains("is dry")).unwrap();
    assert!(
        refused.stderr.contains("the link to p2 is dry"),
        "{refused:#?}"
    );
    refused.exits(3);
    net.await_link("p0", "p2", |link| link["dry"] == true);
    net.await_link("p0", "p1", |link| link["dry"] == false);
    assert!(net.run("p0", "status").stdout.contains("key pool is empty"));

    let line = format!("sign doc --to p1 --send --timeout {}", PATIENCE.as_secs());
    let mut command = net.at("p0");
    command.args(line.split(' '));
    let waiting = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn();
    net.run("p0", "sign doc --to p1 -o late.ers --timeout 0.3")
        .exits(3);
    assert!(!net.path("doc.ers").exists() && !net.path("late.ers").exists());

    net.kill("kms");
    configure_kms(&net, |config| config.key_rate = None);
    net.start("kms");
    Ran::from(waiting.unwrap().wait_with_output().unwrap()).exits(0);
    net.run("p2", "verify doc --signer p0").exits(0);
    net.run("p1", "verify doc -s early.ers --signer p0")
        .exits(0);
    net.await_link("p0", "p2", |link| link["dry"] == false);
}

#[test]
fn signing_waits_for_a_dry_link_names_it_and_resumes() {
    dry_link_resumes(&[]);
}

#[test]
fn a_dry_link_is_known_whatever_the_key_manager_answers() {
    std::thread::scope(|scope| {
        for code in [Quirk::Missing400, Quirk::Missing401, Quirk::Missing404] {
            scope.spawn(move || dry_link_resumes(&[code, Quirk::UntypedErrors, Quirk::ZeroCount]));
        }
    });
}

#[test]
fn a_slow_link_signs_with_no_more_key_than_it_has_made() {
    const RATE: f64 = 10_000.0;
    const INITIAL_BITS: f64 = 2048.0;
    let mut net = Net::init(2, &["--key-rate", "10kbit/s"]);
    configure_kms(&net, |config| config.initial_bits = INITIAL_BITS as u64);
    let started = Instant::now();
    net.start_all();
    for round in 0..4 {
        net.sign_everywhere("p0", "p1", &format!("doc{round}"));
    }
    let link = net.await_link("p0", "p1", |link| link["state"] == "up");
    let drawn = link["key_bits_drawn"].as_f64().unwrap();
    let made = INITIAL_BITS + RATE * started.elapsed().as_secs_f64();
    assert!(INITIAL_BITS < drawn && drawn <= made, "{link}");
}

#[test]
fn a_busy_link_draws_no_further_ahead_than_its_reserve() {
    const RESERVE: u32 = 4096;
    let mut net = Net::init(2, &[]);
    for member in &net.members {
        configure(&net, member, |file| {
            file.limits.reserve_bits = Some(RESERVE)
        });
    }
    net.start_all();
    net.write("doc", "again and again");
    let (mut most, mut used) = (0, 0);
    for _ in 0..40 {
        net.run("p0", "sign doc --to p1 --send --force").exits(0);
        let link = &net.status("p0")["links"][0];
        used = link["key_bits_used"].as_u64().unwrap();
        most = most.max(link["key_bits_drawn"].as_u64().unwrap() - used);
    }
    // Slot key in one direction, and pads in both.
    let bound = 3 * u64::from(RESERVE);
    assert!(most <= bound && used > 2 * bound, "{most} {used}");
}
