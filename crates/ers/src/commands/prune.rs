//! `ers prune`.

use ers_core::SlotName;
use ers_node::api::PruneOptions;

use crate::{
    Result,
    cli::Context,
    output::Exit,
    runtime::{Threads, interruptible},
    units::{counted, parse_period},
};

/// The node must be running. `ers verify` answers for a pruned document as it did before.
#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("chosen").required(true)))]
pub(crate) struct Args {
    /// Drop the documents whose verdict is at least this old, such as 30d or 12h
    #[arg(long, value_name = "DURATION", value_parser = parse_period, group = "chosen")]
    older_than: Option<u64>,
    /// Drop those of one signature, by its slot as `ers log` shows it
    #[arg(long, group = "chosen")]
    slot: Option<SlotName>,
    /// Also drop those that a member still needs, which can then no longer catch up from this node
    #[arg(long)]
    force: bool,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let (out, client) = (&context.out, context.client()?);
    let mut options = PruneOptions::new(args.older_than.unwrap_or(u64::MAX));
    options.force = args.force;
    interruptible(Threads::One, async {
        let bar = out.progress(None, "pruning");
        let pruned = match &args.slot {
            Some(slot) => client.prune_one(slot, args.force).await?,
            None => client.prune(&options).await?,
        };
        bar.finish_and_clear();
        out.json(&pruned);
        out.line(format_args!(
            "Dropped the documents of {}: {}. Their verdicts stay checkable.",
            counted(pruned.signatures, "signature"),
            counted(pruned.bytes, "byte")
        ));
        if pruned.held > 0 {
            out.line(format_args!(
                "Kept those of {}, which a member still needs. `ers status` shows who is away.",
                counted(pruned.held, "signature")
            ));
        }
        Ok(Exit::Success)
    })
}
