//! The known-answer files on every backend, through the reader of the `tag` example.

#[path = "../examples/known_answers/mod.rs"]
mod known_answers;

use std::{env, fs};

use ers_hash::Backend;
use serde_json::{Value, json};

/// Also checks the file that `ERS_POLY1305_VECTORS` names, whose licence keeps it out of the tree.
#[test]
fn every_backend_gives_the_known_answers() {
    let mut files = vec![include_str!("data/hashes.jsonl").to_owned()];
    if let Some(path) = env::var_os("ERS_POLY1305_VECTORS") {
        files.push(fs::read_to_string(path).expect("ERS_POLY1305_VECTORS names a readable file"));
    }
    assert!(files.iter().all(|file| file.lines().count() > 0));
    for backend in Backend::available() {
        backend.force();
        assert_eq!(Backend::active(), backend);
        for line in files.iter().flat_map(|file| file.lines()) {
            let answer: Value = serde_json::from_str(line).unwrap();
            assert_eq!(
                known_answers::tag(line).unwrap(),
                answer["tag"],
                "{backend}: {line}"
            );
        }
    }
}

#[test]
fn a_bad_line_is_explained() {
    let asu =
        json!({"family": "asu", "b": 4, "sigma": 4, "k1": "ff", "k2": "1", "k3": "f", "length": 3});
    let axu = json!({"family": "axu", "b": 3, "p": "3", "state": "1", "length": 3});
    let poly1305 = json!({"family": "poly1305", "key": "00".repeat(32), "message": ""});
    let cases = [
        (&asu, "family", json!("md5\n"), r#"no family "md5\n""#),
        (&asu, "b", json!(0), "at least 1 bit"),
        (&asu, "b", json!("4"), "whole number"),
        (&asu, "sigma", json!(125), "at most 128"),
        (&asu, "modulus", json!("11d"), "must be 11b"),
        (&asu, "k1", json!("100"), "at most 8 bits"),
        (&asu, "k2", json!("0x1"), "without 0x"),
        (&asu, "k3", json!(1), "string in quotes"),
        (&asu, "length", json!(-1), "whole number"),
        (&asu, "length", json!(u64::MAX), "whole number"),
        (&axu, "b", json!(0), "from 1 to 128"),
        (&axu, "p", json!("1"), "reducible"),
        (&axu, "p", json!("b"), "does not fit in 3 bits"),
        (&axu, "state", json!("0"), "state is zero"),
        (&poly1305, "key", json!("00"), "32 bytes, not 1"),
        (&poly1305, "message", json!("abc"), "two hexadecimal digits"),
    ];
    for (good, name, value, expected) in cases {
        assert!(known_answers::tag(&good.to_string()).is_ok());
        let mut bad = good.clone();
        bad[name] = value;
        let error = known_answers::tag(&bad.to_string()).unwrap_err();
        assert!(error.contains(expected), "{bad}: {error}");
    }
    for (line, expected) in [
        ("{", "JSON object"),
        ("[]", "JSON object"),
        ("{}", "missing"),
    ] {
        assert!(known_answers::tag(line).unwrap_err().contains(expected));
    }
}
