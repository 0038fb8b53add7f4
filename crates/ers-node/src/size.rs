//! Sizes, rates and spans as people type them.

use std::time::SystemTime;

use ers_core::{Timestamp, duration};

/// The largest size, in bits, that a float still counts exactly: about a petabyte.
const MAX_BITS: f64 = (1u64 << 53) as f64;

/// Reads a size such as `1e6`, `10MB` or `1Gbit`, in bits. A bare number counts bits.
pub fn parse_bits(text: &str) -> Result<u64, String> {
    let bits = quantity(text).map_err(|reason| refusal(text, reason))?;
    // A decimal such as 1.1MB is whole only up to the float's rounding.
    if (bits - bits.round()).abs() > bits * 1e-15 {
        return Err(refusal(text, "is not a whole number of bits"));
    }
    Ok(bits.round() as u64)
}

/// Reads a rate in bits a second: a size, with or without `/s` or `ps` after it.
pub fn parse_rate(text: &str) -> Result<f64, String> {
    let size = text.trim();
    let size = match size.strip_suffix("bps") {
        Some(number) => format!("{number}bit"),
        None => size.strip_suffix("/s").unwrap_or(size).to_owned(),
    };
    quantity(&size).map_err(|reason| refusal(text, reason))
}

/// A duration such as `90s`, `15m`, `2h` or `30d`, if it is whole seconds.
pub fn parse_span(text: &str) -> Option<u64> {
    let span = duration::parse(text).filter(|span| span.subsec_nanos() == 0);
    span.map(|span| span.as_secs())
}

/// A time, the start of a day in UTC, or a duration before now.
pub fn parse_time(text: &str) -> Result<Timestamp, &'static str> {
    let ago = duration::parse(text).map(|span| Timestamp(now().0.saturating_sub(span.as_secs())));
    ago.or_else(|| text.parse().ok())
        .or_else(|| format!("{text}T00:00:00Z").parse().ok())
        .ok_or("expected 2026-01-31, 2026-01-31T12:00:00Z, or a duration such as 15m, 2h or 30d")
}

/// The system's time.
pub fn now() -> Timestamp {
    let since = SystemTime::UNIX_EPOCH.elapsed();
    Timestamp(since.map_or(0, |since| since.as_secs()))
}

/// The parser has no line of its own for a hint.
fn refusal(text: &str, reason: &str) -> String {
    format!("{text:?} {reason}; write a number of bits (1e6, 1Gbit) or of bytes (10MB, 64KiB)")
}

fn quantity(text: &str) -> Result<f64, &'static str> {
    let text = text.trim().replace('_', "");
    if text.contains(',') {
        return Err("has a comma, which could mark thousands or a fraction");
    }
    let digits = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let number = match digits.trim_end().split_once('^') {
        Some((base, power)) => Option::zip(base.parse::<u8>().ok(), power.parse().ok())
            .map(|(base, power)| f64::from(base).powi(power)),
        None => digits.trim_end().parse().ok(),
    };
    let bits = number.ok_or("does not start with a number")? * unit(&text[digits.len()..])?;
    if bits > MAX_BITS {
        Err("is more than 2^53 bits, which is about a petabyte")
    } else if bits > 0.0 {
        Ok(bits)
    } else {
        Err("is not above zero")
    }
}

fn unit(unit: &str) -> Result<f64, &'static str> {
    let lower = unit.to_ascii_lowercase();
    let (power, rest) = match lower.chars().next().and_then(|c| "kmgtp".find(c)) {
        Some(place) => (place as i32 + 1, &lower[1..]),
        None => (0, &lower[..]),
    };
    let (base, rest) = match rest.strip_prefix('i') {
        Some(rest) if power > 0 => (1024f64, rest),
        _ => (1000f64, rest),
    };
    let bits = match rest {
        "" | "bit" | "bits" => 1.0,
        "byte" | "bytes" => 8.0,
        "b" if unit.ends_with('B') => 8.0,
        "b" if power > 0 && unit == lower => return Err("could mean bits or bytes"),
        "b" => 1.0,
        _ => return Err("has a unit that is neither bits nor bytes"),
    };
    Ok(base.powi(power) * bits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_in_every_spelling() {
        for (text, bits) in [
            ("100", 100),
            ("1Gbit", 1_000_000_000),
            ("1E10", 10_000_000_000),
            ("10^6", 1_000_000),
            ("1_000", 1000),
            ("1.1MB", 8_800_000),
            (" 125 kB ", 1_000_000),
            ("64GiB", 1 << 39),
            ("2Mb", 2_000_000),
            ("3k", 3000),
            ("1e3bytes", 8000),
        ] {
            assert_eq!(parse_bits(text).unwrap(), bits, "{text}");
        }
    }

    #[test]
    fn each_refusal_names_its_reason() {
        for (text, reason) in [
            ("", "number"),
            ("NaN", "number"),
            ("inf", "number"),
            ("1é", "number"),
            ("3,000", "comma"),
            ("0", "above zero"),
            ("-5MB", "above zero"),
            ("0.4", "whole"),
            ("1e400", "petabyte"),
            ("10mb", "bits or bytes"),
            ("3 furlongs", "neither"),
        ] {
            let error = parse_bits(text).unwrap_err();
            assert!(error.contains(reason), "{text}: {error}");
        }
    }

    #[test]
    fn rates_take_a_per_second_suffix() {
        for text in ["3000", "3kbit/s", "3kbps", "375B/s"] {
            assert_eq!(parse_rate(text).unwrap(), 3000.0, "{text}");
        }
        assert_eq!(parse_rate("0.5").unwrap(), 0.5);
    }
}
