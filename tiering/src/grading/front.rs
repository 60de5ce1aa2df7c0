//! Follows hot spots that travel through memory, such as the head of a log or a growing heap.
//!
//! By the time such a spot has been measured it has moved on, so the frames that it is about to
//! reach are sampled to keep track of it, and are graded as it will find them.

use std::cmp::Reverse;

use super::belief::Belief;
use crate::Grade;

/// How many fronts are followed at a time.
const MOST_FRONTS: usize = 8;
/// The evidence of a rise, as a log-likelihood ratio, that puts a frame in a run, that starts a
/// front at the ends of the run, that advances one, and that it must gather before it is believed.
const RISEN: f32 = 1.5;
const START: f32 = 3.5;
const ADVANCE: f32 = 1.5;
const BELIEVED: f32 = 12.0;
/// The share of its evidence that a front not yet believed keeps over an epoch at rest.
const FADE: f32 = 0.85;
/// A front may stand still for one epoch, and one more for each advance up to this many.
const LONGEST_REST: u8 = 4;
/// How many frames are sampled ahead of a front beyond twice its pace, while its pace is unknown and
/// once it is believed; and the most in all.
const SEARCH: f32 = 8.0;
const LOOKOUT: f32 = 3.0;
const LONGEST_REACH: isize = 512;
/// A smaller step in log-rate could be noise. A frame that is this much colder than those just
/// passed has not been reached, and no frame counts for more than that either way.
const CONTRAST: f32 = 2.5;
/// The frames that a front has passed are measured afresh in the next epoch, and so many later.
const RECHECK: f32 = 4.0;
/// The error of a forecast.
const ERROR: f32 = 0.2;

/// A place where frames turn hot one after another.
#[derive(Clone, Copy, Debug)]
struct Front {
    /// The last frame that it has reached.
    head: usize,
    /// Which way it goes: 1 or -1.
    direction: isize,
    /// How many frames it advances in an epoch.
    pace: f32,
    /// How many frames its last advance passed.
    stride: isize,
    /// The accesses a second that a frame gets in the epoch in which it is passed.
    worth: f32,
    /// The usual log-rates of the frames in its way, of those that it has just passed, and of those
    /// an epoch later.
    before: Option<f32>,
    behind: f32,
    later: Option<f32>,
    evidence: f32,
    advances: u8,
    /// The epochs since its last advance.
    rest: u8,
}

impl Front {
    fn new(head: usize, direction: isize, evidence: f32) -> Self {
        Self {
            head,
            direction,
            pace: 0.0,
            worth: 0.0,
            behind: 0.0,
            before: None,
            later: None,
            stride: 0,
            evidence: evidence.min(BELIEVED / 3.0),
            advances: 0,
            rest: 0,
        }
    }

    /// How much hotter in log-rate it leaves frames than it finds them.
    fn contrast(&self) -> f32 {
        self.before.map_or(0.0, |before| self.behind - before)
    }

    fn is_believed(&self) -> bool {
        self.advances >= 2 && self.evidence >= BELIEVED && self.contrast() >= CONTRAST
    }

    /// Whether it is believed, and has just advanced.
    fn is_moving(&self) -> bool {
        self.is_believed() && self.rest == 0
    }

    /// The frames at `distances` from the head, for as long as there are such among `frames`.
    fn at(self, distances: impl Iterator<Item = isize>, frames: usize) -> Vec<usize> {
        distances
            .map_while(|distance| self.head.checked_add_signed(distance * self.direction))
            .take_while(|&frame| frame < frames)
            .collect()
    }

    /// How far it may have come by the end of this epoch.
    fn reach(&self) -> f32 {
        let extra = if self.is_believed() { LOOKOUT } else { SEARCH };
        extra + 2.0 * self.pace * f32::from(self.rest + 1)
    }

    /// The frames within its reach, nearest first.
    fn lookouts(&self, frames: usize) -> Vec<usize> {
        let distances = (1..=LONGEST_REACH).take_while(|&d| d as f32 <= self.reach());
        self.at(distances, frames)
    }

    /// The evidence that it has reached a frame. What is believed of the frame may date from an
    /// earlier pass, so a front that is known goes by its own contrast.
    fn evidence_from(&self, belief: &Belief) -> f32 {
        if !self.is_believed() {
            return belief.rise();
        }
        let threshold = self.behind - (self.contrast() / 2.0).min(CONTRAST);
        let over = belief.sample().map_or(0.0, |sample| sample - threshold);
        // A frame that is as hot as it always was is no sign of a front.
        over.min(belief.rise() + ADVANCE).clamp(-CONTRAST, CONTRAST)
    }

    /// Moves the head to where the evidence is strongest, and says whether the front lives on.
    fn advance(&mut self, beliefs: &[Belief]) -> bool {
        let ahead = self.at(1..=LONGEST_REACH, beliefs.len());
        let (mut sum, mut best, mut count) = (0.0, ADVANCE, 0);
        for (index, &frame) in ahead.iter().enumerate() {
            let evidence = self.evidence_from(&beliefs[frame]);
            // Frames that wake show without a sample, so an unbroken run may go beyond its reach.
            if index as f32 >= self.reach() && (evidence <= 0.0 || count < index) {
                break;
            }
            sum += evidence;
            if sum > best {
                (best, count) = (sum, index + 1);
            }
        }
        self.rest += 1;
        let (passed, unreached) = ahead.split_at(count);
        let Some(&head) = passed.last() else {
            if !self.is_believed() {
                self.evidence *= FADE;
            }
            return self.rest <= 1 + self.advances.min(LONGEST_REST);
        };
        self.measure(
            passed,
            &unreached[..unreached.len().min(count + 2)],
            beliefs,
        );
        self.evidence += best;
        self.stride = head.abs_diff(self.head).cast_signed();
        (self.head, self.advances, self.rest) = (head, self.advances.saturating_add(1), 0);
        true
    }

