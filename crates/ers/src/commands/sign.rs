//! `ers sign`.

use std::{path::PathBuf, time::Instant};

use ers_core::{Document, Envelope, Name, Refusal, text::Escaped};
use ers_node::{
    Client, Config, Error, ErrorCode,
    api::{DEFAULT_TIMEOUT_SECONDS, Outcome, SignOptions, SignatureInfo},
};
use serde::Serialize;

use crate::{
    Result,
    cli::Context,
    files::{Destination, Input, is_standard, shown, signature_beside},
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
        let destination = (!is_standard(&path))
            .then(|| Destination::check(&path, &inputs, args.force))
            .transpose()?;
        sign(
            &Client::new(&config)?,
            &args,
            &inputs,
            destination.map(|file| (file, path)),
            &context.out,
        )
        .await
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

async fn sign(
    client: &Client,
    args: &Args,
    inputs: &[Input],
    file: Option<(Destination, PathBuf)>,
    out: &Output,
) -> Result<Exit> {
    let mut options = SignOptions::new(args.to.clone());
    (options.comment, options.idempotency_key) =
        (args.comment.clone(), args.idempotency_key.clone());
    // The signature is saved before the wait for its verdict, which may be cut short.
    (options.send, options.wait, options.timeout) = (args.send, Some(false), Some(args.timeout));
    let (started, bar) = (
        Instant::now(),
        out.progress(Input::total(inputs), "signing"),
    );
    let signed = client
        .sign(
            &options,
            inputs.iter().map(|input| input.upload(&bar)).collect(),
        )
        .await;
    bar.finish_and_clear();
    let (signed, signature_file) = (
        signed?,
        file.as_ref()
            .map(|(_, path)| path.to_string_lossy().into_owned()),
    );
    let info = &signed.info;

    // With the signature on standard output, nothing else may go there.
    let quiet = Output::new(false, true);
    let people = if file.is_some() { out } else { &quiet };
    if let Some((mut destination, path)) = file {
        destination.write(signed.signature.as_bytes()).and_then(|()| destination.finish()).map_err(|mut error| {
            error.hint = format!("the signature was made and is not lost: `ers get {} --signature-only` fetches it", info.slot);
            error
        })?;
        let files = counted(inputs.len() as u64, "file");
        out.line(format_args!(
            "Signed {files} with {} bits: {}",
            info.signature_bits,
            shown(&path)
        ));
    } else if !out.is_json() {
        out.data(signed.signature.as_bytes());
    }

    let (mut outcome, mut exit) = (None, Exit::Success);
    if args.send {
        let envelope = Envelope::parse(signed.signature.as_bytes());
        let envelope = envelope.map_err(|error| {
            Error::new(
                ErrorCode::BadSignature,
                error,
                "run the same release as the node",
            )
        })?;
        let bar = out.progress(None, "waiting for the verdict");
        let left = (args.timeout - started.elapsed().as_secs_f64()).max(args.timeout / 2.0);
        let answer = client.verdict(&envelope.header.slot, left).await;
        bar.finish_and_clear();
        exit = verdict::show(people, outcome.insert(answer?));
    } else {
        let remark = format!(
            "{} can present it until {}",
            info.presenter,
            Escaped::new(&info.expires)
        );
        if signature_file.is_some() {
            out.line(remark)
        } else {
            out.note(remark)
        }
        signed
            .warning
            .iter()
            .for_each(|warning| out.warn(Escaped::new(warning)));
    }
    let warning = signed.warning.as_deref().filter(|_| outcome.is_none());
    out.json(&Report {
        signature_file,
        signature: &signed.signature,
        info,
        outcome,
        warning,
    });
    Ok(exit)
}
