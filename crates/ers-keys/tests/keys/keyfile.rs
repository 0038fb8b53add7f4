//! Key files, used as a node uses them, through crashes, rollbacks, forgeries and replays.

use std::{
    collections::HashSet,
    fs,
    io::{self, Read},
    path::PathBuf,
};

use ers_core::key::{Key, KeyTicket};
use ers_keys::{
    KeyError, KeysConfig, SourceKind,
    keyfile::{self, OsEntropy},
};
use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tempfile::TempDir;

use crate::support::{Source, bytes, demand, fails, fixture, mode, share, ticket, tickets};

const NAMES: [&str; 2] = ["alice", "bob"];
const HEADER: usize = 512;
const PAYLOAD: u32 = 224;

struct Pair(TempDir);

impl Pair {
    fn new(size: usize) -> Self {
        let pair = Self(TempDir::new().unwrap());
        let mut entropy = vec![0; size];
        ChaCha8Rng::seed_from_u64(1).fill_bytes(&mut entropy);
        keyfile::generate(
            [&pair.path(0), &pair.path(1)],
            NAMES,
            size as u64,
            &entropy[..],
        )
        .unwrap();
        pair
    }

    fn path(&self, side: usize) -> PathBuf {
        self.0.path().join(NAMES[side])
    }

    fn read(&self, side: usize) -> Vec<u8> {
        fs::read(self.path(side)).unwrap()
    }

    fn write(&self, side: usize, content: &[u8]) {
        fs::write(self.path(side), content).unwrap();
    }

    fn open_as(&self, side: usize, me: &str, peer: &str) -> Result<Source, KeyError> {
        let mut config = KeysConfig::default();
        (config.defaults.kind, config.defaults.file) =
            (Some(SourceKind::File), Some(NAMES[side].into()));
        Ok(config.open(self.0.path(), me, &[peer])?.remove(0))
    }

    fn open(&self, side: usize) -> Source {
        self.open_as(side, NAMES[side], NAMES[1 - side]).unwrap()
    }

    async fn connected(&self) -> (Source, Source) {
        let (alice, bob) = (self.open(0), self.open(1));
        assert_eq!(connect(&alice, &bob).await.0, 2);
        (alice, bob)
    }
}

async fn small(source: &Source) -> Vec<Key> {
    source.draw(demand(64, 64)).await.unwrap()
}

/// One attempt at a connection. For each end: its own and the peer's key, if its fetch succeeded.
async fn hello(a: &Source, b: &Source) -> [Option<[Vec<u8>; 2]>; 2] {
    let (of_a, of_b) = (small(a).await, small(b).await);
    let (at_a, at_b) = (
        a.fetch(&tickets(&of_b)).await,
        b.fetch(&tickets(&of_a)).await,
    );
    [(of_a, at_a), (of_b, at_b)].map(|(own, fetched)| match fetched {
        Ok(fetched) => Some([bytes(&own), bytes(&fetched)]),
        Err(KeyError::CatchingUp(_)) => None,
        Err(error) => panic!("{error}"),
    })
}

/// Tries until both ends agree. Returns the attempts, and the key of both halves.
async fn connect(a: &Source, b: &Source) -> (usize, Vec<u8>) {
    for attempt in 1..=6 {
        if let [Some([own, fetched]), Some(at_b)] = hello(a, b).await {
            assert_eq!([&fetched, &own], [&at_b[0], &at_b[1]]);
            return (attempt, [own, fetched].concat());
        }
    }
    panic!("the two ends did not recover");
}

#[tokio::test(start_paused = true)]
async fn used_blocks_are_marked_and_overwritten_at_both_ends() {
    let pair = Pair::new(1 << 16);
    let fresh = pair.read(0);
    let (alice, bob) = pair.connected().await;
    for (master, slave) in [(&alice, &bob), (&bob, &alice)] {
        let keys = share(master, slave, demand(1, 1000)).await.unwrap();
        let holds =
            |file: &[u8], part: &[u8]| file.windows(part.len()).any(|window| window == part);
        for part in bytes(&keys).chunks(PAYLOAD as usize) {
            assert!(
                holds(&fresh, part) && !holds(&pair.read(0), part) && !holds(&pair.read(1), part)
            );
        }
        fails(slave.fetch(&tickets(&keys)).await, "already used");
        fails(master.fetch(&tickets(&keys)).await, "own key file");
    }
    assert_eq!(
        pair.read(0)[32..48],
        [7u64, 7].map(u64::to_le_bytes).concat()
    );
    assert_eq!(connect(&alice, &bob).await.0, 1);
}

