//! Payloads that are made of others: the documents of a shared slot, and one call's part of them.

use std::io;

use crate::{Payload, PayloadSource};

type Sink<'a> = &'a mut dyn FnMut(&[u8]) -> io::Result<()>;

/// Payloads one after the other.
pub(crate) struct Joined {
    /// Each with the offset at which it ends.
    parts: Vec<(Payload, u64)>,
    in_memory: bool,
}

impl Joined {
    pub(crate) fn new(parts: impl IntoIterator<Item = Payload>) -> Self {
        let ending = parts.into_iter().scan(0, |end, part| {
            *end += part.length();
            Some((part, *end))
        });
        let parts = Vec::from_iter(ending);
        let in_memory = parts.iter().all(|(part, _)| part.is_in_memory());
        Self { parts, in_memory }
    }
}

impl PayloadSource for Joined {
    fn length(&self) -> u64 {
        self.parts.last().map_or(0, |&(_, end)| end)
    }

    fn read(&self, mut offset: u64, length: u64, sink: Sink) -> io::Result<()> {
        let last = offset.saturating_add(length);
        let first = self.parts.partition_point(|&(_, end)| end <= offset);
        let mut parts = self.parts[first..].iter();
        while offset < last {
            let (part, end) = parts.next().ok_or(io::ErrorKind::UnexpectedEof)?;
            let (start, until) = (end - part.length(), last.min(*end));
            part.read(offset - start, until - offset, sink)?;
            offset = until;
        }
        Ok(())
    }

    fn is_in_memory(&self) -> bool {
        self.in_memory
    }
}

/// So many bytes of a payload, from an offset on.
pub(crate) struct Slice {
    pub(crate) whole: Payload,
    pub(crate) offset: u64,
    pub(crate) length: u64,
}

impl PayloadSource for Slice {
    fn length(&self) -> u64 {
        self.length
    }

    fn read(&self, offset: u64, length: u64, sink: Sink) -> io::Result<()> {
        if offset.saturating_add(length) > self.length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.whole.read(self.offset + offset, length, sink)
    }

    fn is_in_memory(&self) -> bool {
        self.whole.is_in_memory()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(source: &dyn PayloadSource, offset: u64, length: u64) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut sink = |piece: &[u8]| io::Write::write_all(&mut bytes, piece);
        source.read(offset, length, &mut sink).ok().map(|()| bytes)
    }

    #[test]
    fn every_range_reads_as_in_one_piece_and_none_beyond_the_end() {
        let parts = ["", "ab", "", "c", "def", ""].map(|part| Payload::new(Vec::from(part)));
        let whole = Payload::new(Joined::new(parts));
        for (offset, length) in (0..=6).flat_map(|offset| (0..8).map(move |n| (offset, n))) {
            let expected = b"abcdef".get(offset as usize..(offset + length) as usize);
            assert_eq!(read(&*whole, offset, length).as_deref(), expected);
        }
        let (offset, length) = (1, 3);
        let slice = Slice {
            whole,
            offset,
            length,
        };
        assert_eq!(read(&slice, 1, 2).unwrap(), b"cd");
        assert_eq!(read(&slice, 1, 3), None);
    }
}
