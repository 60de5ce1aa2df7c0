//! Runs a tracker's rounds when the grader asks for them, and charges their cost to the budget.

use std::io;
use std::time::{Duration, Instant};

use tiering::grading::{Grader, Load, Round};
use tiering::{Frame, Grade, Observation};

use super::windows::Windows;
use super::{Cost, Guest, Scanner, Tracker};
use crate::config::Window;
use crate::ram::Ram;

/// The longest time between two scans for idle frames that were touched. Otherwise it is half an epoch.
const LONGEST_IDLE_SCAN: Duration = Duration::from_secs(1);
/// The least such time for each idle frame, which keeps scans to about 1% of a processor.
const IDLE_SCAN_PER_FRAME: Duration = Duration::from_micros(10);
/// Polls that are further apart than this need not be on time.
const RELAXED_POLL: Duration = Duration::from_millis(1);

/// A round in progress.
struct Running {
    round: Round,
    next_poll: Instant,
    /// Whether the polls are still close together.
    is_urgent: bool,
}

pub(crate) struct Sampler {
    grader: Grader,
    /// Absent if the bits are the ones that [`Scanner`] has.
    windows: Option<Windows>,
    running: Option<Running>,
    /// A batch that waits for its frames' windows to close.
    postponed: Vec<Frame>,
    epoch_start: Instant,
    idle_scan_period: Duration,
    next_idle_scan: Instant,
    /// What each round or window of this epoch has cost a vCPU.
    stalls: Vec<Duration>,
}

impl Sampler {
    /// Costs each vCPU at most `budget` of its time.
    pub(crate) fn new(frames: usize, budget: f64, window: Option<Window>, epoch: Duration) -> Self {
        let (now, idle_scan_period) = (Instant::now(), (epoch / 2).min(LONGEST_IDLE_SCAN));
        Self {
            grader: Grader::new(frames, budget),
            windows: window.map(|window| Windows::new(window, frames)),
            running: None,
            postponed: Vec::new(),
            epoch_start: now,
            idle_scan_period,
            next_idle_scan: now + idle_scan_period,
            stalls: Vec::new(),
        }
    }

    /// Starts from the `grades` that this guest had before.
    pub(crate) fn assume(&mut self, grades: impl Iterator<Item = (Frame, Grade)>) {
        self.grader.assume(grades);
    }

    pub(crate) fn begin_epoch(&mut self, start: Instant, load: Load) {
        self.grader.set_load(load);
        self.epoch_start = start;
        self.grader.begin_epoch();
    }

    /// Drops the round in progress. A guest that is paused touches nothing, which says nothing
    /// about its frames.
    pub(crate) fn interrupt(&mut self) {
        self.running = None;
        self.windows.iter_mut().for_each(Windows::interrupt);
    }

    /// Pays for a round that has failed, so that a lasting fault is not tried without end.
    pub(crate) fn back_off(&mut self) {
        self.grader.charge(RELAXED_POLL);
    }

    /// Whether anything else on this thread would make a poll late.
    pub(crate) fn is_urgent(&self) -> bool {
        self.running.as_ref().is_some_and(|r| r.is_urgent)
    }

    /// When there is next something to [do](Self::step).
    pub(crate) fn due(&mut self) -> Instant {
        let now = Instant::now();
        self.grader.set_elapsed(now - self.epoch_start);
        let closing = self.windows.as_ref().and_then(Windows::due);
        let next = match &self.running {
            Some(running) => running.next_poll,
            None if !self.postponed.is_empty() && closing.is_some() => self.next_idle_scan,
            None => (self.grader.next_round()).map_or(self.next_idle_scan, |rest| {
                self.next_idle_scan.min(now + rest)
            }),
        };
        closing.map_or(next, |end| end.min(next))
    }

    /// Does the next thing that is due.
    pub(crate) fn step(&mut self, tracker: &mut dyn Tracker, guest: &dyn Guest) -> io::Result<()> {
        let now = Instant::now();
        let is_due = |windows: &&mut Windows| windows.due().is_some_and(|end| end <= now);
        if let Some(windows) = self.windows.as_mut().filter(is_due) {
            windows.close_next(guest);
        } else if let Some(running) = self.running.take() {
            self.poll(running, tracker, guest)?;
        } else if self.next_idle_scan <= now {
            guest.lock(&mut |ram, scanner| self.scan_idle(ram, scanner));
        } else if let Some(frame) = self.next_probe(guest) {
            let probe = tracker.probe(frame, guest, self.fault_cost())?;
            log::trace!("{frame:?}: {probe:?}");
            self.grader.learn_probe(frame, probe);
        } else {
            self.begin_round(tracker, guest)?;
        }
        if self.running.is_none() {
            guest.lock(&mut |_, scanner| self.pay(scanner.take_cost()));
        }
        Ok(())
    }

