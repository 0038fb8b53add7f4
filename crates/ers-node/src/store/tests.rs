use std::{fs, os::unix::fs::MetadataExt};

use super::*;
use crate::spool::Spool;

fn value(text: &str) -> Value {
    Zeroizing::new(text.into())
}

pub(super) fn content(payload: &Payload) -> Vec<u8> {
    let mut all = Vec::new();
    payload
        .read(0, payload.length(), &mut |bytes| {
            std::io::Write::write_all(&mut all, bytes)
        })
        .unwrap();
    all
}

fn refusal(dir: &Path) -> Error {
    SqliteStore::open(dir).err().expect("the store is refused")
}

#[test]
fn only_what_was_committed_durably_survives() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = SqliteStore::open(dir.path()).unwrap();
    for key in [&b"a"[..], b"b", b"b\0", b"c"] {
        store.put(Table::Votes, key, value("kept")).unwrap();
    }
    let kept = store.keep(&Payload::new(b"document".to_vec())).unwrap();
    store.commit(true).unwrap();
    store.delete(Table::Votes, b"a").unwrap();
    store.forget(kept).unwrap();
    let lost = store.keep(&Payload::new(b"lost".to_vec())).unwrap();
    drop(store);

    let mut store = SqliteStore::open(dir.path()).unwrap();
    let keys = |rows: Vec<Row>| rows.into_iter().map(|(key, _)| key).collect::<Vec<_>>();
    assert_eq!(
        keys(store.scan(Table::Votes, b"", 3).unwrap()),
        [&b"a"[..], b"b", b"b\0"]
    );
    assert_eq!(
        keys(store.scan_back(Table::Votes, b"c", 2).unwrap()),
        [&b"b\0"[..], b"b"]
    );
    assert_eq!(content(&store.payload(kept).unwrap().unwrap()), b"document");
    assert!(store.payload(lost).unwrap().is_none());
}

#[test]
fn a_forgotten_document_stays_readable_while_it_is_held() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = SqliteStore::open(dir.path()).unwrap();
    let id = store.keep(&Payload::new(b"document".to_vec())).unwrap();
    let held = store.payload(id).unwrap().unwrap();
    store.forget(id).unwrap();
    store.commit(true).unwrap();
    assert_eq!(content(&held), b"document");
    drop(held);
    assert_eq!(fs::read_dir(dir.path().join(DOCUMENTS)).unwrap().count(), 0);
    let next = store.keep(&Payload::new(b"next".to_vec())).unwrap();
    assert_eq!(content(&store.payload(next).unwrap().unwrap()), b"next");
}

#[test]
fn an_emptied_pack_is_written_over_and_leaves_no_old_bytes_behind() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = SqliteStore::open(dir.path()).unwrap();
    let inode = |number| fs::metadata(pack_path(dir.path(), number)).map(|meta| meta.ino());
    let fill = |store: &mut SqliteStore, byte| {
        let payload = Payload::new(vec![byte; 1 << 20]);
        Vec::from_iter((0..32).map(|_| store.keep(&payload).unwrap()))
    };
    let (first, second) = (fill(&mut store, 1), fill(&mut store, 2));
    // Held open, so that a new file could not get the same inode.
    let held = fs::File::open(pack_path(dir.path(), 1)).unwrap();
    first.iter().for_each(|&id| store.forget(id).unwrap());
    store.packs.sync().unwrap();
    store.packs.release(&store.db).unwrap();

    let last = store.keep(&Payload::new(b"last".to_vec())).unwrap();
    store.commit(true).unwrap();
    assert!(inode(1).is_err());
    assert_eq!(inode(3).unwrap(), held.metadata().unwrap().ino());
    drop(store);

    assert_eq!(held.metadata().unwrap().len(), 4096);
    let mut store = SqliteStore::open(dir.path()).unwrap();
    assert_eq!(content(&store.payload(last).unwrap().unwrap()), b"last");
    assert!(store.payload(first[0]).unwrap().is_none());
    assert!(content(&store.payload(second[31]).unwrap().unwrap()) == [2; 1 << 20]);
}

