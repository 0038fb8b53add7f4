//! The index of an export: entries of the ledger, and the files that stand for them.

use std::collections::HashSet;

use ers_core::{Name, spelling::CanonicalName};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::LedgerEntry;
use crate::file_name::harmless;

/// One page of an export's index.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Export {
    /// The version of the index's format, which is 1.
    pub version: u32,
    /// The member whose ledger this is.
    #[schema(value_type = String)]
    pub exported_by: Name,
    /// When, by that member's clock.
    #[schema(format = DateTime)]
    pub exported: String,
    /// What an export is worth to someone who is no member. Pass it on with the entries.
    pub notice: String,
    /// The entries, oldest first. A page may have none, and still not be the last.
    pub entries: Vec<ExportedEntry>,
    /// The next page's `after`. Null at the end.
    pub next: Option<u64>,
}

/// An entry of the ledger, and where its files go. The paths are relative, are made of harmless
/// characters, and differ from all others in the export.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct ExportedEntry {
    /// The entry.
    #[serde(flatten)]
    pub entry: LedgerEntry,
    /// The path for the text in `signature`.
    pub signature_file: String,
    /// The path for each document, in their signed order. Empty if the node does not keep them.
    pub files: Vec<String>,
}

impl From<LedgerEntry> for ExportedEntry {
    fn from(entry: LedgerEntry) -> Self {
        let dir = format!("{:06}-{}", entry.sequence, entry.verdict);
        let documents = entry.info.documents.iter().filter(|_| entry.archived);
        let names = file_names(&Vec::from_iter(documents.map(|d| d.name.as_str())));
        let path = |(index, name)| format!("{dir}/{index}/{name}");
        Self {
            signature_file: format!("{dir}/signature.ers"),
            files: names.into_iter().enumerate().map(path).collect(),
            entry,
        }
    }
}

/// A file that bears a signed name must be that document, so none gets the name of another.
fn file_names(signed: &[&str]) -> Vec<String> {
    let taken: HashSet<&str> = signed.iter().copied().collect();
    let alike: HashSet<_> = signed.iter().map(CanonicalName::new).collect();
    let is_another = |name: &str, own: &str| {
        let canonical = CanonicalName::new(name);
        taken.contains(name) || canonical != CanonicalName::new(own) && alike.contains(&canonical)
    };
    let mut spares = (0..).map(|number| format!("document-{number}"));
    let spare = spares.find(|name| !alike.contains(&CanonicalName::new(name)));
    let name = |own: &&str| match harmless(own.as_bytes()) {
        name if name != *own && is_another(&name, own) => spare.clone().unwrap_or_default(),
        name => name,
    };
    signed.iter().map(name).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_file_gets_the_signed_name_of_another_document() {
        assert_eq!(
            file_names(&["a", "../a", "a", "document-0", "", "/etc/b", ".."]),
            [
                "a",
                "document-1",
                "a",
                "document-0",
                "document",
                "b",
                "document"
            ]
        );
        assert_eq!(file_names(&["e\u{301}", "x/é"]), ["é", "document-0"]);
    }
}
