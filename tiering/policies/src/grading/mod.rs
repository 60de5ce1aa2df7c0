//! Graded observation: how often each frame is accessed, estimated from the order of first touches.
//!
//! A busy guest touches every huge frame within milliseconds, so one accessed bit says nothing. But
//! if a small batch of frames is unmapped, the hotter ones tend to be touched again first. That is a
//! *round*. A *pass* deals all frames in use into random batches, which are alike, so that a
//! position in one compares with a position in any other. docs/heat.md has the equations.

mod budget;
mod estimate;
mod likeness;
mod load;
mod rates;
mod reuse;
mod round;
mod share;
mod tuning;
mod waits;

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use self::budget::TokenBucket;
use self::estimate::{Common, Estimate};
use self::likeness::{Likeness, Trial};
pub use self::load::Load;
use self::rates::Rates;
pub use self::reuse::Probe;
use self::reuse::Reuse;
pub use self::round::{Poll, Round};
pub use self::share::fast_share;
pub use self::tuning::Tuning;
use self::waits::Waits;
use crate::{Frame, Grade, Observation, Placement, Tier};

/// The staleness covers about this many samples, or a pass divided by the second number.
const STALENESS_SAMPLES: usize = 256;
const STALENESS_PARTS: usize = 16;

/// What a round says of one frame.
struct Sample {
    frame: Frame,
    position: f32,
    value: f32,
}

/// Chooses the frames for each round, and turns rounds into grades and into bits.
#[derive(Debug)]
pub struct Grader {
    tuning: Tuning,
    estimates: Vec<Estimate>,
    /// The estimates that frames start from when they first wake.
    assumed: HashMap<Frame, Estimate>,
    /// Each frame's position in its last round, from 0 to 1.
    positions: Vec<f32>,
    /// Whether each frame has been touched since it was last unmapped.
    is_awake: Vec<bool>,
    /// Whether there has been a look at the sleeping frames since the last pass began.
    has_news: bool,
    /// The batches that are left of this pass.
    batches: Vec<Vec<Frame>>,
    /// The frames of the last round that get a second look.
    suspects: Vec<Frame>,
    /// How many frames this pass has, and the most in one of its runs.
    awake: usize,
    run: usize,
    is_settled: bool,
    /// The recent evidence that means are out of date.
    staleness: f32,
    waits: Waits,
    likeness: Likeness,
    reuse: Reuse,
    /// The share of the frames in use, the hottest first, that cannot be told apart.
    alike: Option<f32>,
    /// Whether that is all of them, and not for lack of samples.
    is_uniform: bool,
    /// The frames that come early in rounds, but whose misses do not earn them a fast slot.
    cached: HashSet<Frame>,
    /// The share of this pass's frames that are among those, or that fast memory can hold.
    fitting: f32,
    budget: TokenBucket,
    /// How much of this epoch has passed.
    elapsed: Duration,
    load: Load,
    random: fastrand::Rng,
}

impl Grader {
    /// For a guest of `frames` frames, each of whose vCPUs may lose `budget` of its time to rounds.
    pub fn new(frames: usize, budget: f64) -> Self {
        Self::tuned(frames, budget, Tuning::default())
    }

    /// As [`Grader::new`], with other tunables.
    pub fn tuned(frames: usize, budget: f64, tuning: Tuning) -> Self {
        Self {
            tuning,
            estimates: vec![Estimate::default(); frames],
            assumed: HashMap::new(),
            positions: vec![1.0; frames],
            is_awake: vec![false; frames],
            has_news: false,
            batches: Vec::new(),
            suspects: Vec::new(),
            awake: 0,
            run: 1,
            is_settled: true,
            staleness: 0.0,
            waits: Waits::new(),
            likeness: Likeness::default(),
            reuse: Reuse::new(),
            alike: None,
            is_uniform: false,
            cached: HashSet::new(),
            fitting: 1.0,
            budget: TokenBucket::new(budget, &tuning),
            elapsed: Duration::ZERO,
            load: Load::default(),
            random: fastrand::Rng::with_seed(0),
        }
    }

