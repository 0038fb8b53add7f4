//! Removes what stands before and after a signature's lines, and guesses how they were wrapped.

use super::keys::{self, Key, Start};

/// Ends a line that was probably broken within a word. `\n` ends the others.
pub(super) const WITHIN_WORD: char = '\r';
/// What may follow a time of day.
pub(super) const HALF_DAYS: [&str; 4] = ["AM", "PM", "am", "pm"];

/// Less than any signature, so that none can hide in a margin.
const MAX_MARGIN_BYTES: usize = 120;
/// Room for the checksum after its key, though it was wrapped.
const CHECK_BYTES: usize = MAX_MARGIN_BYTES + 16;

/// What is taken for a line's margin.
#[derive(Clone, Copy)]
enum Margin {
    /// What looks like that of the line with `network:`, with any numbers in it.
    Learnt,
    /// That, and any further marks of quoting.
    Quotes,
    /// Also all before a key, as when the names in a chat differ.
    UpToKey,
}

/// Where long lines are taken to be broken.
#[derive(Clone, Copy)]
enum Wrapping {
    BetweenWords,
    /// Within a word if the line is full, as by a terminal.
    AtColumn,
    /// Within a word unless two spaces end the line, as by `format=flowed` with `delsp=yes`.
    Anywhere,
}

/// The lines of one copy of a signature, as they were pasted.
pub(super) struct Lines<'a> {
    /// From `network:` on.
    text: &'a str,
    margin: &'a str,
    /// The bytes before `network:` on its line.
    indent: usize,
    line_end: &'a str,
    glued: bool,
    /// The length of the longest line.
    width: usize,
}

impl<'a> Lines<'a> {
    pub(super) fn new(text: &'a str, start: &Start<'a>) -> Self {
        let line = text[..start.network].rfind('\n').map_or(0, |end| end + 1);
        let first_word = if start.joined {
            start.at
        } else {
            start.network
        };
        // The line may begin after `ers-signature`, with the version.
        let margin = text.get(line..first_word).unwrap_or_default();
        let indent = start.network - line;
        let text = &text[start.network..];
        let checks = keys::all(text).filter(|found| found.key == Key::Check);
        let check = checks.last().map_or(text.len(), |found| found.span.end);
        let mut ends = check + CHECK_BYTES..text.len();
        let end = ends.find(|&end| text.is_char_boundary(end));
        let widths = text[..check].lines().enumerate();
        let widths = widths.map(|(index, line)| width(line) + if index == 0 { indent } else { 0 });
        Self {
            text: &text[..end.unwrap_or(text.len())],
            margin: if margin.len() <= MAX_MARGIN_BYTES {
                margin
            } else {
                ""
            },
            indent,
            line_end: start.line_end,
            glued: start.glued,
            width: widths.max().unwrap_or_default(),
        }
    }

    /// How much text they are, with all that stands before them on the first.
    pub(super) fn bytes(&self) -> usize {
        self.indent + self.text.len()
    }

    /// The text under each guess at its margins and wrapping, the likeliest first.
    pub(super) fn without_margins(&self) -> impl Iterator<Item = Bare<'a>> {
        use {Margin::*, Wrapping::*};
        [BetweenWords, AtColumn, Anywhere]
            .into_iter()
            .flat_map(|wrapping| [Learnt, Quotes, UpToKey].map(|margin| (margin, wrapping)))
            .map(|(margin, wrapping)| self.bare(margin, wrapping))
    }

    fn bare(&self, margin: Margin, wrapping: Wrapping) -> Bare<'a> {
        let (mut text, mut within_word) = (String::with_capacity(self.text.len()), false);
        for (index, whole) in self.text.lines().enumerate() {
            let (line, indent) = match index {
                0 => (whole, self.indent),
                _ => (self.without(margin, whole), 0),
            };
            if line.trim().is_empty() {
                continue;
            }
            if index > 0 {
                let within_word = within_word && !line.starts_with(' ');
                text.push(if within_word { WITHIN_WORD } else { '\n' });
            }
            text += line.trim();
            within_word = match wrapping {
                Wrapping::BetweenWords => false,
                Wrapping::AtColumn => indent + width(whole) >= self.width,
                Wrapping::Anywhere => !line.ends_with("  "),
            };
        }
        Bare {
            text,
            line_end: self.line_end,
            glued: self.glued,
        }
    }

    fn without(&self, margin: Margin, line: &'a str) -> &'a str {
        let learnt = without_likeness(line, self.margin).unwrap_or(line);
        let unquoted = || match learnt.trim_start().starts_with(['>', '|']) {
            true => learnt.trim_start_matches(['>', '|', ' ']),
            false => learnt,
        };
        match margin {
            Margin::Learnt => learnt,
            Margin::Quotes => unquoted(),
            Margin::UpToKey => keys::all(line)
                .next()
                .filter(|found| found.span.start <= MAX_MARGIN_BYTES)
                .map_or_else(unquoted, |found| &line[found.span.start..]),
        }
    }
}

/// A copy's lines from `network:` on, without margins, outer spaces and empty ones.
pub(super) struct Bare<'a> {
    pub(super) text: String,
    /// What may still stand after each line, or between lines that were joined.
    pub(super) line_end: &'a str,
    /// Whether text may follow the checksum without a space.
    pub(super) glued: bool,
}

fn after_am_or_pm(text: &str) -> Option<&str> {
    HALF_DAYS.iter().find_map(|half| text.strip_prefix(half))
}

fn width(line: &str) -> usize {
    line.trim_end().chars().count()
}

/// What follows the margin, if `line` begins with one that differs only in numbers, spaces
/// and the half of the day.
fn without_likeness<'a>(mut line: &'a str, margin: &str) -> Option<&'a str> {
    let is_digit = |c: char| c.is_ascii_digit();
    let mut rest = margin.trim();
    while let Some(c) = rest.chars().next() {
        line = line.trim_start();
        if is_digit(c) {
            line = line.strip_prefix(is_digit)?.trim_start_matches(is_digit);
            rest = rest.trim_start_matches(is_digit).trim_start();
        } else if let (Some(after), Some(later)) = (after_am_or_pm(rest), after_am_or_pm(line)) {
            (rest, line) = (after.trim_start(), later);
        } else {
            line = line.strip_prefix(c)?;
            rest = rest[c.len_utf8()..].trim_start();
        }
    }
    let spaces = margin.bytes().rev().zip(line.bytes());
    Some(&line[spaces.take_while(|&pair| pair == (b' ', b' ')).count()..])
}
