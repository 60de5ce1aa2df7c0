//! Graded observation: how often each frame is accessed, estimated from first touches.
//!
//! A busy guest touches every huge frame within milliseconds, so one accessed bit says nothing. But
//! if a batch of frames is unmapped at one instant, the hotter ones tend to be touched again first.
//! Each such *round* refines a belief about each frame's rate. A touch costs the guest a fault, so
//! rounds are paid for from a budget, and spent on frames that might be on the wrong side of a
//! tier's edge.

mod alarm;
mod belief;
mod choice;
mod clock;

use std::time::Duration;

use self::alarm::Alarm;
use self::belief::{Belief, Evidence};
use self::clock::Clock;
use crate::{Frame, Grade, Observation, Placement};

/// How many seconds' worth of unspent budget is kept, and as much again for when something changes.
const SAVINGS_SECONDS: f64 = 3.0;
/// The share of the budget that refills that reserve.
const RESERVE_SHARE: f64 = 0.25;
/// It is a surge when this many of a busy spell's touches, and this share, were not to be expected.
const SURGE_FRAMES: f64 = 10.0;
const SURGE_SHARE: f64 = 0.35;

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
    alarm: Alarm,
    patrol: choice::Patrol,
    budget: f64,
    /// The seconds of the guest's time that may be spent now.
    savings: f64,
    /// The seconds that are set aside for a change.
    reserve: f64,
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
            reserve: budget * SAVINGS_SECONDS,
            alarm: Alarm::default(),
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
        let saturated = self.clock.busy_spell(round);
        self.notice_surge(round, saturated);
        let timing = self.clock.time(round, saturated, &self.beliefs);
        let arming = round.arming.as_secs_f64();
        self.savings -= arming + touched as f64 * self.clock.fault_cost();
        self.frame_cost = self.clock.fault_cost() + arming / frames.max(1) as f64;

        let (mut after, mut lessons) = (0.0, Vec::with_capacity(frames));
        let mut learn = |frames: &[Frame], evidence, usual_rate| {
            lessons.extend(
                frames
                    .iter()
                    .map(|frame| self.beliefs[frame.index()].learn(evidence, usual_rate)),
            );
        };
        for (index, (poll, &by)) in round.polls.iter().zip(&timing.ends).enumerate() {
            let usual_rate = (index < saturated).then_some(timing.usual_rate);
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
        if self.alarm.sounds(&lessons) {
            self.savings += std::mem::take(&mut self.reserve);
            self.beliefs.iter_mut().for_each(Belief::doubt);
        }
    }

    /// If many frames were touched sooner than their beliefs allow, the guest has turned busy, and all
    /// that is known of such cold frames is out of date.
    fn notice_surge(&mut self, round: &Round, saturated: usize) {
        let busy = &round.polls[..saturated];
        // At least half of a busy spell goes on faults.
        let ran = busy.last().map_or(0.0, |last| last.at.as_secs_f64() / 2.0);
        let frames = round
            .polls
            .iter()
            .flat_map(|poll| &poll.touched)
            .chain(&round.untouched);
        let chance = |frame: &Frame| match &self.beliefs[frame.index()] {
            belief if belief.is_new() => 1.0,
            belief => -(-belief.rate() * ran).exp_m1(),
        };
        let touched = clock::touches(busy) as f64;
        if touched - frames.map(chance).sum::<f64>() >= SURGE_FRAMES.max(SURGE_SHARE * touched) {
            self.beliefs
                .iter_mut()
                .filter(|belief| belief.rate() * ran < 3.0)
                .for_each(Belief::wake);
            self.savings += std::mem::take(&mut self.reserve);
        }
    }

    /// Ends an epoch. An untouched frame stays unmapped, so watching it costs nothing: `seen` says
    /// which such frames have woken.
    pub fn end_epoch(&mut self, seen: &Observation) {
        let seconds = seen.elapsed().as_secs_f64();
        let most = self.budget * SAVINGS_SECONDS.max(seconds);
        let income = self.budget * seconds;
        let room = (most - self.savings).max(0.0);
        let set_aside = (income * RESERVE_SHARE)
            .max(income - room)
            .min(most - self.reserve)
            .max(0.0);
        self.reserve += set_aside;
        self.savings += (income - set_aside).min(room);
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
