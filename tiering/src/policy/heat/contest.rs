//! Gives one tier's slots to the hottest frames, where the gain is believable and repays the moves.

use std::cmp::{Ordering, Reverse};

use crate::{Frame, Placement, Plan, Step, Tier};

/// Stands for a rate of 0, which has no logarithm.
pub(super) const LEAST_RATE: f32 = 1e-6;
/// The most frames that one epoch brings into one tier.
const MOST_MOVES: usize = 4096;
/// How many of its errors are taken off a rate before it is set against the cost of a move.
const GAIN_MARGIN: f32 = 0.6;
/// Even a move that is free needs this gain, in accesses a second.
const ANY_GAIN: f32 = 1e-3;

/// A frame, and the logarithm of its weighted rate with the error of that.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ranked {
    frame: Frame,
    score: f32,
    error: f32,
}

impl Ranked {
    pub(super) fn new(frame: Frame, rate: f32, error: f32) -> Self {
        Self {
            frame,
            score: rate.max(LEAST_RATE).ln(),
            error,
        }
    }

    /// Its score, if it is off by so many `errors`.
    fn off_by(&self, errors: f32) -> f32 {
        self.score + errors * self.error
    }
}

/// The frames that hold slots of a tier, and those that want one.
#[derive(Debug)]
pub(super) struct Contest {
    pub(super) tier: Tier,
    /// How many of its errors each of two frames must give way, and still rank the same.
    pub(super) caution: f32,
    /// The accesses a second that repay one move.
    pub(super) least_gain: f32,
    pub(super) inside: Vec<Ranked>,
    /// Frames in slower memory, and untouched ones that are about to be hot. Such a frame wins a
    /// free slot, to find at its first touch.
    pub(super) outside: Vec<Ranked>,
}

impl Contest {
    /// Adds the winners' moves to `plan`, and makes them in `placement`.
    pub(super) fn settle(mut self, placement: &mut Placement, plan: &mut Plan) {
        let (tier, caution) = (self.tier, self.caution);
        let usual = median(&mut self.inside);
        keep_first(&mut self.outside, |r| Reverse(Key(r.off_by(-caution))));
        keep_first(&mut self.inside, |r| Key(r.off_by(caution)));
        let (mut coldest, mut kept_free) = (self.inside.iter(), 0);
        for up in &self.outside {
            let is_touched = placement.tier_of(up.frame).is_some();
            let (step, gain) = if placement.free(tier) > kept_free {
                let (frame, to) = (up.frame, tier);
                (
                    is_touched.then_some(Step::Move { frame, to }),
                    up.score.exp(),
                )
            } else {
                // However unsure the coldest frame is, chance does not lift a frame this far above
                // the usual one.
                let is_beaten = |down: &&Ranked| {
                    up.off_by(-caution) > down.off_by(caution)
                        || up.off_by(-2.0 * caution) > down.score.max(usual)
                };
                let Some(down) = coldest.next().filter(is_beaten) else {
                    break;
                };
                let gain = (up.off_by(-GAIN_MARGIN).exp() - down.score.exp()) / 2.0;
                let Some(step) = displace(up.frame, down.frame, placement) else {
                    continue;
                };
                (Some(step), gain)
            };
            if gain > self.least_gain.max(ANY_GAIN) {
                plan.extend(step.filter(|&step| placement.apply(step)));
                kept_free += usize::from(!is_touched);
            }
        }
    }
}

/// The step that gives the slot of `down` to `up`, or frees it if `up` is still untouched.
fn displace(up: Frame, down: Frame, placement: &Placement) -> Option<Step> {
    if placement.tier_of(up).is_some() {
        return Some(Step::Exchange { up, down });
    }
    let from = placement.tier_of(down)?;
    let mut slower = placement.memory_tiers().filter(|&tier| tier > from);
    let to = slower.find(|&tier| placement.free(tier) > 0)?;
    Some(Step::Move { frame: down, to })
}

/// The middle score.
fn median(frames: &mut [Ranked]) -> f32 {
    if frames.is_empty() {
        return 0.0;
    }
    let (_, middle, _) = frames.select_nth_unstable_by_key(frames.len() / 2, |r| Key(r.score));
    middle.score
}

/// Sorts `items`, and keeps as many of the first as one epoch can move.
fn keep_first<T, K: Ord>(items: &mut Vec<T>, key: impl Fn(&T) -> K) {
    if items.len() > MOST_MOVES {
        items.select_nth_unstable_by_key(MOST_MOVES, &key);
        items.truncate(MOST_MOVES);
    }
    items.sort_by_key(key);
}

/// A number that can be sorted.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Key(pub(super) f32);

impl Eq for Key {}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.total_cmp(&other.0)
    }
}