    /// Takes up the `grades` that another grader gave this guest. They count for no more samples than
    /// settle a guest, and are dropped like any others if its rounds contradict them.
    pub fn assume(&mut self, grades: impl IntoIterator<Item = (Frame, Grade)>) {
        let graded = Vec::from_iter(grades.into_iter().filter(|(_, grade)| grade.rate > 0.0));
        let mean_of = rates::mean_among(graded.iter().map(|(_, grade)| grade.rate).collect());
        let most = self.tuning.settled_samples;
        let estimate = |grade: Grade| Estimate::assumed(mean_of(grade.rate), grade.error, most);
        self.assumed = (graded.into_iter())
            .map(|(frame, grade)| (frame, estimate(grade)))
            .collect();
    }

    /// Learns how busy the guest is.
    pub fn set_load(&mut self, load: Load) {
        self.load = load;
    }

    /// How busy the guest is taken to be.
    pub fn load(&self) -> Load {
        self.load
    }

    /// Learns that `elapsed` of this epoch has passed.
    pub fn set_elapsed(&mut self, elapsed: Duration) {
        let before = std::mem::replace(&mut self.elapsed, elapsed);
        let passed = elapsed.saturating_sub(before);
        self.budget.pass_time(passed.as_secs_f64());
        self.reuse.pass_time(passed);
    }

    /// Notes the touches that `seen` has so far. An untouched frame stays unmapped, so watching it
    /// costs nothing, and one that has woken is in the next pass.
    pub fn notice(&mut self, seen: &Observation) {
        self.set_elapsed(seen.elapsed());
        self.wake(seen.references().map(|(frame, _)| frame));
    }

    /// Notes that a look at all sleeping frames has found `frames` touched.
    pub fn wake(&mut self, frames: impl IntoIterator<Item = Frame>) {
        self.has_news = true;
        for frame in frames {
            let was_awake = std::mem::replace(&mut self.is_awake[frame.index()], true);
            if !was_awake && let Some(estimate) = self.assumed.remove(&frame) {
                self.estimates[frame.index()] = estimate;
                self.positions[frame.index()] = 1.0 - estimate.mean;
            }
        }
    }

    /// Never true, since no epoch ends early.
    #[deprecated = "an epoch no longer ends early"]
    pub fn could_stir(&self) -> bool {
        false
    }

    /// Never true, since no epoch ends early.
    #[deprecated = "an epoch no longer ends early"]
    pub fn has_stirred(&self) -> bool {
        false
    }

    /// The time until the next round, or `None` if that waits for frames to [wake](Self::wake).
    pub fn next_round(&self) -> Option<Duration> {
        let has_work = !self.batches.is_empty() || self.has_news || !self.is_settled;
        let pace = self.is_settled.then_some(self.tuning.settled_share);
        has_work.then(|| self.budget.rest(pace))
    }

    /// The frames for the next round, in address order; none if it is not due.
    pub fn choose(&mut self, placement: &Placement) -> Vec<Frame> {
        if self.next_round() != Some(Duration::ZERO) {
            return Vec::new();
        }
        if self.batches.is_empty() {
            self.begin_pass(placement);
        }
        let mut batch = self.batches.pop().unwrap_or_default();
        // They are few, so that the batch is still like any other.
        let suspects = self.suspects.drain(..).take(batch.len() / 4);
        batch.extend(suspects);
        batch.retain(|&frame| placement.memory_tier_of(frame).is_some());
        batch.sort_unstable();
        batch.dedup();
        self.budget.begin_round();
        batch
    }

    /// The frame to [probe](Probe) in place of the round that is due, if it is a probe's turn.
    pub fn choose_probe(&mut self, placement: &Placement) -> Option<Frame> {
        if self.next_round() != Some(Duration::ZERO) {
            return None;
        }
        let mean = |frame: Frame| {
            let estimate = &self.estimates[frame.index()];
            (estimate.is_in_use() && estimate.weight > 1.0).then_some(estimate.mean)
        };
        let frame = self.reuse.choose(placement, mean, &self.tuning)?;
        self.budget.begin_round();
        Some(frame)
    }

    /// Learns from a probe of `frame`, or that none could be made. The caller [pays](Self::charge).
    pub fn learn_probe(&mut self, frame: Frame, probe: Option<Probe>) {
        self.reuse.learn(frame, probe);
    }