    fn pay(&mut self, cost: Cost) {
        let cost = cost.per_vcpu(self.grader.load(), self.fault_cost());
        self.grader.charge(cost);
        self.stalls.extend(Some(cost).filter(|c| !c.is_zero()));
    }

    /// Tells the grader which frames are active.
    fn scan_idle(&mut self, ram: &Ram, scanner: &mut Scanner) {
        let idle = u32::try_from(scanner.scan_idle(ram)).unwrap_or(u32::MAX);
        self.grader.wake(scanner.active(ram));
        self.next_idle_scan =
            Instant::now() + self.idle_scan_period.max(IDLE_SCAN_PER_FRAME * idle);
    }

    fn next_probe(&mut self, guest: &dyn Guest) -> Option<Frame> {
        let mut frame = None;
        if self.windows.as_ref().is_none_or(Windows::is_fitted) {
            guest.lock(&mut |ram, _| frame = self.grader.choose_probe(ram.placement()));
        }
        frame
    }

    /// The grader's next batch, less the frames whose window is still open. If they are most of it,
    /// the batch waits.
    fn next_batch(&mut self, ram: &Ram) -> Vec<Frame> {
        let mut batch = std::mem::take(&mut self.postponed);
        if batch.is_empty() {
            batch = self.grader.choose(ram.placement());
        }
        let is_open = |frame| self.windows.as_ref().is_some_and(|w| w.is_open(frame));
        let closed: Vec<Frame> = batch.iter().copied().filter(|&f| !is_open(f)).collect();
        if 2 * closed.len() >= batch.len() {
            return closed;
        }
        self.postponed = batch;
        Vec::new()
    }

    fn begin_round(&mut self, tracker: &mut dyn Tracker, guest: &dyn Guest) -> io::Result<()> {
        let mut round = Round::default();
        guest.lock(&mut |ram, scanner| {
            round.untouched = self.next_batch(ram);
            scanner.save(ram, &round.untouched);
            scanner.set_asks((self.windows.as_ref()).is_none_or(|w| w.is_whole(&self.grader)));
        });
        if round.untouched.is_empty() {
            return Ok(());
        }
        let pause = tracker.begin(&mut round, guest, self.grader.load())?;
        if let Some(windows) = &mut self.windows {
            windows.open(&round.untouched);
        }
        self.running = Some(Running {
            round,
            next_poll: Instant::now() + pause,
            is_urgent: pause < RELAXED_POLL,
        });
        Ok(())
    }

    fn poll(
        &mut self,
        mut running: Running,
        tracker: &mut dyn Tracker,
        guest: &dyn Guest,
    ) -> io::Result<()> {
        let round = &mut running.round;
        let pause = tracker.poll(round, guest)?;
        if let Some((windows, share)) = self.windows.as_mut().zip(self.grader.window()) {
            windows.follow(round, share, pause.is_none(), guest);
        }
        let Some(pause) = pause else {
            self.grader.learn_unpaid(round);
            self.grader.charge(tracker.host_cost());
            log::trace!("{round:?}, with faults of {:?}", self.fault_cost());
            return Ok(());
        };
        running.next_poll = Instant::now() + pause;
        running.is_urgent &= pause < RELAXED_POLL;
        self.running = Some(running);
        Ok(())
    }

    /// What one of the tracker's faults costs the guest.
    pub(crate) fn fault_cost(&self) -> Duration {
        self.grader.fault_cost()
    }

    /// Takes what each round or window since the last call has cost a vCPU.
    pub(crate) fn take_stalls(&mut self) -> Vec<Duration> {
        std::mem::take(&mut self.stalls)
    }

    /// Ends the epoch that `seen` covers: narrows its bits to their windows and attaches the grades.
    pub(crate) fn end_epoch(&mut self, seen: &mut Observation, tracker: &dyn Tracker) {
        self.grader.set_elapsed(seen.elapsed());
        if let Some(windows) = &self.windows {
            *seen = windows.narrow(seen, &self.grader, tracker);
        }
        seen.set_grades(self.grader.grades());
    }
}
