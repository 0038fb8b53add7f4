//! A deterministic simulator. It drives the engines that the daemon runs, on a simulated network,
//! clock and disk, among faults and dishonest members. A seed fixes everything about a run.
//!
//! ```
//! let report = ers_lab::sim::simulate(1, 3, |_| {});
//! assert!(report.failures.is_empty());
//! ```

mod adversary;
mod agenda;
mod callers;
mod checks;
mod faults;
mod marks;
mod media;
mod report;
mod restores;
mod scenario;
mod sharing;
mod syncs;
mod users;
mod wires;
mod world;

use std::panic::{AssertUnwindSafe, catch_unwind};

use ers_core::testnet::StepWatch;
use rayon::prelude::*;

pub use self::report::{Check, Failure, Report};
use self::{marks::Marks, report::Violation, scenario::Scenario, world::World};

/// Runs the seeds from `first` on, on all cores, and calls `finished` with each as it ends.
pub fn simulate(first: u64, runs: u64, finished: impl Fn(u64) + Sync) -> Report {
    for_seeds(first, runs, |seed| {
        let report = run(seed, &mut None);
        finished(seed);
        report
    })
}

/// The same, and gives `recorded` the inputs and steps of each run's receivers, for the replay
/// against the proofs' model. They come as lines of text, with the seed in the first.
pub fn record(first: u64, runs: u64, recorded: impl Fn(&str) + Sync) -> Report {
    for_seeds(first, runs, |seed| {
        let watch = StepWatch::start();
        let report = run(seed, &mut None);
        recorded(&format!("seed {seed}\n{}", watch.finish()));
        report
    })
}

fn for_seeds(first: u64, runs: u64, run: impl Fn(u64) -> Report + Sync) -> Report {
    (0..runs)
        .into_par_iter()
        .map(|offset| run(first.wrapping_add(offset)))
        .reduce(Report::empty, Report::merge)
}

/// Runs one seed, and tells what happened in it, a line for each message, event and fault.
pub fn trace(seed: u64) -> (Report, Vec<String>) {
    let mut lines = Some(Vec::new());
    (run(seed, &mut lines), lines.unwrap_or_default())
}

fn run(seed: u64, trace: &mut Option<Vec<String>>) -> Report {
    let scenario = Scenario::draw(seed);
    let (marks, mut violation) = play(&scenario, seed, trace);
    // Pads are short enough to be equal by chance now and then. A pad that is really used twice
    // is also used twice when the same run is played on other key.
    if violation
        .as_ref()
        .is_some_and(|v| v.check == Check::KeyReuse)
    {
        violation = play(&scenario, !seed, &mut None).1;
    }
    Report::of_run(&scenario, &marks, violation)
}

fn play(
    scenario: &Scenario,
    key_seed: u64,
    trace: &mut Option<Vec<String>>,
) -> (Marks, Option<Violation>) {
    let mut world = World::new(scenario, key_seed, trace.take());
    let result = catch_unwind(AssertUnwindSafe(|| world.run())).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied());
        Check::Panic.fail(text.unwrap_or("no message"))
    });
    *trace = world.trace.take();
    (std::mem::take(&mut world.marks), result.err())
}
