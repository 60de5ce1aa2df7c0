//! A modelled guest and host, on which the grader and a policy run together.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use tiering::grading::{Grader, Load, Poll, Probe, Round, Tuning};
use tiering::policy::tuned_heat;
use tiering::{Frame, Observation, Placement, Policy, PolicySpec, Step, Tier};

/// The host's costs in seconds, about as measured under a software KVM.
const FAULT: f64 = 14e-6;
const KICK: f64 = 60e-6;
const UNMAP: f64 = 6e-6;
const POLL: f64 = 90e-6;
const PATIENCE: f64 = 0.01;
/// A probe's changes to the mapping, and the length and the most pages of each of its intervals.
const SPLIT: f64 = 100e-6;
const INTERVAL: f64 = 1e-3;
const MOST_PAGES: usize = 64;
/// A frame's cache hits fall on this many of its 512 small pages.
const CACHED_PAGES: usize = 8;
const MOVES_PER_SECOND: f64 = 1024.0;
pub const BUDGET: f64 = 0.01;
/// The accesses a second of a vCPU that does nothing else.
pub const BUSY: f64 = 2e7;

/// Rates that add up to `total`, by each frame's rank. Each `seed` scatters the ranks anew.
pub fn scattered(frames: usize, seed: u64, total: f64, weight: impl Fn(usize) -> f64) -> Vec<f64> {
    let sum: f64 = (0..frames).map(&weight).sum();
    let mut rates: Vec<_> = (0..frames).map(|rank| weight(rank) * total / sum).collect();
    fastrand::Rng::with_seed(seed).shuffle(&mut rates);
    rates
}

pub fn zipf(frames: usize, seed: u64, total: f64, skew: f64) -> Vec<f64> {
    scattered(frames, seed, total, |rank| (rank as f64 + 1.0).powf(-skew))
}

/// 512 frames, of which each of `hot` is accessed 1 / `cold` times as often as the others.
pub fn hot_set(hot: usize, seed: u64, cold: f64) -> Vec<f64> {
    scattered(512, seed, BUSY, |rank| if rank < hot { 1.0 } else { cold })
}

pub struct Model {
    /// Each frame's accesses a second, which arrive at random.
    pub rates: Vec<f64>,
    /// And its cache hits, which trackers see as well, but which no tier serves.
    pub hits: Vec<f64>,
    pub grader: Grader,
    pub placement: Placement,
    pub policy: Box<dyn Policy>,
    epoch: f64,
    vcpus: usize,
    /// Whether moves are limited to the default rate.
    pub limits_moves: bool,
    random: fastrand::Rng,
    pub moves: usize,
    /// The seconds that rounds have cost each vCPU.
    pub cost: f64,
    /// The real time that the grader and the policy have taken.
    pub computing: Duration,
}

impl Model {
    /// `heat` on one vCPU, with a quarter of memory fast.
    pub fn new(rates: Vec<f64>) -> Self {
        Self::tuned(rates, 1, Tuning::default())
    }

    /// The frames that have a rate are touched at once, in address order.
    pub fn tuned(rates: Vec<f64>, vcpus: usize, tuning: Tuning) -> Self {
        let frames = rates.len();
        let mut grader = Grader::tuned(frames, BUDGET, tuning);
        let running = vcpus as f32;
        grader.set_load(Load { vcpus, running });
        let mut model = Self {
            rates,
            hits: vec![0.0; frames],
            grader,
            placement: Placement::new(frames, &[frames / 4, frames]),
            policy: tuned_heat(tuning),
            epoch: 0.25,
            vcpus,
            limits_moves: true,
            random: fastrand::Rng::with_seed(1),
            moves: 0,
            cost: 0.0,
            computing: Duration::ZERO,
        };
        model.admit();
        model
    }

    /// Another policy, at its own pace.
    pub fn under(mut self, policy: &str) -> Self {
        let spec: PolicySpec = policy.parse().unwrap();
        (self.policy, self.epoch) = (spec.build(), spec.descriptor().interval.as_secs_f64());
        self
    }

