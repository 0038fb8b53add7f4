//! Signatures as mail programs, chat tools and editors pass them on.

use base64::Engine as _;
use ers_core::Document;

use super::*;

const COMMENT: &str = "It's \"final\" -- see R&D's document: 2 pages, a=3D <b> (c) more... \
                       and the signature: below, once the well-known second invoice is paid at 9:30 sharp";

fn signature(comment: &str, counter: u64) -> Envelope {
    let mut envelope = Envelope::parse(include_bytes!("../fixtures/signature-v1.ers")).unwrap();
    (envelope.header.comment, envelope.header.slot.counter) = (comment.to_owned(), counter);
    envelope.header.documents.push(Document {
        name: "set_up.sh".into(),
        length: 1234,
    });
    envelope
}

fn each_line(text: &str, change: impl Fn(usize, &str) -> String) -> String {
    let lines = text.lines().enumerate();
    lines.map(|(n, line)| change(n, line) + "\n").collect()
}

fn quoted(text: &str) -> String {
    each_line(text, |_, line| format!("> {line}"))
}

/// Wraps between words, and ends each line that goes on with `mark`.
fn wrapped(text: &str, width: usize, mark: &str) -> String {
    each_line(text, |_, line| {
        let mut lines: Vec<String> = Vec::new();
        for word in line.split(' ') {
            match lines.last_mut() {
                Some(last) if last.len() + word.len() < width => *last += &format!(" {word}"),
                _ => lines.push(word.to_owned()),
            }
        }
        lines.join(&format!("{mark}\n"))
    })
}

/// Breaks at a column, and ends each line that goes on with `mark`.
fn folded(text: &str, width: usize, mark: &str) -> String {
    each_line(text, |_, line| {
        let chars = Vec::from_iter(line.chars());
        Vec::from_iter(chars.chunks(width).map(String::from_iter)).join(&format!("{mark}\n"))
    })
}

fn quoted_printable(text: &str) -> String {
    let escaped = |byte: u8| match byte {
        b'=' | 0x80.. => format!("={byte:02X}"),
        _ => char::from(byte).to_string(),
    };
    each_line(text, |_, line| {
        let pieces = line.as_bytes().chunks(35);
        let pieces = pieces.map(|piece| String::from_iter(piece.iter().copied().map(escaped)));
        Vec::from_iter(pieces).join("=\n")
    })
}

fn entities(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;");
    text.replace('>', "&gt;")
        .replace('\'', "&#39;")
        .replace('"', "&quot;")
}

fn html(text: &str) -> String {
    let lines = entities(text).replace('\n', "</div><div>");
    format!("<div dir=\"ltr\">{}</div>", lines.replace(": ", ":&nbsp;"))
}

fn attached(text: &str) -> String {
    let encoded = base64::engine::general_purpose::STANDARD.encode(text);
    let body = folded(&encoded, 76, "");
    format!("--b\nContent-Transfer-Encoding: base64\n\n{body}--b--\n")
}

fn typeset(text: &str) -> String {
    let text = text
        .replace(" \"", " “")
        .replace('"', "”")
        .replace('\'', "’");
    text.replace("--", "–")
        .replace("...", "…")
        .replace("(c)", "©")
}

type Habit = fn(&str) -> String;

