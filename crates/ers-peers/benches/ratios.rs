//! Each hash kernel against its peer, as one table. Arguments select the rows that contain them.
//!
//! All contenders take short turns for the whole run, so that a busy spell on the machine spoils no
//! row. The speeds and the ratio are those of each side's best sample. The ratio of the means stands
//! beside it, and includes whatever else shared the core.

use std::env;
use std::error::Error;
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use ers_hash::Backend;
use ers_peers::contenders::{
    Contender, asu, asu_apart, asu_together, crc64, gmac, memory_read, message, openssl_poly1305,
    poly1305, settle, toeplitz,
};

const FRAME: (&str, usize) = ("50 B", 50);
const SMALL: (&str, usize) = ("125 kB", 125_000);
const LARGE: (&str, usize) = ("125 MB", 125_000_000);

const TIME_PER_ROW: Duration = Duration::from_secs(3);
const TURN: Duration = Duration::from_millis(5);
const SAMPLE_BYTES: usize = 50_000;

/// Set, to the setting's name, when this program runs itself to time OpenSSL under one setting.
const CHILD: &str = "ERS_PEERS_OPENSSL";

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            eprintln!("error: {cause}");
            ExitCode::from(2)
        }
    }
}

fn run() -> Result<(), Box<dyn Error>> {
    let backend = Backend::from_env()?;
    if let Ok(label) = env::var(CHILD) {
        let mut peer = openssl_poly1305();
        peer.name = format!("OpenSSL, {label}");
        race(vec![Row::new(poly1305(), peer, SMALL, Some(1.0))]);
        return Ok(());
    }
    println!("backend {backend}, {}\n", openssl::version::version());
    println!("| kernel | size | GB/s | peer | GB/s | ratio | of means | target |");
    println!("|---|---|---|---|---|---|---|---|");
    race(rows());
    // OpenSSL reads its setting as it loads, so each needs a process of its own.
    for (label, setting) in openssl_settings() {
        let mut child = Command::new(env::current_exe()?);
        child
            .args(env::args_os().skip(1))
            .env(CHILD, label)
            .env_remove("OPENSSL_ia32cap");
        child.envs(setting.map(|setting| ("OPENSSL_ia32cap", setting)));
        if !child.status()?.success() {
            return Err(format!("the run with OpenSSL's {label} setting failed").into());
        }
    }
    Ok(())
}

fn rows() -> Vec<Row> {
    vec![
        Row::new(asu(128), gmac(), SMALL, Some(1.0)),
        Row::new(asu(128), gmac(), LARGE, Some(1.0)),
        Row::new(asu(64), crc64(), SMALL, Some(0.9)),
        Row::new(toeplitz(64), crc64(), SMALL, Some(0.9)),
        Row::new(toeplitz(40), crc64(), SMALL, Some(0.9)),
        Row::new(asu(64), memory_read(), LARGE, Some(0.8)),
        Row::new(toeplitz(64), memory_read(), LARGE, Some(0.8)),
        Row::new(asu(48), crc64(), SMALL, Some(0.65)),
        Row::new(asu(50), crc64(), SMALL, Some(0.65)),
        Row::new(asu(53), crc64(), SMALL, Some(0.65)),
        Row::new(asu(61), gmac(), SMALL, None),
        Row::new(asu(67), gmac(), SMALL, None),
        Row::new(toeplitz(128), gmac(), SMALL, None),
        Row::new(asu(128), gmac(), FRAME, None),
        Row::new(asu_together(1), asu_apart(1), LARGE, None),
        Row::new(asu_together(4), asu_apart(4), LARGE, None),
        Row::new(poly1305(), openssl_poly1305(), LARGE, None),
    ]
}

/// The values of `OPENSSL_ia32cap` that select each of OpenSSL's vector kernels.
fn openssl_settings() -> Vec<(&'static str, Option<&'static str>)> {
    let default = ("default", None);
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx512bw") && is_x86_feature_detected!("avx512vl") {
        // The second part stands for CPUID leaf 7. OpenSSL hides AVX-512F from itself on Skylake,
        // so that setting names every feature: BMI, ADX, AVX2 and AVX-512 F, DQ, BW and VL.
        return vec![
            default,
            ("AVX-512F", Some(":0xc00b0128")),
            ("AVX2", Some(":0x80128")),
        ];
    }
    vec![default]
}

struct Row {
    /// Ours and the peer.
    sides: [Side; 2],
    size: (&'static str, usize),
    target: Option<f64>,
}

impl Row {
    fn new(
        ours: Contender,
        peer: Contender,
        size: (&'static str, usize),
        target: Option<f64>,
    ) -> Self {
        Self {
            sides: [ours, peer].map(Side::new),
            size,
            target,
        }
    }

    fn matches(&self, filter: &str) -> bool {
        let [ours, peer] = self.sides.each_ref().map(|side| &side.contender.name);
        format!("{ours} {} {peer}", self.size.0).contains(filter)
    }

    fn print(&self) {
        let [ours, peer] = &self.sides;
        let (ratio, of_means) = (ours.best / peer.best, ours.mean() / peer.mean());
        let target = self.target.map_or_else(String::new, |target| {
            format!(
                "{target:.2} {}",
                if ratio >= target { "met" } else { "MISSED" }
            )
        });
        let ours = format!(
            "{:<14} | {:>6} | {:5.2}",
            ours.contender.name, self.size.0, ours.best
        );
        let peer = format!("{:<17} | {:5.2}", peer.contender.name, peer.best);
        println!("| {ours} | {peer} | {ratio:4.2} | {of_means:4.2} | {target:<11} |");
    }
}

/// Measures and prints the selected rows.
fn race(mut rows: Vec<Row>) {
    let filters: Vec<_> = env::args()
        .skip(1)
        .filter(|arg| !arg.starts_with("--"))
        .collect();
    rows.retain(|row| filters.is_empty() || filters.iter().any(|filter| row.matches(filter)));
    let message = message(rows.iter().map(|row| row.size.1).max().unwrap_or(0));
    let start = Instant::now();
    while start.elapsed() < TIME_PER_ROW * rows.len() as u32 {
        for row in &mut rows {
            for side in &mut row.sides {
                side.turn(&message[..row.size.1]);
            }
        }
    }
    rows.iter().for_each(Row::print);
}

/// A contender and its samples so far. Speeds are in GB/s.
struct Side {
    contender: Contender,
    best: f64,
    bytes: usize,
    time: Duration,
}

impl Side {
    fn new(contender: Contender) -> Self {
        Self {
            contender,
            best: 0.0,
            bytes: 0,
            time: Duration::ZERO,
        }
    }

    fn mean(&self) -> f64 {
        speed(self.bytes, self.time)
    }

    fn turn(&mut self, message: &[u8]) {
        let reads = SAMPLE_BYTES.div_ceil(message.len());
        let bytes = reads * message.len();
        settle();
        let end = self.time + TURN;
        while self.time < end {
            let start = Instant::now();
            (0..reads).for_each(|_| self.contender.read(message));
            let time = start.elapsed();
            self.best = self.best.max(speed(bytes, time));
            self.bytes += bytes;
            self.time += time;
        }
    }
}

fn speed(bytes: usize, time: Duration) -> f64 {
    bytes as f64 / time.as_secs_f64() / 1e9
}
