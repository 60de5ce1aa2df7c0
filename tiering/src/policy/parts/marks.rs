//! Several marks for each slot of a queue, and the search for the next slot that has one.

use super::bitmap::Bitmap;

/// `N` bits for each slot.
pub struct Marks<const N: usize> {
    /// The marks of 64 slots lie together, since they change together.
    words: Vec<[u64; N]>,
    /// For each mark, the words that may have it. A search drops those that turn out not to.
    candidates: [Bitmap; N],
}

impl<const N: usize> Marks<N> {
    /// No marks, on `slots` slots.
    pub fn new(slots: usize) -> Self {
        let words = slots.div_ceil(64);
        Self {
            words: vec![[0; N]; words],
            candidates: std::array::from_fn(|_| Bitmap::new(words)),
        }
    }

    /// Whether `slot` has `mark`.
    #[inline]
    pub fn get(&self, slot: usize, mark: usize) -> bool {
        self.words[slot / 64][mark] >> (slot % 64) & 1 != 0
    }

    /// Gives `mark` to `slot`, or takes it away.
    #[inline(always)]
    pub fn set(&mut self, slot: usize, mark: usize, on: bool) {
        let (word, bit) = (&mut self.words[slot / 64][mark], slot % 64);
        if (*word == 0) & on {
            self.candidates[mark].set(slot / 64, true);
        }
        *word = (*word & !(1 << bit)) | (u64::from(on) << bit);
    }

    /// Takes all marks from `slot`.
    #[inline]
    pub fn clear(&mut self, slot: usize) {
        for word in &mut self.words[slot / 64] {
            *word &= !(1 << (slot % 64));
        }
    }

    /// The first slot that has `mark`.
    #[inline(always)]
    pub fn first(&mut self, mark: usize) -> Option<usize> {
        self.search(mark, Bitmap::first, u64::trailing_zeros)
    }

    /// The last slot that has `mark`.
    #[inline]
    pub fn last(&mut self, mark: usize) -> Option<usize> {
        self.search(mark, Bitmap::last, u64::ilog2)
    }

    /// The first slot from `slot` on that has `mark`.
    #[inline]
    pub fn next(&mut self, mark: usize, slot: usize) -> Option<usize> {
        match self.words[slot / 64][mark] >> (slot % 64) {
            0 => self.search(mark, |words| words.next(slot / 64 + 1), u64::trailing_zeros),
            rest => Some(slot + rest.trailing_zeros() as usize),
        }
    }

    #[inline(always)]
    fn search(
        &mut self,
        mark: usize,
        pick_word: impl Fn(&Bitmap) -> Option<usize>,
        pick_bit: impl Fn(u64) -> u32,
    ) -> Option<usize> {
        loop {
            let index = pick_word(&self.candidates[mark])?;
            match self.words[index][mark] {
                0 => self.candidates[mark].set(index, false),
                word => return Some(index * 64 + pick_bit(word) as usize),
            }
        }
    }
}
