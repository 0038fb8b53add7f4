//! What must hold for any bytes that a node reads. The fuzz targets share this module.
//!
//! Each `check` panics if a property fails and says whether the parser took the bytes. Each
//! `samples` gives well-formed input to start from.

mod live;
pub mod messages;
pub mod records;
pub mod roster;
pub mod signature_file;

/// An error's text may reach a terminal, so nothing in it may steer one.
fn assert_printable(error: &impl ToString) {
    let text = error.to_string();
    assert!(
        !text.is_empty() && !text.contains(char::is_control),
        "{text:?}"
    );
}

/// A text as it is, with Windows line endings, and in UTF-16.
fn encodings(text: &str) -> Vec<Vec<u8>> {
    let wide = [0xfeff].into_iter().chain(text.encode_utf16());
    let wide = wide.flat_map(u16::to_le_bytes).collect();
    vec![text.into(), text.replace('\n', "\r\n").into(), wide]
}
