//! The I/O ports through which the guest talks to the VMM. Every access is 32 bits wide.

/// Reading gives the milliseconds since the fill, modulo [`STOP`], or [`STOP`] itself.
pub const CLOCK: u16 = 0x700;
/// Writing gives up the CPU for a moment, which ring 3 cannot do with `hlt`.
pub const NAP: u16 = 0x704;
/// Writing announces an [`Event`](crate::Event).
pub const EVENT: u16 = 0x708;
/// Reading gives how often the VM has been paused.
pub const PAUSES: u16 = 0x70c;

/// What [`CLOCK`] reads once the guest should check its data and end.
pub const STOP: u32 = 1 << 31;
