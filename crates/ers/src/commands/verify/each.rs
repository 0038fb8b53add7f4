//! `ers verify` of several files, each against the signature beside it.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use ers_node::{Client, api::Outcome};
use futures_util::future::join_all;
use indicatif::ProgressBar;

use super::{Args, beside, names::Names, order};
use crate::{
    Result,
    cli::Context,
    files::{is_standard, read_signature, signature_beside},
    output::Exit,
    runtime::{Threads, interruptible},
    selection::at_a_time,
    tally::{Tally, check_node},
};

const AT_A_TIME: usize = 32;

pub(super) fn run(args: &Args, mut paths: Vec<PathBuf>, context: &Context) -> Result<Exit> {
    if paths.iter().any(|path| is_standard(path)) {
        return Err(super::unnamed_signature());
    }
    order::check_pair(&paths)?;
    // `*` also brings the signatures, which are checked with their files.
    let signatures: HashSet<_> = paths.iter().map(|path| signature_beside(path)).collect();
    paths.retain(|path| !signatures.contains(path) || signature_beside(path).exists());

    let (client, out) = (context.client()?, &context.out);
    interruptible(Threads::One, async {
        check_node(&client).await?;
        let bar = out.progress(None, "verifying");
        let mut tally = Tally::new(out, &bar);
        for batch in paths.chunks(at_a_time(AT_A_TIME)) {
            let timeout = tally.patience(args.timeout);
            let calls = batch
                .iter()
                .map(|path| verify(&client, args, path, timeout, &bar));
            for (path, result) in batch.iter().zip(join_all(calls).await) {
                match result {
                    Ok(outcome) => tally.verified(path, &outcome),
                    Err(error) => tally.failed(path, &error),
                }
            }
        }
        Ok(tally.finish())
    })
}

async fn verify(
    client: &Client,
    args: &Args,
    path: &Path,
    timeout: f64,
    bar: &ProgressBar,
) -> Result<Outcome> {
    let input = args.selection.input(path)?;
    let envelope = read_signature(&beside(&input)?)?;
    let upload = Names::new(&envelope).upload(&input, bar)?;
    let mut options = args.options();
    options.timeout = Some(timeout);
    client.verify(&options, &envelope, vec![upload]).await
}