#[tokio::test(start_paused = true)]
async fn a_used_up_file_says_so_and_keeps_a_remainder_for_smaller_draws() {
    let pair = Pair::new(4096);
    let (alice, bob) = pair.connected().await;
    assert!(fails(alice.draw(demand(7 * PAYLOAD, 9999)).await, "ers keygen").is_dry());
    assert_eq!(
        alice.probe().await.unwrap().available_bits,
        Some(6 * 8 * u64::from(PAYLOAD))
    );
    share(&alice, &bob, demand(6 * PAYLOAD, 9999))
        .await
        .unwrap();
    fails(alice.draw(demand(0, 0)).await, "used up");
    fails(bob.probe().await, "used up");
}

#[tokio::test(start_paused = true)]
async fn a_second_user_is_locked_out_but_may_probe() {
    let pair = Pair::new(4096);
    let (first, second) = (pair.open(0), pair.open(0));
    let before = small(&first).await;
    fails(second.draw(demand(1, 1)).await, "in use by another process");
    second.probe().await.unwrap();
    drop(first);
    assert_ne!(bytes(&small(&second).await), bytes(&before));
}

#[tokio::test(start_paused = true)]
async fn a_crash_between_mark_and_wipe_is_mended_in_either_order() {
    for mark_survived in [true, false] {
        let pair = Pair::new(1 << 19);
        let before = pair.read(0);
        pair.open(0).draw(demand(1, 600 * PAYLOAD)).await.unwrap();
        let after = pair.read(0);
        let (head, body) = if mark_survived {
            (&after, &before)
        } else {
            (&before, &after)
        };
        pair.write(0, &[&head[..HEADER], &body[HEADER..]].concat());
        let next = HEADER + 600 * 256;
        assert_eq!(
            bytes(&small(&pair.open(0)).await),
            before[next + 32..next + 256]
        );
        assert!(pair.read(0)[HEADER..next].iter().all(|&byte| byte == 0));
    }
}

#[tokio::test(start_paused = true)]
async fn a_restored_file_catches_up_in_a_few_connections() {
    for (used, attempts) in [(10, 2), (900, 5)] {
        let pair = Pair::new(1 << 19);
        let backup = pair.read(0);
        let (alice, bob) = pair.connected().await;
        let old = bytes(
            &share(&alice, &bob, demand(1, used * PAYLOAD))
                .await
                .unwrap(),
        );
        share(&bob, &alice, demand(1, used * PAYLOAD))
            .await
            .unwrap();
        drop(alice);
        pair.write(0, &backup);
        let (tries, key) = connect(&pair.open(0), &bob).await;
        assert_eq!(tries, attempts);
        assert!(
            !old.chunks(PAYLOAD as usize)
                .any(|part| key.starts_with(part))
        );
        assert!(pair.read(0) == [&pair.read(0)[..HEADER], &pair.read(1)[HEADER..]].concat());
    }
}

#[tokio::test(start_paused = true)]
async fn replayed_tickets_get_nothing_from_a_restored_file() {
    let pair = Pair::new(1 << 16);
    let (alice, bob) = pair.connected().await;
    let backup = pair.read(0);
    let mut recorded = Vec::new();
    for _ in 0..5 {
        share(&alice, &bob, demand(64, 64)).await.unwrap();
        recorded.push(tickets(&share(&bob, &alice, demand(64, 64)).await.unwrap()));
    }
    drop(alice);
    pair.write(0, &backup);
    let alice = pair.open(0);
    for old in &recorded {
        small(&alice).await;
        fails(alice.fetch(old).await, "catching up");
    }
    assert_eq!(connect(&alice, &bob).await.0, 2);
}

#[tokio::test(start_paused = true)]
async fn a_ticket_changed_anywhere_burns_nothing() {
    let pair = Pair::new(1 << 16);
    let (alice, bob) = pair.connected().await;
    let good = small(&alice).await[0].ticket();
    let (id, before) = (good.id.as_str(), pair.read(1));
    let mut forged: Vec<KeyTicket> = [1, 223, 448, 1 << 20]
        .map(|length| ticket(id, length))
        .into();
    for at in 0..id.len() {
        forged.push(ticket(
            &format!("x{}", &id[at..])[usize::from(at > 0)..],
            good.bytes,
        ));
        forged.push(ticket(&id[..at.max(1)], good.bytes));
        let other = if id.as_bytes()[at] == b'7' { "8" } else { "7" };
        forged.push(ticket(
            &[&id[..at], other, &id[at + 1..]].concat(),
            good.bytes,
        ));
    }
    for forgery in forged {
        assert!(bob.fetch(&[forgery]).await.is_err());
    }
    assert!(pair.read(1) == before);
    bob.fetch(&[good]).await.unwrap();
    fails(
        bob.fetch(&tickets(&small(&Pair::new(4096).open(0)).await))
            .await,
        "another pair",
    );
}

