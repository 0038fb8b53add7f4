//! `ers verify`.

use std::path::{Path, PathBuf};

use ers_core::Name;
use ers_node::{
    Upload,
    api::{AskOptions, DEFAULT_TIMEOUT_SECONDS, VerifyOptions},
};

use crate::{
    Result,
    cli::Context,
    files::{Input, is_standard, read_signature, signature_beside},
    output::Exit,
    runtime::{Threads, interruptible},
    units::parse_seconds,
    usage, verdict,
};

/// On the presenter, the first call starts the joint verification and needs every file of the
/// signature. Afterwards any member answers from its ledger, for any of the files. Each must
/// be a different one of the signed documents, and a file that bears a signed name must be that one.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The files, or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The member that is expected to have signed
    #[arg(long, value_name = "MEMBER")]
    signer: Name,
    /// The signature file, or - for standard input [default: FILE.ers]
    #[arg(short, long, value_name = "SIG")]
    signature: Option<PathBuf>,
    /// Exit 1 unless every signed document is given
    #[arg(long)]
    all: bool,
    /// If this node cannot check the file itself, send it to the other members and take their word
    #[arg(long, conflicts_with = "all")]
    ask: bool,
    /// With --ask, do without the signer's own word; more than t lying receivers can then forge
    #[arg(long, requires = "ask")]
    waive: bool,
    /// How long to wait for the verdict
    #[arg(long, value_name = "SECONDS", default_value_t = DEFAULT_TIMEOUT_SECONDS, value_parser = parse_seconds)]
    timeout: f64,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    if args.ask && args.files.len() > 1 {
        return Err(usage("--ask takes one file", "ask once for each file"));
    }
    let inputs = Input::check_all(&args.files)?;
    let path = match (args.signature, &args.files[..]) {
        (Some(path), files) if is_standard(&path) && files.contains(&path) => {
            return Err(usage(
                "standard input cannot be both a document and the signature",
                "give one of them as a file",
            ));
        }
        (Some(path), _) => path,
        (None, [only]) if inputs[0].length.is_some() && !is_standard(only) => beside(only)?,
        (None, _) => {
            return Err(usage(
                "the signature's name does not follow from the input",
                "name it with --signature SIG",
            ));
        }
    };
    let (envelope, client, out) = (read_signature(&path)?, context.client()?, &context.out);
    let mut options = VerifyOptions::new(args.signer);
    (options.timeout, options.all) = (Some(args.timeout), args.all);
    interruptible(Threads::One, async {
        let bar = out.progress(Input::total(&inputs), "verifying");
        let upload = |input: &Input| match is_standard(&input.path) {
            true => input.upload(&bar).map(Upload::without_name),
            false => input.upload(&bar),
        };
        let outcome = if args.ask {
            let mut asking = AskOptions::new(options.signer.clone());
            (asking.timeout, asking.waive) = (options.timeout, args.waive);
            client.ask(&asking, &envelope, upload(&inputs[0])?).await
        } else {
            let uploads = inputs.iter().map(upload).collect::<Result<_>>()?;
            client.verify(&options, &envelope, uploads).await
        };
        bar.finish_and_clear();
        let outcome = outcome?;
        out.json(&outcome);
        let (exit, signed) = (
            verdict::show(out, &outcome),
            envelope.header.documents.len(),
        );
        if exit == Exit::Success && inputs.len() < signed {
            out.line(format_args!(
                "checked {} of the {signed} files under this signature",
                inputs.len()
            ));
        }
        Ok(exit)
    })
}

/// The signature that `sign` would have written for a file.
fn beside(file: &Path) -> Result<PathBuf> {
    let path = signature_beside(file);
    Input::check(&path).map_err(|mut error| {
        error.hint = match file.extension() {
            Some(extension) if extension == "ers" => "name the signed file, not its signature",
            _ => "name the signature with --signature SIG",
        }
        .to_owned();
        error
    })?;
    Ok(path)
}
