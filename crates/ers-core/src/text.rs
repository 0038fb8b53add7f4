//! Text on its way in from people's files, and on its way out to terminals and logs.

use std::{
    borrow::Cow,
    fmt::{self, Write},
};

use serde::de::DeserializeOwned;

/// Text that does not spell the value that was asked for. The message says what is expected, and
/// is safe to print.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseError(Cow<'static, str>);

impl ParseError {
    pub(crate) fn new(message: impl Into<Cow<'static, str>>) -> Self {
        Self(message.into())
    }
}

/// A fault in a text file, with the place where it was found.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub struct TextError {
    /// The line, counted from 1.
    pub line: Option<usize>,
    /// The key on that line.
    pub key: Option<String>,
    /// What is wrong. It is safe to print.
    pub cause: String,
}

impl TextError {
    /// A fault of the file as a whole.
    pub fn new(cause: impl fmt::Display) -> Self {
        Self {
            line: None,
            key: None,
            cause: Escaped::new(&cause.to_string()).to_string(),
        }
    }

    /// A fault in the value of `key`, placed at the last line of the TOML `text` that sets it.
    pub fn at_key(text: &str, key: &str, cause: impl fmt::Display) -> Self {
        let lines = text
            .lines()
            .zip(1..)
            .filter(|(line, _)| key_of(line) == Some(key));
        Self {
            line: lines.last().map(|(_, number)| number),
            key: Some(key.to_owned()),
            ..Self::new(cause)
        }
    }

    pub(crate) fn at_line(line: usize, cause: impl fmt::Display) -> Self {
        Self {
            line: Some(line),
            ..Self::new(cause)
        }
    }
}

impl fmt::Display for TextError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.line, self.key.as_deref().map(Escaped::short)) {
            (Some(line), Some(key)) => write!(f, "line {line}, key `{key}`: "),
            (Some(line), None) => write!(f, "line {line}: "),
            (None, Some(key)) => write!(f, "key `{key}`: "),
            (None, None) => Ok(()),
        }?;
        f.write_str(&self.cause)
    }
}

fn key_of(line: &str) -> Option<&str> {
    line.split_once('=').map(|(key, _)| key.trim())
}

/// Decodes a text file that may have passed through Windows or a mail program: UTF-8 or UTF-16,
/// with or without a byte-order mark, with any line ending, and with stray invisible characters
/// at the ends of its lines.
pub fn decode(bytes: &[u8]) -> Result<String, TextError> {
    let text = wide(bytes).unwrap_or_else(|| {
        String::from_utf8(bytes.to_vec()).map_err(|error| {
            let good = &bytes[..error.utf8_error().valid_up_to()];
            let line = 1 + good.iter().filter(|&&b| b == b'\n').count();
            TextError::at_line(line, "this is not UTF-8 text; save the file as UTF-8")
        })
    })?;
    let stray = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}');
    let text = text
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    Ok(text
        .lines()
        .flat_map(|line| [line.trim_matches(stray), "\n"])
        .collect())
}

/// Like [`decode`], for TOML. A comment may be in a legacy code page. A value may not, since
/// nothing says which page that is, and a wrong guess would name another file. Outside
/// strings, a no-break space is a space.
pub fn decode_toml(bytes: &[u8]) -> Result<String, TextError> {
    let text = wide(bytes).transpose()?;
    let mut rest = text.as_ref().map_or(bytes, String::as_bytes);
    let (mut kept, is_utf8) = (Vec::with_capacity(rest.len()), str::from_utf8(rest).is_ok());
    while !rest.is_empty() {
        let (token, after) = rest.split_at(token_length(rest));
        kept.extend(match token {
            [b'#', ..] if !is_utf8 => b"#",
            NO_BREAK_SPACE => b" ",
            _ => token,
        });
        rest = after;
    }
    decode(&kept)
}

const NO_BREAK_SPACE: &[u8] = "\u{a0}".as_bytes();