    /// Learns from the samples of the frames that it is passing, and of the next ones.
    fn measure(&mut self, passed: &[usize], unreached: &[usize], beliefs: &[Belief]) {
        let samples = |frames: &[usize]| -> Vec<f32> {
            frames.iter().filter_map(|&f| beliefs[f].sample()).collect()
        };
        let newest = if self.advances == 0 { 1.0 } else { 0.5 };
        let blend = |old: f32, new: Option<f32>| old + (new.unwrap_or(old) - old) * newest;
        let follow = |old: Option<f32>, new| old.map(|old| blend(old, new)).or(new);
        let levels = samples(passed);
        // Smoothing tames lucky samples. It also hides the one busy frame of a sweep, which leaves
        // each frame before a move has repaid.
        let smooth = levels.windows(levels.len().clamp(1, 3));
        let rates: Vec<f32> = smooth.filter_map(mean).map(f32::exp).collect();
        self.worth = blend(self.worth, mean(&rates));
        self.before = follow(self.before, mean(&samples(unreached)));
        self.behind = blend(self.behind, mean(&levels));
        self.later = follow(self.later, mean(&samples(&self.trail(0.0, beliefs.len()))));
        self.pace = blend(self.pace, Some(passed.len() as f32 / f32::from(self.rest)));
    }

    /// As many frames as its last advance passed, from where its head was `epochs` ago backwards.
    fn trail(&self, epochs: f32, frames: usize) -> Vec<usize> {
        let first = (0..).find(|&d| d as f32 >= epochs * self.pace).unwrap_or(0);
        self.at((first..first + self.stride).map(|d| -d), frames)
    }

    /// Grades the frames around its head for the next epoch. The further ahead one is, the less
    /// likely it is to be reached.
    fn forecast(&self, grades: &mut [Grade], duty: f32) {
        if self.rest == 0 {
            let rate = self.later.unwrap_or(self.behind).exp().min(self.worth) * duty;
            for frame in self.trail(0.0, grades.len()) {
                grades[frame] = Grade { rate, error: ERROR };
            }
        }
        let slack = (self.pace / 4.0).max(0.5);
        let doubt = |distance: isize| (distance as f32 - self.pace.ceil()).max(0.0) / slack;
        let reached = self.at((0..).take_while(|&d| doubt(d) <= 2.0), grades.len());
        for (distance, frame) in (0..).zip(reached) {
            let rate = self.worth * (-doubt(distance) / 2.0).exp() * duty;
            if rate > grades[frame].rate {
                grades[frame] = Grade { rate, error: ERROR };
            }
        }
    }
}

fn mean(values: &[f32]) -> Option<f32> {
    (!values.is_empty()).then(|| values.iter().sum::<f32>() / values.len() as f32)
}

/// The hot spots that travel, or might.
#[derive(Debug, Default)]
pub(super) struct Fronts(Vec<Front>);

impl Fronts {
    /// Whether any is known to travel, so that each epoch needs a round to keep up with it.
    pub(super) fn any_moving(&self) -> bool {
        self.0.iter().any(Front::is_moving)
    }

    /// Advances the fronts by what this epoch has shown, and starts new ones.
    pub(super) fn end_epoch(&mut self, beliefs: &[Belief]) {
        self.0.retain_mut(|front| front.advance(beliefs));
        let mut all = std::mem::take(&mut self.0);
        all.extend(starts(beliefs));
        all.sort_by_key(|front| Reverse(front.advances.min(LONGEST_REST)));
        for front in all {
            let is_twin = |other: &Front| {
                let distance = other.head.abs_diff(front.head);
                (other.direction == front.direction && distance <= 1)
                    || (other.is_moving() && distance as f32 <= other.reach())
            };
            if self.0.len() < MOST_FRONTS && !self.0.iter().any(is_twin) {
                self.0.push(front);
            }
        }
    }

    /// Has the next epoch show how far the fronts have come, and how their trails cool.
    pub(super) fn begin_epoch(&self, beliefs: &mut [Belief]) {
        let frames = beliefs.len();
        for front in &self.0 {
            for frame in front.lookouts(frames) {
                beliefs[frame].look_out();
            }
            if front.is_moving() {
                for frame in [front.trail(0.0, frames), front.trail(RECHECK, frames)].concat() {
                    beliefs[frame].remeasure();
                }
            }
        }
    }

    /// Grades the frames that fronts are about to reach, for a guest that runs `duty` of the time.
    pub(super) fn forecast(&self, grades: &mut [Grade], duty: f32) {
        for front in self.0.iter().filter(|front| front.is_believed()) {
            front.forecast(grades, duty);
        }
    }
}

/// A front at each end of the runs of frames that have risen, the strongest first.
fn starts(beliefs: &[Belief]) -> Vec<Front> {
    let has_risen = |belief: &Belief| belief.rise() >= RISEN;
    let (mut runs, mut first) = (Vec::new(), 0);
    for run in beliefs.chunk_by(|a, b| has_risen(a) == has_risen(b)) {
        let evidence: f32 = run.iter().map(Belief::rise).sum();
        if has_risen(&run[0]) && evidence >= START {
            runs.push((evidence, first, first + run.len() - 1));
        }
        first += run.len();
    }
    runs.sort_by(|a, b| b.0.total_cmp(&a.0));
    let ends = |(evidence, first, last)| {
        [
            Front::new(last, 1, evidence),
            Front::new(first, -1, evidence),
        ]
    };
    runs.into_iter().take(MOST_FRONTS).flat_map(ends).collect()
}
