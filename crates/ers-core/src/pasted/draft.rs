//! A signature file's text as far as it can be told, with the places that are in doubt.

use std::{iter, ops::Range};

use super::{
    keys::{self, Found, Key},
    margins::{Bare, HALF_DAYS, WITHIN_WORD},
};
use crate::signature_file::{MAGIC, VERSION};

const BREAKS: [char; 2] = ['\n', WITHIN_WORD];
/// Further doubts keep their likelier reading, since no search would come to them.
const MAX_DOUBTS: usize = 1024;
/// The longest line that is taken for a name and a time between two messages of a chat.
const MAX_HEADING_BYTES: usize = 80;

/// A place in the text, and what else may have stood there.
#[derive(PartialEq)]
struct Doubt {
    span: Range<usize>,
    other: String,
}

/// The likeliest text, and its doubts in the order of their places.
#[derive(PartialEq)]
pub(super) struct Draft {
    text: String,
    doubts: Vec<Doubt>,
}

impl Draft {
    /// Fails with the first key that is missing.
    pub(super) fn new(bare: &Bare, joined: bool) -> Result<Self, Key> {
        let text = &bare.text;
        let mut draft = Self {
            text: format!("{MAGIC} {VERSION}"),
            doubts: Vec::new(),
        };
        let fields = fields(text, joined)?;
        let ends = fields.iter().skip(1).map(|next| next.span.start);
        let mut previous = Key::Network;
        for (field, end) in fields.iter().zip(ends.chain([text.len()])) {
            let (key, value) = (field.key, &text[field.span.end..end]);
            let line = format!("\n{}: ", key.name());
            if key == Key::Document && previous != Key::Expires {
                // These may be words of the comment, or of the name before.
                let apart = text[..field.span.start].ends_with([' ', '\n', WITHIN_WORD]);
                let space = if apart { " " } else { "" };
                let words = format!("{space}{} ", &text[field.span.clone()]);
                draft.push_either(&line, &[&words]);
            } else {
                draft.text += &line;
            }
            match key {
                Key::Comment | Key::Document => draft.push_prose(value, bare.line_end),
                Key::Check => draft.push_checksum(value, bare),
                _ => draft.push_word(value, bare.line_end),
            }
            previous = key;
        }
        Ok(draft)
    }

    /// The text with the other reading at these doubts, which are in rising order.
    pub(super) fn text(&self, changed: &[usize]) -> String {
        let (mut text, mut copied) = (String::with_capacity(self.text.len()), 0);
        for Doubt { span, other } in changed.iter().map(|&index| &self.doubts[index]) {
            // A place with three readings has two doubts.
            if let Some(between) = self.text.get(copied..span.start) {
                text.extend([between, other]);
                copied = span.end;
            }
        }
        text + &self.text[copied..]
    }

    fn push_either(&mut self, likely: &str, others: &[&str]) {
        let span = self.text.len()..self.text.len() + likely.len();
        self.text += likely;
        let room = MAX_DOUBTS - self.doubts.len();
        self.doubts
            .extend(others.iter().take(room).map(|&other| Doubt {
                span: span.clone(),
                other: other.to_owned(),
            }));
    }

    /// A value without spaces, so that every break in it is within the word.
    fn push_word(&mut self, value: &str, line_end: &str) {
        let mut begun = false;
        for line in lines(value, line_end) {
            let is_mark =
                |c: char| !c.is_alphanumeric() && !":/._".contains(c) && !keys::is_dash(c);
            let word = line.text.trim_matches(is_mark).replace(keys::is_dash, "-");
            if line.is_heading && begun {
                self.push_either("", &[&word]);
            } else {
                self.text += &word;
            }
            begun |= !word.is_empty();
        }
    }

    fn push_checksum(&mut self, value: &str, bare: &Bare) {
        const DIGITS: usize = 8;
        let mut digits = String::new();
        for line in lines(value, bare.line_end) {
            digits.extend(line.text.chars().take_while(char::is_ascii_alphanumeric));
            if digits.len() >= DIGITS {
                break;
            }
        }
        digits.truncate(if bare.glued { DIGITS } else { DIGITS + 1 });
        self.text += &digits;
    }

    /// A comment, or a document's length and name.
    fn push_prose(&mut self, value: &str, line_end: &str) {
        let mut begun = false;
        for line in lines(value, line_end) {
            let is_rule = || line.text.len() > 2 && !line.text.contains(char::is_alphanumeric);
            if begun && line.is_heading {
                self.push_either("", &[&format!(" {}", line.text), line.text]);
                continue;
            }
            let (start, doubts) = (self.text.len(), self.doubts.len());
            match (begun, line.within_word) {
                (false, _) => {}
                (true, false) => self.push_either(" ", &[""]),
                (true, true) => self.push_either("", &[" "]),
            }
            line.text.chars().for_each(|c| self.push_typed(c));
            if begun && is_rule() && self.doubts.len() < MAX_DOUBTS {
                let (span, other) = (start..self.text.len(), String::new());
                self.doubts.insert(doubts, Doubt { span, other });
            }
            begun = true;
        }
    }

