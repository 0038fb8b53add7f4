//! New documents that wait for room. `.ci/check-disks` does the same on a disk that really fills.

use crate::common::{Net, eventually};

/// Restarts a member with these lines as its `[limits]`.
fn limit(net: &mut Net, member: &str, lines: &str) {
    net.kill(member);
    net.edit(&format!("net/{member}/node.toml"), |text| {
        let (before, rest) = text.split_once("[limits]").unwrap();
        let after = &rest[rest.find("\n[keys").unwrap()..];
        format!("{before}[limits]\n{lines}\n{after}")
    });
    net.start_all();
}

/// Waits until `verify` at a member is undecided for this cause.
fn await_cause(net: &Net, member: &str, file: &str, cause: &str) {
    eventually(cause, || {
        let ran = net.run(member, &format!("verify {file} --signer p0 --timeout 0"));
        (ran.code == 3 && ran.stdout.contains(cause)).then_some(())
    });
}

#[test]
fn below_the_reserve_new_documents_wait_and_everyone_is_told_why() {
    let mut net = Net::up(2, &[]);
    net.sign_everywhere("p0", "p1", "old");
    limit(&mut net, "p2", "min_free_disk = \"900TB\"");
    net.write("new", vec![7; 5 << 20]);
    net.run("p0", "sign new --to p1 --send --timeout 2")
        .exits(3);
    let cause = "they would take the disk below its reserve";
    await_cause(&net, "p0", "new", &format!("wait at p2: {cause}"));
    await_cause(&net, "p2", "new", &format!("wait at this node: {cause}"));
    net.run("p2", "doctor").exits(1).says(cause);
    net.run("p1", "status").exits(0).says("wait at p2");
    assert_eq!(net.status("p2")["archive"]["room_bytes"], 0);

    for line in ["sign old --to p1 --send", "sign new --to p1"] {
        let ran = net.run("p2", &format!("{line} -o own.ers --timeout 0.2 --json"));
        let refusal = ran.refuses("above its reserve").json();
        assert_eq!(refusal["error"]["code"], "disk_full");
    }
    net.run("p2", "sign old --to p1 -o own.ers").exits(0);
    net.run("p2", "verify old --signer p0").exits(0);
    let pruned = net.run("p2", "prune --older-than 0s --force --json");
    assert_eq!(pruned.exits(0).json()["bytes"], 3);

    limit(&mut net, "p2", "min_free_disk = 0");
    net.all_verify("new --signer p0", 0);
}

#[test]
fn a_full_quota_is_named_to_the_signer_and_pruning_ends_it() {
    let mut net = Net::up(2, &[]);
    net.sign_everywhere("p0", "p1", "sixteen-bytes-on");
    limit(
        &mut net,
        "p2",
        "quota = \"1GB\"\nsigner_quotas = { p0 = 20 }",
    );
    net.write("new", "more than four");
    net.run("p0", "sign new --to p1 --send --timeout 2")
        .exits(3);
    let cause = "wait at p2: they would exceed the signer's quota";
    await_cause(&net, "p0", "new", cause);
    net.run("p2", "doctor")
        .exits(0)
        .says("new documents of p0 wait");
    assert_eq!(
        net.status("p2")["archive"]["signers"][0],
        serde_json::json!({"signer": "p0", "valid_bytes": 16, "invalid_bytes": 0, "quota_bytes": 20})
    );
    net.sign_everywhere("p1", "p2", "another-signer-has-room");

    net.run("p2", "prune --older-than 0s --force").exits(0);
    net.all_verify("new --signer p0", 0);

    let config = std::fs::read_to_string(net.path("net/p2/node.toml")).unwrap();
    for (old, new, cause) in [
        ("p0 = 20", "p9 = 20", "not a peer"),
        ("1GB", "1G", "a size"),
    ] {
        net.write("net/p2/node.toml", config.replace(old, new));
        net.run("p2", "status").refuses(cause);
    }
}
