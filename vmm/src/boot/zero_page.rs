//! The boot parameters that a kernel finds through `rsi`.

use std::ops::Range;

use linux_loader::bootparam::{boot_e820_entry, boot_params, setup_header};

use super::layout;
use crate::ram_layout::{HOLE_END, HOLE_START};

const E820_RAM: u32 = 1;
const E820_RESERVED: u32 = 2;
const UNREGISTERED_LOADER: u8 = 0xff;

/// The header that stands in for the one that an ELF file lacks; the values are those of Linux.
pub(super) fn elf_setup() -> setup_header {
    setup_header {
        boot_flag: 0xaa55,
        header: u32::from_le_bytes(*b"HdrS"),
        version: 0x020c,
        loadflags: 1,
        initrd_addr_max: 0x7fff_ffff,
        kernel_alignment: 0x20_0000,
        cmdline_size: 2047,
        ..Default::default()
    }
}

/// The parameters for a kernel with `setup`, and an initrd at `initrd`, which lies below the hole.
#[expect(
    clippy::cast_possible_truncation,
    reason = "the addresses are below 3 GiB"
)]
pub(super) fn build(setup: setup_header, memory_bytes: u64, initrd: Range<u64>) -> boot_params {
    let mut params = boot_params {
        hdr: setup_header {
            type_of_loader: UNREGISTERED_LOADER,
            cmd_line_ptr: layout::CMDLINE.start as u32,
            ramdisk_image: initrd.start as u32,
            ramdisk_size: (initrd.end - initrd.start) as u32,
            setup_data: 0,
            ..setup
        },
        acpi_rsdp_addr: layout::ACPI.start,
        ..Default::default()
    };
    let above_hole = memory_bytes.saturating_sub(HOLE_START);
    let map = [
        (0..layout::FIRMWARE.start, E820_RAM),
        (layout::FIRMWARE, E820_RESERVED),
        (layout::FIRMWARE.end..memory_bytes - above_hole, E820_RAM),
        (HOLE_END..HOLE_END + above_hole, E820_RAM),
    ];
    for (range, kind) in map.into_iter().filter(|(range, _)| !range.is_empty()) {
        params.e820_table[usize::from(params.e820_entries)] = boot_e820_entry {
            addr: range.start,
            size: range.end - range.start,
            r#type: kind,
        };
        params.e820_entries += 1;
    }
    params
}
