//! One name, as macOS, Windows and Linux each spell it.
//!
//! This serves comparing and searching only. What is signed and stored is the name as it was given.

use unicode_normalization::UnicodeNormalization;

/// A document's name without the habits of the system that spelt it. Two are equal if the names
/// differ only in these ways:
///
/// - An accent is part of its letter or follows it, as it does on macOS (NFC and NFD).
/// - `\` stands for `/`, or the name begins with `./`.
/// - One is UTF-8 and the other Windows-1252, which includes Latin-1.
///
/// Case counts, since all three systems preserve it and Linux tells `Makefile` from `makefile`.
/// One signature may cover two names that are equal in this sense, so prefer an exact match.
///
/// ```
/// use ers_core::spelling::CanonicalName;
///
/// let from_macos = CanonicalName::new("menus/cafe\u{301}.txt");
/// assert_eq!(from_macos, CanonicalName::new("menus\\caf\u{e9}.txt"));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CanonicalName(String);

impl CanonicalName {
    /// The canonical form of any bytes.
    pub fn new<T: AsRef<[u8]> + ?Sized>(name: &T) -> Self {
        Self(unified(name.as_ref()).trim_start_matches("./").to_owned())
    }

    /// The same in lower case. Names that are equal then are one file on macOS and Windows.
    pub fn without_case(&self) -> Self {
        Self(lower_case(&self.0))
    }

    /// The name in NFC, with `/`. It is still the signer's text, and may be any path.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// The places of the names that a person who typed `wanted` means: those with the same bytes, or
/// else those with the same [`CanonicalName`], or else those that also differ in case.
pub fn select<'a>(names: impl Iterator<Item = &'a [u8]> + Clone, wanted: &[u8]) -> Vec<usize> {
    let canonical = CanonicalName::new(wanted);
    let caseless = canonical.without_case();
    let places = |test: &dyn Fn(&[u8]) -> bool| {
        let passed = names.clone().enumerate().filter(|(_, name)| test(name));
        Some(Vec::from_iter(passed.map(|(place, _)| place))).filter(|places| !places.is_empty())
    };
    places(&|name| name == wanted)
        .or_else(|| places(&|name| CanonicalName::new(name) == canonical))
        .or_else(|| places(&|name| CanonicalName::new(name).without_case() == caseless))
        .unwrap_or_default()
}

/// Text to look for in names and comments, however either is spelt.
#[derive(Clone, Debug)]
pub struct Search {
    typed: String,
    unified: String,
    ignore_case: bool,
}

impl Search {
    /// A search for `text`.
    pub fn new(text: &str, ignore_case: bool) -> Self {
        Self {
            typed: text.to_owned(),
            unified: Self::key(text.as_bytes(), ignore_case),
            ignore_case,
        }
    }

    /// Whether the text occurs in a name or a comment.
    pub fn occurs_in(&self, text: &[u8]) -> bool {
        String::from_utf8_lossy(text).contains(&self.typed)
            || Self::key(text, self.ignore_case).contains(&self.unified)
    }

    fn key(text: &[u8], ignore_case: bool) -> String {
        let text = unified(text);
        if ignore_case { lower_case(&text) } else { text }
    }
}

/// Any bytes as text in NFC. Bytes that are not UTF-8 are read as Windows-1252.
pub fn composed(bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text) if text.is_ascii() => text.to_owned(),
        Ok(text) => text.nfc().collect(),
        Err(_) => bytes.iter().copied().map(windows_1252).collect(),
    }
}

fn unified(bytes: &[u8]) -> String {
    composed(bytes).replace('\\', "/")
}

/// Letter by letter, since the rule for a final sigma would make a part differ from the whole.
fn lower_case(text: &str) -> String {
    let letters = text.chars().flat_map(char::to_lowercase);
    letters.map(|c| if c == 'ς' { 'σ' } else { c }).collect()
}

/// The character that a byte stands for in Windows-1252. No two bytes share one.
pub(crate) fn windows_1252(byte: u8) -> char {
    const BEYOND_LATIN_1: [char; 32] = [
        '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8d}', 'Ž',
        '\u{8f}', '\u{90}', '‘', '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9d}',
        'ž', 'Ÿ',
    ];
    match byte {
        0x80..0xa0 => BEYOND_LATIN_1[usize::from(byte - 0x80)],
        _ => char::from(byte),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_system_spells_the_same_name() {
        let linux = CanonicalName::new("Verträge/€.pdf");
        for name in [
            "Vertra\u{308}ge/€.pdf".as_bytes(),
            "Verträge\\€.pdf".as_bytes(),
            ".\\Verträge\\€.pdf".as_bytes(),
            b"Vertr\xe4ge\\\x80.pdf",
        ] {
            assert_eq!(CanonicalName::new(name), linux);
        }
        for other in ["Vertrage/€.pdf", "verträge/€.pdf", "€.pdf"] {
            assert_ne!(CanonicalName::new(other), linux);
        }
        let hangul = CanonicalName::new("\u{1112}\u{1161}\u{11ab}");
        assert_eq!(hangul.as_str(), "한");
        assert_ne!(CanonicalName::new(b"\xfe"), CanonicalName::new(b"\xff"));
    }

    #[test]
    fn the_closest_spelling_is_selected() {
        let names = ["é", "e\u{301}", "Makefile", "makefile", "a/Ü"].map(str::as_bytes);
        for (wanted, places) in [
            ("é", &[0][..]),
            ("e\u{301}", &[1]),
            ("./é", &[0, 1]),
            ("makefile", &[3]),
            ("MAKEFILE", &[2, 3]),
            ("A\\u\u{308}", &[4]),
            ("e", &[]),
        ] {
            assert_eq!(select(names.into_iter(), wanted.as_bytes()), places);
        }
    }

    #[test]
    fn a_search_finds_every_spelling() {
        let finds = |typed, ignore_case, text: &str| {
            Search::new(typed, ignore_case).occurs_in(text.as_bytes())
        };
        assert!(finds("café", false, "le cafe\u{301}.txt"));
        assert!(finds("cafe\u{301}", false, "le café.txt"));
        assert!(finds("cafe", false, "le cafe\u{301}.txt"));
        assert!(finds("win\\app", false, "v1/win/app"));
        assert!(!finds("CAFÉ", false, "café"));
        assert!(finds("CAFÉ", true, "cafe\u{301}"));
        assert!(finds("ΛΟΓΟΣ", true, "λογος"));
    }
}
