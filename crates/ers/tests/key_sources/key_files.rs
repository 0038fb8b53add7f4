//! Pre-shared key files under crashes and rollbacks. No key manager runs here.

use std::{fs, os::unix::fs::FileExt};

use crate::{common::Net, share_files};

const HEADER_BYTES: usize = 512;
const MARKS_AT: usize = 32;
const BLOCK_BYTES: usize = 256;

fn on_files(size: &str) -> Net {
    let mut net = Net::init(2, &[]);
    share_files(&net, ["p0", "p1"], size);
    share_files(&net, ["p0", "p2"], "1MiB");
    share_files(&net, ["p1", "p2"], "1MiB");
    restart(&mut net, &["p0", "p1", "p2"]);
    net
}

fn restart(net: &mut Net, members: &[&str]) {
    members.iter().for_each(|member| net.start(member));
    members.iter().for_each(|member| net.await_ready(member));
}

fn marks(file: &[u8]) -> [usize; 2] {
    [MARKS_AT, MARKS_AT + 8]
        .map(|at| u64::from_le_bytes(file[at..at + 8].try_into().unwrap()) as usize)
}

/// Checks that p1 has moved past `before` in both halves, and has wiped all that it used.
#[track_caller]
fn assert_moved_on(net: &Net, before: [usize; 2]) {
    let file = fs::read(net.path("p1-p0.keys")).unwrap();
    let halves = file[HEADER_BYTES..].chunks((file.len() - HEADER_BYTES) / 2);
    for ((half, mark), before) in halves.zip(marks(&file)).zip(before) {
        assert!(mark > before, "{mark} <= {before}");
        assert!(half[..before * BLOCK_BYTES].iter().all(|&byte| byte == 0));
    }
}

fn current_marks(net: &Net) -> [usize; 2] {
    marks(&fs::read(net.path("p1-p0.keys")).unwrap())
}

#[test]
fn a_node_killed_while_signing_goes_on_with_unused_key() {
    let mut net = on_files("1MiB");
    for round in 0..3 {
        let name = format!("doc{round}");
        net.write(&name, &name);
        net.run("p0", &format!("sign {name} --to p1")).exits(0);
        let ran = net.run("p1", &format!("verify {name} --signer p0 --timeout 0"));
        assert!(matches!(ran.code, 0 | 3), "{ran:#?}");
        net.kill("p1");
        let before = current_marks(&net);
        restart(&mut net, &["p1"]);
        for member in ["p1", "p2"] {
            net.run(member, &format!("verify {name} --signer p0"))
                .exits(0);
        }
        assert_moved_on(&net, before);
    }
}

#[test]
fn one_end_recovers_from_a_rolled_back_mark_or_file() {
    let mut net = on_files("1MiB");
    let path = net.path("p1-p0.keys");
    for whole in [false, true] {
        let old = fs::read(&path).unwrap();
        net.kill("p1");
        restart(&mut net, &["p1"]);
        net.sign_everywhere("p0", "p1", &format!("before-{whole}"));
        net.kill("p1");
        let before = current_marks(&net);
        assert!(before[0] > marks(&old)[0] && before[1] > marks(&old)[1]);

        let rolled_back = if whole { &old } else { &old[..HEADER_BYTES] };
        let file = fs::File::options().write(true).open(&path).unwrap();
        file.write_all_at(rolled_back, 0).unwrap();
        restart(&mut net, &["p1"]);
        net.sign_everywhere("p1", "p0", &format!("after-{whole}"));
        assert_moved_on(&net, before);
    }
}

#[test]
fn a_used_up_pair_is_named_and_a_new_one_resumes_signing() {
    let mut net = on_files("8KiB");
    net.write("doc", "again and again");
    let line = "sign doc --to p1 --force --timeout 1 --json";
    let dry = (0..500).find(|_| net.run("p0", line).stdout.contains("link to p1 is dry"));
    assert!(dry.is_some());
    net.await_problem("p0", "p1", "ers keygen");

    for (member, file) in [("p0", "p0-p1.keys"), ("p1", "p1-p0.keys")] {
        net.kill(member);
        fs::remove_file(net.path(file)).unwrap();
    }
    share_files(&net, ["p0", "p1"], "1MiB");
    restart(&mut net, &["p0", "p1"]);
    net.sign_everywhere("p0", "p1", "afterwards");
}

#[test]
fn the_key_that_is_left_is_shown_and_falls_with_use() {
    let mut net = on_files("1MiB");
    let file = |net: &Net| net.status("p1")["links"][0]["key_file"].take();
    let before = file(&net);
    net.kill("p0");
    restart(&mut net, &["p0"]);
    net.kill("p0");
    let left = crate::common::eventually("the status has the file's marks", || {
        let (file, [own, other]) = (file(&net), current_marks(&net));
        let [left, size] = ["left_bits", "size_bits"].map(|name| file[name].as_u64().unwrap());
        let blocks =
            (fs::read(net.path("p1-p0.keys")).unwrap().len() - HEADER_BYTES) / 2 / BLOCK_BYTES;
        let series = format!("ers_key_file_left_bits{{peer=\"p0\"}} {left}");
        let agrees = size - left == size / blocks as u64 * own.max(other) as u64;
        (agrees && net.fetch("p1", "/metrics").contains(&series)).then_some(left)
    });
    assert!(Some(left) < before["left_bits"].as_u64());
    assert_eq!(net.status("p1")["certificates"], serde_json::json!([]));
}