    fn begin_pass(&mut self, placement: &Placement) {
        let has_news = std::mem::take(&mut self.has_news);
        let (mut awake, mut samples) = (Vec::new(), 0.0);
        for (frame, tier) in placement.iter() {
            let estimate = &mut self.estimates[frame.index()];
            if self.is_awake[frame.index()] && Some(tier) != placement.disk() {
                awake.push(frame);
                // The samples of a frame that has just woken say nothing of what it does now.
                let counted = if estimate.is_in_use() {
                    estimate.weight
                } else {
                    0.0
                };
                samples += f64::from(counted.min(1.25 * self.tuning.settled_samples));
            } else if has_news {
                estimate.add(None, Common::default(), &self.tuning);
            }
        }
        self.awake = awake.len();
        self.is_settled = samples >= f64::from(self.tuning.settled_samples) * awake.len() as f64;
        let quota = placement.capacity(Tier::FAST);
        self.reuse.set_contested(awake.len() > quota);
        self.cached = (self.reuse).cached(|| self.touch_grades(), quota, self.load.running);
        self.fitting = (quota + self.cached.len()) as f32 / awake.len().max(1) as f32;
        self.alike = self.likeness.alike(
            self.fitting,
            placement,
            &self.cached,
            self.tuning.significance,
        );
        self.is_uniform = self.alike == Some(1.0) && self.likeness.is_conclusive();

        // Unmapping interrupts every vCPU, and costs about the same for a run as for one frame.
        let fewest_runs = 8 * self.tuning.batch;
        self.run = (awake.len() / fewest_runs)
            .clamp(1, self.load.vcpus.min(self.tuning.longest_run).max(1));
        let mut runs: Vec<&[Frame]> = awake.chunks(self.run).collect();
        self.random.shuffle(&mut runs);
        let count = runs.len().div_ceil(self.tuning.batch);
        let batch = |n: usize| runs[runs.len() * n / count..runs.len() * (n + 1) / count].concat();
        self.batches = (0..count).map(batch).collect();
    }

    /// Learns from a round, and pays for it.
    pub fn learn(&mut self, round: &Round) {
        self.learn_unpaid(round);
        // A frame that stays untouched for now costs its fault later.
        self.charge(self.cost(round.arming, round.frames()));
    }

    /// Learns from a round whose cost the caller measures, and [pays](Self::charge) for itself.
    pub fn learn_unpaid(&mut self, round: &Round) {
        if round.frames() > 0 {
            self.waits.learn(round, round.frames().div_ceil(self.run));
            let samples = self.samples_of(round);
            self.add_samples(&samples);
        }
    }

    /// Also notes each frame's position, and whether it is awake.
    fn samples_of(&mut self, round: &Round) -> Vec<Sample> {
        let frames = round.frames();
        let touched = round.polls.iter().map(|poll| (&poll.touched, true));
        let mut samples = Vec::with_capacity(frames);
        for (group, is_awake) in touched.chain([(&round.untouched, false)]) {
            // Frames that one look found share the positions that they span.
            let (first, after) = (samples.len() as f32, (samples.len() + group.len()) as f32);
            let position = (first + after) / 2.0 / frames as f32;
            let sample_at = |rank: f32| match frames {
                1 => 0.5,
                _ => 1.0 - rank / (frames - 1) as f32,
            };
            let (highest, lowest) = (sample_at(first), sample_at(after - 1.0));
            let even = (highest + lowest) / 2.0;
            // The more of the round they are, as when a look came late, the less that says of each.
            let vagueness = (after - first - 1.0) / frames as f32;
            for &frame in group {
                let estimate = &self.estimates[frame.index()];
                let expected = match estimate.is_in_use() {
                    true => estimate.mean.min(highest).max(lowest),
                    false => even,
                };
                self.is_awake[frame.index()] = is_awake;
                let (kept, half) = (&mut self.positions[frame.index()], vagueness / 2.0);
                *kept = match vagueness > 0.5 {
                    true => kept.clamp(position - half, position + half),
                    false => position,
                };
                let value = even + (expected - even) * vagueness;
                samples.push(Sample {
                    frame,
                    position,
                    value,
                });
            }
        }
        samples
    }

