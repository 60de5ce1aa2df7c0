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
mod evidence;
mod front;
mod stir;

use std::time::Duration;

use self::alarm::Alarm;
use self::belief::{Belief, HOT};
use self::clock::Clock;
use self::evidence::Evidence;
use self::front::Fronts;
use self::stir::Stir;
use crate::{Frame, Grade, Observation, Placement};

/// How many seconds' worth of unspent budget is kept, and as much again for when something changes.
const SAVINGS_SECONDS: f64 = 3.0;
/// The share of the budget that refills that reserve.
const RESERVE_SHARE: f64 = 0.25;
/// It is a surge when this many of a busy spell's touches, and this share, were not to be expected.
const SURGE_FRAMES: f64 = 10.0;
const SURGE_SHARE: f64 = 0.35;
/// A frame with this share of the mean rate of frames that have turned hot could keep one of them
/// out of a tier. It is a takeover when they are at least so many, and this share of such rivals.
const RIVAL_SHARE: f64 = 0.1;
const TAKEOVER_FRAMES: usize = 2;
const TAKEOVER_SHARE: f64 = 0.15;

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
    fronts: Fronts,
    stir: Stir,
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
            fronts: Fronts::default(),
            stir: Stir::default(),
        }
    }

    /// Notes the touches that `seen` has so far. An untouched frame stays unmapped, so watching it
    /// costs nothing, and one that has woken is in the next round.
    pub fn notice(&mut self, seen: &Observation) {
        let seconds = seen.elapsed().as_secs_f32();
        for (frame, _) in seen.references() {
            let belief = &mut self.beliefs[frame.index()];
            self.stir.count(belief.is_asleep().into());
            belief.touch(seconds);
        }
    }

    /// Whether enough frames sleep for [`Grader::has_stirred`] to come true in this epoch.
    pub fn could_stir(&self) -> bool {
        self.stir.is_possible()
    }

    /// Whether so many frames have woken, and so suddenly, that the epoch should end now.
    pub fn has_stirred(&self) -> bool {
        self.stir.has_come()
    }

    /// The frames for the next round, in address order; none if it is not worth its cost now.
    pub fn choose(&mut self, placement: &Placement) -> Vec<Frame> {
        let means = choice::Means {
            now: self.affords(self.savings),
            can_wait: !self.fronts.any_moving(),
            ever: self.affords(self.budget * SAVINGS_SECONDS),
        };
        choice::choose(&self.beliefs, placement, means, &mut self.patrol)
    }

    /// How many frames can be sampled for `seconds` of the guest's time.
    #[expect(
        clippy::cast_possible_truncation,
        clippy::cast_sign_loss,
        reason = "the cast rounds down, and makes a debt 0"
    )]
    fn affords(&self, seconds: f64) -> usize {
        (seconds / self.frame_cost) as usize
    }

    /// Learns from a round, and pays for it.
    pub fn learn(&mut self, round: &Round) {
        let frames = clock::touches(&round.polls) + round.untouched.len();
        let saturated = self.clock.busy_spell(round);
        self.notice_surge(round, saturated);
        let timing = self.clock.time(round, saturated, &self.beliefs);
        let arming = round.arming.as_secs_f64();
        // A frame that stays untouched for now costs its fault later.
        self.savings -= arming + frames as f64 * self.clock.fault_cost();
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
        self.notice_takeover(round);
    }

    /// If frames that were cold have become hot, those that were hot may have cooled, and would
    /// keep them out of fast memory until a patrol came by.
    fn notice_takeover(&mut self, round: &Round) {
        let touched = round.polls.iter().flat_map(|poll| &poll.touched);
        let risen: Vec<f64> = touched
            .map(|frame| &self.beliefs[frame.index()])
            .filter(|belief| belief.has_risen() && belief.rate() > HOT)
            .map(Belief::rate)
            .collect();
        if risen.len() < TAKEOVER_FRAMES {
            return;
        }
        let least = RIVAL_SHARE * risen.iter().sum::<f64>() / risen.len() as f64;
        let is_rival = |belief: &Belief| belief.rate() > least;
        let rivals = self
            .beliefs
            .iter()
            .filter(|belief| is_rival(belief))
            .count();
        if risen.len() as f64 >= TAKEOVER_SHARE * rivals as f64 {
            let rivals = self.beliefs.iter_mut().filter(|belief| is_rival(belief));
            rivals.for_each(Belief::suspect);
            self.savings += std::mem::take(&mut self.reserve);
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
            belief if belief.is_new() && !belief.is_dozing() => 1.0,
            belief => -(-belief.rate() * ran).exp_m1(),
        };
        let touched = clock::touches(busy) as f64;
        if touched - frames.map(chance).sum::<f64>() >= SURGE_FRAMES.max(SURGE_SHARE * touched) {
            self.beliefs
                .iter_mut()
                .filter(|belief| belief.rate() * ran < 3.0)
                .for_each(Belief::forget);
            self.savings += std::mem::take(&mut self.reserve);
        }
    }

    /// Ends the epoch that `seen` covers.
    pub fn end_epoch(&mut self, seen: &Observation) {
        self.earn(seen.elapsed().as_secs_f64());
        self.patrol.fall_due();
        self.notice(seen);
        self.fronts.end_epoch(&self.beliefs);
        let seconds = seen.elapsed().as_secs_f32();
        for (index, belief) in self.beliefs.iter_mut().enumerate() {
            belief.end_epoch(seen.accessed(Frame::at(index)), seconds);
        }
        self.fronts.begin_epoch(&mut self.beliefs);
        let asleep = self.beliefs.iter().filter(|b| b.is_asleep()).count();
        self.stir.begin_epoch(self.beliefs.len() - asleep, asleep);
    }

    /// Adds the budget of `seconds` to the savings and the reserve.
    fn earn(&mut self, seconds: f64) {
        let most = self.budget * SAVINGS_SECONDS.max(seconds);
        let income = self.budget * seconds;
        let room = (most - self.savings).max(0.0);
        let set_aside = (income * RESERVE_SHARE)
            .max(income - room)
            .min(most - self.reserve)
            .max(0.0);
        self.reserve += set_aside;
        self.savings += (income - set_aside).min(room);
    }

    /// One grade for each frame. A frame that a hot spot is about to reach has the grade that it is
    /// expected to earn, even if it was never touched.
    pub fn grades(&self) -> Vec<Grade> {
        let duty = self.clock.duty();
        let mut grades: Vec<Grade> = self.beliefs.iter().map(|b| b.grade(duty)).collect();
        self.fronts.forecast(&mut grades, duty);
        grades
    }
}
