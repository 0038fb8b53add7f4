//! Numbers as people type and read them.

use ers_core::{RosterVersion, duration};
pub(crate) use ers_node::size::{now, parse_bits, parse_rate, parse_time};
use ers_node::{api::MAX_TIMEOUT_SECONDS, size::parse_span};

/// A time limit in seconds, from their number or a duration.
pub(crate) fn parse_seconds(text: &str) -> Result<f64, String> {
    let seconds = duration::parse_seconds(text);
    let seconds = seconds.filter(|seconds| (0.0..=MAX_TIMEOUT_SECONDS).contains(seconds));
    seconds.ok_or_else(|| {
        format!(
            "expected 0 to {MAX_TIMEOUT_SECONDS} seconds, or a duration such as 500ms, 30s or 2h"
        )
    })
}

/// A roster's version.
pub(crate) fn parse_version(text: &str) -> Result<RosterVersion, &'static str> {
    let version = text.parse::<u32>().ok().and_then(|n| n.try_into().ok());
    version.ok_or("expected 1 or 2")
}

/// A span as an argument, in seconds.
pub(crate) fn parse_period(text: &str) -> Result<u64, &'static str> {
    parse_span(text).ok_or("expected whole seconds, as a duration such as 90s, 15m, 2h, 30d or 1y")
}

/// The seconds until a time or the start of a day in UTC, or those of a span.
pub(crate) fn parse_expiry(text: &str) -> Result<u64, &'static str> {
    let until = || Some(parse_time(text).ok()?.0.saturating_sub(now().0));
    match parse_span(text).or_else(until) {
        Some(0) => Err("that is not in the future"),
        Some(seconds) => Ok(seconds),
        None => {
            Err("expected a duration such as 15m, 12h or 90d, 2030-01-31, or 2030-01-31T12:00:00Z")
        }
    }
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
