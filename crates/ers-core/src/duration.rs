//! Durations, spelt one way in options, files and requests.

use std::time::Duration;

use serde::{Deserialize, Deserializer, de::Error};

const SECOND: Duration = Duration::from_secs(1);
const MILLISECOND: Duration = Duration::from_millis(1);

/// Reads numbers with their units, such as `30s`, `1.5h`, `1h30m` or `2 weeks`. A day has 24 hours
/// and a year 365 days. A bare number is no duration, and neither is `1M`, which may mean a month.
///
/// ```
/// assert_eq!(ers_core::duration::parse("1h30m").unwrap().as_secs(), 5400);
/// ```
pub fn parse(text: &str) -> Option<Duration> {
    let text = text.trim();
    let (mut rest, mut total) = (text.strip_prefix('+').unwrap_or(text), Duration::ZERO);
    loop {
        let (number, after) = rest.split_at(rest.find(char::is_alphabetic)?);
        let letters = after.find(|c: char| !c.is_alphabetic());
        let (name, after) = after.split_at(letters.unwrap_or(after.len()));
        total = total.checked_add(times(number.trim(), unit(name)?)?)?;
        if after.is_empty() {
            return Some(total);
        }
        rest = after;
    }
}

/// Like [`parse`], in seconds. A bare number counts seconds, and may be any float.
pub fn parse_seconds(text: &str) -> Option<f64> {
    let bare = text.parse().ok();
    bare.or_else(|| Some(parse(text)?.as_secs_f64()))
}

fn unit(name: &str) -> Option<Duration> {
    let seconds = match name.to_ascii_lowercase().as_str() {
        _ if name == "M" => return None,
        "ms" | "msec" | "millisecond" | "milliseconds" => return Some(MILLISECOND),
        "s" | "sec" | "secs" | "second" | "seconds" => 1,
        "m" | "min" | "mins" | "minute" | "minutes" => 60,
        "h" | "hr" | "hrs" | "hour" | "hours" => 3600,
        "d" | "day" | "days" => 86_400,
        "w" | "week" | "weeks" => 7 * 86_400,
        "y" | "year" | "years" => 365 * 86_400,
        _ => return None,
    };
    Some(Duration::from_secs(seconds))
}

/// A decimal number of units, without a float's rounding.
fn times(number: &str, unit: Duration) -> Option<Duration> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits = [whole, fraction].concat();
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let scale = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
    let nanos = digits.parse::<u128>().ok()?.checked_mul(unit.as_nanos())? / scale;
    let seconds = (nanos / SECOND.as_nanos()).try_into().ok()?;
    Some(Duration::new(seconds, (nanos % SECOND.as_nanos()) as u32))
}

/// For `deserialize_with`, on fields that hold a number and also take a duration.
#[doc(hidden)]
pub mod field {
    use super::*;

    #[derive(Deserialize)]
    #[serde(
        untagged,
        expecting = "expected a number, or a duration such as \"30s\""
    )]
    enum Written {
        Whole(u64),
        Fraction(f64),
        Text(String),
    }

    impl Written {
        fn count<T: TryFrom<u64>, E: Error>(self, unit: Duration) -> Result<T, E> {
            let of_duration = |text: &str| {
                let nanos = parse(text)?.as_nanos();
                let whole = nanos.is_multiple_of(unit.as_nanos());
                whole.then(|| u64::try_from(nanos / unit.as_nanos()).ok())?
            };
            let count = match self {
                Self::Whole(count) => Some(count),
                Self::Fraction(_) => None,
                Self::Text(text) => text.parse().ok().or_else(|| of_duration(&text)),
            };
            let units = if unit == SECOND {
                "seconds"
            } else {
                "milliseconds"
            };
            let count = count.ok_or_else(|| {
                E::custom(format_args!(
                    "expected whole {units}, as a number or as a duration such as \"30s\" or \"2h\""
                ))
            })?;
            let too_long = |_| E::custom(format_args!("{count} {units} is too long for this"));
            count.try_into().map_err(too_long)
        }
    }

    pub fn seconds<'de, D: Deserializer<'de>>(from: D) -> Result<u64, D::Error> {
        // Rosters are also stored and sent in a binary form.
        if !from.is_human_readable() {
            return u64::deserialize(from);
        }
        Written::deserialize(from)?.count(SECOND)
    }

    pub fn millis<'de, D: Deserializer<'de>>(from: D) -> Result<u64, D::Error> {
        Written::deserialize(from)?.count(MILLISECOND)
    }

    pub fn optional_seconds<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u64>, D::Error> {
        let written = Option::<Written>::deserialize(from)?;
        written.map(|written| written.count(SECOND)).transpose()
    }

    pub fn optional_millis<'de, D: Deserializer<'de>, T: TryFrom<u64>>(
        from: D,
    ) -> Result<Option<T>, D::Error> {
        let written = Option::<Written>::deserialize(from)?;
        (written.map(|written| written.count(MILLISECOND))).transpose()
    }

    /// Seconds, which may have a fraction.
    pub fn timeout<'de, D: Deserializer<'de>>(from: D) -> Result<Option<f64>, D::Error> {
        let seconds = |written| match written {
            Written::Whole(seconds) => Ok(seconds as f64),
            Written::Fraction(seconds) => Ok(seconds),
            Written::Text(text) => parse_seconds(&text).ok_or_else(|| {
                Error::custom("expected seconds, or a duration such as 500ms, 30s or 2h")
            }),
        };
        Option::deserialize(from)?.map(seconds).transpose()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_in_every_spelling() {
        for (text, millis) in [
            ("0s", 0),
            ("250ms", 250),
            ("0.1s", 100),
            ("+30s", 30_000),
            (" 30 S ", 30_000),
            ("2min", 120_000),
            ("1.1h", 3_960_000),
            ("1h30m", 5_400_000),
            ("1 hour 30 minutes", 5_400_000),
            ("2w", 1_209_600_000),
            ("1y", 31_536_000_000),
        ] {
            assert_eq!(parse(text), Some(Duration::from_millis(millis)), "{text}");
        }
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        let huge = "9".repeat(40) + "s";
        for text in [
            "",
            "30",
            "s",
            ".s",
            "-1s",
            "1h30",
            "1h-5m",
            "1M",
            "3 months",
            "1,5h",
            "1e3s",
            "1.2.3s",
            "1 000s",
            "99999999999999y",
            &huge,
        ] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
