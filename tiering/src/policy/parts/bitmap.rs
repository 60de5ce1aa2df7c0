//! A set of positions that finds its next member in a few steps, however sparse it is.

const LEVELS: usize = 3;

/// Each bit of a level says whether a word of the level below has any bit set.
#[derive(Default)]
pub struct Bitmap([Vec<u64>; LEVELS]);

impl Bitmap {
    /// The positions of the `items` that are members, with room for positions below `len`.
    pub fn of<T>(items: &[T], is_member: impl Fn(&T) -> bool, len: usize) -> Self {
        let low = words(items, is_member, len);
        let middle = words(&low, |&word| word != 0, low.len());
        let top = words(&middle, |&word| word != 0, middle.len());
        Self([low, middle, top])
    }

    /// Adds or removes `position`.
    #[inline]
    pub fn set(&mut self, mut position: usize, mut member: bool) {
        for level in &mut self.0 {
            let (word, bit) = (&mut level[position / 64], position % 64);
            *word = (*word & !(1 << bit)) | (u64::from(member) << bit);
            member = *word != 0;
            position /= 64;
        }
    }

    /// The first member at or after `position`.
    #[inline]
    pub fn next(&self, mut position: usize) -> Option<usize> {
        let mut level = 0;
        loop {
            let rest = self.0[level].get(position / 64)? >> (position % 64);
            if rest != 0 {
                let found = position + rest.trailing_zeros() as usize;
                let below = self.0[..level].iter().rev();
                return Some(below.fold(found, |i, words| {
                    i * 64 + words[i].trailing_zeros() as usize
                }));
            }
            position = position / 64 + 1;
            if level + 1 < LEVELS {
                level += 1;
            } else {
                position *= 64;
            }
        }
    }

    /// The first member.
    #[inline]
    pub fn first(&self) -> Option<usize> {
        let top = self.0[LEVELS - 1].iter().position(|&word| word != 0)?;
        let levels = self.0.iter().rev();
        Some(levels.fold(top, |i, words| i * 64 + words[i].trailing_zeros() as usize))
    }

    /// The last member.
    #[inline]
    pub fn last(&self) -> Option<usize> {
        let top = self.0[LEVELS - 1].iter().rposition(|&word| word != 0)?;
        let levels = self.0.iter().rev();
        Some(levels.fold(top, |i, words| i * 64 + words[i].ilog2() as usize))
    }
}

/// One bit for each of `items`, and zeros up to `len` bits.
fn words<T>(items: &[T], bit: impl Fn(&T) -> bool, len: usize) -> Vec<u64> {
    let mut words = vec![0; len.div_ceil(64)];
    for (word, chunk) in words.iter_mut().zip(items.chunks(64)) {
        *word = chunk
            .iter()
            .rev()
            .fold(0, |word, item| word << 1 | u64::from(bit(item)));
    }
    words
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn agrees_with_an_ordered_set() {
        const LEN: usize = 1 << 20;
        let mut random = fastrand::Rng::with_seed(1);
        let (mut bitmap, mut set) = (Bitmap::of(&[false], |&member| member, LEN), BTreeSet::new());
        for _ in 0..20_000 {
            let position = random.usize(..LEN) >> random.usize(..16);
            let next = set.range(position..).next().copied();
            assert_eq!(bitmap.next(position), next);
            assert_eq!(bitmap.first(), set.first().copied());
            assert_eq!(bitmap.last(), set.last().copied());
            match next.filter(|_| random.u8(..4) > 0) {
                Some(member) => bitmap.set(member, !set.remove(&member)),
                None => bitmap.set(position, set.insert(position) || set.contains(&position)),
            }
        }
    }
}
