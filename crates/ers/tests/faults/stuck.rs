//! Signatures that cannot be decided, and what each member says about them.

use serde_json::{Value, json};

use crate::common::{Net, VERSIONS, eventually};

/// A member's outcome on a file, once it satisfies `check`.
#[track_caller]
fn await_outcome(net: &Net, member: &str, file: &str, check: impl Fn(&Value) -> bool) -> Value {
    let line = format!("verify {file} --signer p0 --timeout 0 --json");
    eventually(&format!("{member} says why {file} is undecided"), || {
        Some(net.run(member, &line).exits(3).json()).filter(&check)
    })
}

#[track_caller]
fn assert_details(outcome: &Value, words: &[&str]) {
    let detail = outcome["detail"].as_str().unwrap();
    assert!(words.iter().all(|words| detail.contains(words)), "{detail}");
}

#[test]
fn a_large_signature_whose_slot_was_lost_clogs_no_lane_and_all_name_the_loser() {
    for version in VERSIONS {
        let mut net = Net::up(4, &version);
        net.run("p4", "backup saved").exits(0);
        net.sign_everywhere("p0", "p1", "first");
        net.kill("p4");
        let files: Vec<_> = (0..8000)
            .map(|index| format!("file-{index:04}.txt"))
            .collect();
        files.iter().for_each(|file| net.write(file, file));
        let line = format!(
            "sign {} --to p1 --send -o all.ers --timeout 1",
            files.join(" ")
        );
        net.run("p0", &line).exits(3);
        net.run("p4", "restore saved").exits(0);
        net.start_all();
        net.sign_everywhere("p0", "p1", "next");

        for member in &net.members {
            let outcome = await_outcome(&net, member, "file-0000.txt -s all.ers", |outcome| {
                outcome["awaited"] == json!(["p4"]) && outcome["stuck"] == true
            });
            assert_details(
                &outcome,
                &[
                    "stuck, waiting for p4",
                    "sign again",
                    "may still become valid",
                ],
            );
            if member == "p4" {
                assert_details(&outcome, &["this node lacks its part of the slot"]);
            }
        }
        for member in ["p1", "p2"] {
            let stuck = "1 signature from p0 to p1 stuck on p4";
            net.run(member, "status").exits(0).says(stuck);
            net.run(member, "doctor")
                .exits(0)
                .says(&format!("warning signatures: {stuck}"));
            assert_eq!(net.status(member)["pending"][0]["stuck"], true);
            let sample = "ers_stuck_signatures{signer=\"p0\",presenter=\"p1\"} 1";
            assert!(net.fetch(member, "/metrics").contains(sample));
            assert!(net.log(member).contains("signature stuck"));
        }
    }
}

#[test]
fn a_full_lane_fails_status_and_doctor_until_it_has_room() {
    for version in VERSIONS {
        let mut net = Net::init(4, &version);
        let limit = |net: &Net, from: &str, to: &str| {
            for member in &net.members {
                net.edit(&format!("net/{member}/node.toml"), |text| {
                    text.replace(from, to)
                });
            }
        };
        limit(&net, "[limits]", "[limits]\nmax_stuck_slots = 1");
        net.start_all();
        net.run("p4", "backup saved").exits(0);
        for name in ["one", "two"] {
            net.write(name, name);
            net.run("p0", &format!("sign {name} --to p1 --timeout 120"))
                .exits(0);
        }
        net.kill("p4");
        net.run("p4", "restore saved").exits(0);
        net.start_all();
        for name in ["one", "two"] {
            net.run("p1", &format!("verify {name} --signer p0 --timeout 0"))
                .exits(3);
        }
        eventually("the lane is full", || {
            (net.status("p1")["stuck_lanes"][0]["full"] == true).then_some(())
        });
        net.run("p1", "status")
            .exits(1)
            .says("4 of 4 links up")
            .says("the lane is full");
        net.run("p1", "doctor")
            .exits(1)
            .says("FAILED  signatures: ")
            .says("max_stuck_slots");
        assert!(
            net.fetch("p1", "/metrics")
                .contains("ers_lane_full{signer=\"p0\",presenter=\"p1\"} 1")
        );
        net.sign_everywhere("p0", "p2", "elsewhere");

        limit(&net, "max_stuck_slots = 1", "max_stuck_slots = 10");
        net.members
            .clone()
            .iter()
            .for_each(|member| net.kill(member));
        net.start_all();
        net.sign_everywhere("p0", "p1", "next");
        eventually("both are stuck", || {
            (net.status("p1")["stuck_lanes"][0]["signatures"] == 2).then_some(())
        });
        net.run("p1", "status").exits(0);
    }
}

#[test]
fn a_restored_signer_learns_later_verdicts_or_says_whom_to_ask() {
    for version in VERSIONS {
        let mut net = Net::up(4, &version);
        net.write("before", "before");
        net.run("p0", "sign before --to p1 --timeout 120").exits(0);
        net.run("p0", "backup saved").exits(0);
        net.run("p1", "verify before --signer p0 --timeout 120")
            .exits(0);
        net.all_verify("before --signer p0", 0);
        net.write("keyed", "keyed");
        let keyed = "sign keyed --to p1 --send --idempotency-key once --force --timeout 120 --json";
        let slot = net.run("p0", keyed).exits(0).json()["slot"].take();
        net.sign_everywhere("p0", "p1", "after");
        // Until the signer has acknowledged a verdict, the receivers would send it again anyway.
        for member in &net.members {
            eventually("all is acknowledged", || {
                let pruned = net
                    .run(member, "prune --older-than 0s --json")
                    .exits(0)
                    .json();
                (pruned["held"] == 0).then_some(())
            });
        }
        net.kill("p0");
        net.run("p0", "restore saved").exits(0);
        net.start_all();

        let outcome = |file| await_outcome(&net, "p0", file, |_| true);
        assert_details(
            &outcome("after"),
            &["cannot learn the verdict; ask one of p1, p2, p3, p4"],
        );
        assert_eq!(net.run("p0", keyed).exits(0).json()["slot"], slot);
        if version == VERSIONS[0] {
            assert_details(&outcome("before"), &["ask one of p1", "--roster-version 2"]);
            let line = "roster create --from net/roster.toml --roster-version 2 -o new.toml";
            net.run("p0", line).exits(0);
            net.members
                .clone()
                .iter()
                .for_each(|member| net.kill(member));
            std::fs::rename(net.path("new.toml"), net.path("net/roster.toml")).unwrap();
            net.start_all();
        }
        net.run("p0", "verify before --signer p0 --timeout 120")
            .exits(0);
    }
}
