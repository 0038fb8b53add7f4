//! The paper's Figures 1 and 2, with the repaired policies beside its protocols.

use crate::chart::{Chart, Series};
use crate::plan::{Lengths, Plan, Request, plan};
use crate::{Error, Protocol, Quantity};

/// One of the paper's figures: which networks and protocols it compares.
struct Figure {
    name: &'static str,
    title: &'static str,
    receivers: &'static [usize],
    protocols: &'static [Protocol],
}

/// One of a figure's two plots.
struct Metric {
    name: &'static str,
    title: &'static str,
    axis: &'static str,
    value: fn(&Plan) -> Quantity,
}

const FIGURES: [Figure; 2] = [
    Figure {
        name: "multiparty",
        title: "5 to 102 receivers",
        receivers: &[102, 50, 10, 5],
        protocols: &[
            Protocol::Amiri,
            Protocol::ErsPaper,
            Protocol::Ers,
            Protocol::ErsThreshold,
        ],
    },
    Figure {
        name: "tripartite",
        title: "two receivers",
        receivers: &[2],
        protocols: &[
            Protocol::Amiri,
            Protocol::GarciaCid,
            Protocol::Ers,
            Protocol::Yin,
            Protocol::ErsPaper,
        ],
    },
];

const METRICS: [Metric; 2] = [
    Metric {
        name: "key-bits",
        title: "Key spent on one signature",
        axis: "key bits of the busiest receiver",
        value: |plan| plan.key_bits,
    },
    Metric {
        name: "signature-bits",
        title: "Signature length",
        axis: "signature (bits)",
        value: |plan| plan.signature_bits,
    },
];

const SUBTITLE: &str = "Error bound 10⁻¹⁰. The paper's protocols have real-valued lengths, the repaired policies the node's.";

/// Four plots, each as SVG and as CSV: the files' names and their text.
pub fn figures() -> Result<Vec<(String, String)>, Error> {
    let mut files = Vec::new();
    for figure in &FIGURES {
        let lines = figure.lines()?;
        for metric in &METRICS {
            let svg = figure.chart(metric, &lines).to_svg()?;
            for (extension, text) in [("svg", svg), ("csv", table(metric, &lines))] {
                files.push((format!("{}-{}.{extension}", figure.name, metric.name), text));
            }
        }
    }
    Ok(files)
}

/// The plans of one protocol and network, for documents of 10^2 to 10^10 bits.
struct Line {
    protocol: Protocol,
    receivers: usize,
    plans: Vec<Plan>,
}

impl Figure {
    fn lines(&self) -> Result<Vec<Line>, Error> {
        let mut lines = Vec::new();
        for &protocol in self.protocols {
            for &receivers in self.receivers {
                let plans = (2..=10).map(|exponent| {
                    let mut request = Request::new(10u64.pow(exponent), receivers);
                    request.lengths = Lengths::Real;
                    plan(protocol, &request)
                });
                lines.push(Line {
                    protocol,
                    receivers,
                    plans: plans.collect::<Result<_, _>>()?,
                });
            }
        }
        Ok(lines)
    }

    fn chart(&self, metric: &Metric, lines: &[Line]) -> Chart {
        let title = format!("{}, {}", metric.title, self.title);
        let mut chart = Chart::new(&title, "document (bits)", metric.axis).subtitle(SUBTITLE);
        let values = |line: &Line| Vec::from_iter(line.plans.iter().map(metric.value));
        for (index, line) in lines.iter().enumerate() {
            // Lines that coincide would hide each other, so they share one entry.
            let same =
                |other: &&Line| other.receivers == line.receivers && values(other) == values(line);
            if lines[..index].iter().any(|other| same(&other)) {
                continue;
            }
            let names =
                Vec::from_iter(lines.iter().filter(same).map(|l| l.protocol.name())).join(" and ");
            // A protocol keeps its colour in every plot. Markers tell networks apart, and where
            // there is only one they back up the colours.
            let mut series = match self.receivers.len() {
                1 => Series::new(names).marker(index),
                sizes => {
                    Series::new(format!("{names}, N = {}", line.receivers)).marker(index % sizes)
                }
            }
            .colour(colour(line.protocol));
            for plan in &line.plans {
                series.point_with_error(plan.doc_bits as f64, (metric.value)(plan).0, 0.0);
            }
            chart.add(series);
        }
        chart
    }
}

fn colour(protocol: Protocol) -> usize {
    match protocol {
        Protocol::Ers => 0,
        Protocol::Amiri => 1,
        Protocol::GarciaCid => 2,
        Protocol::ErsPaper => 3,
        Protocol::ErsThreshold => 4,
        Protocol::Yin => 5,
    }
}

fn table(metric: &Metric, lines: &[Line]) -> String {
    let mut csv = format!(
        "protocol,receivers,doc_bits,{}\n",
        metric.name.replace('-', "_")
    );
    for plan in lines.iter().flat_map(|line| &line.plans) {
        let value = (metric.value)(plan);
        csv += &format!(
            "{},{},{},{value}\n",
            plan.protocol, plan.receivers, plan.doc_bits
        );
    }
    csv
}
