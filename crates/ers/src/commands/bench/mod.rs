//! `ers bench`.

mod callers;
mod calls;
mod delivery;
mod load;
mod nodes;
mod report;
mod sample;
mod setting;
mod supply;
mod sweep;

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use ers_core::{MAX_DOCUMENTS, Name};
use ers_node::{Client, Config, Error, baseline};

use self::{
    calls::CallsReport,
    load::{Documents, Target},
    nodes::Nodes,
    report::Report,
    sample::Sample,
    setting::{LimitsUsed, Setting},
};
use crate::{
    Result,
    cli::Context,
    local::{Network, Shape},
    output::{Exit, Output},
    runtime::{Threads, block_on, interruptible},
    units::{parse_bits, parse_seconds},
    usage,
};

/// From this size on, the time to transfer a document is its yardstick, and not the time to sync.
const LARGE_BYTES: u64 = 4 << 20;
/// Signing one at a time is cut into so many turns.
const TURNS: u32 = 3;
/// A node takes a few more connections than this.
const MAX_CALLERS: i64 = 4000;
/// The callers send their documents from memory.
const MAX_CALL_BYTES: u64 = 64 << 20;

/// Without a configuration it runs on a throw-away network, and times each signature until the
/// last receiver's verdict is durable. With one it spends that node's real key, and times each
/// until the signer has its verdict.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The size of each document, such as 1e6, 125kB or 1Gbit; for --sweep, the largest
    /// [default: 1e6, or 1e9 for --sweep]
    #[arg(long, value_name = "B", value_parser = parse_bits)]
    doc_bits: Option<u64>,
    /// The documents under each signature
    #[arg(long, value_name = "D", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=MAX_DOCUMENTS as i64))]
    documents: u16,
    /// How long to keep the callers or many signatures going; signing one at a time takes another half of that
    #[arg(long, value_name = "S", default_value_t = 5.0, value_parser = parse_seconds)]
    seconds: f64,
    /// The signatures in flight at a time [default: up to 128, or 24 where key is limited]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u16).range(1..=512))]
    in_flight: Option<u16>,
    /// Measure so many independent callers instead, each of which has its own connection and signs
    /// again as soon as it has its verdict
    #[arg(long, value_name = "K", conflicts_with = "in_flight", value_parser = clap::value_parser!(u16).range(1..=MAX_CALLERS))]
    callers: Option<u16>,
    /// Give each call a slot of its own
    #[arg(long)]
    no_share: bool,
    /// Sign nothing, and measure how fast the documents can be delivered and synced at every node
    #[arg(long, conflicts_with_all = ["documents", "in_flight", "callers", "no_share", "to", "sweep", "Nodes", "key_rate"])]
    delivery_only: bool,
    /// The presenter on a deployed network [default: the first other member]
    #[arg(long, value_name = "MEMBER")]
    to: Option<Name>,
    /// Measure time and key from 100 bits up, for both families under `sealed` and `paper`, and
    /// write the figures as SVG and CSV
    #[arg(long, value_name = "DIR", conflicts_with_all = ["documents", "in_flight", "callers", "to", "policy", "hash", "max_doc_bits", "seconds"])]
    sweep: Option<PathBuf>,
    /// Replace the files of an earlier sweep
    #[arg(short, long, requires = "sweep")]
    force: bool,
    #[command(flatten)]
    nodes: Nodes,
    #[command(flatten)]
    shape: Shape,
}

impl Args {
    fn bytes(&self) -> u64 {
        self.doc_bits.unwrap_or(1_000_000).div_ceil(8)
    }
}

enum Measured {
    Signatures(Report),
    Calls(CallsReport),
}

impl Measured {
    fn print(&self, out: &Output) -> Exit {
        match self {
            Self::Signatures(report) => report.print(out),
            Self::Calls(report) => report.print(out),
        }
    }
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let out = &context.out;
    if let Some(dir) = &args.sweep {
        return block_on(
            Threads::All,
            sweep::run(
                dir,
                args.force,
                args.doc_bits.unwrap_or(1_000_000_000),
                (&args.shape, &args.nodes),
                out,
            ),
        );
    }
    if args.delivery_only {
        return interruptible(Threads::All, delivery::run(&args, out));
    }
    // A configuration that was only found is no consent to spend a real network's key.
    if context.named_config().is_some() {
        if args.shape != Shape::default() || args.nodes != Nodes::default() {
            let hint = "leave those options out, or leave out --config and ERS_CONFIG for a throw-away network";
            return Err(usage(
                "a deployed network has its shape from its roster, and the rest from its sites",
                hint,
            ));
        }
        return interruptible(Threads::One, deployed(&args, &context.config()?, out));
    }
    args.shape.warn(out);
    // Waking further threads only takes the nodes' time, unless there is work for them here.
    let members = usize::from(args.shape.receivers) + 1;
    let light = args.bytes() < LARGE_BYTES && !Network::shares_process(members);
    block_on(if light { Threads::One } else { Threads::All }, async {
        let measured = args.nodes.run(&args.shape, async |target, dir| {
            measure(&args, target, dir, args.nodes.limits(), out).await
        });
        Ok(measured
            .await?
            .map_or(Exit::Interrupted, |report| report.print(out)))
    })
}

