//! Takes one vCPU through a workload: fill, run, check.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use crate::barrier::Barrier;
use crate::latency::{self, ticks};
use crate::layout::{FAULT, FILLED, Layout, PHASE_BARRIER, SETTINGS};
use crate::memory::{Memory, index};
use crate::trace::Trace;
use crate::work::{Bfs, Frames, PageRank, Replay, Store, Work};
use crate::{Fault, Kind, Settings};

/// The operations between two looks at the time-stamp counter.
const STEP_OPS: usize = 256;
/// The ticks between two calls to the host, about 10 ms. A call leaves the guest, which is slow.
const TURN_TICKS: u64 = 1 << 25;
/// A step of more ticks than this, about 0.3 ms, may have had a pause in it.
const LONG_STEP_TICKS: u64 = 1 << 20;

/// What a workload announces, from one of its vCPUs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Memory is filled, and the clock should start.
    Filled = 1,
    /// All data has been checked, and is right. The workload has ended.
    Verified,
    /// Something is wrong, as [`layout::FAULT`](FAULT) may tell. The workload has ended.
    Failed,
}

/// What a workload needs from outside.
pub trait Host {
    /// The milliseconds since [`Event::Filled`], or `None` from when it is time to check and end.
    fn millis(&mut self) -> Option<u64>;

    /// Gives up the CPU for a moment.
    fn nap(&mut self);

    /// Hears of `event`.
    fn announce(&mut self, event: Event);

    /// How often the workload has been paused.
    fn pauses(&mut self) -> u32 {
        0
    }
}

/// Does the part of `vcpu` in the workload that `ram` has been set up for. All vCPUs must run.
pub fn run(ram: &[AtomicU64], vcpu: usize, host: &mut dyn Host) {
    run_with_trace(ram, Trace::default(), vcpu, host);
}

/// As [`run`], with the trace that [`Kind::Replay`] plays.
pub fn run_with_trace(ram: &[AtomicU64], trace: Trace, vcpu: usize, host: &mut dyn Host) {
    let settings = Settings::decode(core::array::from_fn(|i| ram[SETTINGS + i].load(Relaxed)));
    let memory = Memory::new(ram, settings.layout, vcpu);
    let mut runner = Runner {
        memory,
        rate: settings.rate,
        barrier: Barrier::new(&memory, PHASE_BARRIER),
        pauses: 0,
        host,
    };
    let outcome = match settings.kind {
        Kind::Bfs => runner.run(Bfs::new(memory, &settings)),
        Kind::PageRank => runner.run(PageRank::new(memory, &settings)),
        Kind::StoreUpdate | Kind::StoreModify | Kind::StoreInsert => {
            runner.run(Store::new(memory, &settings))
        }
        Kind::Replay => runner.run(Replay::new(memory, &settings, trace)),
        _ => runner.run(Frames::new(memory, &settings)),
    };
    if let Err(fault) = outcome {
        let first = ram[FAULT].compare_exchange(0, fault.encode(), Relaxed, Relaxed);
        if first.is_ok() || Fault::decode(memory.get(FAULT)).is_none() {
            host.announce(Event::Failed);
        }
    }
}

struct Runner<'a> {
    memory: Memory<'a>,
    rate: u64,
    barrier: Barrier<'a>,
    /// The pauses that this vCPU knows of.
    pauses: u32,
    host: &'a mut dyn Host,
}

impl Runner<'_> {
    fn run(&mut self, mut work: impl Work) -> Result<(), Fault> {
        // One vCPU fills, so that frames are first touched in address order.
        if self.memory.vcpu == 0 {
            self.fill(&mut work)?;
        }
        self.meet(Some(Event::Filled))?;
        let filled = index(self.memory.get(FILLED));
        if filled < work.initial_frames() {
            // Stopped while filling: no data has been used, and all was found to be zeros.
            return self.meet(Some(Event::Verified));
        }
        self.operate(&mut work)?;
        self.meet(None)?;
        work.verify()?;
        self.meet(Some(Event::Verified))
    }

    fn fill<W: Work>(&mut self, work: &mut W) -> Result<(), Fault> {
        let frames = 0..work.initial_frames();
        for frame in frames.clone().filter(|_| W::IS_SPREAD) {
            if self.host.millis().is_none() {
                return Ok(());
            }
            self.memory.touch(frame)?;
        }
        for frame in frames {
            if self.host.millis().is_none() {
                break;
            }
            if !W::IS_SPREAD {
                self.memory.touch(frame)?;
            }
            work.fill(frame)?;
            self.memory.set(FILLED, frame as u64 + 1);
        }
        Ok(())
    }

    fn operate(&mut self, work: &mut impl Work) -> Result<(), Fault> {
        self.pauses = self.host.pauses();
        let (mut done, mut last) = (0, ticks());
        while let Some(millis) = self.host.millis() {
            self.heed_others()?;
            work.advance(millis)?;
            let due = self.ops_due(millis);
            let start = ticks();
            loop {
                let ops = work.operate(STEP_OPS.min(due - done))?;
                if ops == 0 {
                    self.host.nap();
                    self.pauses = self.host.pauses();
                    last = ticks();
                    break;
                }
                self.memory.count_ops(ops);
                done += ops;
                let now = ticks();
                self.time_step(now.wrapping_sub(last));
                last = now;
                if now.wrapping_sub(start) >= TURN_TICKS {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Records a step that took `ticks`, unless the VM was paused in it.
    #[inline]
    fn time_step(&mut self, ticks: u64) {
        let known = self.pauses;
        if ticks > LONG_STEP_TICKS {
            self.pauses = self.host.pauses();
        }
        if self.pauses == known {
            latency::record(&self.memory.ram[Layout::latencies(self.memory.vcpu)], ticks);
        }
    }

    /// How many operations this vCPU may have done by now.
    fn ops_due(&self, millis: u64) -> usize {
        match self.rate {
            0 => usize::MAX,
            rate => index(rate.saturating_mul(millis) / 1000) / self.memory.layout.vcpus,
        }
    }

    /// Waits for all vCPUs; the last announces `event`.
    fn meet(&mut self, event: Option<Event>) -> Result<(), Fault> {
        self.barrier.arrive(|| {
            if let Some(event) = event {
                self.host.announce(event);
            }
        });
        while !self.barrier.is_open() {
            self.heed_others()?;
            self.host.nap();
        }
        Ok(())
    }

    /// Fails if another vCPU has.
    fn heed_others(&self) -> Result<(), Fault> {
        Fault::decode(self.memory.get(FAULT)).map_or(Ok(()), Err)
    }
}