    /// A node writes only ASCII, so anything else is an editor's form of what was typed.
    fn push_typed(&mut self, c: char) {
        let readings: &[&str] = match c {
            '‘' | '’' | '‚' | '‛' | '′' | '´' | 'ʼ' | '‹' | '›' => &["'"],
            '“' | '”' | '„' | '‟' | '″' => &["\""],
            '«' => &["\"", "<<"],
            '»' => &["\"", ">>"],
            '–' => &["-", "--"],
            '—' => &["--", "-", "---"],
            '…' => &["..."],
            '©' => &["(c)", "(C)"],
            '®' => &["(r)", "(R)"],
            '™' => &["(tm)", "(TM)"],
            '→' => &["->", "-->"],
            '←' => &["<-", "<--"],
            '⇒' => &["=>", "==>"],
            '½' => &["1/2"],
            '¼' => &["1/4"],
            '¾' => &["3/4"],
            '🙂' | '😊' | '☺' => &[":)", ":-)"],
            '🙁' | '☹' => &[":(", ":-("],
            '😉' => &[";)", ";-)"],
            _ if keys::is_dash(c) => &["-"],
            _ => return self.text.push(c),
        };
        self.push_either(readings[0], &readings[1..]);
    }
}

/// The texts that differ from one of the drafts in one doubt, then in two, and so on.
pub(super) fn second_guesses(drafts: &[Draft]) -> impl Iterator<Item = String> {
    let most = drafts.iter().map(|draft| draft.doubts.len()).max();
    (1..=most.unwrap_or(0)).flat_map(move |count| {
        drafts.iter().flat_map(move |draft| {
            subsets(draft.doubts.len(), count).map(|changed| draft.text(&changed))
        })
    })
}

/// Each way to choose `count` of the numbers below `size`.
fn subsets(size: usize, count: usize) -> impl Iterator<Item = Vec<usize>> {
    let first = (count <= size).then(|| Vec::from_iter(0..count));
    iter::successors(first, move |last| {
        let moved = (0..count).rfind(|&at| last[at] + count - at < size)?;
        let kept = last[..moved].iter().copied();
        Some(kept.chain(last[moved] + 1..).take(count).collect())
    })
}

/// The keys that begin a field. A comment or a name may have words that look like one.
fn fields(text: &str, joined: bool) -> Result<Vec<Found>, Key> {
    let mut found = keys::all(text).filter(|Found { key, span }| {
        let value = || text[span.end..].trim_start();
        let after_number = || value().strip_prefix(|c: char| c.is_ascii_digit());
        let is_tag = |rest: &str| {
            let rest = rest.trim_start_matches(|c: char| c.is_ascii_digit() || c.is_whitespace());
            rest.starts_with('/')
        };
        let in_place = joined || span.start == 0 || text[..span.start].ends_with(BREAKS);
        in_place
            && match key {
                Key::Document => after_number().is_some(),
                Key::Signature => after_number().is_some_and(is_tag),
                _ => true,
            }
    });
    let mut fields = Vec::new();
    for key in [Key::Network, Key::Slot, Key::Time, Key::Expires] {
        fields.push(found.next().filter(|next| next.key == key).ok_or(key)?);
    }
    let mut last = Key::Expires;
    for next in found {
        match (last, next.key) {
            (Key::Expires, Key::Comment)
            | (Key::Expires | Key::Comment | Key::Document, Key::Document)
            | (Key::Document, Key::Signature)
            | (Key::Signature, Key::Delivery) => last = next.key,
            (Key::Signature | Key::Delivery, Key::Check) => {
                fields.push(next);
                return Ok(fields);
            }
            _ => continue,
        }
        fields.push(next);
    }
    Err(match last {
        Key::Expires | Key::Comment => Key::Document,
        Key::Document => Key::Signature,
        _ => Key::Check,
    })
}

/// One line of a value.
struct Line<'a> {
    text: &'a str,
    /// Whether the break before it was probably within a word.
    within_word: bool,
    /// Whether it may be a chat's heading: a short line that ends in a time, or the name above one.
    is_heading: bool,
}

fn lines<'a>(value: &'a str, line_end: &'a str) -> impl Iterator<Item = Line<'a>> {
    let mut all = value.split_inclusive(BREAKS).peekable();
    let mut within_word = false;
    let lines = iter::from_fn(move || {
        let whole = all.next()?;
        let text = whole.trim();
        let text = text.strip_suffix(line_end).unwrap_or(text).trim_end();
        let is_short = |line: &str| line.len() <= MAX_HEADING_BYTES;
        let is_stamp = |line: &str| is_short(line) && ends_in_clock(line);
        let is_name = |next: &&str| {
            is_stamp(next) && next.trim_start_matches('[').starts_with(char::is_numeric)
        };
        Some(Line {
            text,
            within_word: std::mem::replace(&mut within_word, whole.ends_with(WITHIN_WORD)),
            is_heading: is_stamp(text) || is_short(text) && all.peek().is_some_and(is_name),
        })
    });
    lines.filter(|line| !line.text.is_empty())
}

/// Whether a line ends in a time such as `9:41 AM`, and not in a part of a slot or a date.
fn ends_in_clock(line: &str) -> bool {
    let line = line.trim_end().trim_end_matches([']', ')', ':']);
    let line = (HALF_DAYS.iter().find_map(|half| line.strip_suffix(half))).unwrap_or(line);
    let word = line.trim_end().rsplit([' ', '[', '(']).next();
    let is_part = |part: &str| matches!(part.len(), 1 | 2) && part.parse::<u8>().is_ok();
    word.is_some_and(|word| word.contains(':') && word.split(':').all(is_part))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_subset_comes_once() {
        let pairs = [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]];
        assert_eq!(Vec::from_iter(subsets(4, 2)), pairs);
        assert_eq!(Vec::from_iter(subsets(2, 2)), [[0, 1]]);
        assert_eq!(subsets(1, 2).count(), 0);
    }
}
