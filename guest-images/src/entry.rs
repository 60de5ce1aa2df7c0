//! Where the guest starts: all that it knows of being in a virtual machine.
//!
//! The VMM starts every vCPU here in ring 3, with paging on, a stack and the right to use ports.
//! There is no interrupt table, so an exception ends the guest with a triple fault.

use core::arch::asm;
use core::sync::atomic::AtomicU64;
use core::{ptr, slice};

use crate::layout::{FRAME, WINDOW};
use crate::trace::{self, Trace};
use crate::{Event, Host, ports};

/// The VMM, behind its ports.
#[derive(Default)]
struct Vmm {
    millis: u64,
}

impl Host for Vmm {
    fn millis(&mut self) -> Option<u64> {
        let clock = read_port(ports::CLOCK);
        if clock == ports::STOP {
            return None;
        }
        self.millis += u64::from(clock).wrapping_sub(self.millis) % u64::from(ports::STOP);
        Some(self.millis)
    }

    fn nap(&mut self) {
        write_port(ports::NAP, 0);
    }

    fn announce(&mut self, event: Event) {
        write_port(ports::EVENT, event as u32);
    }

    fn pauses(&mut self) -> u32 {
        read_port(ports::PAUSES)
    }
}

fn read_port(port: u16) -> u32 {
    let value;
    // SAFETY: the VMM serves the guest's ports, and reading them changes no memory.
    unsafe { asm!("in eax, dx", in("dx") port, out("eax") value, options(nostack)) };
    value
}

fn write_port(port: u16, value: u32) {
    // SAFETY: the VMM serves the guest's ports, and writing them changes no memory.
    unsafe { asm!("out dx, eax", in("dx") port, in("eax") value, options(nostack)) };
}

/// # Safety
/// `frames` frames of RAM must be mapped at [`WINDOW`], and `references` references at
/// [`trace::WINDOW`].
#[cfg_attr(guest, unsafe(no_mangle))]
unsafe extern "C" fn tiervm_guest_entry(
    vcpu: usize,
    frames: usize,
    references: usize,
    page_bytes: usize,
) -> ! {
    let start = ptr::with_exposed_provenance::<AtomicU64>(WINDOW);
    // SAFETY: the caller maps this range for good. The program and the stacks show in it too, but
    // the layout keeps every access away from them.
    let ram = unsafe { slice::from_raw_parts(start, frames * FRAME) };
    let start = ptr::with_exposed_provenance(trace::WINDOW);
    let trace = Trace {
        // SAFETY: the caller maps this range for good, and nothing writes it.
        references: unsafe { slice::from_raw_parts(start, references) },
        page_bytes,
    };
    let mut vmm = Vmm::default();
    crate::run_with_trace(ram, trace, vcpu, &mut vmm);
    loop {
        vmm.nap();
    }
}

#[cfg_attr(guest, panic_handler)]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {
        Vmm::default().announce(Event::Failed);
    }
}

// The compiler counts on a C library for these two.
#[cfg(guest)]
core::arch::global_asm!(
    ".globl memcpy, memset",
    "memcpy: mov rax, rdi; mov rcx, rdx; rep movsb; ret",
    "memset: mov r8, rdi; mov eax, esi; mov rcx, rdx; rep stosb; mov rax, r8; ret",
);
