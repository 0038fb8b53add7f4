//! Where the bytes of a payload go as they come in over a link.
//!
//! Votes follow on the same connection, and dropping it would spend key on each new attempt. So a
//! payload for which the disk has no room is still read and hashed for its tag, and then declined.

use std::{io, sync::Arc};

use ers_core::Payload;

use crate::spool::{MemoryPayload, Spool, SpoolWriter};

enum Target {
    Memory(MemoryPayload),
    Spool(Box<SpoolWriter>),
    /// With a buffer for one piece.
    Nowhere(Vec<u8>),
}

pub(super) struct Intake<'a> {
    spool: &'a Spool,
    length: u64,
    target: Target,
}

impl<'a> Intake<'a> {
    pub(super) fn new(spool: &'a Arc<Spool>, length: u64) -> Self {
        let target = spool.reserve(length).map(Target::Memory).or_else(|| {
            let mut writer = spool.writer(length, true);
            (writer.make_room(length)).then(|| Target::Spool(Box::new(writer)))
        });
        Self {
            spool,
            length,
            target: target.unwrap_or(Target::Nowhere(Vec::new())),
        }
    }

    /// Where to append the next piece.
    pub(super) fn buffer(&mut self) -> &mut Vec<u8> {
        match &mut self.target {
            Target::Memory(whole) => &mut whole.bytes,
            Target::Spool(writer) => &mut writer.buffer,
            Target::Nowhere(piece) => piece,
        }
    }

    /// Makes way for another piece.
    pub(super) async fn go_on(&mut self) -> io::Result<()> {
        match &mut self.target {
            Target::Memory(_) => {}
            Target::Nowhere(piece) => piece.clear(),
            Target::Spool(writer) => {
                // Another program may have taken the room that was promised.
                if self.spool.space.is_below_reserve() || if_room(writer.spill().await)?.is_none() {
                    self.target = Target::Nowhere(Vec::new());
                }
            }
        }
        Ok(())
    }

    pub(super) async fn finish(self) -> io::Result<Payload> {
        let payload = match self.target {
            Target::Memory(whole) => Some(Payload::new(whole)),
            Target::Spool(mut writer) => if_room(writer.finish().await)?,
            Target::Nowhere(_) => None,
        };
        Ok(payload.unwrap_or_else(|| Payload::declined(self.length)))
    }
}

/// Whether a write has failed for lack of space.
fn is_disk_full(error: &io::Error) -> bool {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge)
}

fn if_room<T>(written: io::Result<T>) -> io::Result<Option<T>> {
    match written {
        Err(error) if is_disk_full(&error) => {
            tracing::error!(%error, "the disk is full; free some space and the document will come in");
            Ok(None)
        }
        written => written.map(Some),
    }
}
