//! How far apart two grades must be before their frames trade places.
//!
//! Grades differ even when frames are equally hot, and chasing that noise would move frames for
//! ever. What tells real differences from noise is that they repeat: a frame that ranked higher
//! comes out higher in its next sample too. So `heat` is bold only while that is so near the edge.

use crate::Grade;

/// The margin in errors where differences have proved real, and where they have not.
const BOLD: f32 = 0.4;
const WARY: f32 = 2.5;
/// The t-statistics of the trend between which the margin goes from one to the other.
const UNPROVED: f32 = 1.5;
const PROVED: f32 = 3.5;
/// The slope that the approximations in a grade can give to mere noise.
const BIAS: f32 = 0.2;
/// Frames are near the edge within this distance in log-rate.
const NEAR: f32 = 1.2;
/// No epoch of rounds weighs more than this. A grade that gains more is a forecast, not a sample.
const HEAVIEST: f32 = 8.0;
/// The trend covers about this many samples.
const MEMORY: f32 = 1500.0;

/// Weighted sums for a regression of `y` on `x`.
#[derive(Clone, Copy, Debug, Default)]
struct Sums {
    count: f32,
    w: f32,
    x: f32,
    y: f32,
    xx: f32,
    xy: f32,
}

/// Tests whether earlier grades predict new samples.
#[derive(Debug, Default)]
pub(super) struct Caution {
    /// The log-rate that divides the frames which belong in the fastest tier from the rest.
    edge: f32,
    /// Where the edge was when the sums began.
    first_edge: f32,
    epoch: Sums,
    xx: f32,
    xy: f32,
}

impl Caution {
    /// What was learnt about frames far from the new edge says nothing about those near it.
    pub(super) fn set_edge(&mut self, log_rate: f32) {
        self.edge = log_rate;
        if (log_rate - self.first_edge).abs() > 2.0 * NEAR {
            (self.first_edge, self.xx, self.xy) = (log_rate, 0.0, 0.0);
        }
    }

    /// Notes a frame whose grade a sample has refined.
    #[inline]
    pub(super) fn refined(&mut self, old: Grade, new: Grade) {
        if new.error < old.error && old.rate > 0.0 && new.rate > 0.0 {
            // Undoing the averaging gives the sample itself, and its weight.
            let weight = new.error.powi(-2) - old.error.powi(-2);
            let step = (new.rate / old.rate).ln() * new.error.powi(-2);
            if weight <= HEAVIEST {
                self.sampled(old.rate, old.rate.ln() + step / weight, weight);
            }
        }
    }

    /// Notes a sample, as a log-rate, of a frame that was graded at `old_rate`.
    #[inline]
    pub(super) fn sampled(&mut self, old_rate: f32, sample: f32, weight: f32) {
        let (x, y) = (old_rate.ln() - self.edge, sample - self.edge);
        if x.abs() < NEAR && (weight * y).is_finite() {
            let sums = &mut self.epoch;
            sums.count += 1.0;
            sums.w += weight;
            sums.x += weight * x;
            sums.y += weight * y;
            sums.xx += weight * x * x;
            sums.xy += weight * x * y;
        }
    }

    /// Ends an epoch. Centring each on its own drops whatever moved all its grades alike.
    pub(super) fn end_epoch(&mut self) {
        let sums = std::mem::take(&mut self.epoch);
        if sums.w > 0.0 {
            let kept = (-sums.count / MEMORY).exp();
            self.xx = self.xx * kept + (sums.xx - sums.x * sums.x / sums.w);
            self.xy = self.xy * kept + (sums.xy - sums.x * sums.y / sums.w);
        }
    }

    /// How many of its errors each of two frames must give way, and still rank the same.
    pub(super) fn margin(&self) -> f32 {
        let trend = (self.xy - BIAS * self.xx) / self.xx.max(1.0).sqrt();
        let proved = ((trend - UNPROVED) / (PROVED - UNPROVED)).clamp(0.0, 1.0);
        WARY + (BOLD - WARY) * proved
    }
}
