use std::os::unix::fs::MetadataExt;

use ers_core::{
    Payload,
    store::{PayloadId, Reclaim, Store},
};

use super::*;
use crate::store::{SqliteStore, tests::content};

/// Its bytes say which document it is.
fn document(number: usize, length: usize) -> Vec<u8> {
    let mark = format!("<{number:04}>").into_bytes();
    mark.into_iter().cycle().take(length).collect()
}

fn is_on_disk(dir: &Path, number: usize) -> bool {
    let mark = document(number, 6);
    let mut paths = fs::read_dir(dir).unwrap().map(|e| e.unwrap().path());
    paths.any(|path| match fs::read(&path) {
        Ok(bytes) => bytes.windows(mark.len()).any(|window| window == mark),
        Err(_) => is_on_disk(&path, number),
    })
}

/// The packs' lengths, and the bytes of their blocks.
fn sizes(dir: &Path) -> (u64, u64) {
    let packs = fs::read_dir(dir.join(DOCUMENTS)).unwrap();
    let packs = packs.map(|entry| entry.unwrap().metadata().unwrap());
    packs.fold((0, 0), |sum, pack| {
        (sum.0 + pack.len(), sum.1 + 512 * pack.blocks())
    })
}

const LENGTHS: [usize; 6] = [100, 50_000, 30, 4096, 20_000, 12];
const SURVIVING_BYTES: u64 = 100 + 30 + 20_000;

/// A store with those documents in one pack, of which every second is forgotten.
fn thinned(dir: &Path) -> (SqliteStore, Vec<PayloadId>) {
    let mut store = SqliteStore::open(dir).unwrap();
    let documents = LENGTHS.iter().enumerate().map(|(n, &l)| document(n, l));
    let ids = Vec::from_iter(documents.map(|bytes| store.keep(&Payload::new(bytes)).unwrap()));
    store.commit(true).unwrap();
    for &id in ids.iter().skip(1).step_by(2) {
        store.forget(id).unwrap();
    }
    store.commit(true).unwrap();
    (store, ids)
}

fn reclaim(store: &mut SqliteStore) -> Reclaim {
    let mut below = u64::MAX;
    loop {
        match store.reclaim(below).unwrap() {
            Reclaim::Below(next) => below = next,
            end => return end,
        }
    }
}

#[track_caller]
fn assert_only_survivors(dir: &Path, store: &mut SqliteStore, ids: &[PayloadId]) {
    for (number, &id) in ids.iter().enumerate() {
        let expected = (number % 2 == 0).then(|| document(number, LENGTHS[number]));
        assert_eq!(is_on_disk(dir, number), expected.is_some(), "{number}");
        assert!(store.payload(id).unwrap().map(|p| content(&p)) == expected);
    }
}

#[test]
fn survivors_move_and_whoever_is_reading_goes_on() {
    let dir = tempfile::tempdir().unwrap();
    let (mut store, ids) = thinned(dir.path());
    let held = store.payload(ids[4]).unwrap().unwrap();
    assert!(is_on_disk(dir.path(), 1));
    assert_eq!(reclaim(&mut store), Reclaim::Done);
    assert_eq!(sizes(dir.path()).0, SURVIVING_BYTES);
    assert!(content(&held) == document(4, LENGTHS[4]));

    let next = store.keep(&Payload::new(b"next".to_vec())).unwrap();
    store.commit(true).unwrap();
    drop(store);
    let mut store = SqliteStore::open(dir.path()).unwrap();
    assert_only_survivors(dir.path(), &mut store, &ids);
    assert_eq!(content(&store.payload(next).unwrap().unwrap()), b"next");

    // Nothing is moved for its padding alone, or twice.
    assert_eq!(reclaim(&mut store), Reclaim::Done);
    assert!([2, 3].iter().all(|&n| pack_path(dir.path(), n).exists()));
}

