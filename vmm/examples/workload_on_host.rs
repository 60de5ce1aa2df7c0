//! Runs a built-in workload on the host, without a VM, and prints its operations a second.
//!
//! `cargo run --release -p tiervm-vmm --example workload_on_host -- zipf,duration=2s 1G`

use std::error::Error;
use std::sync::atomic::AtomicU64;
use std::{env, io, slice};

use tiering::FRAME_BYTES;
use tiering::units::parse_size;
use vmm::workload::Workload;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [spec, memory] = arguments.as_slice() else {
        return Err("usage: workload_on_host SPEC MEMORY".into());
    };
    let bytes = parse_size(memory)? / FRAME_BYTES * FRAME_BYTES;
    let workload = Workload::new(&spec.parse()?, bytes, 1)?;
    let report = workload.run_on_host(huge_zeros(usize::try_from(bytes)?)?);
    if let Some(failure) = report.failure {
        return Err(failure.into());
    }
    println!("{}", report.ops_per_second);
    Ok(())
}

/// Memory in huge pages, as the guest's is. It is never given back.
fn huge_zeros(bytes: usize) -> io::Result<&'static [AtomicU64]> {
    const HUGE: usize = 2 << 20;
    let protection = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: a new anonymous mapping replaces nothing.
    let base = unsafe { libc::mmap(std::ptr::null_mut(), bytes + HUGE, protection, flags, -1, 0) };
    if base == libc::MAP_FAILED {
        return Err(io::Error::last_os_error());
    }
    let start = base.map_addr(|address| address.next_multiple_of(HUGE));
    // SAFETY: the range lies in the mapping, and the advice does not change its contents.
    if unsafe { libc::madvise(start, bytes, libc::MADV_HUGEPAGE) } != 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the range is aligned, zeroed, mapped for good and known to nobody else.
    Ok(unsafe { slice::from_raw_parts(start.cast(), bytes / size_of::<AtomicU64>()) })
}
