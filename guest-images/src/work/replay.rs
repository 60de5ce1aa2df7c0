//! Plays a trace over and over, on the cells of the synthetic workloads. An operation is one miss.
//!
//! The vCPUs claim short runs of references from one cursor. So each reference is played once a
//! lap, and the phases of the traced program stay apart however many vCPUs there are.

use core::sync::atomic::Ordering::Relaxed;

use super::{Frames, Work};
use crate::layout::SHARED;
use crate::memory::{Memory, index};
use crate::random::Rng;
use crate::trace::{Reference, Trace};
use crate::{Fault, Settings};

/// The word that counts the runs claimed so far.
const CURSOR: usize = SHARED;
/// The references in a run.
const RUN: usize = 512;
/// A step ends early after this many hits, so that the vCPU still looks at the clock.
const MAX_HITS: usize = 1 << 16;

pub struct Replay<'a> {
    memory: Memory<'a>,
    frames: Frames<'a>,
    trace: Trace<'a>,
    /// What is left of the run that this vCPU has claimed.
    run: &'a [Reference],
    rng: Rng,
}

impl<'a> Replay<'a> {
    pub fn new(memory: Memory<'a>, settings: &Settings, trace: Trace<'a>) -> Self {
        Self {
            memory,
            frames: Frames::new(memory, settings),
            trace,
            run: &[],
            rng: Rng::new(settings.seed, memory.vcpu),
        }
    }

    /// The next run that no vCPU has played in this lap, unless the trace is empty.
    fn claim(&self) -> Option<&'a [Reference]> {
        let mut runs = self.trace.references.chunks(RUN);
        let claimed = index(self.memory.ram[CURSOR].fetch_add(1, Relaxed));
        runs.nth(claimed.checked_rem(runs.len())?)
    }
}

impl Work for Replay<'_> {
    fn initial_frames(&self) -> usize {
        self.frames.initial_frames()
    }

    fn fill(&mut self, frame: usize) -> Result<(), Fault> {
        self.frames.fill(frame)
    }

    fn operate(&mut self, ops: usize) -> Result<usize, Fault> {
        let (frames, mut run, mut rng) = (&self.frames, self.run, self.rng.clone());
        let (mut misses, mut hits) = (0, 0);
        while misses < ops && (hits < MAX_HITS || misses == 0) {
            let Some(&reference) = run.split_off_first() else {
                let Some(next) = self.claim() else { break };
                run = next;
                continue;
            };
            if reference.is_hit() {
                // Always the same cell of the page, which is then likely to be cached here too.
                frames.touch(frames.own_cell(reference.start()), reference.is_write())?;
                hits += 1;
            } else {
                let byte = reference.start() + rng.below(self.trace.page_bytes);
                frames.access_cell(frames.own_cell(byte), reference.is_write())?;
                misses += 1;
            }
        }
        (self.run, self.rng) = (run, rng);
        Ok(misses)
    }

    fn verify(&mut self) -> Result<(), Fault> {
        self.frames.verify()
    }
}
