//! SIGKILL for random parts while members keep signing. `ERS_KILLS` is the number of kills under
//! each policy, and `ERS_SEED` chooses victims and pauses.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
    sync::atomic::{AtomicBool, AtomicU64, Ordering},
    thread,
    time::{Duration, Instant, SystemTime},
};

use ers_core::{Envelope, Timestamp};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use crate::{
    common::{Net, Ran, ers, eventually},
    setting,
    sharers::keep_calling,
};

const PARTS: [&str; 6] = ["p0", "p1", "p2", "p3", "p4", "kms"];
const MEMBERS: usize = 5;
const USERS: u64 = 3;

/// A signature that a user was given.
struct Signature {
    file: String,
    envelope: Envelope,
    /// The member that told the user `valid`, and when.
    reported: Option<(&'static str, Timestamp)>,
}

#[derive(Default)]
struct Progress {
    verdicts: AtomicU64,
    over: AtomicBool,
}

/// Ends the users also when the test fails.
struct Curtain<'a>(&'a Progress);

impl Drop for Curtain<'_> {
    fn drop(&mut self) {
        self.0.over.store(true, Ordering::Relaxed);
    }
}

/// Signs one new file after another between random members, sending it or presenting it by hand.
fn keep_signing(dir: &Path, seed: u64, progress: &Progress) -> Vec<Signature> {
    let (mut random, mut signatures) = (ChaCha8Rng::seed_from_u64(seed), Vec::new());
    let run = |member: &str, line: String| {
        let line = format!("{line} --timeout 1 --config net/{member}/node.toml");
        let ran = Ran::of(ers().current_dir(dir).args(line.split(' ')));
        assert!(matches!(ran.code, 0 | 2 | 3), "{line}: {ran:#?}");
        ran.code == 0
    };
    for number in (0..).take_while(|_| !progress.over.load(Ordering::Relaxed)) {
        let (file, first) = (
            format!("file-{seed}-{number}"),
            random.random_range(0..MEMBERS),
        );
        let (signer, presenter) = (
            PARTS[first],
            PARTS[(first + random.random_range(1..3)) % MEMBERS],
        );
        let copies = if random.random_ratio(1, 20) {
            100_000
        } else {
            10
        };
        fs::write(dir.join(&file), file.repeat(copies)).unwrap();
        let sign = format!("sign {file} --to {presenter}");
        let reporter = if random.random() {
            run(signer, format!("{sign} --send")).then_some(signer)
        } else {
            (run(signer, sign) && run(presenter, format!("verify {file} --signer {signer}")))
                .then_some(presenter)
        };
        let now = Timestamp(SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs());
        progress
            .verdicts
            .fetch_add(reporter.is_some().into(), Ordering::Relaxed);
        if let Ok(text) = fs::read(dir.join(format!("{file}.ers"))) {
            let (envelope, reported) = (
                Envelope::parse(&text).unwrap(),
                reporter.map(|member| (member, now)),
            );
            signatures.push(Signature {
                file,
                envelope,
                reported,
            });
        }
    }
    signatures
}

/// Checks a running node's counters, which end with it.
fn check_links(net: &Net, member: &str) {
    let status = net.status(member);
    assert_eq!(status["faults"], serde_json::json!([]));
    for link in status["links"].as_array().unwrap() {
        // Ends that disagree on the next pad make a bad tag.
        assert_eq!(link["bad_tags"], 0, "{status}");
        // Key that was carried over a restart would be used without having been drawn.
        assert!(
            link["key_bits_used"].as_u64() <= link["key_bits_drawn"].as_u64(),
            "{status}"
        );
    }
}

/// Kills and restarts parts. Returns the decided entries that each node showed just before a death.
fn kill(net: &mut Net, kills: u64, seed: u64, progress: &Progress) -> Vec<(&'static str, Value)> {
    let (mut random, mut shown) = (ChaCha8Rng::seed_from_u64(seed), Vec::new());
    for round in 0..kills {
        // Every other kill comes while the network is still recovering from the last.
        if round % 2 == 0 {
            let before = progress.verdicts.load(Ordering::Relaxed);
            eventually("signing resumes", || {
                (progress.verdicts.load(Ordering::Relaxed) > before + USERS).then_some(())
            });
        }
        let victim = if round == 2 {
            "kms"
        } else {
            PARTS[random.random_range(0..PARTS.len())]
        };
        thread::sleep(Duration::from_millis(random.random_range(0..200)));
        if victim != "kms" {
            net.await_answer(victim);
            check_links(net, victim);
            let newest = net
                .run(victim, "log --verdict valid --json")
                .exits(0)
                .json();
            shown.extend(
                newest["entries"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|entry| (victim, entry.clone())),
            );
        }
        net.kill(victim);
        thread::sleep(Duration::from_millis(random.random_range(0..200)));
        net.start(victim);
    }
    shown
}

