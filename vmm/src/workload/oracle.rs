//! How many accesses the best placement would have served from fast memory.
//!
//! Ranking frames by their counts and adding up the same counts would credit the oracle with every
//! frame that was merely lucky. So each access is dealt at random to one of two halves, and each
//! half is scored on the ranking that the other gives.

use std::cmp::Reverse;

use guest_images::Rng;

/// Counts up to this are halved coin by coin; larger ones toss this many coins and scale up.
const COINS: u64 = 256;

/// The accesses that `slots` frames could have served, of those in `counts`.
pub fn best_hits(counts: impl Iterator<Item = u64>, slots: usize, rng: &mut Rng) -> u64 {
    let mut halves: Vec<[u64; 2]> = counts.map(|count| halve(count, rng)).collect();
    if slots >= halves.len() {
        return halves.as_flattened().iter().sum();
    }
    let mut hits = |judge: usize| -> u64 {
        let (best, ..) = halves.select_nth_unstable_by_key(slots, |half| Reverse(half[judge]));
        best.iter().map(|half| half[1 - judge]).sum()
    };
    hits(0) + hits(1)
}

/// Splits `count` as tossing a coin for each access would.
fn halve(count: u64, rng: &mut Rng) -> [u64; 2] {
    let coins = count.min(COINS);
    let heads: u32 = (0..coins)
        .step_by(64)
        .map(|tossed| (rng.bits() >> 64u64.saturating_sub(coins - tossed)).count_ones())
        .sum();
    let excess = f64::from(heads) - coins as f64 / 2.0;
    let first = count as f64 / 2.0 + excess * (count as f64 / coins.max(1) as f64).sqrt();
    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss)]
    let first = (first.round() as u64).min(count);
    [first, count - first]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn luck_among_equal_frames_earns_nothing() {
        let mut rng = Rng::new(1, 0);
        for accesses in [4_000, 2_000_000] {
            let mut counts = vec![0; 2000];
            for _ in 0..accesses {
                counts[usize::try_from(rng.bits() % 2000).unwrap()] += 1;
            }
            let share = best_hits(counts.into_iter(), 500, &mut rng) as f64 / f64::from(accesses);
            let noise = 1.5 / f64::from(accesses).sqrt();
            assert!((share - 0.25).abs() < noise, "{accesses}: {share}");
        }
    }

    #[test]
    fn hot_set_that_fits_is_served_in_full() {
        let counts = (0..100).map(|frame| if frame % 5 == 0 { 1000 } else { 0 });
        assert_eq!(best_hits(counts, 20, &mut Rng::new(1, 0)), 20_000);
    }
}
