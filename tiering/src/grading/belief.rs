//! What is believed about one frame's rate: a normal distribution over its logarithm.

use super::evidence::{Evidence, narrow};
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

/// A stray touch can make an idle frame seem almost this hot.
pub(super) const HOT: f64 = 500.0;

/// The change in a rate that the change detectors look for.
const JUMP: f64 = 8.0;
/// A share of rises are far larger. Without those, no one round could say much for a rise.
const LEAP: f64 = 100.0;
const LEAP_SHARE: f64 = 0.3;
/// The log-likelihood ratio that confirms a change, and the most that one round can add to it, so
/// that one freak round confirms nothing.
const CONFIRMED: f32 = 7.5;
const FREAK: f32 = 4.5;
/// A cold frame that is touched when fewer accesses than this were due has warmed up.
const TOO_SOON: f64 = 0.02;
/// The ratio from which a frame is sampled again at once.
const SUSPECT: f32 = 2.0;
/// After so many wakings that came to nothing, the next is taken for a stray touch. One is too
/// few, since a guest touches every frame once as it fills its memory.
const FALSE_STARTS: u8 = 2;
/// The most that one frame can count against a rise of its neighbours.
const NO_RISE: f32 = -3.0;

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
    /// In a round of this epoch, the last of which may have left it untouched.
    JustMeasured {
        silent: bool,
    },
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Belief {
    pub(super) mean: f32,
    pub(super) variance: f32,
    /// Cumulative-sum detectors of a jump up and of a jump down.
    jumps: [f32; 2],
    residual: f32,
    /// This epoch's log-likelihood ratio for a rise.
    rise: f32,
    /// The log-rate that its last round suggests by itself.
    sample: f32,
    /// Whether a front is coming its way.
    on_lookout: bool,
    /// Whether it has woken or clearly warmed up in this epoch.
    has_risen: bool,
    /// How many times running it has woken, only to turn out cold.
    false_starts: u8,
    state: State,
}

