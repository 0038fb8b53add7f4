//! `ers demo`.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use ers_core::{KeyCost, Name};
use ers_keys::kms::NOTICE;
use ers_node::{
    Error, ErrorCode, Upload,
    api::{SignOptions, Status, Verdict, VerifyOptions},
};
use futures_util::future::try_join_all;
use serde::Serialize;

use crate::{
    Result,
    cli::Context,
    files::{Input, from_node, is_standard, shown},
    local::{Clients, Conditions, Shape, ThrowAway},
    output::{Exit, Output},
    runtime::{Threads, block_on, stop_signal},
    units::{counted, grouped},
    verdict,
};

const SAMPLE: &str =
    "One member signs, and every honest receiver gets the same document and the same verdict.\n";
const PATIENCE_SECONDS: f64 = 600.0;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The file to sign, or - for standard input [default: a short text]
    file: Option<PathBuf>,
    #[command(flatten)]
    shape: Shape,
    /// Leave the network running until Ctrl-C, and show the address of its console
    #[arg(long)]
    keep: bool,
}

/// What one member did for the signature.
#[derive(Serialize)]
struct Part {
    #[serde(skip)]
    name: Name,
    verdict: Verdict,
    /// Its slot, tags and fingerprints.
    key_bits: u64,
    /// Link set-up and spare slots.
    setup_key_bits: u64,
    messages_sent: u64,
    frames_sent: u64,
    bytes_sent: u64,
}

/// The signer's part first, and then the presenter's and the other receivers'.
struct Run {
    parts: Vec<Part>,
    status: Status,
    seconds: f64,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let (out, input) = (
        &context.out,
        args.file.as_deref().map(Input::check).transpose()?,
    );
    let cost = args.shape.parameters()?.key_cost();
    args.shape.warn(out);
    block_on(Threads::All, async {
        let (mut stop, started) = (std::pin::pin!(stop_signal()?), Instant::now());
        out.note(format_args!(
            "Starting a signer, {} receivers and a {NOTICE}.",
            args.shape.receivers
        ));
        let mut network = ThrowAway::start(&args.shape, &Conditions::default(), |_| {})?;
        let demonstrate = async {
            let limit = network.layout.roster.terms().max_document_bytes;
            let path = stage(input, network.layout.dir(), limit).await?;
            if path.metadata().is_ok_and(|meta| meta.len() > limit) {
                return Err(Error::new(
                    ErrorCode::TooLarge,
                    format_args!(
                        "the document has more than the {} that the roster allows",
                        counted(limit, "byte")
                    ),
                    "raise --max-doc-bits",
                ));
            }
            let clients = network.ready().await?;
            let setup_seconds = started.elapsed().as_secs_f64();
            let run = sign(&clients, cost, &path, out).await?;
            report(
                out,
                &run,
                args.file.as_deref(),
                &path,
                setup_seconds,
                args.keep.then_some((&clients, network.layout.dir())),
            );
            let worst = run
                .parts
                .iter()
                .map(|part| part.verdict)
                .find(|&verdict| verdict != Verdict::Valid);
            Ok(verdict::exit(worst.unwrap_or(Verdict::Valid)))
        };
        let result = tokio::select! {
            result = demonstrate => result,
            () = &mut stop => Ok(Exit::Interrupted),
        };
        if args.keep && matches!(result, Ok(exit) if exit != Exit::Interrupted) {
            stop.await;
        }
        network.stop().await;
        result
    })
}

/// A file that can be read once for each member. A pipe is read only until it exceeds `limit`.
async fn stage(input: Option<Input>, dir: &Path, limit: u64) -> Result<PathBuf> {
    let copy = dir.join("sample.txt");
    let source: Box<dyn Read + Send> = match input {
        Some(input) if input.length.is_some() && !is_standard(&input.path) => return Ok(input.path),
        Some(input) => input
            .open()
            .map_err(|error| Error::file("read", &input.path, &error))?,
        None => Box::new(SAMPLE.as_bytes()),
    };
    let mut source = source.take(limit.saturating_add(1));
    let mut file = File::create(&copy).map_err(|error| Error::file("write", &copy, &error))?;
    let copied = tokio::task::spawn_blocking(move || io::copy(&mut source, &mut file)).await;
    copied
        .map_err(io::Error::from)
        .flatten()
        .map_err(|error| Error::file("write", &copy, &error))?;
    Ok(copy)
}

