//! The POSIX glob patterns by which a SKIP provider lists the systems that it shares key with.

use glob::Pattern;

const CLASSES: [(&str, &str); 6] = [
    ("[:alnum:]", "0-9A-Za-z"),
    ("[:alpha:]", "A-Za-z"),
    ("[:digit:]", "0-9"),
    ("[:lower:]", "a-z"),
    ("[:upper:]", "A-Z"),
    ("[:xdigit:]", "0-9A-Fa-f"),
];
/// A longer entry is only a name. The draft asks for 32 bytes.
const MOST_BYTES: usize = 1024;

/// Whether an entry of `remoteSystemID` stands for `id`.
pub(super) fn covers(entry: &str, id: &str) -> bool {
    entry == id
        || (entry.len() <= MOST_BYTES
            && Pattern::new(&respell(entry)).is_ok_and(|pattern| pattern.matches(id)))
}

/// The `glob` crate has no classes and no backslash, and gives `**` a meaning of its own.
fn respell(entry: &str) -> String {
    let expand = |entry: String, (class, ranges): &(&str, &str)| entry.replace(class, ranges);
    let entry = CLASSES.iter().fold(entry.to_owned(), expand);
    let (mut pattern, mut chars) = (String::new(), entry.chars());
    while let Some(next) = chars.next() {
        match next {
            '\\' => pattern += &Pattern::escape(&String::from_iter(chars.next())),
            '*' if pattern.ends_with('*') => {}
            '^' if pattern.ends_with('[') => pattern.push('!'),
            _ => pattern.push(next),
        }
    }
    pattern
}

#[cfg(test)]
mod tests {
    use super::covers;

    #[test]
    fn an_entry_covers_what_the_shell_would_match() {
        for (entry, yes, no) in [
            ("Bob", "Bob", "bob"),
            ("KP_*_LOC1", "KP_BOB_LOC1", "KP_BOB_LOC2"),
            ("KP_**", "KP_/.x", "KQ_"),
            ("p?", "pé", "p10"),
            ("p[0-3x]", "px", "p4"),
            ("p[!0-3]", "p4", "p0"),
            ("p[^0-3]", "p4", "p0"),
            ("p[[:digit:]_]", "p7", "pd"),
            ("p[]a]", "p]", "pb"),
            ("a\\*", "a*", "ab"),
            ("open[", "open[", "open"),
        ] {
            assert!(covers(entry, yes) && !covers(entry, no), "{entry}");
        }
        assert!(!covers(&("*a".repeat(400) + "b"), &"a".repeat(500)));
    }
}
