//! `status`, `doctor` and the log each say what is wrong with a key manager, and what to do.

use std::{collections::HashSet, net::TcpListener};

use ers_keys::{
    SaeId,
    kms::Quirk,
    tls::{Pin, self_signed},
};

use crate::{
    common::{Net, eventually},
    configure, configure_kms,
};

/// Starts p0's link to p1, checks that its problem has this code and these words in its remedy
/// wherever it is shown, and returns the remedy.
#[track_caller]
pub(crate) fn diagnosed(net: &mut Net, code: &str, words: &str) -> String {
    for part in ["kms", "p0", "p1"] {
        net.start(part);
    }
    net.await_answer("p0");
    let link = net.await_link("p0", "p1", |link| link["problem_code"] == code);
    let remedy = link["remedy"].as_str().unwrap();
    assert!(remedy.contains(words), "{link}");
    eventually("all three give the remedy", || {
        let doctor = net.run("p0", "doctor --json").exits(1).json();
        let mut checks = doctor["checks"].as_array().unwrap().iter();
        (checks.any(|check| check["code"] == code && check["remedy"] == remedy)
            && net.run("p0", "status").stdout.contains(remedy)
            && net.log("p0").contains(remedy))
        .then_some(())
    });
    remedy.to_owned()
}

#[test]
fn each_fault_of_a_key_manager_has_its_own_code_and_remedy() {
    type Fault = fn(&Net);
    let faults: [(Fault, &str, &str); 6] = [
        (
            |net| {
                // The port of p2's API is claimed for this network, and p2 does not run.
                let port = net.base_port + 6;
                drop(TcpListener::bind(("127.0.0.1", port)).unwrap());
                configure(net, "p0", |file| {
                    file.keys.defaults.endpoint = Some(format!("https://127.0.0.1:{port}"));
                });
            },
            "key_connection_refused",
            "key manager runs",
        ),
        (
            |net| {
                configure_kms(net, |kms| {
                    (kms.quirks, kms.delay_ms) = (vec![Quirk::SlowAnswers], Some(3_600_000));
                });
                configure(net, "p0", |file| file.keys.defaults.timeout_ms = Some(200));
            },
            "key_slow",
            "`timeout_ms`",
        ),
        (
            |net| {
                configure(net, "p0", |file| {
                    let keys = &mut file.keys.defaults;
                    (keys.ca, keys.server_pin) = (None, Some(Pin([0; 32])));
                });
            },
            "key_tls_untrusted",
            "`server_pin`",
        ),
        (
            |net| {
                let stranger = self_signed("stranger").unwrap().pin;
                configure_kms(net, |kms| _ = kms.saes.insert("p0".into(), stranger));
            },
            "key_tls_refused",
            "client certificate",
        ),
        (
            |net| {
                configure(net, "p0", |file| {
                    let source = file.keys.peers.entry("p1".into()).or_default();
                    source.peer_sae_id = Some(SaeId("nobody".into()));
                });
            },
            "key_unknown_sae",
            "`peer_sae_id`",
        ),
        (
            |net| configure_kms(net, |kms| kms.key_rate = Some(0)),
            "key_dry",
            "QKD link",
        ),
    ];
    let remedies = faults.map(|(fault, code, words)| {
        let mut net = Net::init(2, &[]);
        fault(&net);
        diagnosed(&mut net, code, words)
    });
    assert_eq!(HashSet::from(remedies).len(), faults.len());
}

#[test]
fn an_id_that_gives_its_key_away_is_warned_of_in_all_three() {
    let mut net = Net::init(2, &[]);
    configure_kms(&net, |kms| kms.quirks = vec![Quirk::LittleEndianIds]);
    net.start_all();
    let words = "makes each key ID from the SHA-1 of the key";
    assert_eq!(net.log("p0").matches(words).count(), 1);
    assert!(net.run("p0", "status").exits(0).stdout.contains(words));
    let doctor = net.run("p0", "doctor").exits(0).stdout;
    let warns = |line: &str| line.starts_with("warning key for p1") && line.contains(words);
    assert!(doctor.lines().any(warns), "{doctor}");
}
