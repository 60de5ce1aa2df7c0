//! The `unmap` tracker's rounds: unmaps a batch of frames, and polls for their return.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tiering::Frame;
use tiering::grading::{Load, Poll, Probe, Round};

use super::pagemap::{Pagemap, runs};
use super::pages::Prober;
use super::{Guest, Tracker, VcpuClocks};
use crate::ram::AddressSpace;

/// The shortest sleep between polls. Rates matter as ratios, so later sleeps are this many times
/// shorter than the round so far.
const SHORTEST_SLEEP: Duration = Duration::from_micros(40);
const ROUND_TO_SLEEP: u32 = 3;
/// A processor that goes idle can take longer to wake than the guest takes for half a round. So if
/// the vCPUs have processors of their own, polls follow each other without a sleep for this long
/// after a touch, and for longer while the vCPUs wake from their hold.
const BUSY_POLLING: Duration = Duration::from_micros(100);
const FIRST_BUSY_POLLING: Duration = Duration::from_micros(400);
/// The coldest frames need no such care: this share of a round.
const TAIL: f32 = 0.25;
/// What a vCPU is taken to lose to a kick, and to waking up after it.
const KICK: Duration = Duration::from_micros(40);
/// How long a round waits for its last frames; one that takes longer hardly repays a move. On a
/// slow host it waits a multiple of the time that the unmapping took.
const PATIENCE: Duration = Duration::from_millis(10);
const PATIENCE_TO_ARMING: u32 = 30;
/// Scanning this many frames costs about as much as a further system call.
const POLL_GAP: usize = 4;

pub(crate) struct Unmap {
    pagemap: Pagemap,
    clocks: Arc<VcpuClocks>,
    /// When this round began, on the wall and on the vCPUs' clocks.
    began: (Instant, Duration),
    rounds: usize,
    /// Until how long into this round polls need no sleep between them.
    busy_until: Duration,
    /// Whether a vCPU has run during a poll of the last round, and of this one.
    ran_beside: [bool; 2],
    /// How long this round's polls have taken.
    polling: Duration,
}

impl Unmap {
    pub(crate) fn new(space: &Arc<AddressSpace>, clocks: &Arc<VcpuClocks>) -> io::Result<Self> {
        Ok(Self {
            pagemap: Pagemap::open(Arc::clone(space))?,
            clocks: Arc::clone(clocks),
            began: (Instant::now(), Duration::ZERO),
            rounds: 0,
            busy_until: Duration::ZERO,
            ran_beside: [true; 2],
            polling: Duration::ZERO,
        })
    }

    /// The pause before the next poll of a round that has gone on for `waited`.
    fn pause(&self, round: &Round, waited: Duration) -> Duration {
        let is_tail = round.untouched.len() as f32 <= TAIL * round.frames() as f32;
        match self.ran_beside[0] && waited < self.busy_until && !is_tail {
            true => Duration::ZERO,
            false => SHORTEST_SLEEP.max(waited / ROUND_TO_SLEEP),
        }
    }

    /// Takes the frames that are present by now out of `waiting`.
    fn take_touched(&self, waiting: &mut Vec<Frame>) -> io::Result<Vec<Frame>> {
        let (mut touched, mut order) = (Vec::new(), runs(waiting.iter().copied(), POLL_GAP));
        // A frame that is polled late has more time to be touched, which must favour no address.
        let turn = self.rounds.checked_rem(order.len()).unwrap_or(0);
        order.rotate_left(turn);
        for run in order {
            let present = self.pagemap.present(run)?.into_iter().map(|p| p.frame);
            touched.extend(present.filter(|frame| waiting.binary_search(frame).is_ok()));
        }
        touched.sort_unstable();
        waiting.retain(|frame| touched.binary_search(frame).is_err());
        Ok(touched)
    }
}

impl Tracker for Unmap {
    /// The vCPUs are held meanwhile. One that ran on would be interrupted by each call to unmap,
    /// which costs it several times as much, and would give the first frames a head start.
    fn begin(&mut self, round: &mut Round, guest: &dyn Guest, load: Load) -> io::Result<Duration> {
        let (asked, mut armed) = (Instant::now(), Ok(()));
        guest.hold(&mut || {
            // All but the last to stop wait for it.
            let waiting = (asked.elapsed()).mul_f32(1.0 - load.running.max(1.0).recip());
            guest.lock(&mut |ram, scanner| {
                let start = Instant::now();
                armed = scanner.arm(ram, &round.untouched);
                scanner.add_cost(waiting + KICK);
                round.arming = start.elapsed() + waiting + KICK;
            });
            self.began = (Instant::now(), self.clocks.total());
        });
        armed?;
        (self.rounds, self.polling) = (self.rounds + 1, Duration::ZERO);
        self.ran_beside = [self.ran_beside[1], false];
        self.busy_until = FIRST_BUSY_POLLING;
        Ok(self.pause(round, Duration::ZERO))
    }

    fn poll(&mut self, round: &mut Round, guest: &dyn Guest) -> io::Result<Option<Duration>> {
        let start = Instant::now();
        let before = (!self.ran_beside[1]).then(|| self.clocks.total());
        let touched = self.take_touched(&mut round.untouched)?;
        let (after, waited) = (self.clocks.total(), self.began.0.elapsed());
        self.ran_beside[1] |= before.is_some_and(|before| after > before);
        self.polling += start.elapsed();
        if !touched.is_empty() {
            self.busy_until = waited + BUSY_POLLING;
        }
        let at = after.saturating_sub(self.began.1);
        round.polls.push(Poll { at, touched });
        let patience = PATIENCE.max(round.arming * PATIENCE_TO_ARMING);
        let left = patience
            .checked_sub(waited)
            .filter(|_| !round.untouched.is_empty());
        if left.is_none() && !self.ran_beside[1] {
            // The polls have kept a vCPU from the processor that they share.
            guest.lock(&mut |_, scanner| scanner.add_cost(self.polling));
        }
        Ok(left.map(|left| left.min(self.pause(round, waited))))
    }

    fn probe(
        &mut self,
        frame: Frame,
        guest: &dyn Guest,
        fault: Duration,
    ) -> io::Result<Option<Probe>> {
        let mut prober = Prober {
            pagemap: &self.pagemap,
            clocks: &self.clocks,
            guest,
            fault,
            polling: Duration::ZERO,
        };
        let probe = prober.probe(frame);
        if !self.ran_beside[1] {
            guest.lock(&mut |_, scanner| scanner.add_cost(prober.polling));
        }
        probe
    }
}