/// Every member's ledger by slot, once each has a verdict on every signature.
fn settled_ledgers(
    net: &Net,
    signatures: &[Signature],
) -> BTreeMap<&'static str, BTreeMap<String, Value>> {
    for Signature { file, envelope, .. } in signatures.iter().filter(|s| s.reported.is_none()) {
        let slot = &envelope.header.slot;
        let line = format!("verify {file} --signer {} --timeout 120", slot.signer);
        net.run(slot.presenter.as_str(), &line).exits(0);
    }
    let settled = |member| {
        let entries = net.ledger(member).into_iter();
        let ledger: BTreeMap<_, _> = entries
            .map(|entry| (entry["info"]["slot"].as_str().unwrap().to_owned(), entry))
            .collect();
        let decided = |signature: &Signature| {
            let entry = ledger.get(&signature.envelope.header.slot.to_string());
            entry.is_some_and(|entry| entry["verdict"] != "undecided")
        };
        signatures.iter().all(decided).then_some(ledger)
    };
    let ledger = |&member| {
        (
            member,
            eventually(&format!("{member} has every verdict"), || settled(member)),
        )
    };
    PARTS[..MEMBERS].iter().map(ledger).collect()
}

/// Stops the network, checks that no key ID served two links, and counts the IDs.
fn check_key_ids(net: &mut Net) -> usize {
    PARTS.iter().for_each(|part| net.kill(part));
    let mut holders = BTreeMap::<_, usize>::new();
    for member in &PARTS[..MEMBERS] {
        let log = net.log(member);
        for sign in [
            "used before",
            "bad tag",
            "different keys",
            "misbehaved",
            "panicked",
            "error:",
        ] {
            assert!(
                !log.contains(sign),
                "{member}: {:?}",
                log.lines().find(|line| line.contains(sign))
            );
        }
        for id in net.stored(member, "SELECT key FROM key_ids") {
            *holders.entry(id).or_default() += 1;
        }
    }
    assert!(!holders.is_empty() && holders.values().all(|&count| count <= 2));
    holders.len()
}

fn survives_kills(policy: &str) {
    let (kills, seed) = (setting("ERS_KILLS", 6), setting("ERS_SEED", 1));
    let (mut net, progress, started) = (
        Net::up(4, &["--policy", policy]),
        Progress::default(),
        Instant::now(),
    );
    let (dir, progress) = (&net.path(""), &progress);
    let (shown, mut signatures, calls) = thread::scope(|scope| {
        let curtain = Curtain(progress);
        let user = |index| scope.spawn(move || keep_signing(dir, USERS * seed + index, progress));
        let users: Vec<_> = (0..USERS).map(user).collect();
        let application = scope.spawn(|| keep_calling(dir, &progress.over));
        let shown = kill(&mut net, kills, seed, progress);
        drop(curtain);
        (
            shown,
            users
                .into_iter()
                .flat_map(|user| user.join().unwrap())
                .collect::<Vec<_>>(),
            application.join().unwrap(),
        )
    });
    net.start_all();

    // However often a call was repeated, its signer has signed it once.
    let comments = net
        .ledger("p0")
        .into_iter()
        .map(|mut entry| entry["info"]["comment"].take());
    assert_eq!(
        comments.filter(|comment| comment != "").count(),
        calls.len()
    );
    let shared = calls
        .iter()
        .filter(|call| call.header.slot.shared_slot().is_some())
        .count();
    assert!(shared > 0);
    for envelope in calls {
        let (file, reported) = (envelope.header.comment.clone(), None);
        net.write(&file, &file);
        net.write(format!("{file}.ers"), envelope.to_text());
        signatures.push(Signature {
            file,
            envelope,
            reported,
        });
    }

    let slots: BTreeSet<_> = signatures
        .iter()
        .map(|signature| &signature.envelope.header.slot)
        .collect();
    assert_eq!(slots.len(), signatures.len(), "a slot is in two signatures");
    let ledgers = settled_ledgers(&net, &signatures);
    for Signature {
        envelope, reported, ..
    } in &signatures
    {
        let slot = envelope.header.slot.to_string();
        for entry in ledgers.values().map(|ledger| &ledger[&slot]) {
            assert!(
                entry["verdict"] == "valid" && entry["signature"] == envelope.to_text(),
                "{entry}"
            );
        }
        // A verdict that was lost and then learnt again would have a later time or number.
        if let Some((member, told)) = reported {
            let recorded = ledgers[member][&slot]["recorded"].as_str().unwrap();
            assert!(
                recorded.parse::<Timestamp>().unwrap() <= *told,
                "{member} lost {slot}"
            );
        }
    }
    for (member, entry) in &shown {
        assert_eq!(
            ledgers[member].get(entry["info"]["slot"].as_str().unwrap()),
            Some(entry)
        );
    }
    for member in &PARTS[..MEMBERS] {
        check_links(&net, member);
        assert!(
            ledgers[member]
                .values()
                .all(|entry| entry["verdict"] != "invalid")
        );
    }
    let (key_ids, reported) = (
        check_key_ids(&mut net),
        progress.verdicts.load(Ordering::Relaxed),
    );
    println!(
        "{policy}: {kills} kills, {} signatures, {shared} in shared slots, {reported} verdicts reported at once, {key_ids} key IDs, {:.0?}",
        signatures.len(),
        started.elapsed(),
    );
}

#[test]
fn sealed_survives_kills() {
    survives_kills("sealed");
}

#[test]
fn threshold_survives_kills() {
    survives_kills("threshold");
}
