//! Takes off the encodings in which mail and chat carry text.
//!
//! A pasted text seldom says which it has, and a comment may look like any of them. So each layer
//! is searched, as well as what lies beneath it.

use base64::Engine;
use unicode_normalization::char::decompose_compatible;

use crate::{
    spelling::windows_1252,
    text::{self, TextError},
};

/// The longest tag or link that is recognised.
const MAX_MARKUP_BYTES: usize = 2048;

type Search<'a> = dyn FnMut(&str) -> Result<(), TextError> + 'a;

/// Calls `search` with up to 18 readings of `bytes`.
pub(super) fn each_layer(bytes: &[u8], search: &mut Search) -> Result<(), TextError> {
    let text = plain(&any_charset(bytes));
    let unquoted = text.contains('=').then(|| quoted_printable(&text));
    let unquoted = unquoted.map(|bytes| plain(&any_charset(&bytes)));
    let unquoted = unquoted.filter(|unquoted| *unquoted != text);
    let attached = base64_parts(&text);
    for text in [Some(text), unquoted, attached].into_iter().flatten() {
        let rendered = changed(&text, without_html);
        for mut text in [Some(text), rendered].into_iter().flatten() {
            search(&text)?;
            for without in [without_links, without_escapes] {
                if let Some(beneath) = changed(&text, without) {
                    search(&beneath)?;
                    text = beneath;
                }
            }
        }
    }
    Ok(())
}

fn changed(text: &str, change: fn(&str) -> String) -> Option<String> {
    let new = change(text);
    (new != text).then(|| plain(&new))
}

/// The words around a signature may be in any code page, and its curly quotes in Windows-1252.
fn any_charset(bytes: &[u8]) -> String {
    if let Some(Ok(text)) = text::wide(bytes) {
        return text;
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text.extend(chunk.invalid().iter().copied().map(windows_1252));
    }
    text
}

/// The text with one kind of space and line ending, and without colours and invisible characters.
fn plain(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    let mut chars = text.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            ' '..='~' | '\n' => plain.push(c),
            '\r' if matches!(chars.peek(), Some('\r' | '\n')) => {}
            '\r' | '\u{b}' | '\u{c}' | '\u{85}' | '\u{2028}' | '\u{2029}' => plain.push('\n'),
            '\u{1b}' if chars.next_if_eq(&'[').is_some() => {
                while chars.next_if(|c| matches!(c, '0'..='?')).is_some() {}
                chars.next_if(|c| matches!(c, '@'..='~'));
            }
            // Ligatures, and the wide forms of East Asian input methods.
            '\u{fb00}'..='\u{fb06}' | '\u{ff01}'..='\u{ff5e}' => {
                decompose_compatible(c, |c| plain.push(c));
            }
            _ if c.is_whitespace() => plain.push(' '),
            '\u{34f}' | '\u{180e}' | '\u{fe00}'..='\u{fe0f}' => {}
            _ if c.is_control() || text::is_invisible(c) => {}
            _ => plain.push(c),
        }
    }
    plain
}

/// Copies `text`, but where one of `marks` stands, `replace` may say what to put for how many bytes.
fn rewrite(
    mut text: &str,
    marks: &[char],
    replace: impl Fn(&str) -> Option<(String, usize)>,
) -> String {
    let mut rewritten = String::with_capacity(text.len());
    while let Some(at) = text.find(marks) {
        rewritten += &text[..at];
        text = &text[at..];
        let replaced = replace(text);
        let (new, length) = (replaced.as_ref()).map_or((&text[..1], 1), |(new, n)| (new, *n));
        rewritten += new;
        text = &text[length..];
    }
    rewritten + text
}

/// What stands between the first character and `close`, if neither that one nor `<` comes again.
fn enclosed(text: &str, close: u8) -> Option<&str> {
    let (open, inner) = text.as_bytes().split_first()?;
    let mut inner = inner.iter().take(MAX_MARKUP_BYTES);
    let length = inner.position(|byte| [close, *open, b'<'].contains(byte))?;
    (text.as_bytes()[1 + length] == close).then(|| &text[1..=length])
}

/// RFC 2045. A `=` that is no escape stays.
fn quoted_printable(text: &str) -> Vec<u8> {
    let mut pieces = text.split('=');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let mut byte = [0];
        let escape = piece
            .get(..2)
            .map(|digits| hex::decode_to_slice(digits, &mut byte));
        if let Some(rest) = piece.trim_start_matches(' ').strip_prefix('\n') {
            bytes.extend(rest.bytes());
        } else if let Some(Ok(())) = escape {
            bytes.extend(byte.into_iter().chain(piece[2..].bytes()));
        } else {
            bytes.extend(b"=".iter().chain(piece.as_bytes()));
        }
    }
    bytes
}

