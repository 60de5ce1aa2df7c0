//! A generated graph in compressed sparse rows, with a power law in both its degrees.
//!
//! Memory holds the start of each vertex's edges, three arrays of one word a vertex for the
//! algorithms, and then the edges. Every word is sealed: beside its value it holds a hash of the
//! value, of its place and of the round that wrote it. So a word that is damaged, misplaced or left
//! over from an earlier round is found when it is read.

use core::ops::Range;

use super::spread::Spread;
use crate::layout::{FRAME, LINE, Layout};
use crate::memory::{Memory, index};
use crate::random::{GOLDEN, Rng, Scatter, mix};
use crate::zipf::Zipf;
use crate::{Fault, FaultKind, Settings};

/// The arrays that an algorithm has for itself.
const ARRAYS: usize = 3;
const MEAN_DEGREE: usize = 16;
const VALUE_BITS: u32 = 44;
/// The largest value that a word can hold.
pub const MAX_VALUE: usize = (1 << VALUE_BITS) - 1;

/// How many vertices fit the guest.
pub fn vertices(layout: Layout) -> usize {
    let fitting = layout.data().len() * FRAME / (1 + ARRAYS + MEAN_DEGREE);
    fitting.min(1 << 31) / LINE * LINE
}

pub struct Graph<'a> {
    pub memory: Memory<'a>,
    pub spread: Spread,
    pub vertices: usize,
    /// The array of starts, which has one more word for the end of the last vertex's edges.
    starts: usize,
    edges: Range<usize>,
    seed: u64,
    /// Where the next vertex's edges start, while filling.
    next_start: usize,
    scatter: Scatter,
    zipf: Zipf<'a>,
    rng: Rng,
}

impl<'a> Graph<'a> {
    pub fn new(memory: Memory<'a>, settings: &Settings) -> Self {
        let vertices = vertices(settings.layout);
        let starts = settings.layout.data().start * FRAME;
        let first_edge = starts + LINE + (1 + ARRAYS) * vertices;
        Self {
            memory,
            spread: Spread::new(settings),
            vertices,
            starts,
            edges: first_edge..settings.layout.frames * FRAME,
            seed: settings.seed,
            next_start: first_edge,
            scatter: Scatter::new(vertices, settings.seed),
            zipf: Zipf::new(memory.ram),
            rng: Rng::new(settings.seed, 0),
        }
    }

    /// The place of array number `array`.
    #[inline]
    pub fn array(&self, array: usize) -> usize {
        self.starts + LINE + (1 + array) * self.vertices
    }

    /// The word that holds `value` at `at` in `round`.
    #[inline]
    pub fn seal(&self, at: usize, round: usize, value: usize) -> u64 {
        let name = (at as u64 ^ (round as u64) << VALUE_BITS).wrapping_mul(GOLDEN);
        let hash = mix(name.wrapping_add(self.seed) ^ value as u64);
        hash << VALUE_BITS | value as u64
    }

    /// The value at `at`, which must have been written in `round`. The read is not counted.
    #[inline]
    pub fn check(&self, at: usize, round: usize) -> Result<usize, Fault> {
        let place = self.spread.locate(at);
        let word = self.memory.get(place);
        let value = index(word) & MAX_VALUE;
        FaultKind::Changed.unless(word == self.seal(at, round, value), place)?;
        Ok(value)
    }

    /// Counts a cache line as read at `at`.
    #[inline]
    pub fn count_read(&self, at: usize) {
        self.memory.count_reads(self.spread.locate(at), 1);
    }

    /// Reads a word at random.
    #[inline]
    pub fn read(&self, at: usize, round: usize) -> Result<usize, Fault> {
        self.count_read(at);
        self.check(at, round)
    }

    /// Reads the next word of a sequence, which counts once a cache line.
    #[inline]
    pub fn read_next(&self, at: usize, round: usize) -> Result<usize, Fault> {
        if at.is_multiple_of(LINE) {
            self.count_read(at);
        }
        self.check(at, round)
    }

    /// Writes a word without counting it.
    #[inline]
    pub fn put(&self, at: usize, round: usize, value: usize) {
        self.memory
            .set(self.spread.locate(at), self.seal(at, round, value));
    }

    /// Writes the next word of a sequence, which counts once a cache line.
    #[inline]
    pub fn write_next(&self, at: usize, round: usize, value: usize) {
        let lines = usize::from(at.is_multiple_of(LINE));
        self.memory.count_writes(self.spread.locate(at), lines);
        self.put(at, round, value);
    }

    /// The place of the word that says where the edges of `vertex` start.
    #[inline]
    pub fn start_of(&self, vertex: usize) -> usize {
        self.starts + vertex
    }

    /// The places of the edges of `vertex`, each of which holds a neighbour in round 0.
    #[inline]
    pub fn edges_of(&self, vertex: usize) -> Result<Range<usize>, Fault> {
        let at = self.start_of(vertex);
        Ok(self.check(at, 0)?..self.check(at + 1, 0)?)
    }

    /// Fills data frame number `frame`. The arrays start in round 0 with the values in `initial`,
    /// and `on_edge` hears of each edge's far end.
    pub fn fill(
        &mut self,
        frame: usize,
        initial: [usize; ARRAYS],
        on_edge: impl Fn(&Self, usize) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let first = self.starts + frame * FRAME;
        for at in first..first + FRAME {
            let value = if at >= self.edges.start {
                let neighbour = self.scatter.place(self.zipf.draw(&mut self.rng));
                if at < self.next_start {
                    on_edge(self, neighbour)?;
                }
                neighbour
            } else if at >= self.array(0) {
                initial[(at - self.array(0)) / self.vertices]
            } else {
                let start = self.next_start;
                if at < self.start_of(self.vertices) {
                    self.next_start = (start + self.draw_degree()).min(self.edges.end);
                }
                start
            };
            self.memory
                .fill(self.spread.locate(at), self.seal(at, 0, value))?;
        }
        Ok(())
    }

    /// A Pareto draw with exponent 2, whose mean is twice its least value.
    fn draw_degree(&mut self) -> usize {
        const GRAIN: usize = 1 << 10;
        let draw = 1 + self.rng.below(GRAIN * GRAIN);
        MEAN_DEGREE / 2 * GRAIN / draw.isqrt()
    }

    /// Checks this vCPU's share of the words that never change.
    pub fn verify(&self) -> Result<(), Fault> {
        let starts = self.memory.share_of(self.starts..self.array(0));
        let edges = self.memory.share_of(self.edges.clone());
        self.verify_words(starts, 0)?;
        self.verify_words(edges, 0)
    }

    /// Checks that all of `words` were written in `round`.
    pub fn verify_words(&self, mut words: Range<usize>, round: usize) -> Result<(), Fault> {
        words.try_for_each(|at| self.check(at, round).map(drop))
    }
}
