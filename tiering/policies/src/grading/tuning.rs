//! Every number that was chosen by measurement.

/// The tunables of grading and of `heat`. docs/heat.md has the equations that they appear in.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// The runs of adjacent frames in a round.
    pub batch: usize,
    /// The most frames in a run. Otherwise it has one for each vCPU.
    pub longest_run: usize,
    /// The most samples that a frame's mean stands for.
    pub memory: f32,
    /// A frame whose last few residuals add up to more standard deviations is in the next round too.
    pub suspicion: f32,
    /// All frames start over when their means are further off, in variances of one sample.
    pub staleness: f32,
    /// Frames differ if their means predict their next samples with a higher t-statistic.
    pub significance: f32,
    /// The guest has settled once its frames' means stand for this many samples.
    pub settled_samples: f32,
    /// The share of the budget that a settled guest spends.
    pub settled_share: f64,
    /// The size of the token bucket, in seconds of the budget. A change is met from it.
    pub burst_seconds: f64,
    /// Probes of small pages take at most this share of the turns, and rounds the rest.
    pub probe_share: f32,
    /// For how many epochs of first touches fast slots are kept free, while new frames prove hot.
    pub headroom: f32,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            batch: 32,
            longest_run: 16,
            memory: 32.0,
            suspicion: 1.8,
            staleness: 0.17,
            significance: 3.5,
            settled_samples: 8.0,
            settled_share: 0.75,
            burst_seconds: 3.0,
            probe_share: 0.75,
            headroom: 1.5,
        }
    }
}
