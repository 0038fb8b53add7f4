//! A running node that reads its files again.

use std::{
    fs::{self, File},
    net::TcpListener,
    process::Stdio,
};

use ers_keys::tls::{self, Pin};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::{
    common::{Net, VERSIONS, eventually},
    epochs, founded,
};

const CONFIG: &str = "net/p1/node.toml";
const ROSTER: &str = "net/p1/roster.toml";

fn hang_up(pid: u32) {
    kill_process(Pid::from_raw(pid as i32).unwrap(), Signal::HUP).unwrap();
}

/// The status's `reloads`, once so many have had this outcome.
#[track_caller]
fn await_reloads(net: &Net, member: &str, outcome: &str, count: usize) -> Value {
    eventually(&format!("{count} reloads have {outcome}"), || {
        Some(net.status(member)["reloads"].take()).filter(|reloads| reloads[outcome] == count)
    })
}

#[track_caller]
fn replace(net: &Net, file: &str, old: &str, new: &str) {
    net.edit(file, |text| {
        assert!(text.contains(old), "no {old:?} in {file}");
        text.replacen(old, new, 1)
    });
}

/// Writes a new certificate and key over the files `NAME.pem` and `NAME.key`.
fn issue(net: &Net, name: &str) -> Pin {
    let identity = tls::self_signed("site").unwrap();
    net.write(format!("{name}.pem"), &identity.certificate);
    net.write(format!("{name}.key"), &*identity.private_key);
    identity.pin
}

fn pin_of(net: &Net, file: &str) -> Pin {
    Pin::of(&tls::load_certificates(&net.path(file)).unwrap()[0])
}

#[test]
fn sighup_changes_the_limits_and_the_log_and_every_link_keeps_its_epoch() {
    let mut net = founded();
    net.start_all();
    let (before, first) = (epochs(&net), net.sign_everywhere("p0", "p2", "first"));
    eventually("p1 logs verdicts", || net.log("p1").find(&first));

    replace(&net, CONFIG, "#key_rate", "presentations_per_second = 7\n#");
    replace(&net, CONFIG, "#flood_percent = 65", "key_rate = 900000");
    replace(&net, CONFIG, "#log = \"info\"", "log = \"error\"");
    replace(&net, CONFIG, "#archive", "archive");
    replace(&net, CONFIG, "\"data\"", "\"elsewhere\"");
    replace(&net, CONFIG, "[keys]\n", "[keys]\ntimeout_ms = 20000\n");
    hang_up(net.pid("p1"));
    let reloads = await_reloads(&net, "p1", "succeeded", 1);
    assert_eq!(reloads["changed"].as_array().unwrap().len(), 4, "{reloads}");
    assert_eq!(
        reloads["needs_restart"],
        json!(["the key source for p0, p2", "data: elsewhere (was data)"])
    );
    let limit = &net.status("p1")["rate_limit"];
    assert_eq!(limit["lane_per_second"], 7.0);
    assert_eq!(limit["key_rate"], 900_000);
    net.run("p1", "status").exits(0).says("restart the node");

    let second = net.sign_everywhere("p0", "p2", "second");
    eventually("p1 archives no more", || {
        net.sign_everywhere("p2", "p0", &format!("later-{}", net.ledger("p1").len()));
        (net.run("p1", "get second.ers -o -").code == 2).then_some(())
    });
    assert!(!net.log("p1").contains(&second));

    replace(&net, CONFIG, "log = \"error\"", "");
    replace(&net, CONFIG, "\"elsewhere\"", "\"data\"");
    let reloaded = net.run("p1", "reload").exits(0);
    assert!(reloaded.stderr.contains("takes a restart: the key source"));
    assert!(!reloaded.stderr.contains("data"));
    reloaded.says("log: unset (was error)");
    let third = net.sign_everywhere("p0", "p2", "third");
    eventually("p1 logs verdicts again", || net.log("p1").find(&third));
    assert_eq!(epochs(&net), before);
}