    /// The first `frames` frames also hold code and stacks, which are hit all the time.
    pub fn with_cached(mut self, frames: usize) -> Self {
        self.hits[..frames].fill(BUSY / 100.0);
        self
    }

    /// Gives a slot to each frame that is touched for the first time.
    fn admit(&mut self) {
        for frame in (0..self.rates.len()).map(Frame::at) {
            if self.rates[frame.index()] > 0.0 && self.placement.tier_of(frame).is_none() {
                let is_full = self.placement.free(Tier::FAST) == 0;
                self.placement.place(frame, Tier(is_full.into()));
            }
        }
    }

    fn wait_for(&mut self, frame: Frame) -> f64 {
        -(1.0 - self.random.f64()).ln() / self.touches(frame)
    }

    fn touches(&self, frame: Frame) -> f64 {
        self.rates[frame.index()] + self.hits[frame.index()]
    }

    /// The small pages that are touched in one interval of a probe, and its length.
    fn interval(&mut self, frame: Frame) -> (HashSet<usize>, f64) {
        let (mut pages, mut time) = (HashSet::new(), 0.0);
        while pages.len() < MOST_PAGES {
            time += self.wait_for(frame) * self.vcpus as f64;
            if time >= INTERVAL {
                return (pages, INTERVAL);
            }
            let is_hit = self.random.f64() * self.touches(frame) < self.hits[frame.index()];
            pages.insert(self.random.usize(..if is_hit { CACHED_PAGES } else { 512 }));
        }
        (pages, time)
    }

    /// Makes a probe and pays for it. Gives its length.
    fn probe(&mut self, frame: Frame) -> f64 {
        let [(first, before), (second, ran)] = [self.interval(frame), self.interval(frame)];
        let probe = Probe {
            first: first.len(),
            second: second.len(),
            both: first.intersection(&second).count(),
            ran: Duration::from_secs_f64(ran),
        };
        let vcpus = self.vcpus as f64;
        let cost = SPLIT + FAULT * (first.len() + second.len() + 1) as f64 / vcpus;
        self.cost += cost;
        self.grader.charge(Duration::from_secs_f64(cost));
        self.timed(|model| model.grader.learn_probe(frame, Some(probe)));
        cost + (before + ran) / vcpus
    }

    /// Each touch costs a vCPU a fault, and now and then the host takes the vCPUs away. Gives the
    /// round and its length.
    fn round(&mut self, batch: &[Frame]) -> (Round, f64) {
        let vcpus = self.vcpus as f64;
        let mut touches: Vec<(f64, Frame)> = batch.iter().map(|&f| (self.wait_for(f), f)).collect();
        touches.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut lost = 0.0;
        for touch in &mut touches {
            let theft = if self.random.f64() < 0.002 { 1e-3 } else { 0.0 };
            lost += (FAULT * (0.7 + 0.6 * self.random.f64()) + theft) / vcpus;
            touch.0 += lost;
        }
        let runs = batch.chunk_by(|a, b| a.0 + 1 == b.0).count();
        let arming = KICK + UNMAP * runs as f64;
        let mut round = Round {
            arming: Duration::from_secs_f64(arming),
            ..Round::default()
        };
        let (mut at, mut pause) = (0.0, POLL);
        while at < PATIENCE && !touches.is_empty() {
            at += pause;
            let count = touches.partition_point(|touch| touch.0 <= at);
            pause = POLL.max(pause * (batch.len() as f64 / 8.0 / count as f64).clamp(0.5, 2.0));
            let touched = touches.drain(..count).map(|touch| touch.1).collect();
            let at = Duration::from_secs_f64(at * vcpus);
            round.polls.push(Poll { at, touched });
        }
        round.untouched = touches.into_iter().map(|touch| touch.1).collect();
        self.cost += arming + FAULT * batch.len() as f64 / vcpus;
        (round, arming + at)
    }

