//! The registers with which a vCPU starts.

use kvm_bindings::{Msrs, kvm_dtable, kvm_msr_entry, kvm_regs};
use kvm_ioctls::VcpuFd;
use vmm_sys_util::errno;

use crate::boot::{layout, long_mode};

/// Protection, paging, and a floating-point unit that reports its errors natively.
const CR0: u64 = 1 | 1 << 1 | 1 << 4 | 1 << 5 | 1 << 31;
/// Physical address extension, and SSE, which compilers take for granted on x86-64.
const CR4: u64 = 1 << 5 | 1 << 9 | 1 << 10;
/// Long mode, enabled and active.
const EFER: u64 = 1 << 8 | 1 << 10;
/// Interrupts off; bit 1 is always set.
const RFLAGS: u64 = 1 << 1;

/// What firmware would have set: fast string operations, and write-back caching of all memory.
const MSRS: [(u32, u64); 2] = [(0x1a0, 1), (0x2ff, 1 << 11 | 6)];

/// Sets the model-specific registers, which every vCPU needs.
pub(super) fn set_msrs(vcpu: &VcpuFd) -> errno::Result<()> {
    let entries = MSRS.map(|(index, data)| kvm_msr_entry {
        index,
        data,
        ..Default::default()
    });
    let msrs = Msrs::from_entries(&entries).map_err(|_| errno::Error::new(libc::E2BIG))?;
    if vcpu.set_msrs(&msrs)? == entries.len() {
        Ok(())
    } else {
        Err(errno::Error::new(libc::ENOTSUP))
    }
}

/// Makes a vCPU begin at `entry` as the 64-bit Linux boot protocol says.
pub(crate) fn enter_at(vcpu: &VcpuFd, entry: u64) -> errno::Result<()> {
    let mut sregs = vcpu.get_sregs()?;
    let data = long_mode::DATA;
    (sregs.ds, sregs.es, sregs.fs, sregs.gs, sregs.ss) = (data, data, data, data, data);
    (sregs.cs, sregs.tr) = (long_mode::CODE, long_mode::TASK);
    sregs.gdt = kvm_dtable {
        base: layout::GDT,
        limit: long_mode::GDT_LIMIT,
        ..Default::default()
    };
    sregs.idt = kvm_dtable::default();
    (sregs.cr0, sregs.cr3, sregs.cr4, sregs.efer) = (CR0, layout::PAGE_TABLES, CR4, EFER);
    vcpu.set_sregs(&sregs)?;
    vcpu.set_regs(&kvm_regs {
        rip: entry,
        rsp: layout::STACK_TOP,
        rsi: layout::ZERO_PAGE,
        rflags: RFLAGS,
        ..Default::default()
    })
}
