//! The synthetic workloads, whose operation is one read or write of a frame chosen by a pattern.
//!
//! Each frame has cells spread evenly over its pages, one in each cache line that is used. The
//! vCPUs take turns in owning them, so all vCPUs write to the same frames but never to the same
//! word. In the end a frame's cells must add up to the writes that the vCPUs have counted.

use core::sync::atomic::Ordering::{Acquire, Release};

use super::pattern::Pattern;
use super::{Work, cell};
use crate::layout::{FILLED, FRAME, LINE, WORD_BYTES};
use crate::memory::{Memory, index};
use crate::random::{Rng, Scatter};
use crate::zipf::Zipf;
use crate::{Fault, FaultKind, Kind, Settings};

pub struct Frames<'a> {
    memory: Memory<'a>,
    settings: Settings,
    first_frame: usize,
    /// The cache lines from one cell to the next, a power of two.
    spacing: usize,
    own_cells: usize,
    scatter: Scatter,
    zipf: Zipf<'a>,
    pattern: Pattern,
    filled: usize,
    steps: usize,
    rng: Rng,
}

impl<'a> Frames<'a> {
    pub fn new(memory: Memory<'a>, settings: &Settings) -> Self {
        let data = settings.layout.data();
        Self {
            memory,
            settings: *settings,
            first_frame: data.start,
            spacing: FRAME / LINE / settings.lines,
            own_cells: settings.lines / settings.layout.vcpus,
            scatter: Scatter::new(data.len(), settings.seed),
            zipf: Zipf::new(memory.ram),
            pattern: Pattern::default(),
            filled: 0,
            steps: 0,
            rng: Rng::new(settings.seed, memory.vcpu),
        }
    }

    /// The place of a cell. Cells are staggered, so that they do not crowd a few cache sets.
    #[inline]
    fn place(&self, frame: usize, cell: usize) -> usize {
        let line = cell * self.spacing + ((frame + cell) & (self.spacing - 1));
        (self.first_frame + frame) * FRAME + line * LINE
    }

    #[inline]
    fn name(&self, at: usize) -> u64 {
        self.settings.seed.wrapping_add(at as u64)
    }

    /// Checks the words after the cell `at`, which nothing ever writes.
    fn check_rest_of_line(&self, at: usize, kind: FaultKind) -> Result<(), Fault> {
        (at + 1..at + LINE).try_for_each(|at| kind.unless(self.memory.get(at) == 0, at))
    }

    /// The place of this vCPU's cell that is nearest to `byte` of the data frames.
    #[inline]
    pub fn own_cell(&self, byte: usize) -> usize {
        let word = byte / WORD_BYTES;
        let own = word % FRAME * self.own_cells / FRAME;
        self.place(
            word / FRAME,
            own * self.memory.layout.vcpus + self.memory.vcpu,
        )
    }

    /// Reads or writes the cell `at`, and counts that.
    #[inline]
    pub fn access_cell(&self, at: usize, is_write: bool) -> Result<(), Fault> {
        if is_write {
            cell::write(&self.memory, at, self.name(at))?;
            self.memory.count_writes(at, 1);
        } else {
            cell::read(&self.memory, at, self.name(at))?;
            self.memory.count_reads(at, 1);
        }
        Ok(())
    }

    /// Reads or writes the cell `at` for trackers to see, but neither changes it nor counts that.
    #[inline]
    pub fn touch(&self, at: usize, is_write: bool) -> Result<(), Fault> {
        let writes = cell::read(&self.memory, at, self.name(at))?;
        if is_write {
            self.memory.set(at, cell::value(self.name(at), writes));
        }
        Ok(())
    }

    /// Makes `ops` accesses, each to the frame and with the odds of a write that `choose` gives.
    #[inline]
    fn access(
        &mut self,
        ops: usize,
        mut choose: impl FnMut(&mut Rng) -> (usize, u64),
    ) -> Result<usize, Fault> {
        let (memory, mut rng) = (self.memory, self.rng.clone());
        for _ in 0..ops {
            let (frame, writes) = choose(&mut rng);
            let cell = rng.below(self.own_cells) * memory.layout.vcpus + memory.vcpu;
            self.access_cell(self.place(frame, cell), rng.chance(writes))?;
        }
        self.rng = rng;
        Ok(ops)
    }

    /// Fills the frames that are due by `millis`.
    fn grow(&mut self, millis: u64) -> Result<(), Fault> {
        let Settings { set, period, .. } = self.settings;
        let room = self.settings.layout.data().len() - set;
        let due = set + room * index(millis.min(period)) / index(period).max(1);
        for frame in index(self.memory.get(FILLED))..due {
            self.memory.touch(frame)?;
            self.fill(frame)?;
            self.memory.ram[FILLED].store(frame as u64 + 1, Release);
        }
        Ok(())
    }
}

impl Work for Frames<'_> {
    fn initial_frames(&self) -> usize {
        match self.settings.kind {
            Kind::Latest => self.settings.set,
            _ => self.settings.layout.data().len(),
        }
    }

    fn fill(&mut self, frame: usize) -> Result<(), Fault> {
        (0..self.settings.lines).try_for_each(|cell| {
            let at = self.place(frame, cell);
            self.memory.fill(at, cell::value(self.name(at), 0))?;
            self.check_rest_of_line(at, FaultKind::NotZero)
        })
    }

    fn advance(&mut self, millis: u64) -> Result<(), Fault> {
        if self.settings.kind == Kind::Latest && self.memory.vcpu == 0 {
            self.grow(millis)?;
        }
        self.filled = index(self.memory.ram[FILLED].load(Acquire));
        self.pattern = Pattern::at(&self.settings, millis);
        Ok(())
    }

    fn operate(&mut self, ops: usize) -> Result<usize, Fault> {
        let (scatter, zipf, filled) = (self.scatter, self.zipf, self.filled);
        let Pattern { main, other, odds } = self.pattern;
        let mut step = self.steps;
        self.steps += ops;
        match self.settings.kind {
            Kind::Zipf => self.access(ops, |rng| {
                let rank = main.sweep(0) + zipf.draw(rng);
                (scatter.place(rank), main.writes)
            }),
            Kind::Latest => self.access(ops, |rng| {
                let age = zipf.draw(rng) % filled;
                (filled - 1 - age, main.writes)
            }),
            Kind::LruFavor | Kind::LfuFavor => self.access(ops, |rng| {
                let span = if rng.chance(odds) { other } else { main };
                step += 1;
                (scatter.place(span.sweep(step)), span.writes)
            }),
            _ => self.access(ops, |rng| {
                let span = if rng.chance(odds) { other } else { main };
                (scatter.place(span.draw(rng)), span.writes)
            }),
        }
    }

    fn verify(&mut self) -> Result<(), Fault> {
        let memory = self.memory;
        for frame in memory.share_of(0..index(memory.get(FILLED))) {
            let mut found = 0;
            for cell in 0..self.settings.lines {
                let at = self.place(frame, cell);
                found += cell::read(&memory, at, self.name(at))?;
                self.check_rest_of_line(at, FaultKind::Changed)?;
            }
            let frame = self.first_frame + frame;
            let made = (0..memory.layout.vcpus).map(|vcpu| memory.writes(vcpu, frame));
            FaultKind::LostWrite.unless(found == made.sum(), frame * FRAME)?;
        }
        Ok(())
    }
}
