//! The built-in workload guest.
