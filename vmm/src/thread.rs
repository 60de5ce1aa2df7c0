//! Starts the VMM's threads.

use std::io;
use std::thread::{Builder, JoinHandle};

/// What a thread does, which decides the system calls that it may make.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Runs guest code.
    Vcpu,
    /// Serves the devices.
    Devices,
    /// Tracks, allocates and moves frames.
    Memory,
    /// Serves the API, or waits for the guest and writes the report.
    Control,
}

/// Starts a named thread in `role`.
pub fn spawn<T: Send + 'static>(
    name: &str,
    _role: Role,
    body: impl FnOnce() -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    Builder::new().name(name.to_owned()).spawn(body)
}
