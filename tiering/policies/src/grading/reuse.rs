//! Tells the accesses that reach memory from those that the processor's caches absorb.
//!
//! A frame of code or stacks is touched all the time and comes first in every round, but on the same
//! few pages, which stay cached. A *probe* lists the small pages of one frame that are touched in two
//! intervals in a row. Only those that are new in the second are taken for misses.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use super::Tuning;
use crate::{Frame, Grade, Placement, Tier};

/// The small pages in a frame.
const PAGES: f32 = 512.0;
/// Pages are reused if more recur than chance gives, by this many standard deviations.
const SIGNIFICANCE: f32 = 3.0;
/// Unless all recur, it takes this many more. A popular record or two say nothing of a whole frame.
const FEW_PAGES: f32 = 3.0;
/// A frame's rate is left alone up to this many times its rate of new pages. Those few are a rough
/// count, and a page can miss more than once.
const MARGIN: f32 = 2.0;
/// How much of a frame's earlier probes still counts at the next.
const KEPT: f32 = 0.5;
/// No frame is probed again sooner than this.
const REVIEW: Duration = Duration::from_secs(10);
/// Probes take this share of the turns at first, and never less than the second.
const FIRST_SHARE: f32 = 0.125;
const LEAST_SHARE: f32 = 1.0 / 32.0;
/// The share covers about this many probes.
const SHARE_MEMORY: f32 = 6.0;

/// How many of a frame's small pages were touched in each of two intervals in a row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Probe {
    /// In the first.
    pub first: usize,
    /// In the second.
    pub second: usize,
    /// In both.
    pub both: usize,
    /// How long the vCPUs ran in the second, added up and faults aside.
    pub ran: Duration,
}

impl Probe {
    fn shows_reuse(&self) -> bool {
        let chance = (self.first * self.second) as f32 / PAGES;
        let few = match self.both == self.first.max(self.second) {
            true => 0.0,
            false => FEW_PAGES,
        };
        self.both as f32 > chance + SIGNIFICANCE * chance.sqrt() + few
    }
}

/// The new pages that a frame's probes have found, and in how many seconds.
#[derive(Clone, Copy, Debug, Default)]
struct NewPages {
    count: f32,
    seconds: f32,
}

#[derive(Debug)]
pub(super) struct Reuse {
    /// The frames whose last probe showed reuse.
    capped: BTreeMap<Frame, NewPages>,
    /// Whether more frames are in use than fast memory holds. Otherwise even a cached frame has a
    /// better claim than one that sleeps, so nothing is probed or capped.
    is_contested: bool,
    /// When each frame was last probed.
    probed: BTreeMap<Frame, Duration>,
    now: Duration,
    /// Capped frames and fast ones take turns.
    is_review: bool,
    /// The share of recent probes that found mostly the same pages twice, or lifted a cap.
    found: f32,
    /// The turns that probes are owed.
    owed: f32,
}

impl Reuse {
    pub(super) fn new() -> Self {
        Self {
            capped: BTreeMap::new(),
            is_contested: false,
            probed: BTreeMap::new(),
            now: Duration::ZERO,
            is_review: false,
            found: FIRST_SHARE,
            owed: 0.0,
        }
    }

    pub(super) fn pass_time(&mut self, time: Duration) {
        self.now += time;
    }

    pub(super) fn set_contested(&mut self, is_contested: bool) {
        self.is_contested = is_contested;
    }

    /// The frame to probe, if this turn is a probe's. `mean` gives the mean of each frame that
    /// rounds have ranked.
    pub(super) fn choose(
        &mut self,
        placement: &Placement,
        mean: impl Fn(Frame) -> Option<f32>,
        tuning: &Tuning,
    ) -> Option<Frame> {
        if !self.is_contested {
            return None;
        }
        self.owed += self.found.max(LEAST_SHARE).min(tuning.probe_share);
        if self.owed < 1.0 {
            return None;
        }
        self.owed -= 1.0;
        self.is_review = !self.is_review;
        let review = || self.next_of(self.capped.keys().copied(), &mean);
        let fast = || self.next_of(placement.frames_in(Tier::FAST), &mean);
        match self.is_review {
            true => review().or_else(fast),
            false => fast().or_else(review),
        }
    }

    /// Of the `frames` that are due, the one that has waited longest, and then the hottest.
    fn next_of(
        &self,
        frames: impl Iterator<Item = Frame>,
        mean: impl Fn(Frame) -> Option<f32>,
    ) -> Option<Frame> {
        let turn = |frame: Frame| {
            let probed = self.probed.get(&frame).copied();
            let is_due = probed.is_none_or(|at| at + REVIEW <= self.now);
            // The bits of a float that is not negative sort as its value does.
            is_due.then_some((probed, Reverse(mean(frame)?.to_bits()), frame))
        };
        frames.filter_map(turn).min().map(|(.., frame)| frame)
    }

