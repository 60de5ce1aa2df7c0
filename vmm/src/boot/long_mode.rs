//! The segments and page tables that the 64-bit boot protocol promises.

use kvm_bindings::kvm_segment;
use vm_memory::{Bytes, GuestAddress, GuestMemoryError, GuestMemoryMmap};

use super::layout;

/// `__BOOT_CS`: flat, 64-bit, executable and readable.
pub const CODE: kvm_segment = kvm_segment {
    selector: 0x10,
    type_: 0xb,
    l: 1,
    db: 0,
    ..DATA
};

/// `__BOOT_DS`: flat and writable.
pub const DATA: kvm_segment = kvm_segment {
    base: 0,
    limit: u32::MAX,
    selector: 0x18,
    type_: 0x3,
    present: 1,
    dpl: 0,
    db: 1,
    s: 1,
    l: 0,
    g: 1,
    avl: 0,
    unusable: 0,
    padding: 0,
};

/// A busy task state segment, without which VT-x does not enter a guest.
///
/// As after a reset, it lies at 0 and is large enough for an I/O bitmap, whose zeros allow every
/// port. PVM ignores the I/O privilege level, so a guest's ring 3 depends on that bitmap there.
pub const TASK: kvm_segment = kvm_segment {
    selector: 0x20,
    limit: 0xffff,
    type_: 0xb,
    db: 0,
    s: 0,
    g: 0,
    ..DATA
};

/// The descriptors of [`CODE`], [`DATA`] and [`TASK`], each at its selector.
const GDT: [u64; 6] = [
    0,
    0,
    0x00af_9b00_0000_ffff,
    0x00cf_9300_0000_ffff,
    0x0000_8b00_0000_ffff,
    0,
];

/// The offset of the descriptor table's last byte.
pub const GDT_LIMIT: u16 = 6 * 8 - 1;

const PAGE: u64 = 0x1000;
const PRESENT_WRITABLE: u64 = 0x3;
const HUGE: u64 = 0x80;

/// Writes the descriptor table, and page tables that map the first 4 GiB to themselves.
pub(super) fn write(memory: &GuestMemoryMmap) -> Result<(), GuestMemoryError> {
    let (top, pointers) = (layout::PAGE_TABLES, layout::PAGE_TABLES + PAGE);
    let directories = pointers + PAGE;
    write_table(memory, layout::GDT, GDT)?;
    write_table(memory, top, [pointers | PRESENT_WRITABLE])?;
    let each_gib = (0..4).map(|gib| (directories + gib * PAGE) | PRESENT_WRITABLE);
    write_table(memory, pointers, each_gib)?;
    let each_page = (0..4 * 512).map(|page| page << 21 | HUGE | PRESENT_WRITABLE);
    write_table(memory, directories, each_page)
}

fn write_table(
    memory: &GuestMemoryMmap,
    address: u64,
    entries: impl IntoIterator<Item = u64>,
) -> Result<(), GuestMemoryError> {
    let bytes: Vec<u8> = entries.into_iter().flat_map(u64::to_le_bytes).collect();
    memory.write_slice(&bytes, GuestAddress(address))
}
