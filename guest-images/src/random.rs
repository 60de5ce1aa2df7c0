//! Quick, seeded randomness.

/// 2⁶⁴ divided by the golden ratio.
pub(crate) const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// Scrambles `value`: the two halves of a wide product, folded together.
#[inline]
pub(crate) fn mix(value: u64) -> u64 {
    let wide = u128::from(value) * u128::from(value ^ 0xe703_7ed1_a0b4_28db);
    #[expect(clippy::cast_possible_truncation)]
    let folded = ((wide >> 64) ^ wide) as u64;
    folded
}

/// Maps random `bits` evenly onto `0..bound`. The high bits decide.
#[inline]
#[expect(clippy::cast_possible_truncation, reason = "it is below the bound")]
pub(crate) fn scale(bits: u64, bound: usize) -> usize {
    ((u128::from(bits) * bound as u128) >> 64) as usize
}

/// A stream of random numbers.
#[derive(Clone, Debug)]
pub struct Rng(u64);

impl Rng {
    /// Stream number `stream` of `seed`.
    pub fn new(seed: u64, stream: usize) -> Self {
        let start = mix(seed.wrapping_add(GOLDEN)).wrapping_add(stream as u64);
        Self(mix(start))
    }

    /// 64 random bits.
    #[inline]
    pub fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN);
        mix(self.0)
    }

    /// A number in `0..bound`.
    #[inline]
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        scale(self.bits(), bound)
    }

    /// True with a chance of `odds` in [`CERTAIN`](crate::CERTAIN).
    #[inline]
    pub(crate) fn chance(&mut self, odds: u64) -> bool {
        self.bits() >> 32 < odds
    }
}

/// A permutation that spreads every run of ranks evenly over all places.
///
/// Steps of the golden ratio leave each part of memory its fair share of any hot set. A random
/// shuffle would do so only on average.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scatter {
    places: usize,
    first: usize,
    stride: usize,
}

impl Scatter {
    /// Rank 0 lands in the last quarter, which first-touch placement reaches last.
    pub fn new(places: usize, seed: u64) -> Self {
        let first = places - 1 - Rng::new(seed, places).below(places / 4);
        let mut stride = scale(GOLDEN, places);
        while gcd(stride, places) != 1 {
            stride += 1;
        }
        Self {
            places,
            first,
            stride,
        }
    }

    /// The place of `rank`. Ranks beyond the last place go round again.
    #[inline]
    pub fn place(self, rank: usize) -> usize {
        (self.first + rank * self.stride) % self.places
    }
}

fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scatter_uses_every_place_once() {
        for places in 1..300 {
            let scatter = Scatter::new(places, 7);
            let mut used: Vec<_> = (0..places).map(|rank| scatter.place(rank)).collect();
            used.sort_unstable();
            assert!(used.into_iter().eq(0..places), "{places} places");
        }
    }

    #[test]
    fn first_quarter_gets_a_quarter_of_a_hot_set() {
        for seed in 0..50 {
            let scatter = Scatter::new(511, seed);
            let early = (0..100).filter(|&rank| scatter.place(rank) < 128).count();
            assert!((22..=28).contains(&early), "seed {seed}: {early}");
        }
    }
}
