//! What a VM runs: a user's kernel, or the built-in guest.

use std::sync::Arc;

use kvm_ioctls::VcpuFd;
use tiering::FRAME_BYTES;
use vm_memory::GuestMemoryMmap;

use super::StartError;
use crate::boot::Boot;
use crate::config::{Guest, VmConfig, check_memory_for, check_memory_size};
use crate::devices::console::Listener;
use crate::devices::power::Power;
use crate::epoch::TieringError;
use crate::kvm::cannot;
use crate::late_ram::EARLY_BYTES;
use crate::workload::Workload;
use crate::{memory, vcpu};

/// A guest that has been checked against its machine.
pub(crate) enum Payload {
    Kernel(Box<Boot>),
    Workload(Arc<Workload>),
}

impl Payload {
    /// Checks all of `config` that needs nothing from the host but the kernel and the initrd.
    pub fn prepare(config: &VmConfig) -> Result<Self, StartError> {
        config.check_machine()?;
        let bytes = config.memory_bytes;
        let payload = match &config.guest {
            Guest::Kernel {
                path,
                initrd,
                cmdline,
            } => {
                let boot = Boot::open(path, initrd.as_deref(), cmdline.as_deref(), &config.drives)?;
                check_memory_for(bytes, boot.least_memory())?;
                Self::Kernel(Box::new(boot))
            }
            Guest::Workload(spec) => {
                let vcpus = u8::try_from(config.vcpus).unwrap_or(u8::MAX);
                // A size that is too small must get the workload's nearest, not that of any guest.
                spec.check(bytes, vcpus)?;
                check_memory_size(bytes)?;
                Self::Workload(Arc::new(Workload::new(spec, bytes, vcpus)?))
            }
        };
        memory::check(bytes, &config.tiering).map_err(TieringError::from)?;
        Ok(payload)
    }

    /// The built-in guest, if that is what runs.
    pub fn workload(&self) -> Option<&Arc<Workload>> {
        match self {
            Self::Kernel(_) => None,
            Self::Workload(workload) => Some(workload),
        }
    }

    /// The end of the RAM that the guest needs for its first instruction.
    pub fn early_ram_end(&self) -> u64 {
        match self {
            Self::Kernel(boot) => boot.end().next_multiple_of(FRAME_BYTES).max(EARLY_BYTES),
            Self::Workload(_) => EARLY_BYTES,
        }
    }

    /// What the guest does with input on its console.
    pub fn listener(&self) -> Listener {
        match self {
            Self::Kernel(boot) if boot.is_linux() => Listener::Linux,
            Self::Kernel(_) => Listener::Anybody,
            Self::Workload(_) => Listener::Nobody,
        }
    }

    /// The registers by which the guest ends itself.
    pub fn power(&self, memory: &GuestMemoryMmap) -> Power {
        let marks_panics = matches!(self, Self::Kernel(boot) if boot.marks_panics());
        Power {
            marks_panics_in: marks_panics.then(|| memory.clone()),
        }
    }

    /// Copies the guest into `memory`.
    pub fn load(
        &self,
        memory: &GuestMemoryMmap,
        vcpus: u32,
        virtio_devices: usize,
    ) -> Result<(), StartError> {
        match self {
            Self::Kernel(boot) => Ok(boot.load(memory, vcpus, virtio_devices)?),
            Self::Workload(workload) => Ok(workload.load(memory)?),
        }
    }

    /// Sets vCPU `index` up. A kernel starts on the first vCPU, and a workload on all.
    pub fn prepare_vcpu(&self, fd: &VcpuFd, index: u8) -> Result<(), StartError> {
        match self {
            Self::Kernel(boot) if index == 0 => {
                vcpu::enter_at(fd, boot.entry()).map_err(cannot("set a vCPU's registers"))?;
            }
            Self::Kernel(_) => {}
            Self::Workload(workload) => {
                workload.prepare_vcpu(fd, index)?;
                vcpu::make_runnable(fd)?;
            }
        }
        Ok(())
    }
}
