//! `ers sign`.

use std::{path::PathBuf, time::Instant};

use ers_core::{Document, Name, Refusal, RosterVersion, text::Escaped};
use ers_node::{
    Client, Config, Error,
    api::{DEFAULT_TIMEOUT_SECONDS, Outcome, SignOptions, SignatureInfo, Signed},
};
use serde::Serialize;

use crate::{
    Result,
    cli::Context,
    files::{Input, Sink, from_node, is_standard, shown, signature_beside},
    output::{Exit, Output},
    runtime::{Threads, interruptible},
    units::{counted, parse_seconds},
    usage, verdict,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The files, or - for standard input; several share one signature
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The member that is to present the signature to the others
    #[arg(long, value_name = "MEMBER")]
    to: Name,
    /// The signature file, or - for standard output [default: FILE.ers]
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
    #[arg(long, value_name = "SECONDS", default_value_t = DEFAULT_TIMEOUT_SECONDS, value_parser = parse_seconds)]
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
    outcome: Option<Outcome>,
    #[serde(skip_serializing_if = "Option::is_none")]
    warning: Option<&'a str>,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let inputs = Input::check_all(&args.files)?;
    let path = match (&args.output, &inputs[..]) {
        (Some(path), _) => path.clone(),
        (None, [only]) if only.length.is_none() || is_standard(&only.path) => "-".into(),
        (None, [only]) => signature_beside(&only.path),
        (None, _) => {
            return Err(usage(
                "several files share one signature, which needs a name",
                "name it with -o SIG",
            ));
        }
    };
    let config = context.config()?;
    check_request(&config, &args, &inputs)?;
    interruptible(Threads::One, async {
        let (client, out) = (Client::new(&config)?, &context.out);
        let sink = Sink::open(&path, &inputs, args.force, out)?;
        let (started, signed) = (
            Instant::now(),
            sign(&client, &options(&config, &args), &inputs, out).await?,
        );
        let (info, file) = (&signed.info, Some(&path).filter(|path| !is_standard(path)));
        // The signature is saved before the wait for its verdict, which may be cut short.
        save(&signed, sink, out)?;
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
            exit = verdict::show(
                out,
                outcome.insert(await_verdict(&client, &signed, left, out).await?),
            );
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
        out.json(&Report {
            signature_file: file.map(|path| path.to_string_lossy().into_owned()),
            signature: &signed.signature,
            info,
            warning: signed.warning.as_deref().filter(|_| outcome.is_none()),
            outcome,
        });
        Ok(exit)
    })
}

/// What the node would refuse only after a long upload.
fn check_request(config: &Config, args: &Args, inputs: &[Input]) -> Result<()> {
    config.member(&args.to)?;
    let name = |input: &Input| {
        input
            .path
            .file_name()
            .unwrap_or_default()
            .as_encoded_bytes()
            .to_vec()
    };
    let documents: Vec<_> = inputs
        .iter()
        .map(|input| Document {
            name: name(input),
            length: input.length.unwrap_or(0),
        })
        .collect();
    config
        .roster()
        .admit(&documents, args.comment.as_deref().unwrap_or_default())
        .map_err(|unfit| Refusal::from(unfit).into())
}

fn options(config: &Config, args: &Args) -> SignOptions {
    let mut options = SignOptions::new(args.to.clone());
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
    options: &SignOptions,
    inputs: &[Input],
    out: &Output,
) -> Result<Signed> {
    let bar = out.progress(Input::total(inputs), "signing");
    let uploads = inputs
        .iter()
        .map(|input| input.upload(&bar))
        .collect::<Result<_>>()?;
    let signed = client.sign(options, uploads).await;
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

async fn await_verdict(
    client: &Client,
    signed: &Signed,
    seconds: f64,
    out: &Output,
) -> Result<Outcome> {
    let slot = from_node(&signed.signature)?.header.slot;
    let _spinner = out.progress(None, "waiting for the verdict");
    client.verdict(&slot, seconds).await.map_err(|error| {
        let hint = format!(
            "do not sign again: the node sends {slot} once it runs, and `ers log` shows the verdict"
        );
        Error::new(error.code, error.message, hint)
    })
}
