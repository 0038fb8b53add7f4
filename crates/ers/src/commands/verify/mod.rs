//! `ers verify`.

mod each;
mod names;
mod order;

use std::path::{Path, PathBuf};

use ers_core::Name;
use ers_node::{
    Error,
    api::{AskOptions, DEFAULT_TIMEOUT_SECONDS, Outcome, VerifyOptions},
};

use self::names::Names;
use crate::{
    Result,
    cli::Context,
    files::{Input, is_standard, read_signature, shown, signature_beside},
    output::{Exit, Output},
    runtime::{Threads, interruptible},
    selection::{Links, Selection, Tree, signature_of_tree},
    units::parse_seconds,
    usage, verdict,
};

/// On the presenter, the first call starts the joint verification and needs every file of the
/// signature. Afterwards any member answers from its ledger, for any of the files. Each must
/// be a different one of the signed documents, and a file that bears a signed name must be that one.
/// With -r the tree must be exactly the one that was signed. Several files without -s are each
/// checked against their own FILE.ers.
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    selection: Selection,
    /// The member that is expected to have signed
    #[arg(long, value_name = "MEMBER")]
    signer: Name,
    /// The signature file, or - for standard input [default: FILE.ers or DIR.ers]
    #[arg(short, long, value_name = "SIG")]
    signature: Option<PathBuf>,
    /// Exit 1 unless every signed document is given
    #[arg(long)]
    all: bool,
    /// If this node cannot check the file itself, send it to the other members and take their word
    #[arg(long, conflicts_with_all = ["all", "recursive"])]
    ask: bool,
    /// With --ask, do without the signer's own word; more than t lying receivers can then forge
    #[arg(long, requires = "ask")]
    waive: bool,
    /// How long to wait for the verdict
    #[arg(long, value_name = "DURATION", default_value_t = DEFAULT_TIMEOUT_SECONDS, value_parser = parse_seconds)]
    timeout: f64,
}

impl Args {
    fn options(&self) -> VerifyOptions {
        let mut options = VerifyOptions::new(self.signer.clone());
        (options.timeout, options.all) = (Some(self.timeout), self.all);
        options
    }
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    if args.signature.as_deref().is_some_and(is_standard) && args.selection.reads_standard_input() {
        return Err(usage(
            "standard input cannot be both a document and the signature",
            "give one of them as a file",
        ));
    }
    if let Some((root, links)) = args.selection.root()? {
        return tree(root, links, &args, context);
    }
    let paths = args.selection.paths()?;
    if args.ask && paths.len() > 1 {
        return Err(usage("--ask takes one file", "ask once for each file"));
    }
    // A script gets one form of answer, however long its list is.
    let several = paths.len() > 1 || args.selection.has_list();
    match several && args.signature.is_none() && !args.ask {
        true => each::run(&args, paths, context),
        false => files(&paths, &args, context),
    }
}

fn files(paths: &[PathBuf], args: &Args, context: &Context) -> Result<Exit> {
    let inputs = paths.iter().map(|path| args.selection.input(path));
    let inputs = inputs.collect::<Result<Vec<_>>>()?;
    let path = args
        .signature
        .clone()
        .map_or_else(|| beside(&inputs[0]), Ok)?;
    let envelope = read_signature(&path).map_err(|error| order::explain(error, &path, paths))?;
    let (client, out, names) = (context.client()?, &context.out, Names::new(&envelope));
    interruptible(Threads::One, async {
        let bar = out.progress(Input::total(&inputs), "verifying");
        let upload = |input| names.upload(input, &bar);
        let outcome = if args.ask {
            let mut asking = AskOptions::new(args.signer.clone());
            (asking.timeout, asking.waive) = (Some(args.timeout), args.waive);
            client.ask(&asking, &envelope, upload(&inputs[0])?).await
        } else {
            let uploads = inputs.iter().map(upload).collect::<Result<_>>()?;
            client.verify(&args.options(), &envelope, uploads).await
        };
        bar.finish_and_clear();
        let (exit, signed) = (report(out, &outcome?), envelope.header.documents.len());
        if exit == Exit::Success && inputs.len() < signed {
            out.line(format_args!(
                "checked {} of the {signed} files under this signature",
                inputs.len()
            ));
        }
        Ok(exit)
    })
}

fn tree(root: &Path, links: Links, args: &Args, context: &Context) -> Result<Exit> {
    let path = args.signature.clone().or_else(|| signature_of_tree(root));
    let path = path.ok_or_else(unnamed_signature)?;
    let envelope = read_signature(&path).map_err(|mut error| {
        if args.signature.is_none() && !path.exists() {
            error.hint = missing_signature(root).to_owned();
        }
        order::explain(error, &path, &[root.to_owned()])
    })?;
    let except = Some(&*path).filter(|path| !is_standard(path));
    let (tree, client, out) = (
        Tree::read(root, links, except)?,
        context.client()?,
        &context.out,
    );
    let mut options = args.options();
    options.exact = true;
    interruptible(Threads::One, async {
        let bar = out.progress(Input::total(&tree.files), "verifying");
        let uploads = Names::new(&envelope).upload_tree(&tree, &bar)?;
        let outcome = client.verify(&options, &envelope, uploads).await;
        bar.finish_and_clear();
        let exit = report(out, &outcome?);
        for special in &tree.specials {
            let remedy = if special.is_link() {
                "; --follow-links reads through it"
            } else {
                ""
            };
            out.note(format_args!(
                "note: {} is {}, and so no signed file{remedy}",
                shown(&special.path),
                special.kind
            ));
        }
        Ok(exit)
    })
}

fn report(out: &Output, outcome: &Outcome) -> Exit {
    out.json(outcome);
    verdict::show(out, outcome)
}

fn unnamed_signature() -> Error {
    usage(
        "the signature's name does not follow from the input",
        "name it with --signature SIG",
    )
}

/// The signature that `sign` would have written for a file.
fn beside(input: &Input) -> Result<PathBuf> {
    if input.length.is_none() || is_standard(&input.path) {
        return Err(unnamed_signature());
    }
    let path = signature_beside(&input.path);
    Input::check(&path).map_err(|mut error| {
        error.hint = missing_signature(&input.path).to_owned();
        error
    })?;
    Ok(path)
}

/// The hint for a file that has no signature beside it.
fn missing_signature(file: &Path) -> &'static str {
    match file.extension() {
        Some(extension) if extension == "ers" => "name the signed file, not its signature",
        _ => "name the signature with --signature SIG",
    }
}