    /// Learns from a probe of `frame`, or that there could be none where the frame is.
    pub(super) fn learn(&mut self, frame: Frame, probe: Option<Probe>) {
        self.probed.insert(frame, self.now);
        // A cap that is not renewed rises, until the frame is fast and can be probed.
        if let Some(new) = self.capped.get_mut(&frame) {
            (new.count, new.seconds) = (new.count * KEPT, new.seconds * KEPT);
        }
        let Some(probe) = probe else { return };
        let is_find = if probe.shows_reuse() {
            let new = self.capped.entry(frame).or_default();
            new.count += probe.second.saturating_sub(probe.both) as f32;
            new.seconds += probe.ran.as_secs_f32();
            2 * probe.both >= probe.second
        } else {
            probe.first > 0 && probe.second > 0 && self.capped.remove(&frame).is_some()
        };
        self.found += (f32::from(is_find) - self.found) / SHARE_MEMORY;
    }

    /// Lowers `grades` to the accesses that reach memory, with so many vCPUs `running`.
    pub(super) fn cap(&self, grades: &mut [Grade], running: f32) {
        for (frame, new) in self.capped.iter().filter(|_| self.is_contested) {
            // With one page more than were seen, a short probe gives a loose cap.
            let cap = MARGIN * (new.count + 1.0) / new.seconds.max(1e-9) * running;
            let rate = &mut grades[frame.index()].rate;
            *rate = rate.min(cap);
        }
    }

    /// The frames that their caps alone keep from the hottest `quota`, by the uncapped `grades`.
    pub(super) fn cached(
        &self,
        grades: impl FnOnce() -> Vec<Grade>,
        quota: usize,
        running: f32,
    ) -> HashSet<Frame> {
        if self.capped.is_empty() || !self.is_contested {
            return HashSet::new();
        }
        let touched = grades();
        let mut missed = touched.clone();
        self.cap(&mut missed, running);
        let mut rates = Vec::from_iter(missed.iter().map(|grade| grade.rate));
        // There are more frames than the quota, since it is contested.
        let last = quota.saturating_sub(1);
        let (_, &mut edge, _) = rates.select_nth_unstable_by(last, |a, b| b.total_cmp(a));
        let is_cached = |frame: &Frame| {
            missed[frame.index()].rate < edge && edge <= touched[frame.index()].rate
        };
        self.capped.keys().copied().filter(is_cached).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FRAME: Frame = Frame(0);
    const TOUCHES: f32 = 1e6;

    fn contested() -> Reuse {
        let mut reuse = Reuse::new();
        reuse.set_contested(true);
        reuse
    }

    fn probe(first: usize, second: usize, both: usize) -> Option<Probe> {
        Some(Probe {
            first,
            second,
            both,
            ran: Duration::from_millis(1),
        })
    }

    fn rate(reuse: &Reuse) -> f32 {
        let mut grades = [Grade {
            rate: TOUCHES,
            error: 0.0,
        }];
        reuse.cap(&mut grades, 1.0);
        grades[0].rate.round()
    }

    #[test]
    fn rate_is_capped_only_while_more_pages_recur_than_by_chance() {
        let mut reuse = contested();
        reuse.learn(FRAME, probe(64, 64, 10));
        assert_eq!(rate(&reuse), TOUCHES);
        reuse.learn(FRAME, probe(4, 5, 2));
        assert_eq!(rate(&reuse), TOUCHES);
        reuse.learn(FRAME, probe(8, 10, 8));
        assert_eq!(rate(&reuse), 6000.0);
        reuse.learn(FRAME, probe(0, 0, 0));
        assert!(rate(&reuse) < TOUCHES, "an idle spell says nothing");
        reuse.learn(FRAME, probe(64, 64, 0));
        assert_eq!(rate(&reuse), TOUCHES);
    }

    #[test]
    fn cap_that_no_probe_renews_wears_off() {
        let mut reuse = contested();
        reuse.learn(FRAME, probe(8, 8, 8));
        reuse.learn(FRAME, None);
        assert_eq!(rate(&reuse), 4000.0);
        (0..200).for_each(|_| reuse.learn(FRAME, None));
        assert_eq!(rate(&reuse), TOUCHES);
    }

    #[test]
    fn probes_take_more_turns_while_they_find_reuse() {
        let mut placement = Placement::new(1000, &[1000]);
        (0..1000).for_each(|frame| placement.place(Frame(frame), Tier::FAST));
        let probes = |found| {
            let (mut reuse, tuning) = (contested(), Tuning::default());
            let turn = |_: &usize| {
                let frame = reuse.choose(&placement, |_| Some(0.5), &tuning);
                frame.map(|frame| reuse.learn(frame, found)).is_some()
            };
            (0..1000).filter(turn).count()
        };
        assert!((30..45).contains(&probes(probe(64, 64, 8))));
        assert!((700..=750).contains(&probes(probe(8, 8, 8))));
    }
}
