//! `ers get`.

mod target;
mod tree;

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

use ers_core::{Document, Envelope, SlotName, spelling, text::Escaped};
use ers_node::{
    Client, Error, ErrorCode, Upload,
    api::{LedgerEntry, Verdict, VerifyOptions},
    file_name::harmless,
};
use tokio::io::AsyncWriteExt;

pub(super) use self::target::Inside;
use crate::{
    Result,
    cli::Context,
    files::{Input, Sink, from_node, is_standard, read_signature, shown, signature_beside},
    output::{Exit, Output},
    runtime::{Threads, interruptible},
    units::counted,
    usage, verdict,
};

/// Without -o, the file lands in the working directory under a harmless form of the name that the
/// signer gave it, and never replaces one. A tree lands in a new directory, named after the signature.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// A signature file, or a slot as `ers log` shows it
    #[arg(value_name = "SIG|SLOT")]
    signature: PathBuf,
    /// The document of this name, if the signature covers several
    #[arg(long, group = "part")]
    name: Option<OsString>,
    /// The document at this place, counted from 0
    #[arg(long, value_name = "N", group = "part")]
    index: Option<usize>,
    /// Fetch every document, under its signed path, into a new or empty directory
    #[arg(short, long, group = "part", conflicts_with = "force")]
    recursive: bool,
    /// Fetch the signature file instead of a document
    #[arg(long, group = "part")]
    signature_only: bool,
    /// Where to write, or - for standard output; with -r, the directory
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace the file that -o names if it exists
    #[arg(short, long, requires = "output")]
    force: bool,
    /// Fetch a document whose verdict is not valid; the exit status is then the verdict's
    #[arg(long, conflicts_with = "signature_only")]
    any_verdict: bool,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let out = &context.out;
    if out.is_json() && !args.signature_only && args.output.as_deref().is_some_and(is_standard) {
        return Err(usage(
            "a document and JSON cannot share standard output",
            "name a file with -o, or leave out --json",
        ));
    }
    let (slot, file) = identify(&args.signature)?;
    let client = context.client()?;
    interruptible(Threads::One, async {
        let entry = client.entry(&slot).await?;
        let envelope = from_node(&entry.signature)?;
        if file.as_ref().is_some_and(|(_, given)| *given != envelope) {
            return Err(other_signature(&slot));
        }
        let documents = &envelope.header.documents;
        let index = match args.signature_only || args.recursive {
            true => None,
            false => Some(choose(documents, &args)?),
        };
        let doubtful = !args.signature_only && entry.verdict != Verdict::Valid;
        if doubtful && !args.any_verdict {
            return Err(usage(
                format_args!(
                    "the verdict is {}, so nothing vouches for the document",
                    entry.verdict
                ),
                "--any-verdict fetches it all the same",
            ));
        }
        if args.recursive {
            tree::fetch(&client, (&entry, &envelope), &args, out).await?;
            return Ok(conclude(out, &entry, doubtful));
        }
        let path = args.output.clone().unwrap_or_else(|| match index {
            Some(index) => harmless(&documents[index].name).into(),
            None => signature_beside(harmless(documents.first().map_or(&[], |d| &d.name)).as_ref()),
        });
        let inputs: Vec<Input> = file.into_iter().map(|(input, _)| input).collect();
        let mut sink = Sink::open(&path, &inputs, args.force, out).map_err(|mut error| {
            if args.output.is_none() {
                error.hint = "name the output with -o".to_owned();
            }
            error
        })?;
        match index {
            Some(index) => download(&client, &entry, &envelope, index, &mut sink, out).await?,
            None => sink.write(entry.signature.as_bytes())?,
        }
        sink.finish()?;

        report(out, &entry, index, &path);
        Ok(conclude(out, &entry, doubtful))
    })
}

fn conclude(out: &Output, entry: &LedgerEntry, doubtful: bool) -> Exit {
    if let Some(witnesses) = entry.witnesses.in_words() {
        out.line(witnesses);
    }
    if !doubtful {
        return Exit::Success;
    }
    out.warn(format_args!(
        "the verdict is {}, so nothing vouches for this document",
        entry.verdict
    ));
    verdict::exit(entry.verdict)
}

pub(super) fn other_signature(slot: &SlotName) -> Error {
    Error::new(
        ErrorCode::BadSignature,
        format_args!("the ledger has another signature for the slot {slot}"),
        "do not trust this signature file; name the slot to get what the ledger has",
    )
}

