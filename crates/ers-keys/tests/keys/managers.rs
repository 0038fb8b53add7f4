//! The ETSI 014 and SKIP clients against a well-behaved simulator.

use std::time::Duration;

use ers_core::key::{MAX_BYTES_PER_DRAW, MAX_KEYS_PER_DRAW};
use ers_keys::{SaeId, SourceKind, tls};

use crate::support::{Network, bytes, demand, fails, share, ticket, tickets};

#[tokio::test]
async fn a_draw_is_one_key_of_the_size_wanted() {
    let network = Network::start(|_| {}).await;
    let (alice, carol) = (network.open(0).remove(1), network.open(2).remove(0));
    for size in [1, 33, 70_001, MAX_BYTES_PER_DRAW, u32::MAX] {
        let keys = share(&alice, &carol, demand(1, size)).await.unwrap();
        assert_eq!(
            (keys.len(), keys[0].ticket().bytes),
            (1, size.min(MAX_BYTES_PER_DRAW))
        );
    }
    fails(alice.draw(demand(u32::MAX, u32::MAX)).await, "at most");
    assert_eq!(
        alice.describe(),
        format!("etsi014 https://{}", network.address)
    );
}

#[tokio::test]
async fn small_keys_stop_at_the_most_keys_in_a_draw() {
    let network = Network::start(|config| config.max_key_size = 256).await;
    let (alice, bob) = network.link();
    assert_eq!(
        share(&alice, &bob, demand(1, 1 << 20)).await.unwrap().len(),
        MAX_KEYS_PER_DRAW
    );
    fails(
        alice.draw(demand(1 << 19, 1 << 19)).await,
        "allow larger keys",
    );
}

#[tokio::test]
async fn a_shortage_backs_off_and_keeps_what_it_gathered() {
    let network =
        Network::start(|config| (config.key_rate, config.initial_bits) = (Some(0), 4096)).await;
    let (alice, bob) = network.link();
    let mut waits = Vec::new();
    for _ in 0..9 {
        waits.push(fails(alice.draw(demand(1000, 1000)).await, "pool is empty").retry_after());
    }
    assert!(waits.is_sorted() && waits[0] < waits[1] && waits[8] == Duration::from_secs(1));
    assert!(alice.probe().await.unwrap().available_bits < Some(512));
    share(&alice, &bob, demand(481, 1000)).await.unwrap();
    assert_eq!(
        fails(alice.draw(demand(64, 64)).await, "empty").retry_after(),
        waits[0]
    );
}

#[tokio::test]
async fn both_directions_share_one_pool_and_other_links_have_their_own() {
    let network = Network::start(|config| {
        (config.key_rate, config.initial_bits, config.pool_bits) = (Some(0), 99_999, 2048);
    })
    .await;
    let (alice, bob) = network.link();
    for _ in 0..2 {
        assert_eq!(bob.probe().await.unwrap().available_bits, Some(2048));
    }
    share(&alice, &bob, demand(256, 256)).await.unwrap();
    assert!(bob.draw(demand(32, 32)).await.unwrap_err().is_dry());
    assert!(network.open(0)[1].draw(demand(256, 256)).await.is_ok());
}

#[tokio::test]
async fn a_dry_link_resumes_and_never_outruns_its_rate() {
    let started = std::time::Instant::now();
    let network = Network::start(|config| config.key_rate = Some(40_000)).await;
    let (alice, bob) = network.link();
    let keys = loop {
        match share(&alice, &bob, demand(2000, 50_000)).await {
            Ok(keys) => break keys,
            Err(error) if error.is_dry() => tokio::time::sleep(error.retry_after()).await,
            Err(error) => panic!("{error}"),
        }
    };
    assert!(bytes(&keys).len() as f64 * 8.0 <= started.elapsed().as_secs_f64() * 40_000.0);
}

#[tokio::test]
async fn a_key_goes_once_and_only_to_its_slave() {
    let mut network = Network::start(|_| {}).await;
    network.configure(|table| table.late_key_ms = Some(0));
    let (alice, bob) = network.link();
    let drawn = tickets(&alice.draw(demand(32, 32)).await.unwrap());
    fails(network.open(2)[0].fetch(&drawn).await, "HTTP 401");
    fails(alice.fetch(&drawn).await, "HTTP 400");
    bob.fetch(&drawn).await.unwrap();
    fails(bob.fetch(&drawn).await, "unknown key ID");
}

