//! A modelled guest and host, on which the grader and `heat` run together.

use std::time::Duration;

use tiering::grading::{Grader, Poll, Round};
use tiering::{Frame, Observation, Placement, Policy, PolicySpec, Step, Tier};

const EPOCH: f64 = 0.25;
/// The guest's rates may change this often in an epoch.
const SLICES: u8 = 8;
/// The most rounds in an epoch.
const ROUNDS: usize = 3;
/// The exchanges that the default limit on moves allows in an epoch.
const STEPS: usize = 115;
const FAULT: f64 = 12e-6;
const UNMAP: f64 = 2e-6;
const POLL: f64 = 90e-6;
const PATIENCE: f64 = 0.025;
pub const BUDGET: f64 = 0.01;

pub struct Model {
    pub rates: Vec<f64>,
    grader: Grader,
    policy: Box<dyn Policy>,
    placement: Placement,
    random: u64,
    pub moves: usize,
    /// The seconds that rounds have cost the guest.
    pub cost: f64,
}

impl Model {
    /// A guest that was filled in address order, with a quarter of it fast.
    pub fn new(rates: Vec<f64>) -> Self {
        let frames = rates.len();
        let mut model = Self::untouched(frames, frames / 4);
        (0..frames).for_each(|index| model.admit(Frame::at(index)));
        Self { rates, ..model }
    }

    /// An idle guest that has touched nothing yet.
    pub fn untouched(frames: usize, fast: usize) -> Self {
        Self {
            rates: vec![0.0; frames],
            grader: Grader::new(frames, BUDGET),
            policy: "heat".parse::<PolicySpec>().unwrap().build(),
            placement: Placement::new(frames, &[fast, frames]),
            random: 0x2545_f491_4f6c_dd1d,
            moves: 0,
            cost: 0.0,
        }
    }

    fn uniform(&mut self) -> f64 {
        self.random ^= self.random << 13;
        self.random ^= self.random >> 7;
        self.random ^= self.random << 17;
        ((self.random >> 11) as f64 + 0.5) / (1u64 << 53) as f64
    }

    fn wait_for(&mut self, frame: Frame) -> f64 {
        -self.uniform().ln() / self.rates[frame.index()]
    }

    /// Each touch costs a fault, and now and then the host takes the vCPU away.
    fn round(&mut self, batch: &[Frame]) -> Round {
        let mut touches: Vec<(f64, Frame)> = batch.iter().map(|&f| (self.wait_for(f), f)).collect();
        touches.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut lost = 0.0;
        for touch in &mut touches {
            lost += FAULT * (0.7 + 0.6 * self.uniform())
                + if self.uniform() < 0.001 { 3e-3 } else { 0.0 };
            touch.0 += lost;
        }
        let arming = UNMAP * batch.len() as f64;
        let mut round = Round {
            arming: Duration::from_secs_f64(arming),
            ..Round::default()
        };
        let (mut at, mut pause) = (0.0, POLL);
        while at < PATIENCE && !touches.is_empty() {
            at += pause;
            let count = touches.partition_point(|touch| touch.0 <= at);
            pause = POLL.max(if count == 0 {
                (pause * 2.0).min(at / 4.0)
            } else {
                pause / 4.0
            });
            let touched = touches.drain(..count).map(|touch| touch.1).collect();
            round.polls.push(Poll {
                at: Duration::from_secs_f64(at),
                touched,
            });
        }
        round.untouched = touches.into_iter().map(|touch| touch.1).collect();
        self.cost += arming + FAULT * batch.len() as f64;
        round
    }

    /// Gives a frame a slot at its first touch.
    fn admit(&mut self, frame: Frame) {
        if self.placement.tier_of(frame).is_none() {
            let is_full = self.placement.free(Tier::FAST) == 0;
            self.placement.place(frame, Tier(is_full.into()));
        }
    }

    /// Runs a guest whose rates stay as they are.
    pub fn run(&mut self, seconds: usize) {
        let rates = self.rates.clone();
        self.run_changing(seconds, |_| rates.clone());
    }

    /// Runs a guest that has `rates_at` each time, and gives the fast share of the second half.
    pub fn run_changing(&mut self, seconds: usize, rates_at: impl Fn(f64) -> Vec<f64>) -> f64 {
        let epochs = seconds * 4;
        let mut shares = Vec::new();
        for epoch in 0..epochs {
            let mut seen = Observation::new(self.rates.len(), Duration::from_secs_f64(EPOCH));
            for slice in 1..=SLICES {
                self.rates =
                    rates_at((epoch as f64 + f64::from(slice) / f64::from(SLICES)) * EPOCH);
                for frame in (0..self.rates.len()).map(Frame::at) {
                    if self.wait_for(frame) < EPOCH / f64::from(SLICES) {
                        self.admit(frame);
                        seen.mark_accessed(frame);
                    }
                }
                shares.push(self.fast_rate() / self.rates.iter().sum::<f64>());
            }
            self.end_epoch(seen);
        }
        let settled = &shares[shares.len() / 2..];
        settled.iter().sum::<f64>() / settled.len() as f64
    }

    fn end_epoch(&mut self, mut seen: Observation) {
        self.grader.notice(&seen);
        for _ in 0..ROUNDS {
            let batch = self.grader.choose(&self.placement);
            if !batch.is_empty() {
                let round = self.round(&batch);
                self.grader.learn(&round);
            }
        }
        self.grader.end_epoch(&seen);
        seen.set_grades(self.grader.grades());
        let plan = self.policy.plan(&seen, &self.placement);
        for step in plan.into_iter().take(STEPS) {
            assert!(self.placement.apply(step));
            self.moves += 1 + usize::from(matches!(step, Step::Exchange { .. }));
        }
    }

    fn fast_rate(&self) -> f64 {
        let fast = self.placement.frames_in(Tier::FAST);
        fast.map(|frame| self.rates[frame.index()]).sum()
    }

    /// The accesses that hit fast memory, as a share of those that could.
    pub fn of_oracle(&self) -> f64 {
        let mut best = self.rates.clone();
        best.sort_by(|a, b| b.total_cmp(a));
        self.fast_rate()
            / best[..self.placement.capacity(Tier::FAST)]
                .iter()
                .sum::<f64>()
    }
}
