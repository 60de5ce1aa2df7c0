//! Tells whether a frame was written since it was unmapped, without splitting its huge page.
//!
//! KVM's dirty log splits huge pages and misses the VMM's own writes, and write protection breaks
//! devdax. But once a shared mapping is *registered* for write protection, the kernel maps it
//! read-only at a read and writable at a write, whoever makes it. So a frame was written exactly if
//! asking for write access to it now causes no fault.

use std::io;
use std::mem::MaybeUninit;

use tiering::Frame;

use super::pagemap::Present;
use crate::memory::sys::insist;
use crate::memory::{FRAME_LEN, Mapping, PAGE_LEN, Ram, Userfault};

/// The write tracker.
#[derive(Debug)]
pub(super) struct Writes {
    /// Absent before Linux 6.7, where checksums stand in.
    userfault: Option<Userfault>,
    /// For frames that are not huge, or hosts without `userfault`: the CRC-32 when last seen.
    checksums: Vec<Option<u32>>,
}

impl Writes {
    pub(super) fn new() -> Self {
        let userfault = insist(Userfault::for_write_tracking).ok();
        Self {
            userfault,
            checksums: Vec::new(),
        }
    }

    /// Whether writes show in the page tables.
    pub(super) fn uses_page_tables(&self) -> bool {
        self.userfault.is_some()
    }

    /// Starts on a new mapping of `frame`.
    pub(super) fn watch(&self, range: &Mapping, frame: Frame) -> io::Result<()> {
        let watch = |userfault: &Userfault| insist(|| userfault.watch_writes(range, frame.index()));
        self.userfault.as_ref().map_or(Ok(()), watch)
    }

    /// hugetlb maps a frame writable even at a read, unless the frame is really protected.
    pub(super) fn protect_hugetlb(&self, range: &Mapping, frame: Frame) -> io::Result<()> {
        let protect = |userfault: &Userfault| insist(|| userfault.protect(range, frame.index()));
        self.userfault.as_ref().map_or(Ok(()), protect)
    }

    /// Whether the frame was written. It can be asked only once each time that it is unmapped.
    pub(super) fn was_written(&mut self, ram: &Ram, present: Present) -> io::Result<bool> {
        let index = present.frame.index();
        if present.huge && self.uses_page_tables() {
            let before = own_faults();
            ram.space()
                .range()
                .advise(index, PAGE_LEN, libc::MADV_POPULATE_WRITE)?;
            return Ok(own_faults() == before);
        }
        self.checksums.resize(ram.placement().frames(), None);
        let now = Some(checksum(&ram.view(present.frame)?));
        Ok(std::mem::replace(&mut self.checksums[index], now) != now)
    }
}

/// How many page faults this thread has taken.
fn own_faults() -> i64 {
    let mut usage = MaybeUninit::<libc::rusage>::zeroed();
    // SAFETY: the pointer is to room for the structure that the call fills.
    unsafe { libc::getrusage(libc::RUSAGE_THREAD, usage.as_mut_ptr()) };
    // SAFETY: the structure is all integers, so it is valid zeroed as well as filled.
    let usage = unsafe { usage.assume_init() };
    usage.ru_minflt + usage.ru_majflt
}

fn checksum(frame: &Mapping) -> u32 {
    let (mut hasher, mut page) = (crc32fast::Hasher::new(), [0; PAGE_LEN]);
    for offset in (0..FRAME_LEN).step_by(PAGE_LEN) {
        frame.read(offset, &mut page);
        hasher.update(&page);
    }
    hasher.finalize()
}
