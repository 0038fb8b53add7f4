//! Vectors for carry-less multiplication.

use std::hint::black_box;

/// The bytes of the widest vector, and of eight narrow words.
pub(super) const LINE: usize = 64;

/// What is read for a packed group: room for a lane that begins at any word of a line.
pub(super) type Window = [u8; LINE + 8];

/// One, two or four lanes of 128 bits. Each lane is a low and a high *word* of 64 bits.
pub(super) trait Lanes: Copy {
    const BYTES: usize;
    /// Whether common packed degrees are worth a loop each.
    const UNROLL_PACKED: bool = false;

    /// The value in every lane.
    fn splat(value: u128) -> Self;
    /// Reads the first `BYTES` bytes.
    fn load(bytes: &[u8]) -> Self;
    /// Writes the first `BYTES` bytes.
    fn store(self, bytes: &mut [u8]);
    fn xor(self, other: Self) -> Self;
    fn and(self, other: Self) -> Self;
    /// In each lane, the low words of `self` and `other`.
    fn lows(self, other: Self) -> Self;
    /// In each lane, the high words of `self` and `other`.
    fn highs(self, other: Self) -> Self;
    /// In each lane, the carry-less product of the low words.
    fn mul_lows(self, other: Self) -> Self;
    /// In each lane, the carry-less product of the high words.
    fn mul_highs(self, other: Self) -> Self;
    /// In each lane, the high word of `self` times the low word of `other`.
    fn mul_high_low(self, other: Self) -> Self;

    /// The [`dot`](Self::dot) product of `keys` and vector `index` of a packed group's blocks.
    ///
    /// This version is for a single lane. It loads each block by itself, because a shuffle would
    /// compete with the multiplier.
    #[inline(always)]
    fn packed_dot(window: &Window, packing: &Packing, index: usize, keys: Self) -> Self {
        let mut blocks = [Self::zero(); 2];
        for (block, number) in blocks.iter_mut().zip(2 * index..) {
            let mask = Self::load(&packing.masks[8 * number..]);
            *block = Self::load(&window[packing.offset(number)..]).and(mask);
        }
        keys.mul_lows(blocks[0]).xor(keys.mul_high_low(blocks[1]))
    }

    /// Hints that the memory at `distance` from the start of `bytes` will be read.
    #[inline(always)]
    fn prefetch(_bytes: &[u8], _distance: isize) {}

    #[inline(always)]
    fn zero() -> Self {
        Self::splat(0)
    }

    /// The value in the first lane, and zero in the others.
    #[inline(always)]
    fn first(value: u128) -> Self {
        let mut bytes = [0; LINE];
        bytes[..16].copy_from_slice(&value.to_le_bytes());
        Self::load(&bytes)
    }

    /// The XOR of all lanes.
    #[inline(always)]
    fn sum(self) -> u128 {
        let mut bytes = [0; LINE];
        self.store(&mut bytes);
        let lanes = bytes[..Self::BYTES].as_chunks().0;
        lanes
            .iter()
            .fold(0, |sum, &lane| sum ^ u128::from_le_bytes(lane))
    }

    /// In each lane, the sum of the low words' product and the high words' product.
    #[inline(always)]
    fn dot(self, other: Self) -> Self {
        self.mul_lows(other).xor(self.mul_highs(other))
    }

    /// In each lane, the XOR of the two words of `self`, then that of `other`.
    #[inline(always)]
    fn middles(self, other: Self) -> Self {
        self.lows(other).xor(self.highs(other))
    }
}

/// Where the eight blocks of a group lie, for degrees at which each is within one unaligned word.
///
/// Blocks are masked but never shifted down. Their keys are shifted down instead, once.
pub(super) struct Packing {
    pub(super) degree: usize,
    /// For each block, the word that selects its bits.
    pub(super) masks: Window,
}

impl Packing {
    /// A block may begin at bit 7 of a byte.
    pub(super) const MAX_DEGREE: usize = 64 - 7;

