//! The built-in workload guest.
//!
//! This crate is compiled twice. With `--cfg guest` it is a freestanding `no_std` program. As a
//! library it carries that program in [`ELF`], tells the VMM how to set it up, and lets the same
//! workloads [`run`] on the host.
//!
//! A workload sees RAM as one slice of atomic words and the world as a [`Host`], so all of it but
//! the entry point is safe code.

#![cfg_attr(guest, no_std, no_main)]

mod barrier;
#[cfg_attr(not(guest), expect(dead_code, reason = "only the guest enters here"))]
mod entry;
mod fault;
pub mod latency;
pub mod layout;
mod memory;
pub mod ports;
mod random;
mod runner;
mod settings;
pub mod trace;
mod work;
mod zipf;

pub use fault::{Fault, FaultKind};
pub use random::Rng;
pub use runner::{Event, Host, run, run_with_trace};
pub use settings::{CERTAIN, Kind, Settings};

/// The guest, as an x86-64 ELF program.
#[cfg(not(guest))]
pub const ELF: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/guest.elf"));

/// The words that must stand at [`layout::SETTINGS`] before a workload runs.
#[cfg(not(guest))]
pub fn setup(settings: &Settings) -> Vec<u64> {
    let mut words = settings.encode().to_vec();
    words.resize(layout::ZIPF_TABLE - layout::SETTINGS, 0);
    let skew = settings.skew as f64 / CERTAIN as f64;
    words.extend(zipf::table(work::ranks(settings), skew));
    words
}
