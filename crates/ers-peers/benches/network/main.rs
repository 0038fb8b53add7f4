//! A whole network against ML-DSA-65, against mere delivery and against the first release, in turns.
//!
//! It runs the release build of `ers`, so `cargo build --release` comes first. `-- --help` lists
//! the rows and the options.

mod rows;
mod table;

use std::{error::Error, path::PathBuf, process::Command, time::Duration};

use clap::{Parser, ValueEnum};
use serde_json::Value;

use self::{
    rows::{Case, Contender, Row},
    table::{Figures, Table, name},
};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const BUILT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../target/release/ers");
const RECEIVERS: usize = 4;
/// ML-DSA has no queue to fill, so its rate is known sooner.
const MLDSA_SECONDS: f64 = 2.0;

#[derive(Parser)]
struct Args {
    /// The rows to measure [default: all]
    rows: Vec<Row>,
    /// The build to measure
    #[arg(long, value_name = "FILE", env = "ERS_PROGRAM", default_value = BUILT, hide_default_value = true)]
    program: PathBuf,
    /// The `ers` of the first release; without it, that comparison is left out
    #[arg(long, value_name = "FILE", env = "ERS_FIRST_RELEASE")]
    first_release: Option<PathBuf>,
    /// Compare only with these, or with nothing if it is `ers` [default: all that suit the row]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    against: Vec<Contender>,
    /// How often each contender has its turn
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// The length of a turn [default: 4 to 30, by the row]
    #[arg(long, value_name = "S", value_parser = clap::value_parser!(u16).range(1..))]
    seconds: Option<u16>,
    /// The number of callers [default: the row's]
    #[arg(long, value_name = "K")]
    callers: Option<u16>,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

impl Args {
    fn contenders(&self, case: &Case) -> Vec<Contender> {
        let wanted = |contender: &Contender| {
            (self.against.is_empty() || self.against.contains(contender))
                && (*contender != Contender::First || self.first_release.is_some())
        };
        let others = case.against.iter().copied().filter(wanted);
        [Contender::Ers].into_iter().chain(others).collect()
    }

    fn turn(&self, case: &Case, contender: Contender) -> Result<Figures> {
        let mut command = Command::new(&self.program);
        command.env_remove("ERS_CONFIG").args(["bench", "--json"]);
        command.arg(format!("--seconds={}", case.seconds));
        command.arg(format!("--doc-bits={}B", case.document_bytes));
        command.arg(format!("--receivers={RECEIVERS}"));
        match contender {
            Contender::Mldsa => {
                let span = Duration::from_secs_f64(case.seconds.min(MLDSA_SECONDS));
                let rate = ers_peers::mldsa_rate(case.document_bytes, RECEIVERS, span)?;
                return Ok(Figures::of_rate(rate.per_second));
            }
            Contender::Delivery => {
                let rate = report(command.arg("--delivery-only"))?["documents_per_second"].as_f64();
                return Ok(Figures::of_rate(rate.ok_or("the report has no rate")?));
            }
            Contender::Ers => &mut command,
            Contender::Unshared => command.arg("--no-share"),
            Contender::First => command
                .args(["--roster-version=1", "--program"])
                .args(&self.first_release),
        };
        command.arg(format!("--callers={}", case.callers));
        Ok(
            Figures::of_calls(&report(command.args(case.links))?)
                .ok_or("the report has no rate")?,
        )
    }
}

fn report(command: &mut Command) -> Result<Value> {
    let output = command.output()?;
    if !output.status.success() {
        let said = [output.stdout, output.stderr].concat();
        return Err(format!("{command:?} failed: {}", String::from_utf8_lossy(&said)).into());
    }
    // The files of one turn are deleted now, and not during the next.
    Command::new("sync").status()?;
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn main() -> Result<()> {
    let mut args = Args::parse();
    let mut programs = args.first_release.iter().chain([&args.program]);
    if let Some(missing) = programs.find(|path| !path.exists()) {
        let missing = missing.display();
        return Err(format!("{missing} is missing; build it, and give its absolute path").into());
    }
    if args.rows.is_empty() {
        args.rows = Row::value_variants().to_vec();
    }
    println!("A real site's default limits, sealed, TLS, synced commits and the archive on.");
    for &row in &args.rows {
        let mut case = row.case();
        case.seconds = args.seconds.map_or(case.seconds, f64::from);
        case.callers = args.callers.unwrap_or(case.callers);
        let contenders = args.contenders(&case);
        let mut table = Table::new(&contenders);
        for round in 0..usize::from(args.rounds) {
            // Each round starts with another contender, so that none always follows the same pause.
            for turn in 0..contenders.len() {
                let index = (round + turn) % contenders.len();
                let figures = args.turn(&case, contenders[index])?;
                eprintln!(
                    "{} {}: {:.1} a second",
                    name(&row),
                    name(&contenders[index]),
                    figures.rate
                );
                table.add(index, figures);
            }
        }
        println!(
            "\n{}: --callers {} --doc-bits {}B --seconds {} {}",
            name(&row),
            case.callers,
            case.document_bytes,
            case.seconds,
            case.links.join(" ")
        );
        table.print();
    }
    Ok(())
}
