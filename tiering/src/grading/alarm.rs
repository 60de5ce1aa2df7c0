//! Notices that the workload has changed, so that what is believed of all frames is in doubt.

use super::belief::Lesson;

/// So many jumps in a round, and this share of it, mean that the hot frames are others now.
const JUMPS: usize = 3;
const JUMP_SHARE: f32 = 0.02;
/// Frames that keep erring the same way mean that rates differ more than is believed. This is the
/// t-statistic and the correlation that it takes, and about how many samples they cover.
const PERSISTENT: f32 = 4.5;
const CORRELATION: f32 = 0.25;
const MEMORY: f32 = 300.0;
/// The variance of a residual, which is uniform if the belief is right.
const RESIDUAL_VARIANCE: f32 = 1.0 / 12.0;

/// Watches the lessons of rounds.
#[derive(Debug, Default)]
pub(super) struct Alarm {
    /// Fading sums, of each frame's residual times its last, and of the last squared.
    products: f32,
    squares: f32,
}

impl Alarm {
    /// Whether `lessons`, which are one round's, show a change.
    pub(super) fn sounds(&mut self, lessons: &[Lesson]) -> bool {
        let kept = (-(lessons.len() as f32) / MEMORY).exp();
        self.products = self.products * kept
            + lessons
                .iter()
                .map(|l| l.residual * l.last_residual)
                .sum::<f32>();
        self.squares =
            self.squares * kept + lessons.iter().map(|l| l.last_residual.powi(2)).sum::<f32>();
        let persistent = self.products > PERSISTENT * (self.squares * RESIDUAL_VARIANCE).sqrt()
            && self.products > CORRELATION * self.squares;

        let jumps = lessons.iter().filter(|lesson| lesson.jumped).count();
        let sounds =
            persistent || (jumps >= JUMPS && jumps as f32 >= JUMP_SHARE * lessons.len() as f32);
        if sounds {
            *self = Self::default();
        }
        sounds
    }
}
