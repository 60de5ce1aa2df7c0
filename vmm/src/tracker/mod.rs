//! Observes which frames the guest reads and writes.
//!
//! No stock interface hands user space the EPT's bits, so each tracker reaches them another way:
//! `unmap` through the fault at a frame's next touch, and `damon` through the kernel's own sampler.

mod assign;
mod damon;
mod pagemap;
pub mod probe;
mod sampler;
mod watch;
mod writes;

pub use damon::clean_up;

pub(crate) use assign::{Assignment, assign};
pub(crate) use damon::Damon;
pub(crate) use sampler::Sampler;
pub(crate) use watch::Watch;
