//! What `openssl` makes is accepted, or the error names the cause. `scripts/make-tls-fixtures`
//! wrote the files.

use std::{convert::Infallible, fs, path::PathBuf, sync::Arc};

use ers_keys::{
    KeyError, KeysConfig, SourceConfig,
    kms::Quirk,
    tls::{self, Identity, Pin, PinnedClients},
};
use hyper::{Response, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use rustls::{
    ServerConfig, SupportedProtocolVersion,
    pki_types::pem::PemObject,
    sign::{CertifiedKey, SingleCertAndKey},
    version::{TLS12, TLS13},
};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use crate::support::{Network, any_port, fails, fixture};

fn file(name: &str) -> PathBuf {
    fixture("openssl").join(name)
}

fn pin(name: &str) -> Pin {
    Pin::of(&tls::load_certificates(&file(name)).unwrap()[0])
}

fn load(certificate: &str, key: &str) -> Result<Identity, KeyError> {
    Identity::load_pem(&file(certificate), &file(key))
}

/// Probes a server that shows this certificate and signs with this key, whether or not they match.
/// The client has a version 1 certificate.
async fn probe(
    [certificate, key]: [&str; 2],
    version: &'static SupportedProtocolVersion,
    trust: impl FnOnce(&mut SourceConfig),
) -> Result<(), KeyError> {
    let key = PemObject::from_pem_file(file(key)).unwrap();
    let key = tls::provider().key_provider.load_private_key(key).unwrap();
    let shown = CertifiedKey::new(tls::load_certificates(&file(certificate)).unwrap(), key);
    let server = ServerConfig::builder_with_provider(tls::provider())
        .with_protocol_versions(&[version])
        .unwrap()
        .with_client_cert_verifier(Arc::new(PinnedClients::new([pin("v1.pem")])))
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(shown)));
    let listener = TcpListener::bind(any_port()).await.unwrap();
    let mut config = KeysConfig::default();
    let table = &mut config.defaults;
    table.endpoint = Some(format!("https://{}", listener.local_addr().unwrap()));
    (table.certificate, table.private_key) = (Some(file("v1.pem")), Some(file("site.key")));
    trust(table);
    tokio::spawn(async move {
        let tcp = listener.accept().await.ok()?.0;
        let stream = TlsAcceptor::from(Arc::new(server)).accept(tcp).await.ok()?;
        let status = service_fn(|_| async { Ok::<_, Infallible>(Response::new("{}".to_owned())) });
        let http = http1::Builder::new().serve_connection(TokioIo::new(stream), status);
        http.await.ok()
    });
    let source = config.open(".".as_ref(), "me", &["peer"])?.remove(0);
    source.probe().await.map(drop)
}

fn pinned(name: &str) -> impl FnOnce(&mut SourceConfig) {
    move |table| table.server_pin = Some(pin(name))
}

fn under(authority: &str) -> impl FnOnce(&mut SourceConfig) {
    move |table| table.ca = Some(file(authority))
}

#[tokio::test]
async fn a_pin_works_for_any_certificate_but_only_with_its_key() {
    for version in [&TLS12, &TLS13] {
        for (certificate, key, stolen_with) in [
            ("v1.pem", "site.key", "ca.key"),
            ("ecparam.pem", "ecparam.key", "p256.key"),
            ("p256.pem", "p256.key", "p384.key"),
            ("p384.pem", "p384.key", "p256.key"),
            ("ed25519.pem", "ed25519.key", "site.key"),
            ("critical.pem", "site.key", "ca.key"),
            ("expired.pem", "site.key", "ca.key"),
            ("sha1.pem", "site.key", "ca.key"),
        ] {
            let honest = probe([certificate, key], version, pinned(certificate)).await;
            honest.unwrap_or_else(|error| panic!("{certificate} {version:?}: {error}"));
            let thief = probe([certificate, stolen_with], version, pinned(certificate)).await;
            fails(thief, "does not prove that it holds");
        }
        let other = probe(["v3.pem", "site.key"], version, pinned("v1.pem")).await;
        fails(other, "not the pinned one");
    }
}

#[tokio::test]
async fn an_authority_vouches_in_pem_der_and_version_1() {
    for (certificate, authority) in [
        ("v3.pem", "ca.pem"),
        ("v3.pem", "ca.der"),
        ("under-v1.pem", "ecparam.pem"),
    ] {
        for version in [&TLS12, &TLS13] {
            let server = [certificate, "site.key"];
            probe(server, version, under(authority)).await.unwrap();
            let thief = probe([certificate, "ca.key"], version, under(authority)).await;
            fails(thief, "does not prove that it holds");
        }
    }
}

