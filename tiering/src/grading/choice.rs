//! Which frames a round is spent on.

use super::belief::Belief;
use crate::{Frame, Placement};

/// Order says little in a smaller batch, and a larger one is a long hiccup for the guest.
const SMALLEST_BATCH: usize = 32;
const USUAL_BATCH: usize = 128;
const LARGEST_BATCH: usize = 512;
/// A frame further than this many deviations from every edge is on the right side of it.
const SURE: f32 = 2.5;
/// A belief with less variance than this is as good as it needs to be.
const PRECISE: f32 = 0.04;
/// A frame with fewer accesses a second gains less from its tier than a sample of it costs.
const NEGLIGIBLE: f64 = 50.0;
/// Far below the certainty of any frame that has a usable grade.
const SURELY_NEEDED: f32 = -100.0;
/// How many of a patrol's frames are drawn in proportion to their rates.
const WEIGHTED: usize = 8;

/// How many frames the budget pays for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Means {
    pub(super) now: usize,
    /// With savings at their limit.
    pub(super) ever: usize,
    /// Whether a round may be put off to save up for a larger one.
    pub(super) can_wait: bool,
}

/// Samples a few frames each epoch that seem to need none, so that a change is noticed.
#[derive(Debug, Default)]
pub(super) struct Patrol {
    due: bool,
    hand: usize,
    /// Steps through 0..1 by the golden ratio, which spreads draws evenly.
    phase: f64,
}

impl Patrol {
    pub(super) fn fall_due(&mut self) {
        self.due = true;
    }

    /// The hottest frames matter most and show a change soonest; the others take turns.
    fn pick(&mut self, awake: &[Frame], beliefs: &[Belief], count: usize) -> Vec<Frame> {
        self.phase = (self.phase + 0.618_033_988_749_895).fract();
        let rate = |frame: &Frame| beliefs[frame.index()].rate();
        let stride = awake.iter().map(rate).sum::<f64>() / WEIGHTED as f64;
        let mut next = self.phase * stride;
        let mut picked: Vec<Frame> = (awake.iter().copied())
            .filter(|frame| {
                next -= rate(frame);
                let drawn = next < 0.0;
                next = next.rem_euclid(stride);
                drawn
            })
            .take(count / 2)
            .collect();
        // Half of them were in the last patrol too, since it takes two samples to see a trend.
        let turns = count.min(awake.len()).saturating_sub(picked.len());
        picked.extend(
            (self.hand..self.hand + turns)
                .map(|turn| awake[scatter(turn % awake.len(), awake.len())]),
        );
        self.hand = (self.hand + turns.div_ceil(2)) % awake.len().max(1);
        picked
    }
}

/// Permutes `0..len`, so that frames which take turns together are not neighbours.
fn scatter(index: usize, len: usize) -> usize {
    const PRIME: u64 = 2_654_435_761;
    usize::try_from(index as u64 * PRIME % len as u64).unwrap_or(index)
}

/// The frames for the next round, in address order.
pub(super) fn choose(
    beliefs: &[Belief],
    placement: &Placement,
    means: Means,
    patrol: &mut Patrol,
) -> Vec<Frame> {
    let mapped = placement
        .iter()
        .filter(|&(_, tier)| Some(tier) != placement.disk());
    let awake: Vec<Frame> = mapped
        .map(|(frame, _)| frame)
        .filter(|f| !beliefs[f.index()].is_asleep())
        .collect();
    let has_plenty = means.now > means.ever / 4 * 3;
    let edges = edges(&awake, beliefs, placement);
    let mut wanted: Vec<(f32, Frame)> = (0..awake.len())
        .map(|index| awake[scatter(index, awake.len())])
        .filter_map(|frame| {
            Some((
                certainty(&beliefs[frame.index()], &edges, has_plenty)?,
                frame,
            ))
        })
        .collect();

    let least = SMALLEST_BATCH.min(awake.len());
    // It is better to save up for a large round than to spend each epoch's budget on a small one.
    let large = if means.can_wait { USUAL_BATCH } else { 0 };
    let worthwhile = wanted.len().min(large).max(least).min(means.ever);
    let is_pressing = |&(_, frame): &(f32, Frame)| beliefs[frame.index()].is_pressing();
    let is_needed = patrol.due || wanted.len() >= SMALLEST_BATCH || wanted.iter().any(is_pressing);
    if means.now < worthwhile.max(1) || !is_needed {
        return Vec::new();
    }
    let size = means.now.clamp(least, LARGEST_BATCH);
    let on_patrol = if patrol.due { least.min(size / 4) } else { 0 };
    wanted.sort_by(|a, b| a.0.total_cmp(&b.0));
    wanted.truncate(size - on_patrol);
    let mut batch: Vec<Frame> = wanted.into_iter().map(|(_, frame)| frame).collect();
    batch.extend(patrol.pick(
        &awake,
        beliefs,
        on_patrol.max(least.saturating_sub(batch.len())),
    ));
    patrol.due = false;
    batch.sort_unstable();
    batch.dedup();
    batch
}

/// The log-rates that divide the frames which belong in one memory tier from those of the next.
fn edges(awake: &[Frame], beliefs: &[Belief], placement: &Placement) -> Vec<f32> {
    let mut means: Vec<f32> = awake
        .iter()
        .map(|frame| beliefs[frame.index()].mean)
        .collect();
    let (mut rank, mut edges) = (0, Vec::new());
    for tier in placement
        .tiers()
        .filter(|&tier| placement.below(tier).is_some())
    {
        rank += placement.capacity(tier);
        if (1..means.len()).contains(&rank) {
            let (above, &mut first_below, _) =
                means.select_nth_unstable_by(rank, |a, b| b.total_cmp(a));
            edges.push(
                above
                    .iter()
                    .copied()
                    .fold(f32::INFINITY, f32::min)
                    .midpoint(first_below),
            );
        }
    }
    edges
}

/// How little a sample of the frame is needed, or `None` if it is not needed at all.
fn certainty(belief: &Belief, edges: &[f32], has_plenty: bool) -> Option<f32> {
    // Real guests have many frames that keep waking for stray touches. They get only what is spare.
    if belief.is_dozing() && !belief.is_on_lookout() {
        return has_plenty.then_some(f32::MAX);
    }
    let needs = [
        belief.is_on_lookout(),
        belief.is_new(),
        belief.is_urgent(),
        belief.is_vague(),
    ];
    if let Some(rank) = needs.into_iter().position(|need| need) {
        return Some(SURELY_NEEDED + rank as f32);
    }
    let distance = edges
        .iter()
        .map(|edge| (belief.mean - edge).abs())
        .fold(f32::INFINITY, f32::min);
    let deviations = distance / belief.variance.sqrt();
    // The logarithm of what one more sample is likely to gain, negated.
    let certainty = deviations * deviations / 2.0 - 1.5 * belief.variance.ln();
    let matters = belief.rate() > NEGLIGIBLE;
    (matters && deviations < SURE && belief.variance > PRECISE).then_some(certainty)
}
