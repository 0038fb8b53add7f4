//! Signing through each kind of key source, and with little key.

#[path = "../common/mod.rs"]
pub mod common;
mod diagnosis;
mod key_files;
mod managers;
mod rates;
mod scarcity;
mod turns;

use common::Net;
use ers_keys::{SourceKind, kms::KmsConfig};
use ers_node::ConfigFile;

fn configure(net: &Net, member: &str, change: impl FnOnce(&mut ConfigFile)) {
    net.edit(&format!("net/{member}/node.toml"), |text| {
        let mut file = toml::from_str(&text).unwrap();
        change(&mut file);
        toml::to_string(&file).unwrap()
    });
}

fn configure_kms(net: &Net, change: impl FnOnce(&mut KmsConfig)) {
    let mut config = KmsConfig::load(&net.path("net/kms.toml")).unwrap();
    change(&mut config);
    net.write("net/kms.toml", toml::to_string(&config).unwrap());
}

/// Puts the link between two members on a new pair of key files in the working directory.
fn share_files(net: &Net, [a, b]: [&str; 2], size: &str) {
    net.run(a, &format!("keygen {a} {b} --size {size}"))
        .exits(0);
    for (member, peer) in [(a, b), (b, a)] {
        configure(net, member, |file| {
            file.limits.reserve_bits = None;
            let source = file.keys.peers.entry(peer.to_owned()).or_default();
            source.kind = Some(SourceKind::File);
            source.file = Some(net.path(format!("{member}-{peer}.keys")));
        });
    }
}
