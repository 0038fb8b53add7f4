//! The library's ways to a node: a local network, an embedded node, and a URL.

use std::net::TcpStream;

use ers_keys::tls::self_signed;
use ers_node::{
    Client, Config, ErrorCode, LocalNetwork, Node, Pin, Policy, Terms, Trust, Upload,
    api::{SignOptions, Verdict, VerifyOptions},
};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};

use crate::common::Net;

fn order(text: &'static str) -> Vec<Upload> {
    vec![Upload::bytes("order.txt", text)]
}

#[tokio::test]
async fn every_member_of_a_local_network_gives_the_same_verdicts() {
    let mut terms = Terms::default();
    terms.policy = Policy::Threshold;
    let (network, other) = tokio::join!(LocalNetwork::start_with(5, terms), LocalNetwork::start(3));
    let (network, other) = (network.unwrap(), other.unwrap());
    let signer = network.client("p0").unwrap();
    assert_eq!(signer.status().await.unwrap().policy, "threshold");
    let mut options = SignOptions::new("p1".parse().unwrap());
    options.send = true;
    let signed = signer.sign(&options, order("pay 100")).await.unwrap();
    let signature = signed.envelope().unwrap();

    let by_p0 = VerifyOptions::new("p0".parse().unwrap());
    assert_eq!(network.members().len(), 5);
    for member in network.members() {
        let client = network.client(member.as_str()).unwrap();
        for (text, verdict) in [("pay 100", Verdict::Valid), ("pay 900", Verdict::Invalid)] {
            let outcome = client.verify(&by_p0, &signature, order(text)).await;
            let outcome = outcome.unwrap();
            assert_eq!(outcome.verdict, verdict);
            assert_eq!(outcome.is_valid(), verdict == Verdict::Valid);
        }
    }
    let stranger = other.client("p1").unwrap();
    let foreign = stranger.verify(&by_p0, &signature, order("pay 100")).await;
    assert!(!foreign.is_ok_and(|outcome| outcome.is_valid()));
    assert_eq!(
        other.client("p3").unwrap_err().code,
        ErrorCode::UnknownMember
    );

    // Neither way to end it waits for an open stream.
    let (kept, mut verdicts) = (stranger.clone(), stranger.verdicts(None).await.unwrap());
    drop(other);
    assert!(verdicts.next().await.unwrap_err().hint.contains("keep the"));
    assert!(kept.status().await.is_err());
    let _verdicts = signer.verdicts(None).await.unwrap();
    network.stop().await.unwrap();
}

#[tokio::test]
async fn an_impossible_local_network_is_refused() {
    for members in [0, 2, 257, usize::MAX] {
        let error = LocalNetwork::start(members).await.unwrap_err();
        assert_eq!(error.hint, "ask for 3 to 256");
    }
    let mut terms = Terms::default();
    terms.policy = Policy::Paper;
    let error = LocalNetwork::start_with(3, terms).await.unwrap_err();
    assert_eq!(error.code, ErrorCode::BadRequest);
    assert!(error.message.contains("forge"), "{error}");
}

/// Starts p0 in this process, with the certificate in its `api.crt` and on any free port.
async fn embed(net: &Net) -> Node {
    net.edit("net/p0/node.toml", |text| {
        let tls = "[api]\ncertificate = \"api.crt\"\nprivate_key = \"api.key\"";
        let port = format!("127.0.0.1:{}", net.base_port + 2);
        text.replace("[api]", tls).replace(&port, "127.0.0.1:0")
    });
    let config = Config::load(&net.path("net/p0/node.toml")).unwrap();
    Node::start(&config).await.unwrap()
}

fn install(net: &Net, certificate: &str, key: &str) {
    use std::{fs, os::unix::fs::PermissionsExt};
    net.write("net/p0/api.crt", certificate);
    net.write("net/p0/api.key", key);
    fs::set_permissions(net.path("net/p0/api.key"), PermissionsExt::from_mode(0o600)).unwrap();
}

#[tokio::test]
async fn an_embedded_node_has_a_client_that_follows_its_certificate() {
    let net = Net::init(2, &[]);
    let [first, second] = ["first", "second"].map(|name| self_signed(name).unwrap());
    install(&net, &first.certificate, &first.private_key);
    let node = embed(&net).await;
    let (client, address) = (node.client(), node.api_address());
    // The stream keeps its connection, so the next call needs a new one.
    let _verdicts = client.verdicts(None).await.unwrap();

    install(&net, &second.certificate, &second.private_key);
    node.reloader().reload().await.unwrap();
    assert_eq!(client.status().await.unwrap().member.as_str(), "p0");
    assert_eq!(client.url(), format!("https://{address}"));
    node.run_until(async {}).await.unwrap();
    assert!(TcpStream::connect(address).is_err());
}

fn authority() -> CertifiedIssuer<'static, KeyPair> {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

#[tokio::test]
async fn a_url_is_trusted_by_pin_or_authority_and_not_otherwise() {
    let net = Net::init(2, &[]);
    let (ours, key) = (authority(), KeyPair::generate().unwrap());
    let params = CertificateParams::new(["localhost".to_owned()]).unwrap();
    let certificate = params.signed_by(&key, &ours).unwrap();
    install(&net, &certificate.pem(), &key.serialize_pem());
    net.write("ours.pem", ours.pem());
    net.write("theirs.pem", authority().pem());
    let node = embed(&net).await;
    let token = std::fs::read_to_string(net.path("net/p0/api.token")).unwrap();
    let status = async |host: &str, token: &str, trust: &Trust| {
        let url = format!("https://{host}:{}", node.api_address().port());
        Client::for_url(&url, token, trust)?.status().await
    };

    let pin = Trust::Pin(Pin::of(certificate.der()));
    let issued_by = |file| Trust::Authority(net.path(file));
    for (host, trust) in [
        ("localhost", &pin),
        ("127.0.0.1", &pin),
        ("localhost", &issued_by("ours.pem")),
    ] {
        let status = status(host, &token, trust).await.unwrap();
        assert_eq!(status.member.as_str(), "p0");
    }
    for (host, trust, cause) in [
        ("localhost", Trust::Pin(Pin([7; 32])), "not the pinned one"),
        ("localhost", issued_by("theirs.pem"), "not vouched for"),
        ("127.0.0.1", issued_by("ours.pem"), "does not name this"),
        ("localhost", issued_by("missing.pem"), "missing.pem"),
        ("localhost", issued_by("net/p0/api.key"), "api.key"),
    ] {
        let error = status(host, &token, &trust).await.unwrap_err();
        assert_eq!(error.code, ErrorCode::Config, "{error}");
        assert!(error.message.contains(cause), "{error}");
    }
    let error = status("localhost", "not-the-token", &pin)
        .await
        .unwrap_err();
    assert_eq!(error.code, ErrorCode::Unauthorized);
}
