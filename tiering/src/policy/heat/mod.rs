//! `heat`: keeps the frames with the highest access rates in the fastest tiers, and moves a frame
//! only when the gain is both believable and large enough to repay the move.

mod caution;
mod contest;

use std::cmp::Reverse;
use std::time::Duration;

use self::caution::Caution;
use self::contest::{Contest, Key, LEAST_RATE, Ranked};
use super::parts::victims::Victims;
use super::{Descriptor, Needs, Parameter, Params, Policy, PolicyState, SpecError};
use crate::{FRAME_BYTES, Frame, Grade, Observation, Placement, Plan, Tier};

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    name: "heat",
    summary: "Ranks frames by their estimated access rates, and makes the moves that repay",
    interval: Duration::from_millis(250),
    parameters: &[
        Parameter {
            name: "write_weight",
            default: "1",
            help: "How many times more a frame counts if it is written; above 1, writes are tracked",
        },
        Parameter {
            name: "move_cost",
            default: "1400",
            help: "How many accesses must turn from slow to fast to repay the move of 2 MiB",
        },
        Parameter {
            name: "horizon",
            default: "10",
            help: "The seconds within which a move must be repaid",
        },
    ],
    build: Heat::build,
};

/// A grade with a larger error than this is a guess, and no ground for a move.
const GUESS: f32 = 2.5;
/// A frame that was hot may be so again. This share of its past rate counts, though never for enough
/// to repay a move, so that among idle frames those that were never hot leave first.
const PAST_SHARE: f32 = 0.01;
/// How much of an average of single epochs the newest one makes up.
const NEWEST_SHARE: f32 = 0.125;

#[derive(Clone, Copy, Debug, Default)]
struct Estimate {
    grade: Grade,
    /// Its mean rate over the last horizon or so.
    past: f32,
    /// The share of recent epochs in which the frame was written, of those it was accessed in.
    written: f32,
    /// Whether any plan has seen it.
    known: bool,
}

impl Estimate {
    fn heat(&self, write_weight: f32) -> f32 {
        self.grade.rate * (1.0 + (write_weight - 1.0) * self.written)
    }
}

#[derive(Default)]
struct Heat {
    write_weight: f32,
    /// The rate that repays the move of 2 MiB.
    break_even: f32,
    /// The seconds within which a move must be repaid.
    horizon: f32,
    frames: Vec<Estimate>,
    caution: Caution,
    victims: Victims,
}

impl Heat {
    fn build(params: &Params) -> Result<Box<dyn Policy>, SpecError> {
        let cost: f32 = params.get("move_cost", 0.0..=1e9)?;
        let horizon = params.get("horizon", 0.001..=1e6)?;
        Ok(Box::new(Self {
            write_weight: params.get("write_weight", 1.0..=1000.0)?,
            break_even: cost / horizon,
            horizon,
            ..Self::default()
        }))
    }

    fn observe(&mut self, seen: &Observation, placement: &Placement) {
        self.frames.resize(placement.frames(), Estimate::default());
        let seconds = seen.elapsed().as_secs_f32().max(1e-9);
        for (frame, _) in placement.iter() {
            let estimate = &mut self.frames[frame.index()];
            let share = if estimate.known { NEWEST_SHARE } else { 1.0 };
            let old = estimate.grade.rate;
            estimate.grade = match seen.grades().get(frame.index()) {
                Some(&grade) if grade.error > 0.0 => {
                    if estimate.grade.error < GUESS {
                        self.caution.refined(estimate.grade, grade);
                    }
                    grade
                }
                Some(exact) => {
                    let count = exact.rate * seconds;
                    self.caution
                        .sampled(old, ((count + 0.5) / seconds).ln(), old * seconds);
                    pool(old * seconds, count, share, seconds)
                }
                None => {
                    // One bit tells no rate, so a frame that is accessed is taken to be worth moving.
                    let rate = f32::from(seen.accessed(frame)) * 16.0 * self.break_even.max(1.0);
                    Grade {
                        rate: old + (rate - old) * share.max(0.25),
                        error: 0.05,
                    }
                }
            };
            if seen.accessed(frame) {
                estimate.written +=
                    (f32::from(seen.written(frame)) - estimate.written) * share.max(0.25);
            }
            estimate.past +=
                (estimate.grade.rate - estimate.past) * (seconds / self.horizon).min(1.0);
            estimate.known = true;
        }
        self.caution.end_epoch();
    }

