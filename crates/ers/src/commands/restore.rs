//! `ers restore`.

use std::path::PathBuf;

use ers_node::offline;

use crate::{Result, cli::Context, files::shown, output::Exit, units::counted};

/// The node must be stopped. Every slot that the backup holds undecided is voided, since its key
/// may have become public. The store that was in place is moved aside, not deleted, and its
/// idempotency keys are carried over.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The directory that `ers backup` wrote
    dir: PathBuf,
}

pub(crate) fn run(Args { dir }: Args, context: &Context) -> Result<Exit> {
    let (out, config) = (&context.out, context.config()?);
    let bar = out.progress(None, "restoring");
    let restored = offline::restore(&config, &dir)?;
    bar.finish_and_clear();
    let displaced = restored.displaced.as_deref();
    out.json(&serde_json::json!({
        "voided": restored.voided,
        "displaced": displaced.map(|path| path.to_string_lossy()),
        "idempotency_keys_carried": restored.idempotency_keys_carried,
        "idempotency_keys_complete": restored.idempotency_keys_complete,
    }));
    out.line(format_args!(
        "Restored {} and voided {}.",
        shown(&dir),
        counted(restored.voided, "undecided slot")
    ));
    if let Some(path) = displaced {
        out.line(format_args!(
            "The store that was in place is now {}. Never start a node on it.",
            shown(path)
        ));
    }
    if restored.idempotency_keys_carried > 0 {
        out.line(format_args!(
            "Carried {} over from it.",
            counted(restored.idempotency_keys_carried, "idempotency key")
        ));
    }
    if !restored.idempotency_keys_complete {
        out.warn(
            "idempotency keys used since the backup may be lost, so a repeated request can be \
             signed again; look for it in another member's `ers log` first",
        );
    }
    Ok(Exit::Success)
}
