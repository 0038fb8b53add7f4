//! A benchmark: the key that a flooding signer takes from the links of others, and what is left of
//! honest signing meanwhile.
//!
//! All five members are real processes. The links between p0 to p3 make 3 kbit/s, and p0 signs for
//! p1. p4 has no limits and has key files for its links, and signs for all the others, with
//! a slot for each call.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use ers_keys::SourceKind;
use ers_node::{
    Client, Config, ConfigFile, Upload,
    api::{Basis, SignOptions, Verdict},
};
use tokio::{
    task::JoinSet,
    time::{sleep, timeout},
};

use crate::{
    common::{Net, PATIENCE},
    setting,
};

const HONEST: [&str; 4] = ["p0", "p1", "p2", "p3"];
const FLOODER: &str = "p4";
/// The signatures that the flooder keeps under way in each lane.
const FLOOD_DEPTH: usize = 64;

#[derive(Clone, Copy)]
enum Rate {
    Stated,
    Measured,
    /// Only the limit for each lane holds, at its default.
    Ignored,
}

fn configure(net: &Net, member: &str, change: impl FnOnce(&mut ConfigFile)) {
    net.edit(&format!("net/{member}/node.toml"), |text| {
        let mut file = toml::from_str(&text).unwrap();
        change(&mut file);
        toml::to_string(&file).unwrap()
    });
}

fn network(rate: Rate) -> Net {
    let mut net = Net::init(4, &["--key-rate", "3kbit/s"]);
    for member in HONEST {
        net.run(member, &format!("keygen {member} {FLOODER} --size 16MiB"))
            .exits(0);
        for (member, peer) in [(member, FLOODER), (FLOODER, member)] {
            configure(&net, member, |file| {
                let source = file.keys.peers.entry(peer.to_owned()).or_default();
                source.kind = Some(SourceKind::File);
                source.file = Some(net.path(format!("{member}-{peer}.keys")));
            });
        }
        configure(&net, member, |ConfigFile { limits, .. }| match rate {
            Rate::Stated => {}
            Rate::Measured => limits.key_rate = None,
            Rate::Ignored => {
                (limits.key_rate, limits.presentations_per_second) = (None, 100.try_into().ok())
            }
        });
    }
    configure(&net, FLOODER, |ConfigFile { limits, .. }| {
        (limits.key_rate, limits.presentations_per_second) = (None, 100_000.try_into().ok());
    });
    net.start_all();
    net
}

fn client(net: &Net, member: &str) -> Arc<Client> {
    let config = Config::load(&net.path(format!("net/{member}/node.toml"))).unwrap();
    Arc::new(Client::new(&config).unwrap())
}

/// The time of each call that has ended with `valid`.
type Times = Arc<Mutex<Vec<Duration>>>;

/// Signs 1 kB again and again, and waits for each verdict.
async fn call(client: Arc<Client>, options: SignOptions, times: Times) {
    loop {
        let (started, document) = (Instant::now(), Upload::bytes("doc", vec![7; 1000]));
        let signed = client.sign(&options, vec![document]).await.unwrap();
        assert_eq!(
            signed.outcome.map(|outcome| outcome.verdict),
            Some(Verdict::Valid)
        );
        times.lock().unwrap().push(started.elapsed());
    }
}

fn options(presenter: &str, share: bool) -> SignOptions {
    let mut options = SignOptions::new(presenter.parse().unwrap());
    (options.send, options.share, options.timeout) = (true, Some(share), Some(3600.0));
    options
}

/// The key used on the link from p2 to p3, which carries only votes.
async fn used_bits(p2: &Client) -> u64 {
    p2.status().await.unwrap().links[2].key_bits_used
}

/// Waits until every quorum has a member whose limit follows from a measurement.
async fn await_measured_limit(net: &Net) {
    let (clients, mut limited) = (HONEST.map(|member| client(net, member)), 0);
    while limited < 2 {
        sleep(Duration::from_secs(1)).await;
        limited = 0;
        for client in &clients {
            let limit = client.status().await.unwrap().rate_limit.unwrap();
            limited += usize::from(limit.basis == Basis::Measured);
        }
    }
}

async fn measure(name: &str, rate: Rate, flooded: bool, (callers, share): (u64, bool)) {
    let (net, mut tasks) = (network(rate), JoinSet::new());
    let (signer, flooder, p2) = (
        client(&net, "p0"),
        client(&net, FLOODER),
        client(&net, "p2"),
    );
    let (honest, flood) = (Times::default(), Times::default());
    for presenter in HONEST.repeat(if flooded { FLOOD_DEPTH } else { 0 }) {
        tasks.spawn(call(
            flooder.clone(),
            options(presenter, false),
            flood.clone(),
        ));
    }
    for _ in 0..callers {
        tasks.spawn(call(signer.clone(), options("p1", share), honest.clone()));
    }
    if matches!(rate, Rate::Measured) {
        let waited = timeout(PATIENCE, await_measured_limit(&net)).await;
        if waited.is_err() {
            return println!("| {name} | no measured limit came into force in {PATIENCE:?} |");
        }
    }
    // The pools' first fill and the burst are used up.
    sleep(Duration::from_secs(setting("ERS_DRAIN_WARM_UP", 30))).await;
    let take = |times: &Times| std::mem::take(&mut *times.lock().unwrap());
    let (before, started, _) = (
        used_bits(&p2).await,
        Instant::now(),
        [&honest, &flood].map(take),
    );
    sleep(Duration::from_secs(setting("ERS_DRAIN_SECONDS", 40))).await;
    let (bits, [mut honest, flood]) = (used_bits(&p2).await - before, [&honest, &flood].map(take));
    let seconds = started.elapsed().as_secs_f64();
    assert!(tasks.try_join_next().is_none(), "a caller has failed");
    tasks.shutdown().await;

    honest.sort();
    let percentile = |percent: usize| {
        let time = honest.get(honest.len() * percent / 100);
        time.map_or("-".to_owned(), |time| {
            format!("{:.2} s", time.as_secs_f64())
        })
    };
    println!(
        "| {name} | {callers}{} | {:.1} | {:.0} | {:.2} | {} | {} |",
        if share { "" } else { ", not sharing" },
        flood.len() as f64 / seconds,
        bits as f64 / seconds,
        honest.len() as f64 / seconds,
        percentile(50),
        percentile(99),
    );
}

#[tokio::test]
#[ignore = "a benchmark"]
async fn honest_signing_during_a_flood_on_slow_links() {
    let only = std::env::var("ERS_DRAIN_CASE").unwrap_or_default();
    let (none, unshared) = ((0, true), (8, false));
    let many = (setting("ERS_DRAIN_CALLERS", 1000), true);
    println!(
        "| case | honest callers | flood's slots a second | bit/s from p2 to p3 | honest calls a second | median | 99th percentile |"
    );
    for (name, rate, flooded, callers) in [
        ("no flood, rate stated", Rate::Stated, false, many),
        ("limit for each lane only", Rate::Ignored, true, unshared),
        ("limit for each lane only", Rate::Ignored, true, many),
        ("rate stated", Rate::Stated, true, none),
        ("rate stated", Rate::Stated, true, unshared),
        ("rate stated", Rate::Stated, true, many),
        ("rate measured", Rate::Measured, true, many),
    ] {
        if name.contains(&only) {
            measure(name, rate, flooded, callers).await;
        }
    }
}
