//! The part of QEMU's plugin interface that is used here, made safe.
//!
//! Only QEMU can make a [`Plugin`], a [`Block`] or a [`MemoryInfo`], by passing it to a callback.
//! A callback's last argument is a pointer in C, and carries a number here.

use std::ffi::{c_int, c_uint, c_void};
use std::marker::PhantomData;
use std::slice;

/// `QEMU_PLUGIN_CB_NO_REGS`: the callback leaves the guest's registers alone.
const NO_REGISTERS: c_int = 0;
/// `QEMU_PLUGIN_MEM_RW`.
const READS_AND_WRITES: c_int = 3;

/// Hears of a block of guest code that is being translated.
pub type OnTranslate = extern "C" fn(Plugin, &Block);
/// Runs on a vCPU's thread, before a block or an instruction does.
pub type OnExecute = extern "C" fn(vcpu: c_uint, data: u64);
/// Runs on a vCPU's thread, after an access to a virtual address.
pub type OnAccess = extern "C" fn(vcpu: c_uint, MemoryInfo, address: u64, data: u64);

/// The plugin's identity.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Plugin(u64);

/// A run of instructions with no branch into it.
#[repr(C)]
pub struct Block([u8; 0], PhantomData<*mut c_void>);

/// One instruction of a [`Block`].
#[repr(C)]
pub struct Instruction([u8; 0], PhantomData<*mut c_void>);

/// Describes the access that a callback is told of.
#[repr(transparent)]
pub struct MemoryInfo(u32, PhantomData<*mut c_void>);

#[repr(C)]
struct HardwareAddress([u8; 0]);

// SAFETY: these match qemu-plugin.h. Those marked safe need only the handles that their types prove.
unsafe extern "C" {
    safe fn qemu_plugin_reset(plugin: Plugin, then: extern "C" fn(Plugin));
    safe fn qemu_plugin_register_vcpu_tb_trans_cb(plugin: Plugin, callback: OnTranslate);
    safe fn qemu_plugin_register_vcpu_tb_exec_cb(at: &Block, run: OnExecute, _: c_int, data: u64);
    safe fn qemu_plugin_register_vcpu_insn_exec_cb(
        at: &Instruction,
        run: OnExecute,
        registers: c_int,
        data: u64,
    );
    safe fn qemu_plugin_register_vcpu_mem_cb(
        at: &Instruction,
        run: OnAccess,
        registers: c_int,
        kinds: c_int,
        data: u64,
    );
    safe fn qemu_plugin_tb_n_insns(block: &Block) -> usize;
    safe fn qemu_plugin_tb_get_insn(block: &Block, index: usize) -> Option<&Instruction>;
    safe fn qemu_plugin_insn_data(instruction: &Instruction) -> *const u8;
    safe fn qemu_plugin_insn_size(instruction: &Instruction) -> usize;
    safe fn qemu_plugin_insn_vaddr(instruction: &Instruction) -> u64;
    safe fn qemu_plugin_insn_haddr(instruction: &Instruction) -> u64;
    safe fn qemu_plugin_mem_is_store(info: u32) -> bool;
    fn qemu_plugin_get_hwaddr(info: u32, address: u64) -> Option<&'static HardwareAddress>;
    safe fn qemu_plugin_hwaddr_is_io(address: &HardwareAddress) -> bool;
    safe fn qemu_plugin_hwaddr_phys_addr(address: &HardwareAddress) -> u64;
}

impl Plugin {
    pub fn on_translate(self, callback: OnTranslate) {
        qemu_plugin_register_vcpu_tb_trans_cb(self, callback);
    }

    /// Drops all translations and callbacks once the present block ends, and calls `then`.
    pub fn reset(self, then: extern "C" fn(Plugin)) {
        qemu_plugin_reset(self, then);
    }
}

impl Block {
    pub fn length(&self) -> u64 {
        qemu_plugin_tb_n_insns(self) as u64
    }

    pub fn instructions(&self) -> impl Iterator<Item = &Instruction> {
        (0..).map_while(|index| qemu_plugin_tb_get_insn(self, index))
    }

    pub fn on_execute(&self, callback: OnExecute, data: u64) {
        qemu_plugin_register_vcpu_tb_exec_cb(self, callback, NO_REGISTERS, data);
    }
}

impl Instruction {
    pub fn bytes(&self) -> &[u8] {
        match qemu_plugin_insn_size(self) {
            0 => &[],
            // SAFETY: QEMU keeps that many bytes there until the translation callback returns.
            size => unsafe { slice::from_raw_parts(qemu_plugin_insn_data(self), size) },
        }
    }

    pub fn virtual_address(&self) -> u64 {
        qemu_plugin_insn_vaddr(self)
    }

    /// Where the instruction lies in QEMU's own address space.
    pub fn host_address(&self) -> u64 {
        qemu_plugin_insn_haddr(self)
    }

    pub fn on_execute(&self, callback: OnExecute, data: u64) {
        qemu_plugin_register_vcpu_insn_exec_cb(self, callback, NO_REGISTERS, data);
    }

    pub fn on_access(&self, callback: OnAccess, data: u64) {
        qemu_plugin_register_vcpu_mem_cb(self, callback, NO_REGISTERS, READS_AND_WRITES, data);
    }
}

impl MemoryInfo {
    pub fn is_write(&self) -> bool {
        qemu_plugin_mem_is_store(self.0)
    }

    /// Where the access went, unless to a device. QEMU counts through its blocks of RAM in the
    /// order of their making, so the first one has no hole.
    pub fn physical_address(&self, address: u64) -> Option<u64> {
        // SAFETY: `self` exists only during the callback, and the result is used only here.
        let found = unsafe { qemu_plugin_get_hwaddr(self.0, address) }?;
        (!qemu_plugin_hwaddr_is_io(found)).then(|| qemu_plugin_hwaddr_phys_addr(found))
    }
}
