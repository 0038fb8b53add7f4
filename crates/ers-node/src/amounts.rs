//! Amounts of disk and of time, as an operator writes them in the configuration.

use std::{fmt, str::FromStr, time::Duration};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::size::{parse_bits, parse_span};

const BYTES: &str = "a size such as \"500MB\" or \"10GiB\", or a whole number of bytes";

/// A number of bytes. It is written as that number, or with a unit as in `10GB`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct ByteSize(pub u64);

impl FromStr for ByteSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // Elsewhere a size without a unit counts bits, which nobody means of a disk.
        let in_bytes = ["B", "byte", "bytes"]
            .iter()
            .any(|unit| text.trim().ends_with(unit));
        let bits = parse_bits(text).ok().filter(|_| in_bytes);
        let bytes = text.parse().ok().or(bits.map(|bits| bits / 8));
        bytes.map(Self).ok_or_else(|| format!("expected {BYTES}"))
    }
}

impl<'de> Deserialize<'de> for ByteSize {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = ByteSize;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(BYTES)
            }

            fn visit_u64<E: de::Error>(self, bytes: u64) -> Result<ByteSize, E> {
                Ok(ByteSize(bytes))
            }

            fn visit_i64<E: de::Error>(self, bytes: i64) -> Result<ByteSize, E> {
                self.visit_str(&bytes.to_string())
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<ByteSize, E> {
                text.parse().map_err(E::custom)
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

/// A span of whole seconds, and at least one. It is written with its unit, as in `90d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Period(u64);

impl From<Period> for Duration {
    fn from(Period(seconds): Period) -> Self {
        Self::from_secs(seconds)
    }
}

impl FromStr for Period {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let seconds = parse_span(text).filter(|&seconds| seconds > 0);
        let expected = "expected whole seconds above zero, as a duration in quotes such as \"12h\", \"90d\" or \"10y\"";
        seconds.map(Self).ok_or(expected)
    }
}

impl Serialize for Period {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{}s", self.0))
    }
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer).unwrap_or_default();
        text.parse().map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_period_has_a_unit_and_is_not_zero() {
        assert_eq!("2d".parse(), Ok(Period(172_800)));
        assert_eq!("1.5h".parse(), Ok(Period(5400)));
        for text in ["", "30", "0d", "-1d", "1.5s", "3 months", "99999999999999y"] {
            assert!(text.parse::<Period>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_size_is_never_taken_for_bits() {
        for (text, bytes) in [
            ("0", 0),
            ("4096", 4096),
            ("1.5kB", 1500),
            ("2 GiB", 2 << 30),
        ] {
            assert_eq!(text.parse(), Ok(ByteSize(bytes)));
        }
        for text in ["", "-1", "10G", "10gb", "1Gbit", "1e6", "10%", "1,000B"] {
            assert!(text.parse::<ByteSize>().is_err(), "{text}");
        }
    }
}
