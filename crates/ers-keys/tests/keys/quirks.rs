//! Under each quirk both ends get the same keys, or the error names the cause.

use std::collections::HashSet;

use ers_keys::{KeyError, SaeId, SourceKind, kms::Quirk};

use crate::support::{Network, bytes, demand, fails, share, tickets};

#[tokio::test]
async fn both_ends_agree_under_every_quirk_and_protocol() {
    for &quirk in Quirk::ALL {
        for kind in [SourceKind::Etsi014, SourceKind::Skip] {
            let mut network = Network::start(|config| {
                config.quirks = vec![quirk];
                config.late_key_ms = 20;
                config.max_key_size = if quirk == Quirk::DiscardsUnfetched {
                    8192
                } else {
                    1024
                };
            })
            .await;
            network.configure(|table| table.kind = Some(kind));
            if quirk == Quirk::LostReply {
                network.configure(|table| table.late_key_ms = Some(0));
            }
            let (alice, bob) = network.link();
            for (master, slave) in [(&alice, &bob), (&bob, &alice)] {
                assert!(master.probe().await.unwrap().simulated);
                for round in 0..3 {
                    match share(master, slave, demand(600, 1000)).await {
                        Ok(keys) => assert!(bytes(&keys).len() <= 2 * 1024, "{quirk} {kind:?}"),
                        Err(KeyError::Abandoned { .. } | KeyError::Discarded)
                            if quirk == Quirk::LostReply && round == 0 => {}
                        Err(KeyError::BadReply("repeats a key ID"))
                            if quirk == Quirk::ReissuedKeys && round == 0 => {}
                        Err(error) => panic!("{quirk} {kind:?}: {error}"),
                    }
                }
            }
        }
    }
}

#[tokio::test]
async fn undeclared_limits_are_found_by_trying() {
    for silence in [Quirk::ZeroLimits, Quirk::SparseStatus] {
        let network =
            Network::surprised_by(&[silence, Quirk::OneKeyPerRequest, Quirk::PostOnly]).await;
        let (alice, bob) = network.link();
        for wanted in [5, 1000, 1000] {
            let keys = share(&alice, &bob, demand(wanted, wanted)).await.unwrap();
            assert_eq!(keys.len() as u32, wanted.div_ceil(32));
        }
        assert_eq!(alice.probe().await.unwrap().max_key_bits, None);
    }
}

#[tokio::test]
async fn a_provider_with_one_undeclared_size_is_served_in_it() {
    for (quirks, kind, size) in [
        (&[Quirk::Only128BitKeys][..], SourceKind::Skip, 16),
        (
            &[Quirk::Only128BitKeys, Quirk::SparseStatus],
            SourceKind::Etsi014,
            16,
        ),
        (&[Quirk::UnsizedKeys], SourceKind::Skip, 64),
    ] {
        let mut network = Network::surprised_by(quirks).await;
        network.configure(|table| table.kind = Some(kind));
        let (alice, bob) = network.link();
        for wanted in [5, 1000, 1000, 5] {
            let keys = share(&alice, &bob, demand(wanted, wanted)).await.unwrap();
            assert_eq!(keys.len() as u32, wanted.div_ceil(size), "{quirks:?}");
        }
    }
}

#[tokio::test]
async fn a_pattern_covers_its_systems_and_no_others() {
    let mut network = Network::surprised_by(&[Quirk::PatternedSystemIds]).await;
    network.configure(|table| table.kind = Some(SourceKind::Skip));
    let stranger = network.tables[0].peers.entry("bob".into()).or_default();
    stranger.peer_sae_id = Some(SaeId("rob".into()));
    let sources = network.open(0);
    fails(sources[0].probe().await, "no key for that system");
    sources[1].probe().await.unwrap();
}

#[tokio::test]
async fn short_answers_are_topped_up() {
    let network =
        Network::surprised_by(&[Quirk::FewerKeys, Quirk::ShorterKeys, Quirk::ReorderedKeys]).await;
    let (alice, bob) = network.link();
    assert_eq!(
        share(&alice, &bob, demand(3200, 3200)).await.unwrap().len(),
        100
    );
}

#[tokio::test]
async fn an_empty_pool_is_dry_whatever_its_code() {
    let codes = [
        (Quirk::Missing400, "400"),
        (Quirk::Missing401, "401"),
        (Quirk::Missing404, "404"),
        (Quirk::ZeroCount, "503"),
    ];
    for (quirk, code) in codes {
        let network = Network::start(|config| {
            config.quirks = vec![quirk, Quirk::UntypedErrors];
            (config.key_rate, config.initial_bits) = (Some(0), 1024);
        })
        .await;
        let (alice, bob) = network.link();
        share(&alice, &bob, demand(128, 4000)).await.unwrap();
        let error = fails(
            alice.draw(demand(32, 4000)).await,
            &format!("HTTP {code}: not enough key"),
        );
        assert!(error.is_dry());
    }
}

