//! Breadth-first searches from one random vertex after another. An operation expands one vertex,
//! or clears the marks of a few between searches.
//!
//! The vCPUs share out each level of the queue, and meet before the next. A vertex is marked with
//! its position in the queue, so that marks and queue prove each other.

use core::ops::Range;
use core::sync::atomic::Ordering::Relaxed;

use super::Work;
use super::graph::{Graph, MAX_VALUE};
use crate::barrier::Barrier;
use crate::layout::{LINE, ROUND_BARRIER, SHARED};
use crate::memory::{Memory, index};
use crate::random::Rng;
use crate::{Fault, FaultKind, Settings};

const MARKS: usize = 0;
const QUEUE: usize = 1;
const UNSEEN: usize = MAX_VALUE;
/// The mark of a vertex that a vCPU is about to queue.
const CLAIMED: usize = MAX_VALUE - 1;

/// The word that holds the length of the queue.
const TAIL: usize = SHARED;
/// The word that holds where the level being expanded ends.
const LEVEL_END: usize = SHARED + LINE;
/// The marks that one operation clears, which is about the work of one expansion.
const CLEARS_PER_OP: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Expanding,
    Clearing,
}

pub struct Bfs<'a> {
    graph: Graph<'a>,
    barrier: Barrier<'a>,
    seed: u64,
    /// The number of the search, which is the round of its marks and its queue.
    search: usize,
    stage: Stage,
    /// The positions in the queue to expand, or the vertices to clear.
    todo: Range<usize>,
    level_end: usize,
    waiting: bool,
}

impl<'a> Bfs<'a> {
    pub fn new(memory: Memory<'a>, settings: &Settings) -> Self {
        Self {
            graph: Graph::new(memory, settings),
            barrier: Barrier::new(&memory, ROUND_BARRIER),
            seed: settings.seed,
            // Search 0 reaches nothing; it leads into the first real one like any other.
            search: 0,
            stage: Stage::Expanding,
            todo: 0..0,
            level_end: 0,
            waiting: false,
        }
    }

    /// The vertex at `position` in the queue, which must be marked with that position.
    fn queued(&self, position: usize) -> Result<usize, Fault> {
        let graph = &self.graph;
        let vertex = graph.check(graph.array(QUEUE) + position, self.search)?;
        let mark = graph.array(MARKS) + vertex;
        FaultKind::Changed.unless(
            graph.check(mark, self.search)? == position,
            graph.spread.locate(mark),
        )?;
        Ok(vertex)
    }

    fn expand(&self, position: usize) -> Result<(), Fault> {
        let (graph, search) = (&self.graph, self.search);
        let vertex = self.queued(position)?;
        graph.read_next(graph.array(QUEUE) + position, search)?;
        graph.count_read(graph.array(MARKS) + vertex);
        graph.count_read(graph.start_of(vertex));
        for edge in graph.edges_of(vertex)? {
            let neighbour = graph.read_next(edge, 0)?;
            if graph.read(graph.array(MARKS) + neighbour, search)? == UNSEEN {
                enqueue(graph, search, neighbour);
            }
        }
        Ok(())
    }

    fn clear(&self, vertex: usize) -> Result<(), Fault> {
        let mark = self.graph.array(MARKS) + vertex;
        self.graph.check(mark, self.search)?;
        self.graph.write_next(mark, self.search + 1, UNSEEN);
        Ok(())
    }

    fn end_stage(&mut self) {
        let (graph, next) = (&self.graph, self.search + 1);
        self.barrier.arrive(|| {
            if self.stage == Stage::Clearing {
                graph.memory.set(TAIL, 0);
                enqueue(graph, next, Rng::new(self.seed, next).below(graph.vertices));
            }
            graph.memory.set(LEVEL_END, graph.memory.get(TAIL));
        });
        self.waiting = true;
    }

    /// Goes on to the next stage, if this vCPU waits for it and all have ended the last.
    fn catch_up(&mut self) {
        if !self.waiting || !self.barrier.is_open() {
            return;
        }
        if self.stage == Stage::Clearing {
            self.search += 1;
            self.level_end = 0;
        }
        let memory = self.graph.memory;
        let level = self.level_end..index(memory.get(LEVEL_END));
        self.level_end = level.end;
        (self.stage, self.todo) = if level.is_empty() {
            (Stage::Clearing, memory.share_of(0..self.graph.vertices))
        } else {
            (Stage::Expanding, memory.share_of(level))
        };
        self.waiting = false;
    }
}

/// Queues `vertex`, unless another vCPU is quicker.
fn enqueue(graph: &Graph, search: usize, vertex: usize) {
    let (ram, mark) = (graph.memory.ram, graph.array(MARKS) + vertex);
    let [unseen, claimed] = [UNSEEN, CLAIMED].map(|value| graph.seal(mark, search, value));
    let place = graph.spread.locate(mark);
    let claim = ram[place].compare_exchange(unseen, claimed, Relaxed, Relaxed);
    if claim.is_ok() {
        let position = index(ram[TAIL].fetch_add(1, Relaxed));
        graph.memory.count_writes(place, 1);
        graph.put(mark, search, position);
        graph.write_next(graph.array(QUEUE) + position, search, vertex);
    }
}

impl Work for Bfs<'_> {
    const IS_SPREAD: bool = true;

    fn initial_frames(&self) -> usize {
        self.graph.memory.layout.data().len()
    }

    fn fill(&mut self, frame: usize) -> Result<(), Fault> {
        self.graph.fill(frame, [UNSEEN, 0, 0], |_, _| Ok(()))
    }

    fn operate(&mut self, ops: usize) -> Result<usize, Fault> {
        let mut done = 0;
        self.catch_up();
        while done < ops && !self.waiting {
            if self.todo.is_empty() {
                self.end_stage();
                self.catch_up();
                continue;
            }
            let first = self.todo.start;
            if self.stage == Stage::Expanding {
                self.todo.start += 1;
                self.expand(first)?;
            } else {
                self.todo.start = self.todo.end.min(first + CLEARS_PER_OP);
                (first..self.todo.start).try_for_each(|vertex| self.clear(vertex))?;
            }
            done += 1;
        }
        Ok(done)
    }

    fn verify(&mut self) -> Result<(), Fault> {
        self.catch_up();
        let (graph, marks) = (&self.graph, self.graph.array(MARKS));
        let own = graph.memory.share_of(marks..marks + graph.vertices);
        if self.stage == Stage::Clearing {
            graph.verify_words(own.start..marks + self.todo.start, self.search + 1)?;
            graph.verify_words(marks + self.todo.start..own.end, self.search)?;
        } else {
            graph.verify_words(own, self.search)?;
            let mut queue = graph.memory.share_of(0..index(graph.memory.get(TAIL)));
            queue.try_for_each(|position| self.queued(position).map(drop))?;
        }
        graph.verify()
    }
}
