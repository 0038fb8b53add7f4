//! Turning a signer's name for a document into the name of a file.

/// A name that is no path, no hidden file and no option, and that a
/// shell or a terminal makes nothing of.
pub fn harmless(name: &[u8]) -> String {
    const MOST_BYTES: usize = 200;
    // An accent that follows its letter, as on macOS, is not a letter itself.
    let name = ers_core::spelling::composed(String::from_utf8_lossy(name).as_bytes());
    let last = name.rsplit(['/', '\\']).next().unwrap_or_default();
    let mut safe = String::new();
    for c in last.trim_start_matches(['.', '-', ' ']).trim_end().chars() {
        if safe.len() < MOST_BYTES {
            safe.push(if c.is_alphanumeric() || " .-+,".contains(c) {
                c
            } else {
                '_'
            });
        }
    }
    if safe.is_empty() {
        "document".into()
    } else {
        safe
    }
}
