//! Polynomial evaluation over GF(2^m).
//!
//! Eight blocks are a *group* of m bytes. A *run* of groups is multiplied by a table of key powers
//! and summed. The sum stays unreduced, lane by lane, until the input ends.

use zeroize::{Zeroize, zeroize_bytes};

use super::lanes::{KeyPair, LINE, Lanes, Packing, WideSum};
use super::modular::Modulus;
use super::powers::{Build, MAX_GROUPS, NARROW_ROW, Powers, WIDE_ROW};
use super::{Job, PREFETCH_BYTES, Target, isa};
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
        let run = MAX_GROUPS.min(1 << ((self.groups_seen / 2).ilog2() / 2));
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
        match degree {
            64 | 128 => self.runs(bytes, groups),
            ..=Packing::MAX_DEGREE => self.packed(bytes, degree),
            _ => self.staged(bytes, degree),
        }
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

    /// The packed kernel reads a whole line for each group, so the last groups come from a copy.
    fn packed(&mut self, bytes: &[u8], degree: usize) {
        let in_place = (bytes.len() + degree).saturating_sub(LINE) / degree;
        self.runs(bytes, in_place);
        let rest = &bytes[in_place * degree..];
        let mut padded = pad(rest);
        self.runs(&padded, rest.len() / degree);
        zeroize_bytes(&mut padded);
    }

    /// Spreads blocks that no single load can fetch to one word each, a run at a time.
    fn staged(&mut self, bytes: &[u8], degree: usize) {
        let row = self.field.ring().word_bits() as usize;
        let mut words = vec![0; self.powers.groups * row];
        for start in (0..bytes.len()).step_by(self.powers.groups * degree) {
            let groups = self.powers.groups.min((bytes.len() - start) / degree);
            let (bytes, words) = (&bytes[start..], &mut words[..groups * row]);
            isa::run(
                self.backend,
                Spread {
                    bytes,
                    degree,
                    words,
                },
            );
            self.runs(words, groups);
        }
        zeroize_bytes(&mut words);
    }

    fn runs(&mut self, bytes: &[u8], groups: usize) {
        self.sum = isa::run(
            self.backend,
            Runs {
                horner: self,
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

/// Block `index` of a group.
#[inline(always)]
fn block(group: &[u8; PADDED_GROUP], degree: usize, index: usize) -> u128 {
    let (offset, phase) = (index * degree / 8 % 128, index * degree % 8);
    let word = |at: usize| u64::from_le_bytes(group[offset + at..][..8].as_chunks().0[0]);
    let join = |at| ((u128::from(word(at + 8)) << 64 | u128::from(word(at))) >> phase) as u64;
    (u128::from(join(8)) << 64 | u128::from(join(0))) & low_bits(degree as u32)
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
            let block = block(self.padded, ring.degree as usize, index);
            sum = modulus.mul(sum, key).xor(Lanes::splat(block));
        }
        modulus.residue(sum)
    }
}

/// Fills `words` with the first blocks of `bytes`.
struct Spread<'a> {
    bytes: &'a [u8],
    degree: usize,
    words: &'a mut [u8],
}

impl Spread<'_> {
    #[inline(always)]
    fn fill<const WORD: usize>(self) {
        for (index, row) in self.words.chunks_exact_mut(8 * WORD).enumerate() {
            let rest = &self.bytes[index * self.degree..];
            let mut spread = |group: &[u8; PADDED_GROUP]| {
                for (index, word) in row.as_chunks_mut::<WORD>().0.iter_mut().enumerate() {
                    word.copy_from_slice(&block(group, self.degree, index).to_le_bytes()[..WORD]);
                }
            };
            if let Some(group) = rest.first_chunk() {
                spread(group);
            } else {
                let mut padded = pad(&rest[..self.degree]);
                spread(&padded);
                zeroize_bytes(&mut padded);
            }
        }
    }
}

impl Job for Spread<'_> {
    type Output = ();

    #[inline(always)]
    fn run<T: Target>(self) {
        if self.degree <= 64 {
            self.fill::<8>()
        } else {
            self.fill::<16>()
        }
    }
}

/// Absorbs the first groups of `bytes`, which are packed or else have a word for each block.
struct Runs<'a> {
    horner: &'a Horner,
    bytes: &'a [u8],
    groups: usize,
}

