//! A meeting point for all vCPUs that never blocks, so that a waiting vCPU can nap or stop.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use crate::memory::Memory;

/// One vCPU's side of a barrier.
pub struct Barrier<'a> {
    arrivals: &'a AtomicU64,
    openings: &'a AtomicU64,
    vcpus: u64,
    visits: u64,
}

impl<'a> Barrier<'a> {
    /// The barrier in the two words at `at`.
    pub fn new(memory: &Memory<'a>, at: usize) -> Self {
        Self {
            arrivals: &memory.ram[at],
            openings: &memory.ram[at + 1],
            vcpus: memory.layout.vcpus as u64,
            visits: 0,
        }
    }

    /// Arrives. The last vCPU to do so runs `alone`, and then opens the barrier.
    pub fn arrive(&mut self, alone: impl FnOnce()) {
        self.visits += 1;
        if self.arrivals.fetch_add(1, AcqRel) + 1 == self.visits * self.vcpus {
            alone();
            self.openings.store(self.visits, Release);
        }
    }

    /// Whether all vCPUs have arrived as often as this one.
    pub fn is_open(&self) -> bool {
        self.openings.load(Acquire) >= self.visits
    }
}
