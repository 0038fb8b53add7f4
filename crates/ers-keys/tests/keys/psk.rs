//! TLS with a pre-shared key. `.ci/check-openssl` tries it against other people's servers.

use std::fs;

use ers_keys::SourceConfig;

use crate::support::{Network, fails};

fn pre_shared(identity: &str) -> SourceConfig {
    let mut table = SourceConfig::default();
    (table.psk_identity, table.psk_file) = (Some(identity.into()), Some("own.psk".into()));
    table
}

/// A network with certificates, in which alice's table for bob names a pre-shared key.
async fn mixed() -> Network {
    let mut network = Network::start(|_| {}).await;
    fs::write(network.home(0).join("own.psk"), "5a".repeat(32)).unwrap();
    network.tables[0]
        .peers
        .insert("bob".into(), pre_shared("alice"));
    network
}

#[tokio::test]
async fn half_a_setting_or_both_kinds_are_refused() {
    type Mistake = fn(&mut SourceConfig);
    let network = mixed().await;
    let home = network.home(0);
    assert!(
        network.tables[0]
            .secret_files(&home)
            .contains(&home.join("own.psk"))
    );
    let mistakes: [(Mistake, &str); 5] = [
        (|t| t.psk_file = None, "both `psk_identity` and `psk_file`"),
        (
            |t| t.psk_identity = None,
            "both `psk_identity` and `psk_file`",
        ),
        (|t| t.psk_identity = Some("a\0b".into()), "1 to 128 bytes"),
        (|t| t.psk_file = Some("absent".into()), "cannot read"),
        (
            |t| t.ca = Some("kms-ca.pem".into()),
            "either a pre-shared key",
        ),
    ];
    for (mistake, words) in mistakes {
        let mut config = network.tables[0].clone();
        mistake(config.peers.get_mut("bob").unwrap());
        fails(config.open(&home, "alice", &["bob"]), words);
    }
}

#[tokio::test]
async fn a_peers_certificates_displace_the_default_key() {
    let mut network = Network::start(|_| {}).await;
    let config = &mut network.tables[0];
    let certificates = std::mem::replace(&mut config.defaults, pre_shared("alice"));
    config.peers.insert("bob".into(), certificates);
    let sources = network.tables[0].open(&network.home(0), "alice", &["bob"]);
    assert!(sources.unwrap()[0].probe().await.unwrap().simulated);
}

#[cfg(not(feature = "psk"))]
#[tokio::test]
async fn a_build_without_the_feature_says_so() {
    let network = mixed().await;
    let opened = network.tables[0].open(&network.home(0), "alice", &["bob"]);
    fails(opened, "`--features psk`");
}

#[cfg(feature = "psk")]
mod built {
    use ers_keys::{KeyError, kms::Quirk};

    use super::*;

    #[tokio::test]
    async fn a_server_with_only_a_certificate_is_never_trusted() {
        let network = mixed().await;
        let sources = network.open(0);
        fails(sources[0].probe().await, "showed a certificate");
        assert!(sources[1].probe().await.is_ok());
    }

    #[tokio::test]
    async fn only_the_right_key_under_its_own_identity_is_let_in() {
        let mut network = Network::start(|kms| kms.quirks = vec![Quirk::PreSharedKeys]).await;
        let status = network.open(0)[0].probe().await.unwrap();
        assert!(status.warnings.is_empty());
        for identity in ["bob", "nobody"] {
            network.tables[0].defaults.psk_identity = Some(identity.into());
            let error = fails(network.open(0)[0].probe().await, "`psk_identity`");
            assert!(matches!(error, KeyError::TlsRefused { .. }), "{error:?}");
        }
    }
}