#[test]
fn a_bad_file_is_reported_and_the_good_changes_beside_it_wait() {
    let mut net = founded();
    net.start_all();
    let before = epochs(&net);
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = format!("listen = \"{}\"\n#", taken.local_addr().unwrap());
    let [own, other] = ["p1", "p2"].map(|m| pin_of(&net, &format!("net/{m}/node.crt")).to_string());
    issue(&net, "net/p1/stranger");
    let previous = |entry: &str| format!("previous = [{{ {entry} }}]\n#");
    let api = "[api]\ncertificate = \"stranger.pem\"\nprivate_key = \"node.key\"";
    let (commented, credentials) = (
        "#listen",
        "\"kms-client.pem\"\nprivate_key = \"kms-client.key\"",
    );
    let unknown = credentials.replace("kms-client", "stranger");
    let cases = [
        (CONFIG, "[api]", "[api", "node.toml"),
        (CONFIG, "#reserve_bits", "reserve_bit", "reserve_bit"),
        (CONFIG, "#log = \"info\"", "log = \"loud\"", "loud"),
        (CONFIG, "\"roster.toml\"", "\"absent.toml\"", "absent.toml"),
        (CONFIG, commented, &taken, "cannot accept links"),
        (CONFIG, commented, &previous(""), "name a `certificate`"),
        (
            CONFIG,
            commented,
            &previous("certificate = 'a', private_key = 'b'"),
            "net/p1/a",
        ),
        (CONFIG, "[api]", api, "does not work with its certificate"),
        (CONFIG, "\"kms-ca.pem\"", "\"node.toml\"", "node.toml"),
        (CONFIG, credentials, &unknown, "and not with the new"),
        (ROSTER, "\"test\"", "\"other\"", "other members or terms"),
        (
            ROSTER,
            &own,
            &"0".repeat(64),
            "not the certificate that the roster pins",
        ),
        (ROSTER, &other, "cut short", "roster.toml"),
        ("net/p1/node.key", "BEGIN", "BEGUN", "node.key"),
    ];

    replace(&net, CONFIG, "#key_rate", "presentations_per_second = 7\n#");
    // Were this taken, p1 would drop its link to p2.
    let port = |offset: u16| format!(":{}", net.base_port + offset);
    replace(
        &net,
        ROSTER,
        &format!("1{}", port(5)),
        &format!("2{}", port(5)),
    );
    for (count, (file, old, new, cause)) in (1..).zip(cases) {
        let (good, logged) = (fs::read(net.path(file)).unwrap(), net.log("p1").len());
        replace(&net, file, old, new);
        hang_up(net.pid("p1"));
        eventually(&format!("{new} is refused"), || {
            net.log("p1")[logged..].find("the reload was refused")
        });
        net.write(file, good);
        let reloads = await_reloads(&net, "p1", "refused", count);
        let message = reloads["error"]["message"].as_str().unwrap();
        assert!(message.contains(cause), "{message}");
        assert_eq!(net.status("p1")["rate_limit"]["lane_per_second"], 100.0);
    }
    net.run("p1", "doctor").exits(1).says("reload was refused");
    net.sign_everywhere("p0", "p1", "order");

    replace(
        &net,
        ROSTER,
        &format!("2{}", port(5)),
        &format!("1{}", port(5)),
    );
    replace(&net, ROSTER, "\"test\"", "\"other\"");
    net.run("p1", "reload").refuses("ers roster adopt");
    replace(&net, ROSTER, "\"other\"", "\"test\"");
    net.run("p1", "reload").exits(0).says("per_second: 7");
    net.run("p1", "reload").says("nothing has changed");
    net.run("p1", "doctor").exits(0);
    assert_eq!(epochs(&net), before);
}

#[test]
fn the_api_shows_a_new_certificate_and_only_a_reload_trusts_the_old() {
    let mut net = founded();
    issue(&net, "net/p1/api");
    let api = "[api]\ncertificate = \"api.pem\"\nprivate_key = \"api.key\"";
    replace(&net, CONFIG, "[api]", api);
    net.start_all();
    let before = epochs(&net);
    for _ in 0..2 {
        let pin = issue(&net, "net/p1/api");
        net.run("p1", "status").refuses("certificate");
        let changed = format!("the API's certificate: sha256:{pin}");
        net.run("p1", "reload").exits(0).says(&changed);
        net.run("p1", "status").exits(0);
    }
    assert_eq!(epochs(&net), before);
}

