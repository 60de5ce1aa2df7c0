//! The REST API of a VM and of the host daemon.

pub mod daemon;
