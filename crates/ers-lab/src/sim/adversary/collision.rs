//! Two documents with one digest, for whoever knows the point at which a link hashes.

use ers_core::{Bits, HashFamily};

/// The bits of r that Poly1305 keeps.
const CLAMP: u128 = 0x0fff_fffc_0fff_fffc_0fff_fffc_0fff_ffff;

/// Adds 1 to the first block and takes the point off the second, so that the two changes cancel.
pub(super) fn collide(family: HashFamily, point: &Bits, document: &[u8]) -> Option<Vec<u8>> {
    let (first, rest) = document.split_first_chunk::<16>()?;
    let (second, rest) = rest.split_first_chunk::<16>()?;
    let (first, second) = (u128::from_le_bytes(*first), u128::from_le_bytes(*second));
    let (width, point) = (point.len(), point.word(0, 128));
    let (first, second) = if family == HashFamily::Poly1305 {
        (first.checked_add(1)?, second.checked_sub(point & CLAMP)?)
    } else {
        let change = Bits::from_words(&[1, point], width);
        (first ^ change.word(0, 128), second ^ change.word(128, 128))
    };
    Some([&first.to_le_bytes(), &second.to_le_bytes(), rest].concat())
}