/// The length of the TOML comment, string or no-break space with which `bytes` begin, or else 1.
fn token_length(bytes: &[u8]) -> usize {
    let is_break = |byte: &u8| matches!(byte, b'\n' | b'\r');
    let quote = match bytes {
        [b'#', ..] => return bytes.iter().position(is_break).unwrap_or(bytes.len()),
        [b'"', b'"', b'"', ..] | [b'\'', b'\'', b'\'', ..] => &bytes[..3],
        [b'"' | b'\'', ..] => &bytes[..1],
        _ if bytes.starts_with(NO_BREAK_SPACE) => return NO_BREAK_SPACE.len(),
        _ => return 1,
    };
    let mut at = quote.len();
    while let Some(byte) = bytes.get(at) {
        if bytes[at..].starts_with(quote) {
            // A string of several lines may end in quotes of its own.
            let quotes = bytes[at..].iter().take_while(|next| *next == byte);
            return at + if quote.len() == 1 { 1 } else { quotes.count() };
        }
        if quote.len() == 1 && is_break(byte) {
            return at;
        }
        at += if (quote[0], *byte) == (b'"', b'\\') {
            2
        } else {
            1
        };
    }
    bytes.len()
}

/// The text, if it has more than a byte for each character.
pub(crate) fn wide(bytes: &[u8]) -> Option<Result<String, TextError>> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            Some(Err(TextError::new("the file is UTF-32; save it as UTF-8")))
        }
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(utf16(bytes, u16::from_le_bytes)),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(utf16(bytes, u16::from_be_bytes)),
        _ => None,
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, TextError> {
    let (pairs, rest) = bytes.as_chunks::<2>();
    let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
    String::from_utf16(&units)
        .ok()
        .filter(|_| rest.is_empty())
        .ok_or_else(|| TextError::new("the file is damaged UTF-16; save it as UTF-8"))
}

/// Parses TOML that came from [`decode_toml`], and names the line and key of a fault.
pub fn parse_toml<T: DeserializeOwned>(text: &str) -> Result<T, TextError> {
    toml::from_str(text).map_err(|error| {
        let is_fence =
            |(line, _): &(&str, usize)| line.starts_with("```") || line.starts_with("~~~");
        if let Some((_, line)) = text.lines().zip(1..).find(is_fence)
            && text.parse::<toml::Table>().is_err()
        {
            let cause = "this is a Markdown code fence, which was pasted with the file; \
                         keep only the lines between the two fences";
            return TextError::at_line(line, cause);
        }
        let cause = error.message().trim().replace('\n', "; ");
        let Some(span) = error.span().filter(|span| span.end > 0) else {
            return TextError::new(cause);
        };
        let line = text
            .bytes()
            .take(span.start)
            .filter(|&b| b == b'\n')
            .count();
        let content = text.lines().nth(line).unwrap_or_default();
        let pasted = content.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']);
        let note = if pasted {
            " (the line has curly quotes; retype it)"
        } else {
            ""
        };
        TextError {
            key: key_of(content).map(str::to_owned),
            ..TextError::at_line(line + 1, format_args!("{cause}{note}"))
        }
    })
}

/// Whether a character takes no room, or steers the direction of the text.
pub(crate) fn is_invisible(c: char) -> bool {
    matches!(c, '\u{ad}' | '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}'
        | '\u{2060}'..='\u{206f}' | '\u{feff}' | '\u{e0000}'..='\u{e007f}')
}

/// Shows another party's text so that it cannot move the cursor, break a line or reorder what
/// stands around it. Bytes that are not UTF-8 appear as `\xNN`.
#[derive(Clone, Copy, Debug)]
pub struct Escaped<'a> {
    bytes: &'a [u8],
    cut: bool,
}

impl<'a> Escaped<'a> {
    /// The whole text.
    pub fn new<T: AsRef<[u8]> + ?Sized>(text: &'a T) -> Self {
        Self {
            bytes: text.as_ref(),
            cut: false,
        }
    }

    /// The first 80 bytes of the text.
    pub fn short<T: AsRef<[u8]> + ?Sized>(text: &'a T) -> Self {
        let bytes = text.as_ref();
        Self {
            bytes: &bytes[..bytes.len().min(80)],
            cut: bytes.len() > 80,
        }
    }
}

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.bytes.utf8_chunks() {
            for c in chunk.valid().chars() {
                if c.is_control() || is_invisible(c) {
                    write!(f, "{}", c.escape_default())?;
                } else {
                    f.write_char(c)?;
                }
            }
            for byte in chunk.invalid() {
                write!(f, "\\x{byte:02x}")?;
            }
        }
        f.write_str(if self.cut { "..." } else { "" })
    }
}
