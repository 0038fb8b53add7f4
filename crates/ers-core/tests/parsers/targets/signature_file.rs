//! Signature files.

use ers_core::Envelope;

use super::assert_printable;

/// What is read can be written and read again, and what is refused gets a printable error.
pub fn check(bytes: &[u8]) -> bool {
    match Envelope::parse(bytes) {
        Ok(envelope) => {
            let text = envelope.to_text();
            assert!(text.is_ascii());
            assert_eq!(Envelope::parse(text.as_bytes()), Ok(envelope));
            true
        }
        Err(error) => {
            assert_printable(&error);
            false
        }
    }
}

/// A file in the encodings that it may arrive in, and as mail passes it on.
pub fn samples() -> Vec<Vec<u8>> {
    let text = include_str!("../../fixtures/signature-v1.ers");
    let mut samples = super::encodings(text);
    let mail = text.replace("by the", "by\nthe").replace('\n', "\n> ");
    samples.push(format!("Hello,\n> {mail}\nRegards").into());
    samples.push(
        text.replace('\n', "<br>")
            .replace("board", "bo=\n&#97;rd")
            .into(),
    );
    samples
}
