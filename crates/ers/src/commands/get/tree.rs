//! `ers get -r`: all documents of a signature, under their signed names.

use std::{io::Write, path::Path};

use bytes::Bytes;
use ers_core::{Envelope, text::Escaped};
use ers_node::{
    Client, Error, ErrorCode, Upload,
    api::{LedgerEntry, Verdict, VerifyOptions},
    file_name::harmless,
};

use super::{
    Args, damaged,
    target::{Inside, Target},
};
use crate::{
    Result,
    files::{is_standard, shown},
    output::Output,
    units::counted,
    usage, verdict,
};

pub(super) async fn fetch(
    client: &Client,
    (entry, envelope): (&LedgerEntry, &Envelope),
    args: &Args,
    out: &Output,
) -> Result<()> {
    let documents = &envelope.header.documents;
    let names = Inside::check_all(documents.iter().map(|document| &document.name[..]))?;
    let path = args
        .output
        .clone()
        .unwrap_or_else(|| default_name(&args.signature).into());
    if is_standard(&path) {
        return Err(usage(
            "a tree cannot go to standard output",
            "name a directory with -o",
        ));
    }
    let target = Target::create(&path, args.output.is_some())?;
    download(client, envelope, &names, &target, out).await?;

    // What was written goes back to the node, so that no damage on the way passes for what was signed.
    if entry.verdict == Verdict::Valid {
        let mut options = VerifyOptions::new(envelope.header.slot.signer.clone());
        options.exact = true;
        let written = (documents.iter().zip(&names)).map(|(document, &name)| {
            Upload::file(target.staged(name)).with_name(&document.name[..])
        });
        let _spinner = out.progress(None, "checking");
        if client
            .verify(&options, envelope, written.collect())
            .await?
            .verdict
            != Verdict::Valid
        {
            return Err(damaged());
        }
    }
    target.finish()?;

    let bytes = envelope.header.payload_bytes();
    out.json(&serde_json::json!({
        "directory": path.to_string_lossy(),
        "bytes": bytes,
        "verdict": entry.verdict,
        "info": entry.info,
        "signature": entry.signature,
        "warning": entry.warning,
    }));
    out.line(format_args!(
        "Wrote {} with {} to {} ({}, signer {})",
        counted(documents.len() as u64, "file"),
        counted(bytes, "byte"),
        shown(&path),
        verdict::coloured(entry.verdict),
        entry.info.signer,
    ));
    if let Some(warning) = &entry.warning {
        out.warn(Escaped::new(warning));
    }
    Ok(())
}

/// `dist` for `dist.ers`. The signer may have chosen that name too.
fn default_name(signature: &Path) -> String {
    let name = signature.as_os_str().as_encoded_bytes();
    harmless(name.strip_suffix(b".ers").unwrap_or(name))
}

async fn download(
    client: &Client,
    envelope: &Envelope,
    names: &[Inside<'_>],
    target: &Target,
    out: &Output,
) -> Result<()> {
    let header = &envelope.header;
    let (mut download, mut piece) = (client.documents(&header.slot).await?, Bytes::new());
    let bar = out.progress(Some(header.payload_bytes()), "fetching");
    let cut_short = || {
        let message = "the node sent fewer bytes than were signed";
        Error::new(ErrorCode::Unavailable, message, "try again")
    };
    for (document, &name) in header.documents.iter().zip(names) {
        let (mut file, mut left) = (target.file(name)?, document.length);
        while left > 0 {
            if piece.is_empty() {
                piece = download.next().await?.ok_or_else(cut_short)?;
            }
            let own = piece.split_to(left.min(piece.len() as u64) as usize);
            file.write_all(&own)
                .map_err(|error| target.failure(name, &error))?;
            left -= own.len() as u64;
            bar.inc(own.len() as u64);
        }
    }
    Ok(())
}