async fn sign(clients: &Clients, cost: KeyCost, path: &Path, out: &Output) -> Result<Run> {
    let [(signer, at_signer), (presenter, _), ..] = &clients[..] else {
        unreachable!("a roster has three members or more")
    };
    let before = quiet_statuses(clients).await?;
    let bar = out.progress(None, "signing and verifying");
    let mut options = SignOptions::new(presenter.clone());
    (options.send, options.wait, options.timeout) = (true, Some(false), Some(PATIENCE_SECONDS));

    let started = Instant::now();
    let signed = at_signer.sign(&options, vec![Upload::file(path)]).await?;
    let envelope = from_node(&signed.signature)?;
    try_join_all(
        clients[1..]
            .iter()
            .map(|(_, client)| client.verdict(&envelope.header.slot, PATIENCE_SECONDS)),
    )
    .await?;
    let seconds = started.elapsed().as_secs_f64();

    // Each member is asked about the file itself, as a user at that site would ask.
    let (options, mut verdicts) = (VerifyOptions::new(signer.clone()), Vec::new());
    for (_, client) in clients {
        verdicts.push(
            client
                .verify(&options, &envelope, vec![Upload::file(path)])
                .await?
                .verdict,
        );
    }
    let mut after = quiet_statuses(clients).await?;
    bar.finish_and_clear();

    let slots = [cost.signer, cost.presenter]
        .into_iter()
        .chain(std::iter::repeat(cost.receiver));
    let parts = before.iter().zip(&after).zip(verdicts).zip(slots).map(
        |(((before, after), verdict), cost)| {
            let grown = |count: fn(&ers_node::api::Link) -> u64| {
                after.links.iter().map(count).sum::<u64>()
                    - before.links.iter().map(count).sum::<u64>()
            };
            // Slots are dealt in batches, and all of a batch have the same length.
            let key_bits = grown(|link| link.tag_bits + link.fingerprint_bits)
                + grown(|link| link.slot_bits).min(cost.slot_bits);
            Part {
                name: after.member.clone(),
                verdict,
                key_bits,
                setup_key_bits: after.key_bits_used - key_bits,
                messages_sent: grown(|link| link.messages_sent),
                frames_sent: grown(|link| link.frames_sent),
                bytes_sent: grown(|link| link.bytes_sent),
            }
        },
    );
    Ok(Run {
        parts: parts.collect(),
        status: after.swap_remove(0),
        seconds,
    })
}

/// Every node's state, once two readings in a row show the same key used.
async fn quiet_statuses(clients: &Clients) -> Result<Vec<Status>> {
    let mut used = None;
    loop {
        let statuses = try_join_all(clients.iter().map(|(_, client)| client.status())).await?;
        let now: u64 = statuses.iter().map(|status| status.key_bits_used).sum();
        if used.replace(now) == Some(now) {
            return Ok(statuses);
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

fn report(
    out: &Output,
    run: &Run,
    given: Option<&Path>,
    path: &Path,
    setup_seconds: f64,
    kept: Option<(&Clients, &Path)>,
) {
    let (status, lengths, bytes) = (
        &run.status,
        &run.status.lengths,
        path.metadata().map_or(0, |meta| meta.len()),
    );
    let by_receiver = |value: fn(&Part) -> serde_json::Value| -> serde_json::Map<_, _> {
        run.parts[1..]
            .iter()
            .map(|part| (part.name.to_string(), value(part)))
            .collect()
    };
    let console = kept.map(|(clients, _)| clients[0].1.console_url());
    out.json(&serde_json::json!({
        "verdicts": by_receiver(|part| part.verdict.to_string().into()),
        "key_bits": by_receiver(|part| part.key_bits.into()),
        "setup_key_bits": by_receiver(|part| part.setup_key_bits.into()),
        "messages_sent": by_receiver(|part| part.messages_sent.into()),
        "frames_sent": by_receiver(|part| part.frames_sent.into()),
        "bytes_sent": by_receiver(|part| part.bytes_sent.into()),
        "signer": run.parts[0],
        "document_bytes": bytes,
        "signature_bits": lengths.signature_bits,
        "delivery_tag_bits": lengths.delivery_tag_bits,
        "opening_bits": lengths.opening_bits,
        "epsilon": status.epsilon,
        "seconds": run.seconds,
        "setup_seconds": setup_seconds,
        "policy": status.policy,
        "hash": status.hash,
        "hash_backend": status.hash_backend,
        "warning": status.warning,
        "console": console,
        "directory": kept.map(|(_, dir)| dir.to_string_lossy()),
    }));

    let name = given.map_or_else(|| "a short text".to_owned(), |path| shown(path).to_string());
    out.line(format_args!(
        "\n{} signed {name} ({}), and {} presented it.\n",
        run.parts[0].name,
        counted(bytes, "byte"),
        run.parts[1].name
    ));
    out.line("receiver  verdict  key bits spent");
    for part in &run.parts[1..] {
        out.line(format_args!(
            "{:8}  {}  {:>16}",
            part.name,
            verdict::coloured(part.verdict),
            grouped(part.key_bits)
        ));
    }
    let delivery = match lengths.delivery_tag_bits {
        0 => String::new(),
        bits => format!(", beside a delivery tag of {bits} bits"),
    };
    out.line(format_args!(
        "\nsignature    {} bits{delivery}",
        lengths.signature_bits
    ));
    out.line(format_args!(
        "error bound  {:.1e}, under the {} policy",
        status.epsilon, status.policy
    ));
    out.line(format_args!(
        "time         {:.1} ms from signing to the last verdict",
        1e3 * run.seconds
    ));
    out.line(format_args!(
        "hashing      {} on {}",
        status.hash, status.hash_backend
    ));
    if let Some((console, (_, dir))) = console.zip(kept) {
        out.line(format_args!(
            "\nThe network keeps running until Ctrl-C.\nconsole      {console}"
        ));
        out.line(format_args!(
            "commands     ers --config {}/p0/node.toml status",
            shown(dir)
        ));
    }
}
