//! Walking through DER without a type for each structure.

use der::{
    Decode, Reader, SliceReader, Tag, Tagged,
    asn1::{AnyRef, ObjectIdentifier},
};

/// The elements of a sequence or a set, or the one under an explicit tag.
pub(super) fn children(parent: AnyRef<'_>) -> Option<Vec<AnyRef<'_>>> {
    let (mut reader, mut all) = (SliceReader::new(parent.value()).ok()?, Vec::new());
    while !reader.is_finished() {
        all.push(AnyRef::decode(&mut reader).ok()?);
    }
    Some(all)
}

/// The same for the element that fills `der`.
pub(super) fn children_in(der: &[u8]) -> Option<Vec<AnyRef<'_>>> {
    children(AnyRef::from_der(der).ok()?)
}

/// The first of them.
pub(super) fn inner(parent: AnyRef<'_>) -> Option<AnyRef<'_>> {
    children(parent)?.first().copied()
}

/// An object identifier, as numbers between dots.
pub(super) fn oid(element: AnyRef<'_>) -> Option<String> {
    Some(element.decode_as::<ObjectIdentifier>().ok()?.to_string())
}

/// A sequence that begins with an object identifier: that, and the other elements.
pub(super) fn labelled(sequence: AnyRef<'_>) -> Option<(String, Vec<AnyRef<'_>>)> {
    let all = children(sequence)?;
    let (label, rest) = all.split_first()?;
    Some((oid(*label)?, rest.to_vec()))
}

/// The text of a string in any of the usual encodings.
pub(super) fn text(string: AnyRef<'_>) -> String {
    if string.tag() != Tag::BmpString {
        return String::from_utf8_lossy(string.value()).into_owned();
    }
    let (units, _) = string.value().as_chunks();
    String::from_utf16_lossy(&Vec::from_iter(
        units.iter().map(|&unit| u16::from_be_bytes(unit)),
    ))
}

/// The DER of each element of a sequence.
pub(super) fn elements(der: &[u8]) -> Option<Vec<Vec<u8>>> {
    yasna::parse_der(der, |der| der.collect_sequence_of(|one| one.read_der())).ok()
}

/// The reverse.
pub(super) fn sequence(elements: &[Vec<u8>]) -> Vec<u8> {
    yasna::construct_der(|der| {
        der.write_sequence(|der| elements.iter().for_each(|one| der.next().write_der(one)));
    })
}
