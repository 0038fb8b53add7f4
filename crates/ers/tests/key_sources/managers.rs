//! Key managers as they are.

use std::fs;

use ers_keys::{
    SourceKind,
    kms::{KmsConfig, Quirk, provision},
};

use crate::{common::Net, configure, configure_kms, share_files};

/// A network whose key manager has a quirk, and whose sites are set up for it.
fn provisioned(quirk: Quirk) -> Net {
    let net = Net::init(2, &[]);
    let listen = KmsConfig::load(&net.path("net/kms.toml")).unwrap().listen;
    fs::remove_file(net.path("net/kms.toml")).unwrap();
    fs::remove_dir_all(net.path("net/kms")).unwrap();
    let members = ["p0", "p1", "p2"];
    for member in members {
        for file in ["kms-client.pem", "kms-client.key", "kms-ca.pem"] {
            fs::remove_file(net.path(format!("net/{member}/{file}"))).unwrap();
        }
    }
    let mut config = KmsConfig::new(listen);
    (config.quirks, config.late_key_ms) = (vec![quirk], 20);
    let tables = provision(&net.path("net"), config, &members).unwrap();
    for (member, mut keys) in members.into_iter().zip(tables) {
        keys.defaults.late_key_ms = (quirk == Quirk::LostReply).then_some(100);
        configure(&net, member, |file| file.keys = keys);
    }
    net
}

#[test]
fn signing_works_under_every_quirk() {
    std::thread::scope(|scope| {
        for quirks in Quirk::ALL.chunks(8) {
            scope.spawn(move || {
                for &quirk in quirks {
                    let mut net = provisioned(quirk);
                    net.start_all();
                    net.sign_everywhere("p0", "p1", &quirk.to_string());
                }
            });
        }
    });
}

#[test]
fn a_quirk_that_needs_a_setting_names_it() {
    for (quirk, setting) in [
        (Quirk::NamelessCertificate, "server_pin"),
        (Quirk::NumericSaeIds, "peer_sae_id"),
    ] {
        let mut net = Net::init(2, &[]);
        configure_kms(&net, |config| {
            config.quirks = vec![quirk];
            if quirk == Quirk::NumericSaeIds {
                let saes = std::mem::take(&mut config.saes).into_iter();
                config.saes = saes.map(|(id, pin)| (id.replace('p', "1"), pin)).collect();
            }
        });
        for part in ["kms", "p0", "p1", "p2"] {
            net.start(part);
        }
        let link = net.await_problem("p0", "p1", setting);
        assert_eq!(link["key_bits_drawn"], 0);
        assert!(net.run("p0", "doctor").exits(1).stdout.contains(setting));
        net.write("doc", "no key");
        net.run("p0", "sign doc --to p1 --timeout 0.2").exits(3);
    }
}

#[test]
fn signing_works_over_skip() {
    let mut net = Net::init(2, &[]);
    for member in &net.members {
        configure(&net, member, |file| {
            file.keys.defaults.kind = Some(SourceKind::Skip);
        });
    }
    net.start_all();
    net.sign_everywhere("p2", "p0", "doc");
    let link = net.await_link("p0", "p2", |link| link["state"] == "up");
    assert!(link["key_source"].as_str().unwrap().starts_with("skip "));
}

#[test]
fn signing_works_under_the_quirks_of_skip_providers() {
    for quirk in [
        Quirk::Only128BitKeys,
        Quirk::UnsizedKeys,
        Quirk::PatternedSystemIds,
        #[cfg(feature = "psk")]
        Quirk::PreSharedKeys,
    ] {
        let mut net = provisioned(quirk);
        for member in &net.members {
            configure(&net, member, |file| {
                file.keys.defaults.kind = Some(SourceKind::Skip);
            });
        }
        net.start_all();
        net.sign_everywhere("p0", "p1", &quirk.to_string());
        net.run("p0", "doctor").exits(0);
    }
}

#[test]
fn each_link_can_have_its_own_kind_and_status_shows_it() {
    let mut net = Net::init(2, &[]);
    share_files(&net, ["p0", "p1"], "1MiB");
    for (member, peer) in [("p0", "p2"), ("p2", "p0")] {
        configure(&net, member, |file| {
            let source = file.keys.peers.entry(peer.to_owned()).or_default();
            source.kind = Some(SourceKind::Skip);
        });
    }
    net.start_all();
    net.sign_everywhere("p0", "p1", "one");
    net.sign_everywhere("p1", "p2", "two");

    for (member, peer, kind) in [
        ("p0", "p1", "file"),
        ("p2", "p0", "skip"),
        ("p1", "p2", "etsi014"),
    ] {
        let table = net.run(member, "status").exits(0).stdout;
        let row = table.lines().find(|line| line.starts_with(peer)).unwrap();
        assert!(row.contains(kind), "{table}");
        assert!(
            table.contains("reserve") && table.contains("used"),
            "{table}"
        );
        let link = net.await_link(member, peer, |link| link["reserve_bits"].as_u64() > Some(0));
        let [drawn, used, reserve, slots] = [
            "key_bits_drawn",
            "key_bits_used",
            "reserve_bits",
            "slot_bits",
        ]
        .map(|field| link[field].as_u64().unwrap());
        assert!(
            0 < slots && slots < used && used + reserve <= drawn,
            "{link}"
        );
    }
}