#[test]
fn links_go_on_with_new_credentials_for_the_key_manager() {
    let mut net = founded();
    net.start_all();
    let (before, manager) = (epochs(&net), pin_of(&net, "net/kms/server.pem"));
    let pinned = format!("server_pin = \"{manager}\"");
    replace(&net, CONFIG, "ca = \"kms-ca.pem\"", &pinned);
    let changed = "the key manager's credentials for p0, p2";
    net.run("p1", "reload").exits(0).says(changed);
    net.sign_everywhere("p1", "p0", "pinned");
    assert_eq!(epochs(&net), before);

    // The key manager now knows p1 by a new certificate alone, and a new epoch needs key.
    let old = pin_of(&net, "net/p1/kms-client.pem").to_string();
    let new = issue(&net, "net/p1/kms-client").to_string();
    replace(&net, "net/kms.toml", &old, &new);
    for part in ["kms", "p0"] {
        net.kill(part);
        net.start(part);
    }
    net.await_link("p1", "p0", |link| {
        let code = &link["problem_code"];
        code == "key_unauthorized" || code == "key_tls_refused"
    });
    net.run("p1", "reload").exits(0).says(changed);
    net.start_all();
    net.sign_everywhere("p1", "p0", "renewed");
}

#[test]
fn under_version_1_limits_reload_and_entries_need_version_2() {
    let net = Net::up(2, &VERSIONS[0]);
    replace(&net, CONFIG, "[limits]", "[limits]\nmax_spare_slots = 90");
    net.run("p1", "reload").exits(0).says("max_spare_slots: 90");

    let (roster, hint) = ("net/roster.toml", "--roster-version 2");
    net.run("p1", "site renew").refuses(hint);
    replace(&net, roster, "127.0.0.1", "127.0.0.2");
    net.run("p1", "reload").refuses(hint);
    replace(&net, roster, "127.0.0.2", "127.0.0.1");
    net.edit(CONFIG, |text| {
        format!(
            "previous = [{{ address = '127.0.0.2:{}' }}]\n{text}",
            net.base_port
        )
    });
    net.run("p1", "reload").refuses(hint);
    replace(&net, CONFIG, "previous", "#");

    replace(&net, roster, "version = 1", "version = 2");
    let reloaded = net.run("p1", "reload --json").exits(0).json();
    let waits = json!(["the roster's version: 2 (was 1)"]);
    assert_eq!(reloaded["needs_restart"], waits);
    assert_eq!(net.status("p1")["roster_version"], 1);
    net.sign_everywhere("p0", "p1", "order");
}

/// From 18 members on, `ers up` runs all nodes in its own process.
#[test]
fn up_passes_sighup_on_to_every_node() {
    for receivers in [2, 17] {
        let net = Net::init(receivers, &[]);
        let log = File::create(net.path("up.log")).unwrap();
        let mut command = net.command();
        command.args(["up", "net"]).stdout(Stdio::null());
        let mut up = command.stderr(log).spawn().unwrap();
        let check = || {
            net.await_ready("p1");
            replace(&net, CONFIG, "[limits]", "[limits]\nmax_spare_slots = 90");
            replace(&net, "net/p2/node.toml", "\"node.key\"", "\"absent.key\"");
            hang_up(up.id());
            let changed = json!(["limits.max_spare_slots: 90 (was unset)"]);
            assert_eq!(
                await_reloads(&net, "p1", "succeeded", 1)["changed"],
                changed
            );
            assert_eq!(
                await_reloads(&net, "p0", "succeeded", 1)["changed"],
                json!([])
            );
            await_reloads(&net, "p2", "refused", 1);
            eventually("it is logged", || net.log("up").find("absent.key"));
        };
        let checked = std::panic::catch_unwind(std::panic::AssertUnwindSafe(check));
        kill_process(Pid::from_child(&up), Signal::TERM).unwrap();
        assert!(up.wait().unwrap().success() && checked.is_ok());
    }
}