#[test]
fn what_a_crash_left_behind_the_last_document_is_cut_off() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = SqliteStore::open(dir.path()).unwrap();
    let documents = [vec![1; 10], vec![2; (1 << 20) + 1]];
    let ids = documents
        .clone()
        .map(|bytes| store.keep(&Payload::new(bytes)).unwrap());
    store.commit(true).unwrap();
    drop(store);
    let path = pack_path(dir.path(), 1);
    let whole = fs::read(&path).unwrap();
    fs::write(&path, [&whole[..], &[9; 10_000]].concat()).unwrap();

    let mut store = SqliteStore::open(dir.path()).unwrap();
    assert!(fs::read(&path).unwrap() == whole);
    assert!(ids.map(|id| content(&store.payload(id).unwrap().unwrap())) == documents);
}

#[test]
fn a_pack_that_is_emptied_and_filled_again_keeps_its_documents() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = SqliteStore::open(dir.path()).unwrap();
    let gone = store.keep(&Payload::new(b"gone".to_vec())).unwrap();
    store.forget(gone).unwrap();
    store.commit(true).unwrap();
    let kept = store.keep(&Payload::new(b"kept".to_vec())).unwrap();
    store.commit(true).unwrap();
    drop(store);

    let mut store = SqliteStore::open(dir.path()).unwrap();
    assert_eq!(content(&store.payload(kept).unwrap().unwrap()), b"kept");
    let next = store.keep(&Payload::new(b"next".to_vec())).unwrap();
    store.forget(kept).and(store.forget(next)).unwrap();
    store.commit(true).unwrap();
    drop(store);
    assert_eq!(fs::read_dir(dir.path().join(DOCUMENTS)).unwrap().count(), 0);
}

#[test]
fn nothing_more_is_written_to_a_pack_that_someone_has_deleted() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = SqliteStore::open(dir.path()).unwrap();
    store.keep(&Payload::new(b"lost".to_vec())).unwrap();
    store.commit(true).unwrap();
    fs::remove_file(pack_path(dir.path(), 1)).unwrap();
    let next = store.keep(&Payload::new(b"next".to_vec())).unwrap();
    assert_eq!(content(&store.payload(next).unwrap().unwrap()), b"next");
}

#[test]
fn a_changed_byte_in_a_row_is_noticed() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = SqliteStore::open(dir.path()).unwrap();
    store
        .put(Table::Ledger, b"key", value("the verdict is invalid"))
        .unwrap();
    store.commit(true).unwrap();
    drop(store);
    let path = dir.path().join(DATABASE);
    let mut bytes = fs::read(&path).unwrap();
    let position = bytes
        .windows(7)
        .position(|window| window == b"invalid")
        .unwrap();
    bytes[position] ^= 1;
    fs::write(&path, bytes).unwrap();
    let result = SqliteStore::open(dir.path())
        .unwrap()
        .get(Table::Ledger, b"key");
    assert!(matches!(result, Err(StoreError::Damaged(Table::Ledger))));
}

#[test]
fn a_locked_damaged_emptied_or_newer_store_is_refused_and_left_alone() {
    let dir = tempfile::tempdir().unwrap();
    let store = SqliteStore::open(dir.path()).unwrap();
    assert!(
        refusal(dir.path())
            .message
            .contains("another node is running")
    );
    drop(store);

    let path = dir.path().join(DATABASE);
    let good = fs::read(&path).unwrap();
    let with = |offset: usize, byte| [&good[..offset], &[byte], &good[offset + 1..]].concat();
    for (bytes, expected) in [
        (with(0, b'X'), "damaged"),
        (with(2 * 4096, 0xff), "damaged"),
        (good[..good.len() / 2].to_vec(), "damaged"),
        (Vec::new(), "missing or empty"),
        (with(63, 3), "has version 3"),
    ] {
        fs::write(&path, &bytes).unwrap();
        let error = refusal(dir.path());
        assert!(error.message.contains(expected), "{error}");
        assert_eq!(fs::read(&path).unwrap(), bytes);
    }
}

