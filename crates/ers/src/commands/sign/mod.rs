//! `ers sign`.

mod each;
mod replacement;

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
    time::Instant,
};

use ers_core::{Document, Name, Refusal, RosterVersion, Unfit, text::Escaped};
use ers_node::{
    Client, Config, Error,
    api::{DEFAULT_TIMEOUT_SECONDS, Outcome, SignOptions, SignatureInfo, Signed},
};
use serde::Serialize;

use self::replacement::Replacement;
use super::get::Inside;
use crate::{
    Result,
    cli::Context,
    files::{Input, Sink, as_signature, from_node, is_standard, shown, signature_beside},
    output::{Exit, Output},
    runtime::{Threads, interruptible},
    selection::{Links, Selection, Tree, signature_of_tree},
    units::{counted, grouped, parse_seconds},
    usage, verdict,
};

/// Several files share one signature, unless --each gives each its own.
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    selection: Selection,
    /// Give each file a signature of its own, FILE.ers; with --send they share slots
    #[arg(long, conflicts_with_all = ["output", "recursive"])]
    each: bool,
    /// The member that is to present the signature to the others [default with --send: one that is up]
    #[arg(long, value_name = "MEMBER", required_unless_present = "send")]
    to: Option<Name>,
    /// The signature file, or - for standard output [default: FILE.ers or DIR.ers]
    #[arg(short, long, value_name = "SIG")]
    output: Option<PathBuf>,
    /// Also deliver the files to the presenter, and wait for the verdict
    #[arg(long)]
    send: bool,
    /// With --send, take a slot of its own, so that the signature can also be presented by hand
    #[arg(long)]
    no_share: bool,
    /// A comment to sign with the files, which `verify` shows
    #[arg(long, value_name = "TEXT")]
    comment: Option<String>,
    /// How long to wait for key and for the verdict
    #[arg(long, value_name = "DURATION", default_value_t = DEFAULT_TIMEOUT_SECONDS, value_parser = parse_seconds)]
    timeout: f64,
    /// Replace the signature file if it exists
    #[arg(short, long)]
    force: bool,
    /// Makes a repeated command give the same signature, without spending key again
    #[arg(long, value_name = "KEY")]
    idempotency_key: Option<String>,
}

#[derive(Serialize)]
struct Report<'a> {
    signature_file: Option<String>,
    signature: &'a str,
    #[serde(flatten)]
    info: &'a SignatureInfo,
    #[serde(flatten)]
    outcome: Option<&'a Outcome>,
    #[serde(skip_serializing_if = "Option::is_none")]
    warning: Option<&'a str>,
}

impl<'a> Report<'a> {
    fn new(file: Option<&Path>, signed: &'a Signed, outcome: Option<&'a Outcome>) -> Self {
        Self {
            signature_file: file.map(|path| path.to_string_lossy().into_owned()),
            signature: &signed.signature,
            info: &signed.info,
            outcome,
            warning: signed.warning.as_deref().filter(|_| outcome.is_none()),
        }
    }
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    if args.each {
        return each::run(&args, context);
    }
    let replacement = Replacement::new();
    let (inputs, path) = match args.selection.root()? {
        Some((root, links)) => from_tree(root, links, &args, &context.out)?,
        None => from_files(&args, &context.out)?,
    };
    let config = context.config()?;
    check_request(&config, &args, &inputs)?;
    replacement.check(&path, &inputs)?;
    interruptible(Threads::One, async {
        let (client, out) = (Client::new(&config)?, &context.out);
        let sink = Sink::open(&path, &inputs, args.force, out)?;
        let (started, signed) = (
            Instant::now(),
            sign(&client, &options(&config, &args), &inputs, out).await?,
        );
        let (info, file) = (&signed.info, Some(&*path).filter(|path| !is_standard(path)));
        // Under `xargs -P` another part of the list may have been signed meanwhile.
        let loss = replacement.check(&path, &inputs)?;
        // The signature is saved before the wait for its verdict, which may be cut short.
        save(&signed, sink, out)?;
        loss.iter().for_each(|loss| out.warn(loss));
        if let Some(path) = file {
            let files = counted(inputs.len() as u64, "file");
            out.line(format_args!(
                "Signed {files} with {} bits: {}",
                info.signature_bits,
                shown(path)
            ));
        }

        let (mut outcome, mut exit) = (None, Exit::Success);
        if args.send {
            let left = (args.timeout - started.elapsed().as_secs_f64()).max(args.timeout / 2.0);
            let spinner = out.progress(None, "waiting for the verdict");
            let awaited = await_verdict(&client, &signed, left).await;
            spinner.finish_and_clear();
            exit = verdict::show(out, outcome.insert(awaited?));
        } else {
            out.line(format_args!(
                "{} can present it until {}",
                info.presenter,
                Escaped::new(&info.expires)
            ));
            signed
                .warning
                .iter()
                .for_each(|warning| out.warn(Escaped::new(warning)));
        }
        out.json(&Report::new(file, &signed, outcome.as_ref()));
        Ok(exit)
    })
}

