//! Puts the built-in guest into RAM, and its vCPUs at its entry.
//!
//! The guest needs nothing that ring 0 gives, and some kinds of KVM only emulate ring 0. So every
//! vCPU starts in ring 3, with paging on.

use std::io::Cursor;
use std::ops::Range;

use guest_images::Settings;
use guest_images::layout::{self, Layout, PAGE, WINDOW, WORD_BYTES};
use guest_images::trace::{self, Trace};
use kvm_bindings::{kvm_regs, kvm_segment};
use kvm_ioctls::VcpuFd;
use linux_loader::loader::{Elf, KernelLoader};
use tiering::{FRAME_BYTES, Frame};
use vm_memory::{Bytes, GuestAddress, GuestMemoryMmap};

use super::WorkloadError;
use crate::ram_layout::{gpa_at, gpa_of};

/// Present, writable, open to ring 3 and already accessed.
const TABLE_FLAGS: u64 = 0x27;
/// As a table, but huge and already dirty: the processor then never writes to the page tables.
const FRAME_FLAGS: u64 = TABLE_FLAGS | 0xc0;
const WRITABLE: u64 = 0x2;

/// Protected mode, a native FPU, write protection and paging.
const CR0: u64 = 0x8001_0033;
/// Physical address extension, and SSE with its exceptions.
const CR4: u64 = 0x620;
/// Long mode, enabled and active.
const EFER: u64 = 0x500;
/// Interrupts are off, and ring 3 may use ports.
const RFLAGS: u64 = 0x3002;

/// The guest physical address of the word `at`.
pub fn gpa_of_word(at: usize) -> u64 {
    gpa_at((at * WORD_BYTES) as u64)
}

/// Loads the program, its settings and its page tables, and gives the entry point. `trace` is where
/// the trace lies, and is empty if there is none.
pub fn load(
    memory: &GuestMemoryMmap,
    settings: &Settings,
    trace: Range<u64>,
) -> Result<u64, WorkloadError> {
    let loaded = Elf::load(memory, None, &mut Cursor::new(guest_images::ELF), None)?;
    let tables = settings.layout.page_tables().start;
    for (at, words) in [
        (layout::SETTINGS, guest_images::setup(settings)),
        (tables, page_tables(settings.layout)),
        (layout::TRACE_TABLES.start, trace_tables(trace)),
    ] {
        let bytes: Vec<u8> = words.into_iter().flat_map(u64::to_le_bytes).collect();
        memory.write_slice(&bytes, GuestAddress(gpa_of_word(at)))?;
    }
    Ok(loaded.kernel_load.0)
}

/// Maps RAM without its hole at [`WINDOW`], and again at 0 for the program and the stacks.
fn page_tables(layout: Layout) -> Vec<u64> {
    let [_, pointers, directories] = layout.page_table_pages();
    let table = |page| gpa_of_word(layout.page_tables().start + page * PAGE) | TABLE_FLAGS;
    const { assert!(WINDOW == 1 << 39, "the window starts at the second entry") };

    let mut words = vec![table(1)];
    words.extend((1..=pointers).map(table));
    words.resize(PAGE, 0);
    words[trace::WINDOW / WINDOW] = gpa_of_word(layout::TRACE_TABLES.start) | TABLE_FLAGS;
    words.extend((0..directories).map(|page| table(1 + pointers + page)));
    words.resize((1 + pointers) * PAGE, 0);
    words.extend((0..layout.frames).map(|frame| gpa_of(Frame::at(frame)) | FRAME_FLAGS));
    words
}

/// Maps the frames at `addresses` read-only, from [`trace::WINDOW`] on.
fn trace_tables(addresses: Range<u64>) -> Vec<u64> {
    let directories = layout::TRACE_TABLES.step_by(PAGE).skip(1);
    let mut words: Vec<_> = directories
        .map(|at| gpa_of_word(at) | TABLE_FLAGS)
        .collect();
    words.resize(PAGE, 0);
    let frames = addresses.start / FRAME_BYTES..addresses.end / FRAME_BYTES;
    words.extend(frames.map(|frame| (frame * FRAME_BYTES) | (FRAME_FLAGS & !WRITABLE)));
    words
}

/// Sets the registers of vCPU number `index`.
pub fn prepare_vcpu(
    vcpu: &VcpuFd,
    index: u8,
    layout: Layout,
    trace: Trace,
    entry: u64,
) -> Result<(), kvm_ioctls::Error> {
    // The selectors are Linux's for user space, which lets PVM run the guest natively.
    let data = kvm_segment {
        selector: 0x2b,
        type_: 0x3,
        limit: u32::MAX,
        present: 1,
        dpl: 3,
        s: 1,
        g: 1,
        db: 1,
        ..kvm_segment::default()
    };
    let mut sregs = vcpu.get_sregs()?;
    sregs.cs = kvm_segment {
        selector: 0x33,
        type_: 0xb,
        l: 1,
        db: 0,
        ..data
    };
    [sregs.ss, sregs.ds, sregs.es, sregs.fs, sregs.gs] = [data; 5];
    sregs.idt.limit = 0;
    (sregs.cr0, sregs.cr4, sregs.efer) = (CR0, CR4, EFER);
    sregs.cr3 = gpa_of_word(layout.page_tables().start);
    vcpu.set_sregs(&sregs)?;
    vcpu.set_regs(&kvm_regs {
        rip: entry,
        // A function expects its return address on an aligned stack.
        rsp: gpa_of_word(Layout::stack_top(index.into()) - 1),
        rdi: index.into(),
        rsi: layout.frames as u64,
        rdx: trace.references.len() as u64,
        rcx: trace.page_bytes as u64,
        rflags: RFLAGS,
        ..kvm_regs::default()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tables_of_the_longest_trace_fit_their_place() {
        let bytes = trace::MAX_REFERENCES * size_of::<trace::Reference>();
        assert_eq!(
            trace_tables(0..bytes as u64).len(),
            layout::TRACE_TABLES.len()
        );
    }

    #[test]
    fn window_shows_every_frame_and_closes_the_hole() {
        let layout = Layout {
            frames: 300_000,
            vcpus: 1,
        };
        let (words, root) = (page_tables(layout), gpa_of_word(layout.page_tables().start));
        let walk = |address: u64| {
            [39, 30, 21].into_iter().fold(root, |table, shift| {
                let at = (table - root) / 8 + (address >> shift) % 512;
                words[usize::try_from(at).unwrap()] & !0xfff
            })
        };
        assert_eq!(walk(0), 0);
        for (frame, gpa) in [
            (1535, (3 << 30) - FRAME_BYTES),
            (1536, 4 << 30),
            (512 * 512, 513 << 30),
        ] {
            assert_eq!(walk(WINDOW as u64 + frame * FRAME_BYTES), gpa);
        }
    }
}
