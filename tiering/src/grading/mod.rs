//! Graded observation: how often each frame is accessed, estimated from first touches.
//!
//! A busy guest touches every huge frame within milliseconds, so one accessed bit says nothing. But
//! if a batch of frames is unmapped at one instant, the hotter ones tend to be touched again first.
//! Each such *round* refines a belief about each frame's rate. A touch costs the guest a fault, so
//! rounds are paid for from a budget, and spent on frames that might be on the wrong side of a
//! tier's edge.

mod belief;
mod choice;
mod clock;

use std::time::Duration;

use self::belief::{Belief, Evidence};
use self::clock::Clock;
use crate::{Frame, Grade, Observation, Placement};

/// How many seconds' worth of unspent budget is kept for when something changes.
const SAVINGS_SECONDS: f64 = 4.0;
/// When this share of a round's frames turn out to have changed, all others are in doubt too.
const ALARM_SHARE: f32 = 0.04;
const ALARM_FRAMES: usize = 3;

/// The first touches of a batch of frames that were unmapped at one instant.
#[derive(Clone, Debug, Default)]
pub struct Round {
    /// How long the guest was held while they were unmapped.
    pub arming: Duration,
    /// Every look that was taken, in order.
    pub polls: Vec<Poll>,
    /// The frames that the last look still found untouched.
    pub untouched: Vec<Frame>,
}

/// One look at a round's frames.
#[derive(Clone, Debug, Default)]
pub struct Poll {
    /// The time since the round began.
    pub at: Duration,
    /// The frames first touched since the look before.
    pub touched: Vec<Frame>,
}

/// Chooses the frames for each round, and turns rounds into grades.
#[derive(Debug)]
pub struct Grader {
    beliefs: Vec<Belief>,
    clock: Clock,
    patrol: choice::Patrol,
    budget: f64,
    /// The seconds of the guest's time that may be spent now.
    savings: f64,
    /// What one frame in a round costs the guest, in seconds.
    frame_cost: f64,
}

impl Grader {
    /// For a guest of `frames` frames, which may lose `budget` of its time to rounds.
    pub fn new(frames: usize, budget: f64) -> Self {
        let clock = Clock::default();
        Self {
            beliefs: vec![Belief::default(); frames],
            frame_cost: clock.fault_cost(),
            clock,
            patrol: choice::Patrol::default(),
            budget,
            savings: budget * SAVINGS_SECONDS,
        }
    }

    /// The frames for the next round, in address order; none if it is not worth its cost now.
    pub fn choose(&mut self, placement: &Placement) -> Vec<Frame> {
        let affords = |seconds: f64| {
            crate::units::share_of(1 << 20, seconds / self.frame_cost / f64::from(1 << 20))
        };
        let means = choice::Means {
            now: affords(self.savings),
            ever: affords(self.budget * SAVINGS_SECONDS),
        };
        choice::choose(&self.beliefs, placement, means, &mut self.patrol)
    }

    /// Learns from a round, and pays for it.
    pub fn learn(&mut self, round: &Round) {
        let touched = clock::touches(&round.polls);
        let frames = touched + round.untouched.len();
        let timing = self.clock.time(round, &self.beliefs);
        let arming = round.arming.as_secs_f64();
        self.savings -= arming + touched as f64 * self.clock.fault_cost();
        self.frame_cost = self.clock.fault_cost() + arming / frames.max(1) as f64;

        let (mut after, mut changed) = (0.0, 0);
        let mut learn = |frames: &[Frame], evidence, usual_rate| {
            for frame in frames {
                changed += usize::from(self.beliefs[frame.index()].learn(evidence, usual_rate));
            }
        };
        for (index, (poll, &by)) in round.polls.iter().zip(&timing.ends).enumerate() {
            let usual_rate = (index < timing.saturated).then_some(timing.usual_rate);
            learn(&poll.touched, Evidence { after, by }, usual_rate);
            after = by;
        }
        learn(
            &round.untouched,
            Evidence {
                after,
                by: f64::INFINITY,
            },
            None,
        );
        if changed >= ALARM_FRAMES && changed as f32 >= ALARM_SHARE * frames as f32 {
            self.beliefs.iter_mut().for_each(Belief::doubt);
        }
    }

    /// Ends an epoch. An untouched frame stays unmapped, so watching it costs nothing: `seen` says
    /// which such frames have woken.
    pub fn end_epoch(&mut self, seen: &Observation) {
        let seconds = seen.elapsed().as_secs_f64();
        let most = self.budget * SAVINGS_SECONDS.max(seconds);
        self.savings = (self.savings + self.budget * seconds).min(most);
        self.patrol.fall_due();
        for (index, belief) in self.beliefs.iter_mut().enumerate() {
            belief.end_epoch(
                seen.accessed(Frame::at(index)),
                seen.elapsed().as_secs_f32(),
            );
        }
    }

    /// One grade for each frame.
    pub fn grades(&self) -> Vec<Grade> {
        let duty = self.clock.duty();
        self.beliefs
            .iter()
            .map(|belief| belief.grade(duty))
            .collect()
    }
}
