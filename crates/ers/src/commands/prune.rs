//! `ers prune`.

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
pub(crate) struct Args {
    /// Drop the documents whose verdict is at least this old, such as 30d or 12h
    #[arg(long, value_name = "PERIOD", value_parser = parse_period)]
    older_than: u64,
    /// Also drop those that a member still needs, which can then no longer catch up from this node
    #[arg(long)]
    force: bool,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let (out, client) = (&context.out, context.client()?);
    let mut options = PruneOptions::new(args.older_than);
    options.force = args.force;
    interruptible(Threads::One, async {
        let bar = out.progress(None, "pruning");
        let pruned = client.prune(&options).await?;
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
