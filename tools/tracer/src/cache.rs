//! A processor's last-level cache: set-associative, LRU, and with no prefetcher.

/// The bytes in a cache line.
pub const LINE_BYTES: u64 = 64;

const WAYS: usize = 8;
/// About one core's share of a server's cache.
const CACHE_BYTES: u64 = 2 << 20;
const SETS: u64 = CACHE_BYTES / LINE_BYTES / WAYS as u64;

/// Which lines are cached.
pub struct Cache {
    /// Each set's lines, the most recently used first.
    sets: Vec<[u64; WAYS]>,
}

impl Default for Cache {
    fn default() -> Self {
        let sets = (0..SETS).map(|_| [u64::MAX; WAYS]).collect();
        Self { sets }
    }
}

impl Cache {
    /// Accesses a physical address, and says whether its line was cached. Afterwards it is.
    #[inline]
    pub fn access(&mut self, address: u64) -> bool {
        let line = address / LINE_BYTES;
        let set = &mut self.sets[(line % SETS) as usize];
        let mut displaced = line;
        set.iter_mut().any(|way| {
            std::mem::swap(way, &mut displaced);
            displaced == line
        })
    }
}

/// Spots an access that repeats the one before it. That changes no cache, and finding its physical
/// address is most of what an access costs.
#[derive(Default)]
pub struct Repeats {
    line: u64,
    written: bool,
}

impl Repeats {
    /// Whether the last access went to the same virtual line, and wrote it if this one does.
    #[inline]
    pub fn is_repeat(&mut self, address: u64, writes: bool) -> bool {
        let line = address / LINE_BYTES;
        let is_repeat = line == self.line && (self.written || !writes);
        if !is_repeat {
            (self.line, self.written) = (line, writes);
        }
        is_repeat
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn misses_of_second_sweep(bytes: u64) -> u64 {
        let mut cache = Cache::default();
        let mut sweep = || {
            (0..bytes / 8)
                .filter(|word| !cache.access(word * 8))
                .count()
        };
        sweep();
        sweep() as u64
    }

    #[test]
    fn sweep_hits_only_if_it_fits() {
        assert_eq!(misses_of_second_sweep(CACHE_BYTES), 0);
        let bytes = 2 * CACHE_BYTES;
        assert_eq!(misses_of_second_sweep(bytes), bytes / LINE_BYTES);
    }

    #[test]
    fn least_recently_used_line_leaves_first() {
        let mut cache = Cache::default();
        let mut access = |way: u64| cache.access(way * SETS * LINE_BYTES);
        assert!((0..8).all(|way| !access(way)));
        assert_eq!([0, 8, 0, 1].map(access), [true, false, true, false]);
    }

    #[test]
    fn first_write_to_a_line_is_no_repeat() {
        let mut repeats = Repeats::default();
        let accesses = [
            (64, false),
            (72, false),
            (72, true),
            (80, false),
            (128, false),
        ];
        let found = accesses.map(|(address, writes)| repeats.is_repeat(address, writes));
        assert_eq!(found, [false, true, false, true, false]);
    }
}
