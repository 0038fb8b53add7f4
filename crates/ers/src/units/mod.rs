//! Numbers as people type and read them.

use std::time::SystemTime;

use ers_core::{RosterVersion, Timestamp};
pub(crate) use ers_node::size::{parse_bits, parse_rate};
use ers_node::{api::MAX_TIMEOUT_SECONDS, size::parse_span};

/// A time limit in seconds.
pub(crate) fn parse_seconds(text: &str) -> Result<f64, String> {
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds| (0.0..=MAX_TIMEOUT_SECONDS).contains(seconds));
    seconds.ok_or_else(|| format!("expected 0 to {MAX_TIMEOUT_SECONDS} seconds"))
}

/// A roster's version.
pub(crate) fn parse_version(text: &str) -> Result<RosterVersion, &'static str> {
    let version = text.parse::<u32>().ok().and_then(|n| n.try_into().ok());
    version.ok_or("expected 1 or 2")
}

/// A span as an argument, in seconds.
pub(crate) fn parse_period(text: &str) -> Result<u64, &'static str> {
    parse_span(text).ok_or("expected a whole number and its unit, such as 90s, 15m, 2h, 30d or 1y")
}

/// A time, the start of a day in UTC, or a span before now.
pub(crate) fn parse_time(text: &str) -> Result<Timestamp, &'static str> {
    let ago = parse_span(text).map(|span| Timestamp(now().0.saturating_sub(span)));
    ago.or_else(|| text.parse().ok())
        .or_else(|| format!("{text}T00:00:00Z").parse().ok())
        .ok_or("expected 2026-01-31, 2026-01-31T12:00:00Z, or a span such as 15m, 2h or 30d")
}

/// The seconds until a time or the start of a day in UTC, or those of a span.
pub(crate) fn parse_expiry(text: &str) -> Result<u64, &'static str> {
    let until = || Some(parse_time(text).ok()?.0.saturating_sub(now().0));
    match parse_span(text).or_else(until) {
        Some(0) => Err("that is not in the future"),
        Some(seconds) => Ok(seconds),
        None => Err("expected a span such as 15m, 12h or 90d, 2030-01-31, or 2030-01-31T12:00:00Z"),
    }
}

pub(crate) fn now() -> Timestamp {
    Timestamp(
        SystemTime::UNIX_EPOCH
            .elapsed()
            .map_or(0, |since| since.as_secs()),
    )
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