async fn deployed(args: &Args, config: &Config, out: &Output) -> Result<Exit> {
    let (me, roster) = (&config.file().member, config.roster());
    let first_other = roster
        .members()
        .iter()
        .map(|member| &member.name)
        .find(|name| *name != me);
    let presenter = args.to.as_ref().or(first_other).unwrap_or(me).clone();
    config.member(&presenter)?;
    out.note(format_args!(
        "Signing as {me} on {}. This spends its key, and adds to every member's ledger.",
        roster.network()
    ));
    let target = Target {
        signer: Client::new(config)?,
        presenter,
        receivers: Vec::new(),
        share: None,
    };
    let dir = tempfile::tempdir()
        .map_err(|error| Error::file("write in", &std::env::temp_dir(), &error))?;
    Ok(
        measure(args, target, dir.path(), LimitsUsed::Configured, out)
            .await?
            .print(out),
    )
}

async fn measure(
    args: &Args,
    mut target: Target,
    dir: &Path,
    limits: LimitsUsed,
    out: &Output,
) -> Result<Measured> {
    let bytes = args.bytes();
    let (status, total) = (
        target.signer.status().await?,
        bytes.saturating_mul(args.documents.into()),
    );
    if total > status.lengths.max_document_bytes {
        let message = format!(
            "the roster allows {} bytes under one signature, not {total}",
            status.lengths.max_document_bytes
        );
        return Err(usage(
            message,
            "lower --doc-bits or --documents, or raise --max-doc-bits",
        ));
    }
    if args.callers.is_some() && total > MAX_CALL_BYTES {
        return Err(usage(
            format_args!("--callers takes at most {MAX_CALL_BYTES} bytes in a call, not {total}"),
            "use --in-flight for larger documents",
        ));
    }
    let documents = Documents::new(dir, bytes, args.documents.into())?;
    let (setting, span) = (
        Setting::new(args, &status, limits),
        Duration::from_secs_f64(args.seconds),
    );
    // Version 1 never shares, and the first release refuses to hear of it. Callers get the default.
    let says = status.roster_version > 1 && (args.no_share || args.callers.is_none());
    target.share = says.then_some(!args.no_share);
    if let Some(callers) = args.callers {
        let measured = calls::measure(&target, &documents, (callers, span), setting, out);
        return measured.await.map(Measured::Calls);
    }
    let short_of_key = setting.is_deployed() || args.shape.key_rate.is_some();
    // Enough to fill the window of one signer and presenter, which shrinks with N².
    let usual = ((32 << 20) / total.max(1))
        .clamp(1, if short_of_key { 24 } else { 128 })
        .min(2048 / (status.links.len() as u64).pow(2) + 1);
    let in_flight = args.in_flight.map_or(usual as usize, usize::from);
    let measured = signatures(&target, (&documents, dir), (in_flight, span), setting, out);
    measured.await.map(Measured::Signatures)
}

/// Signs one at a time, and then `in_flight` at a time.
async fn signatures(
    target: &Target,
    (documents, dir): (&Documents, &Path),
    (in_flight, span): (usize, Duration),
    setting: Setting,
    out: &Output,
) -> Result<Report> {
    let (bar, supply) = (out.progress(None, "warming up"), setting.supply());
    // The stock of slots and the pools of key grow to their working size before each run.
    let round = async |span| target.run(documents, 1, span).await;
    supply.warm_up(span / 5, round).await?;
    bar.set_message("signing one at a time");
    // The machine's speed drifts, so the yardstick is taken in turns with the signatures.
    let has_yardstick = !target.receivers.is_empty() && setting.documents == 1;
    let (mut turns, mut yardsticks) = (Vec::new(), Vec::new());
    for _ in 0..TURNS {
        turns.push(target.run(documents, 1, span / (2 * TURNS)).await?);
        if has_yardstick {
            yardsticks.push(
                yardstick(
                    dir,
                    documents,
                    setting.document_bytes,
                    target.receivers.len(),
                )
                .await?,
            );
        }
    }
    let first = turns.remove(0);
    let alone = turns.into_iter().fold(first, Sample::followed_by);
    let mut load = None;
    if in_flight > 1 {
        bar.set_message("signing many at a time");
        let round = async |span| target.run(documents, in_flight, span).await;
        supply.warm_up(span / 5, round).await?;
        load = Some(round(span).await?);
    }
    let mut report = Report::new(setting, in_flight, &alone, load.as_ref());
    yardsticks.sort_unstable();
    let median = yardsticks.get(yardsticks.len() / 2).copied().map(millis);
    match documents.file() {
        Some(_) => report.transfer_ms = median,
        None => report.floor_ms = median,
    }
    Ok(report)
}

/// What one signature's time is compared with.
async fn yardstick(
    dir: &Path,
    documents: &Documents,
    bytes: u64,
    receivers: usize,
) -> Result<Duration> {
    match documents.file() {
        Some(file) => baseline::transfer(dir, file, receivers).await,
        None => baseline::latency_floor(dir, bytes as usize),
    }
    .map_err(|error| Error::io("cannot measure the baseline", &error))
}

fn millis(duration: Duration) -> f64 {
    1e3 * duration.as_secs_f64()
}