impl Job for Runs<'_> {
    type Output = u128;

    #[inline(always)]
    fn run<T: Target>(self) -> u128 {
        let Horner {
            field,
            sum,
            ref powers,
            ..
        } = *self.horner;
        let ring: &Ring = field.ring();
        let modulus = Modulus::<T::One>::new(ring);
        // The groups that do not fill a run go first, and use the end of the table.
        let head = self.groups & (powers.groups - 1);
        let start = modulus.mul(Lanes::splat(sum), Lanes::splat(powers.passing(ring, head)));
        let start = T::Many::first(modulus.get(start));
        let reduced = if ring.is_narrow() {
            let sum = match ring.degree as usize {
                degree @ ..=Packing::MAX_DEGREE => {
                    self.narrow(start, head, Some(&Packing::new(degree)))
                }
                _ => self.narrow(start, head, None),
            };
            modulus.reduce_narrow(Lanes::splat(sum.sum()))
        } else {
            let [low, high] = self.wide(start, head).halves();
            modulus.reduce_wide([Lanes::splat(low.sum()), Lanes::splat(high.sum())])
        };
        modulus.get(reduced) >> ring.slack()
    }
}

impl Runs<'_> {
    #[inline(always)]
    fn narrow<V: Lanes>(&self, mut sum: V, head: usize, packing: Option<&Packing>) -> V {
        let powers = &self.horner.powers;
        let table = powers.rows::<NARROW_ROW>();
        let stride = V::splat(powers.stride[1] << 64 | powers.stride[0]);
        let (mut rows, mut left, mut bytes) =
            (&table[table.len() - head..], self.groups, self.bytes);
        loop {
            left -= rows.len();
            if let Some(packing) = packing {
                for row in rows {
                    let window = &bytes[..LINE].as_chunks().0[0];
                    sum = sum.xor(packed_group(window, packing, row));
                    bytes = &bytes[packing.degree..];
                }
            } else {
                let (run, rest) = bytes.split_at(rows.len() * LINE);
                for (group, row) in run.as_chunks().0.iter().zip(rows) {
                    sum = sum.xor(narrow_group(group, row));
                }
                bytes = rest;
            }
            if left == 0 {
                return sum;
            }
            (sum, rows) = (sum.dot(stride), table);
        }
    }

    #[inline(always)]
    fn wide<V: Lanes>(&self, start: V, head: usize) -> WideSum<V> {
        let powers = &self.horner.powers;
        let table = powers.rows::<WIDE_ROW>();
        let stride = KeyPair::splat(powers.stride[0], powers.stride[1]);
        let mut groups = &self.bytes.as_chunks::<{ 2 * LINE }>().0[..self.groups];
        let (mut sum, mut rows) = (WideSum::new(start), &table[table.len() - head..]);
        loop {
            for (group, row) in groups.iter().zip(rows) {
                V::prefetch(group, PREFETCH_BYTES);
                V::prefetch(&group[LINE..], PREFETCH_BYTES);
                for pair in 0..LINE / V::BYTES {
                    let at = pair * V::BYTES;
                    let keys = KeyPair {
                        first: V::load(&row[2 * at..]),
                        second: V::load(&row[2 * at + V::BYTES..]),
                        middles: V::load(&row[2 * LINE + at..]),
                    };
                    sum.add(&group[2 * at..], keys);
                }
            }
            groups = &groups[rows.len()..];
            if groups.is_empty() {
                return sum;
            }
            (sum, rows) = (sum.fold(stride), table);
        }
    }
}

#[inline(always)]
fn narrow_group<V: Lanes>(group: &[u8; LINE], row: &[u8; NARROW_ROW]) -> V {
    V::prefetch(group, PREFETCH_BYTES);
    let mut sum = V::zero();
    for index in 0..LINE / V::BYTES {
        let at = index * V::BYTES;
        sum = sum.xor(V::load(&group[at..]).dot(V::load(&row[at..])));
    }
    sum
}

#[inline(always)]
fn packed_group<V: Lanes>(window: &[u8; LINE], packing: &Packing, row: &[u8; NARROW_ROW]) -> V {
    V::prefetch(window, PREFETCH_BYTES);
    let mut sum = V::zero();
    for index in 0..LINE / V::BYTES {
        let at = index * V::BYTES;
        let (masks, keys) = (V::load(&packing.masks[at..]), V::load(&row[at..]));
        let [even, odd] = V::gather(window, packing, index);
        sum = sum.xor(
            even.and(masks)
                .mul_lows(keys)
                .xor(odd.and(masks).mul_highs(keys)),
        );
    }
    sum
}
