//! The inner loops of polynomial evaluation: runs of groups times the table of powers.

use std::array;

use super::lanes::{KeyPair, LINE, Lanes, Packing, WideSum, Window};
use super::modular::Modulus;
use super::powers::{NARROW_ROW, Powers, WIDE_ROW};
use super::{Job, PREFETCH_BYTES, Target};
use crate::ring::Ring;

/// Absorbs the first groups of `bytes` into `sum`.
///
/// Up to [`Packing::MAX_DEGREE`] they are packed, and a whole [`Window`] is read for each. Above, each
/// block fills a word.
pub(super) struct Runs<'a> {
    pub(super) ring: &'a Ring,
    pub(super) powers: &'a Powers,
    pub(super) sum: u128,
    pub(super) bytes: &'a [u8],
    pub(super) groups: usize,
}

impl Job for Runs<'_> {
    type Output = u128;

    /// The three-way XOR halves the XORs, which compete with the multiplier for a port.
    #[cfg(target_arch = "x86_64")]
    fn gains_from_avx512(&self) -> bool {
        true
    }

    #[inline(always)]
    fn run<T: Target>(self) -> u128 {
        let Self {
            ring, powers, sum, ..
        } = self;
        let modulus = Modulus::<T::One>::new(ring);
        let start = modulus.mul(
            Lanes::splat(sum),
            Lanes::splat(powers.passing(ring, self.head())),
        );
        let start = T::Many::first(modulus.get(start));
        let reduced = if ring.is_narrow() {
            modulus.reduce_narrow(Lanes::splat(self.any_narrow(start).sum()))
        } else {
            let [low, high] = self.wide(start).halves();
            modulus.reduce_wide([Lanes::splat(low.sum()), Lanes::splat(high.sum())])
        };
        modulus.get(reduced) >> ring.slack()
    }
}

impl Runs<'_> {
    /// The groups that do not fill a run. They go first, and use the end of the table.
    #[inline(always)]
    fn head(&self) -> usize {
        self.groups & (self.powers.groups - 1)
    }

    #[inline(always)]
    fn any_narrow<V: Lanes>(&self, start: V) -> V {
        // A single lane loads every block by itself, which takes a quarter fewer instructions from
        // constant offsets. So the degrees that signatures use each get their own copy of the loop.
        macro_rules! by_degree {
            ($($degree:literal)+) => {
                match self.ring.degree as usize {
                    $($degree if V::UNROLL_PACKED => self.narrow(start, Some(&Packing::new($degree))),)+
                    degree @ ..=Packing::MAX_DEGREE => self.narrow(start, Some(&Packing::new(degree))),
                    _ => self.narrow(start, None),
                }
            };
        }
        by_degree!(44 45 46 47 48 49 50 51 52 53 54 55 56 57)
    }

    #[inline(always)]
    fn narrow<V: Lanes>(&self, start: V, packing: Option<&Packing>) -> V {
        let table = self.powers.rows::<NARROW_ROW>();
        let stride = V::splat(self.powers.stride[1] << 64 | self.powers.stride[0]);
        let (mut sum, mut rows) = (start, &table[table.len() - self.head()..]);
        let (mut bytes, mut left) = (self.bytes, self.groups);
        loop {
            // Two sums, or the chain of XORs would be as slow as the multiplier.
            let mut sums = [sum, V::zero()];
            let (fours, rest) = rows.as_chunks::<4>();
            for four in fours {
                bytes = add_groups(&mut sums, bytes, packing, four);
            }
            for row in rest {
                bytes = add_groups(&mut sums, bytes, packing, array::from_ref(row));
            }
            (sum, left) = (sums[0].xor(sums[1]), left - rows.len());
            if left == 0 {
                return sum;
            }
            (sum, rows) = (sum.dot(stride), table);
        }
    }

    #[inline(always)]
    fn wide<V: Lanes>(&self, start: V) -> WideSum<V> {
        let table = self.powers.rows::<WIDE_ROW>();
        let stride = KeyPair::splat(self.powers.stride[0], self.powers.stride[1]);
        let mut groups = &self.bytes.as_chunks::<{ 2 * LINE }>().0[..self.groups];
        let (mut sum, mut rows) = (WideSum::new(start), &table[table.len() - self.head()..]);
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

/// Adds a narrow group for each row, and returns the bytes that follow.
#[inline(always)]
fn add_groups<'a, V: Lanes, const ROWS: usize>(
    sums: &mut [V; 2],
    bytes: &'a [u8],
    packing: Option<&Packing>,
    rows: &[[u8; NARROW_ROW]; ROWS],
) -> &'a [u8] {
    let (step, reach) = packing.map_or((LINE, LINE), |packing| {
        (packing.degree, size_of::<Window>())
    });
    let span = &bytes[..(ROWS - 1) * step + reach];
    for (number, row) in rows.iter().enumerate() {
        let group = &span[number * step..][..reach];
        V::prefetch(group, PREFETCH_BYTES);
        for index in 0..LINE / V::BYTES {
            let keys = V::load(&row[index * V::BYTES..]);
            let products = match packing {
                Some(packing) => V::packed_dot(&group.as_chunks().0[0], packing, index, keys),
                None => V::load(&group[index * V::BYTES..]).dot(keys),
            };
            sums[index % 2] = sums[index % 2].xor(products);
        }
    }
    &bytes[ROWS * step..]
}
