//! `ers plan`.

use std::collections::BTreeMap;

use ers_lab::{
    Named, Protocol, Quantity,
    plan::{DEFAULT_EPSILON, Lengths, Plan, Request, Throughput, plan},
};
use serde::Serialize;

use super::lab::{protocol_names, refusal};
use crate::{
    Result,
    cli::Context,
    output::{Exit, Output},
    units::{counted, grouped, parse_bits, parse_rate},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The protocol to plan [default: all of them, side by side]
    #[arg(long, value_parser = protocol_names())]
    protocol: Option<Protocol>,
    /// The largest document, such as 1e6 (bits), 10MB or 1Gbit
    #[arg(long, value_name = "SIZE", default_value = "1e6", allow_negative_numbers = true, value_parser = parse_bits)]
    doc_bits: u64,
    /// The number of receivers [default: 4, or 2 for a protocol that allows no more]
    #[arg(long, value_name = "N")]
    receivers: Option<usize>,
    /// The bound on the sum of all errors [default: 1e-10]
    #[arg(long, allow_hyphen_values = true)]
    epsilon: Option<f64>,
    /// Allow fractions of a bit in the paper's protocols, as its figures do
    #[arg(long)]
    real: bool,
    /// Also show the signatures a second that links of this key rate sustain, such as 3kbit/s
    #[arg(long, value_name = "BITS_PER_SECOND", allow_negative_numbers = true, value_parser = parse_rate)]
    key_rate: Option<f64>,
}

/// A plan, with its signature rates if a key rate was given.
#[derive(Serialize)]
struct Rated {
    #[serde(flatten)]
    plan: Plan,
    #[serde(flatten)]
    throughput: Option<Throughput>,
    #[serde(skip_serializing_if = "Option::is_none")]
    batched_throughput: Option<Throughput>,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let default_receivers = args.protocol.unwrap_or(Protocol::Ers).default_receivers();
    let mut request = Request::new(args.doc_bits, args.receivers.unwrap_or(default_receivers));
    request.epsilon = args.epsilon.unwrap_or(DEFAULT_EPSILON);
    request.lengths = if args.real {
        Lengths::Real
    } else {
        Lengths::Whole
    };
    let rated = |protocol| {
        plan(protocol, &request).map(|plan| Rated {
            throughput: args.key_rate.map(|rate| plan.throughput(rate)),
            batched_throughput: args
                .key_rate
                .zip(plan.batched.as_ref())
                .map(|(rate, b)| b.throughput(rate)),
            plan,
        })
    };
    if let Some(protocol) = args.protocol {
        show(&context.out, &request, &rated(protocol).map_err(refusal)?);
    } else {
        request.check().map_err(refusal)?;
        let rows = Vec::from_iter(
            Protocol::ALL
                .iter()
                .map(|&protocol| (protocol, rated(protocol))),
        );
        compare(&context.out, &request, &rows);
    }
    Ok(Exit::Success)
}

fn heading(request: &Request) -> String {
    let document = counted(request.doc_bits, "bit");
    format!(
        "{} receivers, documents up to {document}, error bound {:e}",
        request.receivers, request.epsilon
    )
}

fn number(quantity: Quantity) -> String {
    let text = quantity.to_string();
    let (whole, fraction) = text.split_at(text.find('.').unwrap_or(text.len()));
    whole
        .parse()
        .map_or_else(|_| text.clone(), |whole| grouped(whole) + fraction)
}

/// A rate to three significant digits.
fn rate(throughput: &Throughput) -> String {
    let rate = throughput.signatures_per_second;
    let decimals = (2.0 - rate.log10().floor()).max(0.0) as usize;
    if rate < 1e-6 {
        format!("{rate:.2e}")
    } else {
        format!("{rate:.decimals$}")
    }
}

fn show(out: &Output, request: &Request, rated: &Rated) {
    out.json(rated);
    let plan = &rated.plan;
    let list = |lengths: &Named<Quantity>| {
        lengths
            .iter()
            .for_each(|(name, &bits)| out.line(format_args!("  {name:26} {}", number(bits))));
    };
    out.line(format_args!("{}: {}\n", plan.protocol, heading(request)));
    out.line(format_args!(
        "key          {} bits a signature at the busiest receiver",
        number(plan.key_bits)
    ));
    if let Some(batched) = &plan.batched {
        out.line(format_args!(
            "             down to {} when signatures share frames",
            number(batched.key_bits)
        ));
    }
    out.line(format_args!(
        "signature    {} bits",
        number(plan.signature_bits)
    ));
    out.line(format_args!("parameters   {}", plan.parameters));
    out.line(format_args!("error bound  {}", plan.epsilon));
    for (name, bound) in plan.terms.iter() {
        out.line(format_args!("  {name:26} {bound}"));
    }
    for (index, (name, bound)) in plan.other_bounds.iter().enumerate() {
        let title = if index == 0 {
            "outside that bound\n"
        } else {
            ""
        };
        out.line(format_args!("{title}  {name:26} {bound}"));
    }
    out.line("key bits on each link");
    list(&plan.link_key_bits);
    for (label, throughput) in [
        ("rate", &rated.throughput),
        ("  batched", &rated.batched_throughput),
    ] {
        if let Some(throughput) = throughput {
            let (rate, link) = (rate(throughput), &throughput.limiting_link);
            out.line(format_args!(
                "{label:12} {rate} signatures a second, limited by the {link} link"
            ));
        }
    }
    if plan.lengths != request.lengths {
        out.note("The node has only whole lengths, so --real changes nothing here.");
    }
    plan.warnings.iter().for_each(|warning| out.warn(warning));
}

fn compare(out: &Output, request: &Request, rows: &[(Protocol, Result<Rated, ers_lab::Error>)]) {
    let plans = Vec::from_iter(rows.iter().filter_map(|(_, row)| row.as_ref().ok()));
    let refused: BTreeMap<_, _> = rows
        .iter()
        .filter_map(|(protocol, row)| Some((protocol.name(), row.as_ref().err()?.to_string())))
        .collect();
    out.json(&serde_json::json!({ "plans": plans, "refused": refused }));

    let rated = plans.iter().any(|row| row.throughput.is_some());
    let last = if rated {
        "signatures/s  limiting link"
    } else {
        "parameters"
    };
    out.line(format_args!("{}\n", heading(request)));
    out.line(format_args!(
        "{:13}  {:>13}  {:>14}  {:>11}  {last}",
        "protocol", "key bits", "signature bits", "error bound"
    ));
    for Rated {
        plan, throughput, ..
    } in &plans
    {
        let last = throughput.as_ref().map_or_else(
            || {
                plan.parameters
                    .to_string()
                    .replace(" = ", "=")
                    .replace(',', "")
            },
            |throughput| format!("{:>12}  {}", rate(throughput), throughput.limiting_link),
        );
        let (key, signature) = (number(plan.key_bits), number(plan.signature_bits));
        out.line(format_args!(
            "{:13}  {key:>13}  {signature:>14}  {:>11}  {last}",
            plan.protocol, plan.epsilon
        ));
    }
    out.line("\nKey bits are the busiest receiver's, for one signature alone in the network.");
    refused
        .values()
        .for_each(|reason| out.line(format_args!("Not shown: {reason}.")));
    for Rated { plan, .. } in &plans {
        plan.warnings
            .iter()
            .for_each(|warning| out.warn(format_args!("{}: {warning}", plan.protocol)));
    }
}
