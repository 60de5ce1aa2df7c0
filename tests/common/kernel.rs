//! Kernels of a few instructions, which boot at once on any KVM.

use std::path::{Path, PathBuf};

const LOAD_ADDRESS: u64 = 2 << 20;
/// The size of the ELF header and one program header.
const HEADERS: u64 = 64 + 56;

/// Prints `hi` on the serial console.
pub const GREET: &[u8] = &[
    0x66, 0xba, 0xf8, 0x03, // mov dx, 0x3f8
    0xb0, b'h', 0xee, // mov al, 'h'; out dx, al
    0xb0, b'i', 0xee, // mov al, 'i'; out dx, al
];
/// Waits for a key on the PS/2 keyboard.
pub const AWAIT_KEY: &[u8] = &[
    0xe4, 0x64, // in al, 0x64
    0xa8, 0x01, // test al, 1
    0x74, 0xfa, // jz back to the in
];
/// Asks for a reset.
pub const RESET: &[u8] = &[0xb0, 0xfe, 0xe6, 0x64]; // mov al, 0xfe; out 0x64, al
/// Halts for ever.
pub const HALT: &[u8] = &[0xf4, 0xeb, 0xfd]; // hlt; jmp back to it

/// Writes an ELF kernel that runs `steps` in order into `dir`, and returns its path.
pub fn write(dir: &Path, steps: &[&[u8]]) -> PathBuf {
    let path = dir.join("kernel.elf");
    std::fs::write(&path, elf(LOAD_ADDRESS, &steps.concat())).unwrap();
    path
}

/// An ELF file with one segment, which holds `code` at `address` and starts with its first byte.
pub fn elf(address: u64, code: &[u8]) -> Vec<u8> {
    let size = code.len() as u64;
    let mut file = b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0".to_vec();
    // An executable for x86-64, of version 1.
    file.extend([2u16, 62, 1, 0].map(u16::to_le_bytes).concat());
    // The entry, and where the program and section headers are.
    file.extend([address, 64, 0].map(u64::to_le_bytes).concat());
    // No flags, then the sizes and numbers of the headers.
    file.extend([0u16, 0, 64, 56, 1, 0, 0, 0].map(u16::to_le_bytes).concat());
    // One loadable segment that can be read and run.
    file.extend([1u32, 5].map(u32::to_le_bytes).concat());
    file.extend(
        [HEADERS, address, address, size, size, 1]
            .map(u64::to_le_bytes)
            .concat(),
    );
    file.extend(code);
    file
}
