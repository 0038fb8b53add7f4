//! A whole network against ML-DSA-65 with no network at all, in turns.
//!
//! It runs the release build of `ers`, so `cargo build --release` comes first. ERS_PROGRAM names
//! another build.

use std::{env, error::Error, path::PathBuf, process::Command, time::Duration};

const ROUNDS: usize = 5;

fn network_rate(program: &PathBuf, options: &[&str]) -> Result<f64, Box<dyn Error>> {
    let mut command = Command::new(program);
    command.args(["bench", "--json", "--seconds", "4"]);
    let output = command.args(options).env_remove("ERS_CONFIG").output()?;
    let report: serde_json::Value = serde_json::from_slice(&output.stdout)?;
    let rate = report["signatures_per_second"].as_f64();
    Ok(rate.ok_or_else(|| String::from_utf8_lossy(&output.stderr).into_owned())?)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn main() -> Result<(), Box<dyn Error>> {
    let built = concat!(env!("CARGO_MANIFEST_DIR"), "/../../target/release/ers");
    let program = env::var_os("ERS_PROGRAM").map_or_else(|| built.into(), PathBuf::from);
    if !program.exists() {
        return Err(format!(
            "{} is missing; run `cargo build --release`",
            program.display()
        )
        .into());
    }
    println!("signatures of 1 Mbit a second, each with four verifications");
    println!(
        "{:>10} {:>20} {:>20}",
        "ML-DSA-65", "ERS without archive", "ERS with archive"
    );
    let (mut without, mut with) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        let bare = network_rate(&program, &["--no-archive"])?;
        let peer = ers_peers::mldsa_rate(125_000, 4, Duration::from_secs(2))?.per_second;
        let archiving = network_rate(&program, &[])?;
        println!("{peer:>10.0} {bare:>20.0} {archiving:>20.0}");
        without.push(bare / peer);
        with.push(archiving / peer);
    }
    println!(
        "{:>10} {:>20.2} {:>20.2}",
        "ratio",
        median(without),
        median(with)
    );
    Ok(())
}
