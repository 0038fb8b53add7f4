//! The paper's field-test figure, from a network of our own.

use std::{fmt::Write, path::Path, time::Duration};

use ers_core::{HashFamily, Policy};
use ers_lab::chart::{Chart, Series};
use serde::Serialize;

use super::{
    load::{Documents, Target},
    nodes::Nodes,
};
use crate::{
    Result,
    commands::lab::refusal,
    files::{Destination, shown},
    local::Shape,
    output::{Exit, Output},
    usage,
};

/// The signatures behind each point, as in the paper.
const SAMPLES: usize = 4;
const FILES: [&str; 3] = [
    "field-test-time.svg",
    "field-test-key.svg",
    "field-test.csv",
];

/// A mean and its standard deviation.
#[derive(Clone, Copy, Serialize)]
struct Spread {
    mean: f64,
    deviation: f64,
}

impl Spread {
    fn of(values: &[f64]) -> Self {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        Self {
            mean,
            deviation: (squares / (values.len() - 1) as f64).sqrt(),
        }
    }
}

#[derive(Serialize)]
struct Point {
    policy: Policy,
    hash: HashFamily,
    doc_bits: u64,
    seconds: Spread,
    key_bits: Spread,
}

const VARIANTS: [(Policy, HashFamily); 4] = [
    (Policy::Sealed, HashFamily::Asu),
    (Policy::Sealed, HashFamily::Poly1305),
    (Policy::Paper, HashFamily::Asu),
    (Policy::Paper, HashFamily::Poly1305),
];

pub(super) async fn run(
    dir: &Path,
    force: bool,
    largest_bits: u64,
    (shape, nodes): (&Shape, &Nodes),
    out: &Output,
) -> Result<Exit> {
    if largest_bits < 100 {
        return Err(usage("the sweep starts at 100 bits", "raise --doc-bits"));
    }
    let files: Vec<_> = FILES
        .iter()
        .map(|name| Destination::inside(dir, name, force))
        .collect::<Result<_>>()?;
    let (mut points, mut nodes) = (Vec::new(), nodes.clone());
    nodes.no_archive = true;
    for doc_bits in (2..=largest_bits.ilog10()).map(|power| 10u64.pow(power)) {
        for (policy, hash) in VARIANTS {
            // As in the paper, the lengths are the best for each size.
            let shape = Shape {
                policy,
                hash,
                max_doc_bits: Some(doc_bits),
                ..shape.clone()
            };
            let measured = nodes.run(&shape, async |target, dir| {
                sample(&target, dir, doc_bits).await
            });
            let Some((seconds, key_bits)) = measured.await? else {
                return Ok(Exit::Interrupted);
            };
            out.note(format_args!(
                "{doc_bits:e} bits, {policy}, {hash}: {:.4} s, {:.0} key bits",
                seconds.mean, key_bits.mean
            ));
            points.push(Point {
                policy,
                hash,
                doc_bits,
                seconds,
                key_bits,
            });
        }
    }

    let subtitle = format!(
        "{} receivers on one machine; mean and standard deviation of {SAMPLES} signatures",
        shape.receivers
    );
    let time = chart(
        &points,
        "Run time of one signature",
        "seconds to the last verdict",
        &subtitle,
        |point| point.seconds,
    )?;
    let key = chart(
        &points,
        "Key spent on one signature",
        "key bits of the presenter",
        &subtitle,
        |point| point.key_bits,
    )?;
    for (mut file, text) in files.into_iter().zip([time, key, table(&points)]) {
        file.write(text.as_bytes())?;
        file.finish()?;
    }
    out.json(&serde_json::json!({ "files": FILES.map(|name| dir.join(name).to_string_lossy().into_owned()), "limits": nodes.limits(), "points": points }));
    FILES
        .iter()
        .for_each(|name| out.line(shown(&dir.join(name))));
    Ok(Exit::Success)
}

/// Time and key, after a first signature that deals the first slots.
async fn sample(target: &Target, dir: &Path, doc_bits: u64) -> Result<(Spread, Spread)> {
    let documents = Documents::new(dir, doc_bits.div_ceil(8), 1)?;
    target.run(&documents, 1, Duration::ZERO).await?;
    let (mut seconds, mut key_bits) = (Vec::new(), Vec::new());
    for _ in 0..SAMPLES {
        let sample = target.run(&documents, 1, Duration::ZERO).await?;
        seconds.push(sample.latency(0.5).as_secs_f64());
        key_bits.push(sample.most(|link| link.key_bits_used));
    }
    Ok((Spread::of(&seconds), Spread::of(&key_bits)))
}

fn chart(
    points: &[Point],
    title: &str,
    axis: &str,
    subtitle: &str,
    value: fn(&Point) -> Spread,
) -> Result<String> {
    let mut chart = Chart::new(title, "document bits", axis).subtitle(subtitle);
    for (index, (policy, hash)) in VARIANTS.into_iter().enumerate() {
        let mut series = Series::new(format!("{policy}, {hash}"))
            .colour(index)
            .marker(index);
        for point in points
            .iter()
            .filter(|point| (point.policy, point.hash) == (policy, hash))
        {
            series.point_with_error(
                point.doc_bits as f64,
                value(point).mean,
                value(point).deviation,
            );
        }
        chart.add(series);
    }
    chart.to_svg().map_err(refusal)
}

fn table(points: &[Point]) -> String {
    let mut csv =
        "policy,hash,doc_bits,seconds,seconds_deviation,key_bits,key_bits_deviation\n".to_owned();
    for Point {
        policy,
        hash,
        doc_bits,
        seconds,
        key_bits,
    } in points
    {
        let (time, key) = (
            format!("{:.6},{:.6}", seconds.mean, seconds.deviation),
            format!("{:.1},{:.1}", key_bits.mean, key_bits.deviation),
        );
        // Writing to a string cannot fail.
        _ = writeln!(csv, "{policy},{hash},{doc_bits},{time},{key}");
    }
    csv
}
