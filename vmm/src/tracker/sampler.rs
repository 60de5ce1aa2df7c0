//! Graded observation: times the first touches of a batch of frames that are armed at one instant.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tiering::grading::{Grader, Poll, Round};
use tiering::{Frame, Observation};

use super::Watch;
use super::pagemap::{Pagemap, SCAN_GAP, runs};
use super::watch::report;
use crate::memory::{AddressSpace, Ram};
use crate::punctual::Punctual;

/// The shortest pause between polls, in itself and as a multiple of a poll's own time. The guest
/// may share a processor with the polls, and must get most of it.
const SHORTEST_PAUSE: Duration = Duration::from_micros(60);
const PAUSE_TO_POLL: u32 = 2;

/// Glances at the sleeping frames are at least this many times their own length apart.
const PAUSE_TO_GLANCE: u32 = 300;

/// Runs rounds for a [`Grader`].
pub(crate) struct Sampler {
    pagemap: Pagemap,
    grader: Grader,
    /// How long the last glance took.
    glance_time: Duration,
}

/// A round whose frames have just been armed.
pub(crate) struct Armed {
    round: Round,
    began: Instant,
    punctual: Punctual,
}

impl Sampler {
    /// Costs the guest at most `budget` of its time.
    pub(crate) fn new(space: &Arc<AddressSpace>, budget: f64) -> io::Result<Self> {
        Ok(Self {
            pagemap: Pagemap::open(Arc::clone(space))?,
            grader: Grader::new(space.range().frames(), budget),
            glance_time: Duration::ZERO,
        })
    }

    /// When to glance next, no sooner than after `pause`; never if no glance could end the epoch.
    pub(crate) fn next_glance(&self, pause: Duration) -> Option<Instant> {
        let pause = pause.max(self.glance_time * PAUSE_TO_GLANCE);
        self.grader.could_stir().then(|| Instant::now() + pause)
    }

    /// Says whether so many frames have woken, `elapsed` into the epoch, that it should end now.
    pub(crate) fn glance(&mut self, ram: &Ram, watch: &mut Watch, elapsed: Duration) -> bool {
        let began = Instant::now();
        self.grader.notice(watch.so_far(ram, elapsed));
        self.glance_time = began.elapsed();
        self.grader.has_stirred()
    }

    /// The frames for a round that is `elapsed` into its epoch, in order; none if it is not worth
    /// its cost now.
    pub(crate) fn choose(&mut self, ram: &Ram, watch: &mut Watch, elapsed: Duration) -> Vec<Frame> {
        self.grader.notice(watch.so_far(ram, elapsed));
        self.grader.choose(ram.placement())
    }

    /// Arms `batch`. The vCPUs must be held meanwhile, or they would touch the first frames before
    /// the last were armed.
    pub(crate) fn arm(batch: &[Frame], ram: &Ram, watch: &mut Watch) -> Armed {
        let held = Instant::now();
        let punctual = Punctual::new();
        report(watch.arm(ram, batch));
        let round = Round {
            arming: held.elapsed(),
            polls: Vec::new(),
            untouched: batch.to_vec(),
        };
        Armed {
            round,
            began: Instant::now(),
            punctual,
        }
    }

    /// Polls until every frame is touched or `patience` is over.
    pub(crate) fn follow(&self, armed: Armed, patience: Duration) -> Option<Round> {
        let Armed {
            mut round,
            began,
            punctual,
        } = armed;
        let mut pause = SHORTEST_PAUSE;
        while !round.untouched.is_empty() {
            std::thread::sleep(pause);
            let woke = began.elapsed();
            let touched = match self.poll(&mut round.untouched) {
                Ok(touched) => touched,
                Err(error) => {
                    report(Err(error));
                    return None;
                }
            };
            let (at, quiet) = (began.elapsed(), touched.is_empty());
            // Rates matter as ratios, so late touches need less precise times.
            let wanted = if quiet {
                (pause * 2).min(at / 2)
            } else {
                (pause / 4).max(at / 32)
            };
            pause = wanted.max(SHORTEST_PAUSE).max((at - woke) * PAUSE_TO_POLL);
            round.polls.push(Poll { at, touched });
            if quiet && at >= patience {
                break;
            }
        }
        drop(punctual);
        Some(round)
    }

    /// Learns from a round.
    pub(crate) fn learn(&mut self, round: &Round) {
        let counts = round
            .polls
            .iter()
            .map(|poll| (poll.at.as_micros(), poll.touched.len()));
        log::trace!(
            "round: armed in {:?}, touches by µs {:?}",
            round.arming,
            Vec::from_iter(counts)
        );
        self.grader.learn(round);
    }

    /// Takes the frames that are present by now out of `waiting`.
    fn poll(&self, waiting: &mut Vec<Frame>) -> io::Result<Vec<Frame>> {
        let mut touched = Vec::new();
        for run in runs(waiting.iter().copied(), SCAN_GAP) {
            let present = self
                .pagemap
                .present(run)?
                .into_iter()
                .map(|present| present.frame);
            touched.extend(present.filter(|frame| waiting.binary_search(frame).is_ok()));
        }
        waiting.retain(|frame| touched.binary_search(frame).is_err());
        Ok(touched)
    }

    /// Ends the epoch that `seen` covers, and attaches the grades to it.
    pub(crate) fn grade(&mut self, seen: &mut Observation) {
        // One glance that was held up must not put off all later ones.
        self.glance_time /= 2;
        self.grader.end_epoch(seen);
        seen.set_grades(self.grader.grades());
    }
}
