//! The registers by which a guest ends itself.

use std::ops::ControlFlow;

use vm_memory::{Bytes, GuestAddress, GuestMemoryMmap};

use crate::Exit;
use crate::boot::layout;

/// The sleep type that the ACPI tables give for S5, soft off.
pub const SLEEP_TYPE_OFF: u8 = 5;
/// The bit that resets the machine in the reset control register.
pub const RESET_VALUE: u8 = 1 << 2;

const SLEEP_ENABLE: u8 = 1 << 5;
const SLEEP_MASK: u8 = SLEEP_ENABLE | 0b111 << 2;
const POWER_OFF: u8 = SLEEP_ENABLE | SLEEP_TYPE_OFF << 2;
const PULSE_RESET_LINE: u8 = 0xfe;
const PVPANIC_PANICKED: u8 = 1;
const WARM_REBOOT: u16 = 0x1234;

/// Power-off, reset and pvpanic.
pub(crate) struct Power {
    /// The RAM of a guest that asks for a warm reset after a panic, and only then.
    pub marks_panics_in: Option<GuestMemoryMmap>,
}

impl Power {
    /// Reads `port`, if it is one of these registers.
    pub fn read(port: u16) -> Option<u8> {
        match port {
            layout::PVPANIC => Some(PVPANIC_PANICKED),
            layout::SLEEP_CONTROL | layout::SLEEP_STATUS | layout::RESET_CONTROL => Some(0),
            _ => None,
        }
    }

    /// Breaks if writing `value` to `port` ends the VM.
    pub fn write(&self, port: u16, value: u8) -> ControlFlow<Exit> {
        ControlFlow::Break(match port {
            layout::SLEEP_CONTROL if value & SLEEP_MASK == POWER_OFF => Exit::PowerOff,
            layout::RESET_CONTROL if value & RESET_VALUE != 0 => self.reset(),
            layout::I8042_COMMAND if value == PULSE_RESET_LINE => self.reset(),
            layout::PVPANIC if value & PVPANIC_PANICKED != 0 => Exit::Panic,
            _ => return ControlFlow::Continue(()),
        })
    }

    fn reset(&self) -> Exit {
        let flag = |ram: &GuestMemoryMmap| ram.read_obj(GuestAddress(layout::REBOOT_FLAG)).ok();
        match self.marks_panics_in.as_ref().and_then(flag) {
            Some(WARM_REBOOT) => Exit::Panic,
            _ => Exit::Reset,
        }
    }
}
