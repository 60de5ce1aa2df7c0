//! One frame's running mean of its samples, and how far each new sample is from it.

use super::Tuning;
use crate::Grade;

/// The mean of the cube root of 1/wait, cubed, for a frame that is accessed at random once a
/// second: Γ(2/3)³.
const BIAS: f32 = 2.48;
/// The relative error of a rate that one such wait gives: π/√6.
const ERROR: f32 = 1.28;
/// The variance of the logarithm of such a sample.
const VARIANCE: f32 = ERROR * ERROR / 9.0;
/// The error of a frame that has no sample yet.
const UNKNOWN: f32 = 4.0;
/// The variance covers about this many samples.
const VARIANCE_MEMORY: f32 = 16.0;
/// How much of a residual still counts at the next sample.
const SURPRISE_KEPT: f32 = 0.75;

/// What a wait of `seconds` adds to a mean.
///
/// The mean of 1/wait would be swamped by a few lucky waits, and the mean wait would take a frame
/// that is busy half of the time for an idle one. The cube root lies between the two.
pub(super) fn sample_of(seconds: f32) -> f32 {
    seconds.recip().cbrt()
}

/// The means over a round's frames of their residuals, and of their samples' mean logarithms.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Common {
    pub(super) residual: f32,
    pub(super) log_mean: f32,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    pub(super) mean: f32,
    /// How many samples the mean stands for.
    pub(super) weight: f32,
    /// The mean and the variance of the samples' logarithms, by which a change shows.
    pub(super) log_mean: f32,
    variance: f32,
    last: f32,
    /// The residual of the last sample, less what its whole round had in common.
    last_residual: f32,
    /// The sum of its residuals, the older ones fading.
    surprise: f32,
}

impl Default for Estimate {
    fn default() -> Self {
        Self {
            mean: 0.0,
            weight: 0.0,
            log_mean: 0.0,
            variance: VARIANCE,
            last: 0.0,
            last_residual: 0.0,
            surprise: 0.0,
        }
    }
}

impl Estimate {
    /// Whether its last sample found it in use.
    pub(super) fn is_in_use(&self) -> bool {
        self.last > 0.0
    }

    /// Whether its last samples have strayed by more than `deviations`, and the latest still does.
    pub(super) fn is_suspect(&self, deviations: f32) -> bool {
        self.surprise.abs() > deviations
            && self.surprise.signum() * self.last_residual > deviations / 2.0
    }

    /// By how many standard deviations `sample` exceeds what was expected.
    pub(super) fn residual(&self, sample: f32) -> f32 {
        if self.weight == 0.0 {
            return 0.0;
        }
        let variance = self.variance * (1.0 + self.weight.recip());
        (sample.ln_1p() - self.log_mean) / variance.sqrt()
    }

    /// Takes in `sample`, and gives its evidence that the mean was out of date: nothing on average
    /// if it was not. There is none if the frame is new or has jumped.
    ///
    /// A mean that is out of date errs the same way twice. And where it stands out from the others in
    /// its round, the sample falls short of it.
    pub(super) fn add(&mut self, sample: f32, round: Common, tuning: &Tuning) -> Option<f32> {
        let (residual, before) = (self.residual(sample), *self);
        self.last = sample;
        if before.weight > 0.0 {
            // One outlier must not hide the next, but a frame that keeps jumping is merely erratic.
            let growth = (residual * residual).min(9.0) - 1.0;
            self.variance = (self.variance * (1.0 + growth / VARIANCE_MEMORY)).max(VARIANCE / 6.0);
        }
        self.surprise = self.surprise * SURPRISE_KEPT + residual;
        if before.weight == 0.0 || self.surprise.abs() > tuning.jump {
            self.start_over(1.0);
            return None;
        }
        // Rounds differ a little as a whole, which says nothing of any frame.
        let usual = round.residual.clamp(-1.0, 1.0);
        self.last_residual = residual - usual;
        self.weight = (self.weight + 1.0).min(tuning.memory);
        self.mean += (sample - self.mean) / self.weight;
        self.log_mean += (sample.ln_1p() - self.log_mean) / self.weight;

        let lead = ((before.log_mean - round.log_mean) / before.variance.sqrt()).clamp(-1.0, 1.0);
        let [last, this] = [before.last_residual, self.last_residual].map(|z| z.clamp(-2.0, 2.0));
        // A mean of few samples stands out partly by chance, and falls short by that much anyway.
        Some(this * (last - lead + (round.residual - usual)) - before.weight.recip())
    }

    /// Forgets all but the last sample, which gets `weight`.
    pub(super) fn start_over(&mut self, weight: f32) {
        (self.weight, self.surprise) = (weight, 0.0);
        (self.mean, self.log_mean, self.last_residual) = (self.last, self.last.ln_1p(), 0.0);
    }

    /// The rate for each second that a vCPU runs.
    #[inline]
    pub(super) fn grade(&self) -> Grade {
        Grade {
            rate: self.mean.powi(3) / BIAS,
            error: (9.0 * self.variance.min(VARIANCE) / self.weight)
                .sqrt()
                .min(UNKNOWN),
        }
    }
}
