//! How long a vCPU's steps of work take, as a histogram in ticks of the time-stamp counter.

use core::arch::x86_64::_rdtsc;
use core::ops::Range;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use crate::memory::index;

/// Each doubling of time is cut into 2 to the power of this many buckets.
const PRECISION: u32 = 4;
/// The buckets of a histogram. The last one also takes every longer step.
pub const BUCKETS: usize = 31 << PRECISION;
/// The word after the buckets, which holds the ticks of the longest step.
pub const LONGEST: usize = BUCKETS;

/// The time-stamp counter.
pub fn ticks() -> u64 {
    // SAFETY: every x86-64 processor has this instruction, and it touches no memory.
    unsafe { _rdtsc() }
}

fn bucket_of(ticks: u64) -> usize {
    let shift = (ticks | 1 << PRECISION).ilog2() - PRECISION;
    index((u64::from(shift) << PRECISION) + (ticks >> shift)).min(BUCKETS - 1)
}

/// The ticks that the steps in `bucket` took.
pub fn range_of(bucket: usize) -> Range<u64> {
    let shift = (bucket >> PRECISION).saturating_sub(1);
    let first = (bucket - (shift << PRECISION)) as u64;
    first << shift..(first + 1) << shift
}

/// Adds a step that took `ticks` to `histogram`, which only this vCPU writes.
#[inline]
pub(crate) fn record(histogram: &[AtomicU64], ticks: u64) {
    let (count, longest) = (&histogram[bucket_of(ticks)], &histogram[LONGEST]);
    count.store(count.load(Relaxed) + 1, Relaxed);
    longest.store(longest.load(Relaxed).max(ticks), Relaxed);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_cover_all_times_without_gap_or_overlap() {
        let mut next = 0;
        for bucket in 0..BUCKETS {
            let range = range_of(bucket);
            assert_eq!(range.start, next);
            assert_eq!([range.start, range.end - 1].map(bucket_of), [bucket; 2]);
            next = range.end;
        }
        assert_eq!(bucket_of(u64::MAX), BUCKETS - 1);
    }
}
