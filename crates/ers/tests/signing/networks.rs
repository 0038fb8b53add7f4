//! `demo`, `init` and `up`, and how networks start and stop.

use std::{
    fs,
    io::{self, BufRead, BufReader, Write},
    net::{Ipv4Addr, TcpStream},
    os::unix::process::CommandExt,
    path::Path,
    process::{Child, Command, Stdio},
};

use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use crate::common::{Net, Ran, ers, eventually};

/// The processes whose command line names something in `dir`.
fn processes_in(dir: &Path) -> usize {
    let lines = fs::read_dir("/proc").into_iter().flatten().flatten();
    let lines = lines.filter_map(|entry| fs::read(entry.path().join("cmdline")).ok());
    lines
        .filter(|line| String::from_utf8_lossy(line).contains(dir.to_str().unwrap()))
        .count()
}

#[track_caller]
fn assert_nothing_left(dir: &Path) {
    assert_eq!(
        (processes_in(dir), fs::read_dir(dir).unwrap().count()),
        (0, 0)
    );
}

/// Starts a command as a terminal would, in a process group of its own.
fn foreground(command: &mut Command) -> Child {
    command
        .process_group(0)
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap()
}

fn first_json(child: &mut Child) -> serde_json::Value {
    let mut line = String::new();
    BufReader::new(child.stdout.as_mut().unwrap())
        .read_line(&mut line)
        .unwrap();
    serde_json::from_str(&line).unwrap()
}

fn ctrl_c(mut child: Child) -> Option<i32> {
    kill_process_group(Pid::from_child(&child), Signal::INT).unwrap();
    child.wait().unwrap().code()
}

#[test]
fn the_demo_signs_under_every_policy_and_hash_and_leaves_nothing() {
    let dir = tempfile::tempdir().unwrap();
    for (policy, receivers) in [("sealed", 3), ("threshold", 4), ("paper", 2)] {
        for hash in ["asu", "poly1305"] {
            let line = format!(
                "demo Cargo.toml --json --policy {policy} --hash {hash} --receivers {receivers}"
            );
            let ran = Ran::of(ers().env("TMPDIR", dir.path()).args(line.split(' '))).exits(0);
            let report = ran.json();
            assert_eq!(report["verdicts"].as_object().unwrap().len(), receivers);
            for name in (1..=receivers).map(|rank| format!("p{rank}")) {
                assert_eq!(report["verdicts"][&name], "valid", "{report}");
                for field in ["key_bits", "setup_key_bits"] {
                    assert!(report[field][&name].as_u64().unwrap() > 0, "{report}");
                }
            }
            let most_bits = match (policy, hash) {
                ("paper", _) => 384,
                (_, "asu") => 64,
                _ => 128,
            };
            assert!(
                (34..=most_bits).contains(&report["signature_bits"].as_u64().unwrap()),
                "{report}"
            );
            assert!((f64::MIN_POSITIVE..=1e-10).contains(&report["epsilon"].as_f64().unwrap()));
            assert!(
                report["seconds"].as_f64().unwrap() > 0.0 && report["hash_backend"].is_string()
            );
            assert_eq!(
                report["document_bytes"],
                fs::metadata("Cargo.toml").unwrap().len()
            );
            assert_eq!(ran.stderr.contains("forgeable"), policy == "paper");
            assert!(ran.stderr.contains("not quantum keys"));
            assert_nothing_left(dir.path());
        }
    }
}

#[test]
fn the_plain_demo_shows_four_verdicts() {
    let shown = Ran::of(ers().arg("demo")).exits(0).stdout;
    assert_eq!(shown.matches("  valid  ").count(), 4, "{shown}");
    for part in [
        "key bits spent",
        "signature ",
        "error bound",
        "ms from signing",
    ] {
        assert!(shown.contains(part), "{shown}");
    }
}

#[test]
fn the_demo_reads_an_endless_input_only_to_the_rosters_limit() {
    let dir = tempfile::tempdir().unwrap();
    let mut demo = ers();
    demo.env("TMPDIR", dir.path())
        .args(["demo", "-", "--receivers", "2", "--max-doc-bits", "1kB"]);
    // The writer stays open, so the input has no end.
    let (reader, mut writer) = io::pipe().unwrap();
    writer.write_all(&[0; 1001]).unwrap();
    let mut demo = demo.stdin(reader).stderr(Stdio::piped()).spawn().unwrap();
    eventually("the demo ends", || demo.try_wait().unwrap());
    Ran::from(demo.wait_with_output().unwrap()).refuses("more than the 1,000 bytes");
    assert_nothing_left(dir.path());
}