#[tokio::test]
async fn what_an_authority_cannot_vouch_for_is_named_with_its_pin() {
    for (certificate, key, authority, cause) in [
        ("v1.pem", "site.key", "ca.pem", "X.509 version 1"),
        (
            "p256.pem",
            "p256.key",
            "p256.pem",
            "an authority's certificate",
        ),
        (
            "nameless.pem",
            "site.key",
            "ca.pem",
            "does not name this host",
        ),
        (
            "client-only.pem",
            "site.key",
            "ca.pem",
            "not issued for a server",
        ),
        ("sha1.pem", "site.key", "ca.pem", "such as SHA-1"),
        ("under-p521.pem", "site.key", "p521.pem", "or P-521"),
        ("expired.pem", "site.key", "ca.pem", "has expired"),
        ("critical.pem", "site.key", "ca.pem", "critical extension"),
        ("v3.pem", "site.key", "p256.pem", "no authority in `ca`"),
    ] {
        let error = fails(
            probe([certificate, key], &TLS13, under(authority)).await,
            cause,
        );
        assert!(error.to_string().ends_with(&pin(certificate).to_string()));
        assert!(error.hint().contains("`server_pin`"), "{error:?}");
    }
}

#[tokio::test]
async fn a_key_that_cannot_be_used_is_named_at_either_end() {
    for (name, kind) in [
        ("p521", "P-521"),
        ("secp256k1", "the curve 1.3.132.0.10"),
        ("explicit", "explicit parameters"),
        ("ed448", "Ed448"),
        ("rsa1024", "RSA of 1024 bits"),
        ("rsa-pss", "RSA-PSS"),
    ] {
        let certificate = format!("{name}.pem");
        let server = probe([&certificate, "site.key"], &TLS13, pinned(&certificate)).await;
        let own = load(&certificate, &format!("{name}.key")).map(drop);
        for result in [server, own] {
            assert!(fails(result, kind).hint().contains("P-256"));
        }
    }
}

#[test]
fn credentials_load_in_every_usual_format() {
    for (certificate, key) in [
        ("v1.pem", "site.key"),
        ("v1.pem", "pkcs1.key"),
        ("v1.der", "site.der"),
        ("v1.der", "pkcs8.der"),
        ("unpacked.pem", "unpacked.pem"),
    ] {
        assert_eq!(load(certificate, key).unwrap().pin(), pin("v1.pem"));
    }
    for name in ["ecparam", "p256", "p384", "ed25519"] {
        load(&format!("{name}.pem"), &format!("{name}.key")).unwrap();
    }
    for (name, password) in [
        ("v1.p12", "test"),
        ("empty.p12", ""),
        ("plain.p12", ""),
        ("sha512.p12", "test"),
        ("unicode.p12", "pässwörd€"),
    ] {
        let identity = Identity::load_pkcs12(&file(name), password).unwrap();
        assert_eq!(identity.pin(), pin("v1.pem"));
    }
}

#[test]
fn a_file_of_another_kind_is_named_with_the_way_out() {
    for (certificate, key, words) in [
        ("site.csr", "site.key", "a request for a certificate"),
        ("trusted.pem", "site.key", "`openssl x509 -in"),
        ("v1.p7b", "site.key", "`openssl pkcs7"),
        ("v1.p7c", "site.key", "`openssl pkcs7"),
        ("v1.p12", "site.key", "name it as `pkcs12`"),
        ("v1.pem", "v1.p12", "name it as `pkcs12`"),
        ("v1.pem", "site.pub", "a public key"),
        ("p256.pem", "encrypted.key", "under a password"),
        ("p256.pem", "encrypted-old.key", "under a password"),
        ("p256.pem", "encrypted.der", "under a password"),
        ("v1.pem", "ca.key", "for another key"),
        ("v1.pem", "p521.key", "of another kind"),
        ("unpacked.pem", "ca.key", "own certificate first"),
    ] {
        fails(load(certificate, key), words);
    }
    for (name, words) in [
        ("camellia.p12", "not built in"),
        ("keyless.p12", "no private key"),
        ("unpacked.pem", "as `certificate` and `private_key`"),
    ] {
        fails(Identity::load_pkcs12(&file(name), "test"), words);
    }
}

#[test]
fn pem_survives_editors_and_mail() {
    let text = fs::read_to_string(file("unpacked.pem")).unwrap();
    let utf16 = format!("\u{feff}{text}");
    for bytes in [
        utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        utf16.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.replace('\n', " \r\n\r\n  ").into_bytes(),
        text.replace('\n', "\r").into_bytes(),
    ] {
        let saved = tempfile::NamedTempFile::new().unwrap();
        fs::write(&saved, bytes).unwrap();
        let identity = Identity::load_pem(saved.path(), saved.path()).unwrap();
        assert_eq!(identity.pin(), pin("v1.pem"));
    }
}

#[tokio::test]
async fn the_simulators_version_1_certificates_are_such() {
    let network = Network::start(|kms| kms.quirks = vec![Quirk::Version1Certificates]).await;
    let mut config = network.tables[0].clone();
    let pin = config.defaults.server_pin.take().unwrap();
    config.defaults.ca = Some(file("ca.pem"));
    let source = config.open(&network.home(0), "alice", &["bob"]).unwrap();
    let error = fails(source[0].probe().await, "X.509 version 1");
    assert!(error.to_string().contains(&pin.to_string()));
}