#[test]
fn a_full_disk_is_named_and_loses_nothing_that_was_committed() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = SqliteStore::open(dir.path()).unwrap();
    store.put(Table::Ledger, b"old", value("verdict")).unwrap();
    store.commit(true).unwrap();
    store.db.pragma_update(None, "max_page_count", 1).unwrap();
    let error = store
        .put(Table::Ledger, b"new", Zeroizing::new(vec![0; 1 << 20]))
        .unwrap_err();
    assert_eq!(Error::from(error).code, ErrorCode::DiskFull);
    drop(store);
    assert_eq!(
        SqliteStore::open(dir.path())
            .unwrap()
            .get(Table::Ledger, b"old")
            .unwrap(),
        Some(value("verdict"))
    );
}

#[test]
fn documents_of_every_length_around_a_block_and_a_buffer_come_back_whole() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = SqliteStore::open(dir.path()).unwrap();
    let lengths = [
        0,
        1,
        4095,
        4096,
        4097,
        (1 << 20) - 1,
        1 << 20,
        (1 << 20) + 1,
        7,
    ];
    let documents = lengths.map(|length| (0..length).map(|i| (i % 251) as u8).collect::<Vec<u8>>());
    let ids = documents
        .clone()
        .map(|bytes| store.keep(&Payload::new(bytes)).unwrap());
    assert_eq!(
        content(&store.payload(ids[8]).unwrap().unwrap()),
        documents[8]
    );
    store.commit(true).unwrap();
    drop(store);
    let mut store = SqliteStore::open(dir.path()).unwrap();
    assert!(ids.map(|id| content(&store.payload(id).unwrap().unwrap())) == documents);
}

#[tokio::test]
async fn copied_and_borrowed_documents_come_back_whole_in_any_order() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = SqliteStore::open(dir.path()).unwrap();
    let spool = Spool::open(&dir.path().join("spool")).unwrap();
    let lengths = [
        5,
        65_536,
        125_000,
        65_535,
        1,
        1 << 20,
        65_537,
        3 << 20,
        70_001,
    ];
    let mut kept = Vec::new();
    for (length, seed) in lengths.repeat(2).into_iter().zip(0..) {
        let bytes: Vec<u8> = (seed..seed + length).map(|i| (i % 251) as u8).collect();
        let mut writer = spool.writer(length, true);
        for piece in bytes.chunks(300_000) {
            writer.buffer.extend(piece);
            writer.spill().await.unwrap();
        }
        let payload = writer.finish().await.unwrap();
        kept.push((store.keep(&payload).unwrap(), bytes));
    }
    store.commit(true).unwrap();
    drop(store);
    let mut store = SqliteStore::open(dir.path()).unwrap();
    for (id, bytes) in kept {
        assert!(content(&store.payload(id).unwrap().unwrap()) == bytes);
    }
}

/// The program's allocator, under which the test above has documents that can be borrowed.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[test]
fn a_document_that_cannot_be_read_is_kept_as_a_damaged_one() {
    use crate::spool::{CHUNK_BYTES, FilePayload, SharedFile};

    let dir = tempfile::tempdir().unwrap();
    let mut store = SqliteStore::open(dir.path()).unwrap();
    let [small, large] = [5000, CHUNK_BYTES as u64 + 1].map(|length| {
        let file = SharedFile::new(dir.path().join("gone"), false);
        let gone = FilePayload {
            file,
            offset: 0,
            length,
            spooled: true,
        };
        store.keep(&Payload::new(gone)).unwrap()
    });
    let next = store.keep(&Payload::new(b"next".to_vec())).unwrap();
    store.commit(true).unwrap();
    let [small, large, next] = [small, large, next].map(|id| store.payload(id).unwrap().unwrap());
    assert_eq!(
        (content(&small), content(&next)),
        (vec![0; 5000], b"next".to_vec())
    );
    assert!(large.read(0, large.length(), &mut |_| Ok(())).is_err());
}

#[test]
fn the_version_that_shuts_the_first_release_out_comes_with_its_commit() {
    let dir = tempfile::tempdir().unwrap();
    let data = dir.path().join("data");
    for (commits, expected) in [(false, 1), (true, 2)] {
        let mut store = SqliteStore::open(&data).unwrap();
        store.exclude_first_release().unwrap();
        if commits {
            store.commit(true).unwrap();
        }
        drop(store);
        let db = &SqliteStore::open(&data).unwrap().db;
        let version = db.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0));
        assert_eq!(version.unwrap(), expected);
    }
}