#[test]
fn a_crash_at_any_step_of_a_move_loses_no_survivor() {
    for steps in 0..3 {
        let dir = tempfile::tempdir().unwrap();
        let (mut store, ids) = thinned(dir.path());
        store.packs.settle(&store.db).unwrap();
        store.commit_now().unwrap();
        let suspect = store.survey.next(&store.db, u64::MAX, None).unwrap();
        let copied = suspect.unwrap().copy(&mut store.packs, &store.db, u64::MAX);
        assert!(copied.unwrap());
        match steps {
            0 => fs::write(pack_path(dir.path(), 2), document(0, 50)).unwrap(),
            1 => {}
            _ => store.commit_now().unwrap(),
        }
        drop(store);

        let mut store = SqliteStore::open(dir.path()).unwrap();
        assert_eq!(pack_path(dir.path(), 1).exists(), steps < 2);
        assert_eq!(pack_path(dir.path(), 2).exists(), steps == 2);
        assert_eq!(reclaim(&mut store), Reclaim::Done);
        assert_only_survivors(dir.path(), &mut store, &ids);
    }
}

#[test]
fn without_room_the_gaps_are_erased_in_place_and_the_move_comes_later() {
    let dir = tempfile::tempdir().unwrap();
    let (mut store, ids) = thinned(dir.path());
    let (before, held) = (sizes(dir.path()), store.payload(ids[0]).unwrap());
    assert_eq!(
        store.reclaim_within(u64::MAX, |_| 0).unwrap(),
        Reclaim::Busy
    );
    drop(held);
    assert_eq!(
        store.reclaim_within(u64::MAX, |_| 0).unwrap(),
        Reclaim::Below(1)
    );
    assert_only_survivors(dir.path(), &mut store, &ids);
    let after = sizes(dir.path());
    assert!(after.0 == before.0 && after.1 + 40_000 < before.1);

    assert_eq!(reclaim(&mut store), Reclaim::Done);
    assert_eq!(sizes(dir.path()).0, SURVIVING_BYTES);
    assert_only_survivors(dir.path(), &mut store, &ids);
}

#[test]
fn nothing_moves_under_a_backup() {
    let dir = tempfile::tempdir().unwrap();
    let (mut store, ids) = thinned(dir.path());
    let backup = PacksLock::for_reading(dir.path()).unwrap();
    assert_eq!(reclaim(&mut store), Reclaim::Busy);
    assert!(pack_path(dir.path(), 1).exists());
    drop(backup);
    // A process that another test is starting may hold a copy of the lock for a moment.
    while reclaim(&mut store) == Reclaim::Busy {}
    assert_only_survivors(dir.path(), &mut store, &ids);
}

#[test]
fn what_the_first_release_or_a_power_cut_left_behind_goes_too() {
    let dir = tempfile::tempdir().unwrap();
    let (store, ids) = thinned(dir.path());
    let drop_table = "DROP TABLE tidy_packs; COMMIT";
    store.db.execute_batch(drop_table).unwrap();
    drop(store);
    fs::write(pack_path(dir.path(), 0), document(1, 100)).unwrap();

    let mut store = SqliteStore::open(dir.path()).unwrap();
    assert_eq!(reclaim(&mut store), Reclaim::Done);
    assert_only_survivors(dir.path(), &mut store, &ids);
}

#[test]
fn a_pack_that_cannot_be_read_to_its_end_is_not_replaced_by_a_worse_one() {
    let dir = tempfile::tempdir().unwrap();
    let (store, ids) = thinned(dir.path());
    drop(store);
    let pack = File::options().write(true).open(pack_path(dir.path(), 1));
    pack.unwrap().set_len(60_000).unwrap();

    let mut store = SqliteStore::open(dir.path()).unwrap();
    assert_eq!(reclaim(&mut store), Reclaim::Done);
    assert!(!is_on_disk(dir.path(), 1) && is_on_disk(dir.path(), 4));
    assert!(content(&store.payload(ids[2]).unwrap().unwrap()) == document(2, LENGTHS[2]));
}
