//! Scores placements by the guest's own counts, which no policy ever sees.

use std::iter::Sum;
use std::time::Duration;

use guest_images::Rng;
use guest_images::layout::{Layout, WORD_BYTES};
use serde::{Deserialize, Serialize};
use tiering::{Frame, Placement, Tier};

use super::boot::gpa_of_word;
use super::oracle::best_hits;

/// How many tallies are kept; beyond that, neighbours are merged.
const HISTORY: usize = 1024;

/// Reads guest RAM at a guest physical address, unseen by trackers.
pub type Peek<'a> = &'a dyn Fn(u64, &mut [u8]);

/// How well fast memory served a stretch of a run. Shares run from 0 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Score {
    /// The seconds from the end of the fill to the end of the stretch.
    pub elapsed_s: f64,
    /// The length of the stretch.
    pub seconds: f64,
    /// The operations done.
    pub ops: u64,
    /// The share of accesses that went to the fastest tier.
    pub fast_share: f64,
    /// The share that would have, with the best placement in each epoch.
    pub oracle_share: f64,
    /// The share of writes that went to any other tier.
    pub slow_write_share: f64,
}

/// The counts behind a [`Score`].
#[derive(Clone, Copy, Debug, Default)]
struct Tally {
    end: Duration,
    length: Duration,
    ops: u64,
    accesses: u64,
    fast: u64,
    best: u64,
    writes: u64,
    slow_writes: u64,
}

impl Tally {
    fn score(self) -> Score {
        let share = |part: u64, whole: u64| part as f64 / whole.max(1) as f64;
        Score {
            elapsed_s: self.end.as_secs_f64(),
            seconds: self.length.as_secs_f64(),
            ops: self.ops,
            fast_share: share(self.fast, self.accesses),
            // The oracle's hits are an estimate, and the real placement was open to it too.
            oracle_share: share(self.best.max(self.fast), self.accesses),
            slow_write_share: share(self.slow_writes, self.writes),
        }
    }
}

impl<'a> Sum<&'a Tally> for Tally {
    fn sum<I: Iterator<Item = &'a Tally>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |sum, next| Self {
            end: next.end,
            length: sum.length + next.length,
            ops: sum.ops + next.ops,
            accesses: sum.accesses + next.accesses,
            fast: sum.fast + next.fast,
            best: sum.best + next.best,
            writes: sum.writes + next.writes,
            slow_writes: sum.slow_writes + next.slow_writes,
        })
    }
}

/// Turns the guest's running counts into a score for each epoch.
#[derive(Debug)]
pub struct Scorer {
    layout: Layout,
    /// The counts at the end of the last epoch, summed over vCPUs.
    counted: Vec<u64>,
    scored_until: Duration,
    history: Vec<Tally>,
    latest: Option<Score>,
    rng: Rng,
}