#[rustfmt::skip]
const HABITS: &[(&str, Habit)] = &[
    ("letter", |t| format!("Grüße,\n\nthe ers-signature 1 file:\n{t}\n-- \nAda, please check: it\n")),
    ("on the greeting's line", |t| format!("Here is the document: {} Thanks!", t.trim_end())),
    ("fence", |t| format!("```text\n{t}```\n")),
    ("inline fence", |t| format!("```{}```", t.trim_end())),
    ("quoted", quoted),
    ("nested", |t| quoted(&quoted(t)).replace("> >", ">>")),
    ("quoted from the second line", |t| quoted(t)[2..].to_owned()),
    ("unevenly quoted", |t| each_line(t, |n, l| format!("{}{l}", "> ".repeat(n % 3)))),
    ("initials", |t| each_line(&wrapped(t, 60, ""), |_, l| format!(" AL> {l}"))),
    ("code comment", |t| each_line(t, |_, l| format!("\t// {l}  \t"))),
    ("diff", |t| each_line(t, |_, l| format!("+{l}"))),
    ("numbered", |t| each_line(t, |n, l| format!("{:6}\t{l}", n + 1))),
    ("box", |t| each_line(&wrapped(t, 60, ""), |_, l| format!("│ {l:60} │"))),
    ("rich text", |t| format!("{{\\rtf1\\ansi\n\\f0 {}}}", t.trim_end().replace('\n', "\\\n"))),
    ("colours", |t| each_line(t, |_, l| format!("\x1b[1;32m{l}\x1b[0m"))),
    ("double spaced", |t| quoted(&t.replace('\n', "\r\n\r\n"))),
    ("no-break spaces", |t| format!("Hi\n{}", t.replace(' ', "\u{a0}"))),
    ("French colons", |t| t.replace("k: ", "k\u{202f}: ")),
    ("wide colons", |t| t.replace(':', "：")),
    ("invisible", |t| t.replace(':', "\u{200b}:\u{200e}").replace('e', "e\u{ad}")),
    ("direction marks", |t| each_line(t, |_, l| format!("\u{202a}{l}\u{202c}"))),
    ("line separators", |t| t.replace('\n', "\u{2028}")),
    ("capitals", |t| each_line(t, |_, l| l[..1].to_uppercase() + &l[1..])),
    ("hyphens", |t| t.replace('-', "\u{2011}")),
    ("typeset", typeset),
    ("wrapped", |t| wrapped(t, 72, "")),
    ("narrow", |t| quoted(&wrapped(t, 28, ""))),
    ("wrapped after quoting", |t| wrapped(&quoted(&quoted(t)), 40, "")),
    ("hanging", |t| wrapped(t, 40, "\0").replace("\0\n", "\n    ")),
    ("flowed", |t| quoted(&wrapped(t, 66, " "))),
    ("flowed with delsp", |t| folded(t, 30, " ")),
    ("terminal", |t| folded(t, 24, "")),
    ("terminal, trimmed", |t| each_line(&folded(&quoted(t), 40, ""), |_, l| l.trim().into())),
    ("joined", |t| t.replace('\n', " ")),
    ("broken before the version", |t| t.replace('\n', " ").replacen(' ', "\n", 1)),
    ("glued", |t| t.replace('\n', "") + "Best"),
    ("quoted and joined", |t| quoted(t).replace('\n', " ")),
    ("refilled", |t| quoted(&wrapped(&t.replace('\n', " "), 50, ""))),
    ("IRC", |t| each_line(t, |n, l| format!("[09:{:02}] <ada> {l}", 5 + n))),
    ("chat", |t| each_line(t, |n, l| format!("3/1/27, {}:59 {} - Ada: {l}", 7 + n, ["AM", "PM"][n / 5 % 2]))),
    ("chat in parts", |t| each_line(t, |n, l| format!("{}{l}", ["", "Ada L\n  9:41 AM\n"][usize::from(n % 3 == 0)]))),
    ("chat with headings", |t| each_line(t, |_, l| format!("Ada, [01.03.2027 09:41]\n{l}\n"))),
    ("quoted-printable", |t| quoted_printable(&typeset(&quoted(t)))),
    ("entities", |t| entities(&quoted(t))),
    ("HTML", html),
    ("HTML mail", |t| quoted_printable(&html(t))),
    ("both parts", |t| format!("{}\n--b\n{}", quoted_printable(t), quoted_printable(&html(t)))),
    ("attachment", attached),
    ("links in mail", |t| t.replace("set_up.sh", "set_up.sh <http://set_up.sh/>")),
    ("links in Slack", |t| entities(t).replace("set_up.sh", "<http://set_up.sh|set_up.sh>")),
    ("Markdown", |t| t.replace("set_up.sh", "[set\\_up.sh](https://set_up.sh)")),
    ("JSON", |t| format!("{{\"signature\":{t:?},\"signer\":\"p0\"}}")),
    ("twice", |t| format!("{t}\nOn Monday, Ada wrote:\n{}", quoted(&wrapped(t, 50, "")))),
];

fn refusal(text: &str) -> String {
    Envelope::parse(text.as_bytes())
        .expect_err(text)
        .to_string()
}

#[test]
fn a_whole_signature_is_read_however_it_came() {
    let mut unread = Vec::new();
    for comment in ["", "approved", COMMENT, &"承認済み".repeat(20)] {
        let envelope = signature(comment, 21);
        for (name, habit) in HABITS {
            let text = habit(&envelope.to_text());
            match Envelope::parse(text.as_bytes()) {
                Ok(read) => assert_eq!(read, envelope, "{name}"),
                Err(error) => unread.push(format!("{name}: {error}\n{text}")),
            }
        }
    }
    assert!(unread.is_empty(), "{}", unread.join("\n"));
}

