//! The host daemon: it starts one process per VM, and leases them tier capacity.

mod console;

pub use console::{CONSOLE_BYTES, ConsoleLog};