impl Default for Belief {
    fn default() -> Self {
        Self {
            mean: IDLE_RATE.ln(),
            variance: 1.0,
            jumps: [0.0; 2],
            residual: 0.0,
            rise: 0.0,
            sample: IDLE_RATE.ln(),
            on_lookout: false,
            has_risen: false,
            false_starts: 0,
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

    /// Whether the frame has woken, and probably for one more stray touch.
    pub(super) fn is_dozing(&self) -> bool {
        self.is_new() && self.dozes()
    }

    fn dozes(&self) -> bool {
        self.false_starts >= FALSE_STARTS
    }

    /// Whether it says little about the frame's present rate.
    pub(super) fn is_vague(&self) -> bool {
        self.variance >= DOUBTFUL
    }

    /// Whether its rate may have jumped, so that it should be in the next round wherever it ranks.
    pub(super) fn is_urgent(&self) -> bool {
        self.jumps.iter().any(|&jump| jump >= SUSPECT)
    }

    /// Whether its grade is likely to be far off, so that it is worth a further round in this epoch.
    pub(super) fn is_pressing(&self) -> bool {
        self.is_new() && !self.dozes() || self.jumps.iter().any(|&jump| jump >= CONFIRMED - FREAK)
    }

    /// Whether it must be sampled to keep track of a front.
    pub(super) fn is_on_lookout(&self) -> bool {
        self.on_lookout
    }

    /// The evidence that its rate has risen in this epoch, as a log-likelihood ratio.
    pub(super) fn rise(&self) -> f32 {
        if self.is_asleep() {
            NO_RISE
        } else {
            self.rise.clamp(NO_RISE, FREAK)
        }
    }

    pub(super) fn has_risen(&self) -> bool {
        self.has_risen
    }

    /// The log-rate that this epoch suggests by itself, if it says anything.
    pub(super) fn sample(&self) -> Option<f32> {
        match self.state {
            State::Asleep => Some(IDLE_RATE.ln()),
            State::JustMeasured { .. } => Some(self.sample),
            State::Woken | State::Measured => None,
        }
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
        (self.sample, self.on_lookout) = (evidence.log_rate(), false);
        Lesson {
            jumped: self.update(evidence, usual_rate),
            residual,
            last_residual,
        }
    }

    /// Says whether the frame's rate has clearly jumped.
    fn update(&mut self, evidence: Evidence, usual_rate: Option<f64>) -> bool {
        // A frame that dozes keeps its low belief, or one lucky touch would pass it off as hot.
        let (is_unknown, has_woken) = (self.is_new() && !self.dozes(), self.is_new());
        let silent = evidence.by.is_infinite();
        self.state = State::JustMeasured { silent };
        if has_woken && silent {
            self.false_starts = self.false_starts.saturating_add(1);
        }
        let far_too_soon = self.rate() * evidence.by < TOO_SOON
            && usual_rate.is_some_and(|usual| usual > JUMP * self.rate());
        if !is_unknown && !far_too_soon {
            return self.refine(evidence);
        }
        let mean = usual_rate.map_or(evidence.log_rate(), |rate| narrow(rate.ln()));
        self.start_over(mean, evidence);
        if !is_unknown {
            self.confirm_rise();
        } else if self.rate() > HOT {
            self.false_starts = 0;
        }
        !is_unknown
    }

    fn confirm_rise(&mut self) {
        (self.rise, self.has_risen, self.false_starts) = (FREAK, true, 0);
    }

    /// Weighs a round against what is believed, and says whether the rate has clearly jumped.
    fn refine(&mut self, evidence: Evidence) -> bool {
        let (likelihood, mean, variance) = evidence.posterior(self.mean, self.variance);
        let given = |jump: f64| {
            evidence
                .posterior(self.mean + narrow(jump.ln()), self.variance)
                .0
        };
        let up = (1.0 - LEAP_SHARE) * given(JUMP) + LEAP_SHARE * given(LEAP);
        let ratios = [up, given(JUMP.recip())].map(|other| {
            if likelihood > 0.0 {
                narrow((other / likelihood).ln())
            } else {
                FREAK
            }
        });
        self.rise += if likelihood > 0.0 { ratios[0] } else { NO_RISE };
        for (jump, ratio) in self.jumps.iter_mut().zip(ratios) {
            *jump = (*jump + ratio.min(FREAK)).max(0.0);
        }
        let jumped = self.jumps.iter().any(|&jump| jump >= CONFIRMED);
        if self.jumps[0] >= CONFIRMED {
            self.confirm_rise();
        }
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
        self.jumps = [0.0; 2];
        (_, self.mean, self.variance) = evidence.posterior(mean, DOUBTFUL);
    }

    /// Notes that the frame has been touched within the last `seconds`, which is news if it slept.
    pub(super) fn touch(&mut self, seconds: f32) {
        if self.is_asleep() {
            let seconds = seconds.max(1e-6);
            *self = Self {
                mean: -seconds.ln(),
                variance: if self.dozes() { DOUBTFUL } else { VAGUE },
                false_starts: self.false_starts,
                has_risen: true,
                // The longer it has slept, the less likely is a touch by chance.
                rise: -(self.mean + seconds.ln()).min(0.0),
                state: State::Woken,
                ..Self::default()
            };
        }
    }

    /// Has the frame sampled in this epoch, to see whether a front has reached it.
    pub(super) fn look_out(&mut self) {
        self.on_lookout = true;
    }

    /// Has the frame measured afresh, and keeps its grade until then.
    pub(super) fn remeasure(&mut self) {
        if !self.is_asleep() {
            self.state = State::Woken;
        }
    }

    /// Has the frame sampled at once, and lets that one round confirm that it has cooled.
    pub(super) fn suspect(&mut self) {
        if self.state == State::Measured {
            self.jumps[1] = self.jumps[1].max(CONFIRMED - FREAK);
        }
    }

    /// Forgets all, unless the frame sleeps, in which case it will wake by itself.
    pub(super) fn forget(&mut self) {
        if !self.is_asleep() {
            (self.state, self.variance, self.false_starts) = (State::Woken, VAGUE, 0);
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
        (self.rise, self.has_risen, self.on_lookout) = (0.0, false, false);
        match self.state {
            // One silent round puts to sleep only a frame that is believed to be about that cold.
            // If the guest was merely held up, the frame wakes and is measured again.
            State::JustMeasured { silent: true } if self.mean <= self.sample + 1.0 => {
                self.sleep(seconds)
            }
            State::JustMeasured { .. } => self.state = State::Measured,
            _ if accessed => self.variance = (self.variance + DRIFT * seconds).min(VAGUE),
            State::Asleep if self.mean <= IDLE_RATE.ln() => {}
            _ => self.sleep(seconds),
        }
    }

    /// Takes the frame to have gone untouched for `seconds` more.
    fn sleep(&mut self, seconds: f32) {
        *self = Self {
            mean: -((-self.mean).exp() + seconds).ln(),
            false_starts: self.false_starts,
            ..Self::default()
        };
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
