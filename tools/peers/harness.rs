//! Runs the built-in guest on ordinary anonymous memory, which Linux is free to place, and scores
//! where it lands. `tools/peers/run` starts it in the lab.

use std::ops::ControlFlow;
use std::thread;
use std::time::Duration;
use std::{io, ptr};

use anyhow::{Context, bail, ensure};
use clap::Parser;
use kvm_bindings::{KVM_MAX_CPUID_ENTRIES, kvm_userspace_memory_region};
use kvm_ioctls::{Kvm, VcpuExit, VcpuFd};
use serde_json::json;
use tiering::units::parse_size;
use tiering::{FRAME_BYTES, Frame, Placement, Tier};
use vm_memory::{Bytes, GuestAddress, GuestMemoryBackend, GuestMemoryMmap};
use vmm::workload::{Workload, WorkloadSpec};

const EPOCH: Duration = Duration::from_millis(250);
const PAGE_BYTES: u64 = 4096;

#[derive(Parser)]
struct Args {
    #[arg(long)]
    workload: WorkloadSpec,
    #[arg(long, value_parser = parse_size)]
    memory: u64,
}

/// Guest RAM in transparent huge pages, as QEMU and Firecracker leave it.
struct Ram {
    memory: GuestMemoryMmap,
    base: u64,
    frames: usize,
}

impl Ram {
    fn new(bytes: u64) -> anyhow::Result<Self> {
        ensure!(bytes <= 3 << 30, "the harness has no RAM above the hole");
        let length = usize::try_from(bytes)?;
        let memory = GuestMemoryMmap::from_ranges(&[(GuestAddress(0), length)])?;
        let base = memory.get_host_address(GuestAddress(0))?;
        ensure!(
            (base as u64).is_multiple_of(FRAME_BYTES),
            "this needs Linux 6.7, which aligns it"
        );
        // SAFETY: the range is the mapping just made, and the advice leaves its content alone.
        let advised = unsafe { libc::madvise(base.cast(), length, libc::MADV_HUGEPAGE) };
        ensure!(advised == 0, io::Error::last_os_error());
        Ok(Self {
            memory,
            base: base as u64,
            frames: usize::try_from(bytes / FRAME_BYTES)?,
        })
    }

    fn peek(&self, gpa: u64, bytes: &mut [u8]) {
        let read = self.memory.read_slice(bytes, GuestAddress(gpa));
        read.expect("the guest's counts lie in its RAM");
    }

    /// Updates `placement` from the kernel's account, with as much room as is in use.
    ///
    /// Linux may split a frame between nodes. Each epoch asks about another of its pages, so such a
    /// frame counts as fast for the right share of the time.
    fn locate(&self, epoch: u64, placement: &mut Placement) -> io::Result<()> {
        let first = self.base + epoch * 197 * PAGE_BYTES % FRAME_BYTES;
        let pages: Vec<u64> = (0..)
            .map(|n| first + n * FRAME_BYTES)
            .take(self.frames)
            .collect();
        let mut nodes = vec![0; self.frames];
        // SAFETY: both arrays have `frames` entries. With no nodes given, the call only reports.
        let result = unsafe {
            let (pages, stay) = (pages.as_ptr(), ptr::null::<i32>());
            libc::syscall(
                libc::SYS_move_pages,
                0,
                self.frames,
                pages,
                stay,
                nodes.as_mut_ptr(),
                0,
            )
        };
        if result < 0 {
            return Err(io::Error::last_os_error());
        }
        // A page that is untouched or on its way has no node, and keeps its last one.
        for (index, &node) in nodes
            .iter()
            .enumerate()
            .filter(|&(_, &node): &(_, &i32)| node >= 0)
        {
            placement.place(Frame::at(index), Tier((node > 0).into()));
        }
        placement.set_capacity(Tier::FAST, placement.used(Tier::FAST));
        Ok(())
    }
}

fn run_vcpu(mut vcpu: VcpuFd, workload: &Workload) -> anyhow::Result<()> {
    loop {
        match vcpu.run() {
            Ok(VcpuExit::IoIn(port, data)) => workload.port_read(port, data),
            Ok(VcpuExit::IoOut(port, data)) => {
                if let ControlFlow::Break(()) = workload.port_write(port, data) {
                    return Ok(());
                }
            }
            Err(error) if error.errno() == libc::EINTR => {}
            other => bail!("the guest stopped: {other:?}"),
        }
    }
}

fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    let workload = Workload::new(&args.workload, args.memory, 1)?;
    let ram = Ram::new(args.memory)?;
    workload.load(&ram.memory)?;

    let kvm = Kvm::new().context("cannot open /dev/kvm")?;
    let vm = kvm.create_vm()?;
    let region = kvm_userspace_memory_region {
        memory_size: args.memory,
        userspace_addr: ram.base,
        ..Default::default()
    };
    // SAFETY: `ram` stays mapped until after the vCPU has stopped and `vm` is dropped.
    unsafe { vm.set_user_memory_region(region) }?;
    let vcpu = vm.create_vcpu(0)?;
    vcpu.set_cpuid2(&kvm.get_supported_cpuid(KVM_MAX_CPUID_ENTRIES)?)?;
    workload.prepare_vcpu(&vcpu, 0)?;

    let peek = |gpa, bytes: &mut [u8]| ram.peek(gpa, bytes);
    let mut placement = Placement::new(ram.frames, &[0, ram.frames]);
    let mut fast_frames = Vec::new();
    thread::scope(|scope| {
        let running = scope.spawn(|| run_vcpu(vcpu, &workload));
        for epoch in (0..).take_while(|_| !running.is_finished()) {
            thread::sleep(EPOCH);
            ram.locate(epoch, &mut placement)?;
            workload.score(&placement, &peek);
            fast_frames.extend(workload.latest().map(|_| placement.used(Tier::FAST)));
        }
        running.join().expect("the vCPU's thread does not panic")
    })?;

    let settled = &fast_frames[fast_frames.len() / 2..];
    let mean = settled.iter().sum::<usize>() as f64 / settled.len().max(1) as f64;
    let report = workload.conclude(&placement, &peek);
    println!("{}", json!({ "workload": report, "fast_frames": mean }));
    Ok(())
}
