//! One vCPU's view of RAM, which counts its accesses to each frame.

use core::ops::Range;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use crate::layout::{FRAME, Layout};
use crate::{Fault, FaultKind};

/// A word's value as a count or a place. The guest is 64-bit, so nothing is lost.
#[inline]
#[expect(clippy::cast_possible_truncation)]
pub fn index(word: u64) -> usize {
    word as usize
}

/// The high and the low half of a word.
#[inline]
pub fn halves(word: u64) -> (usize, usize) {
    (index(word >> 32), index(word & 0xffff_ffff))
}

/// One vCPU's view of RAM.
#[derive(Clone, Copy)]
pub struct Memory<'a> {
    pub ram: &'a [AtomicU64],
    pub layout: Layout,
    pub vcpu: usize,
    counts: &'a [AtomicU64],
}

impl<'a> Memory<'a> {
    pub fn new(ram: &'a [AtomicU64], layout: Layout, vcpu: usize) -> Self {
        Self {
            ram,
            layout,
            vcpu,
            counts: &ram[layout.counts(vcpu)],
        }
    }

    #[inline]
    pub fn get(&self, at: usize) -> u64 {
        self.ram[at].load(Relaxed)
    }

    #[inline]
    pub fn set(&self, at: usize, value: u64) {
        self.ram[at].store(value, Relaxed);
    }

    /// Makes the first touch of data frame number `frame` a write. After a read, a host that backs
    /// RAM with anonymous memory maps its page of zeros, and then splits it into small pages.
    pub fn touch(&self, frame: usize) -> Result<(), Fault> {
        let at = (self.layout.data().start + frame) * FRAME;
        FaultKind::NotZero.unless(self.ram[at].swap(0, Relaxed) == 0, at)
    }

    /// Writes a word for the first time. Nothing of an earlier guest may show there.
    #[inline]
    pub fn fill(&self, at: usize, value: u64) -> Result<(), Fault> {
        FaultKind::NotZero.unless(self.get(at) == 0, at)?;
        self.set(at, value);
        Ok(())
    }

    /// Counts `lines` cache lines as read from the frame of `at`.
    #[inline]
    pub fn count_reads(&self, at: usize, lines: usize) {
        self.add(at / FRAME * 2, lines);
    }

    /// Counts `lines` cache lines as written to the frame of `at`.
    #[inline]
    pub fn count_writes(&self, at: usize, lines: usize) {
        self.add(at / FRAME * 2 + 1, lines);
    }

    pub fn count_ops(&self, ops: usize) {
        self.add(self.counts.len() - 1, ops);
    }

    /// How many cache lines `vcpu` has written to `frame`.
    pub fn writes(&self, vcpu: usize, frame: usize) -> u64 {
        self.get(self.layout.counts(vcpu).start + frame * 2 + 1)
    }

    /// This vCPU's part of `all`.
    pub fn share_of(&self, all: Range<usize>) -> Range<usize> {
        let edge = |vcpu| all.start + all.len() * vcpu / self.layout.vcpus;
        edge(self.vcpu)..edge(self.vcpu + 1)
    }

    /// Only this vCPU writes its counts, so they need no locked instruction.
    #[inline]
    fn add(&self, counter: usize, amount: usize) {
        let count = &self.counts[counter];
        count.store(count.load(Relaxed) + amount as u64, Relaxed);
    }
}
