//! The table of key powers that lets a run of blocks share one reduction.

use zeroize::{Zeroize, zeroize_bytes};

use super::lanes::{LINE, Lanes, Packing};
use super::modular::Modulus;
use super::{Job, Target};
use crate::ring::Ring;

/// The bytes of a narrow row: the keys of a group's eight blocks.
pub(super) const NARROW_ROW: usize = LINE;
/// The bytes of a wide row: eight keys, then the middles of each pair of key vectors.
pub(super) const WIDE_ROW: usize = 3 * LINE;

/// The most groups in a run.
///
/// A narrow table stays under 2 KiB. From there on glibc clears memory with `rep stosb`, which
/// keeps a Skylake's clock low once any code has used a 512-bit instruction.
pub(super) fn max_groups(ring: &Ring) -> usize {
    if ring.is_narrow() { 16 } else { 32 }
}

/// The aligned powers `k^(n-1)` down to `k^0` for a run of n blocks, in one row for each group.
///
/// At packed degrees, each is shifted down by its block's phase.
#[derive(Default)]
pub(super) struct Powers {
    storage: Vec<u8>,
    /// Where in the storage a cache line, and the table, begins.
    start: usize,
    pub(super) groups: usize,
    /// What the low and the high half of an unreduced sum are multiplied by to pass a run.
    pub(super) stride: [u128; 2],
}

impl Powers {
    /// The rows, of `ROW` bytes each.
    #[inline(always)]
    pub(super) fn rows<const ROW: usize>(&self) -> &[[u8; ROW]] {
        &self.storage[self.start..].as_chunks().0[..self.groups]
    }

    /// The aligned power that passes `groups` groups, which are fewer than a run.
    #[inline(always)]
    pub(super) fn passing(&self, ring: &Ring, groups: usize) -> u128 {
        let row = self.groups - 1 - groups;
        if !ring.is_narrow() {
            return u128::from_le_bytes(self.rows::<WIDE_ROW>()[row].as_chunks().0[7]);
        }
        let key = u64::from_le_bytes(self.rows::<NARROW_ROW>()[row].as_chunks().0[7]);
        match ring.degree as usize {
            degree @ ..=Packing::MAX_DEGREE => u128::from(key << Packing::phase(degree, 7)),
            _ => u128::from(key),
        }
    }
}

/// A copy starts empty, because its storage would be aligned differently.
impl Clone for Powers {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Drop for Powers {
    fn drop(&mut self) {
        zeroize_bytes(&mut self.storage);
        self.stride.zeroize();
    }
}

/// Computes the table for runs of `groups` groups, a power of two.
pub(super) struct Build<'a> {
    pub(super) ring: &'a Ring,
    pub(super) key: u128,
    pub(super) groups: usize,
}

impl Job for Build<'_> {
    type Output = Powers;

    #[inline(always)]
    fn run<T: Target>(self) -> Powers {
        let Self { ring, key, groups } = self;
        let row = if ring.is_narrow() {
            NARROW_ROW
        } else {
            WIDE_ROW
        };
        let mut storage = vec![0; groups * row + LINE];
        let start = storage.as_ptr().addr().wrapping_neg() % LINE;
        let table = &mut storage[start..][..groups * row];

        let one = Modulus::<T::One>::new(ring);
        let mut step = last_row(one, ring, key, &mut table[(groups - 1) * row..]);
        // Each round doubles the finished end of the table.
        let mut done = row;
        while done < table.len() {
            let (rest, source) = table.split_at_mut(groups * row - done);
            let target = &mut rest[groups * row - 2 * done..];
            scale_rows(ring, source, T::Many::splat(one.get(step)), target);
            step = one.mul(step, step);
            done *= 2;
        }
        finish_rows::<T::Many>(ring, table);
        let stride = [one.get(step), one.get(one.mul(step, one.tail))];
        Powers {
            storage,
            start,
            groups,
            stride,
        }
    }
}

/// Writes the aligned `k^7` to `k^0`, and returns `k^8`.
#[inline(always)]
fn last_row<V: Lanes>(modulus: Modulus<V>, ring: &Ring, key: u128, row: &mut [u8]) -> V {
    let mut powers = [V::splat(1 << ring.slack()); 8];
    let mut step = V::splat(key);
    for done in [1, 2, 4] {
        for index in 0..done {
            powers[done + index] = modulus.mul(powers[index], step);
        }
        step = modulus.mul(step, step);
    }
    for pair in 0..4 {
        let (first, second) = (powers[7 - 2 * pair], powers[6 - 2 * pair]);
        if ring.is_narrow() {
            first.lows(second).store(&mut row[16 * pair..]);
        } else {
            first.store(&mut row[32 * pair..]);
            second.store(&mut row[32 * pair + 16..]);
        }
    }
    step
}

#[inline(always)]
fn scale_rows<V: Lanes>(ring: &Ring, source: &[u8], factor: V, target: &mut [u8]) {
    let modulus = Modulus::<V>::new(ring);
    if ring.is_narrow() {
        for (from, to) in source
            .chunks_exact(V::BYTES)
            .zip(target.chunks_exact_mut(V::BYTES))
        {
            let keys = V::load(from);
            let even = modulus.reduce_narrow(keys.mul_lows(factor));
            even.lows(modulus.reduce_narrow(keys.mul_high_low(factor)))
                .store(to);
        }
    } else {
        for (from, to) in source
            .chunks_exact(WIDE_ROW)
            .zip(target.chunks_exact_mut(WIDE_ROW))
        {
            for index in 0..2 * LINE / V::BYTES {
                let at = index * V::BYTES;
                modulus
                    .mul(V::load(&from[at..]), factor)
                    .store(&mut to[at..]);
            }
        }
    }
}

/// Adds the middles to wide rows, and shifts the keys of packed ones.
#[inline(always)]
fn finish_rows<V: Lanes>(ring: &Ring, table: &mut [u8]) {
    let degree = ring.degree as usize;
    if !ring.is_narrow() {
        for row in table.as_chunks_mut::<WIDE_ROW>().0 {
            for pair in 0..LINE / V::BYTES {
                let at = pair * V::BYTES;
                let middles = V::load(&row[2 * at..]).middles(V::load(&row[2 * at + V::BYTES..]));
                middles.store(&mut row[2 * LINE + at..]);
            }
        }
    } else if degree <= Packing::MAX_DEGREE {
        for row in table.as_chunks_mut::<NARROW_ROW>().0 {
            for (block, key) in row.as_chunks_mut().0.iter_mut().enumerate() {
                *key = (u64::from_le_bytes(*key) >> Packing::phase(degree, block)).to_le_bytes();
            }
        }
    }
}
