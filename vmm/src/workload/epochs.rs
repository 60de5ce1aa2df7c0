//! Scores a workload against a VM's tiered memory.

use std::io;

use tiering::{Frame, Placement};

use super::{Workload, WorkloadReport};
use crate::epoch::{EpochEnd, Tiering};

impl Workload {
    /// Scores the epoch that has just ended.
    pub fn score_epoch(&self, epoch: &EpochEnd) {
        self.score(epoch.placement, &|gpa, bytes| {
            zeros_unless(epoch.peek(gpa, bytes), bytes)
        });
    }

    /// Scores the rest of the run and gives the final report, once the vCPUs have stopped.
    pub fn finish(&self, tiering: &Tiering) -> WorkloadReport {
        let tiers = tiering.status().tiers;
        let capacities: Vec<_> = tiers.iter().map(|tier| tier.capacity).collect();
        let mut placement = Placement::new(self.settings.layout.frames, &capacities);
        for (index, frame) in tiering.frames().iter().enumerate() {
            if let Some(tier) = frame.tier {
                placement.place(Frame::at(index), tier);
            }
        }
        self.conclude(&placement, &|gpa, bytes| {
            zeros_unless(tiering.peek(gpa, bytes), bytes)
        })
    }
}

/// Counts that read as zeros are no news to the scorer, which catches up in a later epoch.
fn zeros_unless(peeked: io::Result<()>, bytes: &mut [u8]) {
    if let Err(error) = peeked {
        log::warn!("cannot read the workload's counts: {error}");
        bytes.fill(0);
    }
}
