//! Each hash kernel against its peer, as one table. Arguments select the rows that contain them.
//!
//! The two take turns in short samples, and each keeps its best, so that other load cancels out.

use std::env;
use std::error::Error;
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use ers_hash::Backend;
use ers_peers::contenders::{
    Contender, asu, asu_apart, asu_together, crc64, gmac, memory_read, message, openssl_poly1305,
    poly1305, toeplitz,
};

const FRAME: (&str, usize) = ("50 B", 50);
const SMALL: (&str, usize) = ("125 kB", 125_000);
const LARGE: (&str, usize) = ("125 MB", 125_000_000);

const TIME_PER_ROW: Duration = Duration::from_secs(2);
/// Each turn is this long, so that the clock speed settles after the other side's instructions.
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
        row(poly1305(), peer, SMALL, Some(1.0));
        return Ok(());
    }
    println!("backend {backend}, {}\n", openssl::version::version());
    println!("| kernel | size | GB/s | peer | GB/s | ratio | target |");
    println!("|---|---|---|---|---|---|---|");
    row(asu(128), gmac(), SMALL, Some(1.0));
    row(asu(128), gmac(), LARGE, Some(1.0));
    for ours in [asu(64), toeplitz(64), toeplitz(40)] {
        row(ours, crc64(), SMALL, Some(0.9));
    }
    for ours in [asu(64), toeplitz(64)] {
        row(ours, memory_read(), LARGE, Some(0.8));
    }
    for degree in [48, 50, 53] {
        row(asu(degree), crc64(), SMALL, Some(0.65));
    }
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
    row(poly1305(), openssl_poly1305(), LARGE, None);
    for ours in [asu(61), asu(67), toeplitz(128)] {
        row(ours, gmac(), SMALL, None);
    }
    row(asu(128), gmac(), FRAME, None);
    for keys in [1, 4] {
        row(asu_together(keys), asu_apart(keys), LARGE, None);
    }
    Ok(())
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

fn row(mut ours: Contender, mut peer: Contender, (size, len): (&str, usize), target: Option<f64>) {
    let title = format!("{} {size} {}", ours.name, peer.name);
    let filters: Vec<_> = env::args()
        .skip(1)
        .filter(|arg| !arg.starts_with("--"))
        .collect();
    if !filters.is_empty() && !filters.iter().any(|filter| title.contains(filter)) {
        return;
    }
    let message = message(len);
    let (start, mut our_speed, mut peer_speed) = (Instant::now(), 0f64, 0f64);
    while start.elapsed() < TIME_PER_ROW {
        our_speed = our_speed.max(turn(&mut ours, &message));
        peer_speed = peer_speed.max(turn(&mut peer, &message));
    }
    let ratio = our_speed / peer_speed;
    let target = target.map_or_else(String::new, |target| {
        format!(
            "{target:.2} {}",
            if ratio >= target { "met" } else { "MISSED" }
        )
    });
    println!(
        "| {:<14} | {size:>6} | {our_speed:5.1} | {:<17} | {peer_speed:5.1} | {ratio:4.2} | {target:<11} |",
        ours.name, peer.name
    );
}

/// The best speed of one turn's samples, in GB/s.
fn turn(contender: &mut Contender, message: &[u8]) -> f64 {
    let reads = SAMPLE_BYTES.div_ceil(message.len());
    let (start, mut best) = (Instant::now(), Duration::MAX);
    while best == Duration::MAX || start.elapsed() < TURN {
        let sample = Instant::now();
        (0..reads).for_each(|_| contender.read(message));
        best = best.min(sample.elapsed());
    }
    (reads * message.len()) as f64 / best.as_secs_f64() / 1e9
}