    fn timed<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let start = Instant::now();
        let result = work(self);
        self.computing += start.elapsed();
        result
    }

    /// Makes the probe or the round that is due, and gives its length.
    fn take_turn(&mut self) -> f64 {
        if let Some(frame) = self.timed(|model| model.grader.choose_probe(&model.placement)) {
            return self.probe(frame);
        }
        let batch = self.timed(|model| model.grader.choose(&model.placement));
        if batch.is_empty() {
            return 0.0;
        }
        let (round, length) = self.round(&batch);
        self.timed(|model| model.grader.learn(&round));
        length
    }

    /// Runs the rounds that fall between two times in an epoch.
    fn sample(&mut self, mut now: f64, end: f64) {
        while let Some(rest) = self.grader.next_round() {
            now += rest.as_secs_f64() + 1e-6;
            if now >= end {
                break;
            }
            self.grader.set_elapsed(Duration::from_secs_f64(now));
            now += self.take_turn();
            self.grader
                .set_elapsed(Duration::from_secs_f64(now.min(end)));
        }
        self.grader.set_elapsed(Duration::from_secs_f64(end));
    }

    /// Runs one epoch and the moves that it leads to.
    pub fn run_epoch(&mut self) {
        self.admit();
        let (frames, half) = (self.rates.len(), self.epoch / 2.0);
        let mut seen = Observation::new(frames, Duration::from_secs_f64(self.epoch));
        let mut awake = Vec::new();
        for start in [0.0, half] {
            awake.clear();
            for frame in (0..frames).map(Frame::at) {
                let expected = self.touches(frame) * half;
                if expected > 20.0 || self.wait_for(frame) < half {
                    awake.push(frame);
                }
            }
            self.timed(|model| model.grader.wake(awake.iter().copied()));
            self.sample(start, start + half);
        }
        let plan = self.timed(|model| {
            let accessed = awake.into_iter().filter(|&f| model.grader.is_in_window(f));
            accessed.for_each(|frame| seen.mark_accessed(frame));
            seen.set_grades(model.grader.grades());
            model.grader.begin_epoch();
            model.policy.plan(&seen, &model.placement)
        });
        let before = self.moves;
        for step in plan {
            if self.limits_moves && (self.moves - before) as f64 >= MOVES_PER_SECOND * self.epoch {
                break;
            }
            assert!(self.placement.apply(step));
            self.moves += 1 + usize::from(matches!(step, Step::Exchange { .. }));
        }
    }

    /// Runs a guest whose rates stay as they are.
    pub fn run(&mut self, seconds: f64) {
        let mut time = 0.0;
        while time < seconds {
            self.run_epoch();
            time += self.epoch;
        }
    }

    /// Runs a guest that has `rates_at` each time, and gives the mean of [`Self::of_oracle`].
    pub fn run_changing(&mut self, seconds: f64, rates_at: impl Fn(f64) -> Vec<f64>) -> f64 {
        let (mut time, mut sum) = (0.0, 0.0);
        while time < seconds {
            self.rates = rates_at(time);
            self.admit();
            sum += self.of_oracle() * self.epoch;
            self.run_epoch();
            time += self.epoch;
        }
        sum / time
    }

    /// The accesses that hit fast memory, as a share of those that could.
    pub fn of_oracle(&self) -> f64 {
        let fast = self.placement.frames_in(Tier::FAST);
        let fast: f64 = fast.map(|frame| self.rates[frame.index()]).sum();
        let (mut rates, quota) = (self.rates.clone(), self.placement.capacity(Tier::FAST));
        let (best, _, _) = rates.select_nth_unstable_by(quota, |a, b| b.total_cmp(a));
        fast / best.iter().sum::<f64>()
    }
}

/// A guest that grows from 150 to 512 frames in ten seconds, and whose newest frames are hottest.
pub fn growing(seconds: f64) -> Vec<f64> {
    let size = (150.0 + 36.0 * seconds).min(512.0);
    let rate = |frame| BUSY / 7.0 / (size - f64::from(frame)).ceil();
    (0..512)
        .map(|frame| {
            if f64::from(frame) < size {
                rate(frame)
            } else {
                0.0
            }
        })
        .collect()
}
