//! The simulator's own conduct, seen through plain HTTP requests.

use std::{fs, sync::Arc};

use base64::{Engine, engine::general_purpose::STANDARD};
use ers_keys::{
    kms::{self, Kms, KmsConfig, NOTICE, Quirk},
    tls::{self, Identity, Pin, PinnedServer},
};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tokio_rustls::TlsConnector;

use crate::support::{MEMBERS, Network, any_port, fails, fixture, mode};

/// Sends `line`, such as `GET /path`, as a member. Returns the whole reply.
async fn raw(network: &Network, member: usize, line: &str, body: &str) -> String {
    let home = network.home(member);
    let identity =
        Identity::load_pem(&home.join("kms-client.pem"), &home.join("kms-client.key")).unwrap();
    let server = tls::load_certificates(&network.dir.path().join("kms/server.pem")).unwrap();
    let config = identity.client_config(Arc::new(PinnedServer::new(Pin::of(&server[0]))));
    let tcp = TcpStream::connect(network.address).await.unwrap();
    let connector = TlsConnector::from(Arc::new(config));
    let mut stream = connector
        .connect(network.address.ip().into(), tcp)
        .await
        .unwrap();
    let length = body.len();
    let request = format!(
        "{line} HTTP/1.1\r\nhost: kms\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n{body}"
    );
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).await.unwrap();
    reply
}

/// An ETSI call: a GET if `body` is null. Returns the code and the JSON.
async fn call(network: &Network, member: usize, route: &str, body: Value) -> (u16, Value) {
    let (method, body) = if body.is_null() {
        ("GET", String::new())
    } else {
        ("POST", body.to_string())
    };
    let reply = raw(
        network,
        member,
        &format!("{method} /api/v1/keys/{route}"),
        &body,
    )
    .await;
    let (head, json) = reply.split_once("\r\n\r\n").unwrap();
    assert!(head.contains("content-type: application/json"));
    (
        head[9..12].parse().unwrap(),
        serde_json::from_str(json).unwrap(),
    )
}

async fn get(network: &Network, member: usize, route: &str) -> (u16, Value) {
    call(network, member, route, Value::Null).await
}

fn keys(reply: &Value) -> Vec<Vec<u8>> {
    let decode = |key: &Value| STANDARD.decode(key["key"].as_str().unwrap()).unwrap();
    reply["keys"]
        .as_array()
        .unwrap()
        .iter()
        .map(decode)
        .collect()
}

fn dec_keys(reply: &Value, index: usize) -> String {
    format!(
        "alice/dec_keys?key_ID={}",
        reply["keys"][index]["key_ID"].as_str().unwrap()
    )
}

#[tokio::test]
async fn the_status_is_complete_and_says_that_keys_are_not_quantum() {
    let network = Network::start(|_| {}).await;
    let (code, status) = get(&network, 0, "carol%20%26%20co/status").await;
    assert_eq!((code, status.as_object().unwrap().len()), (200, 12));
    assert_eq!(status["master_SAE_ID"], "alice");
    assert_eq!(status["slave_SAE_ID"], "carol & co");
    assert_eq!(status["status_extension"]["notice"], NOTICE);
    assert!(NOTICE.contains("not quantum keys"));
}

#[tokio::test]
async fn get_and_post_serve_the_same_keys_to_every_named_slave() {
    let network = Network::start(|_| {}).await;
    let (_, one) = get(&network, 0, "bob/enc_keys").await;
    assert_eq!(keys(&one).concat().len(), 32);
    assert_eq!(get(&network, 1, &dec_keys(&one, 0)).await, (200, one));
    assert_eq!(
        keys(&get(&network, 0, "bob/enc_keys?number=3&size=64").await.1)
            .concat()
            .len(),
        24
    );

    let request =
        json!({ "additional_slave_SAE_IDs": [MEMBERS[2]], "extension_optional": [{ "x": 1 }] });
    let (_, shared) = call(&network, 0, "bob/enc_keys", request).await;
    let ids = json!({ "key_IDs": [{ "key_ID": shared["keys"][0]["key_ID"] }] });
    for slave in [1, 2] {
        assert_eq!(
            call(&network, slave, "alice/dec_keys", ids.clone()).await.1,
            shared
        );
    }
    assert_eq!(call(&network, 1, "alice/dec_keys", ids).await.0, 400);
}

#[tokio::test]
async fn bad_requests_get_400_with_a_message_and_spend_nothing() {
    let network =
        Network::start(|config| (config.key_rate, config.initial_bits) = (Some(0), 256)).await;
    for (route, body) in [
        ("bob/enc_keys", json!({ "size": 255 })),
        (
            "bob/enc_keys",
            json!({ "size": u64::MAX - 7, "number": u64::MAX }),
        ),
        ("bob/enc_keys", json!({ "number": 0 })),
        (
            "bob/enc_keys",
            json!({ "extension_mandatory": [{ "route": "direct" }] }),
        ),
        (
            "bob/enc_keys",
            json!({ "additional_slave_SAE_IDs": ["nobody"] }),
        ),
        ("bob/enc_keys", json!("text")),
        ("bob/enc_keys?size=-8", Value::Null),
        ("alice/enc_keys", Value::Null),
        ("%ff/status", Value::Null),
        ("bob/dec_keys", Value::Null),
        ("bob/dec_keys?key_ID=%C3%A9", Value::Null),
    ] {
        let (code, reply) = call(&network, 0, route, body).await;
        assert!(
            code == 400 && reply["message"].is_string(),
            "{route}: {code} {reply}"
        );
    }
    assert_eq!(get(&network, 0, "bob/enc_keys").await.0, 200);
    assert_eq!(get(&network, 0, "bob/enc_keys").await.0, 503);
}

