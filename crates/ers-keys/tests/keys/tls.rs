//! Identities and pins.

use std::{fs, io, sync::Arc};

use ers_keys::tls::{self, Identity, PemIdentity, Pin, PinnedClients, PinnedServer};
use rustls::{
    ClientConfig, ServerConfig,
    pki_types::pem::PemObject,
    sign::{CertifiedKey, SingleCertAndKey},
};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::support::{fails, fixture, mode};

async fn handshake(client: ClientConfig, server: ServerConfig) -> io::Result<()> {
    let (near, far) = tokio::io::duplex(1 << 16);
    let connecting = TlsConnector::from(Arc::new(client)).connect("any".try_into().unwrap(), near);
    let (client, server) =
        tokio::join!(connecting, TlsAcceptor::from(Arc::new(server)).accept(far));
    client.and(server).map(drop)
}

/// Presents the certificate of `victim` with the key of `thief`.
fn stolen(victim: &PemIdentity, thief: &PemIdentity) -> Arc<SingleCertAndKey> {
    let key = PemObject::from_pem_slice(thief.private_key.as_bytes()).unwrap();
    let key = tls::provider().key_provider.load_private_key(key).unwrap();
    let chain = vec![PemObject::from_pem_slice(victim.certificate.as_bytes()).unwrap()];
    Arc::new(CertifiedKey::new(chain, key).into())
}

#[tokio::test]
async fn pins_admit_only_the_holders_of_the_pinned_certificates() {
    let [a, b, c] = ["a", "b", "c"].map(|name| tls::self_signed(name).unwrap());
    let client = |own: &PemIdentity| {
        own.identity()
            .unwrap()
            .client_config(Arc::new(PinnedServer::new(b.pin)))
    };
    let server = |own: &PemIdentity| {
        own.identity()
            .unwrap()
            .server_config(Arc::new(PinnedClients::new([a.pin])))
    };
    handshake(client(&a), server(&b)).await.unwrap();
    assert!(handshake(client(&c), server(&b)).await.is_err());
    assert!(handshake(client(&a), server(&c)).await.is_err());

    let (mut false_client, mut false_server) = (client(&c), server(&c));
    false_client.client_auth_cert_resolver = stolen(&a, &c);
    false_server.cert_resolver = stolen(&b, &c);
    assert!(handshake(false_client, server(&b)).await.is_err());
    assert!(handshake(client(&a), false_server).await.is_err());
}

#[test]
fn a_pin_is_the_sha256_in_any_usual_spelling() {
    let hex = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert_eq!(Pin::of(b"abc").to_string(), hex);
    for text in [
        format!("sha256:{hex}"),
        format!("sha256 Fingerprint={hex}\n"),
        hex.to_uppercase().replace("BA", "BA:"),
    ] {
        assert_eq!(text.parse::<Pin>().unwrap(), Pin::of(b"abc"));
    }
}

#[test]
fn pkcs12_from_openssl_loads_in_its_current_and_legacy_ciphers() {
    let pin = Pin::of(&tls::load_certificates(&fixture("openssl.pem")).unwrap()[0]);
    for name in ["openssl.p12", "openssl-legacy.p12"] {
        assert_eq!(
            Identity::load_pkcs12(&fixture(name), "test").unwrap().pin(),
            pin
        );
        fails(
            Identity::load_pkcs12(&fixture(name), "wrong"),
            "password is wrong",
        );
    }
    fails(
        Identity::load_pkcs12(&fixture("openssl.pem"), ""),
        "damaged",
    );
}

#[test]
fn an_identity_is_written_whole_or_not_at_all() {
    let dir = tempfile::tempdir().unwrap();
    let [certificate, key, other] = ["c", "k", "o"].map(|name| dir.path().join(name));
    let own = tls::self_signed("a").unwrap();
    own.write(&certificate, &key).unwrap();
    let second = tls::self_signed("b").unwrap();
    fails(second.write(&certificate, &other), "nothing is overwritten");
    fails(second.write(&other, &key), "nothing is overwritten");
    assert!(!fs::exists(other).unwrap());
    assert_eq!(mode(&key), 0o600);
    assert_eq!(
        Identity::load_pem(&certificate, &key).unwrap().pin(),
        own.pin
    );
}
