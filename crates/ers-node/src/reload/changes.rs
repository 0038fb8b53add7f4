//! What differs between two readings of a node's files, in words.

use std::collections::{BTreeMap, BTreeSet};

use ers_core::{Roster, text::Escaped};
use serde_json::Value;

use crate::ConfigFile;

/// The settings that a node takes only when it starts. A reload puts all others into force.
const AT_START: [&str; 5] = [
    "data",
    "entropy",
    "api.listen",
    "api.token_file",
    "api.hosts",
];

/// These are compared by what they name, since a file can change while its path stays.
const BY_CONTENT: [&str; 6] = [
    "certificate",
    "private_key",
    "previous",
    "api.certificate",
    "api.private_key",
    "keys",
];

/// The changed settings that a reload puts into force.
pub(super) fn in_force(old: &ConfigFile, new: &ConfigFile) -> Vec<String> {
    settings(old, new, |key| !AT_START.contains(&key))
}

/// The changed settings that wait for a restart.
pub(super) fn at_start(old: &ConfigFile, new: &ConfigFile) -> Vec<String> {
    settings(old, new, |key| AT_START.contains(&key))
}

fn settings(old: &ConfigFile, new: &ConfigFile, wanted: impl Fn(&str) -> bool) -> Vec<String> {
    let [old, new] = [old, new].map(|file| {
        let mut leaves = BTreeMap::new();
        flatten("", serde_json::json!(file), &mut leaves);
        leaves
    });
    let keys: BTreeSet<_> = old.keys().chain(new.keys()).collect();
    let changed = keys
        .into_iter()
        .filter(|key| wanted(key) && old.get(*key) != new.get(*key));
    let sentence = |key: &String| {
        let [was, is] = [&old, &new].map(|side| side.get(key).map_or("unset", String::as_str));
        Escaped::new(&format!("{key}: {is} (was {was})")).to_string()
    };
    changed.map(sentence).collect()
}

/// Collects each value that is set, under its dotted key.
fn flatten(key: &str, value: Value, leaves: &mut BTreeMap<String, String>) {
    match value {
        _ if BY_CONTENT.contains(&key) => {}
        Value::Null => {}
        Value::Object(table) => {
            let dot = if key.is_empty() { "" } else { "." };
            for (name, value) in table {
                flatten(&format!("{key}{dot}{name}"), value, leaves);
            }
        }
        Value::String(text) => _ = leaves.insert(key.to_owned(), text),
        value => _ = leaves.insert(key.to_owned(), value.to_string()),
    }
}

/// The changed addresses and pins of two rosters with the same members.
pub(super) fn entries(old: &Roster, new: &Roster) -> Vec<String> {
    let mut changes = Vec::new();
    for (old, new) in old.members().iter().zip(new.members()) {
        let name = &new.name;
        if old.address != new.address {
            let (was, is) = (&old.address, &new.address);
            changes.push(format!("the address of {name}: {is} (was {was})"));
        }
        if old.certificate != new.certificate {
            changes.push(format!("the certificate of {name}: {}", new.certificate));
        }
    }
    changes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_setting_is_named_once_with_both_values() {
        let old = ConfigFile::new("p0".parse().unwrap(), Default::default());
        let mut new = old.clone();
        assert!(in_force(&old, &new).is_empty() && at_start(&old, &new).is_empty());
        (new.archive, new.limits.reserve_bits) = (false, Some(64));
        (new.data, new.certificate) = ("else\x1bwhere".into(), "other.crt".into());
        new.api.listen.set_port(9);
        assert_eq!(
            in_force(&old, &new),
            [
                "archive: false (was true)",
                "limits.reserve_bits: 64 (was unset)"
            ]
        );
        assert_eq!(
            at_start(&old, &new),
            [
                "api.listen: 127.0.0.1:9 (was 127.0.0.1:7401)",
                "data: else\\u{1b}where (was data)"
            ]
        );
    }
}
