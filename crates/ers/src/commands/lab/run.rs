//! `ers lab run`.

use std::path::PathBuf;

use ers_lab::{
    Protocol, Verdict,
    plan::DEFAULT_EPSILON,
    run::{MAX_DOCUMENT_BYTES, Run, Setup},
};

use super::{protocol_names, refusal};
use crate::{
    Result,
    cli::Context,
    files::{Input, shown},
    output::{Exit, Output},
    units::{counted, grouped},
    verdict,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The protocol to run
    #[arg(value_parser = protocol_names())]
    protocol: Protocol,
    /// The file to sign, or - for standard input
    file: PathBuf,
    /// The number of receivers [default: 4, or 2 for a protocol that allows no more]
    #[arg(long, value_name = "N")]
    receivers: Option<usize>,
    /// The bound on the sum of all errors [default: 1e-10]
    #[arg(long, allow_hyphen_values = true)]
    epsilon: Option<f64>,
    /// Fixes the simulated keys and every random choice
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

pub(super) fn run(args: Args, context: &Context) -> Result<Exit> {
    let (out, input) = (&context.out, Input::check(&args.file)?);
    let receivers = args.receivers.unwrap_or(args.protocol.default_receivers());
    let epsilon = args.epsilon.unwrap_or(DEFAULT_EPSILON);
    let setup = |bytes| Setup::new(args.protocol, bytes, receivers, epsilon).map_err(refusal);
    // A run that is too large is refused before the file is read. A pipe's length shows only after.
    setup(input.length.unwrap_or(0))?;
    let document = input.read_small(MAX_DOCUMENT_BYTES, |error| {
        let refused = setup(MAX_DOCUMENT_BYTES + 1).err();
        refused.unwrap_or_else(|| crate::usage(error, "sign a smaller file"))
    })?;
    let setup = setup(document.len() as u64)?;

    let bar = out.progress(None, "signing and verifying");
    let run = setup.run(&document, args.seed).map_err(refusal)?;
    bar.finish_and_clear();
    out.json(&run);
    let size = counted(document.len() as u64, "byte");
    out.line(format_args!(
        "p0 signed {} ({size}) under {}, on simulated keys.\n",
        shown(&args.file),
        run.protocol
    ));
    show(out, &run);
    let accepted = run
        .observed
        .verdicts
        .iter()
        .all(|(_, &verdict)| verdict == Verdict::Valid);
    Ok(if accepted {
        Exit::Success
    } else {
        Exit::Negative
    })
}

fn show(out: &Output, run: &Run) {
    let observed = &run.observed;
    out.line("receiver  verdict    key bits drawn");
    for ((name, &verdict), (_, &drawn)) in
        observed.verdicts.iter().zip(observed.drawn_key_bits.iter())
    {
        let verdict = verdict::column(Some(verdict).into());
        let level = observed
            .levels
            .get(name)
            .map_or_else(String::new, |level| format!("  accepted at level {level}"));
        out.line(format_args!(
            "{name:8}  {verdict}  {:>14}{level}",
            grouped(drawn)
        ));
    }
    out.line("");
    if let Some(outcome) = observed.majority_vote {
        out.line(format_args!("majority vote  {outcome}"));
    }
    out.line(format_args!(
        "signature      {} bits",
        grouped(observed.signature_bits)
    ));
    out.line(format_args!("parameters     {}", run.parameters));
    out.line(format_args!("error bound    {}", run.epsilon));

    out.line("\nkey bits of the busiest receiver");
    out.line(format_args!(
        "{:>13}  by the formula",
        grouped(run.formula_key_bits)
    ));
    for (reason, &bits) in observed.differences.iter() {
        let signed = format!(
            "{}{}",
            if bits < 0 { '-' } else { '+' },
            grouped(bits.unsigned_abs())
        );
        out.line(format_args!("{signed:>13}  {reason}"));
    }
    out.line(format_args!("{:>13}  drawn", grouped(run.key_bits)));
    run.warnings.iter().for_each(|warning| out.warn(warning));
}