/// The slot that an argument stands for, with the signature file if it names one.
pub(super) fn identify(argument: &Path) -> Result<(SlotName, Option<(Input, Envelope)>)> {
    if let Some(slot) = argument.to_str().and_then(|text| text.parse().ok()) {
        return Ok((slot, None));
    }
    let input = Input::check(argument).map_err(|mut error| {
        error.hint = "name a signature file, or a slot from `ers log`".to_owned();
        error
    })?;
    let envelope = read_signature(argument)?;
    Ok((envelope.header.slot.clone(), Some((input, envelope))))
}

fn choose(documents: &[Document], args: &Args) -> Result<usize> {
    let names = documents.iter().map(|document| &document.name[..]);
    let named = (args.name.as_ref()).map(|name| spelling::select(names, name.as_encoded_bytes()));
    let wanted = |&index: &usize| {
        args.index.is_none_or(|wanted| wanted == index)
            && named.as_ref().is_none_or(|places| places.contains(&index))
    };
    let cause = match (0..documents.len()).filter(wanted).collect::<Vec<_>>()[..] {
        [only] => return Ok(only),
        [] => "the signature covers no such document".to_owned(),
        [..] if args.name.is_some() => "several documents have that name".to_owned(),
        [..] => format!("the signature covers {} documents", documents.len()),
    };
    let mut choices: Vec<_> = (documents.iter().enumerate().take(10))
        .map(|(index, document)| format!("{index} is {}", Escaped::short(&document.name)))
        .collect();
    choices.extend((documents.len() > choices.len()).then(|| "...".to_owned()));
    Err(usage(
        cause,
        format_args!(
            "fetch all with -r, or choose with --name or --index: {}",
            choices.join(", ")
        ),
    ))
}

/// Copies a document. A valid one goes back to the node as it comes, to be compared with the
/// ledger, so that damage to the node's disk cannot pass for what was signed.
async fn download(
    client: &Client,
    entry: &LedgerEntry,
    envelope: &Envelope,
    index: usize,
    sink: &mut Sink<'_>,
    out: &Output,
) -> Result<()> {
    let slot = &envelope.header.slot;
    let mut download = client.document(slot, index).await?;
    let bar = out.progress(Some(envelope.header.documents[index].length), "fetching");
    let (mut tee, copy) = tokio::io::duplex(1 << 20);
    let write = async move {
        while let Some(piece) = download.next().await?
            && !out.is_closed()
        {
            sink.write(&piece)?;
            bar.inc(piece.len() as u64);
            // If nobody reads, there is no check, or it reports its own failure.
            _ = tee.write_all(&piece).await;
        }
        Ok(())
    };
    let check = async move {
        if entry.verdict != Verdict::Valid {
            drop(copy);
            return Ok(true);
        }
        let (options, upload) = (
            VerifyOptions::new(slot.signer.clone()),
            Upload::reader(&envelope.header.documents[index].name[..], copy),
        );
        let outcome = client.verify(&options, envelope, vec![upload]).await;
        outcome.map(|outcome| outcome.verdict == Verdict::Valid)
    };
    let ((), intact) = tokio::try_join!(write, check)?;
    if intact || out.is_closed() {
        return Ok(());
    }
    Err(damaged())
}

fn damaged() -> Error {
    Error::new(
        ErrorCode::Store,
        "the node's copy of the document is damaged: it does not match the ledger",
        "get it from another member, and check this node's disk",
    )
}

fn report(out: &Output, entry: &LedgerEntry, index: Option<usize>, path: &Path) {
    let (info, file) = (&entry.info, Some(path).filter(|path| !is_standard(path)));
    let document = index.and_then(|index| info.documents.get(index));
    out.json(&serde_json::json!({
        "file": file.map(Path::to_string_lossy),
        "index": index,
        "document": document,
        "verdict": entry.verdict,
        "info": info,
        "signature": entry.signature,
        "warning": entry.warning,
    }));
    if let Some(path) = file {
        let what = document.map_or("the signature".to_owned(), |d| counted(d.length, "byte"));
        out.line(format_args!(
            "Wrote {what} to {} ({}, signer {})",
            shown(path),
            verdict::coloured(entry.verdict),
            info.signer,
        ));
    }
    if let Some(warning) = &entry.warning {
        out.warn(Escaped::new(warning));
    }
}
