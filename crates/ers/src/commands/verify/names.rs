//! The names under which files go to the node.

use std::{collections::HashSet, path::Component};

use ers_core::{Envelope, spelling::CanonicalName};
use ers_node::Upload;
use indicatif::ProgressBar;

use crate::{
    Result,
    files::{Input, is_standard},
    selection::Tree,
};

/// The names and lengths under one signature.
pub(super) struct Names {
    signed: HashSet<CanonicalName>,
    with_backslash: HashSet<CanonicalName>,
    lengths: HashSet<u64>,
}

impl Names {
    pub(super) fn new(envelope: &Envelope) -> Self {
        let documents = envelope.header.documents.iter();
        let names = documents.clone().map(|document| &document.name);
        Self {
            signed: names.clone().map(CanonicalName::new).collect(),
            with_backslash: (names.filter(|name| name.contains(&b'\\')))
                .map(CanonicalName::new)
                .collect(),
            lengths: documents.map(|document| document.length).collect(),
        }
    }

    /// A file that was named by its path. It bears the signed name in which that path ends, so
    /// that `dist/linux/app` cannot pass with the content of `win/app`.
    pub(super) fn upload(&self, input: &Input, bar: &ProgressBar) -> Result<Upload> {
        let upload = input.upload(bar)?;
        if is_standard(&input.path) {
            return Ok(upload.without_name());
        }
        let typed = input.path.as_os_str().as_encoded_bytes();
        let typed = typed.strip_prefix(b"./").unwrap_or(typed);
        let whole = std::path::absolute(&input.path).unwrap_or_default();
        let mut parts = Vec::new();
        for part in whole.components() {
            match part {
                Component::Normal(part) => parts.push(part.as_encoded_bytes()),
                _ => drop(parts.pop()),
            }
        }
        let endings = (0..parts.len()).map(|first| parts[first..].join(&b'/'));
        let mut names = [typed.to_vec()].into_iter().chain(endings);
        Ok(
            match names.find(|name| self.signed.contains(&CanonicalName::new(name))) {
                Some(name) => upload.with_name(name),
                None => upload,
            },
        )
    }

    /// Everything in a tree. What cannot be a signed document goes as a stand-in of a length that
    /// none has. So the verdict and its list are the node's alone, and nothing large is read in vain.
    pub(super) fn upload_tree(&self, tree: &Tree, bar: &ProgressBar) -> Result<Vec<Upload>> {
        let unsigned_length = (0..).find(|length| !self.lengths.contains(length));
        let filler = bytes::Bytes::from(vec![0; unsigned_length.unwrap_or_default() as usize]);
        let stand_in = |name: &[u8]| Upload::bytes(name, filler.clone());
        let longest = self.lengths.iter().copied().max();
        let file = |input: &Input| {
            // On this system a backslash is part of a file's name, and never stands for a directory.
            let flattened = input.name().contains(&b'\\')
                && !self
                    .with_backslash
                    .contains(&CanonicalName::new(input.name()));
            match flattened || input.length > longest {
                true => Ok(stand_in(input.name())),
                false => input.upload(bar),
            }
        };
        let specials = tree
            .specials
            .iter()
            .map(|special| Ok(stand_in(&special.name)));
        tree.files.iter().map(file).chain(specials).collect()
    }
}
