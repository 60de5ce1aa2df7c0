//! Chooses the accesses that a trace keeps: every miss, and the hits that a tracker could tell.
//!
//! A tracker sees only a page's first access and first write after it has cleared the page's bits,
//! and cannot clear them more often than a fault takes. So within a window of about that length, one
//! read and one write of each page stand for all of its hits.

use tiering::Access;
use tiering::trace::{PAGE_BYTES, Reference};

use crate::cache::Cache;

/// About 10 µs of a real processor's work.
const WINDOW_INSTRUCTIONS: u64 = 1 << 15;

/// The cache, and what the trace already says of each page.
pub struct Sampler {
    cache: Cache,
    /// Twice the window of each page's last reference, counted from 1, and one more if that window
    /// has a write to it.
    kept: Vec<u64>,
}

impl Sampler {
    pub fn new(ram_bytes: u64) -> Self {
        Self {
            cache: Cache::default(),
            kept: (0..ram_bytes / PAGE_BYTES).map(|_| 0).collect(),
        }
    }

    /// Takes an access at the given count of instructions. If the trace needs it, returns its
    /// reference and whether it hit.
    #[inline]
    pub fn take(&mut self, time: u64, address: u64, access: Access) -> Option<(Reference, bool)> {
        let page = address / PAGE_BYTES;
        let kept = self.kept.get_mut(usize::try_from(page).ok()?)?;
        let stamp = 2 * (time / WINDOW_INSTRUCTIONS + 1) + u64::from(access == Access::Write);
        let hit = self.cache.access(address);
        if hit && stamp <= *kept {
            return None;
        }
        *kept = stamp.max(*kept);
        Some((Reference { page, access }, hit))
    }
}

#[cfg(test)]
mod tests {
    use tiering::Access::{Read, Write};

    use super::*;

    #[test]
    fn window_keeps_all_misses_and_the_first_read_and_write() {
        let mut sampler = Sampler::new(1 << 20);
        for (time, address, access, kept_as_hit) in [
            (0, 0, Read, Some(false)),
            (1, 8, Read, None),
            (2, 64, Read, Some(false)),
            (3, 0, Write, Some(true)),
            (4, 64, Write, None),
            (WINDOW_INSTRUCTIONS, 0, Read, Some(true)),
            (WINDOW_INSTRUCTIONS, 64, Read, None),
            (WINDOW_INSTRUCTIONS, 1 << 20, Read, None),
        ] {
            let kept = sampler.take(time, address, access).map(|(_, hit)| hit);
            assert_eq!(kept, kept_as_hit, "at {time}, {address}");
        }
    }
}
