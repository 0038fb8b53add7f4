//! The figures of one row: medians over its rounds, and ratios within each round.

use clap::ValueEnum;
use serde_json::Value;

use crate::rows::Contender;

/// What one turn gave. A contender without callers has only a rate.
#[derive(Default)]
pub(crate) struct Figures {
    pub(crate) rate: f64,
    median_ms: Option<f64>,
    p99_ms: Option<f64>,
    key_bits: Option<f64>,
    calls_per_slot: Option<f64>,
    memory_mib: Option<f64>,
}

type Figure = fn(&Figures) -> Option<f64>;

const COLUMNS: [(&str, Figure); 6] = [
    ("a second", |figures| Some(figures.rate)),
    ("median ms", |figures| figures.median_ms),
    ("99th ms", |figures| figures.p99_ms),
    ("key bits", |figures| figures.key_bits),
    ("calls/slot", |figures| figures.calls_per_slot),
    ("MiB", |figures| figures.memory_mib),
];

impl Figures {
    pub(crate) fn of_rate(rate: f64) -> Self {
        Self {
            rate,
            ..Self::default()
        }
    }

    /// From a report of `ers bench --callers`. Times count only once the callers' queue is full.
    pub(crate) fn of_calls(report: &Value) -> Option<Self> {
        let time = |field: &str| report[field].as_f64().filter(|_| report["warm"] == true);
        let memory = report["peak_memory_bytes"].as_f64();
        Some(Self {
            rate: report["calls_per_second"].as_f64()?,
            median_ms: time("call_ms"),
            p99_ms: time("call_p99_ms"),
            key_bits: report["key_bits_per_call"].as_f64(),
            calls_per_slot: report["calls_per_slot"].as_f64(),
            memory_mib: memory.map(|bytes| bytes / f64::from(1 << 20)),
        })
    }
}

/// Each contender's turns. The first contender is the one that is compared with the others.
pub(crate) struct Table(Vec<(Contender, Vec<Figures>)>);

impl Table {
    pub(crate) fn new(contenders: &[Contender]) -> Self {
        Self(contenders.iter().map(|&one| (one, Vec::new())).collect())
    }

    pub(crate) fn add(&mut self, contender: usize, figures: Figures) {
        self.0[contender].1.push(figures);
    }

    pub(crate) fn print(&self) {
        let line = |label: &str, cells: [String; 6]| {
            let cells = cells.map(|cell| format!("{cell:>12}")).concat();
            println!("{label:16}{cells}");
        };
        line("", COLUMNS.map(|(title, _)| title.to_owned()));
        for (contender, turns) in &self.0 {
            let cell = |(_, figure)| median(&sorted(turns.iter().map(figure)), 1);
            line(&name(contender), COLUMNS.map(cell));
        }
        let ours = &self.0[0].1;
        for (contender, theirs) in &self.0[1..] {
            let ratios = COLUMNS.map(|(_, figure)| {
                let rounds = ours.iter().zip(theirs);
                sorted(rounds.map(|(ours, theirs)| Some(figure(ours)? / figure(theirs)?)))
            });
            let label = format!("ers / {}", name(contender));
            line(&label, ratios.each_ref().map(|ratios| median(ratios, 3)));
            if let [lowest, .., highest] = ratios[0][..] {
                println!("{:16}{:>12}", "", format!("{lowest:.2} to {highest:.2}"));
            }
        }
    }
}

fn sorted(values: impl Iterator<Item = Option<f64>>) -> Vec<f64> {
    let mut values: Vec<f64> = values.flatten().collect();
    values.sort_by(f64::total_cmp);
    values
}

fn median(sorted: &[f64], decimals: usize) -> String {
    if sorted.is_empty() {
        return "-".to_owned();
    }
    let middle = f64::midpoint(sorted[(sorted.len() - 1) / 2], sorted[sorted.len() / 2]);
    format!("{middle:.decimals$}")
}

/// What the command line calls a row or a contender.
pub(crate) fn name(value: &impl ValueEnum) -> String {
    let value = value.to_possible_value();
    value.map_or_else(String::new, |value| value.get_name().to_owned())
}