#[tokio::test]
async fn the_oldest_unfetched_keys_make_room() {
    let network = Network::start(|config| config.max_unfetched_bytes = 3000).await;
    let (_, drawn) = get(&network, 0, "bob/enc_keys?number=3&size=8000").await;
    for (index, code) in [400, 200, 200].into_iter().enumerate() {
        assert_eq!(get(&network, 1, &dec_keys(&drawn, index)).await.0, code);
    }
}

#[tokio::test]
async fn quirks_that_the_client_hides_show_on_the_wire() {
    use Quirk::{
        FewerKeys, HashedIds, OddDefaultSize, PostOnly, ReorderedKeys, ShorterKeys, UntypedErrors,
    };
    let network = Network::surprised_by(&[
        FewerKeys,
        ShorterKeys,
        OddDefaultSize,
        ReorderedKeys,
        HashedIds,
    ])
    .await;
    assert_eq!(keys(&get(&network, 0, "bob/enc_keys").await.1)[0].len(), 16);
    let (_, drawn) = get(&network, 0, "bob/enc_keys?number=10&size=512").await;
    let mut expected = keys(&drawn);
    assert_eq!((expected.len(), expected[0].len()), (7, 32));
    let hash = ring::digest::digest(&ring::digest::SHA1_FOR_LEGACY_USE_ONLY, &expected[0]);
    assert!(dec_keys(&drawn, 0).contains(&hex::encode(&hash.as_ref()[..4])));
    expected.reverse();
    let (_, fetched) = call(
        &network,
        1,
        "alice/dec_keys",
        json!({ "key_IDs": drawn["keys"] }),
    )
    .await;
    assert_eq!(keys(&fetched), expected);

    let network = Network::surprised_by(&[PostOnly, UntypedErrors]).await;
    let reply = raw(&network, 0, "GET /api/v1/keys/bob/enc_keys", "").await;
    assert!(reply.starts_with("HTTP/1.1 405") && !reply.contains("content-type"));
}

#[tokio::test]
async fn skip_serves_256_bits_in_hex_and_400_for_an_unknown_key() {
    let network = Network::start(|_| {}).await;
    let json = |reply: String| {
        serde_json::from_str::<Value>(reply.split_once("\r\n\r\n").unwrap().1).unwrap()
    };
    let capabilities = json(raw(&network, 0, "GET /capabilities", "").await);
    assert_eq!(capabilities["remoteSystemID"], json!(MEMBERS[1..]));
    let key = json(raw(&network, 0, "GET /key?remoteSystemID=bob", "").await);
    assert_eq!(hex::decode(key["key"].as_str().unwrap()).unwrap().len(), 32);
    let fetch = format!(
        "GET /key/{}?remoteSystemID=alice",
        key["keyId"].as_str().unwrap()
    );
    assert_eq!(json(raw(&network, 1, &fetch, "").await), key);
    assert!(
        raw(&network, 1, &fetch, "")
            .await
            .starts_with("HTTP/1.1 400")
    );
}

#[test]
fn provisioning_guards_secrets_and_overwrites_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let path = |name| dir.path().join(name);
    let provision =
        |members: &[&str]| kms::provision(dir.path(), KmsConfig::new(any_port()), members);
    fs::write(path("kms.toml"), "mine").unwrap();
    fails(provision(&MEMBERS), "nothing is overwritten");
    assert_eq!(fs::read(path("kms.toml")).unwrap(), b"mine");
    fs::remove_file(path("kms.toml")).unwrap();
    fails(provision(&["a", "../b"]), "cannot name a directory");

    let tables = provision(&MEMBERS).unwrap();
    assert_eq!(
        tables[1].secret_files(&path("bob")),
        [path("bob/kms-client.key")]
    );
    for secret in ["bob/kms-client.key", "kms/server.key", "kms/nameless.key"] {
        assert_eq!(mode(&path(secret)), 0o600);
    }
}

#[tokio::test]
async fn version_1_is_read_and_bad_settings_are_named() {
    let mut expected = KmsConfig::new("127.0.0.1:7000".parse().unwrap());
    (expected.quirks, expected.key_rate) = (vec![Quirk::LateKeys, Quirk::Missing404], Some(3000));
    expected.saes.insert("p0".into(), Pin([1; 32]));
    assert_eq!(KmsConfig::load(&fixture("kms-v1.toml")).unwrap(), expected);

    let network = Network::start(|_| {}).await;
    let (dir, path) = (network.dir.path(), network.dir.path().join("kms.toml"));
    let mut config = KmsConfig::load(&path).unwrap();
    config.listen = network.address;
    fails(Kms::bind(config.clone(), dir).await, "cannot listen");
    config.version = 2;
    fails(Kms::bind(config, dir).await, "`version` must be 1");
    fs::write(&path, "version = 1\nquirks = [\"typo\"]").unwrap();
    fails(
        KmsConfig::load(&path),
        "line 2, key `quirks`: unknown variant `typo`",
    );
}
