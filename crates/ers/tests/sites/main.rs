//! Separate sites: identities, rosters and the doctor.

#[path = "../common/mod.rs"]
pub mod common;
mod doctor;
mod files;
mod moves;
mod reloads;
mod rosters;
mod versions;

use std::fs;

use common::{Net, Ran};

/// Runs a command line that needs no node.
fn plain(net: &Net, line: &str) -> Ran {
    Ran::of(net.command().args(line.split(' ')))
}

/// Sites that each made their own identity. Of `ers init` they keep only the key manager.
fn sites(count: u16) -> Net {
    let net = Net::init(count - 1, &[]);
    for (member, index) in net.members.iter().zip(0..) {
        let (home, port) = (format!("net/{member}"), net.base_port + 1 + 2 * index);
        for file in ["node.toml", "node.crt", "node.key"] {
            fs::remove_file(net.path(&home).join(file)).unwrap();
        }
        let line = format!("identity {home} --name {member} --address 127.0.0.1:{port}");
        plain(&net, &line).exits(0);
        net.edit(&format!("{home}/node.toml"), |text| {
            text.replace(":7401", &format!(":{}", port + 1))
                + &format!("endpoint = \"https://127.0.0.1:{}\"\n", net.base_port)
                + "certificate = \"kms-client.pem\"\nprivate_key = \"kms-client.key\"\n"
                + "ca = \"kms-ca.pem\"\n"
        });
    }
    net
}

/// For each member, the epochs that each of its links has started.
fn epochs(net: &Net) -> Vec<Vec<u64>> {
    let of = |member: &String| {
        let status = net.status(member);
        let links = status["links"].as_array().unwrap().iter();
        links.map(|link| link["epochs"].as_u64().unwrap()).collect()
    };
    net.members.iter().map(of).collect()
}

fn entry(member: &str) -> String {
    format!("net/{member}/{member}.member.toml")
}

fn install(net: &Net, roster: &str, member: &str) {
    let target = net.path(format!("net/{member}/roster.toml"));
    fs::copy(net.path(roster), target).unwrap();
}

/// Assembles `roster.toml` from the first three sites, and gives it to them.
fn found(net: &mut Net) {
    net.members.truncate(3);
    let entries = ["p0", "p1", "p2"].map(entry).join(" ");
    plain(net, &format!("roster create --network test {entries}")).exits(0);
    for member in &net.members {
        install(net, "roster.toml", member);
    }
}

/// Three sites with their roster, not yet started.
fn founded() -> Net {
    let mut net = sites(3);
    found(&mut net);
    net
}
