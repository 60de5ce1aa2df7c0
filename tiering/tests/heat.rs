//! Graded observation and `heat` together, on a modelled guest and host.

use std::time::Duration;

use tiering::grading::{Grader, Poll, Round};
use tiering::{Frame, Observation, Placement, Policy, PolicySpec, Tier};

const EPOCH: f64 = 0.25;
const FAULT: f64 = 12e-6;
const UNMAP: f64 = 2e-6;
const POLL: f64 = 90e-6;
const PATIENCE: f64 = 0.025;
const BUSY: f64 = 5e7;
const BUDGET: f64 = 0.01;

struct Model {
    rates: Vec<f64>,
    grader: Grader,
    policy: Box<dyn Policy>,
    placement: Placement,
    random: u64,
    moves: usize,
    /// The seconds that rounds have cost the guest.
    cost: f64,
}

impl Model {
    /// A guest that was filled in address order, with a quarter of it fast.
    fn new(rates: Vec<f64>) -> Self {
        let frames = rates.len();
        let mut placement = Placement::new(frames, &[frames / 4, frames]);
        (0..frames).for_each(|i| placement.place(Frame::at(i), Tier(u8::from(i >= frames / 4))));
        Self {
            rates,
            grader: Grader::new(frames, BUDGET),
            policy: "heat".parse::<PolicySpec>().unwrap().build(),
            placement,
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
        self.cost += arming + FAULT * (batch.len() - round.untouched.len()) as f64;
        round
    }

    fn run(&mut self, seconds: usize) {
        for _ in 0..seconds * 4 {
            for _ in 0..3 {
                let batch = self.grader.choose(&self.placement);
                if !batch.is_empty() {
                    let round = self.round(&batch);
                    self.grader.learn(&round);
                }
            }
            let mut seen = Observation::new(self.rates.len(), Duration::from_secs_f64(EPOCH));
            for frame in (0..self.rates.len()).map(Frame::at) {
                if self.wait_for(frame) < EPOCH {
                    seen.mark_accessed(frame);
                }
            }
            self.grader.end_epoch(&seen);
            seen.set_grades(self.grader.grades());
            // The default limit on moves allows this many exchanges.
            for step in self
                .policy
                .plan(&seen, &self.placement)
                .into_iter()
                .take(128)
            {
                assert!(self.placement.apply(step));
                self.moves += 2;
            }
        }
    }

    /// The accesses that hit fast memory, as a share of those that could.
    fn of_oracle(&self) -> f64 {
        let fast = self.placement.frames_in(Tier::FAST);
        let mut best = self.rates.clone();
        best.sort_by(|a, b| b.total_cmp(a));
        fast.map(|frame| self.rates[frame.index()]).sum::<f64>()
            / best[..best.len() / 4].iter().sum::<f64>()
    }
}

/// Rates that add up to `total`, by each frame's rank; `step` scatters the ranks.
fn scattered(frames: usize, step: usize, total: f64, weight: impl Fn(usize) -> f64) -> Vec<f64> {
    let sum: f64 = (0..frames).map(&weight).sum();
    (0..frames)
        .map(|i| weight((i + step) * step % frames) * total / sum)
        .collect()
}

fn zipf(frames: usize, step: usize, total: f64, skew: f64) -> Vec<f64> {
    scattered(frames, step, total, |rank| (rank as f64 + 1.0).powf(-skew))
}

fn hot_set(step: usize, cold: f64) -> Vec<f64> {
    scattered(512, step, BUSY, |rank| if rank < 100 { 1.0 } else { cold })
}

#[track_caller]
fn assert_near_oracle(model: &Model, least: f64) {
    println!(
        "{:.3} of the oracle, {} moves, {:.3} s",
        model.of_oracle(),
        model.moves,
        model.cost
    );
    assert!(model.of_oracle() >= least, "{}", model.of_oracle());
}

#[test]
fn skewed_guest_comes_close_to_the_oracle_whatever_its_skew_and_pace() {
    for (total, skew) in [
        (BUSY, 0.99),
        (BUSY, 0.5),
        (BUSY, 1.4),
        (BUSY * 10.0, 0.99),
        (1e6, 0.99),
    ] {
        let mut model = Model::new(zipf(512, 101, total, skew));
        model.run(10);
        assert_near_oracle(&model, 0.97);
    }
}

#[test]
fn shift_is_followed_within_three_seconds() {
    let patterns: [fn(usize) -> Vec<f64>; 3] = [
        |step| hot_set(step, 0.0),
        |step| hot_set(step, 0.03),
        |step| zipf(512, step, BUSY, 0.99),
    ];
    for pattern in patterns {
        let mut model = Model::new(pattern(101));
        model.run(20);
        model.rates = pattern(237);
        model.run(2);
        assert_near_oracle(&model, 0.9);
    }
}

#[test]
fn guest_that_was_nearly_idle_is_graded_as_soon_as_it_is_busy() {
    for idle_rate in [3.0, 30.0] {
        let mut model = Model::new(vec![idle_rate; 512]);
        model.run(5);
        model.rates = zipf(512, 101, 1e7, 0.99);
        model.run(3);
        assert_near_oracle(&model, 0.95);
    }
}

#[test]
fn uniform_guest_that_turns_skewed_is_followed() {
    for rate in [300.0, 2e4] {
        let mut model = Model::new(vec![rate; 512]);
        model.run(30);
        model.rates = zipf(512, 101, 1e7, 0.99);
        model.run(6);
        assert_near_oracle(&model, 0.9);
    }
}

#[test]
fn equally_hot_frames_are_left_alone() {
    for rates in [zipf(512, 1, BUSY, 0.0), hot_set(101, 0.1)] {
        let mut model = Model::new(rates);
        model.run(20);
        model.moves = 0;
        model.run(20);
        assert_near_oracle(&model, 0.99);
        assert!(model.moves < 20 * 512 / 200, "{} moves", model.moves);
    }
}

#[test]
fn moves_that_would_not_repay_are_not_made() {
    let mut model = Model::new(zipf(512, 101, 200.0, 0.99));
    model.run(10);
    assert!(model.moves <= 2, "{} moves", model.moves);
}

#[test]
fn large_guest_is_sampled_within_the_budget() {
    let mut model = Model::new(zipf(5120, 1001, BUSY, 0.99));
    model.run(30);
    assert_near_oracle(&model, 0.95);
    assert!(model.cost < BUDGET * 35.0, "{} s", model.cost);
}

#[test]
fn sampling_backs_off_when_nothing_changes() {
    let mut model = Model::new(zipf(512, 101, BUSY, 0.99));
    model.run(30);
    model.cost = 0.0;
    model.run(20);
    assert_near_oracle(&model, 0.98);
    assert!(model.cost < BUDGET * 20.0 / 2.0, "{} s", model.cost);
}
