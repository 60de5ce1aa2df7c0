//! Observes which frames the guest reads and writes.
//!
//! No stock interface hands user space the EPT's bits, so each tracker reaches them another way:
//! `unmap` through the fault at a frame's next touch, and `damon` through the kernel's own sampler.

mod assign;
mod clocks;
mod cost;
mod damon;
mod kinds;
mod pagemap;
mod pages;
mod sampler;
mod scanner;
mod unmap;
mod windows;
mod writes;

use std::io;
use std::time::Duration;

pub use damon::clean_up;
use tiering::Frame;
use tiering::grading::{Load, Probe, Round};

pub(crate) use assign::{Assignment, Method, assign, possible};
pub(crate) use clocks::VcpuClocks;
pub(crate) use cost::Cost;
pub(crate) use damon::check as check_damon;
pub(crate) use kinds::Descriptor;
pub use kinds::TrackerChoice;
pub(crate) use sampler::Sampler;
pub(crate) use scanner::{Scanner, report};
pub(crate) use unmap::Unmap;

use crate::ram::Ram;

/// What a tracker needs of its VM.
pub(crate) trait Guest {
    /// Runs `work` with RAM locked.
    fn lock(&self, work: &mut dyn FnMut(&Ram, &mut Scanner));

    /// Runs `work` while no vCPU does.
    fn hold(&self, work: &mut dyn FnMut());

    /// Maps `frame` afresh, in one piece. If that cannot be done, the VM ends.
    fn remap(&self, frame: Frame);
}

/// A way to see accesses.
///
/// Its main work is a *round*: to put a batch of frames in order, the most often accessed first.
/// Grades and windowed bits both follow from rounds, the same way for every tracker. What a round
/// costs the guest beside [`Scanner`]'s own work goes to [`Scanner::add_cost`].
pub(crate) trait Tracker: Send {
    /// Starts `round`, all of whose frames are still untouched. Gives the pause until its first poll.
    fn begin(&mut self, round: &mut Round, guest: &dyn Guest, load: Load) -> io::Result<Duration>;

    /// Adds what has happened to `round`. Gives the pause until the next poll, unless it is over.
    fn poll(&mut self, round: &mut Round, guest: &dyn Guest) -> io::Result<Option<Duration>>;

    /// Finds out whether `frame` is touched on the same few pages, if it can. A fault costs `fault`.
    fn probe(
        &mut self,
        _frame: Frame,
        _guest: &dyn Guest,
        _fault: Duration,
    ) -> io::Result<Option<Probe>> {
        Ok(None)
    }

    /// What to charge the budget for the host's work in the last round, which the guest did not feel.
    fn host_cost(&self) -> Duration {
        Duration::ZERO
    }

    /// Whether its last round found `frame` idle, and yet left it mapped.
    fn is_idle(&self, _frame: Frame) -> bool {
        false
    }

    /// Under the literal scan: the frames accessed since the last call that [`Scanner`] cannot see.
    fn harvest(&mut self) -> io::Result<Vec<Frame>> {
        Ok(Vec::new())
    }
}