    fn add_samples(&mut self, samples: &[Sample]) {
        let mut common = Common::default();
        for &Sample { frame, value, .. } in samples {
            let estimate = &self.estimates[frame.index()];
            common.residual += estimate.residual(value) / samples.len() as f32;
            common.mean += estimate.mean / samples.len() as f32;
        }
        let memory = STALENESS_SAMPLES.max(self.awake / STALENESS_PARTS) as f32;
        for &Sample {
            frame,
            position,
            value,
        } in samples
        {
            let estimate = &mut self.estimates[frame.index()];
            let mean = estimate.mean;
            if let Some(evidence) = estimate.add(Some(value), common, &self.tuning) {
                self.staleness += (evidence - self.staleness) / memory;
                self.likeness.add(Trial {
                    frame,
                    mean,
                    position,
                });
            }
            if estimate.is_suspect(self.tuning.suspicion) && self.is_awake[frame.index()] {
                self.suspects.push(frame);
            }
        }
        if self.staleness > self.tuning.staleness {
            self.estimates.iter_mut().for_each(Estimate::start_over);
            (self.staleness, self.is_settled, self.is_uniform) = (0.0, false, false);
            self.likeness = Likeness::default();
        }
    }

    /// What one touch in a round costs the guest.
    pub fn fault_cost(&self) -> Duration {
        Duration::from_secs_f32(self.waits.fault)
    }

    /// As [`Load::cost`], for this guest.
    pub fn cost(&self, changing: Duration, faults: usize) -> Duration {
        self.load.cost(changing, faults, self.fault_cost())
    }

    /// Pays for what has cost each vCPU `cost`.
    pub fn charge(&mut self, cost: Duration) {
        self.budget.spend(cost.as_secs_f64());
    }

    /// Ends the epoch that `seen` covers.
    pub fn end_epoch(&mut self, seen: &Observation) {
        self.notice(seen);
        self.begin_epoch();
    }

    /// Starts the count of [elapsed](Self::set_elapsed) time afresh.
    pub fn begin_epoch(&mut self) {
        self.elapsed = Duration::ZERO;
    }

    /// The share of a round that counts as accessed, or `None` if a bit should stay open for the
    /// whole epoch. It is the share that fast memory can hold, or more if those frames are alike.
    pub fn window(&self) -> Option<f32> {
        let share = self.alike.unwrap_or(self.fitting);
        (share < 1.0).then_some(share)
    }

    /// Whether `frame` was touched within the [window](Self::window) in its last round.
    pub fn is_in_window(&self, frame: Frame) -> bool {
        let is_early = |share| self.positions[frame.index()] < share;
        self.window().is_none_or(is_early) && !self.cached.contains(&frame)
    }

    /// One grade for each frame.
    pub fn grades(&self) -> Vec<Grade> {
        let mut grades = self.touch_grades();
        self.reuse.cap(&mut grades, self.load.running);
        grades
    }

    /// The grades that rounds alone give, which count the accesses that caches absorb.
    fn touch_grades(&self) -> Vec<Grade> {
        let pooled = self.is_uniform.then(|| Estimate::pooled(&self.estimates));
        let judged = |own: &Estimate| pooled.filter(|pooled| own.is_like(pooled)).unwrap_or(*own);
        let in_use = self.estimates.iter().filter(|own| own.is_in_use());
        // A sample compares a frame with the others, but the fit with itself too, which is a tie.
        // Among a few frames, no rates could otherwise explain one that always comes last.
        let own_part = (in_use.clone().count().max(1) as f32).recip();
        let wins = |estimate: Estimate| match estimate.is_in_use() {
            true => estimate.shrunk_mean() * (1.0 - own_part) + own_part / 2.0,
            false => estimate.shrunk_mean(),
        };
        let rates = Rates::fit(in_use.map(|own| wins(judged(own))), self.waits.progress());
        let grade = |estimate: Estimate| Grade {
            rate: rates.of(wins(estimate)) * self.load.running,
            error: estimate.error(),
        };
        self.estimates.iter().map(judged).map(grade).collect()
    }
}
