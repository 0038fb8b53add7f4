//! Documents on a disk that can change them.

use std::{
    cell::Cell,
    io,
    sync::{Mutex, PoisonError},
};

use ers_core::{MemberId, Payload, PayloadSource};
use rand::Rng;

use super::{marks::Mark, wires::flipped, world::World};

thread_local! {
    /// Set while the simulator reads for itself, perhaps through payloads that an engine has joined or cut.
    static AS_WRITTEN: Cell<bool> = const { Cell::new(false) };
}

/// One member's copy of some documents.
struct File {
    written: Vec<u8>,
    /// What the disk gives instead, if it has failed: other bytes, or too few.
    damaged: Mutex<Option<Vec<u8>>>,
}

impl PayloadSource for File {
    fn length(&self) -> u64 {
        self.written.length()
    }

    fn read(
        &self,
        offset: u64,
        length: u64,
        sink: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let damaged = self.damaged.lock().unwrap_or_else(PoisonError::into_inner);
        damaged
            .as_ref()
            .filter(|_| !AS_WRITTEN.get())
            .unwrap_or(&self.written)
            .read(offset, length, sink)
    }
}

/// A new copy for one member.
pub(super) fn file(bytes: &[u8]) -> Payload {
    let (written, damaged) = (bytes.to_vec(), Mutex::default());
    Payload::new(File { written, damaged })
}

/// The documents as they were written, whatever has become of them.
pub(super) fn bytes_of(payload: &Payload) -> Vec<u8> {
    let mut bytes = Vec::new();
    AS_WRITTEN.set(true);
    let mut sink = |piece: &[u8]| io::Write::write_all(&mut bytes, piece);
    let read = payload.read(0, payload.length(), &mut sink);
    AS_WRITTEN.set(false);
    read.map_or(Vec::new(), |()| bytes)
}

pub(super) fn is_damaged(payload: &Payload) -> bool {
    let damaged = payload.source::<File>().map(|file| file.damaged.lock());
    damaged.is_some_and(|damaged| damaged.is_ok_and(|bytes| bytes.is_some()))
}

/// The documents as the daemon's transport reads them, which holds them against their check.
pub(super) fn read_checked(payload: &Payload) -> io::Result<Vec<u8>> {
    let (mut bytes, mut check) = (Vec::new(), payload.check(0));
    payload.read(0, payload.length(), &mut |piece| {
        bytes.extend(piece);
        check.as_mut().map_or(Ok(()), |check| check.update(piece))
    })?;
    Ok(bytes)
}

impl World<'_> {
    /// Whether a member's disk fails now.
    pub(super) fn disk_fails(&mut self, member: MemberId, scale: f64) -> bool {
        // The adversary's own copies of bodies would never be repaired.
        let (weather, honest) = (&self.scenario.weather, self.scenario.is_honest(member));
        weather.bad_disk.is_some_and(|(victim, chance)| {
            victim == member && honest && self.strikes(scale * chance)
        })
    }

    pub(super) fn damage(&mut self, member: MemberId, payload: &Payload) {
        if let Some(file) = payload.source::<File>() {
            self.inflict(member, Mark::DiskDamage);
            let mut bytes = flipped(&file.written, &mut self.random);
            bytes.truncate(bytes.len() - usize::from(self.random.random_bool(0.2)));
            *file.damaged.lock().unwrap_or_else(PoisonError::into_inner) = Some(bytes);
        }
    }

    /// Changes one of the documents that a member keeps.
    pub(super) fn damage_kept(&mut self, member: MemberId) {
        let kept = self.nodes[member.index()].store.kept();
        if !kept.is_empty() && self.disk_fails(member, 1.0) {
            let index = self.random.random_range(0..kept.len());
            let mut victim = kept[index].clone();
            // A signer's shared slot is made of its calls' uploads.
            let uploads = self.users.uploads(member);
            if victim.source::<File>().is_none() && !uploads.is_empty() {
                victim = uploads[self.random.random_range(0..uploads.len())].clone();
            }
            self.damage(member, &victim);
        }
    }
}
