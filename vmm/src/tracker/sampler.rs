//! Runs a tracker's rounds when the grader asks for them, and turns them into grades and bits.

use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

use tiering::grading::{Grader, Load, Round};
use tiering::{Frame, Observation};

use super::unmap::LEISURE;
use super::{Tracker, Watch};
use crate::config::Window;
use crate::memory::Ram;

/// The longest time between two looks for frames that have woken. Otherwise it is half an epoch.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);
/// The least such time for each sleeping frame, which keeps looks to about 1% of a processor.
const SLEEP_PER_FRAME: Duration = Duration::from_micros(10);
/// What a vCPU is taken to lose to a kick, and to waking up after it.
const KICK: Duration = Duration::from_micros(40);
/// The part of its time that a tracker which costs the guest nothing is charged to the budget.
const HOST_TIME_TO_BUDGET: u32 = 20;

/// What a sampler needs of its VM.
pub(crate) trait Guest {
    /// Runs `work` with RAM locked.
    fn lock(&self, work: &mut dyn FnMut(&Ram, &mut Watch));

    /// Runs `work` while no vCPU does.
    fn hold(&self, work: &mut dyn FnMut());
}

/// A round in progress.
struct Running {
    round: Round,
    began: Instant,
    next_poll: Instant,
    /// Whether the polls are still close together.
    is_hurried: bool,
    /// Whether its fitted window has closed.
    is_closed: bool,
}

/// What a frame's last window showed.
#[derive(Clone, Copy, Default)]
struct Bits {
    accessed: bool,
    written: bool,
}

pub(crate) struct Sampler {
    grader: Grader,
    /// The window of the bits, or `None` if they are the ones that [`Watch`] has.
    window: Option<Window>,
    bits: Vec<Bits>,
    running: Option<Running>,
    /// The batches whose window is of a fixed length, and when each closes.
    open: VecDeque<(Instant, Vec<Frame>)>,
    /// A batch that waits for those to close.
    postponed: Vec<Frame>,
    epoch_start: Instant,
    sleep: Duration,
    next_look: Instant,
    /// What each round since the last epoch has cost a vCPU.
    stalls: Vec<Duration>,
}

impl Sampler {
    /// Costs each vCPU at most `budget` of its time.
    pub(crate) fn new(frames: usize, budget: f64, window: Option<Window>, epoch: Duration) -> Self {
        let (now, sleep) = (Instant::now(), (epoch / 2).min(LONGEST_SLEEP));
        Self {
            grader: Grader::new(frames, budget),
            window,
            bits: vec![Bits::default(); frames],
            running: None,
            open: VecDeque::new(),
            postponed: Vec::new(),
            epoch_start: now,
            sleep,
            next_look: now + sleep,
            stalls: Vec::new(),
        }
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
        self.open.clear();
    }

    /// Pays for a round that has failed, so that a lasting fault is not tried without end.
    pub(crate) fn back_off(&mut self) {
        self.grader.charge(LEISURE);
    }

    /// Whether anything else on this thread would make a poll late.
    pub(crate) fn is_hurried(&self) -> bool {
        self.running.as_ref().is_some_and(|r| r.is_hurried)
    }

    /// When there is next something to [do](Self::step).
    pub(crate) fn due(&mut self) -> Instant {
        let now = Instant::now();
        self.grader.set_elapsed(now - self.epoch_start);
        let next = match &self.running {
            Some(running) => running.next_poll,
            None if !self.postponed.is_empty() && !self.open.is_empty() => self.next_look,
            None => (self.grader.next_round())
                .map_or(self.next_look, |rest| self.next_look.min(now + rest)),
        };
        self.open.front().map_or(next, |&(end, _)| end.min(next))
    }

