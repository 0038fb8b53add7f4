//! `valid` means exactly what was asked.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    process::{Command, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::common::{Net, Ran, eventually};

fn write(net: &Net, files: &[(&str, &str)]) {
    files.iter().for_each(|(name, text)| net.write(name, text));
}

#[test]
fn a_file_with_a_signed_name_is_that_document_and_none_counts_twice() {
    let net = Net::up(2, &[]);
    write(&net, &[("yes.txt", "approve"), ("no.txt", "reject!")]);
    net.write("copy", "approve");
    net.run("p0", "sign yes.txt no.txt --to p1 -o two.ers")
        .exits(0);
    fs::create_dir(net.path("x")).unwrap();
    write(&net, &[("x/yes.txt", "reject!"), ("x/no.txt", "approve")]);
    let verify = |member, files| net.run(member, &format!("verify {files} -s two.ers --signer p0"));
    let wrong = ["x/yes.txt x/no.txt", "yes.txt yes.txt", "copy yes.txt"];

    for files in wrong {
        verify("p1", files).exits(1);
        verify("p0", files).exits(1);
    }
    verify("p1", "no.txt copy").exits(0);
    for member in ["p0", "p1", "p2"] {
        verify(member, "no.txt yes.txt").exits(0);
        verify(member, "copy").exits(0);
        for files in wrong {
            verify(member, files).exits(1);
        }
        let said = verify(member, "x/no.txt").exits(1).stdout;
        assert!(said.contains("no.txt is not the document"), "{said}");
    }
}

#[test]
fn standard_input_bears_no_name() {
    let net = Net::up(2, &[]);
    write(&net, &[("first", "1"), ("second", "2")]);
    let piped = |member, line: &str, file| {
        let input = File::open(net.path(file)).unwrap();
        Ran::of(net.at(member).args(line.split(' ')).stdin(input))
    };
    piped("p0", "sign - second --to p1 --send -o s.ers", "first").exits(0);
    piped("p2", "verify - -s s.ers --signer p0", "second").exits(0);
    piped("p2", "verify - second -s s.ers --signer p0", "second").exits(1);
}

#[test]
fn renamed_files_of_one_length_are_presented_in_any_order_or_asked_for_again() {
    let net = Net::up(2, &[]);
    for digit in 1..=5 {
        net.write(format!("a{digit}"), digit.to_string());
        net.write(format!("b{digit}"), digit.to_string());
    }
    net.run("p0", "sign a1 a2 a3 a4 a5 --to p1 -o s.ers")
        .exits(0);
    let present = |files| net.run("p1", &format!("verify {files} -s s.ers --signer p0"));
    present("b5 b4 b3 b2 b1").refuses("too many other orders");
    present("a5 b4 b3 b2 b2").exits(1);
    present("a5 b4 b3 b2 b1").exits(0);
    present("b5 b4 b3 b2 b1").exits(0);
}

#[test]
fn the_answer_says_how_much_was_checked_and_all_requires_everything() {
    let net = Net::up(2, &[]);
    let names = Vec::from_iter((0..1000).map(|number| format!("f{number}")));
    names.iter().for_each(|name| net.write(name, name));
    let (every, all_but_one) = (names.join(" "), names[1..].join(" "));
    net.run("p0", &format!("sign {every} --to p1 -o s.ers"))
        .exits(0);
    let verify = |member, rest: &str| {
        net.run(
            member,
            &format!("verify -s s.ers --signer p0 --json {rest}"),
        )
    };
    verify("p1", "--all f7").exits(1);

    for member in ["p1", "p2", "p0"] {
        assert_eq!(
            verify(member, &format!("--all {every}")).exits(0).json()["coverage"],
            json!({"checked": 1000, "signed": 1000, "complete": true})
        );
    }
    assert_eq!(
        verify("p2", "f7").exits(0).json()["coverage"],
        json!({"checked": 1, "signed": 1000, "complete": false})
    );
    let short = verify("p2", &format!("--all {all_but_one}")).exits(1);
    assert_eq!(short.json()["reason"], "incomplete");
    assert!(short.json()["coverage"].is_null());
    verify("p2", &format!("--all {all_but_one} f7")).exits(1);
}

const LENGTH: u64 = 96 << 20;

/// Runs a command, and changes the file `large` once it has begun to read that. The node is held
/// still until then, so the command cannot get far.
fn while_read(net: &Net, member: &str, command: &mut Command, change: fn(&File)) -> Ran {
    let node = Pid::from_raw(net.pid(member) as i32).unwrap();
    let path = net.path("large").canonicalize().unwrap();
    kill_process(node, Signal::STOP).unwrap();
    let piped = command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let child = piped.spawn().unwrap();
    let process = format!("/proc/{}", child.id());
    eventually("the file is being read", || {
        let mut open = fs::read_dir(format!("{process}/fd")).ok()?.flatten();
        let file = open.find(|fd| fd.path().read_link().is_ok_and(|to| to == path))?;
        let state = fs::read_to_string(format!("{process}/fdinfo/{}", file.file_name().display()));
        (state.ok()?.split_whitespace().nth(1)? != "0").then_some(())
    });
    change(&File::options().write(true).open(path).unwrap());
    kill_process(node, Signal::CONT).unwrap();
    child.wait_with_output().unwrap().into()
}

#[test]
fn a_file_that_changes_while_it_is_read_is_neither_signed_nor_verified() {
    let net = Net::up(2, &[]);
    let renew = || {
        let file = File::create(net.path("large")).unwrap();
        file.set_len(LENGTH).unwrap();
    };
    renew();
    net.write("small", "small");
    net.run("p0", "sign large --to p1 --timeout 120").exits(0);
    let for_slots = || net.await_link("p0", "p2", |_| true)["slot_bits"].clone();
    let before = eventually("the dealing rests", || {
        Some(for_slots()).filter(|first| *first == for_slots())
    });

    let truncate: fn(&File) = |file| file.set_len(LENGTH / 2).unwrap();
    let extend: fn(&File) = |file| file.write_all_at(b"more", LENGTH).unwrap();
    let overwrite_and_backdate: fn(&File) = |file| {
        let modified = file.metadata().unwrap().modified().unwrap();
        file.write_all_at(b"late", 0).unwrap();
        file.set_modified(modified).unwrap();
    };
    // Nothing has been dealt for p2, so a request that got through would spend key at once.
    for (member, line, change) in [
        ("p0", "sign large --to p2 --send -o new.ers", truncate),
        ("p0", "sign small large --to p2 -o new.ers", extend),
        ("p0", "sign - --to p2 -o new.ers", truncate),
        ("p1", "verify large --signer p0", overwrite_and_backdate),
        ("p0", "verify large --signer p0", truncate),
    ] {
        let (mut command, mut name) = (net.at(member), "large");
        if line.contains(" - ") {
            command.stdin(File::open(net.path("large")).unwrap());
            name = "-";
        }
        while_read(&net, member, command.args(line.split(' ')), change)
            .refuses(&format!("{name} changed while it was read"));
        renew();
    }
    assert_eq!(for_slots(), before);
    assert!(net.ledger("p0").len() == 1 && net.ledger("p1").is_empty());
    assert!(!net.path("new.ers").exists());
}

#[test]
fn a_file_whose_length_means_nothing_is_still_signed() {
    let net = Net::up(2, &[]);
    net.run("p0", "sign /proc/version --to p1 --send -o v.ers")
        .exits(0);
    net.write("copy", fs::read("/proc/version").unwrap());
    net.run("p2", "verify copy -s v.ers --signer p0").exits(0);
}