#[tokio::test]
async fn a_misleading_count_does_not_limit_a_draw() {
    for (quirk, reported) in [(Quirk::ZeroCount, 0), (Quirk::CappedCount, 2560)] {
        let network = Network::surprised_by(&[quirk]).await;
        let (alice, bob) = network.link();
        assert_eq!(alice.probe().await.unwrap().available_bits, Some(reported));
        assert_eq!(
            bytes(&share(&alice, &bob, demand(1, 9000)).await.unwrap()).len(),
            9000
        );
    }
}

#[tokio::test]
async fn discarded_keys_are_named_and_then_avoided() {
    let mut network =
        Network::surprised_by(&[Quirk::DiscardsUnfetched, Quirk::OneKeyPerRequest]).await;
    network.configure(|table| table.late_key_ms = Some(0));
    let (alice, bob) = network.link();
    fails(share(&alice, &bob, demand(64, 64)).await, "single_request");
    assert_eq!(share(&bob, &alice, demand(32, 640)).await.unwrap().len(), 1);
}

#[tokio::test]
async fn repeats_reach_the_caller_under_their_old_ids() {
    let network = Network::surprised_by(&[Quirk::ReissuedKeys, Quirk::RepeatedFetch]).await;
    let (alice, bob) = network.link();
    let first = share(&alice, &bob, demand(32, 32)).await.unwrap();
    assert_eq!(
        bytes(&bob.fetch(&tickets(&first)).await.unwrap()),
        bytes(&first)
    );
    assert_eq!(
        tickets(&alice.draw(demand(32, 32)).await.unwrap()),
        tickets(&first)
    );
    assert_ne!(
        tickets(&alice.draw(demand(32, 32)).await.unwrap()),
        tickets(&first)
    );
}

#[tokio::test]
async fn a_key_that_is_too_late_or_lost_is_abandoned() {
    for quirk in [Quirk::LateKeys, Quirk::LostReply] {
        let mut network =
            Network::start(|config| (config.quirks, config.late_key_ms) = (vec![quirk], 3_600_000))
                .await;
        network.configure(|table| table.late_key_ms = Some(40));
        let (alice, bob) = network.link();
        assert!(
            !fails(
                share(&alice, &bob, demand(32, 32)).await,
                "late, lost or unknown"
            )
            .is_dry()
        );
    }
}

#[tokio::test]
async fn quirks_that_need_a_setting_name_it() {
    for (quirk, cause, setting) in [
        (
            Quirk::NamelessCertificate,
            "does not name this host",
            "server_pin",
        ),
        (
            Quirk::NumericSaeIds,
            "SAE IDs must be numbers",
            "peer_sae_id",
        ),
    ] {
        let network = Network::surprised_by(&[quirk]).await;
        let (alice, _) = network.link();
        fails(alice.probe().await, cause);
        let error = fails(alice.draw(demand(32, 32)).await, cause);
        assert!(error.hint().contains(setting) && !error.is_dry());
    }
}

#[tokio::test]
async fn ids_made_from_keys_are_warned_of_at_both_ends() {
    for (quirks, hash) in [
        (&[Quirk::HashedIds][..], Some("SHA-1")),
        (&[Quirk::LittleEndianIds], Some("SHA-1")),
        (&[Quirk::Sha256Ids], Some("SHA-256")),
        (&[Quirk::Md5Ids, Quirk::LittleEndianIds], Some("MD5")),
        (&[], None),
    ] {
        let network = Network::surprised_by(quirks).await;
        let (alice, bob) = network.link();
        share(&alice, &bob, demand(32, 32)).await.unwrap();
        for warnings in [alice.warnings(), bob.probe().await.unwrap().warnings] {
            match hash {
                Some(hash) => assert!(warnings[0].contains(hash), "{warnings:?}"),
                None => assert!(warnings.is_empty(), "{warnings:?}"),
            }
        }
    }
}

#[test]
fn quirks_have_distinct_names_that_the_manual_lists() {
    let manual = include_str!("../../../../docs/key-sources.md");
    let names: HashSet<_> = Quirk::ALL.iter().map(Quirk::to_string).collect();
    assert_eq!(names.len(), Quirk::ALL.len());
    for name in names {
        assert!(manual.contains(&format!("`{name}`")), "{name}");
    }
}
