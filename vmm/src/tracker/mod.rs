//! Observes which frames the guest reads and writes.
//!
//! No stock interface hands user space the EPT's bits, so each tracker reaches them another way:
//! `unmap` through the fault at a frame's next touch, and `damon` through the kernel's own sampler.

mod assign;
mod clocks;
mod damon;
mod pagemap;
pub mod probe;
mod sampler;
mod unmap;
mod watch;
mod writes;

use std::io;
use std::time::Duration;

pub use damon::clean_up;
use tiering::Frame;
use tiering::grading::Round;

pub(crate) use assign::{Assignment, Method, assign};
pub(crate) use clocks::VcpuClocks;
pub(crate) use damon::Damon;
pub(crate) use sampler::{Guest, Sampler};
pub(crate) use unmap::Unmap;
pub(crate) use watch::{Watch, report};

use crate::memory::Ram;

/// A way to see accesses.
///
/// Its main work is a *round*: to put a batch of frames in order, the most often accessed first.
/// Grades and windowed bits both follow from rounds, the same way for every tracker.
pub(crate) trait Tracker: Send {
    /// Does the slow part of starting a round on `batch`, while RAM is not locked.
    fn prepare(&mut self, _batch: &[Frame]) -> io::Result<()> {
        Ok(())
    }

    /// Starts `round`, all of whose frames are still untouched. Gives the pause until its first poll.
    /// If it [unmaps](Self::unmaps), the vCPUs are held meanwhile.
    fn arm(&mut self, round: &mut Round, ram: &Ram, watch: &mut Watch) -> io::Result<Duration>;

    /// Adds what has happened to `round`. Gives the pause until the next poll, unless it is over.
    fn poll(&mut self, round: &mut Round) -> io::Result<Option<Duration>>;

    /// How long the last round's polls may have kept a vCPU from the processor that they share.
    fn displaced(&self) -> Duration {
        Duration::ZERO
    }

    /// Whether a round unmaps its frames, so that [`Watch`] sees their touches for itself.
    fn unmaps(&self) -> bool {
        true
    }

    /// Under the literal scan: the frames accessed since the last call that [`Watch`] cannot see.
    fn harvest(&mut self) -> io::Result<Vec<Frame>> {
        Ok(Vec::new())
    }
}