/// The files that were named or listed, and where their signature goes.
fn from_files(args: &Args, out: &Output) -> Result<(Vec<Input>, PathBuf)> {
    let inputs = args.selection.inputs()?;
    let path = match (&args.output, &inputs[..]) {
        (Some(path), _) => path.clone(),
        (None, [only]) if only.length.is_none() || is_standard(&only.path) => "-".into(),
        (None, [only]) => signature_beside(&only.path),
        (None, _) => {
            return Err(usage(
                "several files share one signature, which needs a name",
                "name it with -o SIG, or give each its own with --each",
            ));
        }
    };
    let mut names = HashSet::new();
    if let Some(twin) = inputs.iter().find(|input| !names.insert(input.name())) {
        out.warn(format_args!(
            "several files are signed as {}, so each can pass for the other; -r signs them under their paths",
            Escaped::new(twin.name())
        ));
    }
    Ok((inputs, path))
}

/// The same for a tree, of which an old signature at that place is no part.
fn from_tree(
    root: &Path,
    links: Links,
    args: &Args,
    out: &Output,
) -> Result<(Vec<Input>, PathBuf)> {
    let path = (args.output.clone().or_else(|| signature_of_tree(root))).ok_or_else(|| {
        usage(
            format_args!("the signature's name does not follow from {}", shown(root)),
            "name it with -o SIG",
        )
    })?;
    let tree = Tree::read(root, links, as_signature(&path).map(|_| &*path))?;
    let others = |count: usize| match count {
        1 => String::new(),
        _ => format!(" (and {} more)", grouped(count as u64 - 1)),
    };
    if let Some(first) = tree.specials.first() {
        return Err(usage(
            format_args!(
                "only files can be signed, and {} is {}{}",
                shown(&first.path),
                first.kind,
                others(tree.specials.len())
            ),
            match first.is_link() {
                true => "--follow-links signs what a link points to; or move it out of the tree",
                false => "move it out of the tree",
            },
        ));
    }
    if tree.files.is_empty() {
        return Err(usage(
            format_args!("{} holds no file", shown(root)),
            "a signature covers at least one file, and directories alone are not signed",
        ));
    }
    if let Some(first) = tree.empty_directories.first() {
        out.warn(format_args!(
            "empty directories are not signed: {}{}",
            shown(first),
            others(tree.empty_directories.len())
        ));
    }
    if let Err(unfit) = Inside::check_all(tree.files.iter().map(Input::name)) {
        out.warn(format_args!(
            "`ers get -r` will refuse this tree: {}",
            unfit.message
        ));
    }
    Ok((tree.files, path))
}

/// What the node would refuse only after a long upload.
fn check_request(config: &Config, args: &Args, inputs: &[Input]) -> Result<()> {
    args.to.as_ref().map(|to| config.member(to)).transpose()?;
    let documents: Vec<_> = inputs
        .iter()
        .map(|input| Document {
            name: input.name().to_vec(),
            length: input.length.unwrap_or(0),
        })
        .collect();
    let comment = args.comment.as_deref().unwrap_or_default();
    config.roster().admit(&documents, comment).map_err(|unfit| {
        let too_many = unfit == Unfit::DocumentCount;
        let mut error = Error::from(Refusal::from(unfit));
        if too_many {
            error.message += &format!(", and these are {}", documents.len());
            error.hint =
                "sign them in parts or as an archive, or give each its own signature with --each"
                    .to_owned();
        }
        error
    })
}

fn options(config: &Config, args: &Args) -> SignOptions<Option<Name>> {
    let mut options = SignOptions::to_any();
    options.to = args.to.clone();
    (options.comment, options.idempotency_key) =
        (args.comment.clone(), args.idempotency_key.clone());
    (options.send, options.wait, options.timeout) = (args.send, Some(false), Some(args.timeout));
    // Under version 1 the node may be of the first release, which does not know the option.
    let can_share = args.send && config.roster().version() >= RosterVersion::V2;
    options.share = can_share.then_some(!args.no_share);
    options
}

async fn sign(
    client: &Client,
    options: &SignOptions<Option<Name>>,
    inputs: &[Input],
    out: &Output,
) -> Result<Signed> {
    let bar = out.progress(Input::total(inputs), "signing");
    let uploads = inputs
        .iter()
        .map(|input| input.upload(&bar))
        .collect::<Result<_>>()?;
    let signed = client.sign_to_any(options, uploads).await;
    bar.finish_and_clear();
    signed
}

fn save(signed: &Signed, mut sink: Sink<'_>, out: &Output) -> Result<()> {
    let rescue = format!(
        "the signature was made and is not lost: `ers get {} --signature-only` fetches it",
        Escaped::new(&signed.info.slot)
    );
    let saved = sink
        .write(signed.signature.as_bytes())
        .and_then(|()| sink.finish());
    if out.is_closed() {
        out.warn(&rescue);
    }
    saved.map_err(|error| Error::new(error.code, error.message, rescue))
}

async fn await_verdict(client: &Client, signed: &Signed, seconds: f64) -> Result<Outcome> {
    let slot = from_node(&signed.signature)?.header.slot;
    client.verdict(&slot, seconds).await.map_err(|error| {
        let hint = format!(
            "do not sign again: the node sends {slot} once it runs, and `ers log` shows the verdict"
        );
        Error::new(error.code, error.message, hint)
    })
}
