//! Tells whether frames really differ.
//!
//! Some frame comes first in every round, even if all are equally hot, and chasing it would move
//! frames for ever. Real differences repeat: a frame with a higher mean tends to come earlier again.

use std::collections::{HashSet, VecDeque};

use crate::{Frame, Placement, Tier};

/// How many of the latest samples the test rests on.
const KEPT: usize = 1024;
/// The steps in which the hottest part of them is narrowed.
const STEPS: usize = 16;

/// A frame's mean before a round, and its position in that round.
#[derive(Clone, Copy, Debug)]
pub(super) struct Trial {
    pub(super) frame: Frame,
    pub(super) mean: f32,
    pub(super) position: f32,
}

#[derive(Debug, Default)]
pub(super) struct Likeness {
    trials: VecDeque<Trial>,
}

impl Likeness {
    pub(super) fn add(&mut self, trial: Trial) {
        if self.trials.len() == KEPT {
            self.trials.pop_front();
        }
        self.trials.push_back(trial);
    }

    /// Whether there are trials enough for a difference to show.
    pub(super) fn is_conclusive(&self) -> bool {
        self.trials.len() == KEPT
    }

    /// The largest share of the hottest frames that are alike, if it is above `fitting`, the share
    /// that fast memory can hold. The `cached` frames do not count.
    pub(super) fn alike(
        &self,
        fitting: f32,
        placement: &Placement,
        cached: &HashSet<Frame>,
        significance: f32,
    ) -> Option<f32> {
        let mut trials = Vec::from(self.trials.clone());
        trials.retain(|trial| !cached.contains(&trial.frame));
        trials.sort_unstable_by(|a, b| b.mean.total_cmp(&a.mean));
        // Any guest has a few very hot frames. Once they are fast, they are no reason to move others.
        let (top, mut rank) = (trials.len() as f32 * (fitting / 2.0).min(0.125), 0.0);
        trials.retain(|trial| {
            rank += 1.0;
            rank > top || placement.tier_of(trial.frame) != Some(Tier::FAST)
        });
        let dropped = self.trials.len() - trials.len();
        let shares = (1..=STEPS)
            .rev()
            .map(|step| (step, step as f32 / STEPS as f32));
        shares
            .take_while(|&(_, share)| share > fitting)
            .find_map(|(step, share)| {
                let count = (self.trials.len() * step / STEPS).saturating_sub(dropped);
                (trend(&trials[..count]) < significance).then_some(share)
            })
    }
}

/// The t-statistic for frames with higher means coming earlier.
fn trend(trials: &[Trial]) -> f32 {
    let count = trials.len().max(1) as f32;
    let average = |of: &dyn Fn(&Trial) -> f32| trials.iter().map(of).sum::<f32>() / count;
    let (x, y) = (average(&|t| t.mean), average(&|t| t.position));
    let covariance = average(&|t| (t.mean - x) * (y - t.position));
    let variances = average(&|t| (t.mean - x).powi(2)) * average(&|t| (t.position - y).powi(2));
    covariance * (count / variances.max(f32::MIN_POSITIVE.sqrt())).sqrt()
}
