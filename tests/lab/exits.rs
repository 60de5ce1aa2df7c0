//! How Linux guests boot and end.
