//! The `[keys]` table.

use std::{fs, path::Path};

use ers_keys::{KeysConfig, SaeId, SourceConfig, SourceKind, kms::Quirk};

use crate::support::{Network, fails, fixture};

#[test]
fn the_manuals_example_parses_and_round_trips() {
    let manual = include_str!("../../../../docs/key-sources.md");
    let example = manual
        .split("```toml\n")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let config: KeysConfig = toml::from_str::<toml::Table>(example).unwrap()["keys"]
        .clone()
        .try_into()
        .unwrap();
    assert_eq!(config.peers["milan"].peer_sae_id, Some(SaeId("2".into())));
    assert_eq!(config.peers["oslo"].kind, Some(SourceKind::File));
    assert_eq!(
        toml::from_str::<KeysConfig>(&toml::to_string(&config).unwrap()).unwrap(),
        config
    );
    assert_eq!(config.secret_files(Path::new("/etc/ers")).len(), 4);
}

#[test]
fn mistakes_are_reported_with_their_line() {
    for (text, words) in [
        ("\ninsecure = true", "unknown field `insecure`"),
        ("[peers.bob]\nendpont = 'x'", "unknown field `endpont`"),
        ("[peers.bob]\npeers = {}", "unknown field `peers`"),
        (
            "\nkind = 'qkd'",
            "expected one of `etsi014`, `skip`, `file`",
        ),
        ("\nserver_pin = 'abc'", "64 hexadecimal digits"),
        ("\nsae_id = ''", "an SAE ID"),
    ] {
        let error = toml::from_str::<KeysConfig>(text).unwrap_err().to_string();
        assert!(error.contains("line 2") && error.contains(words), "{error}");
    }
}

#[tokio::test]
async fn unusable_settings_name_their_cause() {
    type Mistake = fn(&mut SourceConfig);
    let network = Network::start(|_| {}).await;
    let mistakes: [(Mistake, &str); 14] = [
        (|t| t.endpoint = None, "needs `endpoint`"),
        (|t| t.endpoint = Some("http://127.0.0.1".into()), "https"),
        (
            |t| t.endpoint = Some("https://me:secret@127.0.0.1".into()),
            "no user name",
        ),
        (
            |t| t.endpoint = Some("https://127.0.0.1:99999".into()),
            "https://HOST:PORT",
        ),
        (|t| t.ca = None, "exactly one of `ca` and `server_pin`"),
        (
            |t| t.ca = t.private_key.clone(),
            "no readable PEM certificate",
        ),
        (|t| t.pkcs12 = Some("x".into()), "either"),
        (|t| t.private_key = Some("absent".into()), "cannot read"),
        (
            |t| t.private_key = t.ca.clone(),
            "no readable PEM private key",
        ),
        (
            |t| t.private_key = Some("../bob/kms-client.key".into()),
            "does not work with",
        ),
        (|t| t.peer_sae_id = Some(SaeId("same".into())), "two peers"),
        (|t| t.timeout_ms = Some(0), "above 0"),
        (|t| t.kind = Some(SourceKind::File), "needs `file`"),
        (
            |t| (t.kind, t.file) = (Some(SourceKind::File), t.ca.clone()),
            "not a key file",
        ),
    ];
    for (mistake, words) in mistakes {
        let mut config = network.tables[0].clone();
        mistake(&mut config.defaults);
        let error = fails(
            config.open(&network.home(0), "alice", &["bob", "carol"]),
            words,
        );
        assert!(!error.to_string().contains("secret"));
    }
    let mut config = network.tables[0].clone();
    config.peers.entry("bbo".into()).or_default();
    fails(
        config.open(&network.home(0), "alice", &["bob"]),
        "not a peer",
    );
}

#[tokio::test]
async fn a_peers_pkcs12_and_pin_displace_the_default_pem_and_authority() {
    let network = Network::start(|_| {}).await;
    let (home, mut config) = (network.home(0), network.tables[0].clone());
    let own = config.peers.entry("bob".into()).or_default();
    (own.pkcs12, own.pkcs12_password_file) =
        (Some(fixture("openssl.p12")), Some("password".into()));
    own.server_pin = Some(ers_keys::tls::Pin([0; 32]));
    fs::write(home.join("password"), "test\r\n").unwrap();
    fails(
        config.open(&home, "alice", &["bob"]).unwrap()[0]
            .probe()
            .await,
        "not the pinned one",
    );
}

#[tokio::test]
async fn credentials_saved_by_a_windows_editor_work() {
    let pem = ["kms-client.pem", "kms-client.key", "kms-ca.pem"];
    for (quirks, names) in [
        (vec![], &pem[..]),
        (vec![Quirk::Pkcs12Credentials], &["kms-client.password"]),
    ] {
        let network = Network::start(|config| config.quirks = quirks).await;
        for name in names {
            let path = network.home(0).join(name);
            let text = fs::read_to_string(&path).unwrap().replace('\n', "\r\n");
            fs::write(path, format!("\u{feff}{text}")).unwrap();
        }
        assert!(network.open(0)[0].probe().await.unwrap().simulated);
    }
}