#[tokio::test]
async fn impossible_tickets_spend_no_key() {
    let mut network = Network::start(|_| {}).await;
    let (alice, bob) = network.link();
    let good = alice.draw(demand(32, 32)).await.unwrap()[0].ticket();
    let respelled = ticket(&good.id.as_str().to_uppercase(), 32);
    fails(bob.fetch(&[good.clone(), respelled.clone()]).await, "twice");
    fails(bob.fetch(&[good.clone(), ticket("x", 0)]).await, "empty");
    fails(
        bob.fetch(&[good, ticket("x", u32::MAX)]).await,
        "more key than",
    );
    assert_eq!(bob.fetch(&[respelled]).await.unwrap().len(), 1);
    network.configure(|table| table.kind = Some(SourceKind::Skip));
    fails(
        network.link().1.fetch(&[ticket("../key", 32)]).await,
        "not a SKIP key ID",
    );
}

#[tokio::test]
async fn a_restart_of_the_key_manager_is_survived() {
    let mut network = Network::start(|_| {}).await;
    let (alice, bob) = network.link();
    share(&alice, &bob, demand(32, 32)).await.unwrap();
    network.stop().await;
    fails(alice.draw(demand(32, 32)).await, "cannot reach");
    network.restart(|_| {}).await;
    share(&alice, &bob, demand(32, 32)).await.unwrap();
}

#[tokio::test]
async fn dropped_futures_leave_the_source_usable() {
    let network = Network::start(|_| {}).await;
    let (alice, bob) = network.link();
    for polls in 0..40 {
        let give_up = async {
            for _ in 0..polls {
                tokio::task::yield_now().await;
            }
        };
        tokio::select! {
            drawn = alice.draw(demand(64, 64)) => drop(drawn.unwrap()),
            () = give_up => {}
        }
        assert_eq!(
            bytes(&share(&alice, &bob, demand(40, 40)).await.unwrap()).len(),
            40
        );
    }
}

#[tokio::test]
async fn each_side_checks_the_others_certificate() {
    let mut network = Network::start(|_| {}).await;
    let stranger = tls::self_signed("stranger").unwrap();
    let (certificate, key) = (network.home(0).join("s.pem"), network.home(0).join("s.key"));
    stranger.write(&certificate, &key).unwrap();
    let good = network.tables[0].defaults.clone();

    network.tables[0].defaults.ca = Some(certificate.clone());
    fails(network.open(0)[0].probe().await, "not trusted");
    network.configure(|table| (table.ca, table.server_pin) = (None, Some(stranger.pin)));
    fails(network.open(0)[0].probe().await, "not the pinned one");
    network.tables[0].defaults = good;
    network.configure(|table| {
        (table.certificate, table.private_key) = (Some(certificate.clone()), Some(key.clone()))
    });
    fails(network.open(0)[0].probe().await, "client certificate");
}

#[tokio::test]
async fn a_probe_finds_wrong_sae_ids() {
    for kind in [SourceKind::Etsi014, SourceKind::Skip] {
        let mut network = Network::start(|_| {}).await;
        network.configure(|table| {
            (table.kind, table.sae_id) = (Some(kind), Some(SaeId("eve".into())))
        });
        network.tables[0]
            .peers
            .entry("bob".into())
            .or_default()
            .peer_sae_id = Some(SaeId("x".into()));
        let sources = network.open(0);
        fails(sources[0].probe().await, "refuses the link");
        fails(sources[0].draw(demand(32, 32)).await, "unknown SAE ID");
        assert!(sources[1].probe().await.unwrap().warnings[0].contains("\"alice\", not \"eve\""));
    }
}

#[tokio::test]
async fn each_peer_can_have_its_own_key_manager() {
    let (mut first, second) = (Network::start(|_| {}).await, Network::start(|_| {}).await);
    let mut own = second.tables[0].defaults.clone();
    own.kind = Some(SourceKind::Skip);
    for path in [&mut own.certificate, &mut own.private_key, &mut own.ca]
        .into_iter()
        .flatten()
    {
        *path = second.home(0).join(&*path);
    }
    first.tables[0].peers.insert("bob".into(), own);
    let alice = first.open(0);
    share(&alice[0], &second.open(1)[0], demand(32, 32))
        .await
        .unwrap();
    share(&alice[1], &first.open(2)[0], demand(32, 32))
        .await
        .unwrap();
}
