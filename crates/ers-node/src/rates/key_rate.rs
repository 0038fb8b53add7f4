//! A link's key rate, as an operator writes it.

use std::{fmt, num::NonZeroU64, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::size::parse_rate;

/// The whole bits that a link makes in a second, over both directions. It is written as a number
/// of bits, or with a unit as in `3kbit/s`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct KeyRate(NonZeroU64);

impl KeyRate {
    /// So many bits a second, and at least one.
    pub fn new(bits: u64) -> Self {
        Self(NonZeroU64::new(bits).unwrap_or(NonZeroU64::MIN))
    }

    /// The bits a second.
    pub fn bits(self) -> u64 {
        self.0.get()
    }
}

impl FromStr for KeyRate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse_rate(text).map(|bits| Self::new(bits.ceil() as u64))
    }
}

/// Exact, and in a form that parses again.
impl fmt::Display for KeyRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.bits() {
            bits if bits.is_multiple_of(1_000_000) => write!(f, "{}Mbit/s", bits / 1_000_000),
            bits if bits.is_multiple_of(1000) => write!(f, "{}kbit/s", bits / 1000),
            bits => write!(f, "{bits}bit/s"),
        }
    }
}

impl Serialize for KeyRate {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for KeyRate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = KeyRate;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a rate such as \"3kbit/s\", or a whole number of bits a second")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<KeyRate, E> {
                let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
                if let Some((whole, rest)) = text.trim().split_once('.')
                    && (digits(whole) && digits(rest))
                {
                    return Err(E::custom(format_args!(
                        "the point in {text:?} could mark thousands or a fraction; write a whole number, or add a unit"
                    )));
                }
                text.parse().map_err(E::custom)
            }

            // A float is refused, since 3.000 may mean three thousand.
            fn visit_i64<E: de::Error>(self, bits: i64) -> Result<KeyRate, E> {
                self.visit_str(&bits.to_string())
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_reads_back_as_it_is_shown() {
        for bits in [1, 2950, 3000, 1_234_000, 7_000_000] {
            let rate = KeyRate::new(bits);
            assert_eq!(rate.to_string().parse(), Ok(rate));
        }
    }
}
