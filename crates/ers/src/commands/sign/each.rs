//! `ers sign --each`: a signature beside every file, made many at a time so that they share slots.

use std::{collections::HashSet, fs, path::PathBuf};

use ers_core::Name;
use ers_node::{
    Client, Config, Error, ErrorCode,
    api::{Outcome, SignOptions, Signed},
};
use futures_util::future::join_all;
use indicatif::ProgressBar;

use super::{Args, Report, await_verdict, check_request, options, save};
use crate::{
    Result,
    cli::Context,
    files::{Destination, Input, Sink, directory_of, is_standard, shown, signature_beside},
    output::{Exit, Output},
    runtime::{Threads, interruptible},
    selection::at_a_time,
    tally::{Tally, check_node},
    usage,
};

/// The calls that are made at once, if they can share slots and if not.
const SHARING: usize = 256;
const ALONE: usize = 8;

pub(super) fn run(args: &Args, context: &Context) -> Result<Exit> {
    let (inputs, config) = (distinct(args.selection.inputs()?)?, context.config()?);
    check(&config, args, &inputs)?;
    interruptible(Threads::One, async {
        let (client, out) = (Client::new(&config)?, &context.out);
        check_node(&client).await?;
        let signer = Signer {
            client,
            options: options(&config, args),
            args,
            bar: out.progress(Input::total(&inputs), "signing"),
            out,
        };
        let shares = signer.options.share == Some(true);
        let places = Vec::from_iter(inputs.iter().enumerate());
        let (mut tally, mut halt) = (Tally::new(out, &signer.bar), None::<Error>);
        for batch in places.chunks(at_a_time(if shares { SHARING } else { ALONE })) {
            if let Some(error) = &halt {
                batch
                    .iter()
                    .for_each(|(_, input)| tally.failed(&input.path, error));
                continue;
            }
            let timeout = tally.patience(args.timeout);
            let calls = (batch.iter()).map(|&(place, input)| signer.sign(place, input, timeout));
            for ((_, input), result) in batch.iter().zip(join_all(calls).await) {
                match result {
                    Ok((signed, path, outcome)) => {
                        let report = Report::new(Some(&path), &signed, outcome.as_ref());
                        tally.signed(&input.path, &path, outcome.as_ref(), &report);
                        tally.warn_once(signed.warning.as_deref());
                    }
                    Err(error) => {
                        tally.failed(&input.path, &error);
                        halt = halt.or_else(|| for_the_rest(&error));
                    }
                }
            }
        }
        Ok(tally.finish())
    })
}

/// What becomes of the files that are left, after an error that each of them would meet too.
fn for_the_rest(error: &Error) -> Option<Error> {
    use ErrorCode::*;
    let hint = "mend the first error, and sign the files that have no signature yet";
    matches!(
        error.code,
        Undecided | Unavailable | Unauthorized | Forbidden | DiskFull
    )
    .then(|| Error::new(error.code, "not signed, after the error above", hint))
}

/// The inputs without repeats, which would want one signature file.
fn distinct(inputs: Vec<Input>) -> Result<Vec<Input>> {
    let (mut seen, mut distinct) = (HashSet::new(), Vec::new());
    for input in inputs {
        if input.length.is_none() || is_standard(&input.path) {
            return Err(usage(
                format_args!(
                    "{} is no regular file, so no signature can lie beside it",
                    shown(&input.path)
                ),
                "sign it without --each, and name its signature with -o",
            ));
        }
        let directory = fs::canonicalize(directory_of(&input.path))
            .map_err(|error| Error::file("read", &input.path, &error))?;
        if seen.insert((directory, input.name().to_vec())) {
            distinct.push(input);
        }
    }
    Ok(distinct)
}

/// Checks every request and every output before any key is spent.
fn check(config: &Config, args: &Args, inputs: &[Input]) -> Result<()> {
    let identities: HashSet<_> = inputs.iter().map(Input::identity).collect();
    for input in inputs {
        check_request(config, args, std::slice::from_ref(input)).map_err(|mut error| {
            if error.code == ErrorCode::TooLarge {
                error.message = format!("{}: {}", shown(&input.path), error.message);
            }
            error
        })?;
        let path = signature_beside(&input.path);
        if Input::check(&path).is_ok_and(|old| identities.contains(&old.identity())) {
            return Err(usage(
                format_args!("{} is also an input", shown(&path)),
                "leave the signature files out of those to sign",
            ));
        }
        Destination::check(&path, &[], args.force).map_err(|mut error| {
            if error.code == ErrorCode::BadRequest {
                error.hint = "leave its file out, or replace old signatures with --force; nothing was signed".to_owned();
            }
            error
        })?;
    }
    Ok(())
}

struct Signer<'a> {
    client: Client,
    options: SignOptions<Option<Name>>,
    args: &'a Args,
    bar: ProgressBar,
    out: &'a Output,
}

impl Signer<'_> {
    /// The signature, where it was saved, and its verdict if it was sent.
    async fn sign(
        &self,
        place: usize,
        input: &Input,
        timeout: f64,
    ) -> Result<(Signed, PathBuf, Option<Outcome>)> {
        let (mut options, path) = (self.options.clone(), signature_beside(&input.path));
        options.idempotency_key = options.idempotency_key.map(|key| format!("{key}/{place}"));
        let sink = Sink::File(Destination::check(&path, &[], self.args.force)?);
        let upload = input.upload(&self.bar)?;
        let signed = self.client.sign_to_any(&options, vec![upload]).await?;
        save(&signed, sink, self.out)?;
        let outcome = match options.send {
            true => Some(await_verdict(&self.client, &signed, timeout).await?),
            false => None,
        };
        Ok((signed, path, outcome))
    }
}
