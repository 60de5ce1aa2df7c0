//! Runs one KVM guest on tiered memory.

pub mod config;
pub mod epoch;
pub mod handed;
pub mod memory;
pub mod ram_layout;
pub mod status;
pub mod thread;
pub mod tracker;
pub mod workload;
