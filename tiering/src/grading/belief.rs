//! What is believed about one frame's rate: a normal distribution over its logarithm.

use crate::Grade;

/// The variance of a belief that knows nothing: a factor of 20 either way is one deviation.
const VAGUE: f32 = 9.0;
/// The variance that a belief starts from in its first round, and after a change.
const DOUBTFUL: f32 = 1.5;
/// A belief with more variance can be wrong without anything having changed.
const KNOWN: f32 = 0.35;
/// Even such a belief is not too high by this much, in log-rate.
const FALL: f32 = 2.0;
/// How fast a belief's variance grows, each second, while the frame is not sampled.
const DRIFT: f32 = 0.0005;
/// The rate below which frames are not told apart.
const IDLE_RATE: f32 = 0.01;

/// The change in a rate that the change detectors look for.
const JUMP: f64 = 8.0;
/// The log-likelihood ratio that confirms a change, and the most that one round can add to it, so
/// that one freak round confirms nothing.
const CONFIRMED: f32 = 7.5;
const FREAK: f32 = 4.5;
/// A cold frame that is touched when fewer accesses than this were due has warmed up.
const TOO_SOON: f64 = 0.02;
/// The ratio from which a frame is sampled again at once.
const SUSPECT: f32 = 2.0;

/// A frame's first touch came after one time and by another, in seconds that the guest ran.
#[derive(Clone, Copy, Debug)]
pub(super) struct Evidence {
    pub(super) after: f64,
    pub(super) by: f64,
}

impl Evidence {
    /// Its probability, if accesses come at random at `rate`.
    fn likelihood(self, rate: f64) -> f64 {
        (-rate * self.after).exp() * -(-rate * (self.by - self.after)).exp_m1()
    }

    /// Where it falls among the waits to be expected at `rate`, from -0.5 for the shortest to 0.5.
    fn residual(self, rate: f64) -> f32 {
        narrow(0.5 - (-rate * self.after).exp().midpoint((-rate * self.by).exp()))
    }

    /// The logarithm of a rate that would explain it.
    fn log_rate(self) -> f32 {
        let wait = if self.by.is_finite() {
            self.after.midpoint(self.by)
        } else {
            4.0 * self.after
        };
        narrow(-wait.max(1e-10).ln())
    }
}

/// What one round has shown about one frame.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Lesson {
    /// Whether its rate has clearly jumped.
    pub(super) jumped: bool,
    /// How late its touch was, from -0.5 to 0.5, in this round and in its last one. Both are 0
    /// unless its rate was well known.
    pub(super) residual: f32,
    pub(super) last_residual: f32,
}

/// What the tracker knows of a frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    /// Untouched for as long as it has been watched.
    #[default]
    Asleep,
    /// Touched since it slept, and not yet in a round.
    Woken,
    Measured,
    /// In a round of this epoch.
    JustMeasured,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Belief {
    pub(super) mean: f32,
    pub(super) variance: f32,
    /// Cumulative-sum detectors of a jump up and of a jump down.
    jumps: [f32; 2],
    residual: f32,
    state: State,
}

impl Default for Belief {
    fn default() -> Self {
        Self {
            mean: IDLE_RATE.ln(),
            variance: 1.0,
            jumps: [0.0; 2],
            residual: 0.0,
            state: State::Asleep,
        }
    }
}

impl Belief {
    pub(super) fn rate(&self) -> f64 {
        f64::from(self.mean).exp()
    }

    pub(super) fn is_asleep(&self) -> bool {
        self.state == State::Asleep
    }

    /// Whether the frame has been in no round since it woke.
    pub(super) fn is_new(&self) -> bool {
        self.state == State::Woken
    }

    /// Whether it says little about the frame's present rate.
    pub(super) fn is_vague(&self) -> bool {
        self.variance >= DOUBTFUL
    }

    /// Whether the frame should be in the next round, wherever it ranks.
    pub(super) fn is_urgent(&self) -> bool {
        self.state == State::Woken || self.jumps.iter().any(|&jump| jump >= SUSPECT)
    }

    /// Takes in one round. A new frame starts from `usual_rate`, where the evidence is too relative
    /// to stand alone.
    pub(super) fn learn(&mut self, evidence: Evidence, usual_rate: Option<f64>) -> Lesson {
        let residual = if self.variance < KNOWN {
            evidence.residual(self.rate())
        } else {
            0.0
        };
        let last_residual = std::mem::replace(&mut self.residual, residual);
        Lesson {
            jumped: self.update(evidence, usual_rate),
            residual,
            last_residual,
        }
    }

