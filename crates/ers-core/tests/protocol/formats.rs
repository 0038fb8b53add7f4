//! Signature files and rosters, as this release writes them and as people pass them on.

use ers_core::{Document, Roster, text::Escaped};

use super::*;

const SIGNATURE: &str = include_str!("../fixtures/signature-v1.ers");
const ROSTER: &str = include_str!("../fixtures/roster-v1.toml");

fn mangled(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    vec![
        windows.clone().into_bytes(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        text.replace('\n', "\r").into_bytes(),
        format!("\n \n{}", text.replace('\n', " \t\n\n\u{a0} ")).into_bytes(),
        text.trim_end().as_bytes().to_vec(),
    ]
}

#[test]
fn version_1_signature_files_read_and_write_unchanged() {
    let envelope = Envelope::parse(SIGNATURE.as_bytes()).unwrap();
    assert_eq!(envelope.to_text(), SIGNATURE);
    assert_eq!(envelope.header.comment, "approved by the board");
    assert_eq!(
        envelope.header.documents[1],
        Document {
            name: b"caf\xe9 menu.txt".to_vec(),
            length: 2
        }
    );
    for bytes in mangled(SIGNATURE) {
        assert_eq!(Envelope::parse(&bytes).unwrap(), envelope);
    }
}

#[test]
fn any_name_and_comment_survive_the_file() {
    let mut envelope = Envelope::parse(SIGNATURE.as_bytes()).unwrap();
    for text in [
        "",
        " ",
        " a",
        "a ",
        "a  b",
        "a\nsignature: 1/00",
        "100%41",
        "\u{a0}ü\u{202e}",
        "a\tb",
    ] {
        (envelope.header.comment, envelope.header.documents[0].name) =
            (text.to_owned(), text.into());
        let file = envelope.to_text();
        assert!(
            file.bytes()
                .all(|b| b == b'\n' || (b' '..=b'~').contains(&b))
        );
        assert_eq!(Envelope::parse(file.as_bytes()).unwrap(), envelope);
    }
}

#[test]
fn no_damage_to_a_signature_file_goes_unnoticed() {
    let clean = Envelope::parse(SIGNATURE.as_bytes()).unwrap();
    for position in 0..SIGNATURE.trim_end().len() {
        assert!(Envelope::parse(&SIGNATURE.as_bytes()[..position]).is_err());
        for bit in 0..8 {
            let mut bytes = SIGNATURE.as_bytes().to_vec();
            bytes[position] ^= 1 << bit;
            // The case of a hexadecimal digit carries no meaning.
            assert!(Envelope::parse(&bytes).map_or(true, |envelope| envelope == clean));
        }
    }
    let error = |text: String| Envelope::parse(text.as_bytes()).unwrap_err().to_string();
    assert!(error(SIGNATURE.replace("signature 1", "signature 2")).contains("version \"2\""));
    assert!(error(SIGNATURE.replace("time:", "tame:")).contains("line 4: expected \"time:\""));
    assert!(error(SIGNATURE.replace("board", "bored")).contains("checksum"));
}

#[test]
fn version_1_rosters_keep_their_text_and_their_lengths() {
    let roster = Roster::parse(ROSTER.as_bytes()).unwrap();
    assert_eq!(roster.to_toml(), ROSTER);
    let p = roster.parameters();
    // Stored slots and signatures were cut to these lengths.
    let lengths = [
        p.tag_bits(),
        p.hash_key_bits(),
        p.delivery_tag_bits(),
        p.link_tag_bits(),
        p.fingerprint_bits(),
        p.word_bits(),
    ];
    assert_eq!(lengths, [38, 294, 41, 39, 42, 43]);
    for bytes in mangled(ROSTER) {
        assert_eq!(Roster::parse(&bytes).unwrap().to_toml(), ROSTER);
    }
}

#[test]
fn a_roster_error_gives_line_and_key() {
    for (old, new, expected) in [
        (
            "epsilon =",
            "epsilom =",
            "line 6, key `epsilom`: unknown field",
        ),
        (
            "1e-10",
            "1e-40",
            "line 6, key `epsilon`: the asu family cannot meet",
        ),
        ("1e-10", "nan", "line 6, key `epsilon`: epsilon must lie"),
        (
            "\"sealed\"",
            "\"paper\"",
            "line 3, key `policy`: under the paper policy",
        ),
        ("\"sealed\"", "\u{201c}sealed\u{201d}", "curly quotes"),
        ("version = 1", "version = 3", "line 1, key `version`"),
        ("\"p4\"", "\"P3\"", "two members have the name P3"),
        (
            "\"p2\"",
            "\"p\\u001b2\"",
            "key `name`: \"p\\u{1b}2\" is not a name",
        ),
    ] {
        let error = Roster::parse(ROSTER.replace(old, new).as_bytes())
            .unwrap_err()
            .to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_roster_is_read_as_meant() {
    let typed = ROSTER
        .replace("\"sealed\"", "\"SEALED\"")
        .replace("sha256:", "SHA256:");
    let typed = typed.replace("2592000", "\u{a0}\"30 days\"");
    let bytes = [b"# Z\xfcrich's \"\x95\x5c\r\n", typed.as_bytes()].concat();
    assert_eq!(Roster::parse(&bytes).unwrap().to_toml(), ROSTER);
}

#[test]
fn only_a_comment_may_be_in_a_legacy_code_page() {
    for (before, is_comment) in [
        ("a = 1 #", true),
        ("a = 'C:\\' #", true),
        ("a = \"\\\\\" #", true),
        ("a = \"\"\"b\"\"\"\" #", true),
        ("a = \"#", false),
        ("a = \"\\\" #", false),
        ("a = '''\n#", false),
        ("#\n", false),
    ] {
        let decoded = ers_core::text::decode_toml(&[before.as_bytes(), b"\xfc"].concat());
        assert_eq!(decoded.is_ok(), is_comment, "{before}");
    }
}

#[test]
fn escaped_text_cannot_steer_a_terminal() {
    let text = Escaped::new(b"ok\x1b[2J\r\n\xe2\x80\xae\xff \xc3\xbc").to_string();
    assert_eq!(text, "ok\\u{1b}[2J\\r\\n\\u{202e}\\xff ü");
}
