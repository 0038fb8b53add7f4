//! A document and its signature, given in each other's place.

use std::path::{Path, PathBuf};

use ers_node::Error;

use crate::{
    Result,
    files::{as_signature, shown, signature_beside},
    usage,
};

/// The error for a `signature` that is none, with a hint if one of the `documents` is.
pub(super) fn explain(mut error: Error, signature: &Path, documents: &[PathBuf]) -> Error {
    const LOOKED_AT: usize = 16;
    let mut candidates = documents.iter().take(LOOKED_AT);
    if signature.exists()
        && let Some(real) = candidates.find(|path| as_signature(path).is_some())
    {
        error.hint = format!(
            "they are in the wrong order: {}",
            right_order(signature, real)
        );
    }
    error
}

/// Refuses two files of which one is a signature and has none of its own. Other tools take a
/// signature that way, before or after its document.
pub(super) fn check_pair(paths: &[PathBuf]) -> Result<()> {
    let [first, second] = paths else {
        return Ok(());
    };
    for (signature, document) in [(first, second), (second, first)] {
        if !signature_beside(signature).exists()
            && as_signature(signature).is_some()
            && as_signature(document).is_none()
        {
            return Err(usage(
                format_args!(
                    "{} is a signature, and was given as a document",
                    shown(signature)
                ),
                format_args!("the order is {}", right_order(document, signature)),
            ));
        }
    }
    Ok(())
}

fn right_order(document: &Path, signature: &Path) -> String {
    let recursive = if document.is_dir() { "-r " } else { "" };
    format!(
        "`ers verify {recursive}{} -s {}`",
        shown(document),
        shown(signature)
    )
}