#[test]
fn an_interrupted_demo_leaves_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let demo = |arguments: &[&str]| {
        let mut command = ers();
        command
            .env("TMPDIR", dir.path())
            .args(["demo", "--receivers", "2"])
            .args(arguments);
        foreground(command.stdin(Stdio::piped()))
    };
    let running = || {
        eventually("the parts run", || {
            (processes_in(dir.path()) == 4).then_some(())
        })
    };

    // Standard input stays open, so this one cannot have finished.
    let mut midway = demo(&["-"]);
    let _input = midway.stdin.take();
    running();
    assert_eq!(ctrl_c(midway), Some(130));
    assert_nothing_left(dir.path());

    let mut kept = demo(&["--keep", "--json"]);
    assert_eq!(first_json(&mut kept)["verdicts"]["p2"], "valid");
    assert_eq!(ctrl_c(kept), Some(0));
    assert_nothing_left(dir.path());

    // SIGKILL leaves it no time for its files, but its parts notice.
    let mut killed = demo(&["--keep"]);
    running();
    kill_process(Pid::from_child(&killed), Signal::KILL).unwrap();
    killed.wait().unwrap();
    eventually("the parts end", || {
        (processes_in(dir.path()) == 0).then_some(())
    });
}

#[test]
fn up_runs_what_init_wrote_until_ctrl_c() {
    let net = Net::init(2, &[]);
    net.run("p0", "init net").refuses("not empty");
    net.run("p0", "up elsewhere").refuses("roster.toml");
    let mut up = foreground(net.command().args(["up", "net", "--json"]));
    let ready = first_json(&mut up);
    net.write("order", "pay 100");
    let (status, signed) = (
        net.run("p1", "status"),
        net.run("p2", "sign order --to p0 --send"),
    );
    let second = net.run("p0", "up net");
    assert_eq!(ctrl_c(up), Some(0));

    assert_eq!(ready["ready"], true);
    status.exits(0);
    signed.exits(0);
    second.refuses("has stopped");
    for port in net.base_port..net.base_port + 7 {
        assert!(TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_err());
    }
}

#[test]
fn parts_start_in_any_order() {
    for order in [
        ["p0", "p1", "p2", "kms"],
        ["p2", "kms", "p1", "p0"],
        ["kms", "p1", "p0", "p2"],
    ] {
        let mut net = Net::init(2, &[]);
        for part in order {
            net.start(part);
            if part != "kms" {
                net.await_answer(part);
            }
            if part != "kms" && part != order[3] {
                net.run(part, "status").exits(1);
            }
        }
        net.write("order", "pay 100");
        net.run("p0", "sign order --to p1 --send --timeout 120")
            .exits(0);
    }
}

#[test]
fn the_paper_policy_needs_consent_and_every_verdict_warns() {
    let mut net = Net::init(2, &["--policy", "paper"]);
    let allow = |net: &Net, from: bool| {
        let line = |value| format!("allow_forgeable = {value}");
        net.edit("net/roster.toml", |text| {
            text.replace(&line(from), &line(!from))
        });
    };
    allow(&net, true);
    net.run("p0", "node").refuses("allow_forgeable");
    allow(&net, false);
    net.start_all();

    net.write("order", "pay 100");
    net.write("wrong", "pay 900");
    let warns = |member: &str, line: &str, code| {
        let ran = net.run(member, &format!("{line} --json -q")).exits(code);
        assert!(
            ran.stderr.contains("forgeable") && ran.stdout.contains("forgeable"),
            "{line}: {ran:#?}"
        );
    };
    warns("p0", "sign order --to p1 -o unsent.ers", 0);
    warns(
        "p2",
        "verify order -s unsent.ers --signer p0 --timeout 0",
        3,
    );
    warns("p0", "sign order --to p1 --send", 0);
    for member in &net.members {
        warns(member, "verify order --signer p0", 0);
        warns(member, "verify wrong -s order.ers --signer p0", 1);
        warns(member, "log", 0);
        let log = net.log(member);
        let mut verdicts = log
            .lines()
            .filter(|line| line.contains("verdict="))
            .peekable();
        assert!(
            verdicts.peek().is_some() && verdicts.all(|line| line.contains("forgeable")),
            "{log}"
        );
    }
    for line in ["status", "inspect order.ers", "get order.ers -o copy"] {
        warns("p2", line, 0);
    }

    // This policy has no delivery tag, so a wrong file reaches the ledger.
    warns("p1", "verify wrong -s unsent.ers --signer p0", 1);
    net.run("p1", "get unsent.ers -o -")
        .refuses("the verdict is invalid");
    let fetched = net.run("p1", "get unsent.ers -o - --any-verdict").exits(1);
    assert!(fetched.stdout == "pay 900" && fetched.stderr.contains("nothing vouches"));
}
