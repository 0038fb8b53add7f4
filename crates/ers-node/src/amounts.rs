//! Amounts of disk, as an operator writes them in the configuration.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, de};

use crate::size::parse_bits;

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

#[cfg(test)]
mod tests {
    use super::*;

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
