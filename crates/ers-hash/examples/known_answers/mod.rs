//! The line format of known-answer files.

use ers_hash::{Asu, Field, Irreducible, Poly1305, PolyHash, Toeplitz};
use serde_json::{Map, Value};

/// A longer message is a slip of the keyboard, and would take hours.
const MAX_LENGTH: u64 = 1 << 40;

/// The tag that a line asks for, in hexadecimal, or what is wrong with the line.
pub(crate) fn tag(line: &str) -> Result<String, String> {
    let Ok(Value::Object(fields)) = serde_json::from_str(line) else {
        return Err("this is not a JSON object; write one whole object on each line".into());
    };
    let line = Line(fields);
    match line.text("family")? {
        "asu" => line.asu(),
        "axu" => line.axu(),
        "poly1305" => line.poly1305(),
        other => Err(format!(
            "there is no family {other:?}; use asu, axu or poly1305"
        )),
    }
}

struct Line(Map<String, Value>);

impl Line {
    fn asu(&self) -> Result<String, String> {
        let (b, sigma) = (
            self.count("b", 128)? as u32,
            self.count("sigma", 128)? as u32,
        );
        let family = Asu::new(b, sigma).map_err(|cause| cause.to_string())?;
        let field = family.field();
        if self.0.contains_key("modulus") {
            let (given, expected) = (self.text("modulus")?, modulus(field));
            if !given
                .trim_start_matches('0')
                .eq_ignore_ascii_case(&expected)
            {
                return Err(format!(
                    "\"modulus\" must be {expected}, the smallest irreducible polynomial of degree b + sigma"
                ));
            }
        }
        let (k1, k2) = (self.number("k1", b + sigma)?, self.number("k2", b + sigma)?);
        let k3 = self.number("k3", b)?;
        let mut hash = PolyHash::new(field, k1);
        self.message(|bytes| hash.update(bytes))?;
        Ok(format!("{:x}", family.tag(hash.finish(), k2, k3)))
    }

    fn axu(&self) -> Result<String, String> {
        let b = self.count("b", 128)? as u32;
        let (p, state) = (self.number("p", 128)?, self.number("state", 128)?);
        let mut hash = Irreducible::new(b, p)
            .and_then(|polynomial| Toeplitz::new(&polynomial, state))
            .map_err(|cause| cause.to_string())?;
        self.message(|bytes| hash.update(bytes))?;
        Ok(format!("{:x}", hash.finish()))
    }

    fn poly1305(&self) -> Result<String, String> {
        let key = self.bytes("key")?;
        let (&[r, s], []) = key.as_chunks() else {
            return Err(format!("\"key\" must have 32 bytes, not {}", key.len()));
        };
        let mut hash = Poly1305::new(u128::from_le_bytes(r));
        hash.update(&self.bytes("message")?);
        Ok(hex::encode(
            hash.finish(u128::from_le_bytes(s)).to_le_bytes(),
        ))
    }

    /// Streams the `length` bytes of which byte i is (7i + 1) mod 251.
    fn message(&self, mut update: impl FnMut(&[u8])) -> Result<(), String> {
        let mut left = self.count("length", MAX_LENGTH)?;
        let periods: Vec<u8> = (0..left.min(251 * 512))
            .map(|i| ((7 * i + 1) % 251) as u8)
            .collect();
        while left > 0 {
            let take = left.min(periods.len() as u64);
            update(&periods[..take as usize]);
            left -= take;
        }
        Ok(())
    }

    fn get(&self, name: &str) -> Result<&Value, String> {
        self.0
            .get(name)
            .ok_or_else(|| format!("the field {name:?} is missing"))
    }

    fn text(&self, name: &str) -> Result<&str, String> {
        self.get(name)?
            .as_str()
            .ok_or_else(|| format!("{name:?} must be a string in quotes"))
    }

    fn count(&self, name: &str, max: u64) -> Result<u64, String> {
        let count = self.get(name)?.as_u64().filter(|&count| count <= max);
        count.ok_or_else(|| {
            format!("{name:?} must be a whole number from 0 to {max}, without quotes")
        })
    }

    fn number(&self, name: &str, bits: u32) -> Result<u128, String> {
        let text = self.text(name)?;
        u128::from_str_radix(text, 16)
            .ok()
            .filter(|number| !text.starts_with('+') && 128 - number.leading_zeros() <= bits)
            .ok_or_else(|| {
                format!("{name:?} must be a hexadecimal number of at most {bits} bits, without 0x")
            })
    }

    fn bytes(&self, name: &str) -> Result<Vec<u8>, String> {
        hex::decode(self.text(name)?)
            .map_err(|_| format!("{name:?} must be two hexadecimal digits for each byte"))
    }
}

/// The field's whole modulus in hexadecimal. At degree 128 it does not fit an integer.
fn modulus(field: Field) -> String {
    match 1u128.checked_shl(field.degree()) {
        Some(leading) => format!("{:x}", leading | field.modulus()),
        None => format!("1{:032x}", field.modulus()),
    }
}
