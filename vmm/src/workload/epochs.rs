//! Scores a workload against a VM's tiered memory.

use std::io;

use super::Workload;
use crate::epoch::{EpochEnd, Tiering};

impl Workload {
    /// Scores the epoch that has just ended.
    pub(crate) fn score_epoch(&self, epoch: &EpochEnd) {
        self.score(epoch.placement, &|gpa, bytes| {
            zeros_unless(epoch.peek(gpa, bytes), bytes)
        });
    }

    /// Scores the rest of the run, once the vCPUs have stopped, which makes the report final.
    pub(crate) fn finish(&self, tiering: &Tiering) {
        self.conclude(&tiering.placement(), &|gpa, bytes| {
            zeros_unless(tiering.peek(gpa, bytes), bytes)
        });
    }
}

/// Counts that read as zeros are no news to the scorer, which catches up in a later epoch.
fn zeros_unless(peeked: io::Result<()>, bytes: &mut [u8]) {
    if let Err(error) = peeked {
        log::warn!("cannot read the workload's counts: {error}");
        bytes.fill(0);
    }
}
