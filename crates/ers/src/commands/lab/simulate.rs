//! `ers lab simulate`.

use std::sync::atomic::{AtomicU64, Ordering};

use ers_lab::sim;

use crate::{Result, cli::Context, output::Exit, units::grouped, usage};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The first seed. A seed always gives the same run
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// How many seeds to run, from the first on
    #[arg(long, value_name = "K", default_value_t = 1000)]
    runs: u64,
    /// Run the first seed alone, and print each message, event and fault
    #[arg(long, conflicts_with = "runs")]
    trace: bool,
    /// Print each receiver's inputs and steps in place of the report, for the proofs' replay
    #[arg(long, conflicts_with = "trace")]
    steps: bool,
}

pub(super) fn run(args: Args, context: &Context) -> Result<Exit> {
    if args.runs == 0 {
        return Err(usage("--runs is 0", "ask for at least one run"));
    }
    let out = &context.out;
    if args.steps && out.is_json() {
        return Err(usage("--steps prints text", "leave out --json"));
    }
    let report = if args.trace {
        let (report, lines) = sim::trace(args.seed);
        lines.iter().for_each(|line| out.line(line));
        out.line("");
        report
    } else if args.steps {
        sim::record(args.seed, args.runs, |steps| out.row(steps.trim_end()))
    } else {
        let (bar, finished) = (out.progress(None, "simulating"), AtomicU64::new(0));
        sim::simulate(args.seed, args.runs, |_| {
            let count = grouped(finished.fetch_add(1, Ordering::Relaxed) + 1);
            bar.set_message(format!("simulated {count} of {}", grouped(args.runs)));
        })
    };
    out.json(&report);
    if !args.steps {
        out.line(&report);
    }
    let Some(failure) = report.failures.first() else {
        return Ok(Exit::Success);
    };
    if !args.trace {
        let seed = failure.seed;
        out.note(format_args!(
            "Replay one with `ers lab simulate --seed {seed} --trace`."
        ));
    }
    Ok(Exit::Negative)
}