    /// Does the next thing that is due.
    pub(crate) fn step(&mut self, tracker: &mut dyn Tracker, guest: &dyn Guest) -> io::Result<()> {
        let now = Instant::now();
        if let Some((_, batch)) = self.open.pop_front_if(|(end, _)| *end <= now) {
            self.close_window(&batch, guest);
        } else if let Some(running) = self.running.take() {
            self.poll(running, tracker, guest)?;
        } else if self.next_look <= now {
            guest.lock(&mut |ram, watch| self.look(ram, watch));
        } else {
            self.begin_round(tracker, guest)?;
        }
        Ok(())
    }

    /// Tells the grader which frames are awake.
    fn look(&mut self, ram: &Ram, watch: &mut Watch) {
        let asleep = u32::try_from(watch.look(ram)).unwrap_or(u32::MAX);
        self.grader.wake(watch.awake(ram));
        self.next_look = Instant::now() + self.sleep.max(SLEEP_PER_FRAME * asleep);
    }

    /// The grader's next batch, less the frames whose window is still open. If they are most of it,
    /// the batch waits.
    fn next_batch(&mut self, ram: &Ram) -> Vec<Frame> {
        let mut batch = std::mem::take(&mut self.postponed);
        if batch.is_empty() {
            batch = self.grader.choose(ram.placement());
        }
        let is_open =
            |frame: &Frame| (self.open.iter()).any(|(_, open)| open.binary_search(frame).is_ok());
        let closed: Vec<Frame> = batch.iter().filter(|f| !is_open(f)).copied().collect();
        if 2 * closed.len() >= batch.len() {
            return closed;
        }
        self.postponed = batch;
        Vec::new()
    }

    fn begin_round(&mut self, tracker: &mut dyn Tracker, guest: &dyn Guest) -> io::Result<()> {
        let (began, mut round) = (Instant::now(), Round::default());
        guest.lock(&mut |ram, watch| {
            round.untouched = self.next_batch(ram);
            watch.save(ram, &round.untouched);
            watch.set_asks(!tracker.unmaps() || self.is_open());
        });
        if round.untouched.is_empty() {
            return Ok(());
        }
        tracker.prepare(&round.untouched)?;
        let mut pause = Ok(Duration::ZERO);
        let unmaps = tracker.unmaps();
        let mut arm = || guest.lock(&mut |ram, watch| pause = tracker.arm(&mut round, ram, watch));
        if unmaps {
            let holding = hold(guest, &mut arm, self.grader.load());
            guest.lock(&mut |_, watch| watch.add_cost(holding));
            round.arming += holding;
        } else {
            arm();
        }
        let now = Instant::now();
        if let (Some(Window::Fixed(length)), true) = (self.window, tracker.unmaps()) {
            self.open.push_back((now + length, round.untouched.clone()));
        }
        self.running = Some(Running {
            round,
            began,
            next_poll: now + pause?,
            is_hurried: tracker.unmaps(),
            is_closed: self.window != Some(Window::Auto) || !tracker.unmaps(),
        });
        Ok(())
    }

    fn poll(
        &mut self,
        mut running: Running,
        tracker: &mut dyn Tracker,
        guest: &dyn Guest,
    ) -> io::Result<()> {
        let pause = tracker.poll(&mut running.round)?;
        let round = &running.round;
        let left = round.untouched.len() as f32 / round.frames() as f32;
        let is_over = |share| 1.0 - left >= share || pause.is_none();
        if !running.is_closed && self.grader.window().is_some_and(is_over) {
            running.is_closed = true;
            self.forget(&round.untouched);
            let touched = round.polls.iter().flat_map(|poll| poll.touched.clone());
            self.close_window(&Vec::from_iter(touched), guest);
        }
        match pause {
            Some(pause) => {
                running.next_poll = Instant::now() + pause;
                running.is_hurried &= pause < LEISURE;
                self.running = Some(running);
            }
            None => {
                let displaced = tracker.displaced();
                guest.lock(&mut |_, watch| watch.add_cost(displaced));
                self.grader.charge(self.grader.cost(displaced, 0));
                self.end_round(running, tracker.unmaps());
            }
        }
        Ok(())
    }

