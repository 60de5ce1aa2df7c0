//! Graded observation: times the first touches of a batch of frames that are armed at one instant.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tiering::grading::{Grader, Poll, Round};
use tiering::{Frame, Observation};

use super::Watch;
use super::pagemap::{Pagemap, runs};
use super::watch::report;
use crate::memory::{AddressSpace, Ram};

/// Scanning this many frames costs about as much as a further system call.
const SCAN_GAP: usize = 16;
/// The pause between polls while touches keep coming.
const QUICK_POLL: Duration = Duration::from_micros(30);

/// Runs rounds for a [`Grader`].
pub(crate) struct Sampler {
    pagemap: Pagemap,
    grader: Grader,
}

impl Sampler {
    /// Costs the guest at most `budget` of its time.
    pub(crate) fn new(space: &Arc<AddressSpace>, budget: f64) -> io::Result<Self> {
        ask_for_prompt_wakeups();
        Ok(Self {
            pagemap: Pagemap::open(Arc::clone(space))?,
            grader: Grader::new(space.range().frames(), budget),
        })
    }

    /// The frames for the next round, in order; none if it is not worth its cost now.
    pub(crate) fn choose(&mut self, ram: &Ram, watch: &mut Watch) -> Vec<Frame> {
        let batch = self.grader.choose(ram.placement());
        watch.save(ram, &batch);
        batch
    }

    /// Arms `batch` and returns how long that took. The vCPUs must be held meanwhile, or they
    /// would touch the first frames before the last were armed.
    pub(crate) fn arm(batch: &[Frame], ram: &Ram, watch: &mut Watch) -> Duration {
        let began = Instant::now();
        report(watch.arm(ram, batch));
        began.elapsed()
    }

    /// Polls the armed `batch` until all of it is touched or `patience` is over, and learns from it.
    pub(crate) fn follow(&mut self, mut round: Round, patience: Duration) {
        let began = Instant::now();
        let mut pause = QUICK_POLL;
        while !round.untouched.is_empty() {
            std::thread::sleep(pause);
            let touched = match self.poll(&mut round.untouched) {
                Ok(touched) => touched,
                Err(error) => return report(Err(error)),
            };
            let (at, quiet) = (began.elapsed(), touched.is_empty());
            // Rates matter as ratios, so late touches need less precise times.
            pause = if quiet {
                (pause * 2).min(at / 4)
            } else {
                pause / 4
            }
            .max(QUICK_POLL);
            round.polls.push(Poll { at, touched });
            if quiet && at >= patience {
                break;
            }
        }
        log::trace!("round: armed in {:?}, touches by µs {:?}, {} untouched", round.arming,
            round.polls.iter().map(|poll| (poll.at.as_micros(), poll.touched.len())).collect::<Vec<_>>(), round.untouched.len());
        self.grader.learn(&round);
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
        self.grader.end_epoch(seen);
        seen.set_grades(self.grader.grades());
    }
}

/// Polls must come on time even when vCPUs keep every processor busy. Both requests need no
/// privilege and gain no processor time, and a kernel that ignores them only blurs the order.
fn ask_for_prompt_wakeups() {
    // The default slack of 50 µs would more than double each pause between polls.
    // SAFETY: the call takes no pointers.
    unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 1_000) };
    // From Linux 6.12, a thread with a short slice preempts others when it wakes.
    let attributes = libc::sched_attr {
        size: 0,
        sched_policy: 0,
        sched_flags: 0,
        // SAFETY: the call takes no pointers.
        sched_nice: unsafe { libc::getpriority(libc::PRIO_PROCESS, 0) },
        sched_priority: 0,
        sched_runtime: 100_000,
        sched_deadline: 0,
        sched_period: 0,
    };
    // SAFETY: the structure outlives the call, and is of the first version, which size 0 means.
    unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
}