impl Scorer {
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            counted: vec![0; layout.counts(0).len()],
            scored_until: Duration::ZERO,
            history: Vec::new(),
            latest: None,
            rng: Rng::new(0, 0),
        }
    }

    /// Scores what the guest has done since the last call, up to `end` on its clock.
    pub fn score(&mut self, end: Duration, placement: &Placement, peek: Peek) {
        let counts = self.new_counts(peek);
        let (frames, ops) = counts.as_chunks::<2>();
        let mut tally = Tally {
            end,
            length: end.saturating_sub(self.scored_until),
            ops: ops[0],
            ..Tally::default()
        };
        let is_fast = |frame| placement.tier_of(Frame::at(frame)) == Some(Tier::FAST);
        for (frame, &[reads, writes]) in frames.iter().enumerate() {
            tally.accesses += reads + writes;
            tally.writes += writes;
            if is_fast(frame) {
                tally.fast += reads + writes;
            } else {
                tally.slow_writes += writes;
            }
        }
        // The guest's bookkeeping is hot but not counted, so the oracle leaves it where it is.
        let data = self.layout.data();
        let taken = (0..data.start).filter(|&frame| is_fast(frame)).count();
        let slots = placement.capacity(Tier::FAST).saturating_sub(taken);
        let accesses = frames[data].iter().map(|[reads, writes]| reads + writes);
        tally.best = best_hits(accesses, slots, &mut self.rng);

        self.latest = (tally.accesses > 0).then(|| tally.score());
        if tally.accesses > 0 || !tally.length.is_zero() {
            self.scored_until = end;
            self.remember(tally);
        }
    }

    /// The epoch last scored, unless it had no accesses.
    pub fn latest(&self) -> Option<Score> {
        self.latest
    }

    /// The whole run.
    pub fn overall(&self) -> Score {
        self.history.iter().sum::<Tally>().score()
    }

    /// The epochs that lie mostly in the second half of the run; the last one always does.
    pub fn settled(&self) -> Score {
        let is_late = |tally: &&Tally| tally.end * 2 - tally.length >= self.scored_until;
        self.history.iter().filter(is_late).sum::<Tally>().score()
    }

    fn new_counts(&mut self, peek: Peek) -> Vec<u64> {
        let mut sums = vec![0u64; self.counted.len()];
        let mut bytes = vec![0; sums.len() * WORD_BYTES];
        for vcpu in 0..self.layout.vcpus {
            peek(gpa_of_word(self.layout.counts(vcpu).start), &mut bytes);
            for (sum, &word) in sums.iter_mut().zip(bytes.as_chunks().0) {
                *sum = sum.wrapping_add(u64::from_le_bytes(word));
            }
        }
        // No honest count grows that fast. The limit keeps damaged RAM from overflowing a sum.
        let limit = 1 << 40;
        for (sum, counted) in sums.iter_mut().zip(&mut self.counted) {
            let new = sum.saturating_sub(*counted);
            *counted += new;
            *sum = if new < limit { new } else { 0 };
        }
        sums
    }

    /// Keeps `tally` in a history whose stretches are all short against the whole run.
    fn remember(&mut self, tally: Tally) {
        if self.history.len() == HISTORY {
            let pairs = self.history.windows(2).enumerate();
            let shortest = pairs.min_by_key(|(_, pair)| pair[0].length + pair[1].length);
            let at = shortest.map_or(0, |(at, _)| at);
            self.history[at] = self.history[at..at + 2].iter().sum();
            self.history.remove(at + 1);
        }
        self.history.push(tally);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LAYOUT: Layout = Layout {
        frames: 4,
        vcpus: 1,
    };

    /// Scores second number `second` of a guest that reads frame 1 three times as often as it
    /// writes frame 2. The bookkeeping and frame `fast` are in fast memory.
    fn score_second(scorer: &mut Scorer, second: u64, fast: u32) {
        let mut placement = Placement::new(4, &[2, 4]);
        for frame in 0..4 {
            placement.place(Frame(frame), Tier((frame != 0 && frame != fast).into()));
        }
        let counts = [0, 0, 3000, 0, 0, 1000, 0, 0, 4000].map(|n| (n * second).to_le_bytes());
        let peek = |_, bytes: &mut [u8]| bytes.copy_from_slice(counts.as_flattened());
        scorer.score(Duration::from_secs(second), &placement, &peek);
    }

    #[test]
    fn epoch_is_scored_against_its_own_placement() {
        let mut scorer = Scorer::new(LAYOUT);
        let mut shares = |second, fast| {
            score_second(&mut scorer, second, fast);
            let score = scorer.latest().unwrap();
            [score.fast_share, score.oracle_share, score.slow_write_share]
        };
        assert_eq!(shares(1, 2), [0.25, 0.75, 0.0]);
        assert_eq!(shares(2, 1), [0.75, 0.75, 1.0]);
    }

    #[test]
    fn long_run_settles_on_its_second_half_in_bounded_memory() {
        let mut scorer = Scorer::new(LAYOUT);
        for second in 1..=2000 {
            score_second(&mut scorer, second, if second > 1000 { 1 } else { 3 });
        }
        assert_eq!(scorer.history.len(), HISTORY);
        assert_eq!(scorer.settled().fast_share, 0.75);
        assert_eq!(scorer.overall().fast_share, 0.375);
        assert_eq!(scorer.overall().ops, 8_000_000);
    }
}