    /// The frame as it enters a contest, unless its grade is a guess.
    fn ranked(&self, frame: Frame) -> Option<Ranked> {
        let Estimate { grade, past, .. } = self.frames[frame.index()];
        let rate = self.heat(frame) + (past * PAST_SHARE).min(self.break_even / 4.0);
        (grade.error < GUESS).then(|| Ranked::new(frame, rate, grade.error))
    }

    fn find_edge(&mut self, placement: &Placement) {
        let graded = self
            .frames
            .iter()
            .filter(|e| e.known && e.grade.error < GUESS);
        let mut rates: Vec<f32> = graded.map(|estimate| estimate.grade.rate).collect();
        // While only some frames are graded, they stand for all.
        let touched: usize = placement.tiers().map(|tier| placement.used(tier)).sum();
        let rank = rates.len() * placement.capacity(Tier::FAST) / touched.max(1);
        if rank < rates.len() {
            let (_, rate, _) = rates.select_nth_unstable_by_key(rank, |&rate| Reverse(Key(rate)));
            self.caution.set_edge(rate.max(LEAST_RATE).ln());
        }
    }

    /// The contest for `tier`, between the frames in it and those in slower memory.
    fn contest(&self, tier: Tier, seen: &Observation, placement: &Placement) -> Contest {
        let mut contest = Contest {
            tier,
            caution: self.caution.margin(),
            least_gain: self.break_even * seen.frame_bytes() as f32 / FRAME_BYTES as f32,
            inside: Vec::new(),
            outside: Vec::new(),
        };
        for (frame, place) in placement.iter() {
            if place == tier {
                contest.inside.extend(self.ranked(frame));
            } else if place > tier && Some(place) != placement.disk() {
                contest.outside.extend(self.ranked(frame));
            }
        }
        if tier == Tier::FAST {
            let grades = (0..placement.frames()).map(Frame::at).zip(seen.grades());
            let awaited =
                grades.filter(|&(f, grade)| placement.tier_of(f).is_none() && grade.rate > 0.0);
            contest
                .outside
                .extend(awaited.map(|(f, grade)| Ranked::new(f, grade.rate, grade.error)));
        }
        contest
    }
}

/// Averages exact counts over epochs, and starts over when a count is too far off to be chance.
fn pool(expected: f32, count: f32, share: f32, seconds: f32) -> Grade {
    let surprising = (count - expected).powi(2) > 16.0 * (count.max(expected) + 1.0);
    let share = if surprising { 1.0 } else { share };
    let mean = expected + (count - expected) * share;
    Grade {
        rate: mean / seconds,
        error: (mean * (2.0 / share - 1.0) + 1.0).sqrt().recip(),
    }
}

impl Policy for Heat {
    fn plan(&mut self, seen: &Observation, placement: &Placement) -> Plan {
        self.observe(seen, placement);
        self.victims.reset(placement);
        self.find_edge(placement);
        let (mut placement, mut plan) = (placement.clone(), Plan::new());
        for tier in placement.memory_tiers().rev().skip(1).rev() {
            self.contest(tier, seen, &placement)
                .settle(&mut placement, &mut plan);
        }
        plan
    }

    fn victim(&mut self, tier: Tier, placement: &Placement) -> Option<Frame> {
        let (frames, write_weight) = (&self.frames, self.write_weight);
        self.victims.next(tier, placement, |frame, arrived| {
            match frames.get(frame.index()) {
                // The bits of a float that is not negative sort as its value does.
                Some(estimate) if !arrived && estimate.grade.error < GUESS => {
                    estimate.heat(write_weight).to_bits()
                }
                // A frame that is not graded yet has just been touched.
                _ => u32::MAX,
            }
        })
    }

    fn needs(&self) -> Needs {
        Needs {
            accesses: true,
            writes: self.write_weight > 1.0,
            grades: true,
        }
    }

    fn heat(&self, frame: Frame) -> f32 {
        self.frames
            .get(frame.index())
            .map_or(0.0, |estimate| estimate.heat(self.write_weight))
    }

    fn state(&self) -> PolicyState {
        let graded = self
            .frames
            .iter()
            .filter(|e| e.known && e.grade.error < GUESS);
        // An empty `sum` is -0.0, which would show in the status.
        let rates = self.frames.iter().map(|e| f64::from(e.grade.rate));
        let rate = rates.fold(0.0, |sum, rate| sum + rate);
        PolicyState::from([
            ("graded_frames".to_owned(), graded.count().into()),
            (
                "estimated_accesses_per_second".to_owned(),
                rate.round().into(),
            ),
            (
                "caution".to_owned(),
                ((f64::from(self.caution.margin()) * 10.0).round() / 10.0).into(),
            ),
        ])
    }
}
