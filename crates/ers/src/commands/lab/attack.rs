//! `ers lab attack`.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use ers_lab::{
    Protocol,
    attack::{Attack, Options, Report},
};

use super::{protocol_names, refusal};
use crate::{
    Result,
    cli::Context,
    output::{BAD, Exit, Output, styled},
    units::{counted, grouped},
    usage,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The attack [default: list them]
    #[arg(value_parser = attack_names())]
    name: Option<Attack>,
    /// The protocol to attack
    #[arg(long, requires = "name", value_parser = protocol_names())]
    protocol: Option<Protocol>,
    /// The attempts, each on fresh keys [default: 2000 for an attack that needs luck, else 100]
    #[arg(long, requires = "name", value_name = "K")]
    trials: Option<u64>,
    /// The number of receivers [default: depends on the attack]
    #[arg(long, requires = "name", value_name = "N")]
    receivers: Option<usize>,
    /// The same seed gives the same count
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

fn attack_names() -> impl TypedValueParser<Value = Attack> {
    PossibleValuesParser::new(Attack::ALL.iter().map(|attack| attack.name()))
        .try_map(|name| name.parse::<Attack>())
}

fn targets(attack: Attack) -> String {
    Vec::from_iter(attack.protocols().iter().map(|protocol| protocol.name())).join(", ")
}

pub(super) fn run(args: Args, context: &Context) -> Result<Exit> {
    let out = &context.out;
    let Some(attack) = args.name else {
        list(out);
        return Ok(Exit::Success);
    };
    let protocol = match (args.protocol, attack.protocols()) {
        (Some(protocol), _) | (None, &[protocol]) => protocol,
        _ => {
            let hint = format!("add --protocol with one of {}", targets(attack));
            return Err(usage(
                format_args!("{attack} needs a protocol to attack"),
                hint,
            ));
        }
    };
    let mut options = Options::default();
    (options.trials, options.receivers, options.seed) = (args.trials, args.receivers, args.seed);
    let bar = out.progress(None, "attacking");
    let report = attack.mount(protocol, &options).map_err(refusal)?;
    bar.finish_and_clear();
    out.json(&report);
    show(out, &report);
    Ok(Exit::Success)
}

fn list(out: &Output) {
    let describe = |attack: &Attack| {
        serde_json::json!({
            "name": attack,
            "summary": attack.summary(),
            "protocols": attack.protocols(),
        })
    };
    out.json(&serde_json::json!({ "attacks": Vec::from_iter(Attack::ALL.iter().map(describe)) }));
    for &attack in Attack::ALL {
        out.line(format_args!(
            "{attack:18} {}\n{:18} against {}",
            attack.summary(),
            "",
            targets(attack)
        ));
    }
    out.line("\nMount one with `ers lab attack NAME --protocol P`.");
}

fn show(out: &Output, report: &Report) {
    let (rate, [low, high]) = (
        report.successes as f64 / report.trials as f64,
        report.interval,
    );
    out.line(format_args!(
        "{} against {}, {} receivers\n",
        report.attack, report.protocol, report.receivers
    ));
    out.line(format_args!("strategy    {}", report.strategy));
    out.line(format_args!("parameters  {}", report.parameters));
    out.line(format_args!(
        "successes   {} in {}",
        grouped(report.successes),
        counted(report.trials, "trial")
    ));
    out.line(format_args!(
        "rate        {rate:.4}, from {low:.4} to {high:.4} with {:.0}% confidence",
        100.0 * report.confidence
    ));
    for (source, bound) in [(report.bound_source, &report.bound)]
        .into_iter()
        .chain(report.other_bounds.iter())
    {
        let exceeded = report.exceeded.iter().any(|exceeded| exceeded == source);
        let finding = if exceeded {
            styled(BAD, ": EXCEEDED")
        } else {
            String::new()
        };
        out.line(format_args!("bound       {bound} ({source}){finding}"));
    }
}
