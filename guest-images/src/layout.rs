//! Where the guest keeps what. Places are counted in 64-bit words from the start of RAM, without
//! the MMIO hole.
//!
//! The guest's own bookkeeping comes first, and takes one frame unless the guest is large. Every
//! further frame holds the workload's data.

use core::ops::Range;

/// The bytes in a word.
pub const WORD_BYTES: usize = 8;
/// The words in a cache line.
pub const LINE: usize = 8;
/// The words in a 4 KiB page.
pub const PAGE: usize = 512;
/// The words in a frame.
pub const FRAME: usize = 512 * PAGE;

/// The virtual address at which the guest sees all of RAM, the hole closed up.
pub const WINDOW: usize = 1 << 39;

/// The page tables of a trace: a page of pointers, and a directory for each gigabyte.
pub const TRACE_TABLES: Range<usize> = PAGE..6 * PAGE;

/// The vCPUs' [histograms](crate::latency), a page each.
const LATENCIES: usize = 16 * PAGE;

/// The most vCPUs that there are stacks for.
pub const MAX_VCPUS: usize = 32;
/// The size of one vCPU's stack. The stacks lie below the program.
const STACK: usize = 4 * PAGE;
/// The program, where `guest.ld` puts it.
pub const PROGRAM: usize = 0x10_0000 / WORD_BYTES;
/// The encoded [`Settings`](crate::Settings).
pub const SETTINGS: usize = 0x12_0000 / WORD_BYTES;
/// The first [`Fault`](crate::Fault) that any vCPU found, or zero.
pub const FAULT: usize = SETTINGS + 8 * LINE;
/// How many data frames have been filled.
pub(crate) const FILLED: usize = FAULT + LINE;
/// The barrier between filling, running and checking.
pub(crate) const PHASE_BARRIER: usize = FILLED + LINE;
/// The barrier between the rounds of a workload.
pub(crate) const ROUND_BARRIER: usize = PHASE_BARRIER + LINE;
/// Words for a workload's vCPUs to share.
pub(crate) const SHARED: usize = ROUND_BARRIER + LINE;
/// The table that Zipf draws are made from.
pub(crate) const ZIPF_TABLE: usize = SETTINGS + PAGE;
const PAGE_TABLES: usize = ZIPF_TABLE + 8 * PAGE;

/// The places that depend on the guest's size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    /// How many frames of RAM there are.
    pub frames: usize,
    /// How many vCPUs there are.
    pub vcpus: usize,
}

impl Layout {
    /// The word above the stack of `vcpu`.
    pub fn stack_top(vcpu: usize) -> usize {
        PROGRAM - vcpu * STACK
    }

    /// The [histogram](crate::latency) of `vcpu`.
    pub fn latencies(vcpu: usize) -> Range<usize> {
        LATENCIES + vcpu * PAGE..LATENCIES + (vcpu + 1) * PAGE
    }

    /// How many pages each level of the page tables takes, from the top.
    pub fn page_table_pages(self) -> [usize; 3] {
        let directories = self.frames.div_ceil(PAGE);
        [1, directories.div_ceil(PAGE), directories]
    }

    /// The page tables, top level first.
    pub fn page_tables(self) -> Range<usize> {
        PAGE_TABLES..PAGE_TABLES + self.page_table_pages().iter().sum::<usize>() * PAGE
    }

    /// The counts of `vcpu`: for each frame the cache lines read and the cache lines written, and
    /// then the operations done.
    pub fn counts(self, vcpu: usize) -> Range<usize> {
        let length = 2 * self.frames + 1;
        let start = self.page_tables().end + vcpu * length.next_multiple_of(LINE);
        start..start + length
    }

    /// The frames that hold the workload's data.
    pub fn data(self) -> Range<usize> {
        self.counts(self.vcpus).start.div_ceil(FRAME)..self.frames
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bookkeeping_takes_one_frame_in_common_guests() {
        for (frames, vcpus) in [(64, 1), (512, 32), (8192, 4)] {
            assert_eq!(Layout { frames, vcpus }.data(), 1..frames);
        }
    }
}
