//! Finds the first line and the keys of a signature, wherever on a line they stand.

use std::ops::Range;

/// The most bytes from the end of one of the first lines to the key of the next.
const MAX_GAP_BYTES: usize = 400;

/// The keys, in the order in which they are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Key {
    Network,
    Slot,
    Time,
    Expires,
    Comment,
    Document,
    Signature,
    Delivery,
    Check,
}

impl Key {
    const ALL: [Self; 9] = [
        Self::Network,
        Self::Slot,
        Self::Time,
        Self::Expires,
        Self::Comment,
        Self::Document,
        Self::Signature,
        Self::Delivery,
        Self::Check,
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Network => "network",
            Self::Slot => "slot",
            Self::Time => "time",
            Self::Expires => "expires",
            Self::Comment => "comment",
            Self::Document => "document",
            Self::Signature => "signature",
            Self::Delivery => "delivery",
            Self::Check => "check",
        }
    }
}

/// A key with its colon.
#[derive(Clone, Debug)]
pub(super) struct Found {
    pub(super) key: Key,
    pub(super) span: Range<usize>,
}

/// Everything that looks like a key, in any case. French autocorrection puts a space before a colon.
pub(super) fn all(text: &str) -> impl Iterator<Item = Found> {
    text.match_indices(':').filter_map(move |(colon, _)| {
        let after = text.as_bytes().get(colon + 1);
        after.filter(|byte| byte.is_ascii_whitespace())?;
        let before = &text[..colon];
        let before = before.strip_suffix(' ').unwrap_or(before);
        Key::ALL.into_iter().find_map(|key| {
            let span = without_suffix(before, key.name())?.len()..colon + 1;
            Some(Found { key, span })
        })
    })
}

/// The text from each `slot:` on that closely follows a `network:`.
pub(super) fn slots(text: &str) -> impl Iterator<Item = &str> {
    let mut network = None;
    all(text).filter_map(move |Found { key, span }| {
        let previous = std::mem::replace(&mut network, (key == Key::Network).then_some(span.end));
        let follows = previous.is_some_and(|end| span.start - end <= MAX_GAP_BYTES);
        (key == Key::Slot && follows).then(|| text[span.end..].trim_start())
    })
}

/// Where a signature begins.
pub(super) struct Start<'a> {
    /// The place of `ers-signature`.
    pub(super) at: usize,
    pub(super) version: &'a str,
    /// The place of `network:`.
    pub(super) network: usize,
    /// Whether its lines were joined, so that keys stand within a line.
    pub(super) joined: bool,
    /// What has been put after each line, such as the frame of a box or a `\n` in two characters.
    pub(super) line_end: &'a str,
    /// Whether the lines were joined with nothing between them.
    pub(super) glued: bool,
}

/// Each `ers-signature` with a version and a `network:` after it. Others are talk about one.
pub(super) fn starts(text: &str) -> impl Iterator<Item = Start<'_>> {
    let mut searched = 0;
    let networks = all(text).filter(|found| found.key == Key::Network);
    networks.filter_map(move |Found { span, .. }| {
        let from = span.start.saturating_sub(MAX_GAP_BYTES).max(searched);
        searched = span.end;
        let (at, version, gap) = (from..span.start).rev().find_map(|at| {
            let (version, gap) = first_line(text.get(at..span.start)?)?;
            Some((at, version, gap))
        })?;
        Some(Start {
            at,
            version,
            network: span.start,
            joined: !gap.contains('\n'),
            line_end: gap.lines().next().unwrap_or_default().trim(),
            glued: gap.is_empty(),
        })
    })
}

/// The version and what follows it, if `text` begins like a signature.
fn first_line(text: &str) -> Option<(&str, &str)> {
    let text = without_prefix(text, "ers")?.strip_prefix(is_dash)?;
    let text = without_prefix(text.trim_start(), "signature")?.trim_start();
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    (digits > 0).then(|| text.split_at(digits))
}

/// Whether a typesetter may have made this of a hyphen.
pub(super) fn is_dash(c: char) -> bool {
    matches!(c, '-' | '\u{2010}'..='\u{2015}' | '\u{2212}')
}

fn without_prefix<'a>(text: &'a str, word: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(word.len())?;
    head.eq_ignore_ascii_case(word).then_some(rest)
}

fn without_suffix<'a>(text: &'a str, word: &str) -> Option<&'a str> {
    let (rest, tail) = text.split_at_checked(text.len().checked_sub(word.len())?)?;
    tail.eq_ignore_ascii_case(word).then_some(rest)
}
