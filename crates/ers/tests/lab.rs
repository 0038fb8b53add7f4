//! `ers lab` as a user runs it.

pub mod common;

use std::fs::{self, File};

use common::{Ran, ers};
use serde_json::Value;
use tempfile::TempDir;

/// A directory that holds `letter.txt`, in which commands run.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        let directory = tempfile::tempdir().unwrap();
        fs::write(
            directory.path().join("letter.txt"),
            "Pay 100 to the bearer.\n",
        )
        .unwrap();
        Self(directory)
    }

    fn lab(&self, line: &str) -> Ran {
        let letter = File::open(self.0.path().join("letter.txt")).unwrap();
        let mut command = ers();
        command.current_dir(&self.0).stdin(letter).arg("lab");
        Ran::of(command.args(line.split(' ')))
    }

    fn text(&self, line: &str) -> String {
        self.lab(line).exits(0).stdout
    }

    fn json(&self, line: &str) -> Value {
        self.lab(&format!("{line} --json")).exits(0).json()
    }
}

#[test]
fn every_protocol_signs_a_file_and_accounts_for_its_key() {
    let desk = Desk::new();
    for (protocol, receivers) in [
        ("ers", 4),
        ("ers-threshold", 4),
        ("ers-paper", 4),
        ("yin", 2),
        ("garcia-cid", 2),
        ("amiri", 4),
    ] {
        let run = desk.json(&format!("run {protocol} letter.txt"));
        let verdicts = run["verdicts"].as_object().unwrap();
        assert!(
            verdicts.len() == receivers && verdicts.values().all(|verdict| verdict == "valid"),
            "{run}"
        );
        let differences = run["differences"].as_object().unwrap().values();
        let explained: i64 = differences.map(|bits| bits.as_i64().unwrap()).sum();
        assert_eq!(
            run["key_bits"],
            run["formula_key_bits"].as_i64().unwrap() + explained,
            "{run}"
        );
    }
}

#[test]
fn a_run_reads_standard_input_and_shows_levels_and_the_vote() {
    let shown = Desk::new().text("run amiri - --receivers 2");
    for part in [
        "23 bytes",
        "accepted at level 1",
        "majority vote  valid",
        "by the formula",
        "drawn",
    ] {
        assert!(shown.contains(part), "{part} is not in {shown}");
    }
}

#[test]
fn runs_that_cannot_work_are_refused() {
    let desk = Desk::new();
    File::create(desk.0.path().join("large"))
        .unwrap()
        .set_len(100_000_000)
        .unwrap();
    desk.lab("run amiri large --receivers 102").refuses("days");
    desk.lab("run yin letter.txt --receivers 5")
        .refuses("exactly 2 receivers");
    desk.lab("run yin missing.txt").refuses("missing.txt");
    desk.lab("run yin .").refuses("directory");
}

#[test]
fn without_a_name_the_attacks_are_listed() {
    let desk = Desk::new();
    let (listed, shown) = (desk.json("attack"), desk.text("attack"));
    let attacks = listed["attacks"].as_array().unwrap();
    assert_eq!(attacks.len(), 7);
    assert!(
        attacks
            .iter()
            .all(|attack| shown.contains(attack["name"].as_str().unwrap()))
    );
}

#[test]
fn an_attack_reports_its_successes_beside_the_bound() {
    let desk = Desk::new();
    for (protocol, successes) in [("ers-paper", 4), ("ers", 0), ("ers-threshold", 0)] {
        let report = desk.json(&format!(
            "attack forged-opening --protocol {protocol} --trials 4"
        ));
        assert_eq!(
            (&report["trials"], &report["successes"]),
            (&4.into(), &successes.into())
        );
        assert!(report["bound"].as_f64().unwrap() <= 1e-10);
    }
    let shown = desk.text("attack reused-polynomial --trials 10");
    assert!(
        shown.contains("10 in 10 trials") && shown.contains("EXCEEDED"),
        "{shown}"
    );
}

#[test]
fn attacks_that_cannot_work_are_refused() {
    let desk = Desk::new();
    desk.lab("attack forgery").refuses("add --protocol");
    desk.lab("attack forged-opening --protocol yin")
        .refuses("does not apply to yin");
    desk.lab("attack forgery --protocol yin --trials 0")
        .refuses("trials cannot be 0");
}

#[test]
fn figures_land_in_a_new_directory_and_replace_others_only_by_force() {
    let desk = Desk::new();
    let written = desk.json("figures out/figures");
    let files = written["files"].as_array().unwrap();
    assert_eq!(files.len(), 8);
    assert!(
        files
            .iter()
            .all(|file| desk.0.path().join(file.as_str().unwrap()).is_file())
    );
    desk.lab("figures letter.txt").refuses("letter.txt");

    let edited = desk.0.path().join(files[7].as_str().unwrap());
    std::fs::write(&edited, "mine").unwrap();
    desk.lab("figures out/figures").refuses("--force");
    assert_eq!(std::fs::read(&edited).unwrap(), b"mine");
    desk.json("figures out/figures --force");
    assert_ne!(std::fs::read(&edited).unwrap(), b"mine");
}

#[test]
fn simulate_counts_its_runs_and_replays_a_seed() {
    let desk = Desk::new();
    let report = desk.json("simulate --seed 5 --runs 3");
    assert_eq!(report["runs"], 3);
    assert_eq!(report["failures"], serde_json::json!([]));

    let trace = desk.text("simulate --seed 5 --trace");
    assert!(trace.contains("p0 starts") && trace.ends_with("runs: 1, violations: 0\n"));
    assert_eq!(desk.text("simulate --seed 5 --trace"), trace);
    desk.lab("simulate --runs 0").refuses("--runs");
}

#[test]
fn simulate_prints_the_receivers_steps_and_nothing_else() {
    let desk = Desk::new();
    let steps = desk.text("simulate --seed 6 --runs 1 --steps");
    assert!(steps.starts_with("seed 6\n1 new ") && steps.contains(" admit = 0 "));
    assert!(!steps.contains("violations"));
    desk.lab("simulate --steps --json").refuses("--json");
}
