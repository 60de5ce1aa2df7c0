//! RAM that KVM gets only after the guest has started.
//!
//! With shadow paging, KVM takes about a millisecond a gigabyte to set up its tables for RAM. So a
//! guest starts on its first gigabyte while the rest is added, and cannot tell:
//!
//! - A load or store in the rest comes to us as if it were for a device. It waits, and then goes to
//!   the RAM.
//! - An instruction that KVM cannot emulate there, or fetch from there, waits and runs again.
//! - Page tables cannot lie there before a store has made them.
//! - Only the first vCPU runs meanwhile, since those emulated accesses are not atomic.

use std::sync::OnceLock;

use vm_memory::{Bytes, GuestAddress, GuestMemoryBackend, GuestMemoryMmap};

/// How much RAM a guest has from its first instruction, unless its kernel lies beyond.
pub(crate) const EARLY_BYTES: u64 = 1 << 30;

/// Guest RAM, of which KVM may lack a part for now.
pub(crate) struct LateRam {
    memory: GuestMemoryMmap,
    added: OnceLock<()>,
}

impl LateRam {
    /// RAM of which KVM does not have all yet.
    pub fn new(memory: GuestMemoryMmap) -> Self {
        let added = OnceLock::new();
        Self { memory, added }
    }

    /// Says that KVM has all of it, or never will because the VM has ended.
    pub fn release(&self) {
        self.added.get_or_init(|| ());
    }

    /// Whether [`LateRam::release`] is still to come.
    pub fn is_pending(&self) -> bool {
        self.added.get().is_none()
    }

    /// Waits for [`LateRam::release`].
    pub fn wait(&self) {
        self.added.wait();
    }

    /// Serves a load that KVM took for a device's, and tells whether it was from RAM.
    pub fn read(&self, address: u64, data: &mut [u8]) -> bool {
        self.reach(address)
            .is_some_and(|at| self.memory.read_slice(data, at).is_ok())
    }

    /// Serves a store that KVM took for a device's, if it was to RAM.
    pub fn write(&self, address: u64, data: &[u8]) {
        if let Some(address) = self.reach(address) {
            // KVM splits accesses at page boundaries, so this one ends in RAM too.
            let _ = self.memory.write_slice(data, address);
        }
    }

    fn reach(&self, address: u64) -> Option<GuestAddress> {
        let address = self.memory.check_address(GuestAddress(address))?;
        self.wait();
        Some(address)
    }
}
