//! The signature file: an [`Envelope`] as a few lines of ASCII text.

use std::{
    borrow::Cow,
    fmt::{self, Display, Write},
    iter::Peekable,
    str::FromStr,
};

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};

use crate::{
    Document, Envelope, Header,
    bits::Bits,
    codec, pasted,
    text::{self, Escaped, TextError},
};

pub(crate) const MAGIC: &str = "ers-signature";
pub(crate) const VERSION: &str = "1";

/// No signature file is longer than this, in UTF-16 either.
pub const MAX_SIGNATURE_FILE_BYTES: u64 = 8 << 20;

const RESERVED: &AsciiSet = &CONTROLS.add(b'%');

impl Envelope {
    /// The text of the signature file.
    pub fn to_text(&self) -> String {
        let mut text = String::with_capacity(256);
        self.write_text(&mut text).expect("a string takes any text");
        text
    }

    fn write_text(&self, text: &mut String) -> fmt::Result {
        let header = &self.header;
        writeln!(text, "{MAGIC} {VERSION}\nnetwork: {}", header.network)?;
        writeln!(text, "slot: {}", header.slot)?;
        writeln!(text, "time: {}\nexpires: {}", header.time, header.expires)?;
        if !header.comment.is_empty() {
            writeln!(text, "comment: {}", quote(header.comment.as_bytes()))?;
        }
        for Document { name, length } in &header.documents {
            let space = if name.is_empty() { "" } else { " " };
            writeln!(text, "document: {length}{space}{}", quote(name))?;
        }
        writeln!(text, "signature: {}", self.signature)?;
        if !self.delivery_tag.is_empty() {
            writeln!(text, "delivery: {}", self.delivery_tag)?;
        }
        writeln!(text, "check: {}", self.checksum())
    }

    /// Reads a signature file, or the one signature in a text that has passed through mail, chat or
    /// an editor. It is read only if its checksum matches. Two different ones are an error.
    pub fn parse(bytes: &[u8]) -> Result<Self, TextError> {
        Self::parse_unchanged(bytes).or_else(|refusal| match is_too_large(bytes) {
            true => Err(refusal),
            false => pasted::read(bytes, refusal),
        })
    }

    /// Reads a signature file in which only line endings, encoding and white space around values
    /// may have changed. This takes one pass, whereas [`parse`](Self::parse) may search.
    pub fn parse_unchanged(bytes: &[u8]) -> Result<Self, TextError> {
        if is_too_large(bytes) {
            return Err(TextError::new("this is too large to be a signature file"));
        }
        read_exactly(&text::decode(bytes)?)
    }

    /// Tells a damaged file from an invalid signature. It is no defence against anyone.
    fn checksum(&self) -> String {
        format!("{:08x}", crc32fast::hash(&codec::encode(self)))
    }
}

fn is_too_large(bytes: &[u8]) -> bool {
    bytes.len() as u64 > MAX_SIGNATURE_FILE_BYTES
}

/// Reads a text that has the lines of a signature file and nothing else.
pub(crate) fn read_exactly(text: &str) -> Result<Envelope, TextError> {
    let mut lines = (1..).zip(text.lines()).filter(|(_, line)| !line.is_empty());
    let (number, first) = lines
        .next()
        .ok_or_else(|| TextError::new("the file is empty"))?;
    match first.strip_prefix(MAGIC).map(str::trim) {
        Some(VERSION) => {}
        Some(version) => return Err(other_version(number, version)),
        None => {
            let cause = format!("a signature file begins with \"{MAGIC} {VERSION}\"");
            return Err(TextError::at_line(number, cause));
        }
    }

    let mut fields = Fields(lines.peekable());
    let (network, slot) = (fields.required("network")?, fields.required("slot")?);
    let (time, expires) = (fields.required("time")?, fields.required("expires")?);
    let comment = fields.optional("comment", |value| String::from_utf8(unquote(value)))?;
    let mut documents = vec![fields.next("document", parse_document)?];
    while let Some(document) = fields.optional("document", parse_document)? {
        documents.push(document);
    }
    let envelope = Envelope {
        header: Header {
            network,
            slot,
            time,
            expires,
            comment: comment.unwrap_or_default(),
            documents,
        },
        signature: fields.required("signature")?,
        delivery_tag: fields
            .optional("delivery", Bits::from_str)?
            .unwrap_or_default(),
    };
    let check: String = fields.required("check")?;
    if let Some((number, _)) = fields.0.next() {
        return Err(TextError::at_line(
            number,
            "text follows the end of the signature",
        ));
    }
    if !check.eq_ignore_ascii_case(&envelope.checksum()) {
        return Err(TextError::new(
            "the checksum does not match, so the file was changed or damaged",
        ));
    }
    Ok(envelope)
}

pub(crate) fn other_version(line: usize, version: &str) -> TextError {
    let version = Escaped::short(version);
    let cause = format!("the file has version \"{version}\", and this program reads {VERSION}");
    TextError::at_line(line, cause)
}

/// The `key: value` lines that are left, with their numbers.
struct Fields<I: Iterator>(Peekable<I>);

impl<'a, I: Iterator<Item = (usize, &'a str)>> Fields<I> {
    fn optional<T, E: Display>(
        &mut self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Option<T>, TextError> {
        let Some(&(number, line)) = self.0.peek() else {
            return Ok(None);
        };
        let Some((_, value)) = line
            .split_once(':')
            .filter(|(found, _)| found.trim() == key)
        else {
            return Ok(None);
        };
        self.0.next();
        parse(value.trim())
            .map(Some)
            .map_err(|error| TextError::at_line(number, format_args!("{key}: {error}")))
    }

    fn next<T, E: Display>(
        &mut self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<T, TextError> {
        self.optional(key, parse)?
            .ok_or_else(|| match self.0.peek() {
                Some(&(number, _)) => TextError::at_line(
                    number,
                    format_args!("expected \"{key}:\" here; a line is missing or damaged"),
                ),
                None => TextError::new(format_args!("the file is cut short before \"{key}:\"")),
            })
    }

    fn required<T: FromStr<Err: Display>>(&mut self, key: &str) -> Result<T, TextError> {
        self.next(key, T::from_str)
    }
}

fn parse_document(value: &str) -> Result<Document, &'static str> {
    let (length, name) = value.split_once(char::is_whitespace).unwrap_or((value, ""));
    let length = length
        .parse()
        .map_err(|_| "expected a length in bytes and a name")?;
    Ok(Document {
        name: unquote(name),
        length,
    })
}

/// Percent-encodes all but visible ASCII and single spaces between words, which is what
/// survives editors and mail programs.
fn quote(bytes: &[u8]) -> String {
    let text = percent_encode(bytes, RESERVED).to_string();
    let plain_spaces = text.split(' ').all(|word| !word.is_empty());
    if plain_spaces {
        text
    } else {
        text.replace(' ', "%20")
    }
}

fn unquote(value: &str) -> Vec<u8> {
    let words = value.split_whitespace().collect::<Vec<_>>().join(" ");
    Cow::from(percent_decode_str(&words)).into_owned()
}