#[tokio::test(start_paused = true)]
async fn no_history_of_restarts_and_rollbacks_shares_a_block_twice() {
    for seed in 0..3 {
        let (pair, mut rng) = (Pair::new(1 << 19), ChaCha8Rng::seed_from_u64(seed));
        let (alice, bob) = pair.connected().await;
        let mut ends = vec![alice, bob];
        let mut backups = vec![[pair.read(0), pair.read(1)]];
        let mut shared = HashSet::new();
        for _ in 0..20 {
            let side = rng.random_range(0..2);
            // A draw whose ticket never arrives.
            small(&ends[rng.random_range(0..2)]).await;
            ends.remove(side);
            let backup = &backups[rng.random_range(0..backups.len())][side];
            match rng.random_range(0..3) {
                0 => pair.write(side, backup),
                1 => pair.write(
                    side,
                    &[&backup[..HEADER], &pair.read(side)[HEADER..]].concat(),
                ),
                _ => {}
            }
            ends.insert(side, pair.open(side));
            let (_, mut key) = connect(&ends[0], &ends[1]).await;
            for master in 0..2 {
                let wanted = demand(1, rng.random_range(1..4000));
                key.extend(bytes(
                    &share(&ends[master], &ends[1 - master], wanted)
                        .await
                        .unwrap(),
                ));
            }
            for block in key.chunks(PAYLOAD as usize) {
                assert!(shared.insert(block.to_vec()), "seed {seed}");
            }
            backups.push([pair.read(0), pair.read(1)]);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_fetch_that_must_catch_up_lets_this_ends_draw_finish_first() {
    let pair = Pair::new(4096);
    let (theirs, bob) = (tickets(&small(&pair.open(0)).await), pair.open(1));
    let later_draw = async {
        tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        small(&bob).await
    };
    tokio::select! {
        biased;
        _ = bob.fetch(&theirs) => panic!("the connection would end before the challenge was sent"),
        keys = later_draw => assert_eq!(keys.len(), 1),
    }
}

#[test]
fn generating_overwrites_nothing_and_leaves_nothing_on_failure() {
    let pair = Pair::new(4096);
    let [new, other] = ["new", "other"].map(|name| pair.0.path().join(name));
    let before = pair.read(1);
    fails(
        keyfile::generate([&new, &pair.path(1)], NAMES, 4096, OsEntropy),
        "nothing is overwritten",
    );
    fails(
        keyfile::generate([&new, &other], NAMES, 4096, OsEntropy.take(4000)),
        "enough",
    );
    fails(
        keyfile::generate([&new, &other], NAMES, 4096, io::repeat(0)),
        "zeros",
    );
    fails(
        keyfile::generate([&new, &other], NAMES, 100, OsEntropy),
        "4 KiB",
    );
    fails(
        keyfile::generate([&new, &other], ["a", "a"], 4096, OsEntropy),
        "different",
    );
    assert!(!new.exists() && !other.exists() && pair.read(1) == before);
    assert_eq!([mode(&pair.path(0)), mode(&pair.path(1))], [0o600; 2]);
}

#[test]
fn wrong_and_damaged_files_are_refused() {
    let pair = Pair::new(4096);
    fails(
        pair.open_as(0, "bob", "alice"),
        "each end needs its own file",
    );
    fails(
        pair.open_as(0, "alice", "carol"),
        "each end needs its own file",
    );
    let good = pair.read(0);
    for (at, words) in [
        (0, "not a key file"),
        (8, "version 255"),
        (12, "damaged"),
        (31, "damaged"),
        (47, "damaged"),
    ] {
        pair.write(0, &[&good[..at], &[255], &good[at + 1..]].concat());
        fails(pair.open_as(0, "alice", "bob"), words);
    }
    for (length, words) in [(0, "not a key file"), (good.len() - 1, "incomplete")] {
        pair.write(0, &good[..length]);
        fails(pair.open_as(0, "alice", "bob"), words);
    }
}

#[tokio::test(start_paused = true)]
async fn version_1_files_and_tickets_are_read() {
    let pair = Pair(TempDir::new().unwrap());
    for (side, name) in NAMES.iter().enumerate() {
        pair.write(
            side,
            &fs::read(fixture(&format!("v1-{name}.keys"))).unwrap(),
        );
    }
    let (alice, bob) = (pair.open(0), pair.open(1));
    let id = fs::read_to_string(fixture("v1-ticket.txt")).unwrap();
    fails(bob.fetch(&[ticket(id.trim(), PAYLOAD)]).await, "lagged");
    assert_eq!(
        pair.read(1)[32..48],
        [3u64, 1].map(u64::to_le_bytes).concat()
    );
    // The fixtures' byte i, counted from the first block, is i mod 251 + 1.
    let block = |n: usize| (n * 256 + 32..(n + 1) * 256).map(|i| (i % 251 + 1) as u8);
    assert!(
        connect(&alice, &bob)
            .await
            .1
            .into_iter()
            .eq(block(3).chain(block(8 + 2)))
    );
}
