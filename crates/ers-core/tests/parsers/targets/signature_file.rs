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

/// A file in the encodings that it may arrive in.
pub fn samples() -> Vec<Vec<u8>> {
    super::encodings(include_str!("../../fixtures/signature-v1.ers"))
}
