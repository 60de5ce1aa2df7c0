/* The built-in guest's program lies between layout::PROGRAM and layout::SETTINGS. */
ENTRY(tiervm_guest_entry)

SECTIONS {
    . = 0x100000;
    .text : { *(.text .text.*) }
    .rodata : { *(.rodata .rodata.* .data .data.* .got .got.* .bss .bss.*) }
    ASSERT(. <= 0x120000, "the guest's program overlaps its settings")
    /DISCARD/ : { *(.eh_frame .eh_frame_hdr .gcc_except_table* .note.* .comment) }
}
