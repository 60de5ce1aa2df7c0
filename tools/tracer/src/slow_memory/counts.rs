//! What a nested guest has done, and how slow that shows the lab to be.

use std::ops::AddAssign;
use std::time::Duration;

/// An instruction on a real processor: one a cycle, at 3 GHz.
const INSTRUCTION_NS: f64 = 1.0 / 3.0;
/// A miss that real DRAM serves, from the AMP paper.
const DRAM_NS: f64 = 78.0;

/// The columns of [`Counts::row`].
pub const HEADER: &str = "seconds,instructions,fast_misses,slow_misses,slowness,delay_seconds";

/// What a nested guest has done.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub instructions: u64,
    pub fast_misses: u64,
    pub slow_misses: u64,
    /// The time for which it ran, `delayed` included.
    pub running: Duration,
    pub delayed: Duration,
}

impl Counts {
    /// How many times longer the lab took, delays aside, than a real host with only DRAM would.
    pub fn slowness(&self) -> f64 {
        let misses = self.fast_misses + self.slow_misses;
        let real_ns = self.instructions as f64 * INSTRUCTION_NS + misses as f64 * DRAM_NS;
        self.running.saturating_sub(self.delayed).as_nanos() as f64 / real_ns.max(1.0)
    }

    /// A line of CSV.
    pub fn row(&self, elapsed: Duration, slowness: f64) -> String {
        format!(
            "{:.3},{},{},{},{slowness:.2},{:.3}",
            elapsed.as_secs_f64(),
            self.instructions,
            self.fast_misses,
            self.slow_misses,
            self.delayed.as_secs_f64(),
        )
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.instructions += other.instructions;
        self.fast_misses += other.fast_misses;
        self.slow_misses += other.slow_misses;
        self.running += other.running;
        self.delayed += other.delayed;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slowness_leaves_out_its_own_delays() {
        let counts = Counts {
            instructions: 660,
            fast_misses: 4,
            slow_misses: 6,
            running: Duration::from_micros(50),
            delayed: Duration::from_micros(20),
        };
        assert!((counts.slowness() - 30.0).abs() < 1e-9);
    }
}