    /// Says whether the frame's rate has clearly jumped.
    fn update(&mut self, evidence: Evidence, usual_rate: Option<f64>) -> bool {
        let is_new = std::mem::replace(&mut self.state, State::JustMeasured) == State::Woken;
        let far_too_soon = self.rate() * evidence.by < TOO_SOON
            && usual_rate.is_some_and(|usual| usual > JUMP * self.rate());
        if is_new || far_too_soon {
            self.start_over(
                usual_rate.map_or(evidence.log_rate(), |rate| narrow(rate.ln())),
                evidence,
            );
            return !is_new;
        }
        let (likelihood, mean, variance) = self.posterior(self.mean, evidence);
        let ratios = [JUMP, JUMP.recip()].map(|jump| {
            let (other, ..) = self.posterior(self.mean + narrow(jump.ln()), evidence);
            if likelihood > 0.0 {
                narrow((other / likelihood).ln())
            } else {
                FREAK
            }
        });
        for (jump, ratio) in self.jumps.iter_mut().zip(ratios) {
            *jump = (*jump + ratio.min(FREAK)).max(0.0);
        }
        let jumped = self.jumps.iter().any(|&jump| jump >= CONFIRMED);
        let (was_known, old_mean) = (self.variance < KNOWN, self.mean);
        let freak = ratios.iter().any(|&ratio| ratio >= FREAK);
        if jumped || (freak && self.is_vague()) {
            self.start_over(evidence.log_rate(), evidence);
        } else if !freak {
            (self.mean, self.variance) = (mean, variance);
        }
        jumped && (was_known || old_mean - self.mean > FALL)
    }

    fn start_over(&mut self, mean: f32, evidence: Evidence) {
        (self.variance, self.jumps) = (DOUBTFUL, [0.0; 2]);
        (_, self.mean, self.variance) = self.posterior(mean, evidence);
    }

    /// The probability of `evidence` if the belief were centred on `mean`, and the mean and the
    /// variance that it would then have, by summing over a grid.
    fn posterior(&self, mean: f32, evidence: Evidence) -> (f64, f32, f32) {
        let deviation = f64::from(self.variance).sqrt();
        let points: i32 = if self.variance > 0.5 { 14 } else { 5 };
        let (mut total, mut first, mut second) = (0.0, 0.0, 0.0);
        for z in (-points..=points).map(|point| 4.0 * f64::from(point) / f64::from(points)) {
            let offset = z * deviation;
            let weight =
                (-z * z / 2.0).exp() * evidence.likelihood((f64::from(mean) + offset).exp());
            total += weight;
            first += weight * offset;
            second += weight * offset * offset;
        }
        if total < 1e-200 {
            return (0.0, mean, self.variance);
        }
        let shift = first / total;
        // No single round can tell more than this, and a coarse grid must not pretend so.
        let least = (self.variance.recip() + 2.0).recip();
        (
            total,
            mean + narrow(shift),
            narrow(second / total - shift * shift).max(least),
        )
    }

    /// Forgets all, unless the frame sleeps, in which case it will wake by itself.
    pub(super) fn wake(&mut self) {
        if !self.is_asleep() {
            (self.state, self.variance) = (State::Woken, VAGUE);
        }
    }

    /// Forgets how sure it was.
    pub(super) fn doubt(&mut self) {
        if !self.is_asleep() {
            (self.variance, self.residual) = (self.variance.max(DOUBTFUL), 0.0);
        }
    }

    /// Ends an epoch of `seconds`, in which the frame was or was not `accessed`.
    pub(super) fn end_epoch(&mut self, accessed: bool, seconds: f32) {
        let seconds = seconds.max(1e-6);
        match (self.state, accessed) {
            (State::Asleep, true) => {
                *self = Self {
                    mean: -seconds.ln(),
                    variance: VAGUE,
                    state: State::Woken,
                    ..Self::default()
                };
            }
            (State::JustMeasured, _) => self.state = State::Measured,
            (_, true) => self.variance = (self.variance + DRIFT * seconds).min(VAGUE),
            (State::Asleep, false) if self.mean <= IDLE_RATE.ln() => {}
            (_, false) => {
                let mean = -((-self.mean).exp() + seconds).ln();
                *self = Self {
                    mean,
                    ..Self::default()
                };
            }
        }
    }

    /// The grade, for a guest that runs `duty` of the time.
    pub(super) fn grade(&self, duty: f32) -> Grade {
        let idle = self.is_asleep() && self.mean <= IDLE_RATE.ln();
        Grade {
            rate: if idle { 0.0 } else { self.mean.exp() * duty },
            error: self.variance.sqrt(),
        }
    }
}

#[expect(clippy::cast_possible_truncation, reason = "estimates need few digits")]
pub(super) fn narrow(value: f64) -> f32 {
    value as f32
}
