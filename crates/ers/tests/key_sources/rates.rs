//! Stated and measured key rates, and the limit that follows from them.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde_json::Value;

use crate::{
    common::{Net, PATIENCE},
    configure, configure_kms,
};

fn key_rate_check(net: &Net, member: &str) -> Value {
    let mut report = net.run(member, "doctor --json").json();
    let mut checks = report["checks"].as_array_mut().unwrap().iter_mut();
    checks
        .find(|found| found["check"] == "key rate")
        .unwrap()
        .take()
}

#[test]
fn a_stated_rate_sets_the_limit_and_a_wrong_one_is_refused() {
    let net = Net::up(2, &["--key-rate", "30kbit/s"]);
    let status = net.status("p0");
    assert_eq!(status["links"][1]["stated_key_rate"], 30_000);
    assert_eq!(status["rate_limit"]["basis"], "stated");
    assert_eq!(status["rate_limit"]["flood_bits_per_second"], 19_500);
    net.run("p0", "status")
        .says("from a stated 30kbit/s")
        .says("30,000");
    assert_eq!(key_rate_check(&net, "p0")["result"], "ok");
    let metrics = net.fetch("p0", "/metrics");
    assert!(metrics.contains("ers_key_rate{peer=\"p1\",basis=\"stated\"} 30000"));
    assert!(metrics.contains("ers_slot_rate_limit{each=\"signer\"}"));

    let (path, stated) = ("net/p0/node.toml", "key_rate = \"30kbit/s\"");
    let sound = std::fs::read_to_string(net.path(path)).unwrap();
    for (line, cause) in [
        ("key_rate = 0", "above zero"),
        ("key_rate = 3.000", "whole number"),
        ("key_rate = \"3.000\"", "thousands"),
        ("key_rate = \"3kb/s\"", "bits or bytes"),
        ("flood_percent = 0", "1 to 100"),
        ("flood_percent = \"50%\"", "1 to 100"),
        ("peer_key_rates.p0 = 3000", "not a peer"),
        ("peer_key_rates.p9 = 3000", "not a peer"),
    ] {
        net.write(path, sound.replace(stated, line));
        net.run("p0", "status").refuses(cause);
    }
}

#[test]
fn links_that_run_dry_are_measured_and_the_doctor_says_what_to_state() {
    let mut net = Net::init(2, &["--key-rate", "3kbit/s"]);
    configure_kms(&net, |config| config.initial_bits = 4096);
    configure(&net, "p0", |file| file.limits.key_rate = None);
    for member in ["p1", "p2"] {
        configure(&net, member, |file| {
            file.limits.key_rate = "1Mbit/s".parse().ok()
        });
    }
    net.start_all();
    net.write("doc", "again and again");
    let (net, done) = (&net, &AtomicBool::new(false));
    let started = std::time::Instant::now();
    let measured = |link: &Value| link["measured_key_rate"].is_u64();
    let links = std::thread::scope(|scope| {
        for caller in 0..8 {
            let line = format!("sign doc --to p{} -o {caller}.ers --force", 1 + caller % 2);
            scope.spawn(move || {
                while !done.load(Relaxed) && started.elapsed() < PATIENCE {
                    net.run("p0", &line);
                }
            });
        }
        let links = [("p0", "p1"), ("p0", "p2")].map(|(a, b)| net.await_link(a, b, measured));
        done.store(true, Relaxed);
        links
    });
    for link in links {
        let bits = link["measured_key_rate"].as_u64().unwrap();
        assert!((2000..4500).contains(&bits), "{link}");
    }
    crate::common::eventually("p0 heeds its measurements", || {
        (net.status("p0")["rate_limit"]["basis"] == "measured").then_some(())
    });
    let check = key_rate_check(net, "p0");
    assert_eq!(check["result"], "warning");
    assert!(check["remedy"].as_str().unwrap().contains("`key_rate = "));
}
