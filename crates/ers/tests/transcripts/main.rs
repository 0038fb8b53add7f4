//! Shell sessions with `ers`, as they stand in the `.txt` files beside this one.
//!
//! `$ ` begins a command for `sh`, and `p1$ ` one with that member's configuration. Its standard
//! output follows, then its standard error with `! ` before each line, and then `[exit N]` unless
//! it succeeded. `[..]` stands for any text within a line.

#[path = "../common/mod.rs"]
pub mod common;
mod streams;

use std::{
    env, fs,
    path::Path,
    process::{Command, Stdio},
};

use common::{Net, Ran};

fn matches(pattern: &str, line: &str) -> bool {
    let Some((head, rest)) = pattern.split_once("[..]") else {
        return pattern == line;
    };
    line.strip_prefix(head).is_some_and(|line| {
        (0..=line.len()).any(|at| line.get(at..).is_some_and(|line| matches(rest, line)))
    })
}

/// The member and the command, if the line is a prompt.
fn prompt(line: &str) -> Option<(&str, &str)> {
    line.split_once("$ ")
        .filter(|(member, _)| matches!(*member, "" | "p0" | "p1" | "p2"))
}

fn answer(net: &Net, member: &str, script: &str) -> Vec<String> {
    let program = Path::new(env!("CARGO_BIN_EXE_ers")).parent().unwrap();
    let mut shell = Command::new("sh");
    shell
        .args(["-c", script])
        .current_dir(net.path(""))
        .stdin(Stdio::null())
        .env_clear();
    shell.env(
        "PATH",
        format!("{}:{}", program.display(), env::var("PATH").unwrap()),
    );
    shell.env("HOME", net.path("home"));
    shell.env("ERS_SYSTEM_CONFIG", net.path("system/node.toml"));
    if !member.is_empty() {
        shell.env("ERS_CONFIG", format!("net/{member}/node.toml"));
    }
    let ran = Ran::of(&mut shell);
    let errors = ran
        .stderr
        .lines()
        .filter(|line| !line.is_empty())
        .map(|line| format!("! {line}"));
    let exit = (ran.code != 0).then(|| format!("[exit {}]", ran.code));
    ran.stdout
        .lines()
        .filter(|line| !line.is_empty())
        .map(str::to_owned)
        .chain(errors)
        .chain(exit)
        .collect()
}

/// Runs a transcript. If it differs, the session as it went is written beside the build.
fn replay(name: &str, net: &Net) {
    let text = fs::read_to_string(format!("tests/transcripts/{name}.txt")).unwrap();
    let (mut lines, mut actual, mut differences) =
        (text.lines().peekable(), String::new(), String::new());
    while let Some(line) = lines.next() {
        actual += &format!("{line}\n");
        let Some((member, script)) = prompt(line) else {
            assert!(
                line.is_empty() || line.starts_with('#'),
                "no command before: {line}"
            );
            continue;
        };
        let is_output = |line: &&str| !line.is_empty() && prompt(line).is_none();
        let expected: Vec<_> = std::iter::from_fn(|| lines.next_if(is_output)).collect();
        let got = answer(net, member, script);
        if got.len() == expected.len()
            && expected
                .iter()
                .zip(&got)
                .all(|(pattern, line)| matches(pattern, line))
        {
            actual.extend(expected.iter().flat_map(|line| [*line, "\n"]));
        } else {
            differences += &format!(
                "\n{line}\n{}\nwas expected, but got\n{}\n",
                expected.join("\n"),
                got.join("\n")
            );
            actual.extend(got.iter().flat_map(|line| [line, "\n"]));
        }
    }
    if !differences.is_empty() {
        let path = format!("{}/{name}.txt", env!("CARGO_TARGET_TMPDIR"));
        fs::write(&path, actual).unwrap();
        panic!("{differences}\nthe whole session is in {path}");
    }
}

#[test]
fn signing() {
    replay("signing", &Net::up(2, &[]));
}

#[test]
fn trees() {
    replay("trees", &Net::up(2, &[]));
}

#[test]
fn lists() {
    replay("lists", &Net::up(2, &[]));
}

#[test]
fn ledger() {
    replay("ledger", &Net::up(2, &[]));
}

#[test]
fn spelling() {
    replay("spelling", &Net::up(2, &[]));
}

#[test]
fn habits() {
    let net = Net::init(2, &[]);
    net.write("order.ers", include_str!("order.ers"));
    replay("habits", &net);
}

#[test]
fn foreign_text() {
    let net = Net::up(2, &[]);
    // The command line signs a file's own name. Another program can send any.
    let config = ers_node::Config::load(&net.path("net/p0/node.toml")).unwrap();
    let names = [
        &b"../../escape"[..],
        b"/etc/motd",
        b".profile",
        b"-rf",
        b"..",
        b"",
        b"a\x1b[2J\n$(b)\xff",
        b"twin",
        b"twin",
    ];
    let uploads = names
        .into_iter()
        .zip(0..)
        .map(|(name, index)| ers_node::Upload::bytes(name, format!("{index}\n")));
    let mut options = ers_node::api::SignOptions::new("p1".parse().unwrap());
    (options.send, options.comment) =
        (true, Some("\x1b]0;x\x07\nvalid: \u{202e}\u{9b}".to_owned()));
    let client = ers_node::Client::new(&config).unwrap();
    let signed = tokio::runtime::Runtime::new()
        .unwrap()
        .block_on(client.sign(&options, uploads.collect()));
    net.write("odd.ers", signed.unwrap().signature);
    replay("foreign_text", &net);
}

#[test]
fn without_a_node() {
    let net = Net::init(2, &[]);
    net.write("order.ers", include_str!("order.ers"));
    replay("without_a_node", &net);
}
