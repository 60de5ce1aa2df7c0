//! The instruction by which a guest tells the plugin to start or to stop.
//!
//! It is `cmp dword ptr [rip - 10], CODE`, which compares its own first bytes with a constant. That
//! is harmless on any processor, and the read tells the plugin where guest RAM lies in the host.

/// The instruction's bytes before its constant.
const PREFIX: [u8; 6] = [0x81, 0x3d, 0xf6, 0xff, 0xff, 0xff];

/// What a guest can say; the value is the instruction's constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Mark {
    Start = u32::from_le_bytes(*b"tvm+"),
    Stop = u32::from_le_bytes(*b"tvm-"),
}

impl Mark {
    /// The mark that `instruction` is, if any.
    pub fn decode(instruction: &[u8]) -> Option<Self> {
        let code = instruction.strip_prefix(&PREFIX)?;
        let mut marks = [Self::Start, Self::Stop].into_iter();
        marks.find(|&mark| code == (mark as u32).to_le_bytes())
    }
}