/// The attachments and parts of a saved mail that are in Base64 and speak of a signature.
fn base64_parts(text: &str) -> Option<String> {
    const MIN_BYTES: usize = 160;
    let is_base64 = |line: &&str| {
        let is_digit = |byte: u8| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte);
        !line.is_empty() && line.bytes().all(is_digit)
    };
    let (mut lines, mut parts) = (text.lines().map(str::trim).peekable(), String::new());
    while let Some(first) = lines.find(is_base64) {
        let mut block = first.to_owned();
        block.extend(std::iter::from_fn(|| lines.next_if(is_base64)));
        if block.len() >= MIN_BYTES
            && let Ok(bytes) = base64::engine::general_purpose::STANDARD.decode(block)
            && let part = any_charset(&bytes)
            && (part.contains("signature") || part.contains("Signature"))
        {
            parts.extend([&plain(&part), "\n"]);
        }
    }
    (!parts.is_empty()).then_some(parts)
}

fn without_html(text: &str) -> String {
    rewrite(text, &['<', '&'], |text| match text.starts_with('<') {
        true => tag(text),
        false => entity(text),
    })
}

fn tag(text: &str) -> Option<(String, usize)> {
    const BLOCKS: [&str; 7] = ["br", "p", "div", "pre", "li", "tr", "blockquote"];
    const INLINE: [&str; 17] = [
        "a", "b", "i", "u", "em", "strong", "span", "font", "code", "tt", "wbr", "td", "o:p",
        "html", "body", "ul", "ol",
    ];
    let inner = enclosed(text, b'>')?;
    let name = inner.trim_matches('/').split([' ', '\n']).next()?;
    let is_named = |known: &&str| known.eq_ignore_ascii_case(name);
    let new = match BLOCKS.iter().any(is_named) {
        true => "\n",
        false => INLINE.iter().any(is_named).then_some("")?,
    };
    Some((new.to_owned(), inner.len() + 2))
}

fn entity(text: &str) -> Option<(String, usize)> {
    let name = enclosed(text, b';')?;
    let c = match name {
        "amp" => '&',
        "lt" => '<',
        "gt" => '>',
        "quot" | "ldquo" | "rdquo" | "bdquo" => '"',
        "apos" | "lsquo" | "rsquo" | "sbquo" => '\'',
        "nbsp" | "ensp" | "emsp" | "thinsp" => ' ',
        "shy" | "zwj" | "zwnj" | "lrm" | "rlm" => '\u{200b}',
        "ndash" => '–',
        "mdash" => '—',
        "hellip" => '…',
        _ => {
            let number = name.strip_prefix('#')?;
            let hexadecimal = number.strip_prefix(['x', 'X']);
            let code = hexadecimal.map_or(number.parse(), |digits| u32::from_str_radix(digits, 16));
            char::from_u32(code.ok()?)?
        }
    };
    Some((c.to_string(), name.len() + 2))
}

/// Undoes the links that are made of a name such as `setup.sh`: `setup.sh <http://setup.sh>` in
/// mail, `<http://setup.sh|setup.sh>` in Slack, and `[setup.sh](http://setup.sh)` in Markdown.
fn without_links(text: &str) -> String {
    let is_target = |text: &&str| {
        let schemes = ["http://", "https://", "mailto:", "tel:"];
        schemes.iter().any(|scheme| text.starts_with(scheme))
    };
    rewrite(text, &['<', '['], |text| {
        if text.starts_with('<') {
            let link = enclosed(text, b'>').filter(is_target)?;
            let label = link.split_once('|').map_or("", |(_, label)| label);
            return Some((label.to_owned(), link.len() + 2));
        }
        let label = enclosed(text, b']')?;
        let rest = Some(&text[label.len() + 2..]).filter(|rest| rest.starts_with('('))?;
        let target = enclosed(rest, b')').filter(is_target)?;
        Some((label.to_owned(), label.len() + target.len() + 4))
    })
}

/// The backslashes of Markdown, and of a string in JSON.
fn without_escapes(text: &str) -> String {
    rewrite(text, &['\\'], |text| match *text.as_bytes().get(1)? {
        b'n' => Some(("\n".to_owned(), 2)),
        b'r' => Some((String::new(), 2)),
        b'u' => {
            let code = u32::from_str_radix(text.get(2..6)?, 16).ok()?;
            Some((char::from_u32(code)?.to_string(), 6))
        }
        byte => (byte.is_ascii_punctuation()).then(|| (char::from(byte).to_string(), 2)),
    })
}