    #[inline(always)]
    pub(super) fn new(degree: usize) -> Self {
        let degree = degree.min(Self::MAX_DEGREE);
        let mut masks: Window = [0; _];
        for (block, mask) in masks.as_chunks_mut().0.iter_mut().enumerate() {
            // LLVM would turn some constant masks into shuffles. Hidden all at once, they would be
            // copied in a 512-bit register, which lowers a Skylake's clock.
            *mask = black_box(((1u64 << degree) - 1) << Self::phase(degree, block)).to_le_bytes();
        }
        Self { degree, masks }
    }

    /// The bit of its first byte at which a block begins.
    #[inline(always)]
    pub(super) fn phase(degree: usize, block: usize) -> usize {
        block * degree % 8
    }

    /// The byte in which a block begins.
    #[inline(always)]
    pub(super) fn offset(&self, block: usize) -> usize {
        block * self.degree / 8
    }

    /// Cuts the blocks out of words that each begin at their block's offset.
    #[inline(always)]
    pub(super) fn select<V: Lanes>(&self, words: V, index: usize) -> V {
        words.and(V::load(&self.masks[index * V::BYTES..]))
    }
}

/// A sum of products of whole lanes, at three multiplications each, by Karatsuba's identity.
#[derive(Clone, Copy)]
pub(super) struct WideSum<V> {
    low: V,
    middle: V,
    high: V,
}

impl<V: Lanes> WideSum<V> {
    /// A sum that starts at a value of one lane's width.
    #[inline(always)]
    pub(super) fn new(value: V) -> Self {
        let low = value.lows(V::zero());
        let middle = low.xor(value.highs(V::zero()));
        Self {
            low,
            middle,
            high: V::zero(),
        }
    }

    /// Adds the first two vectors of `data`, each times its key.
    #[inline(always)]
    pub(super) fn add(&mut self, data: &[u8], keys: KeyPair<V>) {
        let values = [V::load(data), V::load(&data[V::BYTES..])];
        // Loads that are off by a word replace shuffles, which compete with the multiplier.
        let middles = [
            values[0].xor(V::load(&data[8..])),
            values[1].xor(V::load(&data[V::BYTES - 8..])),
        ];
        self.add_products(values, middles, keys);
    }

    /// A new sum of this one's low and high halves, each times its key.
    #[inline(always)]
    pub(super) fn fold(self, keys: KeyPair<V>) -> Self {
        let halves = self.halves();
        let mut sum = Self::new(V::zero());
        sum.add_products(halves, [halves[0].middles(halves[1]); 2], keys);
        sum
    }

    /// The low and high 128 bits.
    #[inline(always)]
    pub(super) fn halves(self) -> [V; 2] {
        let cross = self.middle.xor(self.low).xor(self.high);
        [
            self.low.xor(V::zero().lows(cross)),
            self.high.xor(cross.highs(V::zero())),
        ]
    }

    #[inline(always)]
    fn add_products(&mut self, [a, b]: [V; 2], middles: [V; 2], keys: KeyPair<V>) {
        let KeyPair {
            first,
            second,
            middles: both,
        } = keys;
        self.low = self.low.xor(a.mul_lows(first).xor(b.mul_lows(second)));
        self.high = self.high.xor(a.mul_highs(first).xor(b.mul_highs(second)));
        self.middle = self
            .middle
            .xor(middles[0].mul_lows(both).xor(middles[1].mul_highs(both)));
    }
}

/// Two factors for a [`WideSum`], with their [`middles`](Lanes::middles).
#[derive(Clone, Copy)]
pub(super) struct KeyPair<V> {
    pub(super) first: V,
    pub(super) second: V,
    pub(super) middles: V,
}

impl<V: Lanes> KeyPair<V> {
    #[inline(always)]
    pub(super) fn splat(first: u128, second: u128) -> Self {
        let (first, second) = (V::splat(first), V::splat(second));
        Self {
            first,
            second,
            middles: first.middles(second),
        }
    }
}