#[test]
fn the_words_around_it_may_be_in_any_code_page() {
    let envelope = signature("it's", 21);
    let text = envelope.to_text();
    let (before, after) = text.split_once('\'').unwrap();
    let bytes = [
        b"Gr\xfc\xdfe\n",
        before.as_bytes(),
        b"\x92",
        after.as_bytes(),
    ]
    .concat();
    assert_eq!(Envelope::parse(&bytes), Ok(envelope.clone()));
    let wide = Vec::from_iter(quoted(&text).encode_utf16().flat_map(u16::to_le_bytes));
    assert_eq!(Envelope::parse(&wide), Ok(envelope));
}

#[test]
fn a_changed_signature_is_refused_however_it_came() {
    let text = signature("pay 100 to Ada", 21).to_text();
    for (old, new) in [
        ("100", "900"),
        ("to Ada", "toAda"),
        ("Ada\n", "Ada\nand to Eve\n"),
        ("document: 3 report.pdf\n", ""),
        ("signature: ", "document: 1 extra\nsignature: "),
        ("5827", "5828"),
    ] {
        for (_, habit) in HABITS {
            let changed = habit(&text.replace(old, new));
            assert!(Envelope::parse(changed.as_bytes()).is_err(), "{changed}");
        }
    }
}

#[test]
fn two_signatures_are_ambiguous_even_if_one_is_damaged() {
    let (one, other) = (
        signature("pay", 21).to_text(),
        signature("pay", 2).to_text(),
    );
    for (name, habit) in HABITS {
        for text in [habit(&other) + "\n" + &one, one.clone() + &habit(&other)] {
            assert!(refusal(&text).contains("two different"), "{name}");
        }
    }
    let cut = &other[..other.find("time").unwrap()];
    let headless = other.split_once('\n').unwrap().1;
    for damaged in [&other.replace("pay", "owe"), cut, headless] {
        for text in [quoted(damaged) + &one, one.clone() + damaged] {
            assert!(refusal(&text).contains("and a damaged one"), "{text}");
        }
    }
    let same_slot = signature("owe", 21).to_text();
    assert!(refusal(&(one + &same_slot)).contains("ambiguous"));
}

#[test]
fn a_damaged_copy_of_the_same_signature_does_no_harm() {
    let envelope = signature("pay", 21);
    let text = envelope.to_text();
    for damaged in [&text.replace("pay", "p?y"), &text[..100], &text[..35]] {
        let mail = format!("Again:\n{text}\nYou wrote:\n{}", quoted(damaged));
        assert_eq!(Envelope::parse(mail.as_bytes()), Ok(envelope.clone()));
    }
}

#[test]
fn a_signature_in_a_comment_is_never_taken_for_the_whole() {
    let inner = signature("", 2).to_text();
    for comment in [inner.replace('\n', " ").trim_end(), &inner] {
        let envelope = signature(comment, 21);
        let text = quoted(&envelope.to_text());
        assert_eq!(Envelope::parse(text.as_bytes()), Ok(envelope));
        refusal(&text.replacen("2027", "2028", 1));
    }
}

#[test]
fn damage_is_named_with_its_place() {
    let text = format!("Hello\n\n{}", quoted(&signature("pay", 21).to_text()));
    for (old, new, expected) in [
        (
            "pay",
            "owe",
            "line 3: in the signature that begins here, the checksum",
        ),
        ("expires", "ends", "\"expires:\" is missing"),
        (
            "signature 1",
            "signature 2",
            "line 3: the file has version \"2\"",
        ),
    ] {
        let error = refusal(&text.replace(old, new));
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn the_search_is_bounded() {
    let damaged = signature("a b ".repeat(500).trim_end(), 21)
        .to_text()
        .replace("5827", "5828");
    let doubtful = wrapped(&damaged, 8, "");
    assert!(refusal(&doubtful).contains("checksum"));
    assert!(refusal(&doubtful.repeat(40)).contains("too much"));
    assert!(refusal(&"ers-signature 1 network: ".repeat(1000)).contains("too much"));
    for filler in ["<", "&", "[a](", "=", "\\", "network: ", "\n"] {
        refusal(&format!(
            "ers-signature 1\nnetwork: {}",
            filler.repeat(20_000)
        ));
    }
}
