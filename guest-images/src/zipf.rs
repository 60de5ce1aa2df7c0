//! Draws ranks from a Zipf distribution in constant time.
//!
//! The first ranks have a band each; later bands widen, but stay so narrow that a band's ranks are
//! within 1/64 of each other. An alias table picks the band. The host builds it, because the guest
//! has no library for powers.
//!
//! The table is the number of bands, then two words a band: its first rank and its width, and its
//! odds of being kept and the band that otherwise stands in for it.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use crate::layout::ZIPF_TABLE;
use crate::memory::{halves, index};
use crate::random::{Rng, scale};

/// The distribution that the guest was set up with.
#[derive(Clone, Copy)]
pub struct Zipf<'a>(&'a [[AtomicU64; 2]]);

impl<'a> Zipf<'a> {
    pub fn new(ram: &'a [AtomicU64]) -> Self {
        let bands = index(ram[ZIPF_TABLE].load(Relaxed));
        Self(&ram[ZIPF_TABLE + 1..].as_chunks().0[..bands])
    }

    /// A rank; 0 is the likeliest.
    #[inline]
    pub fn draw(self, rng: &mut Rng) -> usize {
        let bits = rng.bits();
        let band = scale(bits, self.0.len());
        let (odds, alias) = halves(self.0[band][1].load(Relaxed));
        let band = core::hint::select_unpredictable(halves(bits).1 < odds, band, alias);
        let (first, width) = halves(self.0[band][0].load(Relaxed));
        first + rng.below(width)
    }
}

/// The table for `ranks` ranks, in which rank r has weight (r + 1) to the power of −`skew`.
#[cfg(not(guest))]
pub fn table(ranks: usize, skew: f64) -> Vec<u64> {
    let width_at = |first: usize| (first / 64).max(1).min(ranks - first);
    let bands: Vec<_> = std::iter::successors(Some(0), |&first| Some(first + width_at(first)))
        .take_while(|&first| first < ranks)
        .map(|first| (first, width_at(first)))
        .collect();
    let weights = bands.iter().map(|&(first, width)| {
        let middle = first as f64 + (width + 1) as f64 / 2.0;
        width as f64 * middle.powf(-skew)
    });
    let mut words = vec![bands.len() as u64];
    for (&(first, width), (odds, alias)) in bands.iter().zip(aliases(weights.collect())) {
        #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss)]
        let odds = (odds * f64::from(u32::MAX)) as u64;
        words.extend([(first << 32 | width) as u64, odds << 32 | alias as u64]);
    }
    words
}

/// Vose's method: tops up each light band from a heavy one, until all weigh the same.
#[cfg(not(guest))]
fn aliases(weights: Vec<f64>) -> Vec<(f64, usize)> {
    let mean = weights.iter().sum::<f64>() / weights.len() as f64;
    let mut table: Vec<_> = weights.iter().map(|w| w / mean).zip(0..).collect();
    let (mut light, mut heavy): (Vec<_>, Vec<_>) =
        (0..table.len()).partition(|&band| table[band].0 < 1.0);
    while let (Some(short), Some(&donor)) = (light.pop(), heavy.last()) {
        table[short].1 = donor;
        table[donor].0 -= 1.0 - table[short].0;
        if table[donor].0 < 1.0 {
            light.extend(heavy.pop());
        }
    }
    for (odds, _) in &mut table {
        *odds = odds.min(1.0);
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_follow_the_distribution() {
        const RANKS: usize = 5000;
        const DRAWS: usize = 200_000;
        let words = std::iter::repeat_n(0, ZIPF_TABLE).chain(table(RANKS, 0.99));
        let ram: Vec<_> = words.map(AtomicU64::new).collect();
        let mut rng = Rng::new(1, 0);
        let draws: Vec<_> = (0..DRAWS).map(|_| Zipf::new(&ram).draw(&mut rng)).collect();

        let weight = |ranks: usize| (1..=ranks).map(|r| (r as f64).powf(-0.99)).sum::<f64>();
        for top in [1, 10, 100, 1000, RANKS] {
            let drawn = draws.iter().filter(|&&rank| rank < top).count() as f64 / DRAWS as f64;
            let exact = weight(top) / weight(RANKS);
            assert!((drawn - exact).abs() < 0.005, "top {top}: {drawn} {exact}");
        }
    }

    #[test]
    fn largest_table_fits_its_place() {
        let layout = crate::layout::Layout {
            frames: 2,
            vcpus: 1,
        };
        assert!(ZIPF_TABLE + table(1 << 32, 0.99).len() <= layout.page_tables().start);
    }
}
