//! Polynomial evaluation over GF(2^m).
//!
//! Eight blocks are a *group* of m bytes. A *run* of groups is multiplied by a table of key powers
//! and summed. The sum stays unreduced, lane by lane, until the input ends.

use std::array;

use zeroize::{Zeroize, zeroize_bytes};

use super::lanes::{Lanes, Packing, Window};
use super::modular::Modulus;
use super::powers::{Build, Powers, max_groups};
use super::runs::Runs;
use super::{Job, Target, isa};
use crate::ring::{Ring, low_bits};
use crate::{Backend, Field};

/// The longest group, and room to read a block that begins in the byte after it.
const PADDED_GROUP: usize = 128 + 32;

/// The state of `sum = sum * key + block`.
#[derive(Clone)]
pub(crate) struct Horner {
    pub(crate) backend: Backend,
    pub(crate) field: Field,
    pub(crate) key: u128,
    pub(crate) sum: u128,
    groups_seen: usize,
    powers: Powers,
}

impl Horner {
    pub(crate) fn new(backend: Backend, field: Field, key: u128, sum: u128) -> Self {
        Self {
            backend,
            field,
            key,
            sum,
            groups_seen: 0,
            powers: Powers::default(),
        }
    }

    /// Absorbs whole groups.
    pub(crate) fn absorb(&mut self, bytes: &[u8]) {
        let ring = self.field.ring();
        let degree = ring.degree as usize;
        let groups = bytes.len() / degree;
        self.groups_seen = self.groups_seen.saturating_add(groups);
        if self.groups_seen == 1 {
            return self.serial(bytes, 8);
        }
        // A longer table costs more to build, and saves a fold at the end of each run.
        let run = max_groups(ring).min(1 << (self.groups_seen.ilog2() / 2));
        if run > self.powers.groups {
            self.powers = isa::run(
                self.backend,
                Build {
                    ring,
                    key: self.key,
                    groups: run,
                },
            );
        }
        if degree == 64 || degree == 128 {
            return self.runs(bytes, groups);
        }
        // The other kernels read past a group's end, so the last groups come from a padded copy.
        let (absorb, reach): (fn(&mut Self, &[u8], usize), _) = match degree {
            ..=Packing::MAX_DEGREE => (Self::runs, size_of::<Window>()),
            _ => (Self::staged, degree + 16),
        };
        let in_place = (bytes.len() + degree).saturating_sub(reach) / degree;
        absorb(self, bytes, in_place);
        let mut padded = pad(&bytes[in_place * degree..]);
        absorb(self, &padded, groups - in_place);
        zeroize_bytes(&mut padded);
    }

    /// Absorbs less than a group and the closing bit, and returns the sum.
    pub(crate) fn close(&mut self, rest: &[u8]) -> u128 {
        self.serial(
            rest,
            (8 * rest.len() as u32 / self.field.degree() + 1) as usize,
        );
        self.sum
    }

    /// Absorbs `blocks` blocks, one by one, from at most a group of bytes and a closing bit.
    fn serial(&mut self, bytes: &[u8], blocks: usize) {
        let mut padded = pad(bytes);
        self.sum = isa::run(
            self.backend,
            Serial {
                horner: self,
                padded: &padded,
                blocks,
            },
        );
        zeroize_bytes(&mut padded);
    }

    /// Spreads blocks that no single load can fetch to one word each, a run at a time.
    fn staged(&mut self, bytes: &[u8], groups: usize) {
        let ring = self.field.ring();
        let (run, row) = (self.powers.groups, ring.word_bits() as usize);
        let mut words = vec![0; groups.min(run) * row];
        for first in (0..groups).step_by(run) {
            let count = run.min(groups - first);
            let bytes = &bytes[first * ring.degree as usize..];
            let words = &mut words[..count * row];
            isa::run(self.backend, Spread { ring, bytes, words });
            self.runs(words, count);
        }
        zeroize_bytes(&mut words);
    }

    fn runs(&mut self, bytes: &[u8], groups: usize) {
        self.sum = isa::run(
            self.backend,
            Runs {
                ring: self.field.ring(),
                powers: &self.powers,
                sum: self.sum,
                bytes,
                groups,
            },
        );
    }
}

impl Drop for Horner {
    fn drop(&mut self) {
        self.key.zeroize();
        self.sum.zeroize();
    }
}

/// At most a group of bytes, a closing bit, and zeros.
#[inline]
fn pad(bytes: &[u8]) -> [u8; PADDED_GROUP] {
    let mut padded = [0; PADDED_GROUP];
    padded[..bytes.len()].copy_from_slice(bytes);
    padded[bytes.len()] = 1;
    padded
}

/// The `64 * N` bits of `bytes` from bit `phase` of the first, which is below 8.
#[inline(always)]
fn shifted<const N: usize>(bytes: &[u8], phase: usize) -> [u64; N] {
    let bytes = &bytes[..8 * N + 1];
    let word = |at: usize| u64::from_le_bytes(bytes[at..].as_chunks().0[0]);
    array::from_fn(|index| word(8 * index) >> phase | word(8 * index + 1) << (8 - phase))
}

struct Serial<'a> {
    horner: &'a Horner,
    padded: &'a [u8; PADDED_GROUP],
    blocks: usize,
}

impl Job for Serial<'_> {
    type Output = u128;

    #[inline(always)]
    fn run<T: Target>(self) -> u128 {
        let ring = self.horner.field.ring();
        let modulus = Modulus::<T::One>::new(ring);
        let (key, mut sum) = (Lanes::splat(self.horner.key), Lanes::splat(self.horner.sum));
        for index in 0..self.blocks {
            let bit = index * ring.degree as usize;
            let [low, high] = shifted(&self.padded[bit / 8..], bit % 8).map(u128::from);
            let block = (high << 64 | low) & low_bits(ring.degree);
            sum = modulus.mul(sum, key).xor(Lanes::splat(block));
        }
        modulus.residue(sum)
    }
}

/// Fills `words` with the first blocks of `bytes`.
struct Spread<'a> {
    ring: &'a Ring,
    bytes: &'a [u8],
    words: &'a mut [u8],
}

impl Spread<'_> {
    /// Goes through the groups once for each block, so that the shift stays the same.
    #[inline(always)]
    fn fill<const N: usize>(self) {
        let degree = self.ring.degree as usize;
        let masks: [u64; N] = array::from_fn(|at| (low_bits(degree as u32) >> (64 * at)) as u64);
        let rows = self
            .words
            .as_chunks_mut::<8>()
            .0
            .as_chunks_mut::<N>()
            .0
            .as_chunks_mut::<8>()
            .0;
        for block in 0..8 {
            let (mut offset, phase) = (block * degree / 8, block * degree % 8);
            for row in &mut *rows {
                let value = shifted::<N>(&self.bytes[offset..], phase);
                row[block] = array::from_fn(|at| (value[at] & masks[at]).to_le_bytes());
                offset += degree;
            }
        }
    }
}

impl Job for Spread<'_> {
    type Output = ();

    #[inline(always)]
    fn run<T: Target>(self) {
        if self.ring.is_narrow() {
            self.fill::<1>()
        } else {
            self.fill::<2>()
        }
    }
}
