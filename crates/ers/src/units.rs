//! Numbers as people type and read them.

use ers_node::api::MAX_TIMEOUT_SECONDS;

/// A size such as `1e6`, `10MB` or `1Gbit`, in bits.
pub(crate) fn parse_bits(text: &str) -> Result<u64, String> {
    ers_lab::size::parse_bits(text).map_err(|error| error.to_string())
}

/// A time limit in seconds.
pub(crate) fn parse_seconds(text: &str) -> Result<f64, String> {
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds| (0.0..=MAX_TIMEOUT_SECONDS).contains(seconds));
    seconds.ok_or_else(|| format!("expected 0 to {MAX_TIMEOUT_SECONDS} seconds"))
}

/// `1234567` as `1,234,567`.
pub(crate) fn grouped(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// `1 byte`, `2 bytes`.
pub(crate) fn counted(number: u64, noun: &str) -> String {
    format!(
        "{} {noun}{}",
        grouped(number),
        if number == 1 { "" } else { "s" }
    )
}
