//! Credits each of the guest's accesses to the tier that served it.
//!
//! The guest only keeps running counts. Whenever a frame leaves a tier or an epoch ends, what the
//! frame's counts have gained since the last such time is credited to the tier that it was in.

/// No honest count gains this much at once. The limit keeps damaged RAM from overflowing a sum.
const MAX_GAIN: u64 = 1 << 40;

/// The accesses of a stretch of the run.
#[derive(Debug)]
pub struct Accesses {
    /// How many went to each frame.
    pub by_frame: Vec<u64>,
    pub fast: u64,
    pub writes: u64,
    pub slow_writes: u64,
}

impl Accesses {
    fn none(frames: usize) -> Self {
        Self {
            by_frame: vec![0; frames],
            fast: 0,
            writes: 0,
            slow_writes: 0,
        }
    }
}

/// The accesses of the present epoch that have been credited so far.
#[derive(Debug)]
pub struct Ledger {
    /// For each frame, the running counts of reads and writes up to which it has been credited.
    credited: Vec<[u64; 2]>,
    epoch: Accesses,
}

impl Ledger {
    pub fn new(frames: usize) -> Self {
        Self {
            credited: vec![[0; 2]; frames],
            epoch: Accesses::none(frames),
        }
    }

    /// Credits the accesses that have brought `frame` to `counts`. Stale counts change nothing.
    pub fn credit(&mut self, frame: usize, counts: [u64; 2], was_fast: bool) {
        let [reads, writes] = [0, 1].map(|i| gain(&mut self.credited[frame][i], counts[i]));
        self.epoch.by_frame[frame] += reads + writes;
        self.epoch.writes += writes;
        if was_fast {
            self.epoch.fast += reads + writes;
        } else {
            self.epoch.slow_writes += writes;
        }
    }

    /// Gives what has been credited since the last call.
    pub fn end_epoch(&mut self) -> Accesses {
        std::mem::replace(&mut self.epoch, Accesses::none(self.credited.len()))
    }
}

/// Raises the running count `known` to `now`, and says by how much.
pub fn gain(known: &mut u64, now: u64) -> u64 {
    let gained = now.saturating_sub(*known);
    *known += gained;
    if gained < MAX_GAIN { gained } else { 0 }
}
