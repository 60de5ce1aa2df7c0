//! What tracking costs the guest.

use std::time::{Duration, Instant};

use tiering::grading::Load;

/// What tracking has cost the guest.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cost {
    /// The time for which its page tables were being changed, or its vCPUs held.
    pub(super) held: Duration,
    pub(super) faults: usize,
}

impl Cost {
    /// What each vCPU has lost, if one fault takes `fault`.
    pub(crate) fn per_vcpu(self, load: Load, fault: Duration) -> Duration {
        load.cost(self.held, self.faults, fault)
    }

    /// Counts the time since `start` as held.
    pub(super) fn add(&mut self, start: Instant, faults: usize) {
        self.held += start.elapsed();
        self.faults += faults;
    }
}