    fn end_round(&mut self, Running { round, began, .. }: Running, was_unmapped: bool) {
        self.grader.learn(&round);
        let polls = round
            .polls
            .iter()
            .map(|poll| (poll.at.as_micros(), poll.touched.len()));
        log::trace!(
            "round: armed in {:?}, touches by µs {:?}, fault {:?}",
            round.arming,
            Vec::from_iter(polls),
            self.grader.fault_cost()
        );
        if was_unmapped {
            let touched = round.frames() - round.untouched.len();
            return self.stalls.push(self.grader.cost(round.arming, touched));
        }
        self.grader.charge(began.elapsed() / HOST_TIME_TO_BUDGET);
        self.forget(&round.untouched);
        for poll in &round.polls {
            let accessed = !matches!(self.window, Some(Window::Fixed(length)) if poll.at > length);
            for frame in &poll.touched {
                self.bits[frame.index()] = Bits {
                    accessed,
                    written: true,
                };
            }
        }
    }

    fn forget(&mut self, frames: &[Frame]) {
        frames
            .iter()
            .for_each(|frame| self.bits[frame.index()] = Bits::default());
    }

    /// Reads the bits of `frames`.
    fn close_window(&mut self, frames: &[Frame], guest: &dyn Guest) {
        guest.lock(&mut |ram, watch| {
            if self.window == Some(Window::Auto) && !watch.tracks_writes() {
                return;
            }
            let (start, mut asked) = (Instant::now(), 0);
            for &frame in frames {
                let written = watch.read_bits(ram, frame);
                asked += usize::from(written.is_some() && watch.tracks_writes());
                self.bits[frame.index()] = Bits {
                    accessed: written.is_some(),
                    written: written == Some(true),
                };
            }
            // Asking about a write costs the guest a further fault, and so does a write after a read.
            let cost = self.grader.cost(start.elapsed(), asked);
            self.grader.charge(cost);
        });
    }

    /// Whether bits stay open for the whole epoch just now.
    fn is_open(&self) -> bool {
        self.window
            .is_none_or(|w| w == Window::Auto && self.grader.window().is_none())
    }

    /// What one of the tracker's faults costs the guest.
    pub(crate) fn fault_cost(&self) -> Duration {
        self.grader.fault_cost()
    }

    /// Ends the epoch that `seen` covers: narrows its bits to their windows and attaches the grades.
    /// Gives what each of its rounds has cost a vCPU.
    pub(crate) fn end_epoch(&mut self, seen: &mut Observation, unmaps: bool) -> Vec<Duration> {
        self.grader.set_elapsed(seen.elapsed());
        if self.window.is_some() && !(unmaps && self.is_open()) {
            let mut narrow = Observation::new(seen.frames(), seen.elapsed());
            let is_fitted = self.window == Some(Window::Auto);
            for (frame, _) in seen.references() {
                let bits = self.bits[frame.index()];
                // A fitted window needs only the position, if sleeping frames show for themselves.
                let is_accessed = (bits.accessed || is_fitted && unmaps)
                    && (!is_fitted || self.grader.is_in_window(frame));
                if is_accessed && bits.written && (unmaps || seen.written(frame)) {
                    narrow.mark_written(frame);
                } else if is_accessed {
                    narrow.mark_accessed(frame);
                }
            }
            *seen = narrow;
        }
        seen.set_grades(self.grader.grades());
        std::mem::take(&mut self.stalls)
    }
}

/// Runs `work` while the vCPUs are held, and says what holding them costs each beside the work.
///
/// A vCPU that ran on would be interrupted by each call to unmap, which costs it several times as
/// much, and would give the first frames a head start.
fn hold(guest: &dyn Guest, work: &mut dyn FnMut(), load: Load) -> Duration {
    let asked = Instant::now();
    let mut held = asked;
    guest.hold(&mut || {
        held = Instant::now();
        work();
    });
    // All but the last to stop wait for it.
    let waiting = (held - asked).mul_f32(1.0 - load.running.max(1.0).recip());
    waiting + KICK
}
