//! The daemon on a shared devdax device.
